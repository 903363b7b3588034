"""The indices of a market: the built-in ones on its own calendars, and those that its file changes or defines."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxlgm._errors import InputError
from jaxlgm.dates.calendars import Calendar
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.schedules import LegConvention
from jaxlgm.parsers import conventions, values

# What a whole new index must give. A setting with no prefix, such as `frequency`, serves both legs.
_NEEDED = (
    "currency",
    "overnight",
    "spot_lag",
    "calendar",
    "fixed_frequency",
    "fixed_day_count",
    "float_frequency",
    "float_day_count",
)
_INDEX_FIELDS = ("currency", "overnight", "spot_lag", "fixing_lag", "end_of_month")  # those that `Index` itself holds

# Stored markets define other indices from nothing, whether or not they are built in. So a whole definition replaces
# any built-in index but these, for which it has always left the settings that it does not give.
_ALWAYS_AMENDED = (
    *("USD-SOFR", "EUR-ESTR", "EUR-EONIA", "GBP-SONIA", "CHF-SARON", "JPY-TONA"),
    *("EUR-EURIBOR-3M", "EUR-EURIBOR-6M"),
)

# How like a known setting an unknown one must be for it to be suggested, from 0 to 1. This is difflib's own default.
_SUGGESTION_CUTOFF = 0.6


def standard_indices(calendars: Mapping[str, Calendar]) -> dict[str, Index]:
    """Returns the built-in indices, with any holidays that were added to their calendars."""

    def on_market_calendar(leg: LegConvention) -> LegConvention:
        (centre,) = leg.calendar.centres
        return replace(leg, calendar=calendars[centre])

    return {
        name: replace(index, fixed=on_market_calendar(index.fixed), floating=on_market_calendar(index.floating))
        for name, index in INDICES.items()
    }


def read_index(
    name: str, section: object, place: str, indices: Mapping[str, Index], calendars: Mapping[str, Calendar]
) -> Index:
    """Returns the index that a section `[indices.NAME]` describes.

    The settings change the index that the section is `like`, or else the one of that name. If there is neither, they
    must define a whole new one.
    """
    settings = _parsed_settings(section, place, indices, calendars)
    is_amended = name in _ALWAYS_AMENDED or _missing(settings)
    base = settings.get("like", indices.get(name) if is_amended else None)
    if base is None:
        base = _blank_index(name, settings, place)
    fixed, floating = conventions.swap_conventions(base, settings)
    if DayCount.ACT_ACT_ICMA in (fixed.day_count, floating.day_count):
        raise InputError(f"{place}: ACT/ACT ICMA is for a deal's own legs, and not for an index")
    changes = {field: settings[field] for field in _INDEX_FIELDS if field in settings}
    return replace(base, name=name, fixed=fixed, floating=floating, **changes)


def _parsed_settings(
    section: object, place: str, indices: Mapping[str, Index], calendars: Mapping[str, Calendar]
) -> dict[str, Any]:
    """Returns the value of each setting in a section, or raises `InputError` for the first that cannot be read."""
    parsers = conventions.parsers(calendars) | {
        "currency": _currency,
        "overnight": values.flag,
        "spot_lag": values.lag,
        "fixing_lag": values.lag,
        "like": conventions.index_parser(indices),
    }
    if not isinstance(section, Mapping):
        raise InputError(f"{place}: expected a section with {', '.join(_NEEDED)}")
    settings = {}
    for setting, value in section.items():
        if setting not in parsers:
            hint = values.suggestion(setting, parsers, _SUGGESTION_CUTOFF)
            raise InputError(f"{place}: unknown setting {setting}{hint}")
        try:
            settings[setting] = parsers[setting](str(value))
        except ValueError as error:
            raise InputError(f"{place}, {setting}: {error}") from None
    return settings


def _currency(text: str) -> str:
    """Returns a currency's code in capitals."""
    if not re.fullmatch(r"[A-Za-z]{3}", text):
        raise ValueError(f"{values.shown(text)} is not a code of three letters")
    return text.upper()


def _missing(settings: Mapping[str, Any]) -> list[str]:
    """Returns what some settings lack to define a whole index."""

    def is_given(setting: str) -> bool:
        for_both_legs = re.sub("^(fixed|float)_", "", setting)
        return setting in settings or for_both_legs in settings

    return [setting for setting in _NEEDED if not is_given(setting)]


def _blank_index(name: str, settings: Mapping[str, Any], place: str) -> Index:
    """Returns an index of placeholders, having checked that the settings will replace every one of them."""
    if missing := _missing(settings):
        raise InputError(f"{place}: a new index needs {', '.join(missing)}; or say which index it is like")
    leg = LegConvention(months=12, day_count=DayCount.ACT_360, calendar=settings["calendar"])
    return Index(name=name, currency="", overnight=False, spot_lag=0, fixed=leg, floating=leg)
