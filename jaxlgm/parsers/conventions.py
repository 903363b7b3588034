"""Parses the names of day counts, rolls, calendars and indices, and overrides an index's conventions with them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import LegConvention, Stub
from jaxlgm.parsers import values

_CENTRE_ALIASES = {
    "usgs": "US-SOFR,SOFR,SIFMA",
    "usfed": "USNY,Federal Reserve",
    "target": "EUR,TGT,EUTA,TARGET2",
    "london": "GBP,UK,GB,GBLO,LNB",
    "zurich": "CHF,CH,CHZU,ZUB",
    "tokyo": "JPY,JP,JPTO,TKB",
    "cato": "CAD,CA,Toronto,Canada",
    "ausy": "AUD,AU,Sydney,Australia",
    "weekends": "WeekendsOnly",
}
_DAY_COUNT_ALIASES = {
    "act360": "A360,Actual/360",
    "act365f": "A365,A365F,ACT/365,Actual/365,Actual/365 (Fixed),ACT/365.FIXED",
    "actact": "ACT/ACT.ISDA,Actual/Actual,Actual/Actual (ISDA),ACT",
    "actacticma": "ACT/ACT ISMA,Actual/Actual (ICMA),Actual/Actual (ISMA),ACT/ACT Bond,Actual/Actual (Bond)",
    "30360": "30/360 (Bond Basis),bond basis",
    "30360us": "T360,30U/360,30US/360,30/360 SIA",
    "30e360": "30E/360 (Eurobond Basis),eurobond basis,30E/360 ICMA",
}

# Other names of the overnight indices. Each may end in one of the words with which ISDA names a compounded rate.
_OVERNIGHT_NAMES = {
    "USD-SOFR": "",
    "USD-FEDFUNDS": "USD-Federal Funds,USD-Federal Funds-H.15,USD-EFFR,EFFR,Federal Funds",
    "EUR-ESTR": "ESTR,€STR,ESTER,EUR-ESTER,EUR-EuroSTR",
    "EUR-EONIA": "",
    "GBP-SONIA": "GBP-WMBA-SONIA",
    "CHF-SARON": "",
    "JPY-TONA": "TONA,TONAR,JPY-TONAR",
    "CAD-CORRA": "",
    "AUD-AONIA": "",
}
_COMPOUNDED = ("", "-COMPOUND", "-OIS-COMPOUND", "-OIS")
# Other names of the families of term rates, which must be followed by a tenor.
_TERM_NAMES = {
    "EUR-EURIBOR": "EUR-EURIBOR-Reuters,EUR-EURIBOR-Telerate,EURIBOR",
    "USD-SOFR": "USD-SOFR CME Term,USD-Term SOFR,Term SOFR,CME Term SOFR,TSFR",
    "AUD-BBSW": "AUD-BBR-BBSW,BBSW",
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
    aliases = {
        values.key(name): ",".join([*_other_names(name), short_name if uses[short_name] == 1 else name])
        for name, short_name in short_names.items()
    }
    parse = values.one_of(indices, **aliases)

    def parse_with_tenor(text: str) -> Index:
        try:
            return parse(text)
        except ValueError:
            if family := term_family(text):
                raise ValueError(f"{values.shown(text)} needs its tenor, as in {family}-3M") from None
            raise

    return parse_with_tenor


def term_family(text: str) -> str | None:
    """Returns our name for a family of term rates, such as EUR-EURIBOR, if some text names one without a tenor."""
    for family, others in _TERM_NAMES.items():
        names = others.split(",") + ([] if family in _OVERNIGHT_NAMES else [family])
        if values.key(text) in map(values.key, names):
            return family
    return None


@cache
def _other_names(name: str) -> list[str]:
    """Returns the names that ISDA and the market have for a built-in index."""
    if name in _OVERNIGHT_NAMES:
        stems = filter(None, [name, *_OVERNIGHT_NAMES[name].split(",")])
        return [stem + ending for stem in stems for ending in _COMPOUNDED]
    family, _, tenor = name.rpartition("-")
    if family not in _TERM_NAMES:
        return []
    tenors = [tenor, "1Y"] if tenor == "12M" else [tenor]
    return [f"{stem}-{tenor}" for stem in [family, *_TERM_NAMES[family].split(",")] for tenor in tenors]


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
