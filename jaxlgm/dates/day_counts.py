"""Day count conventions, which turn an accrual period into a fraction of a year."""

from enum import Enum

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.dates.days import Days, day_of_month, month, month_end, month_start

_FEBRUARY = 1  # months are numbered from zero


class DayCount(Enum):
    """A day count convention. Its value is its name in files."""

    ACT_360 = "ACT/360"
    ACT_365F = "ACT/365F"
    ACT_ACT = "ACT/ACT"  # ISDA
    ACT_ACT_ICMA = "ACT/ACT ICMA"  # every regular period is as long as any other; see `LegConvention.periods_from`
    THIRTY_360 = "30/360"  # bond basis
    THIRTY_360_US = "30/360 US"  # as bond basis, but February's last day can count as the 30th
    THIRTY_E_360 = "30E/360"

    def fraction(self, start: Days, end: Days) -> Float[ndarray, "..."]:
        """Returns the length of each period in years, as this convention counts it."""
        match self:
            case DayCount.ACT_360:
                return (end - start) / 360.0
            case DayCount.ACT_365F:
                return (end - start) / 365.0
            case DayCount.ACT_ACT:
                return _calendar_years(end) - _calendar_years(start)
            case DayCount.ACT_ACT_ICMA:
                raise ValueError("ACT/ACT ICMA needs the regular dates of a schedule")
            case _:
                return self._days_in_months_of_thirty(start, end) / 360.0

    def _days_in_months_of_thirty(self, start: Days, end: Days) -> Int[ndarray, "..."]:
        """Returns the days in each period under one of the 30/360 conventions.

        A start on the 31st counts as the 30th. So does an end on the 31st: always under 30E/360, and under the others
        only if the start counts as the 30th.
        """
        start_day = np.minimum(day_of_month(start), 30)
        end_day = day_of_month(end)
        if self is DayCount.THIRTY_360_US:
            starts_at_february_end = _ends_february(start)
            start_day = np.where(starts_at_february_end, 30, start_day)
            end_day = np.where(starts_at_february_end & _ends_february(end), 30, end_day)
        if self is DayCount.THIRTY_E_360:
            end_day = np.minimum(end_day, 30)
        else:
            end_day = np.where(start_day == 30, np.minimum(end_day, 30), end_day)
        return 30 * (month(end) - month(start)) + end_day - start_day


def _ends_february(days: Days) -> Bool[ndarray, "..."]:
    """Returns whether each date is the last day of a February."""
    return (month(days) % 12 == _FEBRUARY) & (days == month_end(days))


def _calendar_years(days: Days) -> Float[ndarray, "..."]:
    """Returns the years from 1970 to each date, where a day is a 365th or a 366th of its own year."""
    year = month(days) // 12
    year_start = month_start(12 * year)
    year_length = month_start(12 * year + 12) - year_start
    return year + (days - year_start) / year_length
