"""Reads the two swapStream elements of an FpML swap."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days, day_of_month, month_end
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.schedules import LegConvention, Stub
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.fpml.dates import Document, date, number, period
from jaxlgm.io.xml.legs import Leg, Legs, PerPeriod, Schedule
from jaxlgm.io.xml.nodes import Node
from jaxlgm.io.xml.trades import Columns
from jaxlgm.parsers import conventions, values

_stub = values.one_of(
    {
        "ShortInitial": Stub.SHORT_FRONT,
        "LongInitial": Stub.LONG_FRONT,
        "ShortFinal": Stub.SHORT_BACK,
        "LongFinal": Stub.LONG_BACK,
    }
)
_STANDARD_LAG = 5  # business days of a lookback, an observation shift or a lockout that gives none, as ISDA has it
_LAST_ROLL_DAY = 31
_OBSERVED_DAYS = "calculationParameters/applicableBusinessDays"


class Swap(NamedTuple):
    """A swap from one party's side."""

    legs: Legs
    columns: Columns
    dates_by_id: dict[str, tuple[Days, Days]]  # the unadjusted and the adjusted dates that an exercise may refer to


def read_swap(swap: Node, document: Document, party: str, warnings: list[str]) -> Swap:
    """Returns a swap of one fixed and one floating stream. Any doubt about it is added to `warnings`."""
    streams = swap.all("swapStream")
    rate_path = "calculationPeriodAmount/calculation/{}"
    fixed = [stream for stream in streams if stream.all(rate_path.format("fixedRateSchedule"))]
    floating = [stream for stream in streams if stream.all(rate_path.format("floatingRateCalculation"))]
    if not len(streams) - 1 == len(fixed) == len(floating) == 1:
        raise ValueError("a swap needs one swapStream with a fixedRateSchedule, and one with a floatingRateCalculation")
    rate = floating[0].one(rate_path.format("floatingRateCalculation"))
    legs = Legs(
        fixed=_leg(fixed[0], fixed[0].all(rate_path.format("fixedRateSchedule")), document, party),
        floating=_leg(floating[0], rate.all("spreadSchedule"), document, party),
    )
    gearings = _steps(rate.all("floatingRateMultiplierSchedule"), legs.floating.schedule, default=1.0)
    columns = _rate_columns(floating[0], rate, legs.floating, document, warnings) | legs.columns(gearings)

    dates_by_id: dict[str, tuple[Days, Days]] = {}
    for stream, leg in zip((*fixed, *floating), legs, strict=True):
        unadjusted = leg.schedule.unadjusted()
        starts = (unadjusted[:-1], leg.periods.start)
        by_name = {
            "calculationPeriodDates": starts,
            "resetDates": starts,
            "paymentDates": (unadjusted[1:], leg.periods.pay),
        }
        dates_by_id |= {node.attributes.get("id", ""): by_name[name] for name in by_name for node in stream.all(name)}
    return Swap(legs, columns, dates_by_id)


def _leg(stream: Node, rates: list[Node], document: Document, party: str) -> Leg:
    """Returns one stream, given the schedule of its fixed rate or of its spread, if it has one."""
    payer, receiver = (document.reference(stream, f"{role}PartyReference") for role in ("payer", "receiver"))
    if party not in (payer, receiver):
        raise ValueError(f"the party {party} neither pays nor receives a swapStream")
    calculation = stream.one("calculationPeriodAmount/calculation")
    calculation.allow("compoundingMethod", str, "None")
    for cashflows in stream.all("cashflows"):  # they only spell out the terms
        cashflows.allow("cashflowsMatchParameters", values.flag, True)
    stream.skip("cashflows", "settlementInformation")
    for exchange in ("initialExchange", "finalExchange", "intermediateExchange"):
        stream.allow(f"principalExchanges/{exchange}", values.flag, False)

    dates = _schedule(stream.one("calculationPeriodDates"), document)
    convention = replace(dates.convention, day_count=calculation.value("dayCountFraction", conventions.day_count))
    schedule = _with_payments(dates._replace(convention=convention), stream, document)
    periods = schedule.periods()
    if len(periods.start) != len(schedule.unadjusted()) - 1:
        raise ValueError("a period that adjusts to no length is not supported")
    notionals = calculation.one("notionalSchedule/notionalStepSchedule")
    return Leg(
        schedule=schedule,
        periods=periods,
        currency=notionals.value("currency"),
        is_paid=payer == party,
        notionals=_steps([notionals], schedule, default=0.0),
        rates=_steps(rates, schedule, default=0.0),
    )


