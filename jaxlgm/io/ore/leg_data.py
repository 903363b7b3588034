"""Reads the fixed and the floating leg of an ORE trade, as the columns of a swap."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.schedules import Periods
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.ore import words
from jaxlgm.io.ore.nodes import Node
from jaxlgm.io.ore.schedule_data import Schedule, in_force, read_schedule
from jaxlgm.parsers import values


class Leg(NamedTuple):
    """One LegData element, with the schedule and the periods that it gives."""

    node: Node
    schedule: Schedule
    periods: Periods

    @property
    def currency(self) -> str:
        return self.node.value("Currency")

    @property
    def is_paid(self) -> bool:
        return self.node.value("Payer", values.flag)

    @property
    def notionals(self) -> Float[ndarray, "periods"]:
        return self.per_period("Notionals/Notional")

    def per_period(self, path: str, default: float | None = None) -> Float[ndarray, "periods"]:
        """Returns the value in each period of the list at a path. With no default, the list is required."""
        items = self.node.items(path)
        if not items:
            if default is None:
                raise ValueError(f"{path} is missing")
            return np.full(len(self.periods.start), default)
        numbers = np.array([item.parsed(words.number) for item in items])
        return numbers[in_force(items, self.periods.start, self.schedule.convention.adjust)]

    def convention_columns(self, prefix: str) -> dict[str, object]:
        """Returns the leg's conventions as columns of a deals table, with a prefix to their names."""
        convention = self.schedule.convention
        columns = {
            "day_count": convention.day_count.value,
            "roll": convention.roll.value,
            "pay_roll": convention.pay_roll.value,
            "stub": convention.stub.value,
            "frequency": f"{convention.months}M",
            "calendar": "+".join(convention.calendar.centres),
            "pay_lag": convention.pay_lag,
            "end_of_month": convention.end_of_month,
        }
        return {prefix + name: value for name, value in columns.items()}


class Legs(NamedTuple):
    """The two legs of a swap."""

    fixed: Leg
    floating: Leg


def read_legs(data: Node) -> Legs:
    """Returns the legs of a trade. Raises ValueError unless it has one fixed leg and one floating leg."""
    nodes = data.all("LegData")
    types = [node.value("LegType") for node in nodes]
    if sorted(types) != ["Fixed", "Floating"]:
        raise ValueError(f"legs of type {', '.join(types)} are not supported; only one Fixed and one Floating are")
    return Legs(fixed=_leg(nodes[types.index("Fixed")]), floating=_leg(nodes[types.index("Floating")]))


def swap_columns(legs: Legs, warnings: list[str]) -> dict[str, Any]:
    """Returns the columns of a deals table that describe the swap. Any doubt about them is added to `warnings`."""
    fixed, floating = legs
    same_dates = fixed.schedule.start == floating.schedule.start and fixed.schedule.end == floating.schedule.end
    if fixed.is_paid == floating.is_paid or fixed.currency != floating.currency or not same_dates:
        raise ValueError(
            "legs with the same Payer, or with their own Currency, StartDate or EndDate, are not supported"
        )
    terms = floating.node.one("FloatingLegData")
    name = words.index_name(terms.value("Index"))
    index = INDICES.get(name)
    _check_plain_coupons(floating, terms)
    _check_fixing_terms(terms, name, index)
    _check_payment_calendar(fixed, fixed.schedule.convention.calendar)
    # ORE pays an overnight leg on its index's calendar, and any other leg on its schedule's.
    default_calendar = index.calendar if index and index.overnight else floating.schedule.convention.calendar
    _check_payment_calendar(floating, default_calendar)
    warnings += _projection_warnings(floating, name, index)
    return {
        "index": name,
        "currency": fixed.currency,
        "side": "payer" if fixed.is_paid else "receiver",
        "start": to_date(fixed.schedule.start),
        "end": to_date(fixed.schedule.end),
        "notional": fixed.notionals.max(),
        "notionals": _shortest(fixed.notionals),
        "float_notionals": _shortest(floating.notionals),
        "fixed_rate": _shortest(fixed.per_period("FixedLegData/Rates/Rate")),
        "float_spreads": _shortest(floating.per_period("FloatingLegData/Spreads/Spread", 0.0)),
        **fixed.convention_columns("fixed_"),
        **floating.convention_columns("float_"),
    }


def day_count_warnings(floating: Leg, index_name: str) -> list[str]:
    """Returns a warning for an option on a floating leg whose days are counted otherwise than its index's.

    ORE scales all of each coupon by the ratio of the two counts. We scale its value today, but not how it moves.
    """
    day_count = floating.schedule.convention.day_count
    index = INDICES.get(index_name)
    if index is None or day_count is index.day_count:
        return []
    return [
        f"the floating leg counts {day_count.value} on an index that counts {index.day_count.value}; its coupons "
        "move as the index's do, so the option can differ from ORE's by about 1%"
    ]


