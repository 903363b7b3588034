"""Business-day calendars. Every rule is one table look-up, for any number of dates.

The holiday libraries are imported only when a calendar's tables are first built.
"""

import datetime
from calendar import SATURDAY
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from jaxlgm.dates.days import FIRST_TABLE_YEAR, LAST_TABLE_YEAR, TABLE_DAYS, Days, add_months, month, month_end, to_day
from jaxlgm.dates.tenors import Tenor

_YEARS = range(FIRST_TABLE_YEAR, LAST_TABLE_YEAR + 1)
_DAY = datetime.timedelta(days=1)
_FIRST_JUNETEENTH = datetime.date(2021, 6, 19)  # it became law too late for banks to close on the Friday before
_TORONTO_OUTAGE = datetime.date(2008, 12, 17)  # a computer fault closed the exchange, but not the banks
_FIRST_RECONCILIATION_DAY = 2021  # the year in which Canada made 30 September a bank holiday


class Roll(Enum):
    """How a date that is not a business day moves. A modified rule goes the other way rather than leave the month."""

    MODIFIED_FOLLOWING = "modified_following"
    FOLLOWING = "following"
    PRECEDING = "preceding"
    MODIFIED_PRECEDING = "modified_preceding"
    UNADJUSTED = "unadjusted"


def _market_holidays(code: str) -> Iterable[datetime.date]:
    """Returns the holidays in all the years of the tables, for the market that has this code in `holidays`."""
    import holidays

    # The library stops at 2100, so its rules are subclassed with a later end.
    rules = type(holidays.financial_holidays(code))
    extended_rules = type(code, (rules,), {"end_year": LAST_TABLE_YEAR})
    return extended_rules(years=_YEARS)


def _good_fridays() -> list[datetime.date]:
    """Returns the Friday before Easter Sunday, in each year of the tables."""
    from dateutil.easter import easter

    return [easter(year) - datetime.timedelta(days=2) for year in _YEARS]


def _sofr_holidays() -> Iterable[datetime.date]:
    """Returns the days with no SOFR. It is never published on Good Friday, even if bonds trade for half of that day."""
    return [*_market_holidays("USGS"), *_good_fridays()]


def _bond_market_holidays() -> Iterable[datetime.date]:
    """Returns the days on which the US bond market is closed.

    It opens on a Good Friday that is the first Friday of its month, for the employment report.
    """
    in_first_week = {date for date in _good_fridays() if date.day <= 7}
    return set(_sofr_holidays()) - in_first_week


def _zurich_holidays() -> Iterable[datetime.date]:
    """Returns the holidays of the Swiss exchange, less Christmas Eve and New Year's Eve, which are business days."""
    eves = ((12, 24), (12, 31))
    return [date for date in _market_holidays("XSWX") if (date.month, date.day) not in eves]


def _us_settlement_holidays() -> Iterable[datetime.date]:
    """Returns the Federal Reserve's holidays, and the Friday before each one that falls on a Saturday."""
    federal = list(_market_holidays("XFED"))
    return [*federal, *(date - _DAY for date in federal if date.weekday() == SATURDAY and date != _FIRST_JUNETEENTH)]


def _toronto_holidays() -> Iterable[datetime.date]:
    """Returns the Toronto exchange's holidays, and the two on which only the banks close. Those move off a weekend."""
    remembrance = [datetime.date(year, 11, 11) for year in _YEARS]
    reconciliation = [datetime.date(year, 9, 30) for year in _YEARS if year >= _FIRST_RECONCILIATION_DAY]
    observed = [_monday_from(date) if date.weekday() >= SATURDAY else date for date in remembrance + reconciliation]
    return [*set(_market_holidays("XTSE")) - {_TORONTO_OUTAGE}, *observed]


def _sydney_holidays() -> Iterable[datetime.date]:
    """Returns the Australian exchange's holidays, with the bank holiday in August and Labour Day in October."""
    first_mondays = [_monday_from(datetime.date(year, month, 1)) for year in _YEARS for month in (8, 10)]
    return [*_market_holidays("XASX"), *first_mondays]


def _paris_holidays() -> Iterable[datetime.date]:
    """Returns France's public holidays."""
    import holidays

    return type("France", (holidays.countries.France,), {"end_year": LAST_TABLE_YEAR})(years=_YEARS)