def _schedule(node: Node, document: Document) -> Schedule:
    """Returns the schedule in a calculationPeriodDates. Its two ends must adjust as the dates between them do."""
    (start,), start_adjustment = document.adjustable(node.one("effectiveDate"))
    (end,), end_adjustment = document.adjustable(node.one("terminationDate"))
    if end <= start:
        raise ValueError("the terminationDate must be after the effectiveDate")
    adjustment = document.adjustment(node.one("calculationPeriodDatesAdjustments"))
    for name, day, own in (("effectiveDate", start, start_adjustment), ("terminationDate", end, end_adjustment)):
        if own.apply(day) != adjustment.apply(day):
            raise ValueError(f"the {name} is adjusted otherwise than the periods' dates, which is not supported")

    frequency = node.one("calculationPeriodFrequency")
    length = period(frequency)
    if length and (length.days or length.months <= 0):
        raise ValueError("a calculationPeriodFrequency in days or weeks is not supported")
    first, last = (node.value(name, date, None) for name in ("firstRegularPeriodStartDate", "lastRegularPeriodEndDate"))
    stub = node.value("stubPeriodType", _stub, Stub.SHORT_FRONT)
    calendar = adjustment.calendar or Calendar(("WEEKENDS",))
    convention = LegConvention(
        length.months if length else 12, DayCount.ACT_360, calendar, roll=adjustment.roll, stub=stub
    )
    schedule = Schedule(int(start), int(end), convention)
    roll_day = frequency.value("rollConvention", _roll_day, None)
    if length is None:
        return schedule._replace(listed=(int(end),))
    return _on_roll_day(schedule.with_stubs(first, last), roll_day)


def _roll_day(text: str) -> int | None:
    """Returns the day of the month on which periods end, or None if the schedule's own dates give it."""
    if text.isdecimal() and 0 < int(text) <= _LAST_ROLL_DAY:
        return int(text)
    return values.one_of({"EOM": _LAST_ROLL_DAY, "NONE": None})(text)


def _on_roll_day(schedule: Schedule, roll_day: int | None) -> Schedule:
    """Returns a schedule whose inner dates are on one day of their months, or the last day of a shorter month."""
    inner = schedule.unadjusted()[1:-1]
    if roll_day is None:
        return schedule
    rolled = np.minimum(inner - day_of_month(inner) + roll_day, month_end(inner))
    if np.array_equal(rolled, inner):
        return schedule
    return schedule._replace(
        listed=tuple(sorted({day for day in rolled.tolist() if schedule.start < day < schedule.end} | {schedule.end}))
    )


def _with_payments(schedule: Schedule, stream: Node, document: Document) -> Schedule:
    """Returns a schedule with the terms of a stream's payments, of which there must be one at each period's end."""
    node = stream.one("paymentDates")
    node.allow("payRelativeTo", str, "CalculationPeriodEndDate")
    frequency = period(node.one("paymentFrequency"))
    ends = schedule.unadjusted()[1:]
    if len(ends) > 1 and frequency != Tenor(schedule.convention.months):
        raise ValueError("a paymentFrequency other than the calculationPeriodFrequency is not supported")
    node.allow("firstPaymentDate", date, ends[0])
    node.allow("lastRegularPaymentDate", date, *ends[-2:])
    lag = 0
    for offset in node.all("paymentDaysOffset"):
        lag = _business_days(offset)
    if lag < 0:
        raise ValueError("a negative paymentDaysOffset is not supported")

    adjustment = document.adjustment(node.one("paymentDatesAdjustments"))
    convention = replace(schedule.convention, pay_lag=lag, pay_roll=adjustment.roll)
    if convention.roll is Roll.UNADJUSTED and adjustment.calendar:  # the periods have no use for a calendar
        convention = replace(convention, calendar=adjustment.calendar)
    schedule = schedule._replace(convention=convention)
    paid = schedule._replace(convention=replace(convention, calendar=adjustment.calendar or convention.calendar))
    if not np.array_equal(paid.periods().pay, schedule.periods().pay):
        raise ValueError("paymentDatesAdjustments on other businessCenters than the periods' are not supported")
    return schedule


def _business_days(offset: Node) -> int:
    """Returns the signed length of an offset, which must be in business days unless it is zero."""
    length = period(offset) or Tenor()
    if length.months or (offset.value("dayType", str, "") != "Business" and length.days):
        raise ValueError(f"a {offset.name} that is not in business days is not supported")
    return length.days


def _steps(nodes: list[Node], schedule: Schedule, default: float) -> PerPeriod:
    """Returns the value in each period of an initialValue and its steps, each from its unadjusted or adjusted date."""
    starts = schedule.unadjusted()[:-1]
    if len(nodes) > 1:
        raise ValueError(f"more than one {nodes[0].name} is not supported")
    per_period = np.full(len(starts), nodes[0].value("initialValue", number) if nodes else default)
    steps = [step for node in nodes for step in node.all("step")]
    for day, value in sorted((step.value("stepDate", date), step.value("stepValue", number)) for step in steps):
        matches = np.flatnonzero((starts == day) | (schedule.convention.adjust(starts) == day))
        if not len(matches):
            raise ValueError(f"a stepDate of the {nodes[0].name} is not the start of a period")
        per_period[matches[0] :] = value
    return per_period


