"""Discount curves, held as piecewise polynomials in the logarithm of the discount factor.

A log-linear curve has two coefficients to a piece, and a log-cubic one has four. All times are in years from the
valuation date, on ACT/365F.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, Shaped

from jaxlgm._types import AnyArray

Times = Float[Array, "*shape"]

DAYS_PER_YEAR = 365  # as ACT/365F counts them

# The table from days to pieces covers 179 years, and has one size for all curves. Any later day reads its last entry.
_TABLE_DAYS = 1 << 16
# A curve is padded to at least this many pieces. It is a judgement: a larger number lets more markets share compiled
# programs, but gives each deal more coefficients to be differentiated by.
_LEAST_PIECES = 64


def round_size(count: int, least: int) -> int:
    """Returns the smallest power of two that holds `count` items, or `least` if that is larger."""
    return max(least, 1 << (count - 1).bit_length())


class Knots(NamedTuple):
    """The times at which a curve's pieces meet. The first is time zero, and the last piece has no end."""

    times: Float[AnyArray, "knots"]
    piece_of_day: Int[AnyArray, "days"]  # a table, since a search would cost more than all the rest of a look-up
    spline: Float[AnyArray, "knots knots"] | None = None  # from values to the second derivatives of a natural spline

    @classmethod
    def at(cls, times: Float[np.ndarray, "nodes"], smooth: bool = False) -> "Knots":
        """Returns knots at time zero and at the rising `times`, for a log-cubic curve if `smooth`."""
        node_days = np.round(DAYS_PER_YEAR * times)
        piece_of_day = np.searchsorted(node_days, np.arange(_TABLE_DAYS), side="right").astype(np.int32)
        knot_times = np.append(0.0, times)
        return cls(knot_times, piece_of_day, _natural_spline(knot_times) if smooth else None)


def _natural_spline(times: Float[np.ndarray, "knots"]) -> Float[np.ndarray, "knots knots"]:
    """Returns the matrix that takes values at the knots to the second derivatives of the natural spline through them.

    Let piece i have the width wᵢ and a chord of slope cᵢ, and let mᵢ be the second derivative at its start. The slope
    is continuous at an inner knot if wᵢ₋₁ mᵢ₋₁ / 6 + (wᵢ₋₁ + wᵢ) mᵢ / 3 + wᵢ mᵢ₊₁ / 6 = cᵢ − cᵢ₋₁. At both ends m is 0.
    """
    widths = np.diff(times)
    system = np.diag((widths[:-1] + widths[1:]) / 3)
    if len(system) > 1:
        neighbours = widths[1:-1] / 6
        system = system + np.diag(neighbours, -1) + np.diag(neighbours, 1)
    chords = np.diff(np.eye(len(times)), axis=0) / widths[:, None]
    at_inner_knots = np.linalg.solve(system, np.diff(chords, axis=0))
    return np.pad(at_inner_knots, ((1, 1), (0, 0)))


class Curve(NamedTuple):
    """The logarithm of the discount factor, as a polynomial in the time since each knot.

    The coefficients may be a stack of several, such as scenarios. `layer` then says which one each time is read on.
    """

    knots: Knots
    coefficients: Float[Array, "*layers knots powers"]  # the constant term first
    layer: Int[Array, "times"] | None = None

    @classmethod
    def through(cls, knots: Knots, zero_rates: Float[Array, "nodes"]) -> "Curve":
        """Returns the curve with these continuously compounded zero rates at the knots after the first.

        Beyond the last knot, the last forward is extended.
        """
        log_discounts = -jnp.pad(zero_rates, (1, 0)) * knots.times
        widths = jnp.diff(knots.times)
        chords = jnp.diff(log_discounts) / widths
        if knots.spline is None:
            slopes = jnp.append(chords, chords[-1])
            return cls(knots, jnp.stack([log_discounts, slopes], -1))

        # These are the Taylor coefficients of the cubic that has the given values and second derivatives at both ends
        # of its piece. The last piece is the tangent at the last knot, where the second derivative is zero.
        curvatures = jnp.matmul(knots.spline, log_discounts, precision="highest")
        start_slopes = chords - widths * (2 * curvatures[:-1] + curvatures[1:]) / 6
        last_slope = chords[-1] + widths[-1] * curvatures[-2] / 6
        slopes = jnp.append(start_slopes, last_slope)
        quadratic = curvatures / 2
        cubic = jnp.append(jnp.diff(curvatures) / (6 * widths), 0)
        return cls(knots, jnp.stack([log_discounts, slopes, quadratic, cubic], -1))

    def padded(self) -> "Curve":
        """Returns the same curve with a round number of pieces, so that most markets share compiled programs."""
        count = len(self.coefficients)
        padding = (0, round_size(count, _LEAST_PIECES) - count)
        knots = Knots(jnp.pad(self.knots.times, padding), self.knots.piece_of_day)
        return Curve(knots, jnp.pad(self.coefficients, (padding, (0, 0))))

    def log_discount(self, time: Times) -> Times:
        """Returns the logarithm of the discount factor at each time, by Horner's rule on that time's piece."""
        piece = _gather(self.knots.piece_of_day, (DAYS_PER_YEAR * time).astype(jnp.int32))
        since_knot = time - _gather(self.knots.times, piece)
        if self.layer is not None:
            piece += self.layer * len(self.knots.times)
        powers = self.coefficients.shape[-1]
        coefficients = _gather(self.coefficients.reshape(-1, powers), piece)
        value = coefficients[..., -1]
        for power in reversed(range(powers - 1)):
            value = value * since_knot + coefficients[..., power]
        return value

    def log_discount_on_host(self, time: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """Returns the logarithm of the discount factor in NumPy, for a few dates that are not worth a compilation."""
        piece = np.take(np.asarray(self.knots.piece_of_day), (DAYS_PER_YEAR * time).astype(int), mode="clip")
        since_knot = time - np.asarray(self.knots.times)[piece]
        coefficients = np.moveaxis(np.asarray(self.coefficients)[piece], -1, 0)
        return np.polynomial.polynomial.polyval(since_knot, coefficients, tensor=False)

    def discount(self, time: Times) -> Times:
        """Returns the discount factor at each time."""
        return jnp.exp(self.log_discount(time))

    def growth(self, start: Times, end: Times) -> Times:
        """Returns what one unit grows to between two times."""
        return jnp.exp(self.log_discount(start) - self.log_discount(end))

    @property
    def is_stack(self) -> bool:
        """Whether the coefficients have an axis of layers before those of knots and powers."""
        return self.coefficients.ndim == 3


class Curves(NamedTuple):
    """The pair of curves that values the swaps of one index."""

    projection: Curve
    discounting: Curve

    def on_layer(self, layer: Int[Array, "times"]) -> "Curves":
        """Returns the curves with a layer for each time to be read, if they are stacks; and otherwise as they are."""
        return Curves(*(curve._replace(layer=layer) if curve.is_stack else curve for curve in self))


def _gather(table: Shaped[Array, "rows *entry"], positions: Int[Array, "*shape"]) -> Shaped[Array, "..."]:
    """Returns the rows of a table at some positions. A position outside the table reads the nearest end."""
    return jnp.take(table, positions, axis=0, mode="clip")
