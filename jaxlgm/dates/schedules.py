"""Coupon schedules for any number of legs at once."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days, add_months, month, month_end
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.dates.tenors import Tenor


class Stub(Enum):
    """Where an odd period goes. A front stub rolls backward from the end, a back stub forward from the start.

    A long stub is the odd period joined to the regular one beside it.
    """

    SHORT_FRONT = "short_front"
    LONG_FRONT = "long_front"
    SHORT_BACK = "short_back"
    LONG_BACK = "long_back"


@dataclass(frozen=True)
class LegConvention:
    """The rules that turn a leg's start and end into its accrual periods and payment dates."""

    months: int  # in a regular period
    day_count: DayCount
    calendar: Calendar
    pay_lag: int = 0  # business days from a period's end to its payment
    roll: Roll = Roll.MODIFIED_FOLLOWING  # for the start and the end of a period
    stub: Stub = Stub.SHORT_FRONT
    end_of_month: bool = False  # whether dates that roll from a month's end stay at month ends
    pay_roll: Roll = Roll.FOLLOWING  # with no lag, for a period that ends on a holiday

    def adjust(self, days: Days) -> Days:
        """Returns each accrual date, moved by the leg's rule if it is not a business day."""
        return self.calendar.adjust(days, self.roll)

    @property
    def rolls_forward(self) -> bool:
        """Whether the regular dates are counted from the leg's start, and not from its end."""
        return self.stub in (Stub.SHORT_BACK, Stub.LONG_BACK)

    def regular_date(self, anchor: Days, periods: Int[ndarray, "..."]) -> Days:
        """Returns the unadjusted date so many regular periods after another, or before it if the number is negative."""
        to_month_end = self.calendar.is_month_end(anchor) & (periods != 0) if self.end_of_month else None
        return add_months(anchor, periods * self.months, to_month_end)

    def periods_from(self, anchor: Days, days: Days) -> Float[ndarray, "..."]:
        """Returns how many regular periods each date is after an unadjusted anchor. A part of one counts by days."""
        whole = (month(days) - month(anchor)) // self.months + 1
        for _ in range(2):  # the day of the month, and then its adjustment, can each make that one too many
            whole = whole - (self.adjust(self.regular_date(anchor, whole)) > days)
        start = self.adjust(self.regular_date(anchor, whole))
        end = self.adjust(self.regular_date(anchor, whole + 1))
        return whole + (days - start) / (end - start)

    def tenor_end(self, start: Days, tenor: Tenor) -> Days:
        """Returns the unadjusted end of a leg that is quoted by its length."""
        return self.calendar.tenor_end(start, tenor, self.end_of_month)


class Periods(NamedTuple):
    """The accrual periods of many legs, with adjusted dates."""

    legs: Ragged
    start: Days
    end: Days
    pay: Days

    def keep(self, kept: Bool[ndarray, "periods"]) -> "Periods":
        """Returns the same legs with only the `kept` periods."""
        return Periods(legs=self.legs.keep(kept), start=self.start[kept], end=self.end[kept], pay=self.pay[kept])

    def containing(self, asked: Ragged, days: Days) -> Int[ndarray, "dates"]:
        """Returns the period of its own leg that each date falls in; the leg's first or last if the date is outside.

        `asked` says which leg each date belongs to. A period holds its start but not its end, and the periods are
        numbered across all the legs.
        """
        first_ending_later = np.searchsorted(self.legs.keys(self.end), asked.keys(days), side="right")
        return np.minimum(first_ending_later, self.legs.last[asked.owner])

    def first_start_from(self, asked: Ragged, days: Days) -> Days:
        """Returns the first start of a period of its own leg on or after each date; the leg's end if there is none."""
        next_period = np.searchsorted(self.legs.keys(self.start), asked.keys(days))
        last_period = self.legs.last[asked.owner]
        next_start = self.start[np.minimum(next_period, last_period)]
        return np.where(next_period > last_period, self.end[last_period], next_start)


