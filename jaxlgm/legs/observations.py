"""The readings of the index that set the coupons of structured swaps, caps and digitals."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Padding, Ragged, in_lists
from jaxlgm.dates.schedules import Periods
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.fixings import fixed_so_far
from jaxlgm.legs.swaps import Swaps

PerReading = Float[AnyArray, "observations"]
Pair = Sequence[ndarray] | Float[ndarray, "2 observations"]

MOST_OBSERVATIONS = 16_384  # 65 years of business days
# Quarterly readings for 6, 12, 32 and 128 years, and then daily ones for 5, 10, 21, 32 and 65 years.
OBSERVATION_PADDING = Padding((24, 48, 128, 512, 1408, 2688, 5376, 8192, MOST_OBSERVATIONS), "fixings still to come")

_TIE = 1e-10  # moves a strike, so that a fixing exactly at it is not beyond it


class RateOptions(NamedTuple):
    """Two options on each observed rate. One of no size is padding."""

    strike: Float[AnyArray, "observations 2"]
    size: Float[AnyArray, "observations 2"]
    sign: Float[AnyArray, "observations 2"]  # +1 pays above the strike, and −1 below it

    @classmethod
    def of(cls, strikes: Pair, sizes: Pair, signs: Pair) -> "RateOptions":
        """Returns the options, given each term as a pair: the first options' column, and the second's."""
        return cls(np.transpose(strikes) + _TIE * np.transpose(signs), np.transpose(sizes), np.transpose(signs))


class CouponFormula(NamedTuple):
    """What each reading pays as a rate: `constant` + `gearing` · the index + its options, which are all of one kind."""

    constant: PerReading
    gearing: PerReading
    vanillas: RateOptions | None = None
    digitals: RateOptions | None = None


class Observations(NamedTuple):
    """Each reads the index once, and pays `weight` · (`constant` + `gearing` · rate + its options).

    The rate is (`growth` · P(start) / P(end) − 1) / `accrual` on the projection curve. Times are in years.
    """

    expiry: PerReading  # of a caplet on this rate
    variance_time: PerReading  # for how long that caplet's vol acts
    start: PerReading  # of the part of the rate that is not yet fixed
    end: PerReading
    growth: PerReading  # of the part that is
    accrual: PerReading
    compounded: Bool[AnyArray, "observations"] | None  # the rate moves until its end; None if no rate can
    period_end: PerReading  # of its coupon
    pay: PerReading
    weight: PerReading  # notional × accrual
    call: PerReading  # the last call that cancels it; −1 if none does
    plain_rate: PerReading  # what the deal's fixed leg adds to the coupon
    constant: PerReading
    gearing: PerReading
    vanillas: RateOptions | None
    digitals: RateOptions | None


class Readings(NamedTuple):
    """The dates on which the index is read. A deal's readings are adjacent, in order of date."""

    coupon: Int[ndarray, "observations"]  # the period of the fixed legs that each belongs to
    rate: Periods  # the period of the rate that is read
    expiry: Days
    share: PerReading  # of its coupon

    @property
    def rows(self) -> Ragged:
        """Which deal each reading belongs to."""
        return self.rate.legs


def caplet_expiries(swaps: Swaps, start: Days) -> Days:
    """Returns the dates on which the rates of periods with these starts are fixed, or begin to compound."""
    index = swaps.conventions.index
    return index.calendar.adjust(index.calendar.advance(start, -index.fixing_days), Roll.PRECEDING)


def period_readings(swaps: Swaps, kept: Bool[ndarray, "periods"]) -> Readings:
    """Returns one reading for each of some periods of the fixed legs, of the rate over that same period."""
    periods = swaps.fixed.periods.keep(kept)
    coupon = np.flatnonzero(kept)
    return Readings(coupon, periods, caplet_expiries(swaps, periods.start), share=np.ones(len(coupon)))


def daily_readings(swaps: Swaps, kept: Bool[ndarray, "periods"]) -> Readings:
    """Returns the readings of some periods in which each calendar day counts, with the last fixing on or before it."""
    index = swaps.conventions.index
    periods = swaps.fixed.periods.keep(kept)
    days = Ragged.of_counts(periods.end - periods.start)
    fixing_of_day = index.calendar.adjust(periods.start[days.owner] + days.position, Roll.PRECEDING)

    keys, days_served = np.unique(days.keys(fixing_of_day), return_counts=True)
    by_period, fixing = Ragged.of_keys(keys, days.lists)
    period = by_period.owner
    start, end = index.fixing_period(fixing)
    rate = Periods(Ragged(periods.legs.owner[period], periods.legs.lists), start, end, periods.pay[period])
    return Readings(np.flatnonzero(kept)[period], rate, fixing, share=days_served / days.counts[period])


def last_calls(swaps: Swaps, readings: Readings, calls: CallDates) -> Float[ndarray, "observations"]:
    """Returns the position of the last call that cancels each reading's coupon, or −1 if none does."""
    coupon_starts = readings.rows.keys(swaps.fixed.periods.start[readings.coupon])
    calls_so_far = np.searchsorted(calls.rows.keys(calls.fixed_from), coupon_starts, "right")
    return calls_so_far - calls.rows.first[readings.rows.owner] - 1.0


def observe(
    swaps: Swaps,
    readings: Readings,
    formula: CouponFormula,
    calls: CallDates,
    fixings: Mapping[int, float],
    *,
    compounded: bool | None,
    adds_fixed_rate: bool,
) -> tuple[Observations, list[Note]]:
    """Returns the readings as lists of times and amounts, and the errors of the deals that lack a fixing.

    `compounded` says whether each rate moves until its end. None also means that it does not, and gives a cheaper
    program that compounded rates cannot share. With `adds_fixed_rate`, the deal's fixed leg pays part of each coupon.
    """
    index = swaps.conventions.index
    leg = swaps.fixed
    rate = readings.rate
    every = np.ones(len(rate.start), bool)
    growth, projected_from, notes = fixed_so_far(rate, every, index, swaps.today, fixings)
    expiry, start, end = (np.maximum(swaps.years(days), 0) for days in (readings.expiry, projected_from, rate.end))
    if compounded:
        # The vol of what is left to compound fades linearly, so its square counts for a third of that time.
        share_left = (end - start) / ((rate.end - rate.start) / 365)
        variance_time = (start + (end - start) / 3) * share_left**2
    else:
        variance_time = expiry * (end > start)

    observations = Observations(
        expiry=expiry,
        variance_time=variance_time,
        start=start,
        end=end,
        growth=growth,
        accrual=index.day_count.fraction(rate.start, rate.end),
        compounded=None if compounded is None else np.full(len(end), compounded),
        period_end=swaps.years(leg.periods.end[readings.coupon]),
        pay=swaps.years(rate.pay),
        weight=swaps.annuity(leg)[readings.coupon] * readings.share,
        call=last_calls(swaps, readings, calls),
        plain_rate=leg.rate[readings.coupon] if adds_fixed_rate else np.zeros(len(end)),
        constant=formula.constant,
        gearing=formula.gearing,
        vanillas=formula.vanillas,
        digitals=formula.digitals,
    )
    too_many = np.flatnonzero(readings.rows.counts > MOST_OBSERVATIONS)
    notes.append(Note(too_many, f"over the limit of {MOST_OBSERVATIONS} fixings still to come", "end"))
    return in_lists("observations", readings.rows, observations, OBSERVATION_PADDING), notes
