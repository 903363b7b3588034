"""H and ζ as functions of time, which is in years from today."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.gaussian.state import hull_white_h

Times = Float[Array, "*shape"]
Values = Float[Array, "*shape"]
PerSegment = Float[Array, "segments"]

# It is exact to rounding for a smooth H, and within about 0.01% where κ has a few steps. More would only cost time.
_QUADRATURE_POINTS = 96


class TermStructure(Protocol):
    """A function of time, such as H or ζ."""

    def at(self, time: Times) -> Values:
        """Returns the function's value at each time."""


class ConstantReversion(NamedTuple):
    """H for a constant κ, scaled to H = 0 and H′ = 1 at the time `anchor`.

    With the anchor at a deal's end, differences of H keep their precision however large κT is.
    """

    mean_reversion: Float[Array, ""]
    anchor: Float[Array, ""]

    def at(self, time: Times) -> Values:
        """Returns H at each time."""
        return hull_white_h(self.mean_reversion, time - self.anchor)


class ConstantVolatility(NamedTuple):
    """ζ for a constant Hull-White σ, in the scale of `ConstantReversion`."""

    mean_reversion: Float[Array, ""]
    volatility: Float[Array, ""]
    anchor: Float[Array, ""]

    def at(self, time: Times) -> Values:
        """Returns ζ at each time t, which is the integral of (σ / H′)² = σ² exp(2κ (s − anchor)) from zero to t."""
        kappa = self.mean_reversion
        return self.volatility**2 * jnp.exp(2 * kappa * (time - self.anchor)) * hull_white_h(2 * kappa, time)


class IntegratedVolatility(NamedTuple):
    """ζ for a constant Hull-White σ under any H, which is the integral of (σ / H′)²."""

    H: TermStructure
    volatility: Float[Array, ""]

    def at(self, time: Times) -> Values:
        """Returns ζ at each time, by Gauss-Legendre quadrature."""
        nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
        times = time[..., None] * (nodes + 1) / 2
        _, slopes = jax.jvp(self.H.at, (times,), (jnp.ones_like(times),))
        return self.volatility**2 * time * (weights / 2 / slopes**2).sum(-1)


class Segments(NamedTuple):
    """Intervals that together cover all time. An unused one has no length."""

    lower: PerSegment  # −∞ for the first that is used
    upper: PerSegment  # +∞ for the last that is used
    knot: PerSegment  # the time from which `overlaps` measures

    @classmethod
    def starting_at(cls, knots: PerSegment, used: Bool[Array, "segments"]) -> "Segments":
        """Returns the segments that run from each knot to the next."""
        return cls._between(lower=knots, upper=jnp.roll(knots, -1), knots=knots, used=used)

    @classmethod
    def ending_at(cls, knots: PerSegment, used: Bool[Array, "segments"]) -> "Segments":
        """Returns the segments that run to each knot from the one before."""
        return cls._between(lower=jnp.roll(knots, 1), upper=knots, knots=knots, used=used)

    @classmethod
    def _between(
        cls, lower: PerSegment, upper: PerSegment, knots: PerSegment, used: Bool[Array, "segments"]
    ) -> "Segments":
        """Returns segments with the outermost used ones extended to infinity, and the unused shrunk to their knots."""
        used_so_far = jnp.cumsum(used)
        lower = jnp.where(used_so_far == 1, -jnp.inf, lower)
        upper = jnp.where(used_so_far == used_so_far[-1], jnp.inf, upper)
        return cls(lower=jnp.where(used, lower, knots), upper=jnp.where(used, upper, knots), knot=knots)

    def overlaps(self, time: Times) -> Float[Array, "*shape segments"]:
        """Returns how far into each segment a time is, measured from the segment's knot.

        A time on the border of two segments has its derivative in the earlier one.
        """
        time = time[..., None]
        within = jnp.where(time <= self.lower, self.lower, jnp.where(time > self.upper, self.upper, time))
        return within - self.knot


class PiecewiseLinear(NamedTuple):
    """A continuous function with a constant slope on each segment.

    It is zero at the first knot if the segments start at their knots, and at the last if they end at them.
    """

    segments: Segments
    slopes: PerSegment

    def at(self, time: Times) -> Values:
        """Returns the function's value at each time."""
        return (self.segments.overlaps(time) * self.slopes).sum(-1)


class GivenH(NamedTuple):
    """H up to each of some rising, positive times, and on past the last. Padding repeats the last time.

    On each piece H′ is its entry in `slopes`, times the decay that the `mean_reversions` give from time zero.
    """

    times: Float[AnyArray, "points"]
    slopes: Float[AnyArray, "points"]
    mean_reversions: Float[AnyArray, "points"]

    def at(self, time: Times) -> Values:
        """Returns H at each time, as the sum of what each piece adds up to then."""
        segments = _segments_from_zero(self.times)
        log_decay_at_start = jnp.cumsum(jnp.pad(self.mean_reversions[:-1] * jnp.diff(segments.knot), (1, 0)))
        slope_at_start = self.slopes * jnp.exp(-log_decay_at_start)
        return (slope_at_start * hull_white_h(self.mean_reversions, segments.overlaps(time))).sum(-1)


class Points(NamedTuple):
    """Values at rising, positive times. Padding repeats the last point."""

    times: Float[AnyArray, "points"]
    values: Float[AnyArray, "points"]

    def joined(self) -> PiecewiseLinear:
        """Returns the line through zero and the points, with its last piece extended."""
        spans = jnp.diff(self.times, prepend=0)
        segments = _segments_from_zero(self.times)
        rises = jnp.diff(self.values, prepend=0)
        return PiecewiseLinear(segments, rises / jnp.where(spans > 0, spans, 1))

    def at(self, time: Times) -> Values:
        """Returns the value of the `joined` line at each time."""
        return self.joined().at(time)


def _segments_from_zero(times: Float[Array, "points"]) -> Segments:
    """Returns the segments that run from zero up to each of some rising times, with their knots at their starts."""
    starts = jnp.pad(times[:-1], (1, 0))
    is_used = times > starts
    is_last = is_used & (jnp.cumsum(is_used) == is_used.sum())
    return Segments(lower=starts.at[0].set(-jnp.inf), upper=jnp.where(is_last, jnp.inf, times), knot=starts)
