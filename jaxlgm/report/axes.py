"""The axes of a chart: the range that each covers, and its ticks at round numbers or round dates."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass

_MOST_STEPS = 6  # between ticks; more labels than that would touch along the bottom of a chart
_ROUND_FACTORS = (1, 2, 5, 10)  # of a power of ten
_ROUND_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600)
_DAYS_IN_MONTH = 365.25 / 12
_LEAST_DAYS = 70  # of an axis of dates, so that it always has the first days of two months
_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


@dataclass(frozen=True)
class Axis:
    """A range of numbers, of which some have labels. A date counts as its ordinal, which is in days."""

    low: float
    high: float
    ticks: dict[float, str]

    def share(self, value: float) -> float:
        """Returns how far along the axis a value lies, from 0 to 1."""
        return (value - self.low) / (self.high - self.low)


def number_axis(values: Sequence[float], least_span: float) -> Axis:
    """Returns an axis that covers some values, and begins and ends on a tick.

    It spans at least `least_span`, so that rounding errors are not magnified into a shape. Widening it to that does not
    take it across zero.
    """
    low = min(values)
    high = max(values)
    if high - low < least_span:
        centred = (low + high - least_span) / 2
        if low >= 0:
            low = max(centred, 0)
        elif high <= 0:
            low = min(centred, -least_span)
        else:
            low = centred
        high = low + least_span

    least_step = (high - low) / _MOST_STEPS
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(factor * power for factor in _ROUND_FACTORS if factor * power >= least_step)
    decimals = max(0, -math.floor(math.log10(step)))
    ticks = [count * step for count in range(math.floor(low / step), math.ceil(high / step) + 1)]
    return Axis(ticks[0], ticks[-1], {tick: f"{tick:z,.{decimals}f}" for tick in ticks})


def date_axis(days: Sequence[float]) -> Axis:
    """Returns an axis that covers some dates, with ticks on the first days of round months or years.

    Each end has a margin of half the mean gap between the dates, which leaves room for a bar. A single date is
    its own tick.
    """
    span = max(days) - min(days)
    mean_gap = span / max(len(set(days)) - 1, 1)
    margin = max(mean_gap, _LEAST_DAYS - span) / 2
    low = min(days) - margin
    high = max(days) + margin
    if span == 0:
        return Axis(low, high, {days[0]: str(datetime.date.fromordinal(int(days[0])))})

    least_months = (high - low) / _DAYS_IN_MONTH / _MOST_STEPS
    step = next((months for months in _ROUND_MONTHS if months >= least_months), _ROUND_MONTHS[-1])
    first_year = datetime.date.fromordinal(int(low)).year
    last_year = datetime.date.fromordinal(int(high)).year
    ticks: dict[float, str] = {}
    for months in range(12 * first_year, 12 * (last_year + 1)):
        year, month = divmod(months, 12)
        day = datetime.date(year, month + 1, 1).toordinal()
        if months % step == 0 and low <= day <= high:
            ticks[day] = str(year) if step >= 12 else f"{_MONTH_NAMES[month]} {year}"
    return Axis(low, high, ticks)
