"""Dates as integer days since 1970-01-01, with month arithmetic by table look-up."""

import datetime
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

Days = Int[ndarray, "..."]

_EPOCH = datetime.date(1970, 1, 1)
LAST_TABLE_YEAR = 2199

_MONTH_START = np.arange("1970-01", f"{LAST_TABLE_YEAR + 1}-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)
_MONTH_LENGTH = np.diff(_MONTH_START)
_MONTH = np.repeat(np.arange(len(_MONTH_LENGTH)), _MONTH_LENGTH)
TABLE_DAYS = len(_MONTH)
_DAY_OF_MONTH = np.arange(TABLE_DAYS) - _MONTH_START[_MONTH] + 1


def to_day(date: datetime.date) -> int:
    return (date - _EPOCH).days


def to_date(day: Any) -> datetime.date:
    return _EPOCH + datetime.timedelta(int(day))


# Inputs stay inside these dates, which leaves the tables room for notice periods, lags and stubs.
FIRST_DAY = to_day(datetime.date(1980, 1, 1))
LAST_DAY = to_day(datetime.date(2179, 12, 31))


def month(days: Days) -> Days:
    """Months since January 1970."""
    return _MONTH[days]


def day_of_month(days: Days) -> Days:
    return _DAY_OF_MONTH[days]


def month_start(months: Days) -> Days:
    return _MONTH_START[months]


def month_end(days: Days) -> Days:
    return _MONTH_START[_MONTH[days] + 1] - 1


def add_months(days: Days, months: Days | int, to_month_end: Bool[ndarray, "..."] | None = None) -> Days:
    """The same day of a later month, or that month's last day if it is shorter or `to_month_end` holds."""
    target = np.clip(_MONTH[days] + months, 0, len(_MONTH_LENGTH) - 1)
    day = _DAY_OF_MONTH[days] if to_month_end is None else np.where(to_month_end, 31, _DAY_OF_MONTH[days])
    return _MONTH_START[target] + np.minimum(day, _MONTH_LENGTH[target]) - 1


def years_from(today: int, days: Days) -> Float[ndarray, "..."]:
    """The time axis of curves, vols and models: ACT/365F."""
    return (days - today) / 365.0
