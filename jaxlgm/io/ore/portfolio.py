"""ORE's Swaption, CallableSwap and Swap trades, as rows of a deals table."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxlgm._errors import InputError, Note
from jaxlgm.book.config import FileOptions
from jaxlgm.dates.calendars import CENTRES, Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days, to_date
from jaxlgm.dates.indices import INDICES
from jaxlgm.dates.schedules import LegConvention, Periods, Stub, schedule
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io import conventions, values
from jaxlgm.io.grids import cell_text, from_columns
from jaxlgm.io.ore.nodes import Node, parse
from jaxlgm.io.table import Table

_PRODUCTS = {"Swaption": "swaption", "CallableSwap": "callable_swap", "Swap": "swap"}
_COLUMNS = ("id", "index", "side", "notional", "fixed_rate", "start", "end")
_ZERO, _FALSE = r"[+-]?0*\.?0*D?", "false|n|no|0"
_rule = values.one_of({"Forward": Stub.SHORT_BACK, "Backward": Stub.SHORT_FRONT})


def _calendar(text: str) -> Calendar | None:
    """None where every day is a business day."""
    if values.key(text) == "nullcalendar":
        return None
    return conventions.calendar({name: Calendar((name,)) for name in CENTRES}, text)


def read_portfolio(source: str, text: str) -> Table:
    root = parse(source, text)
    if root.name not in ("Portfolio", "Trade"):
        raise InputError(f"{source}: an XML file must be an ORE Portfolio, not {root.name}")
    trades, rows, faults = root.children if root.name == "Portfolio" else [root], [], []
    for i, trade in enumerate(trades):
        rows.append({"id": trade.attributes.get("id", "")})
        try:
            found, warnings = _trade(trade)
            rows[-1] |= found
            faults += [Note([i], each, fatal=False) for each in warnings]
        except ValueError as error:
            faults.append(Note([i], f"trade {rows[-1]['id']}: {error}"))
    header = list(dict.fromkeys([*_COLUMNS, *(name for row in rows for name in row)]))
    columns = [[cell_text(row.get(name)) for row in rows] for name in header]
    return from_columns(
        source, header, columns, np.array([each.line for each in trades], int), FileOptions(), faults=tuple(faults)
    )


class _Leg(NamedTuple):
    node: Node
    span: tuple[int, int]
    convention: LegConvention
    starts: Days  # of its periods

    def per_period(self, path: str, default: float | None = None) -> np.ndarray:
        return _scheduled(self.node.all(path), self.starts, path, default, adjust=self.convention.adjust)

    def columns(self, prefix: str) -> dict[str, Any]:
        leg = self.convention
        names = {"day_count": leg.day_count, "roll": leg.roll, "pay_roll": leg.pay_roll, "stub": leg.stub}
        others = {
            "frequency": f"{leg.months}M",
            "calendar": "+".join(leg.calendar.centres),
            "pay_lag": leg.pay_lag,
            "end_of_month": leg.end_of_month,
        }
        return {
            prefix + name: value
            for name, value in ({name: each.value for name, each in names.items()} | others).items()
        }


def _scheduled(
    nodes: list[Node],
    days: Days,
    name: str,
    default: float | None,
    read: Callable[[Node], Any] = lambda node: node.parsed(values.number),
    adjust: Callable[[Days], Days] = lambda days: days,
) -> np.ndarray:
    """ORE's lists hold one value per date, the last repeated; or values that each hold from their startDate."""
    if not nodes:
        if default is None:
            raise ValueError(f"{name} is missing")
        return np.full(len(days), default)
    found, since = np.array(list(map(read, nodes))), [node.attributes.get("startDate") for node in nodes[1:]]
    if not any(since):
        if len(found) > len(days):
            raise ValueError(f"{name} has {len(found)} values for {len(days)} dates")
        return found[np.minimum(np.arange(len(days)), len(found) - 1)]
    if not all(since) or np.any(np.diff(starts := [values.date(each or "") for each in since]) <= 0):
        raise ValueError(f"{name} needs a rising startDate on every value after the first, or on none")
    return found[np.searchsorted(adjust(np.array(starts)), days, side="right")]


