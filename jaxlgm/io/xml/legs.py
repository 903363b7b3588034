"""The legs of a trade in no particular format, and the columns of a deals table that describe them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import Days, to_date
from jaxlgm.dates.schedules import LegConvention, Periods, schedule
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.io.xml.trades import Columns

PerPeriod = Float[ndarray, "periods"]


class Schedule(NamedTuple):
    """The two ends of a schedule, and the rules or the list that give the dates between them. All are unadjusted."""

    start: int
    end: int
    convention: LegConvention
    listed: tuple[int, ...] = ()  # the ends of the periods, if they are not regular

    def periods(self) -> Periods:
        listed = StepLists(np.array(self.listed), np.array([0]), np.array([len(self.listed)])) if self.listed else None
        return schedule(np.array([self.start]), np.array([self.end]), self.convention, listed)

    def unadjusted(self) -> Days:
        """Returns the start and the end of every period, before any is moved to a business day."""
        periods = self._replace(convention=replace(self.convention, roll=Roll.UNADJUSTED)).periods()
        return np.append(self.start, periods.end)

    def with_stubs(self, first: int | None, last: int | None) -> "Schedule":
        """Returns the schedule that is regular only from `first` to `last`, if either is given."""
        if first is None and last is None:
            return self
        regular = self._replace(start=first or self.start, end=last or self.end)
        if not self.start <= regular.start <= regular.end <= self.end:
            raise ValueError("a schedule's regular periods must lie between its start and its end")
        inner = regular.unadjusted() if regular.start < regular.end else np.array([regular.start])
        return self._replace(listed=tuple(sorted({*inner.tolist(), self.end} - {self.start})))

    def columns(self, prefix: str) -> Columns:
        """Returns the conventions and any listed dates as columns, with a prefix to their names."""
        convention = self.convention
        columns: Columns = {
            "day_count": convention.day_count.value,
            "roll": convention.roll.value,
            "pay_roll": convention.pay_roll.value,
            "stub": convention.stub.value,
            "frequency": f"{convention.months}M",
            "calendar": "+".join(convention.calendar.centres),
            "pay_lag": convention.pay_lag,
            "end_of_month": convention.end_of_month,
        }
        if self.listed:
            columns["dates"] = list(map(to_date, self.listed))
        return {prefix + name: value for name, value in columns.items()}


class Leg(NamedTuple):
    """One leg, with a value for each of its periods."""

    schedule: Schedule
    periods: Periods
    currency: str
    is_paid: bool
    notionals: PerPeriod
    rates: PerPeriod  # fixed, or spreads over the index

    def span_columns(self) -> Columns:
        """Returns the columns for the dates, currency and size of a deal whose main leg this is."""
        return {
            "currency": self.currency,
            "start": to_date(self.schedule.start),
            "end": to_date(self.schedule.end),
            "notional": self.notionals.max(),
            "notionals": shortest(self.notionals),
        }


class Legs(NamedTuple):
    """The two legs of a swap."""

    fixed: Leg
    floating: Leg

    def columns(self, gearings: PerPeriod) -> Columns:
        """Returns the columns of the swap, but for its index. `gearings` multiply that index."""
        fixed, floating = self
        if fixed.is_paid == floating.is_paid or fixed.currency != floating.currency:
            raise ValueError("two legs that one party pays, or that are in two currencies, are not supported")
        for leg in self:  # each must come out the same from the fixed leg's start and end
            shared = leg.schedule._replace(start=fixed.schedule.start, end=fixed.schedule.end).periods()
            if not (np.array_equal(shared.start, leg.periods.start) and np.array_equal(shared.end, leg.periods.end)):
                raise ValueError("legs that start or end on different dates are not supported")
        columns = {
            "side": "payer" if fixed.is_paid else "receiver",
            **fixed.span_columns(),
            "float_notionals": shortest(floating.notionals),
            "fixed_rate": shortest(fixed.rates),
            "float_spreads": shortest(floating.rates),
            **fixed.schedule.columns("fixed_"),
            **floating.schedule.columns("float_"),
        }
        return columns if np.all(gearings == 1) else columns | {"float_gearing": shortest(gearings)}


def american_columns(first: int, last: int, start: int, notice: str, last_notification: int) -> Columns:
    """Returns the columns for an exercise that takes effect on any day from `first` to `last`, into a swap.

    Nothing is gained by exercising before the swap's `start`. So a right that ends by then is a European one.
    """
    if last <= start:
        return {"exercise": "european", "notification_dates": [to_date(last_notification)]}
    return {
        "exercise": "american",
        "first_call": to_date(max(first, start)),
        "last_call": to_date(last),
        "notice": notice,
    }


def premium_columns(premiums: list[tuple[int, float]]) -> Columns:
    """Returns the columns for some premiums, each a day and an amount. Those of one day are added."""
    days = sorted({day for day, amount in premiums if amount})
    if not days:
        return {}
    amounts = [sum(amount for own_day, amount in premiums if own_day == day) for day in days]
    return {"premium": amounts, "premium_date": list(map(to_date, days))}


def shortest(steps: PerPeriod) -> list[float]:
    """Returns a list of steps without the repeats of its last value."""
    changes = np.flatnonzero(np.diff(steps)) + 1  # the positions whose value differs from the one before
    last_needed = changes[-1] if len(changes) else 0
    return steps[: last_needed + 1].tolist()
