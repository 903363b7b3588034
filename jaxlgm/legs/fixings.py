"""The part of a floating coupon that past fixings have already set.

A coupon's growth is what one unit grows to at the index over its period: 1 + rate × accrual.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import TABLE_DAYS, Days, to_date
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import Periods

NONE_MISSING = 0  # in place of a date; day zero is in 1970, before any date that an input may hold


class _KnownGrowth(NamedTuple):
    """What the fixings give for some periods that have begun."""

    growth: Float[ndarray, "coupons"]
    first_missing: Days  # the first fixing that each period needs and the market lacks, or `NONE_MISSING`


def fixed_so_far(
    periods: Periods, needed: Bool[ndarray, "coupons"], index: Index, today: int, fixings: Mapping[int, float]
) -> tuple[Float[ndarray, "coupons"], Days, list[Note]]:
    """Returns each period's known growth, the date from which the rest is projected, and errors for missing fixings.

    Every fixing before today must be given. Today's is used if it is given, and projected if not. A period that is not
    `needed` is treated as if it had not begun.
    """
    last_known = last_known_day(today, fixings)
    begun = np.flatnonzero(needed & (fixing_dates(index, periods.start) <= last_known))
    growth = np.ones(len(periods.start))
    projected_from = periods.start.copy()
    if not len(begun):
        return growth, projected_from, []

    start = periods.start[begun]
    if index.overnight:
        known_until = np.minimum(periods.end[begun], index.calendar.advance(np.array(last_known), 1))
        known = _compounded_growth(index, start, known_until, last_known, fixings)
    else:
        known_until = periods.end[begun]
        known = _term_growth(index, start, known_until, fixings)
    growth[begun] = known.growth
    projected_from[begun] = known_until
    return growth, projected_from, [missing_fixings(index, periods.legs.owner[begun], known.first_missing)]


def last_known_day(today: int, fixings: Mapping[int, float]) -> int:
    """Returns the last day whose fixing must come from the market's, and not from its curve."""
    return today if today in fixings else today - 1


def fixing_dates(index: Index, start: Days) -> Days:
    """Returns the date of the first fixing that each period needs, from the period's start."""
    if index.overnight or index.fixing_days == 0:
        return index.calendar.adjust(start, Roll.PRECEDING)
    return index.calendar.advance(start, -index.fixing_days)


def missing_fixings(index: Index, deal: Int[ndarray, "coupons"], first_missing: Days) -> Note:
    """Returns an error for each deal that lacks a fixing, which names the first that it lacks."""
    is_lacking = first_missing != NONE_MISSING
    deals, first_period = np.unique(deal[is_lacking], return_index=True)
    texts = [
        f"no {index.name} fixing for {to_date(day)}; add it to the market's fixings"
        for day in first_missing[is_lacking][first_period]
    ]
    return Note(deals.tolist(), texts, "start")


def look_up(days: Days, fixings: Mapping[int, float]) -> tuple[Float[ndarray, "days"], Bool[ndarray, "days"]]:
    """Returns the fixing on each day, with zero for one that is absent, and which are absent."""
    distinct_days, place = np.unique(days, return_inverse=True)
    rates = np.array([fixings.get(day, np.nan) for day in distinct_days.tolist()])[place]
    return np.nan_to_num(rates), np.isnan(rates)


def _term_growth(index: Index, start: Days, end: Days, fixings: Mapping[int, float]) -> _KnownGrowth:
    """Returns the growth over periods that are each set by one fixing."""
    days = fixing_dates(index, start)
    rates, is_absent = look_up(days, fixings)
    return _KnownGrowth(1 + rates * index.day_count.fraction(start, end), np.where(is_absent, days, NONE_MISSING))


def _compounded_growth(
    index: Index, start: Days, end: Days, last_known: int, fixings: Mapping[int, float]
) -> _KnownGrowth:
    """Returns the growth over periods that compound an overnight rate daily.

    A period that starts or ends on a holiday accrues there at the fixing before it. So the first and last fixings of a
    period may count in part, while those between them count whole and come from one running sum of logarithms.
    """
    days = index.calendar.business_days(int(fixing_dates(index, start).min()), last_known + 1)
    next_days = index.calendar.advance(days, 1)
    rates, is_absent = look_up(days, fixings)
    first = np.searchsorted(days, start, side="right") - 1  # the place among the days of each period's first fixing
    last = np.searchsorted(days, end) - 1

    def log_growth(fixing: Int[ndarray, "n"] | slice, accrues_from: Days, accrues_until: Days) -> Float[ndarray, "n"]:
        return np.log1p(rates[fixing] * index.day_count.fraction(accrues_from, accrues_until))

    # The sum runs backward from the last date, so that no period is rounded differently for the others beside it.
    daily = log_growth(slice(None), days, next_days)
    from_each_day = np.append(np.cumsum(daily[::-1])[::-1], 0)
    of_first = log_growth(first, start, np.minimum(end, next_days[first]))
    of_middle = from_each_day[first + 1] - from_each_day[last]
    of_last = log_growth(last, days[last], end)
    growth = np.exp(of_first + np.where(last > first, of_middle + of_last, 0))

    absent_days = np.append(days[is_absent], TABLE_DAYS)  # closed by a day that is after every period's end
    next_absent = absent_days[np.searchsorted(absent_days, days[first])]
    return _KnownGrowth(growth, np.where(next_absent < end, next_absent, NONE_MISSING))
