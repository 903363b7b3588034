"""Coupon schedules for any number of legs at once."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days, add_months, month, month_end
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.tenors import Tenor


class Stub(Enum):
    """Where an odd period goes. A front stub rolls backward from the end, a back stub forward from the start."""

    SHORT_FRONT = "short_front"
    LONG_FRONT = "long_front"
    SHORT_BACK = "short_back"
    LONG_BACK = "long_back"


@dataclass(frozen=True)
class LegConvention:
    months: int
    day_count: DayCount
    calendar: Calendar
    pay_lag: int = 0
    roll: Roll = Roll.MODIFIED_FOLLOWING
    stub: Stub = Stub.SHORT_FRONT
    end_of_month: bool = False
    pay_roll: Roll = Roll.FOLLOWING  # with no lag, for a period that ends on a holiday

    def adjust(self, days: Days) -> Days:
        return self.calendar.adjust(days, self.roll)

    def tenor_end(self, start: Days, tenor: Tenor) -> Days:
        """The unadjusted end of a leg that is quoted by its length."""
        return self.calendar.tenor_end(start, tenor, self.end_of_month)


class Periods(NamedTuple):
    """The accrual periods of many legs, with adjusted dates."""

    legs: Ragged
    start: Days
    end: Days
    pay: Days

    def keep(self, kept: Bool[ndarray, "periods"]) -> "Periods":
        return Periods(self.legs.keep(kept), self.start[kept], self.end[kept], self.pay[kept])

    def containing(self, asked: Ragged, days: Days) -> Days:
        """The period of its own leg that each date falls in; the leg's first or last if the date is outside."""
        found = np.searchsorted(self.legs.keys(self.end), asked.keys(days), side="right")
        return np.minimum(found, self.legs.last[asked.owner])

    def first_start_from(self, asked: Ragged, days: Days) -> Days:
        """The start of the first period of its own leg on or after each date; the leg's end if there is none."""
        found, last = np.searchsorted(self.legs.keys(self.start), asked.keys(days)), self.legs.last[asked.owner]
        return np.where(found > last, self.end[last], self.start[np.minimum(found, last)])


def schedule(start: Days, end: Days, convention: LegConvention) -> Periods:
    """The periods between unadjusted dates. One that adjusts to no length is left out."""
    spans = month(end) - month(start)
    legs = Ragged.of_counts(np.maximum(spans, 0) // convention.months + 1)
    first, last = start[legs.owner], end[legs.owner]
    forward = convention.stub in (Stub.SHORT_BACK, Stub.LONG_BACK)
    anchor = first if forward else last
    steps = legs.position + 1 if forward else legs.position + 1 - legs.counts[legs.owner]
    at_month_end = convention.calendar.is_month_end(anchor) if convention.end_of_month else None

    def rolled(steps: Days) -> Days:
        months = steps * convention.months
        days = add_months(anchor, months, at_month_end)
        if convention.end_of_month and not forward:
            # A date that has rolled back to the start stays there. Moving it on to the month's end would add a stub.
            same_day = add_months(anchor, months, anchor == month_end(anchor))
            reaches_start = convention.adjust(same_day) <= convention.adjust(first)
            days = np.where(reaches_start, np.minimum(days, first), days)
        return np.where(steps == 0, anchor, days)

    ends = np.clip(rolled(steps), first, last)
    ends[legs.last] = end
    if convention.stub is Stub.LONG_FRONT:
        ends = np.where((rolled(steps - 1) < first) & (ends < last), first, ends)
    elif convention.stub is Stub.LONG_BACK:
        ends = np.where(rolled(steps + 1) > last, last, ends)

    ends = convention.adjust(ends)
    starts = np.roll(ends, 1)
    starts[legs.first] = convention.adjust(start)
    calendar, lag = convention.calendar, convention.pay_lag
    return Periods(
        legs, starts, ends, calendar.advance(ends, lag) if lag else calendar.adjust(ends, convention.pay_roll)
    ).keep(ends > starts)
