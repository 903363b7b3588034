"""H and ζ as functions of time."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.gaussian.state import hull_white_h

Times = Float[Array, "*shape"]


class TermStructure(Protocol):
    def at(self, time: Times) -> Times: ...


class ConstantReversion(NamedTuple):
    """H for a constant κ, scaled to H = 0 and H′ = 1 at `anchor`.

    With the anchor at a deal's end, differences of H keep their precision however large κT is.
    """

    mean_reversion: Float[Array, ""]
    anchor: Float[Array, ""]

    def at(self, time: Times) -> Times:
        return hull_white_h(self.mean_reversion, time - self.anchor)


class ConstantVolatility(NamedTuple):
    """ζ for a constant Hull-White σ, in the scale of `ConstantReversion`."""

    mean_reversion: Float[Array, ""]
    volatility: Float[Array, ""]
    anchor: Float[Array, ""]

    def at(self, time: Times) -> Times:
        kappa = self.mean_reversion
        return self.volatility**2 * jnp.exp(2 * kappa * (time - self.anchor)) * hull_white_h(2 * kappa, time)


class Segments(NamedTuple):
    """Intervals that together cover all time. An unused one has no length."""

    lower: Float[Array, "segments"]
    upper: Float[Array, "segments"]
    knot: Float[Array, "segments"]

    @classmethod
    def starting_at(cls, knots: Float[Array, "segments"], used: Bool[Array, "segments"]) -> "Segments":
        return cls._between(knots, jnp.roll(knots, -1), knots, used)

    @classmethod
    def ending_at(cls, knots: Float[Array, "segments"], used: Bool[Array, "segments"]) -> "Segments":
        return cls._between(jnp.roll(knots, 1), knots, knots, used)

    @classmethod
    def _between(cls, lower: Array, upper: Array, knots: Array, used: Array) -> "Segments":
        rank = jnp.cumsum(used)
        lower, upper = jnp.where(rank == 1, -jnp.inf, lower), jnp.where(rank == rank[-1], jnp.inf, upper)
        return cls(jnp.where(used, lower, knots), jnp.where(used, upper, knots), knots)

    def overlaps(self, time: Times) -> Float[Array, "*shape segments"]:
        """How far into each segment a time is, from the segment's knot."""
        time = time[..., None]
        return jnp.where(time <= self.lower, self.lower, jnp.where(time > self.upper, self.upper, time)) - self.knot


class PiecewiseLinear(NamedTuple):
    segments: Segments
    slopes: Float[Array, "segments"]

    def at(self, time: Times) -> Times:
        return (self.segments.overlaps(time) * self.slopes).sum(-1)


class GivenH(NamedTuple):
    """H up to each of some rising, positive times, and on past the last. Padding repeats the last time.

    On each piece H′ is its entry in `slopes`, times the decay that the `mean_reversions` give from time zero.
    """

    times: Float[AnyArray, "points"]
    slopes: Float[AnyArray, "points"]
    mean_reversions: Float[AnyArray, "points"]

    def at(self, time: Times) -> Times:
        segments = _from_zero(self.times)
        decay = jnp.cumsum(jnp.pad(self.mean_reversions[:-1] * jnp.diff(segments.knot), (1, 0)))
        return (self.slopes * jnp.exp(-decay) * hull_white_h(self.mean_reversions, segments.overlaps(time))).sum(-1)


class Points(NamedTuple):
    """Values at rising, positive times. Padding repeats the last point."""

    times: Float[AnyArray, "points"]
    values: Float[AnyArray, "points"]

    def joined(self) -> PiecewiseLinear:
        """The line through zero and the points, with its last piece extended."""
        spans, segments = jnp.diff(self.times, prepend=0), _from_zero(self.times)
        return PiecewiseLinear(segments, jnp.diff(self.values, prepend=0) / jnp.where(spans > 0, spans, 1))

    def at(self, time: Times) -> Times:
        return self.joined().at(time)


def _from_zero(times: Float[Array, "points"]) -> Segments:
    starts = jnp.pad(times[:-1], (1, 0))
    used = times > starts
    is_last = used & (jnp.cumsum(used) == used.sum())
    return Segments(starts.at[0].set(-jnp.inf), jnp.where(is_last, jnp.inf, times), starts)