def _rate_columns(stream: Node, rate: Node, leg: Leg, document: Document, warnings: list[str]) -> Columns:
    """Returns the columns for a floating stream's index, and for how an overnight one is observed."""
    written = rate.value("floatingRateIndex")
    tenors = [period(node) or Tenor() for node in rate.all("indexTenor")]
    months = tenors[0].months if tenors else 0
    name = f"{written}-{months}M" if months else written
    try:
        index: Index | None = conventions.index_parser(INDICES)(name)
    except ValueError:
        index = None  # the market file may define it, and the deal's error will name it if not
    rate.allow("negativeInterestRateTreatment", str, "NegativeInterestRateMethod")
    if rate.all("finalRateRounding"):
        rate.skip("finalRateRounding")
        warnings.append("finalRateRounding is not applied")
    for stub in stream.all("stubCalculationPeriodAmount"):
        if any(node.name in ("stubRate", "stubAmount") for node in stub.descendants()):
            raise ValueError("a stubRate or a stubAmount is not supported")
        stub.ignore_contents()
        warnings.append("a stub is projected over its own dates on the leg's index, and not from the stub's own rates")

    days_of_fixings = stream.all("resetDates/fixingDates") if months else rate.all(_OBSERVED_DAYS)
    for node in days_of_fixings:
        if index and _has_other_centres(node, index, document):
            warnings.append(f"the businessCenters of {node.name} are not used; {index.name} is fixed on its own")

    columns = {"index": index.name if index else name}
    if months:
        _check_term_resets(stream, index, leg)
        if months != leg.schedule.convention.months:
            warnings.append(f"coupons on {name} are projected over their own dates, not over the index's {months}M")
        return columns
    return columns | _daily_columns(stream, rate, written)


def _has_other_centres(node: Node, index: Index, document: Document) -> bool:
    """Returns whether an element names business centres that are not an index's."""
    try:
        calendar = document.calendar(node)
    except ValueError:  # one is not built in
        return True
    return calendar is not None and set(calendar.centres) != set(index.calendar.centres)


def _check_term_resets(stream: Node, index: Index | None, leg: Leg) -> None:
    """Refuses a term rate that is not fixed once for each period, by its index's standard lag before the start."""
    for resets in stream.all("resetDates"):
        resets.allow("resetRelativeTo", str, "CalculationPeriodStartDate")
        resets.skip("resetDatesAdjustments")
        if len(leg.periods.start) > 1 and period(resets.one("resetFrequency")) != Tenor(leg.schedule.convention.months):
            raise ValueError("a resetFrequency other than the calculationPeriodFrequency is not supported")
        lag = -_business_days(resets.one("fixingDates"))
        if index and lag != index.fixing_days:
            when = f"{abs(lag)} days {'after' if lag < 0 else 'before'} the start"
            raise ValueError(f"fixingDates {when} are not supported; {index.name} is fixed {index.fixing_days} before")
        resets.skip("fixingDates", "resetFrequency")


def _daily_columns(stream: Node, rate: Node, index_name: str) -> Columns:
    """Returns how an overnight rate is observed: as its name implies, or as its parameters say."""
    is_averaged = None
    if "compound" in index_name.lower() or "ois" in index_name.lower():
        is_averaged = False
    elif rate.all("averagingMethod"):
        rate.allow("averagingMethod", str, "Weighted")
        is_averaged = True
    columns: Columns = {}
    for resets in stream.all("resetDates"):
        if any(_business_days(fixing) for fixing in resets.all("fixingDates")):
            raise ValueError("fixingDates with an offset are not supported for an overnight rate; give a lookback")
        for cut_off in resets.all("rateCutOffDaysOffset"):  # it counts from the period's end, which has no fixing
            columns["lockout"] = max(-_business_days(cut_off) - 1, 0)
        resets.skip("fixingDates", "resetFrequency", "resetRelativeTo", "resetDatesAdjustments")
    for parameters in rate.all("calculationParameters"):
        is_averaged = parameters.value("calculationMethod", values.one_of({"Averaging": True, "Compounding": False}))
        parameters.skip("applicableBusinessDays")
        for name, column in (("lookback", "lookback"), ("observationShift", "lookback"), ("lockout", "lockout")):
            for node in parameters.named(name):
                node.allow("observationPeriodDates", str, "Standard")
                columns[column] = node.value("offsetDays", values.lag, _STANDARD_LAG)
        if parameters.named("observationShift"):
            columns["observation_shift"] = True
    if is_averaged is None:
        raise ValueError(f"{index_name} needs an indexTenor, or calculationParameters that say how it is compounded")
    return columns | ({"averaging": "simple"} if is_averaged else {})
