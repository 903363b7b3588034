"""Finds the year, month and day in a date that is written in figures or in English words."""

import re
from collections.abc import Callable
from typing import NamedTuple

LAST_MONTH = 12  # a larger number can only be a day

_MONTH_NAMES = "january february march april may june july august september october november december".split()  # noqa: SIM905
_SHORTEST_MONTH_NAME = 3  # letters; two would not tell March from May
_FIRST_SHORT_YEAR = 80  # the dates supported begin in 1980, so 80 to 99 are 1980 to 1999, and 00 to 79 are this century

_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:\.0)?")  # 20260319, perhaps written as a float
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)")  # 2026-03-19
# 19/03/2026 or 3.19.26. With hyphens the year needs four digits, since 26-03-19 could as well begin with it.
_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<separator>[-/. ]) ?(?P<second>\d\d?)(?P=separator) ?(?P<year>\d{4}|(?<!-)\d\d)"
)
_WEEKDAY_OR_ORDINAL = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")


class DateParts(NamedTuple):
    """The three numbers of a date, which are not yet known to make a real one."""

    year: int
    month: int
    day: int


def date_parts(text: str, order: Callable[[str], str | None]) -> DateParts | None:
    """Returns the parts of a date in lower case, or None if the text does not have the form of one.

    `order` is asked for "dmy" or "mdy" only about a date such as 03/04/2026, and is told its separator. If it does not
    know, this raises ValueError.
    """
    if match := _COMPACT.fullmatch(text) or _YEAR_FIRST.fullmatch(text):
        return DateParts(*map(int, match.groups()))
    if match := _YEAR_LAST.fullmatch(text):
        return _with_year_last(match, order)
    return _with_month_name(text)


def _with_year_last(match: re.Match[str], order: Callable[[str], str | None]) -> DateParts:
    """Returns the parts of a date in figures whose day and month may come in either order."""
    first = int(match["first"])
    second = int(match["second"])
    if first != second and max(first, second) <= LAST_MONTH:
        known_order = order(match["separator"])
        if known_order is None:
            raise ValueError(f'{match.string} could be day first or month first; set date_order to "dmy" or "mdy"')
        is_day_first = known_order == "dmy"
    else:
        is_day_first = first > LAST_MONTH
    year = _full_year(match["year"])
    if is_day_first:
        return DateParts(year, month=second, day=first)
    return DateParts(year, month=first, day=second)


def _with_month_name(text: str) -> DateParts | None:
    """Returns the parts of a date such as "19-mar-26" or "thursday, march 19th 2026", or None if it is no such date.

    The day comes before the year, unless the first number has four digits.
    """
    words = re.findall(r"[a-z]+|\d+", _WEEKDAY_OR_ORDINAL.sub("", text))
    months = [
        month
        for word in words
        for month, name in enumerate(_MONTH_NAMES, 1)
        if len(word) >= _SHORTEST_MONTH_NAME and name.startswith(word)
    ]
    numbers = [word for word in words if word.isdecimal() and len(word) <= 4]
    if len(words) != 3 or len(months) != 1 or len(numbers) != 2:
        return None
    if len(numbers[0]) == 4:
        year, day = numbers
    else:
        day, year = numbers
    return DateParts(_full_year(year), months[0], int(day))


def _full_year(digits: str) -> int:
    """Returns a year, with its century if only two digits are written."""
    year = int(digits)
    if len(digits) != 2:
        return year
    return 1900 + year if year >= _FIRST_SHORT_YEAR else 2000 + year