def _rules(
    rules: Node, day_count: DayCount, pay_lag: int = 0, pay_roll: Roll = Roll.FOLLOWING
) -> tuple[tuple[int, int], LegConvention]:
    start, end = rules.value("StartDate", values.date), rules.value("EndDate", values.date)
    calendar, roll = (
        rules.value("Calendar", _calendar),
        rules.value("Convention", conventions.roll, Roll.MODIFIED_FOLLOWING),
    )
    if calendar is None or end <= start:
        raise ValueError("a schedule needs a calendar with weekends, and an EndDate after its StartDate")
    if calendar.adjust(np.array(end), rules.value("TermConvention", conventions.roll, roll)) != calendar.adjust(
        np.array(end), roll
    ):
        raise ValueError("a TermConvention that moves the end date otherwise than Convention is not supported")
    months, stub = rules.value("Tenor", values.frequency), rules.value("Rule", _rule, Stub.SHORT_BACK)
    return (start, end), LegConvention(
        months, day_count, calendar, pay_lag, roll, stub, rules.value("EndOfMonth", values.flag, False), pay_roll
    )


def _periods(span: tuple[int, int], convention: LegConvention) -> Periods:
    return schedule(np.array(span[:1]), np.array(span[1:]), convention)


def _leg(node: Node) -> _Leg:
    payment = node.value("PaymentLag", values.lag, 0), node.value("PaymentConvention", conventions.roll, Roll.FOLLOWING)
    if node.all("ScheduleData/Dates"):
        raise ValueError("a schedule of Dates is not supported; use Rules")
    span, convention = _rules(node.one("ScheduleData/Rules"), node.value("DayCounter", conventions.day_count), *payment)
    if node.value("PaymentCalendar", _calendar, convention.calendar) != convention.calendar:
        raise ValueError("a PaymentCalendar other than the schedule's is not supported")
    for name in ("NotionalInitialExchange", "NotionalFinalExchange", "NotionalAmortizingExchange"):
        node.allow(f"Notionals/Exchanges/{name}", _FALSE)
    return _Leg(node, span, convention, _periods(span, convention).start)


def _trade(trade: Node) -> tuple[dict[str, Any], list[str]]:
    kind = trade.value("TradeType")
    if kind not in _PRODUCTS:
        raise ValueError(f"the trade type {kind} is not supported; only {', '.join(_PRODUCTS)} are")
    data = trade.one(f"{kind}Data")
    legs = data.all("LegData")
    types = [leg.value("LegType") for leg in legs]
    if sorted(types) != ["Fixed", "Floating"]:
        raise ValueError(f"legs of type {', '.join(types)} are not supported; only one Fixed and one Floating are")
    fixed, floating = (_leg(legs[types.index(name)]) for name in ("Fixed", "Floating"))
    row, warnings = {"product": _PRODUCTS[kind]} | _swap(fixed, floating), list[str]()
    data.allow("Settlement", "Physical", "Cash")
    if kind != "Swap":
        row |= _option(data.one("OptionData"), fixed if types[0] == "Fixed" else floating, warnings)
    for envelope in trade.all("Envelope"):
        row |= {
            "counterparty": envelope.value("CounterParty", str, ""),
            "netting_set": envelope.value("NettingSetId", str, ""),
        }
        envelope.children.clear()  # it holds no terms
    if unread := sorted({node.name for node in trade.unread()}):
        raise ValueError(f"{', '.join(unread)} is not supported")
    return row, warnings


def _shortest(steps: np.ndarray) -> list[float]:
    """Without the repeats of the last value."""
    return steps[: np.append(0, np.flatnonzero(np.diff(steps)) + 1)[-1] + 1].tolist()


