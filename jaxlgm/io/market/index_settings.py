"""The calendars and indices that a market file defines."""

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


def standard_indices(calendars: Mapping[str, Calendar]) -> dict[str, Index]:
    """The built-in indices, with any holidays that were added to their calendars."""

    def updated(leg: LegConvention) -> LegConvention:
        return replace(leg, calendar=calendars[leg.calendar.centres[0]])

    return {
        name: replace(index, fixed=updated(index.fixed), floating=updated(index.floating))
        for name, index in INDICES.items()
    }


def _currency(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z]{3}", text):
        raise ValueError(f"{values.shown(text)} is not a code of three letters")
    return text.upper()


def read_index(
    name: str, section: Any, place: str, indices: Mapping[str, Index], calendars: Mapping[str, Calendar]
) -> Index:
    """A change to the index of that name, or to the one that it is `like`; or else a whole new one."""
    parsers = conventions.parsers(calendars) | {"currency": _currency, "overnight": values.flag, "spot_lag": values.lag}
    parsers["like"] = conventions.index_parser(indices)
    if not isinstance(section, Mapping):
        raise InputError(f"{place}: expected a section with {', '.join(_NEEDED)}")
    given: dict[str, Any] = {}
    for setting, value in section.items():
        if setting not in parsers:
            raise InputError(f"{place}: unknown setting {setting}{values.suggestion(setting, parsers, 0.6)}")
        try:
            given[setting] = parsers[setting](str(value))
        except ValueError as error:
            raise InputError(f"{place}, {setting}: {error}") from None
    base = given.get("like", indices.get(name))
    if base is None:
        if missing := [
            each for each in _NEEDED if each not in given and re.sub("^(fixed|float)_", "", each) not in given
        ]:
            raise InputError(f"{place}: a new index needs {', '.join(missing)}; or say which index it is like")
        blank = LegConvention(12, DayCount.ACT_360, given["calendar"])
        base = Index(name, "", False, 0, blank, blank)
    fixed, floating = conventions.overridden(base, given)
    own = {each: given[each] for each in ("currency", "overnight", "spot_lag", "end_of_month") if each in given}
    return replace(base, name=name, fixed=fixed, floating=floating, **own)
