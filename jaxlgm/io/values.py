"""Reading one cell. Each parser raises ValueError with the cause."""

import datetime
import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

from jaxlgm.dates.days import to_day
from jaxlgm.dates.tenors import Tenor

T = TypeVar("T")

UNITS = {"decimal": 1.0, "percent": 100.0, "bp": 10000.0}
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(%|bps?)?")


def key(text: str) -> str:
    """A name without its case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def suggestion(text: str, known: Iterable[str], cutoff: float = 0.8) -> str:
    names = {key(name): name for name in known}
    close = difflib.get_close_matches(key(text), names, n=1, cutoff=cutoff)
    return f"; did you mean {names[close[0]]}?" if close else ""


def number(text: str, per_unit: float = 1.0) -> float:
    """A bare number is in the file's unit; `4.25%` and `85bp` mean what they say."""
    match = _NUMBER.fullmatch(text.lower())
    if not match or not math.isfinite(value := float(match[1])):
        raise ValueError(f"{text!r} is not a number")
    return value / {None: per_unit, "%": 100.0}.get(match[2], 10000.0)


def date(text: str) -> int:
    try:
        return to_day(datetime.datetime.fromisoformat(text).date())
    except ValueError:
        raise ValueError(f"{text!r} is not a date such as 2026-03-19") from None


def one_of(choices: Mapping[str, T]) -> Callable[[str], T]:
    by_key = {key(name): value for name, value in choices.items()}

    def parse(text: str) -> T:
        if key(text) not in by_key:
            raise ValueError(f"{text!r} is not one of {', '.join(choices)}{suggestion(text, choices)}")
        return by_key[key(text)]

    return parse


def frequency(text: str) -> int:
    """Months between dates."""
    tenor = Tenor.parse(text)
    if tenor.days or not tenor.months:
        raise ValueError(f"{text!r} is not a whole number of months, such as 3M or 1Y")
    return tenor.months


def notice(text: str) -> tuple[int, bool]:
    """A number of days, and whether they are business days."""
    match = re.fullmatch(r"(\d{1,3})\s*(B?)D", text.upper())
    if not match:
        raise ValueError(f"{text!r} is not a notice period such as 2BD (business days) or 30D (calendar days)")
    return int(match[1]), bool(match[2])


def lag(text: str) -> int:
    match = re.fullmatch(r"(\d{1,2})(?:\.0*|\s*B?D)?", text.upper())
    if not match:
        raise ValueError(f"{text!r} is not a number of business days from 0 to 99")
    return int(match[1])


flag = one_of({"true": True, "false": False, "yes": True, "no": False, "1": True, "0": False})


def date_or_tenor(text: str) -> int | Tenor:
    return Tenor.parse(text) if text[-1:].isalpha() else date(text)
