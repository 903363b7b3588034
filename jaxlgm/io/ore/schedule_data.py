"""Reads ORE's schedules of Rules or of Dates, and its lists of values that step along a schedule."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days
from jaxlgm.dates.schedules import LegConvention, Stub
from jaxlgm.io.ore import words
from jaxlgm.io.xml.legs import Schedule
from jaxlgm.io.xml.nodes import Node
from jaxlgm.parsers import values

_rule = values.one_of({"Forward": Stub.SHORT_BACK, "Backward": Stub.SHORT_FRONT, "Zero": None})  # the last: one period
_DAYS_A_MONTH = 365.25 / 12


def read_schedule(node: Node) -> Schedule:
    """Returns the schedule in a ScheduleData. A leg sets its day count and payment terms."""
    if node.all("Dates") and node.all("Rules"):
        raise ValueError("a schedule with both Dates and Rules is not supported")
    dates = _listed(node.one("Dates")) if node.all("Dates") else _ruled(node.one("Rules"))
    if dates.end <= dates.start or not len(dates.periods().start):
        raise ValueError("a schedule must end on a later business day than it starts")
    return dates


def read_dates(node: Node) -> Days:
    """Returns the adjusted dates of a schedule of calls, which may have only one."""
    if node.all("Dates") and not node.all("Rules"):
        listed = _listed(node.one("Dates"))
        return np.unique(listed.convention.adjust(np.array([listed.start, *listed.listed])))
    periods = read_schedule(node).periods()
    return np.append(periods.start[:1], periods.end)


def _convention(node: Node, months: int, stub: Stub) -> LegConvention:
    """Returns the convention of some Rules or Dates. With no calendar nothing is adjusted, not even a payment."""
    calendar = node.value("Calendar", words.calendar, None)
    roll = node.value("Convention", words.roll, Roll.MODIFIED_FOLLOWING)
    return LegConvention(
        months=months,
        day_count=DayCount.ACT_360,
        calendar=calendar or Calendar(("WEEKENDS",)),
        roll=roll if calendar else Roll.UNADJUSTED,
        pay_roll=Roll.FOLLOWING if calendar else Roll.UNADJUSTED,
        stub=stub,
        end_of_month=node.value("EndOfMonth", values.flag, False),
    )


def _listed(node: Node) -> Schedule:
    """Returns a schedule of Dates. If it has no Tenor, its frequency is the usual gap between them."""
    days = sorted({date.parsed(words.date) for date in node.all("Dates/Date")})
    if not days:
        raise ValueError("a schedule of Dates has no Date")
    usual_months = max(round(np.median(np.diff(days)) / _DAYS_A_MONTH), 1) if len(days) > 1 else 12
    convention = _convention(node, node.value("Tenor", values.frequency, usual_months), Stub.SHORT_FRONT)
    return Schedule(days[0], days[-1], convention, listed=tuple(days[1:]))


def _ruled(rules: Node) -> Schedule:
    start = rules.value("StartDate", words.date)
    end = rules.value("EndDate", words.date)
    if end <= start:
        raise ValueError("a schedule needs an EndDate after its StartDate")
    for flag in ("AdjustEndDateToPreviousMonthEnd", "RemoveFirstDate", "RemoveLastDate"):
        rules.allow(flag, values.flag, False)
    stub = rules.value("Rule", _rule, Stub.SHORT_BACK)
    has_one_period = stub is None or rules.value("Tenor") in ("0D", "1T")
    rules.ignore("Tenor")
    months = 12 if has_one_period else rules.value("Tenor", values.frequency)
    convention = _convention(rules, months, stub or Stub.SHORT_FRONT)
    last_roll = rules.value("TermConvention", words.roll, convention.roll)
    has_calendar = convention.pay_roll is not Roll.UNADJUSTED
    if has_calendar and convention.calendar.adjust(np.array(end), last_roll) != convention.adjust(np.array(end)):
        raise ValueError("a TermConvention that moves the end date otherwise than Convention is not supported")
    if has_one_period:
        return Schedule(start, end, convention, listed=(end,))
    first, last = (rules.value(name, words.date, None) for name in ("FirstDate", "LastDate"))
    return Schedule(start, end, convention).with_stubs(first, last)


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
