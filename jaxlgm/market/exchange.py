"""An exchange rate, with its vols and its ties to both currencies' rates."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm._types import AnyArray
from jaxlgm.market.curves import Curves

# Every pair's vols are padded to this length, so that all pairs share compiled programs. It is a judgement, which
# trades room for a long row of quotes against the number of vegas to carry.
MOST_EXPIRIES = 32


class Exchange(NamedTuple):
    """The numbers that describe one exchange rate."""

    spot: Float[AnyArray, ""]  # the domestic value of one foreign unit, for delivery today
    basis: Float[AnyArray, ""]  # added to the foreign discount rates
    shift: Float[AnyArray, ""]  # added to the exchange rate to make it lognormal
    # In order: between the two short rates, of the exchange rate with the domestic one, and with the foreign one.
    correlations: Float[AnyArray, "3"]
    expiries: Float[AnyArray, "expiries"]  # padded with later ones
    vols: Float[AnyArray, "expiries"]  # Black's, at the money

    def vol(self, time: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Returns the at-the-money vol for each time to expiry. It is linear between the quotes, and flat outside."""
        return jnp.interp(time, self.expiries, self.vols)

    def foreign_curves(self, curves: Curves) -> Curves:
        """Returns the foreign currency's curves with the basis added to the discount rates.

        That takes basis · t off the logarithm of the discount factor. On each piece, t is the knot's time plus the time
        since the knot, so only the constant and the linear coefficient change.
        """
        discounting = curves.discounting
        knot_times = discounting.knots.times
        coefficients_of_time = jnp.stack([knot_times, jnp.ones_like(knot_times)], -1)
        coefficients = discounting.coefficients.at[:, :2].add(-self.basis * coefficients_of_time)
        return curves._replace(discounting=discounting._replace(coefficients=coefficients))


@dataclass(frozen=True, eq=False)
class ExchangeQuotes:
    """An exchange rate as the market file gives it."""

    labels: tuple[str, ...]  # the expiry of each vol, with no padding
    exchange: Exchange