def schedule(start: Days, end: Days, convention: LegConvention, listed: StepLists | None = None) -> Periods:
    """Returns the periods of legs that run between unadjusted dates. One that adjusts to no length is left out.

    Each leg is first given room for its whole periods and a stub. The periods that it does not need come out with no
    length, and are dropped at the end. A leg may have the unadjusted ends of its periods `listed`, in place of regular
    ones. Its list need not hold the leg's own end.
    """
    whole_periods = np.maximum(month(end) - month(start), 0) // convention.months
    if listed is not None:
        whole_periods = np.where(listed.counts > 0, listed.counts, whole_periods)
    legs = Ragged.of_counts(whole_periods + 1)
    ends = _unadjusted_ends(legs, start, end, convention)
    if listed is not None:
        ends = listed.over(legs, ends)
        ends[legs.last] = end
    ends = convention.adjust(ends)
    starts = np.roll(ends, 1)
    starts[legs.first] = convention.adjust(start)
    if convention.pay_lag:
        payments = convention.calendar.advance(ends, convention.pay_lag)
    else:
        payments = convention.calendar.adjust(ends, convention.pay_roll)
    return Periods(legs=legs, start=starts, end=ends, pay=payments).keep(ends > starts)


def regular_anchors(start: Days, end: Days, convention: LegConvention, listed: StepLists | None) -> Days:
    """Returns one regular date of each leg, unadjusted, from which all its others are whole periods away."""
    anchors = (start if convention.rolls_forward else end).copy()
    if listed is None:
        return anchors
    legs = np.flatnonzero(listed.counts > 0)
    first = listed.at(legs, np.zeros_like(legs))
    periods_back = (month(first) - month(end[legs])) // convention.months
    ends_regularly = convention.adjust(convention.regular_date(end[legs], periods_back)) == convention.adjust(first)
    anchors[legs] = np.where(ends_regularly, end[legs], first)
    return anchors


def dates_from_first(first: Days, end: Days, convention: LegConvention) -> StepLists:
    """Returns the unadjusted ends of the periods of legs whose first period ends on a given date.

    The later periods are regular. If they do not fit, the last one is short. A first date that is only the adjustment
    of one that fits stands for that one.
    """
    periods_back = np.round(convention.periods_from(end, first)).astype(np.int64)
    nearest = convention.regular_date(end, periods_back)
    fits = (nearest == first) | (convention.adjust(nearest) == first)
    fits |= convention.calendar.adjust(nearest, convention.pay_roll) == first

    legs = Ragged.of_counts(np.where(fits, -periods_back, (month(end) - month(first)) // convention.months) + 1)
    anchor = np.where(fits, end, first)[legs.owner]
    days = convention.regular_date(anchor, legs.position + np.where(fits, periods_back, 0)[legs.owner])
    return StepLists(np.minimum(days, end[legs.owner]), legs.first, legs.counts)


def _unadjusted_ends(legs: Ragged, start: Days, end: Days, convention: LegConvention) -> Days:
    """Returns the unadjusted end of each period of the `legs`, given the start and the end of each leg.

    Every date is a whole number of periods from an anchor, which is the end of the leg that has no stub.
    """
    leg_start = start[legs.owner]
    leg_end = end[legs.owner]
    rolls_forward = convention.rolls_forward
    if rolls_forward:
        anchor = leg_start
        periods_from_anchor = legs.position + 1
    else:
        anchor = leg_end
        periods_from_anchor = legs.position + 1 - legs.counts[legs.owner]
    to_month_end = convention.calendar.is_month_end(anchor) if convention.end_of_month else None

    def rolled(periods: Int[ndarray, "periods"]) -> Days:
        """Returns the date so many regular periods after the anchor, or before it if the number is negative."""
        months = periods * convention.months
        days = add_months(anchor, months, to_month_end)
        if convention.end_of_month and not rolls_forward:
            # A date that has rolled back to the start stays there. Moving it on to the month's end would add a stub.
            same_day = add_months(anchor, months, anchor == month_end(anchor))
            reaches_start = convention.adjust(same_day) <= convention.adjust(leg_start)
            days = np.where(reaches_start, np.minimum(days, leg_start), days)
        return np.where(periods == 0, anchor, days)

    ends = np.clip(rolled(periods_from_anchor), leg_start, leg_end)
    ends[legs.last] = end

    # A long stub is made by moving the date between the odd period and its neighbour out to that end of the leg.
    if convention.stub is Stub.LONG_FRONT:
        ends_odd_period = (rolled(periods_from_anchor - 1) < leg_start) & (ends < leg_end)
        return np.where(ends_odd_period, leg_start, ends)
    if convention.stub is Stub.LONG_BACK:
        starts_odd_period = rolled(periods_from_anchor + 1) > leg_end
        return np.where(starts_odd_period, leg_end, ends)
    return ends
