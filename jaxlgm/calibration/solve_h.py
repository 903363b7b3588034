"""Calibrations that solve for a piecewise linear H, from one series or from two.

A swaption's price is nearly linear in its flows' exposures √ζ · (H − H_start). So each Newton step linearises every
price at once, to √ζₖ · Σⱼ Gₖⱼ hⱼ = bₖ in the slopes h, and sweeps through these equations one segment at a time,
keeping the model feasible as it goes.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm.calibration.instruments import Instruments
from jaxlgm.gaussian.term_structures import PiecewiseLinear, Segments
from jaxlgm.gaussian.vanillas import linearised
from jaxlgm.numerics.roots import fixed_point

PerSegment = Float[Array, "segments"]

_FLATTEST = 1e-3  # of the steepest slope so far: where H would fall it is held this nearly level
_STEEPEST_FALL = 0.25  # the least that √ζ can be, beside one that is linear in time up to the next date
_DISTINCT = 0.15  # years between the ends of two swaps that tell H and ζ apart


class Solution(NamedTuple):
    H: PiecewiseLinear
    deviation: PerSegment  # √ζ
    settled: Bool[Array, ""]


class _Equations(NamedTuple):
    G: Float[Array, "swaptions segments"]
    b: Float[Array, "swaptions"]


def _equations(instruments: Instruments, segments: Segments, model: tuple[PerSegment, PerSegment] | None) -> _Equations:
    """Linearised at a model's slopes and deviations or, with none, at no vol."""
    dates, values = instruments.legs.dates, instruments.values
    if model is None:
        weights, b = (
            values * jnp.sign((values * dates.since_start).sum(-1, keepdims=True)),
            instruments.quotes.deviation,
        )
    else:
        H = dates.map(PiecewiseLinear(segments, model[0]).at)
        weights, b = linearised(values, (H - H[:, :1]) * model[1][:, None], instruments.quotes.time_value)
    later = weights[:, 1:]
    G = jnp.matmul(later[:, None], segments.overlaps(dates.later), precision="highest")[:, 0]
    return _Equations(G - later.sum(-1, keepdims=True) * segments.overlaps(dates.start), b)


def _solved(sweep: Callable[..., tuple[PerSegment, PerSegment]], segments: Segments) -> Solution:
    """A Newton step is stationary at the solution, so one term gives exact first and second derivatives."""
    logs, settled = fixed_point(
        lambda logs: jnp.log(jnp.stack(sweep(jnp.exp(logs)))), jnp.log(jnp.stack(sweep(None))), terms=1
    )
    return Solution(PiecewiseLinear(segments, jnp.exp(logs[0])), jnp.exp(logs[1]), settled)


def _ratio(top: Array, bottom: Array, usable: Array, otherwise: Array) -> Array:
    return jnp.where(usable, top / jnp.where(usable, bottom, 1), otherwise)


def one_series(instruments: Instruments, deviation: PerSegment, is_row: bool) -> Solution:
    """With ζ given, each instrument sets one slope: up to its end in a row, and otherwise from its start."""
    dates, used = instruments.legs.dates, instruments.used
    segments = (
        Segments.ending_at(instruments.legs.last_payment, used) if is_row else Segments.starting_at(dates.start, used)
    )

    def sweep(model: tuple[PerSegment, PerSegment] | None) -> tuple[PerSegment, PerSegment]:
        G, b = _equations(instruments, segments, model)

        def step(slopes: Array, k: Array) -> tuple[Array, None]:
            wanted = _ratio(b[k] / deviation[k] - (G[k] * slopes).sum(), G[k, k], used[k] & (G[k, k] > 0), slopes.max())
            return slopes.at[k].set(jnp.maximum(wanted, _FLATTEST * slopes.max())), None

        slopes = lax.scan(step, jnp.zeros_like(b), jnp.arange(len(b)), reverse=not is_row)[0]
        return jnp.where(used, slopes, 1), deviation

    return _solved(sweep, segments)


def distinct(long: Instruments, short: Instruments) -> Instruments:
    """The short series without the instruments that add nothing to the long one's, the last among them."""
    apart = long.legs.last_payment - short.legs.last_payment > _DISTINCT
    return short._replace(used=short.used & apart & jnp.append(long.used[1:], False))


def two_series(long: Instruments, short: Instruments) -> Solution:
    """Backward from the last pair, whose slope sets the scale. Where a pair is infeasible, the long one comes first."""
    segments, expiry = Segments.starting_at(long.legs.dates.start, long.used), long.pillars.expiry
    is_last = ~jnp.append(long.used[1:], False)
    least = _STEEPEST_FALL * jnp.sqrt(expiry / jnp.roll(expiry, -1))

    def sweep(model: tuple[PerSegment, PerSegment] | None) -> tuple[PerSegment, PerSegment]:
        (G, b), (G_short, b_short) = (_equations(each, segments, model) for each in (long, short))

        def step(later: tuple[Array, Array, Array], k: Array) -> tuple[tuple[Array, Array, Array], Array]:
            slopes, next_slope, next_std = later
            own, rest = G[k, k], (G[k] * slopes).sum()
            own_short, rest_short = G_short[k, k], (G_short[k] * slopes).sum()
            alone = _ratio(b[k], own * next_slope + rest, long.used[k], next_std)
            determinant = own * rest_short - own_short * rest
            std = _ratio(own * b_short[k] - own_short * b[k], determinant, short.used[k] & (determinant != 0), alone)
            std = jnp.clip(std, least[k] * next_std, next_std)
            flattest = _FLATTEST * slopes.max()
            slope = _ratio(b[k] / std - rest, own, ~is_last[k] & (own > 0), next_slope)
            std = _ratio(b[k], own * flattest + rest, slope < flattest, std)
            slope, std = jnp.maximum(slope, flattest), jnp.where(is_last[k], alone, std)
            return (slopes.at[k].set(slope * long.used[k]), slope, std), std

        one = jnp.ones_like(b[0])
        (slopes, *_), deviations = lax.scan(step, (jnp.zeros_like(b), one, one), jnp.arange(len(b)), reverse=True)
        return jnp.where(long.used, slopes, 1), deviations[jnp.minimum(jnp.arange(len(b)), long.used.sum() - 1)]

    return _solved(sweep, segments)
