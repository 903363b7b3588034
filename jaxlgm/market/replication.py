"""Payoffs on a swap rate, valued by replication with swaptions on the market's smile.

This is the method of Hagan, "Convexity conundrums". Under the measure of the swap's annuity the rate S has the law that
swaptions give it. A payment's bond, over that annuity, is taken as G(S) = G(F) (1 + `slope` · (S − F)). So a payoff f
is worth E[f(S) (1 + slope · (S − F))] times its discount factor, which is a sum of swaptions.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm.market.vols import LEAST_DEVIATION, VolCube

PerRate = Float[Array, "rates 1"]
PerOption = Float[Array, "rates options"]

# Swaptions are used up to this strike, and down to minus it if the vols allow, as QuantLib does by default. Only a
# smile with very heavy wings feels the limit.
_FURTHEST_STRIKE = 2.0

# The Gauss-Legendre rule from a strike to that limit, in a variable that spreads the nodes evenly over the first
# deviation and geometrically beyond. A smile with kinks leaves about 0.01 bp in a rate, and a smooth one far less.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)

# A digital is a call spread that reaches so far on each side of its strike. It is small beside the gaps between quotes.
_HALF_SPREAD = 5e-5


class Replication(NamedTuple):
    """Some swap rates, each with the date on which its coupon is paid."""

    cube: VolCube
    expiry: PerRate
    tenor: PerRate
    forward: PerRate
    slope: PerRate

    @property
    def _at_the_money(self) -> PerRate:
        return self.cube.at_the_money(self.expiry, self.tenor, self.forward)

    @property
    def deviation(self) -> PerRate:
        """Each rate's normal σ√t at the money."""
        value, _ = self.cube.time_value(self.forward, self.forward, self._at_the_money * jnp.sqrt(self.expiry))
        return np.sqrt(2 * np.pi) * value

    def mean(self) -> PerRate:
        """Returns each rate's mean at its payment, which is its forward plus the slope times its variance."""
        both_wings = self._wing(jnp.tile(self.forward, 2), jnp.array([-1.0, 1.0]))
        return self.forward + 2 * self.slope * both_wings.sum(-1, keepdims=True)

    def time_values(self, strike: PerOption, mean: PerRate) -> PerOption:
        """Returns the value of an option at each strike, less what it would be worth if the rate were at its `mean`."""
        side = self._side(strike)
        out_of_the_money = self._time_value(strike) * self._weight(strike) + 2 * side * self.slope * self._wing(
            strike, side
        )
        return out_of_the_money - jnp.maximum(side * (mean - strike), 0)

    def chances_above(self, strike: PerOption) -> PerOption:
        """Returns the value of a digital that pays one if the rate is above each strike."""
        below, at_strike, above = (self._time_value(strike + offset) for offset in (-_HALF_SPREAD, 0, _HALF_SPREAD))
        in_the_money = jnp.clip((self.forward - strike) / (2 * _HALF_SPREAD) + 0.5, 0, 1)
        chance = (below - above) / (2 * _HALF_SPREAD) + in_the_money  # under the annuity's measure
        call = at_strike + jnp.maximum(self.forward - strike, 0)
        return chance * self._weight(strike) + self.slope * call

    def has_negative_density(self, strike: PerOption) -> Bool[Array, "rates options"] | None:
        """Returns whether SABR's density is negative at each strike. None for any other smile."""
        return self.cube.has_negative_density(self.expiry, self.tenor, self.forward, strike, self._at_the_money)

    def _side(self, strike: PerOption) -> PerOption:
        """Returns +1 where the call is out of the money, and −1 where the put is."""
        return jnp.where(strike > self.forward, 1.0, -1.0)

    def _weight(self, strike: PerOption) -> PerOption:
        return 1 + self.slope * (strike - self.forward)

    @property
    def _lowest_strike(self) -> PerRate:
        return jnp.maximum(self.cube.lowest_strike(self.forward), -_FURTHEST_STRIKE)

    def _time_value(self, strike: PerOption) -> PerOption:
        """Returns the time value of a swaption at each strike, per unit of annuity. Below the lowest it has none."""
        is_quoted = strike > self._lowest_strike
        strike = jnp.where(is_quoted, strike, self.forward)
        vol = self.cube.at_strike(self.expiry, self.tenor, self.forward, strike, self._at_the_money)
        value, _ = self.cube.time_value(
            self.forward, strike, jnp.maximum(vol, 0) * jnp.sqrt(self.expiry) + LEAST_DEVIATION
        )
        return jnp.where(is_quoted, value, 0)

    def _wing(self, strike: PerOption, side: Float[Array, "*#shape"]) -> PerOption:
        """Returns the integral of the time value from each strike outward, on its side."""
        room = jnp.where(side > 0, _FURTHEST_STRIKE - strike, strike - self._lowest_strike)
        scale = self.deviation[..., None]
        span = jnp.arcsinh(jnp.maximum(room, 0)[..., None] / scale)
        places = span * (_NODES + 1) / 2
        strikes = strike[..., None] + side[..., None] * scale * jnp.sinh(places)
        values = self._time_value(strikes.reshape(len(strike), -1)).reshape(strikes.shape)
        return (values * scale * jnp.cosh(places) * span * _WEIGHTS / 2).sum(-1)
