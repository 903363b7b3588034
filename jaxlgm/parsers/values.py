"""Parses one cell as people write it. Each parser raises ValueError with the cause."""

import datetime
import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeVar

from jaxlgm.dates.days import FIRST_DAY, LAST_DAY, to_date, to_day
from jaxlgm.dates.tenors import Tenor
from jaxlgm.parsers.date_parts import date_parts

T = TypeVar("T")

UNITS = {"decimal": 0, "percent": -2, "bp": -4}  # as powers of ten

# Unicode's full-width forms, U+FF01 to U+FF5E, are the ASCII characters from ! to ~ in the same order.
_FULL_WIDTH_TO_ASCII = dict(zip(range(0xFF01, 0xFF5F), range(ord("!"), ord("~") + 1), strict=True))

# These four are judgements.
_KEYS_CACHED = 1024  # room for every name and alias that a run looks up
_LEAST_LIKENESS = 0.8  # of a suggestion, as difflib's ratio: one wrong letter in five
_MOST_COMPARED = 100  # characters of a misspelt name; difflib's time can grow with the square of the length
_MOST_SHOWN = 60  # characters of a cell that a message quotes, which leaves room on the line for the cause

_SUFFIX_POWERS = {"%": -2, "pct": -2, "bp": -4, "bps": -4, "k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "b": 9, "bn": 9}
_NUMBER = re.compile(
    r"(?P<outer_sign>[+-]?)\s*[$€£¥]?\s*(?P<inner_sign>[+-]?)"  # -$5 or $-5
    r"(?P<digits>[0-9.,][0-9.,'’_ ]{0,40}?)"  # with any separators; the bound keeps a long cell from being slow
    r"(?:e(?P<exponent>[+-]?[0-9]{1,3}))?"
    r"\s*(?P<suffix>[a-z%]*)\s*[$€£¥]?(?P<last_sign>-?)"  # 5m, 5 € or 5-
)
_PLAIN_DIGITS = re.compile(r"[0-9]*")
# A whole number with one kind of separator: in thousands, or in India's lakhs and crores, as in 1,00,00,000.
_GROUPED_DIGITS = re.compile(r"[1-9][0-9]{0,2}(?:([.,'’_ ])(?:[0-9]{2}\1)*[0-9]{3}(?:\1[0-9]{3})*)")
_AMBIGUOUS_DIGITS = re.compile(r"[1-9][0-9]{0,2}(?P<separator>[.,])[0-9]{3}")  # 1,234 or 1.234

_TIME_OF_DAY = re.compile(
    r"[ t]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?$"
    r"|(?<=-\d\d)t\d\d$"  # an hour alone, as NumPy writes it after an ISO date
)
_EXCEL_SERIAL = re.compile(r"[0-9]{5,6}(\.[0-9]*)?")  # days, and perhaps a time as a fraction of one
# Excel counts from the last day of 1899, but takes 1900 for a leap year, which in effect starts it a day earlier.
_EXCEL_EPOCH = to_day(datetime.date(1899, 12, 30))
_MILLISECONDS_A_DAY = 86_400_000
_MIDNIGHT_IN_MILLISECONDS = re.compile(r"[0-9]{7,8}00000")  # since 1970, as pandas writes dates in JSON

_MONTHS_BY_WORD = {
    **dict.fromkeys(["a", "annual", "annually", "yearly"], 12),
    **dict.fromkeys(["s", "sa", "semi", "semiannual", "semiannually"], 6),
    **dict.fromkeys(["q", "quarterly"], 3),
    **dict.fromkeys(["m", "monthly"], 1),
}
_MOST_MONTHS = 100 * 12  # the length of the longest deal


class Notice(NamedTuple):
    """How long before a call takes effect it must be notified."""

    days: int
    in_business_days: bool


def folded(text: str) -> str:
    """Returns text in lower case, with full-width letters and digits as ordinary ones."""
    return unicodedata.normalize("NFC", text).translate(_FULL_WIDTH_TO_ASCII).casefold()


@lru_cache(maxsize=_KEYS_CACHED)
def key(text: str) -> str:
    """Returns a name without its case, spacing or punctuation, so that "Fixed Rate" and "fixed_rate" are equal."""
    return re.sub(r"[\W_]+", "", folded(text))


def suggestion(text: str, known: Iterable[str], cutoff: float = _LEAST_LIKENESS) -> str:
    """Returns "; did you mean …?" with the known name most like some text, or nothing if none reaches `cutoff`."""
    names = {key(name): name for name in known}
    closest = difflib.get_close_matches(key(text)[:_MOST_COMPARED], names, n=1, cutoff=cutoff)
    return f"; did you mean {names[closest[0]]}?" if closest else ""


def shown(text: str) -> str:
    """Returns text in quotes for a message, cut short if it is long."""
    if len(text) > _MOST_SHOWN:
        text = text[: _MOST_SHOWN - len("...")] + "..."
    return repr(text)


def number(text: str, unit: int = 0, decimal_mark: Callable[[str], str | None] = lambda separator: ".") -> float:
    """Returns the number in a cell. A bare one is times 10^`unit`, while `4.25%`, `85bp` and `10m` mean what they say.

    `decimal_mark` is asked only about a number such as 1,234 or 1.234, which can be read two ways, and is told its
    separator. The unit is applied to the exponent of the text, so that `4.25%` is exactly the same float as `0.0425`.
    """
    plain = folded(text).replace("−", "-").replace("–", "-")  # the minus sign and the en dash
    plain = re.sub(r"\s+", " ", plain).strip()
    if plain.startswith("(") and plain.endswith(")"):  # an accountant's negative
        plain = f"-{plain[1:-1]}"
    match = _NUMBER.fullmatch(plain)
    if not match:
        raise _not_a_number(text)
    sign = match["outer_sign"] + match["inner_sign"] + match["last_sign"]
    suffix = match["suffix"]
    if len(sign) > 1 or (suffix and suffix not in _SUFFIX_POWERS):
        raise _not_a_number(text)

    digits = match["digits"].strip()
    if ambiguous := _AMBIGUOUS_DIGITS.fullmatch(digits):
        mark = decimal_mark(ambiguous["separator"])
        if not mark:
            raise ValueError(f'{text} could be a thousand times larger or smaller; set decimal to "." or ","')
    else:
        mark = decimal_mark_of(digits) or "."
    whole, _mark, fraction = digits.partition(mark)
    is_whole_valid = _PLAIN_DIGITS.fullmatch(whole) or _GROUPED_DIGITS.fullmatch(whole)
    if not (whole or fraction) or not is_whole_valid or not _PLAIN_DIGITS.fullmatch(fraction):
        raise _not_a_number(text)

    ungrouped = re.sub(r"[^0-9]", "", whole)
    exponent = int(match["exponent"] or 0) + _SUFFIX_POWERS.get(suffix, unit)
    value = float(f"{sign}{ungrouped}.{fraction}e{exponent}")
    if not math.isfinite(value):
        raise _not_a_number(text)
    return value


def _not_a_number(text: str) -> ValueError:
    return ValueError(f"{shown(text)} is not a number")


def decimal_mark_of(digits: str) -> str | None:
    """Returns the decimal mark that a run of digits and separators shows, or None if it shows none.

    It is the last point or comma. But if that one repeats then it separates thousands, and the mark is the other.
    """
    marks = re.findall(r"[.,]", digits)
    if not marks or _AMBIGUOUS_DIGITS.fullmatch(digits):
        return None
    last = marks[-1]
    if marks.count(last) == 1:
        return last
    return "," if last == "." else "."


def date(text: str, order: Callable[[str], str | None] = lambda separator: None) -> int:
    """Returns the date in a cell as days since 1970. Any time of day is dropped.

    `order` is asked for "dmy" or "mdy" only about a date such as 03/04/2026, and is told its separator.
    """
    plain = _TIME_OF_DAY.sub("", folded(text).strip())
    if _EXCEL_SERIAL.fullmatch(plain):
        day = _EXCEL_EPOCH + int(float(plain))
    elif _MIDNIGHT_IN_MILLISECONDS.fullmatch(plain):
        day = int(plain) // _MILLISECONDS_A_DAY
    else:
        parts = date_parts(plain, order)
        if parts is None:
            raise _not_a_date(text)
        try:
            day = to_day(datetime.date(parts.year, parts.month, parts.day))
        except ValueError:
            raise _not_a_date(text) from None
    if not FIRST_DAY <= day <= LAST_DAY:
        raise ValueError(f"{text} is outside the dates supported, {to_date(FIRST_DAY)} to {to_date(LAST_DAY)}")
    return day


def _not_a_date(text: str) -> ValueError:
    return ValueError(f"{shown(text)} is not a date such as 2026-03-19")


def is_tenor(text: str) -> bool:
    """Returns whether some text is a tenor, such as 6M or 10Y."""
    try:
        Tenor.parse(text)
    except ValueError:
        return False
    return True


def one_of(choices: Mapping[str, T], **aliases: str) -> Callable[[str], T]:
    """Returns a parser that gives the value of the choice that a cell names, in any case or spacing.

    Each keyword is the `key` of a choice's name, and gives other words for it with commas between. An alias of a choice
    that is not offered is passed over, and no alias can hide a proper name.
    """
    by_key = {}
    for name, value in choices.items():
        for word in aliases.get(key(name), name).split(","):
            by_key[key(word)] = value
    by_key |= {key(name): value for name, value in choices.items()}

    def parse(text: str) -> T:
        # A key has no punctuation, so -1 would otherwise pass for 1.
        if key(text) not in by_key or text.startswith("-"):
            raise ValueError(f"{shown(text)} is not one of {', '.join(choices)}{suggestion(text, choices)}")
        return by_key[key(text)]

    return parse


def frequency(text: str) -> int:
    """Returns the months between dates, from a tenor such as 3M or a word such as "quarterly"."""
    if key(text) in _MONTHS_BY_WORD:
        return _MONTHS_BY_WORD[key(text)]
    tenor = Tenor.parse(text)
    if tenor.days or not 0 < tenor.months <= _MOST_MONTHS:
        raise ValueError(f"{shown(text)} is not a whole number of months, such as 3M or 1Y")
    return tenor.months


def notice(text: str) -> Notice:
    """Returns a notice period, such as 2BD or "30 days". Its days are calendar days unless it says otherwise.

    A bare number under ten is of business days. A larger one could be either, and is refused.
    """
    match = re.fullmatch(r"(?P<days>[0-9]{1,3})\s*(?P<kind>b|business\s*|c|calendar\s*)?d(?:ays?)?|0", text.lower())
    if re.fullmatch(r"[1-9](?:\.0)?", text):  # as a swaption's spot lag is written; calendar notice is never so short
        return Notice(days=int(text[0]), in_business_days=True)
    if not match:
        raise ValueError(f"{shown(text)} is not a notice period such as 2BD (business days) or 30D (calendar days)")
    parts = match.groupdict(default="")
    return Notice(days=int(parts["days"] or 0), in_business_days=parts["kind"].startswith("b"))


def lag(text: str) -> int:
    """Returns a number of business days, which may be written as 2, 2.0, 2D or 2BD."""
    match = re.fullmatch(r"(?P<days>[0-9]{1,2})(?:[.,]0*|\s*B?D)?", text.upper())
    if not match:
        raise ValueError(f"{shown(text)} is not a number of business days from 0 to 99")
    return int(match["days"])


_true_or_false = one_of({"true": True, "false": False}, true="yes,y,t,1", false="no,n,f,0")


def flag(text: str) -> bool:
    """Returns whether a cell says true or false, in words such as "yes" and "N", or as 1 or 0."""
    return _true_or_false(text.removesuffix(".0"))
