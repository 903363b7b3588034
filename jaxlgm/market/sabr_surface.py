"""SABR's parameters by expiry and tenor, as compiled programs read them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxlgm.numerics.interpolation import Lattice
from jaxlgm.numerics.sabr import Backbone, Smile

Values = Float[Array, "*shape"]

# The shifted rate cannot fall below zero, and the expansion fails as it nears that. So no strike is used whose shifted
# rate is under this share of the shifted forward. It is a judgement.
_LEAST_SHARE = 0.05


class Sabr(NamedTuple):
    """ρ and ν, which are bilinear between their pillars. α follows from each option's own vol at the money."""

    backbone: Backbone
    rho: Lattice
    nu: Lattice

    def smile(self, expiry: Values, tenor: Values, forward: Values, at_the_money: Values) -> Smile:
        """Returns the smile of each swaption."""
        return Smile(expiry, forward, at_the_money, self.rho.at(expiry, tenor), self.nu.at(expiry, tenor))

    def with_values(self, rho: Float[Array, "..."], nu: Float[Array, "..."]) -> "Sabr":
        """Returns other parameters on the same pillars."""
        return self._replace(rho=self.rho._replace(values=rho), nu=self.nu._replace(values=nu))

    def on_layer(self, layer: Int[Array, "*shape"]) -> "Sabr":
        """Returns the parameters with a layer for each point to be read, if they are stacks."""
        return self._replace(rho=self.rho.on_layer(layer), nu=self.nu.on_layer(layer))


def lowest_strike(backbone: Backbone, forward: Values) -> Values:
    """Returns the lowest strike at which the formulas are used for an option on each forward."""
    if backbone.shift is None:
        return jnp.full_like(forward, -jnp.inf)
    return _LEAST_SHARE * (forward + backbone.shift) - backbone.shift
