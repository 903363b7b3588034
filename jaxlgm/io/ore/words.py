"""Parses dates, numbers, periods and names, with the meanings that ORE gives them. Each parser raises ValueError."""

import re
from typing import NamedTuple

from jaxlgm.dates.calendars import CENTRES, Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import INDICES
from jaxlgm.dates.tenors import Tenor
from jaxlgm.parsers import conventions, values

_LAST_SHORT_YEAR = 80  # ORE reads the years 00 to 80 as 2000 to 2080, and the others as 1981 to 1999
_INDEX_FAMILIES = {"EUR-ESTER": "EUR-ESTR", "EUR-STR": "EUR-ESTR", "EUR-EURIB": "EUR-EURIBOR", "JPY-TONAR": "JPY-TONA"}
_ORE_CALENDARS = {
    **dict.fromkeys(["US", "USA", "USD", "USNY", "NYB", "US settlement"], "US-SET"),
    **dict.fromkeys(["GBR", "UK settlement"], "LONDON"),
    **dict.fromkeys(["CAN", "TRB"], "CATO"),
    **dict.fromkeys(["AUS", "SYB"], "AUSY"),
    "CHE": "ZURICH",
    "JPN": "TOKYO",
}
_ORE_ROLLS = {
    "MODIFIEDF": Roll.MODIFIED_FOLLOWING,
    "MODIFIEDP": Roll.MODIFIED_PRECEDING,
    "INDIFF": Roll.UNADJUSTED,
    "NONE": Roll.UNADJUSTED,
    "NotApplicable": Roll.UNADJUSTED,
}


def date(text: str) -> int:
    """Returns the day of a date. One that does not begin with its year is day first, never month first."""
    match = re.fullmatch(r"(\d\d?)[-/.:](\d\d?)[-/.:](\d\d|\d{4})", text)
    if not match:
        return values.date(text)
    day, month, year = map(int, match.groups())
    if year < 100:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    try:
        return values.date(f"{year}-{month}-{day}")
    except ValueError as error:
        raise ValueError(f"{text} is read day first, as ORE does: {error}") from None


def number(text: str) -> float:
    """Returns a plain decimal. ORE stops at any other character, so that 3% is 3 and 1,000 is 1: those are refused."""
    if not re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text):
        raise ValueError(f"{values.shown(text)} is not a plain number such as 0.0425 or 1000000, which ORE needs")
    return values.number(text)


def day_count(text: str) -> DayCount:
    """Returns a day count. ORE's bare 30/360 is the US one, where a deals file's is the bond basis."""
    return DayCount.THIRTY_360_US if values.key(text) == "30360" else conventions.day_count(text)


def roll(text: str) -> Roll:
    """Returns a business day convention, by a name that only ORE has or by one of the usual ones."""
    return _ORE_ROLLS[text] if text in _ORE_ROLLS else conventions.roll(text)


def calendar(text: str) -> Calendar | None:
    """Returns a calendar, or None for the one on which every day is a business day."""
    if values.key(text) == "nullcalendar":
        return None
    names = text.removeprefix("JoinHolidays(").removesuffix(")").split(",")
    ours = "+".join(_ORE_CALENDARS.get(name.strip(), name) for name in names)
    return conventions.calendar({name: Calendar((name,)) for name in CENTRES}, ours)


def index_name(text: str) -> str:
    """Returns our name for one of ORE's indices, which are called CCY-FAMILY or CCY-FAMILY-TENOR."""
    parts = text.removesuffix("-1D").split("-")
    family = "-".join(parts[:2])
    name = "-".join([_INDEX_FAMILIES.get(family, family), *parts[2:]])
    built_in = re.sub("-1Y$", "-12M", name.upper())
    return built_in if built_in in INDICES else name


class Period(NamedTuple):
    """A length of time. One that is written in days counts business days; weeks and months follow the calendar."""

    tenor: Tenor = Tenor()
    in_business_days: bool = False

    @classmethod
    def parse(cls, text: str) -> "Period":
        """Returns the period that text such as 2D, 1W or 1Y6M stands for."""
        if not re.fullmatch(r"(\d+Y)?(\d+M)?|(\d+W)?(\d+D)?|0", text.upper()):
            raise ValueError(f"{values.shown(text)} is not a period such as 2D, 1W or 3M")
        if text == "0":
            return cls()
        return cls(Tenor.parse(text), in_business_days=text.upper().endswith("D"))

    def advance(self, days: Days, sign: int, calendar: Calendar | None, roll: Roll) -> Days:
        """Returns the dates one period later, or earlier if `sign` is −1."""
        if calendar and self.in_business_days and self.tenor.days:
            return calendar.advance(days, sign * self.tenor.days)
        moved = Tenor(sign * self.tenor.months, sign * self.tenor.days).after(days)
        return calendar.adjust(moved, roll) if calendar else moved
