"""Overrides of an index's conventions, by name."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from jaxlgm.dates.calendars import CENTRES, Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.schedules import LegConvention, Stub
from jaxlgm.io import values


def _calendar(text: str) -> Calendar:
    centre = values.one_of({name: name for name in CENTRES})
    return Calendar(tuple(sorted({centre(part.strip()) for part in text.split("+")})))


_FIELDS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "frequency": ("months", values.frequency),
    "day_count": ("day_count", values.one_of({each.value: each for each in DayCount})),
    "calendar": ("calendar", _calendar),
    "pay_lag": ("pay_lag", values.lag),
    "roll": ("roll", values.one_of({each.value: each for each in Roll})),
    "stub": ("stub", values.one_of({each.value: each for each in Stub})),
    "end_of_month": ("end_of_month", values.flag),
}
_EACH_LEG_ONLY = ("frequency", "day_count")

PARSERS = {
    prefix + name: parse
    for name, (_, parse) in _FIELDS.items()
    for prefix in ("", "fixed_", "float_")
    if prefix or name not in _EACH_LEG_ONLY
}


def overridden(leg: LegConvention, prefix: str, given: Mapping[str, Any]) -> LegConvention:
    """A setting with the leg's own prefix wins over one for both legs."""
    changes = {field: given.get(prefix + name, given.get(name)) for name, (field, _) in _FIELDS.items()}
    return replace(leg, **{field: value for field, value in changes.items() if value is not None})
