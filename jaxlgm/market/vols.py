"""Swaption volatility matrices and cubes."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm.numerics.black import bachelier, black
from jaxlgm.numerics.interpolation import Lattice

Values = Float[Array, "*shape"]

STRIKE_LIMIT = 3.0  # at-the-money deviations


class VolCube(NamedTuple):
    lattices: dict[str, Lattice]  # "atm" by expiry and tenor; and maybe "smile", spreads over it by strike offset too
    shift: Float[Array, ""] | None  # of lognormal vols; None if they are normal

    def at(self, lattice: str, *point: Values) -> Values:
        return self.lattices[lattice].at(*point) if lattice in self.lattices else jnp.zeros_like(point[0])

    def with_values(self, values: dict[str, Array]) -> "VolCube":
        changed = {name: self.lattices[name]._replace(values=new) for name, new in values.items()}
        return self._replace(lattices=self.lattices | changed)

    def can_quote(self, forward: Values) -> Bool[Array, "*shape"]:
        return jnp.ones_like(forward, bool) if self.shift is None else forward + self.shift > 0

    def strike_range(self, forward: Values, atm_deviation: Values) -> tuple[Values, Values]:
        """The strikes that are `STRIKE_LIMIT` deviations below and above the forward."""
        move = STRIKE_LIMIT * atm_deviation
        if self.shift is None:
            return forward - move, forward + move
        return forward + (forward + self.shift) * jnp.expm1(-move), forward + (forward + self.shift) * jnp.expm1(move)

    def time_value(self, forward: Values, strike: Values, deviation: Values) -> tuple[Values, Values]:
        """The time value per unit of annuity for a quoted σ√t, and roughly the normal σ√t that gives the same."""
        if self.shift is None:
            return bachelier(strike - forward, deviation), deviation
        forward, strike = forward + self.shift, strike + self.shift
        return black(forward, strike, deviation), deviation * jnp.sqrt(forward * strike) / (1 + deviation**2 / 24)
