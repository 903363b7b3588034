"""Reads ORE's schedules of Rules, and its lists of values that step along a schedule."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days
from jaxlgm.dates.schedules import LegConvention, Periods, Stub, schedule
from jaxlgm.io.ore import words
from jaxlgm.io.ore.nodes import Node
from jaxlgm.parsers import values

_rule = values.one_of({"Forward": Stub.SHORT_BACK, "Backward": Stub.SHORT_FRONT})


class Schedule(NamedTuple):
    """The two ends of a schedule, and the rules that give the dates between them."""

    start: int  # unadjusted, as is the end
    end: int
    convention: LegConvention

    def periods(self) -> Periods:
        return schedule(np.array([self.start]), np.array([self.end]), self.convention)


def read_schedule(node: Node) -> Schedule:
    """Returns the schedule in a ScheduleData or an ExerciseSchedule. A leg sets its day count and payment terms."""
    if node.all("Dates"):
        raise ValueError("a schedule of Dates is not supported; use Rules")
    rules = node.one("Rules")
    start = rules.value("StartDate", words.date)
    end = rules.value("EndDate", words.date)
    calendar = rules.value("Calendar", words.calendar)
    if calendar is None or end <= start:
        raise ValueError("a schedule needs a calendar with weekends, and an EndDate after its StartDate")
    roll = rules.value("Convention", words.roll, Roll.MODIFIED_FOLLOWING)
    last_roll = rules.value("TermConvention", words.roll, roll)
    if calendar.adjust(np.array(end), last_roll) != calendar.adjust(np.array(end), roll):
        raise ValueError("a TermConvention that moves the end date otherwise than Convention is not supported")
    for flag in ("AdjustEndDateToPreviousMonthEnd", "RemoveFirstDate", "RemoveLastDate"):
        rules.allow(flag, values.flag, False)
    convention = LegConvention(
        months=rules.value("Tenor", values.frequency),
        day_count=DayCount.ACT_360,
        calendar=calendar,
        roll=roll,
        stub=rules.value("Rule", _rule, Stub.SHORT_BACK),
        end_of_month=rules.value("EndOfMonth", values.flag, False),
    )
    dates = Schedule(start, end, convention)
    if not len(dates.periods().start):
        raise ValueError("a schedule's StartDate and EndDate roll to the same day")
    return dates


def in_force(items: list[Node], days: Days, adjust: Callable[[Days], Days] = np.asarray) -> Int[ndarray, "days"]:
    """Returns the position of the item of a list that holds on each date.

    Either there is an item for each date and the last one repeats, or each item after the first holds from its
    startDate, which is rolled by `adjust`.
    """
    name = items[0].name
    first, *later = (item.attribute("startDate", words.date, None) for item in items)
    if later and first is not None and adjust(np.array(first)) > days[0]:
        raise ValueError(f"the first {name} holds from the outset, so it cannot have a later startDate")
    if all(day is None for day in later):
        if len(items) > len(days):
            raise ValueError(f"{name} has {len(items)} values for {len(days)} dates")
        return np.minimum(np.arange(len(days)), len(items) - 1)
    start_days = [day for day in later if day is not None]
    if len(start_days) < len(later) or np.any(np.diff(start_days) <= 0):
        raise ValueError(f"{name} needs a rising startDate on every value after the first, or on none")
    return np.searchsorted(adjust(np.array(start_days)), days, side="right")
