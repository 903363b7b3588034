"""An exchange rate, with its vols and its ties to both currencies' rates."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm._types import AnyArray
from jaxlgm.market.curves import Curves

MOST_EXPIRIES = 32


class Exchange(NamedTuple):
    spot: Float[AnyArray, ""]  # the domestic value of one foreign unit, for delivery today
    basis: Float[AnyArray, ""]  # added to the foreign discount rates
    shift: Float[AnyArray, ""]
    correlations: Float[
        AnyArray, "3"
    ]  # between the two short rates; and of the exchange rate with each, domestic first
    expiries: Float[AnyArray, "expiries"]  # padded with later ones
    vols: Float[AnyArray, "expiries"]  # Black's, at the money

    def vol(self, time: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.interp(time, self.expiries, self.vols)

    def foreign_curves(self, curves: Curves) -> Curves:
        knots = curves.discounting.knots
        coefficients = curves.discounting.coefficients
        change = jnp.stack([knots.times, jnp.ones_like(knots.times)], -1)
        return curves._replace(
            discounting=curves.discounting._replace(coefficients=coefficients.at[:, :2].add(-self.basis * change))
        )


@dataclass(frozen=True, eq=False)
class ExchangeQuotes:
    labels: tuple[str, ...]
    exchange: Exchange
