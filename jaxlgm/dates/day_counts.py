"""Day count fractions."""

from enum import Enum

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm.dates.days import Days, day_of_month, month, month_end, month_start


class DayCount(Enum):
    ACT_360 = "ACT/360"
    ACT_365F = "ACT/365F"
    ACT_ACT = "ACT/ACT"  # ISDA
    THIRTY_360 = "30/360"  # bond basis
    THIRTY_360_US = "30/360 US"  # as bond basis, but February's last day can count as the 30th
    THIRTY_E_360 = "30E/360"

    def fraction(self, start: Days, end: Days) -> Float[ndarray, "..."]:
        match self:
            case DayCount.ACT_360:
                return (end - start) / 360.0
            case DayCount.ACT_365F:
                return (end - start) / 365.0
            case DayCount.ACT_ACT:
                return _calendar_years(end) - _calendar_years(start)
        first = np.minimum(day_of_month(start), 30)
        last = day_of_month(end)
        if self is DayCount.THIRTY_360_US:
            first = np.where(_ends_february(start), 30, first)
            last = np.where(_ends_february(start) & _ends_february(end), 30, last)
        last = np.where((first == 30) | (self is DayCount.THIRTY_E_360), np.minimum(last, 30), last)
        return (30 * (month(end) - month(start)) + last - first) / 360.0


def _ends_february(days: Days) -> Bool[ndarray, "..."]:
    return (month(days) % 12 == 1) & (days == month_end(days))


def _calendar_years(days: Days) -> Float[ndarray, "..."]:
    year = month(days) // 12
    january = month_start(12 * year)
    return year + (days - january) / (month_start(12 * year + 12) - january)
