"""Dates as integer days since 1970-01-01, with month arithmetic by table look-up.

Months are numbered in the same way, from zero for January 1970.
"""

import datetime
from typing import SupportsInt

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

Days = Int[ndarray, "..."]
Months = Int[ndarray, "..."]

_EPOCH = datetime.date(1970, 1, 1)  # NumPy's too, so a day converts to its dates with no shift
_LONGEST_MONTH = 31  # days

# The tables of months and of business days cover these years. The last is a judgement: it holds a deal of over a
# century, in tables of 84,000 days.
FIRST_TABLE_YEAR = _EPOCH.year
LAST_TABLE_YEAR = 2199

# These have an entry for each month. The starts include that of the January after the last year.
_MONTH_START = np.arange("1970-01", f"{LAST_TABLE_YEAR + 1}-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)
_MONTH_LENGTH = np.diff(_MONTH_START)

# These have an entry for each day.
_MONTH = np.repeat(np.arange(len(_MONTH_LENGTH)), _MONTH_LENGTH)
TABLE_DAYS = len(_MONTH)
_DAY_OF_MONTH = np.arange(TABLE_DAYS) - _MONTH_START[_MONTH] + 1


def to_day(date: datetime.date) -> int:
    """Returns the number of days from 1970-01-01 to a date."""
    return (date - _EPOCH).days


def to_date(day: SupportsInt) -> datetime.date:
    """Returns the date that is so many days after 1970-01-01."""
    return _EPOCH + datetime.timedelta(int(day))


# Inputs stay inside these dates, which leaves the tables room for notice periods, lags and stubs.
FIRST_DAY = to_day(datetime.date(1980, 1, 1))
LAST_DAY = to_day(datetime.date(2179, 12, 31))


def month(days: Days) -> Months:
    """Returns the month of each date, as a count of months since January 1970."""
    return _MONTH[days]


def day_of_month(days: Days) -> Int[ndarray, "..."]:
    """Returns the day of the month of each date, from 1 to 31."""
    return _DAY_OF_MONTH[days]


def month_start(months: Months) -> Days:
    """Returns the first day of each month."""
    return _MONTH_START[months]


def month_end(days: Days) -> Days:
    """Returns the last day of each date's month."""
    return _MONTH_START[_MONTH[days] + 1] - 1


def add_months(days: Days, months: Months | int, to_month_end: Bool[ndarray, "..."] | None = None) -> Days:
    """Returns the same day of a later month, or that month's last day if it is shorter or `to_month_end` holds.

    The number of months may be negative. A month beyond the tables is replaced by the nearest one in them.
    """
    target_month = np.clip(_MONTH[days] + months, 0, len(_MONTH_LENGTH) - 1)
    target_day = _DAY_OF_MONTH[days]
    if to_month_end is not None:
        target_day = np.where(to_month_end, _LONGEST_MONTH, target_day)
    return _MONTH_START[target_month] + np.minimum(target_day, _MONTH_LENGTH[target_month]) - 1


def years_from(today: int, days: Days) -> Float[ndarray, "..."]:
    """Returns the years from today to each date in ACT/365F, which is the time axis of curves, vols and models."""
    return (days - today) / 365.0
