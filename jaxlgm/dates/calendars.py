"""Business-day calendars. Every rule is one table look-up, for any number of dates."""

import datetime
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm.dates.days import LAST_TABLE_YEAR, TABLE_DAYS, Days, add_months, month, month_end, to_day
from jaxlgm.dates.tenors import Tenor

_YEARS = range(1970, LAST_TABLE_YEAR + 1)


class Roll(Enum):
    """How a date that is not a business day moves."""

    MODIFIED_FOLLOWING = "modified_following"
    FOLLOWING = "following"
    PRECEDING = "preceding"
    MODIFIED_PRECEDING = "modified_preceding"
    UNADJUSTED = "unadjusted"


def _market_holidays(code: str) -> Iterable[datetime.date]:
    import holidays

    rules = type(holidays.financial_holidays(code))
    return type(code, (rules,), {"end_year": LAST_TABLE_YEAR})(years=_YEARS)  # the library stops at 2100


def _sofr_holidays() -> Iterable[datetime.date]:
    """SOFR is never published on Good Friday, even when the bond market opens for half a day."""
    from dateutil.easter import easter

    return [*_market_holidays("USGS"), *(easter(year) - datetime.timedelta(2) for year in _YEARS)]


def _bond_market_holidays() -> Iterable[datetime.date]:
    """The bond market opens on a Good Friday that is the first Friday of its month, for the employment report."""
    from dateutil.easter import easter

    good_fridays = (easter(year) - datetime.timedelta(2) for year in _YEARS)
    return set(_sofr_holidays()) - {date for date in good_fridays if date.day <= 7}


CENTRES: dict[str, Callable[[], Iterable[datetime.date]]] = {
    "USGS": _sofr_holidays,
    "US-GOV": _bond_market_holidays,
    "TARGET": lambda: _market_holidays("XECB"),
    "LONDON": lambda: _market_holidays("XLON"),
    "ZURICH": lambda: [date for date in _market_holidays("XSWX") if (date.month, date.day) not in ((12, 24), (12, 31))],
    "TOKYO": lambda: _market_holidays("XJPX"),
    "WEEKENDS": list,
}


class _Tables(NamedTuple):
    is_open: Bool[ndarray, "days"]
    business_days: Days
    before: Days  # how many business days precede each day
    rolled: dict[Roll, Days]


@dataclass(frozen=True)
class Calendar:
    """Closed on weekends, on the holidays of each centre, and on `extra_holidays`."""

    centres: tuple[str, ...]
    extra_holidays: frozenset[int] = frozenset()

    def adjust(self, days: Days, roll: Roll = Roll.MODIFIED_FOLLOWING) -> Days:
        return _tables(self).rolled[roll][days]

    def advance(self, days: Days, business_days: Days | int) -> Days:
        """The n-th business day after (or before) each date. With n = 0, the first on or after it."""
        tables = _tables(self)
        rank = tables.before[days] + business_days - ((np.asarray(business_days) > 0) & ~tables.is_open[days])
        return tables.business_days.take(rank, mode="clip")

    def is_month_end(self, days: Days) -> Bool[ndarray, "..."]:
        """Whether no business day of the month is left after each date."""
        return days >= self.adjust(month_end(days), Roll.PRECEDING)

    def tenor_end(self, days: Days, tenor: Tenor, end_of_month: bool) -> Days:
        """The unadjusted date one tenor later.

        Under the end-of-month rule, whole months from a month's last business day lead to a month's last day.
        """
        if end_of_month and tenor.months and not tenor.days:
            return add_months(days, tenor.months, self.is_month_end(days))
        return tenor.after(days)

    def business_days(self, start: int, end: int) -> Days:
        """The business days from `start` up to, but not including, `end`."""
        tables = _tables(self)
        return tables.business_days[tables.before[start] : tables.before[end]]


@cache
def _tables(calendar: Calendar) -> _Tables:
    days = np.arange(TABLE_DAYS)
    closed = [to_day(date) for centre in calendar.centres for date in CENTRES[centre]()]
    is_open = np.is_busday(days.astype("M8[D]"), holidays=np.array([*closed, *calendar.extra_holidays], "M8[D]"))
    business_days = days[is_open]
    before: Days = np.cumsum(is_open) - is_open
    following = business_days[np.minimum(before, len(business_days) - 1)]
    preceding = business_days[np.maximum(before - ~is_open, 0)]
    rolled = {
        Roll.FOLLOWING: following,
        Roll.PRECEDING: preceding,
        Roll.MODIFIED_FOLLOWING: np.where(month(following) == month(days), following, preceding),
        Roll.MODIFIED_PRECEDING: np.where(month(preceding) == month(days), preceding, following),
        Roll.UNADJUSTED: days,
    }
    return _Tables(is_open, business_days, before, rolled)
