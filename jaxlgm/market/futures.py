"""The contracts of short-rate futures, from the ways in which exchanges and vendors name them."""

import re
from typing import NamedTuple

import numpy as np

from jaxlgm.dates.days import FIRST_TABLE_YEAR, LAST_DAY, Days, month, month_start
from jaxlgm.dates.indices import Index

# A contract's month, counted from zero, by the exchanges' letter for it or by the start of its name.
_MONTH_LETTERS = "FGHJKMNQUVXZ"
_MONTH_NAMES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH_OF_CODE = {code: number for codes in (_MONTH_LETTERS, _MONTH_NAMES) for number, code in enumerate(codes)}
_CENTURY = 2000  # of a contract whose year has two digits
_DECADE = 120  # in months
_USUAL_MONTHS = 3  # the length of a contract on an overnight rate, if its name does not say
_WEDNESDAY = 6  # as a day modulo 7, since day zero was a Thursday

# The index and the length in months of each product, by its code at its exchange or at a vendor.
_PRODUCTS = {
    **dict.fromkeys(["SR3", "SFR", "SRA"], ("USD-SOFR", 3)),
    **dict.fromkeys(["SR1", "SER"], ("USD-SOFR", 1)),
    **dict.fromkeys(["ZQ", "FF"], ("USD-FEDFUNDS", 1)),
    **dict.fromkeys(["I", "ER", "FEI", "FEU3"], ("EUR-EURIBOR-3M", 3)),
    **dict.fromkeys(["ESR", "ER3"], ("EUR-ESTR", 3)),
    **dict.fromkeys(["SO3", "SFI"], ("GBP-SONIA", 3)),
    "SOA": ("GBP-SONIA", 1),
    "SA3": ("CHF-SARON", 3),
    "CRA": ("CAD-CORRA", 3),
    "IB": ("AUD-AONIA", 1),
}
_LENGTH = r"(?:\+(?P<months>[13])M?)?"
_AS_DATE = re.compile(rf"(?P<year>\d{{4}})(?P<month>0[1-9]|1[0-2])(?:\d\d)?{_LENGTH}")
_AS_CODE = re.compile(
    rf"(?P<product>{'|'.join(_PRODUCTS)})??(?P<month>{'|'.join(_MONTH_OF_CODE)})(?P<year>\d|(?:20)?\d\d){_LENGTH}"
    r"(?:COMDTY)?"
)


class Contract(NamedTuple):
    """The period whose rate settles a future."""

    start: Days
    end: Days
    is_averaged: bool  # the overnight fixings are averaged, and not compounded


def is_contract(name: str) -> bool:
    """Returns whether some text is a contract's code, such as Mar27 or SR3H7. A date is not taken for one."""
    return bool(_AS_CODE.fullmatch(_plain(name)))


def has_one_digit_year(name: str) -> bool:
    """Returns whether some text is a contract's code that does not show its decade, such as SR3H7."""
    match = _AS_CODE.fullmatch(_plain(name))
    return match is not None and len(match["year"]) == 1


def contract_of(index: Index, quoted_on: int, name: str) -> Contract:
    """Returns the contract with a name such as 2027-03, Mar27, H27, SR3H7 or "APR 26+1", or raises `ValueError`.

    A year of one digit is the earliest in which the contract has not ended by `quoted_on`.
    """
    match = _AS_DATE.fullmatch(_plain(name)) or _AS_CODE.fullmatch(_plain(name))
    if not match:
        raise ValueError(f"{name!r} is not a contract month such as 2027-03, Mar27, H27 or SR3H7")
    months = _length(index, name, match.groupdict().get("product"), match["months"])
    month_of_year = int(match["month"]) - 1 if match["month"].isdigit() else _MONTH_OF_CODE[match["month"]]
    year = int(match["year"]) + (0 if len(match["year"]) == 4 else _CENTURY)
    first_month = 12 * (year - FIRST_TABLE_YEAR) + month_of_year
    if len(match["year"]) == 1:
        while _contract(index, first_month, months).end[0] <= quoted_on:
            first_month += _DECADE
    return _contract(index, first_month, months)


def _plain(name: str) -> str:
    return re.sub(r"[^A-Z0-9+]", "", name.upper())


def _length(index: Index, name: str, product: str | None, written: str | None) -> int:
    """Returns the months in a contract's period, having checked that its name suits the index."""
    months = _USUAL_MONTHS if index.overnight else index.floating.months
    if product:
        own_index, months = _PRODUCTS[product]
        if own_index != index.name:
            raise ValueError(f"{name!r} is a future on {own_index}, and this curve is {index.name}")
    if written and int(written) != months and (product or not index.overnight):
        raise ValueError(f"{name!r} runs for {months} months on {index.name}, and not for {written}")
    return int(written or months)


def _contract(index: Index, first_month: int, months: int) -> Contract:
    """Returns the contract that starts in a month.

    A one-month contract on an overnight rate averages it over that calendar month. Any other starts on the third
    Wednesday. A term rate then runs for its tenor, and an overnight rate is compounded to a later third Wednesday.
    """
    both_months = np.clip([first_month, first_month + months], 0, month(np.array(LAST_DAY)))
    if index.overnight and months == 1:
        start, end = np.split(month_start(both_months), 2)
        return Contract(start, end, is_averaged=True)
    start, end = np.split(index.calendar.adjust(_third_wednesday(both_months)), 2)
    return Contract(start, end if index.overnight else index.term_end(start), is_averaged=False)


def _third_wednesday(months: Days) -> Days:
    """Returns the day of the third Wednesday in each month, which is two weeks after the first."""
    first_day = month_start(months)
    first_wednesday = first_day + (_WEDNESDAY - first_day) % 7
    return first_wednesday + 2 * 7
