"""Calibrations that solve for a piecewise linear H, from one series of instruments or from two.

A swaption's price is nearly linear in its flows' exposures √ζ · (H − H_start). So each Newton step linearises every
price at once, to √ζₖ · Σⱼ Gₖⱼ hⱼ = bₖ in the slopes h, and sweeps through these equations one segment at a time,
keeping the model feasible as it goes. The segments are chosen to make G triangular: when a sweep comes to instrument k,
the only slope in its equation that is still unknown is hₖ.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm.calibration.instruments import Instruments
from jaxlgm.gaussian.term_structures import PiecewiseLinear, Segments
from jaxlgm.gaussian.vanillas import linearised
from jaxlgm.numerics.roots import fixed_point

PerSegment = Float[Array, "segments"]
Scalar = Float[Array, ""]

# The unknowns are iterated as one array, with a row for the slopes of H and a row for √ζ.
Model = Float[Array, "2 segments"]
_SLOPES = 0
_DEVIATIONS = 1

# Where H would fall, its slope is held at this share of the steepest so far. It must be positive, since the iteration
# is in logarithms. The size is a judgement: nearly level, but far above rounding even in single precision.
_FLATTEST = 1e-3
# The least that √ζ can be, as a share of its value if ζ were linear in time up to the next date. It is a judgement: a
# lower bound would match more pairs, but would let one odd quote collapse ζ on every earlier date.
_STEEPEST_FALL = 0.25
# The years between the ends of two swaps that tell H and ζ apart. Closer ends make a pair's equations nearly the same.
# It is a judgement, and lies just under the 60 days within which a column's swap is taken to the deal's end.
_DISTINCT_YEARS = 0.15


class Solution(NamedTuple):
    """A calibrated model, with one segment of H and one value of ζ for each instrument of a series."""

    H: PiecewiseLinear
    deviation: PerSegment  # √ζ on each instrument's expiry
    settled: Bool[Array, ""]  # the iteration converged


class _Equations(NamedTuple):
    """The linearised prices of one series: √ζₖ · Σⱼ Gₖⱼ hⱼ = bₖ."""

    coefficients: Float[Array, "swaptions segments"]  # G
    targets: Float[Array, "swaptions"]  # b


def _equations(instruments: Instruments, segments: Segments, model: Model | None) -> _Equations:
    """Returns the instruments' prices linearised at a model or, with none, at no vol.

    At no vol, a swap's summed exposures per unit of annuity are the normal deviation of its rate, but for their sign.
    """
    dates = instruments.legs.dates
    values = instruments.values
    if model is None:
        side = jnp.sign((values * dates.since_start).sum(-1, keepdims=True))
        weights = values * side
        targets = instruments.quotes.deviation
    else:
        H = dates.map(PiecewiseLinear(segments, model[_SLOPES]).at)
        exposures = (H - H[:, :1]) * model[_DEVIATIONS][:, None]
        weights, targets = linearised(values, exposures, instruments.quotes.time_value)
    # H − H_start is each slope times the length of its segment between the swap's start and the flow.
    later_weights = weights[:, 1:]
    up_to_flows = jnp.matmul(later_weights[:, None], segments.overlaps(dates.later), precision="highest")[:, 0]
    up_to_start = later_weights.sum(-1, keepdims=True) * segments.overlaps(dates.start)
    return _Equations(up_to_flows - up_to_start, targets)


def _solved(sweep: Callable[[Model | None], tuple[PerSegment, PerSegment]], segments: Segments) -> Solution:
    """Returns the model that a `sweep` leaves unchanged. A sweep is one Newton step, and gives the slopes and √ζ.

    The iteration is in logarithms, so that its tolerance is relative. A Newton step is stationary at the solution, so
    one term of the implicit derivative's series gives exact first and second derivatives.
    """

    def log_of_sweep(model: Model | None) -> Model:
        return jnp.log(jnp.stack(sweep(model)))

    logs, settled = fixed_point(lambda logs: log_of_sweep(jnp.exp(logs)), log_of_sweep(None), terms=1)
    return Solution(PiecewiseLinear(segments, jnp.exp(logs[_SLOPES])), jnp.exp(logs[_DEVIATIONS]), settled)


def _ratio(top: Array, bottom: Array, usable: Array, otherwise: Array) -> Array:
    """Returns top / bottom where that is `usable`. Elsewhere nothing is divided, so no NaN reaches a derivative."""
    return jnp.where(usable, top / jnp.where(usable, bottom, 1), otherwise)


def one_series(instruments: Instruments, deviation: PerSegment, is_row: bool) -> Solution:
    """Returns the H that reprices one series of instruments, with √ζ on their expiries given as `deviation`.

    Each instrument sets one slope. In a row the swaps share their start, so each sets the slope up to its end, and the
    sweep runs forward. In any other series each sets the slope from its start, and the sweep runs backward.
    """
    used = instruments.used
    if is_row:
        segments = Segments.ending_at(instruments.legs.last_payment, used)
    else:
        segments = Segments.starting_at(instruments.legs.dates.start, used)

    def sweep(model: Model | None) -> tuple[PerSegment, PerSegment]:
        coefficients, targets = _equations(instruments, segments, model)

        def set_slope(slopes: PerSegment, segment: Int[Array, ""]) -> tuple[PerSegment, None]:
            """Solves one equation for its own slope. The slopes that are not yet set are zero."""
            unexplained = targets[segment] / deviation[segment] - (coefficients[segment] * slopes).sum()
            wanted = _ratio(
                unexplained,
                coefficients[segment, segment],
                usable=used[segment] & (coefficients[segment, segment] > 0),
                otherwise=slopes.max(),
            )
            return slopes.at[segment].set(jnp.maximum(wanted, _FLATTEST * slopes.max())), None

        slopes, _ = lax.scan(set_slope, jnp.zeros_like(targets), jnp.arange(len(targets)), reverse=not is_row)
        return jnp.where(used, slopes, 1), deviation  # an unused slope needs only a finite logarithm

    return _solved(sweep, segments)


def _has_next(used: Bool[Array, "swaptions"]) -> Bool[Array, "swaptions"]:
    """Returns whether each instrument is followed by one that is used."""
    return jnp.append(used[1:], False)


def distinct(long: Instruments, short: Instruments) -> Instruments:
    """Returns the short series with only those instruments in use that add something to the long one's.

    The others end too near their long partners, or belong to the last pair, which has only one unknown.
    """
    are_apart = long.legs.last_payment - short.legs.last_payment > _DISTINCT_YEARS
    return short._replace(used=short.used & are_apart & _has_next(long.used))


class _Later(NamedTuple):
    """What a backward sweep over pairs has found on the later dates."""

    slopes: PerSegment  # zero on the segments that it has not reached
    next_slope: Scalar
    next_deviation: Scalar


def two_series(long: Instruments, short: Instruments) -> Solution:
    """Returns the H and ζ that reprice a long and a short instrument on each date.

    The sweep runs backward from the last pair, whose slope of one sets the scale. Each pair gives two equations,
    √ζ · (pivot · h + rest) = b, for its date's √ζ and its segment's slope h; the rest is what the later slopes give.
    Eliminating h gives √ζ, and the long equation then gives h. Where a pair is infeasible, the long instrument comes
    first. Where the short one is not used, the next segment's slope is kept.
    """
    segments = Segments.starting_at(long.legs.dates.start, long.used)
    expiry = long.pillars.expiry
    is_last = ~_has_next(long.used)
    least_share_of_next = _STEEPEST_FALL * jnp.sqrt(expiry / jnp.roll(expiry, -1))

    def sweep(model: Model | None) -> tuple[PerSegment, PerSegment]:
        long_coefficients, long_targets = _equations(long, segments, model)
        short_coefficients, short_targets = _equations(short, segments, model)

        def solve_pair(later: _Later, date: Int[Array, ""]) -> tuple[_Later, Scalar]:
            """Returns the sweep with one more slope set, and √ζ on that date."""
            long_pivot = long_coefficients[date, date]
            long_rest = (long_coefficients[date] * later.slopes).sum()
            short_pivot = short_coefficients[date, date]
            short_rest = (short_coefficients[date] * later.slopes).sum()

            from_long_alone = _ratio(
                long_targets[date],
                long_pivot * later.next_slope + long_rest,
                usable=long.used[date],
                otherwise=later.next_deviation,
            )
            determinant = long_pivot * short_rest - short_pivot * long_rest
            from_both = _ratio(
                long_pivot * short_targets[date] - short_pivot * long_targets[date],
                determinant,
                usable=short.used[date] & (determinant != 0),
                otherwise=from_long_alone,
            )
            deviation = jnp.clip(from_both, least_share_of_next[date] * later.next_deviation, later.next_deviation)

            flattest = _FLATTEST * later.slopes.max()
            slope = _ratio(
                long_targets[date] / deviation - long_rest,
                long_pivot,
                usable=~is_last[date] & (long_pivot > 0),
                otherwise=later.next_slope,
            )
            # Where the slope has to be raised to the flattest, √ζ gives way, so that the long instrument still matches.
            deviation = _ratio(
                long_targets[date], long_pivot * flattest + long_rest, usable=slope < flattest, otherwise=deviation
            )
            slope = jnp.maximum(slope, flattest)
            deviation = jnp.where(is_last[date], from_long_alone, deviation)
            slopes = later.slopes.at[date].set(slope * long.used[date])
            return _Later(slopes, next_slope=slope, next_deviation=deviation), deviation

        dates = len(long_targets)
        one = jnp.ones_like(long_targets[0])
        after_last = _Later(jnp.zeros_like(long_targets), next_slope=one, next_deviation=one)
        swept, deviations = lax.scan(solve_pair, after_last, jnp.arange(dates), reverse=True)
        slopes = jnp.where(long.used, swept.slopes, 1)  # an unused slope needs only a finite logarithm
        nearest_used = jnp.minimum(jnp.arange(dates), long.used.sum() - 1)
        return slopes, deviations[nearest_used]

    return _solved(sweep, segments)
