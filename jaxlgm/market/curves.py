"""Discount curves."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray

Times = Float[Array, "*shape"]

_DAYS = 1 << 16
_LEAST_PIECES = 64


class Knots(NamedTuple):
    """Where a curve's pieces meet. The first is time zero, and the last piece has no end."""

    times: Float[AnyArray, "knots"]
    piece_of_day: Int[AnyArray, "days"]  # a table, since a search would cost more than all the rest of a look-up

    @classmethod
    def at(cls, times: Float[np.ndarray, "nodes"]) -> "Knots":
        pieces = np.searchsorted(np.round(365 * times), np.arange(_DAYS), side="right").astype(np.int32)
        return cls(np.append(0.0, times), pieces)


class Curve(NamedTuple):
    """The logarithm of the discount factor, as a polynomial in the time since each knot."""

    knots: Knots
    coefficients: Float[Array, "knots powers"]

    @classmethod
    def log_linear(cls, knots: Knots, zero_rates: Float[Array, "nodes"]) -> "Curve":
        """Through continuously compounded zero rates at the knots after the first, with the last forward extended."""
        logs = -jnp.pad(zero_rates, (1, 0)) * knots.times
        slopes = jnp.diff(logs) / jnp.diff(knots.times)
        return cls(knots, jnp.stack([logs, jnp.append(slopes, slopes[-1])], -1))

    def padded(self) -> "Curve":
        """With a round number of pieces, so that most markets share compiled programs."""
        count = len(self.coefficients)
        extra = (0, max(_LEAST_PIECES, 1 << (count - 1).bit_length()) - count)
        return Curve(
            self.knots._replace(times=jnp.pad(self.knots.times, extra)), jnp.pad(self.coefficients, (extra, (0, 0)))
        )

    def log_discount(self, time: Times) -> Times:
        piece = _gather(self.knots.piece_of_day, (365 * time).astype(jnp.int32))
        since, coefficients = time - _gather(self.knots.times, piece), _gather(self.coefficients, piece)
        value = coefficients[..., -1]
        for power in reversed(range(coefficients.shape[-1] - 1)):
            value = value * since + coefficients[..., power]
        return value

    def log_discount_on_host(self, time: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """The same in NumPy, for a few dates that are not worth a compilation."""
        piece = np.take(np.asarray(self.knots.piece_of_day), (365 * time).astype(int), mode="clip")
        coefficients = np.moveaxis(np.asarray(self.coefficients)[piece], -1, 0)
        return np.polynomial.polynomial.polyval(time - np.asarray(self.knots.times)[piece], coefficients, tensor=False)

    def discount(self, time: Times) -> Times:
        return jnp.exp(self.log_discount(time))

    def growth(self, start: Times, end: Times) -> Times:
        """What one unit grows to between two times."""
        return jnp.exp(self.log_discount(start) - self.log_discount(end))


class Curves(NamedTuple):
    """The pair that values the swaps of one index."""

    projection: Curve
    discounting: Curve


def _gather(table: Array, positions: Int[Array, "*shape"]) -> Array:
    return jnp.take(table, positions, axis=0, mode="clip")