def _swap(fixed: _Leg, floating: _Leg) -> dict[str, Any]:
    pays, currencies = (
        tuple(leg.node.value(*each) for leg in (fixed, floating)) for each in (("Payer", values.flag), ("Currency",))
    )
    if pays[0] == pays[1] or currencies[0] != currencies[1] or fixed.span != floating.span:
        raise ValueError(
            "legs with the same Payer, or with their own Currency, StartDate or EndDate, are not supported"
        )
    terms = floating.node.one("FloatingLegData")
    name = terms.value("Index")
    index = INDICES.get({"EUR-ESTER": "EUR-ESTR", "JPY-TONAR": "JPY-TONA"}.get(name, name))
    if index:  # one that the market defines is not known here, so these stay unread and are refused
        terms.allow("IsInArrears", "true|y|yes|1" if index.overnight else _FALSE)
        terms.allow("FixingDays", "0" if index.overnight else str(index.spot_lag))
    terms.allow("Gearings/Gearing", r"1\.?0*")
    for flag in ("IsAveraged", "HasSubPeriods", "IncludeSpread", "NakedOption", "LocalCapFloor"):
        terms.allow(flag, _FALSE)
    for lag in ("Lookback", "RateCutoff"):
        terms.allow(lag, _ZERO)
    notionals = fixed.per_period("Notionals/Notional")
    return {
        "index": name,
        "currency": currencies[0],
        "side": "payer" if pays[0] else "receiver",
        "start": to_date(fixed.span[0]),
        "end": to_date(fixed.span[1]),
        "notional": notionals.max(),
        "notionals": _shortest(notionals),
        "float_notionals": _shortest(floating.per_period("Notionals/Notional")),
        "fixed_rate": _shortest(fixed.per_period("FixedLegData/Rates/Rate")),
        "float_spreads": _shortest(floating.per_period("FloatingLegData/Spreads/Spread", 0.0)),
        **fixed.columns("fixed_"),
        **floating.columns("float_"),
    }


def _moved(option: Node, prefix: str, days: Days, sign: int) -> Days:
    """Some dates, advanced by the Period, Calendar and Convention that have a prefix."""
    period, calendar = (
        option.value(f"{prefix}Period", Tenor.parse, Tenor()),
        option.value(f"{prefix}Calendar", _calendar, None),
    )
    roll, in_days = (
        option.value(f"{prefix}Convention", conventions.roll, Roll.UNADJUSTED),
        option.value(f"{prefix}Period", str, "").upper().endswith("D"),
    )
    if calendar and period.days and in_days:
        return calendar.advance(days, sign * period.days)
    moved = Tenor(sign * period.months, sign * period.days).after(days)
    return calendar.adjust(moved, roll) if calendar else moved


def _exercise_dates(option: Node) -> Days:
    if rules := option.all("ExerciseSchedule/Rules"):
        periods = _periods(*_rules(rules[0], DayCount.ACT_360))
        return np.append(periods.start[:1], periods.end)
    days = np.unique([node.parsed(values.date) for node in option.all("ExerciseDates/ExerciseDate")])
    if not len(days):
        raise ValueError("OptionData has no ExerciseDates")
    return days


def _option(option: Node, first_leg: _Leg, warnings: list[str]) -> dict[str, Any]:
    option.allow("Style", "European", "Bermudan")
    option.allow("OptionType", "Call", "Put")  # the legs say which way the swap runs
    option.allow("Settlement", "Physical", "Cash")
    option.allow("SettlementMethod", "PhysicalOTC", "PhysicalCleared", "CollateralizedCashPrice")
    for flag in ("PayOffAtExpiry", "MidCouponExercise"):
        option.allow(flag, _FALSE)
    for premium in [*option.all("Premiums/Premium"), option]:
        prefix = "Premium" * (premium is option)
        premium.allow(prefix + "Amount", _ZERO)
        premium.all(prefix + "Currency"), premium.all(prefix + "PayDate")
    style, settlement = option.value("Style"), option.value("Settlement", str, "Physical")
    if settlement.lower() == "cash" and not option.all("SettlementMethod"):
        if style.lower() == "european":
            raise ValueError("cash settlement by ParYieldCurve, ORE's default SettlementMethod, is not supported")
        warnings.append("cash settlement with no SettlementMethod is priced at the collateralised price")

    days = _exercise_dates(option)
    row = {"position": option.value("LongShort"), "exercise": style, "settlement": settlement}
    row["notification_dates"] = list(map(to_date, _moved(option, "Notice", days, -1)))
    paid = _moved(option, "ExerciseFeeSettlement", days, 1)
    if fees := option.all("ExerciseFees/ExerciseFee"):
        is_share = values.one_of({"Absolute": False, "Percentage": True})
        amounts, shares = (
            _scheduled(fees, days, "ExerciseFees", None),
            _scheduled(
                fees, days, "ExerciseFees", None, lambda node: is_share(node.attributes.get("type", "Absolute"))
            ),
        )
        period = np.minimum(np.searchsorted(first_leg.starts, days), len(first_leg.starts) - 1)
        row |= {
            "fee": (amounts * np.where(shares, first_leg.per_period("Notionals/Notional")[period], 1)).tolist(),
            "fee_dates": list(map(to_date, paid)),
        }
    return row