def _monday_from(date: datetime.date) -> datetime.date:
    """Returns the first Monday on or after a date."""
    return date + _DAY * (-date.weekday() % 7)


# Each financial centre has a function that lists its holidays.
CENTRES: dict[str, Callable[[], Iterable[datetime.date]]] = {
    "USGS": _sofr_holidays,
    "US-GOV": _bond_market_holidays,
    "US-FED": lambda: _market_holidays("XFED"),
    "US-SET": _us_settlement_holidays,
    "TARGET": lambda: _market_holidays("XECB"),
    "LONDON": lambda: _market_holidays("XLON"),
    "ZURICH": _zurich_holidays,
    "TOKYO": lambda: _market_holidays("XJPX"),
    "CATO": _toronto_holidays,
    "AUSY": _sydney_holidays,
    "FRPA": _paris_holidays,
    "WEEKENDS": list,  # no holidays
}


class _Tables(NamedTuple):
    """The look-up tables of one calendar."""

    is_open: Bool[ndarray, "days"]
    business_days: Int[ndarray, "business_days"]  # in order
    count_before: Int[ndarray, "days"]  # how many business days precede each day
    rolled: dict[Roll, Int[ndarray, "days"]]  # where each rule moves each day


@dataclass(frozen=True)
class Calendar:
    """A calendar that is closed on weekends, on the holidays of each of its `centres`, and on `extra_holidays`."""

    centres: tuple[str, ...]
    extra_holidays: frozenset[int] = frozenset()

    def adjust(self, days: Days, roll: Roll = Roll.MODIFIED_FOLLOWING) -> Days:
        """Returns each date, moved by the `roll` rule if it is not a business day."""
        return _tables(self).rolled[roll][days]

    def advance(self, days: Days, business_days: Int[ndarray, "..."] | int) -> Days:
        """Returns the n-th business day after each date, or before it if n is negative.

        With n = 0 it is the first business day on or after the date.
        """
        tables = _tables(self)
        # A closed day has the count of the next business day, so going forward from it takes one step fewer.
        has_first_step = (np.asarray(business_days) > 0) & ~tables.is_open[days]
        rank = tables.count_before[days] + business_days - has_first_step
        return tables.business_days.take(rank, mode="clip")

    def is_month_end(self, days: Days) -> Bool[ndarray, "..."]:
        """Returns whether no business day of the month is left after each date."""
        return days >= self.adjust(month_end(days), Roll.PRECEDING)

    def tenor_end(self, days: Days, tenor: Tenor, end_of_month: bool) -> Days:
        """Returns the unadjusted date one tenor after each date.

        Under the end-of-month rule, whole months from a month's last business day lead to a month's last day.
        """
        if end_of_month and tenor.months and not tenor.days:
            return add_months(days, tenor.months, self.is_month_end(days))
        return tenor.after(days)

    def business_days(self, start: int, end: int) -> Days:
        """Returns the business days from `start` up to, but not including, `end`."""
        tables = _tables(self)
        return tables.business_days[tables.count_before[start] : tables.count_before[end]]


@cache
def _tables(calendar: Calendar) -> _Tables:
    """Returns the look-up tables of a calendar, over all the days of the date tables."""
    days = np.arange(TABLE_DAYS)
    centre_holidays = [to_day(date) for centre in calendar.centres for date in CENTRES[centre]()]
    holidays = np.array([*centre_holidays, *calendar.extra_holidays], "M8[D]")
    is_open = np.is_busday(days.astype("M8[D]"), holidays=holidays)
    business_days = days[is_open]
    count_before: Int[ndarray, "days"] = np.cumsum(is_open) - is_open
    following = business_days[np.minimum(count_before, len(business_days) - 1)]
    preceding = business_days[np.maximum(np.where(is_open, count_before, count_before - 1), 0)]
    rolled = {
        Roll.FOLLOWING: following,
        Roll.PRECEDING: preceding,
        Roll.MODIFIED_FOLLOWING: np.where(month(following) == month(days), following, preceding),
        Roll.MODIFIED_PRECEDING: np.where(month(preceding) == month(days), preceding, following),
        Roll.UNADJUSTED: days,
    }
    return _Tables(is_open=is_open, business_days=business_days, count_before=count_before, rolled=rolled)
