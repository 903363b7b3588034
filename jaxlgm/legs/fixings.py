"""The part of a floating coupon that past fixings have already set."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import TABLE_DAYS, Days, to_date
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import Periods

Rates = Float[ndarray, "coupons"]


def fixed_so_far(
    periods: Periods, needed: Bool[ndarray, "coupons"], index: Index, today: int, fixings: Mapping[int, float]
) -> tuple[Rates, Days, list[Note]]:
    """Each period's known growth, the date from which the rest is projected, and the deals that lack a fixing.

    Every fixing before today must be given. Today's is used if it is given, and projected if not.
    """
    last_known = today if today in fixings else today - 1
    begun = np.flatnonzero(needed & (fixing_dates(index, periods.start) <= last_known))
    growth, projected_from = np.ones(len(periods.start)), periods.start.copy()
    if not len(begun):
        return growth, projected_from, []
    start, end = periods.start[begun], periods.end[begun]
    if index.overnight:
        end = np.minimum(end, index.calendar.advance(np.array(last_known), 1))
        growth[begun], missing = _compounded(index, start, end, last_known, fixings)
    else:
        growth[begun], missing = _term(index, start, end, fixings)
    projected_from[begun] = end
    deals, first = np.unique(periods.legs.owner[begun][missing > 0], return_index=True)
    texts = [
        f"no {index.name} fixing for {to_date(day)}; add it to the market's fixings"
        for day in missing[missing > 0][first]
    ]
    return growth, projected_from, [Note(deals.tolist(), texts, "start")]


def fixing_dates(index: Index, start: Days) -> Days:
    """The first fixing that a period needs."""
    if index.overnight or index.spot_lag == 0:
        return index.calendar.adjust(start, Roll.PRECEDING)
    return index.calendar.advance(start, -index.spot_lag)


def _look_up(days: Days, fixings: Mapping[int, float]) -> tuple[Rates, Bool[ndarray, "coupons"]]:
    distinct, position = np.unique(days, return_inverse=True)
    rates = np.array([fixings.get(day, np.nan) for day in distinct.tolist()])[position]
    return np.nan_to_num(rates), np.isnan(rates)


def _term(index: Index, start: Days, end: Days, fixings: Mapping[int, float]) -> tuple[Rates, Days]:
    days = fixing_dates(index, start)
    rates, absent = _look_up(days, fixings)
    return 1 + rates * index.day_count.fraction(start, end), np.where(absent, days, 0)


def _compounded(
    index: Index, start: Days, end: Days, last_known: int, fixings: Mapping[int, float]
) -> tuple[Rates, Days]:
    """Daily compounding. A period that starts or ends on a holiday accrues there at the fixing before it."""
    days = index.calendar.business_days(int(fixing_dates(index, start).min()), last_known + 1)
    until = index.calendar.advance(days, 1)
    rates, absent = _look_up(days, fixings)
    first, last = np.searchsorted(days, start, side="right") - 1, np.searchsorted(days, end) - 1

    def log_growth(i: Days | slice, start: Days, end: Days) -> Rates:
        return np.log1p(rates[i] * index.day_count.fraction(start, end))

    # Summed backward from the last date, so that no period is rounded differently for the others beside it.
    left = np.append(np.cumsum(log_growth(slice(None), days, until)[::-1])[::-1], 0)
    head = log_growth(first, start, np.minimum(end, until[first]))
    rest = np.where(last > first, left[first + 1] - left[last] + log_growth(last, days[last], end), 0)
    gaps = np.append(days[absent], TABLE_DAYS)
    next_gap = gaps[np.searchsorted(gaps, days[first])]
    return np.exp(head + rest), np.where(next_gap < end, next_gap, 0)
