"""Reads one LegData element of an ORE trade."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.ore import words
from jaxlgm.io.ore.amortizations import amortized
from jaxlgm.io.ore.schedule_data import in_force, read_schedule
from jaxlgm.io.xml.legs import Leg, PerPeriod, Schedule
from jaxlgm.io.xml.nodes import Node
from jaxlgm.io.xml.trades import Columns
from jaxlgm.parsers import values


class Floating(NamedTuple):
    """A floating leg, whose rates are its spreads."""

    leg: Leg
    columns: Columns  # its index, and how an overnight one is observed
    gearings: PerPeriod
    caps: PerPeriod | None
    floors: PerPeriod | None

    @property
    def is_bounded(self) -> bool:
        """Whether its coupons have a cap or a floor."""
        return self.caps is not None or self.floors is not None


def fixed_leg(node: Node) -> Leg:
    """Returns a leg of type Fixed."""
    schedule = _schedule(node)
    rates = per_period(node, "FixedLegData/Rates/Rate", schedule)
    if rates is None:
        raise ValueError("FixedLegData/Rates/Rate is missing")
    leg = _leg(node, schedule, rates, is_fixed=True)
    _check_payment_calendar(node, leg, schedule.convention.calendar)
    return leg


def floating_leg(node: Node, warnings: list[str]) -> Floating:
    """Returns a leg of type Floating. Any doubt about it is added to `warnings`."""
    schedule = _schedule(node)
    terms = node.one("FloatingLegData")
    name = words.index_name(terms.value("Index"))
    index = INDICES.get(name)
    spreads, gearings, caps, floors = (
        per_period(terms, f"{kind}s/{kind}", schedule) for kind in ("Spread", "Gearing", "Cap", "Floor")
    )
    ones = np.ones(len(schedule.periods().start))
    leg = _leg(node, schedule, 0 * ones if spreads is None else spreads, is_fixed=False)

    for flag in ("HasSubPeriods", "IncludeSpread", "NakedOption"):
        terms.allow(flag, values.flag, False)
    if caps is not None or floors is not None:
        terms.allow("LocalCapFloor", values.flag, False)
    terms.ignore("LocalCapFloor", "StubUseOriginalCurve", "TelescopicValueDates", "ObservationShift")
    is_overnight = index.overnight if index else not values.is_tenor(name.split("-")[-1])
    terms.allow("IsInArrears", values.flag, is_overnight)
    columns = _daily_columns(terms, warnings) if is_overnight else _term_columns(terms, name, index, warnings)

    # ORE pays an overnight leg on its index's calendar, and any other leg on its schedule's.
    _check_payment_calendar(node, leg, index.calendar if index and is_overnight else schedule.convention.calendar)
    warnings += _projection_warnings(node, leg, name, index)
    return Floating(leg, {"index": name, **columns}, ones if gearings is None else gearings, caps, floors)


def per_period(node: Node, path: str, schedule: Schedule) -> PerPeriod | None:
    """Returns the value in each period of the list at a path, or None if there is no such list."""
    items = node.items(path)
    if not items:
        return None
    numbers = np.array([item.parsed(words.number) for item in items])
    return numbers[in_force(items, schedule.periods().start, schedule.convention.adjust)]


def _schedule(node: Node) -> Schedule:
    """Returns a leg's schedule, with the leg's day count and payment terms."""
    dates = read_schedule(node.one("ScheduleData"))
    pay_roll = node.value("PaymentConvention", words.roll, Roll.FOLLOWING)
    convention = replace(
        dates.convention,
        day_count=node.value("DayCounter", words.day_count),
        pay_lag=node.value("PaymentLag", values.lag, 0),
        pay_roll=Roll.UNADJUSTED if dates.convention.pay_roll is Roll.UNADJUSTED else pay_roll,
    )
    return dates._replace(convention=convention)


def _leg(node: Node, schedule: Schedule, rates: PerPeriod, is_fixed: bool) -> Leg:
    node.allow("StrictNotionalDates", values.flag, False)
    _check_no_exchanges(node)
    periods = schedule.periods()
    notionals = per_period(node, "Notionals/Notional", schedule)
    if notionals is None:
        raise ValueError("Notionals/Notional is missing")
    day_count = schedule.convention.day_count
    if day_count is DayCount.ACT_ACT_ICMA:  # with no regular period to go by, ORE counts whole months
        accruals = np.round(12 * DayCount.ACT_365F.fraction(periods.start, periods.end)) / 12
    else:
        accruals = day_count.fraction(periods.start, periods.end)
    notionals = amortized(node, notionals, periods, rates * accruals if is_fixed else None)
    return Leg(schedule, periods, node.value("Currency"), node.value("Payer", values.flag, False), notionals, rates)


def _daily_columns(terms: Node, warnings: list[str]) -> Columns:
    """Returns how an overnight rate is observed. ORE's FixingDays are a lookback that never shifts the weights."""
    lookback = terms.value("Lookback", values.lag, 0)
    fixing_days = terms.value("FixingDays", values.lag, 0)
    is_shifted = lookback > 0 and terms.value("ObservationShift", values.flag, True)
    if is_shifted and fixing_days:
        raise ValueError("FixingDays beside a Lookback with its ObservationShift is not supported")
    if is_shifted:
        warnings.append("a shifted Lookback accrues over the coupon's own days; ORE counts the observation period's")
    columns = {
        "averaging": terms.value("IsAveraged", values.flag, False) and "simple",
        "lookback": lookback + fixing_days,
        "observation_shift": is_shifted,
        "lockout": terms.value("RateCutoff", values.lag, 0),
    }
    return {name: value for name, value in columns.items() if value}


def _term_columns(terms: Node, name: str, index: Index | None, warnings: list[str]) -> Columns:
    """Refuses a term rate that is fixed otherwise than its index's standard. It needs no columns."""
    terms.allow("IsAveraged", values.flag, False)
    terms.allow("Lookback", values.lag, 0)
    terms.allow("RateCutoff", values.lag, 0)
    if index:
        terms.allow("FixingDays", values.lag, index.fixing_days)
    elif terms.all("FixingDays"):
        warnings.append(f"{name} is not built in, so its FixingDays are taken to be those of the market's index")
    return {}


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


def _check_payment_calendar(node: Node, leg: Leg, default: Calendar) -> None:
    """Refuses a calendar for payments that gives other dates than the schedule's, since our legs have only one."""
    convention = leg.schedule.convention
    calendar = node.value("PaymentCalendar", words.calendar, default)
    lag = words.Period.parse(f"{convention.pay_lag}D")
    expected = lag.advance(leg.periods.end, sign=1, calendar=calendar, roll=convention.pay_roll)
    moved = np.flatnonzero(expected != leg.periods.pay)
    if len(moved):
        raise ValueError(
            f"a PaymentCalendar (for an overnight leg, the index's by default) that pays on "
            f"{to_date(expected[moved[0]])}, where the schedule's Calendar pays on "
            f"{to_date(leg.periods.pay[moved[0]])}, is not supported"
        )


def _projection_warnings(node: Node, floating: Leg, name: str, index: Index | None) -> list[str]:
    """Returns warnings where ORE's floating coupons may differ from ours although the trade is read in full."""
    months = floating.schedule.convention.months
    tenor = name.split("-")[-1]
    if values.is_tenor(tenor):
        if Tenor.parse(tenor).months != months:
            return [f"coupons of {months}M on {name} are projected over their own dates, not over the index's {tenor}"]
    elif index is None and not node.all("PaymentCalendar"):
        return [f"{name} is paid on the schedule's Calendar; with no PaymentCalendar, ORE uses the index's"]
    return []
