"""Reading one cell as people write it. Each parser raises ValueError with the cause."""

import datetime
import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import TypeVar

from jaxlgm.dates.days import FIRST_DAY, LAST_DAY, to_date, to_day
from jaxlgm.dates.tenors import Tenor

T = TypeVar("T")

UNITS = {"decimal": 0, "percent": -2, "bp": -4}  # as powers of ten

_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_SUFFIXES = {"%": -2, "pct": -2, "bp": -4, "bps": -4, "k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "b": 9, "bn": 9}
_NUMBER = re.compile(
    r"([+-]?)\s*[$€£¥]?\s*([+-]?)([0-9.,][0-9.,'’_ ]{0,40}?)(?:e([+-]?[0-9]{1,3}))?\s*([a-z%]*)\s*[$€£¥]?(-?)"
)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:([.,'’_ ])(?:[0-9]{2}\1)*[0-9]{3}(?:\1[0-9]{3})*)")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = re.compile(r"[ t]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?$")
_EXCEL_EPOCH = to_day(datetime.date(1899, 12, 30))


def folded(text: str) -> str:
    """In lower case, with full-width letters and digits as ordinary ones."""
    return unicodedata.normalize("NFC", text).translate(_NARROW).casefold()


@lru_cache(maxsize=1024)
def key(text: str) -> str:
    """A name without its case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", folded(text))


def suggestion(text: str, known: Iterable[str], cutoff: float = 0.8) -> str:
    names = {key(name): name for name in known}
    close = difflib.get_close_matches(key(text)[:100], names, n=1, cutoff=cutoff)
    return f"; did you mean {names[close[0]]}?" if close else ""


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def number(text: str, unit: int = 0, decimal_mark: Callable[[str], str | None] = lambda _: ".") -> float:
    """A bare number is in the file's unit; `4.25%`, `85bp` and `10m` mean what they say.

    `decimal_mark` is asked only about a number such as 1,234 or 1.234, which can be read two ways.
    """
    plain = re.sub(r"\s+", " ", folded(text).replace("−", "-").replace("–", "-")).strip()
    match = _NUMBER.fullmatch(f"-{plain[1:-1]}" if plain[:1] + plain[-1:] == "()" else plain)
    signs = match and match[1] + match[2] + match[6]
    if not match or len(signs or "") > 1 or (match[5] and match[5] not in _SUFFIXES):
        raise ValueError(f"{shown(text)} is not a number")
    digits = match[3].strip()
    if not _EITHER_WAY.fullmatch(digits):
        mark = decimal_mark_of(digits) or "."
    elif (mark := decimal_mark(digits[-4]) or "") == "":
        raise ValueError(f'{text} could be a thousand times larger or smaller; set decimal to "." or ","')
    whole, _, fraction = digits.partition(mark)
    if (
        not re.fullmatch(r"[0-9]*", fraction)
        or not (whole + fraction)
        or not (re.fullmatch(r"[0-9]*", whole) or _GROUPED.fullmatch(whole))
    ):
        raise ValueError(f"{shown(text)} is not a number")
    power = int(match[4] or 0) + _SUFFIXES.get(match[5], unit)
    if not math.isfinite(value := float(f"{signs}{re.sub(r'[^0-9]', '', whole)}.{fraction}e{power}")):
        raise ValueError(f"{shown(text)} is not a number")
    return value


def decimal_mark_of(digits: str) -> str | None:
    """What a run of digits and separators shows the decimal mark to be, if anything."""
    marks = re.findall(r"[.,]", digits)
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]


def date(text: str, order: Callable[[str], str | None] = lambda _: None) -> int:
    """`order` is asked for "dmy" or "mdy" only about a date such as 03/04/2026, and is told its separator."""
    plain = _TIME.sub("", folded(text).strip())
    if re.fullmatch(r"[0-9]{5,6}(\.[0-9]*)?", plain):
        day = _EXCEL_EPOCH + int(float(plain))
    elif re.fullmatch(r"[0-9]{7,8}00000", plain):  # milliseconds, as pandas writes JSON
        day = int(plain) // 86_400_000
    else:
        parts = _date_parts(plain, order)
        try:
            day = to_day(datetime.date(*parts))
        except (ValueError, TypeError):
            raise ValueError(f"{shown(text)} is not a date such as 2026-03-19") from None
    if not FIRST_DAY <= day <= LAST_DAY:
        raise ValueError(f"{text} is outside the dates supported, {to_date(FIRST_DAY)} to {to_date(LAST_DAY)}")
    return day


def _date_parts(text: str, order: Callable[[str], str | None]) -> tuple[int, ...]:
    """Year, month and day; or nothing."""
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0)?", text) or re.fullmatch(
        r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)", text
    ):
        return tuple(map(int, match.groups()))
    if match := re.fullmatch(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|(?<!-)\d\d)", text):
        first, second = int(match[1]), int(match[3])
        known = order(match[2]) if first != second and max(first, second) <= 12 else "dmy" if first > 12 else "mdy"
        if known is None:
            raise ValueError(f'{text} could be day first or month first; set date_order to "dmy" or "mdy"')
        return (_year(match[4]), second, first) if known == "dmy" else (_year(match[4]), first, second)
    words = re.findall(r"[a-z]+|\d+", re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text))
    months = [i for word in words for i, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word)]
    numbers = [word for word in words if word.isdecimal() and len(word) <= 4]
    if (len(words), len(months), len(numbers)) != (3, 1, 2):
        return ()
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _year(year), months[0], int(day)


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) != 2 else 2000 if int(digits) < 80 else 1900)


def is_tenor(text: str) -> bool:
    try:
        Tenor.parse(text)
    except ValueError:
        return False
    return True


def one_of(choices: Mapping[str, T], **aliases: str) -> Callable[[str], T]:
    """`aliases` gives, for some choices, other words for them with commas between."""
    by_key = {key(word): value for name, value in choices.items() for word in (aliases.get(key(name), name).split(","))}
    by_key |= {key(name): value for name, value in choices.items()}

    def parse(text: str) -> T:
        if key(text) not in by_key or text.startswith("-"):
            raise ValueError(f"{shown(text)} is not one of {', '.join(choices)}{suggestion(text, choices)}")
        return by_key[key(text)]

    return parse


_FREQUENCIES = {
    word: months
    for months, words in {
        12: "a annual annually yearly",
        6: "s sa semi semiannual semiannually",
        3: "q quarterly",
        1: "m monthly",
    }.items()
    for word in words.split()
}


def frequency(text: str) -> int:
    """Months between dates."""
    tenor = Tenor(_FREQUENCIES[key(text)]) if key(text) in _FREQUENCIES else Tenor.parse(text)
    if tenor.days or not 0 < tenor.months <= 1200:
        raise ValueError(f"{shown(text)} is not a whole number of months, such as 3M or 1Y")
    return tenor.months


def notice(text: str) -> tuple[int, bool]:
    """A number of days, and whether they are business days."""
    match = re.fullmatch(r"([0-9]{1,3})\s*(b|business\s*|c|calendar\s*)?d(?:ays?)?|0", text.lower())
    if not match:
        raise ValueError(f"{shown(text)} is not a notice period such as 2BD (business days) or 30D (calendar days)")
    return int(match[1] or 0), (match[2] or "").startswith("b")


def lag(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,2})(?:[.,]0*|\s*B?D)?", text.upper())
    if not match:
        raise ValueError(f"{shown(text)} is not a number of business days from 0 to 99")
    return int(match[1])


def flag(text: str) -> bool:
    return one_of({"true": True, "false": False}, true="yes,y,t,1", false="no,n,f,0")(text.removesuffix(".0"))
