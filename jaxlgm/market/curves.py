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
    spline: Float[AnyArray, "knots knots"] | None = None  # from values to the second derivatives of a natural spline

    @classmethod
    def at(cls, times: Float[np.ndarray, "nodes"], smooth: bool = False) -> "Knots":
        pieces = np.searchsorted(np.round(365 * times), np.arange(_DAYS), side="right").astype(np.int32)
        times = np.append(0.0, times)
        return cls(times, pieces, _natural_spline(times) if smooth else None)


def _natural_spline(times: Float[np.ndarray, "knots"]) -> Float[np.ndarray, "knots knots"]:
    h = np.diff(times)
    system = np.diag((h[:-1] + h[1:]) / 3) + sum(np.diag(h[1:-1] / 6, side) for side in (-1, 1) if len(h) > 2)
    bends = np.diff(np.diff(np.eye(len(times)), axis=0) / h[:, None], axis=0)
    return np.pad(np.linalg.solve(system, bends), ((1, 1), (0, 0)))


class Curve(NamedTuple):
    """The logarithm of the discount factor, as a polynomial in the time since each knot.

    The coefficients may be a stack of several, such as scenarios. `layer` then says which one each time is read on.
    """

    knots: Knots
    coefficients: Float[Array, "*layers knots powers"]
    layer: Int[Array, "times"] | None = None

    @classmethod
    def through(cls, knots: Knots, zero_rates: Float[Array, "nodes"]) -> "Curve":
        """Through continuously compounded zero rates at the knots after the first, with the last forward extended."""
        logs, h = -jnp.pad(zero_rates, (1, 0)) * knots.times, jnp.diff(knots.times)
        chords = jnp.diff(logs) / h
        if knots.spline is None:
            return cls(knots, jnp.stack([logs, jnp.append(chords, chords[-1])], -1))
        bends = jnp.matmul(knots.spline, logs, precision="highest")
        slopes = jnp.append(chords - h * (2 * bends[:-1] + bends[1:]) / 6, chords[-1] + h[-1] * bends[-2] / 6)
        return cls(knots, jnp.stack([logs, slopes, bends / 2, jnp.append(jnp.diff(bends) / (6 * h), 0)], -1))

    def padded(self) -> "Curve":
        """With a round number of pieces, so that most markets share compiled programs."""
        count = len(self.coefficients)
        extra = (0, max(_LEAST_PIECES, 1 << (count - 1).bit_length()) - count)
        return Curve(
            Knots(jnp.pad(self.knots.times, extra), self.knots.piece_of_day),
            jnp.pad(self.coefficients, (extra, (0, 0))),
        )

    def log_discount(self, time: Times) -> Times:
        piece = _gather(self.knots.piece_of_day, (365 * time).astype(jnp.int32))
        since = time - _gather(self.knots.times, piece)
        if self.layer is not None:
            piece += self.layer * len(self.knots.times)
        coefficients = _gather(self.coefficients.reshape(-1, self.coefficients.shape[-1]), piece)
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

    def on_layer(self, layer: Int[Array, "times"]) -> "Curves":
        """Returns the curves with a layer for each time to be read, if they are stacks; and otherwise as they are."""
        return Curves(*(curve._replace(layer=layer) if curve.coefficients.ndim == 3 else curve for curve in self))


def _gather(table: Array, positions: Int[Array, "*shape"]) -> Array:
    return jnp.take(table, positions, axis=0, mode="clip")
