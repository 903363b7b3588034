"""Parses the names of day counts, rolls, calendars and indices, and overrides an index's conventions with them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import LegConvention, Stub
from jaxlgm.parsers import values

_CENTRE_ALIASES = {
    "usgs": "US-SOFR,SOFR,SIFMA",
    "target": "EUR,TGT,EUTA,TARGET2",
    "london": "GBP,UK,GB,GBLO,LNB",
    "zurich": "CHF,CH,CHZU,ZUB",
    "tokyo": "JPY,JP,JPTO,TKB",
    "weekends": "WeekendsOnly",
}
_INDEX_ALIASES = {"eurestr": "ESTR,€STR,ESTER,EUR-ESTER", "jpytona": "TONA,TONAR,JPY-TONAR"}
_DAY_COUNT_ALIASES = {
    "act360": "A360,Actual/360",
    "act365f": "A365,A365F,ACT/365,Actual/365,Actual/365 (Fixed),ACT/365.FIXED",
    "actact": "ACT/ACT.ISDA,Actual/Actual,Actual/Actual (ISDA),ACT",
    "30360": "30/360 (Bond Basis),bond basis",
    "30360us": "T360,30U/360,30US/360",
    "30e360": "30E/360 (Eurobond Basis),eurobond basis,30E/360 ICMA",
}

# The field of a `LegConvention` that each setting overrides.
_FIELDS = {
    "frequency": "months",
    "day_count": "day_count",
    "calendar": "calendar",
    "pay_lag": "pay_lag",
    "roll": "roll",
    "pay_roll": "pay_roll",
    "stub": "stub",
    "end_of_month": "end_of_month",
}
_PREFIXES = ("", "fixed_", "float_")  # a setting is for both legs, or for one
NAMES = tuple(prefix + setting for setting in _FIELDS for prefix in _PREFIXES)


day_count = values.one_of({member.value: member for member in DayCount}, **_DAY_COUNT_ALIASES)
roll = values.one_of(
    {member.value: member for member in Roll},
    modifiedfollowing="MF,mod following,modfol",
    following="F",
    preceding="P",
    modifiedpreceding="MP",
    unadjusted="U,no adjustment",
)
stub = values.one_of({member.value: member for member in Stub}, shortfront="backward,front", shortback="forward,back")


class LegConventions(NamedTuple):
    """The conventions of a deal's two legs."""

    fixed: LegConvention
    floating: LegConvention


def calendar(known: Mapping[str, Calendar], text: str) -> Calendar:
    """Returns the calendar that has a name. Several names joined by + or commas give all of their holidays."""
    parse = values.one_of(known, **_CENTRE_ALIASES)
    parts = [parse(name.strip()) for name in text.replace(",", "+").split("+")]
    centres = tuple(sorted({centre for part in parts for centre in part.centres}))
    extra_holidays = frozenset(day for part in parts for day in part.extra_holidays)
    return Calendar(centres, extra_holidays)


def index_parser(indices: Mapping[str, Index]) -> Callable[[str], Index]:
    """Returns a parser of indices' names. One also answers to its name without the currency, if no other has that."""
    short_names = {name: name.removeprefix(index.currency) for name, index in indices.items()}
    uses = Counter(short_names.values())
    aliases = {values.key(name): short_name for name, short_name in short_names.items() if uses[short_name] == 1}
    return values.one_of(indices, **(aliases | _INDEX_ALIASES))


def parsers(calendars: Mapping[str, Calendar]) -> dict[str, Callable[[str], Any]]:
    """Returns the parser of each setting in `NAMES`. `calendars` holds those that a setting may name."""
    by_setting: dict[str, Callable[[str], Any]] = {
        "frequency": values.frequency,
        "day_count": day_count,
        "calendar": partial(calendar, calendars),
        "pay_lag": values.lag,
        "roll": roll,
        "pay_roll": roll,
        "stub": stub,
        "end_of_month": values.flag,
    }
    return {prefix + setting: by_setting[setting] for setting in _FIELDS for prefix in _PREFIXES}


def swap_conventions(index: Index, given: Mapping[str, Any]) -> LegConventions:
    """Returns the conventions of a swap on an index, changed by the parsed settings that are `given`."""
    return LegConventions(
        fixed=overridden_leg(index.fixed, "fixed_", given),
        floating=overridden_leg(index.floating, "float_", given),
    )


def overridden_leg(standard: LegConvention, prefix: str, given: Mapping[str, Any]) -> LegConvention:
    """Returns one leg's conventions with the settings applied. One with the leg's prefix wins over one for both."""
    changes = {}
    for setting, field in _FIELDS.items():
        value = given.get(prefix + setting, given.get(setting))
        if value is not None:
            changes[field] = value
    return replace(standard, **changes)
