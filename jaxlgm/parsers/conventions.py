"""Conventions by name: overrides of an index's, and the indices and calendars that a market file defines."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import LegConvention, Stub
from jaxlgm.parsers import values

_CENTRE_NAMES = {
    "usgs": "US-SOFR,SOFR,SIFMA",
    "target": "EUR,TGT,EUTA,TARGET2",
    "london": "GBP,UK,GB,GBLO,LNB",
    "zurich": "CHF,CH,CHZU,ZUB",
    "tokyo": "JPY,JP,JPTO,TKB",
    "weekends": "WeekendsOnly",
}

day_count = values.one_of(
    {each.value: each for each in DayCount},
    act360="A360,Actual/360",
    act365f="A365,A365F,ACT/365,Actual/365,Actual/365 (Fixed),ACT/365.FIXED",
    actact="ACT/ACT.ISDA,Actual/Actual,Actual/Actual (ISDA),ACT",
    **{
        "30360": "30/360 (Bond Basis),bond basis",
        "30360us": "T360,30U/360,30US/360",
        "30e360": "30E/360 (Eurobond Basis),eurobond basis,30E/360 ICMA",
    },
)
roll = values.one_of(
    {each.value: each for each in Roll},
    modifiedfollowing="MF,mod following,modfol",
    following="F",
    preceding="P",
    modifiedpreceding="MP",
    unadjusted="U,no adjustment",
)
stub = values.one_of({each.value: each for each in Stub}, shortfront="backward,front", shortback="forward,back")


def calendar(known: Mapping[str, Calendar], text: str) -> Calendar:
    """One name, or several joined by + or commas."""
    parts = [values.one_of(known, **_CENTRE_NAMES)(part.strip()) for part in text.replace(",", "+").split("+")]
    centres = tuple(sorted({centre for part in parts for centre in part.centres}))
    return Calendar(centres, frozenset().union(*(part.extra_holidays for part in parts)))


def index_parser(indices: Mapping[str, Index]) -> Callable[[str], Index]:
    """An index also answers to its name without the currency, where no other has that."""
    short = {name: name.removeprefix(index.currency) for name, index in indices.items()}
    aliases = {values.key(name): each for name, each in short.items() if list(short.values()).count(each) == 1}
    return values.one_of(
        indices, **aliases | {"eurestr": "ESTR,€STR,ESTER,EUR-ESTER", "jpytona": "TONA,TONAR,JPY-TONAR"}
    )


_FIELDS = {"frequency": "months"} | {
    name: name for name in ("day_count", "calendar", "pay_lag", "roll", "pay_roll", "stub", "end_of_month")
}
NAMES = tuple(prefix + name for name in _FIELDS for prefix in ("", "fixed_", "float_"))


def parsers(calendars: Mapping[str, Calendar]) -> dict[str, Callable[[str], Any]]:
    each: list[Callable[[str], Any]] = [
        values.frequency,
        day_count,
        partial(calendar, calendars),
        values.lag,
        roll,
        roll,
        stub,
        values.flag,
    ]
    return dict(zip(NAMES, (parse for parse in each for _ in range(3)), strict=True))


def overridden(index: Index, given: Mapping[str, Any]) -> tuple[LegConvention, LegConvention]:
    """The fixed and the floating leg. A setting with a leg's own prefix wins over one for both."""

    def leg(standard: LegConvention, prefix: str) -> LegConvention:
        changes = {field: given.get(prefix + name, given.get(name)) for name, field in _FIELDS.items()}
        return replace(standard, **{field: value for field, value in changes.items() if value is not None})

    return leg(index.fixed, "fixed_"), leg(index.floating, "float_")


def of_caplets(index: Index, given: Mapping[str, Any]) -> tuple[LegConvention, LegConvention]:
    """One schedule for both legs."""
    leg = overridden(replace(index, floating=replace(index.floating, months=index.caplet_months)), given)[1]
    return leg, leg


def of_bond(index: Index, given: Mapping[str, Any]) -> tuple[LegConvention, LegConvention]:
    months = 12 if index.currency in ("EUR", "CHF") else 6
    standard = LegConvention(months, DayCount.THIRTY_360, index.calendar, roll=Roll.UNADJUSTED)
    leg = overridden(replace(index, fixed=standard), given)[0]
    return leg, leg