def _leg(node: Node) -> Leg:
    """Returns the leg that a LegData element describes, with its day count and payment terms set on its schedule."""
    dates = read_schedule(node.one("ScheduleData"))
    convention = replace(
        dates.convention,
        day_count=node.value("DayCounter", words.day_count),
        pay_lag=node.value("PaymentLag", values.lag, 0),
        pay_roll=node.value("PaymentConvention", words.roll, Roll.FOLLOWING),
    )
    schedule = dates._replace(convention=convention)
    node.allow("StrictNotionalDates", values.flag, False)
    _check_no_exchanges(node)
    return Leg(node, schedule, schedule.periods())


def _check_no_exchanges(leg: Node) -> None:
    """Refuses a leg that exchanges its notional.

    Inside Exchanges, ORE takes a flag that is missing or empty as true. Only the amortizing one may be left out.
    """
    leg.ignore("NotionalPaymentLag")
    for notionals in leg.all("Notionals"):
        for exchanges in notionals.named("Exchanges"):
            flags = ["NotionalInitialExchange", "NotionalFinalExchange"]
            flags += [node.name for node in exchanges.named("NotionalAmortizingExchange")]
            for flag in flags:
                if not exchanges.all(flag):
                    raise ValueError(f"Exchanges gives no {flag}, which ORE then takes as true; that is not supported")
                exchanges.allow(flag, values.flag, False)


def _check_plain_coupons(floating: Leg, terms: Node) -> None:
    """Refuses a coupon that is anything but the index plus a spread."""
    gearings = floating.per_period("FloatingLegData/Gearings/Gearing", 1.0)
    if np.any(gearings != 1):
        raise ValueError(f"Gearing = {gearings[gearings != 1][0]:g} is not supported")
    for flag in ("IsAveraged", "HasSubPeriods", "IncludeSpread", "NakedOption"):
        terms.allow(flag, values.flag, False)
    terms.allow("Lookback", lambda text: words.Period.parse(text).tenor.years, 0)
    terms.allow("RateCutoff", values.lag, 0)
    # These only qualify a lookback, a cap or a stub's interpolation, all of which are refused.
    terms.ignore("ObservationShift", "LocalCapFloor", "StubUseOriginalCurve")


def _check_fixing_terms(terms: Node, name: str, index: Index | None) -> None:
    """Refuses a rate that is fixed otherwise than its index's standard."""
    if index:
        terms.allow("IsInArrears", values.flag, index.overnight)
        terms.allow("FixingDays", values.lag, 0 if index.overnight else index.spot_lag)
    elif given := [term for term in ("FixingDays", "IsInArrears") if terms.all(term)]:
        raise ValueError(f"the index {name} is not built in, so its {' and '.join(given)} cannot be checked")


def _check_payment_calendar(leg: Leg, default: Calendar) -> None:
    """Refuses a calendar for payments that gives other dates than the schedule's, since our legs have only one."""
    convention = leg.schedule.convention
    calendar = leg.node.value("PaymentCalendar", words.calendar, default)
    lag = words.Period.parse(f"{convention.pay_lag}D")
    expected = lag.advance(leg.periods.end, sign=1, calendar=calendar, roll=convention.pay_roll)
    moved = np.flatnonzero(expected != leg.periods.pay)
    if len(moved):
        raise ValueError(
            f"a PaymentCalendar (for an overnight leg, the index's by default) that pays on "
            f"{to_date(expected[moved[0]])}, where the schedule's Calendar pays on "
            f"{to_date(leg.periods.pay[moved[0]])}, is not supported"
        )


def _projection_warnings(floating: Leg, name: str, index: Index | None) -> list[str]:
    """Returns warnings where ORE's floating coupons may differ from ours although the trade is read in full."""
    months = floating.schedule.convention.months
    tenor = name.split("-")[-1]
    if values.is_tenor(tenor):
        if Tenor.parse(tenor).months != months:
            return [f"coupons of {months}M on {name} are projected over their own dates, not over the index's {tenor}"]
    elif index is None and not floating.node.all("PaymentCalendar"):
        return [f"{name} is paid on the schedule's Calendar; with no PaymentCalendar, ORE uses the index's"]
    return []


def _shortest(steps: Float[ndarray, "periods"]) -> list[float]:
    """Returns a list of steps without the repeats of its last value."""
    changes = np.flatnonzero(np.diff(steps)) + 1  # the positions whose value differs from the one before
    last_needed = changes[-1] if len(changes) else 0
    return steps[: last_needed + 1].tolist()
