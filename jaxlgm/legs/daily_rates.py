"""Overnight coupons that are averaged, or whose fixings are looked back to or locked out.

Such a coupon adds up hundreds of daily rates, each times its weight. But a day's rate times its own length is the
fall in the logarithm of the projection curve over that day, apart from a small square. So the sum is read from four
points of the curve, and the squares are put back as if the forward were level over the period.

That is exact, to 0.0001 bp, wherever a fixing has its own day's weight. With a lookback and no observation shift it has
another day's. The fixings then lag their days by more or less, as weekends and holidays fall. The first and the last
fixing make up for the lags at the two ends, and a step in the forwards between them is counted at the mean lag.
"""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.dates.days import TABLE_DAYS, years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.schedules import Periods
from jaxlgm.legs.fixings import NONE_MISSING, last_known_day, look_up, missing_fixings
from jaxlgm.legs.terms import DailyTerms

Column = Float[AnyArray, "coupons"]
Times = TypeVar("Times", Array, ndarray)
Places = Int[ndarray, "coupons"]  # among the business days

_SPARE_DAYS = 2  # business days beyond the periods' ends, for one that starts or ends on a holiday
_LEAST_WEIGHT = 1e-9  # in years, and far below one day; it keeps a coupon that is wholly fixed from giving 0 / 0


class DailyRate(NamedTuple):
    """The fixings of each coupon that are still to come. Times are in years from today."""

    start: Column  # of the first fixing's own day
    first_end: Column  # of that day
    locked_start: Column  # of the last fixing's own day
    end: Column  # of that day
    weight: Column  # one, or zero if no fixing is left but in the lockout
    first_weight: Column  # what the first fixing weighs besides, over its own day
    locked_weight: Column  # the same for the last, which has the days of the lockout too
    curvature: Column  # times the square of the sum, for the squares of the single days
    is_averaged: Column  # one or zero

    def growth(self, log_discount: Callable[[Times], Times], arrays: ModuleType = jnp) -> Times:
        """Returns one plus the interest on one unit, as a plain coupon's ratio of two discount factors is.

        `log_discount` reads the projection curve, and `arrays` is NumPy if it does so on the host.
        """
        times = arrays.stack([self.start, self.first_end, self.locked_start, self.end])
        at_start, at_first_end, at_locked_start, at_end = log_discount(times)
        linear = self.weight * (at_start - at_end)
        linear += self.first_weight * (at_start - at_first_end) + self.locked_weight * (at_locked_start - at_end)
        total = linear + self.curvature * linear**2
        return arrays.where(self.is_averaged > 0, 1 + total, arrays.exp(total))


class DailyPeriods:
    """The business days of some floating periods, and the fixing that serves each."""

    def __init__(self, periods: Periods, index: Index, terms: DailyTerms, today: int) -> None:
        self.periods = periods
        self.index = index
        self.terms = terms
        self.today = today
        earliest = index.calendar.advance(periods.start.min(initial=today), -terms.lookback - _SPARE_DAYS)
        latest = index.calendar.advance(periods.end.max(initial=today), _SPARE_DAYS + 1)
        self.days = index.calendar.business_days(int(earliest), int(latest) + 1)

        # These two have an entry for each of the `days`, as a day that accrues.
        lengths = index.day_count.fraction(self.days[:-1], self.days[1:])
        self.fixing_lengths = np.roll(lengths, terms.lookback)  # of the day of the fixing that serves it
        self.weights = self.fixing_lengths if terms.shifts_observation else lengths

        self.first = np.searchsorted(self.days, periods.start, "right") - 1
        self.stop = np.maximum(np.searchsorted(self.days, periods.end), self.first + 1)
        self.locked = np.maximum(self.stop - 1 - terms.lockout, self.first)  # the last day with a fixing of its own

    @property
    def total_weight(self) -> Float[ndarray, "coupons"]:
        """What each period's interest is divided by, to give its rate."""
        return _sums(self.weights, self.first, self.stop)

    def first_unknown(self, fixings: Mapping[int, float], needed: Bool[ndarray, "coupons"]) -> Places:
        """Returns each period's first day whose fixing is still to come. One that is not `needed` has none known."""
        last_known = last_known_day(self.today, fixings)
        unknown = np.searchsorted(self.days, last_known, "right") + self.terms.lookback
        in_period = np.where(unknown > self.locked, self.stop, np.maximum(unknown, self.first))
        return np.where(needed, in_period, self.first)

    def known_interest(self, until: Places, fixings: Mapping[int, float]) -> tuple[Float[ndarray, "coupons"], Note]:
        """Returns the interest on one unit before some day of each period, and the errors for missing fixings."""
        known = Ragged.of_counts(until - self.first)
        day = self.first[known.owner] + known.position
        fixing_days = self.days[np.minimum(day, self.locked[known.owner]) - self.terms.lookback]
        rates, is_absent = look_up(fixing_days, fixings)
        daily = rates * self.weights[day]
        interest = known.totals(daily) if self.terms.is_averaged else np.expm1(known.totals(np.log1p(daily)))

        first_missing = np.full(known.lists, TABLE_DAYS)
        np.minimum.at(first_missing, known.owner[is_absent], fixing_days[is_absent])
        first_missing[first_missing == TABLE_DAYS] = NONE_MISSING
        return interest, missing_fixings(self.index, self.periods.legs.owner, first_missing)

    def rate_from(self, first: Places) -> DailyRate:
        """Returns what the curve must give of each period, from one of its days on.

        At a level forward f, the rate of a day of length δ is f + f² δ / 2. Compounding it at a weight w takes
        f² w² / 2 off the logarithm of the growth. The curvature is the sum of those squares.
        """
        lockout_start = np.maximum(self.locked + 1, first)
        own_weight = _sums(self.weights, first, lockout_start)
        locked_weight = _sums(self.weights, lockout_start, self.stop)
        locked_length = self.fixing_lengths[self.locked]

        squares = _sums(self.weights * self.fixing_lengths, first, lockout_start) + locked_weight * locked_length
        if not self.terms.is_averaged:
            squares -= _sums(self.weights**2, first, self.stop)

        def fixing_time(day: Places) -> Float[ndarray, "coupons"]:
            return years_from(self.today, self.days[day - self.terms.lookback])

        lag = np.append(0, np.cumsum(self.weights - self.fixing_lengths))  # of each day, less that of the first of all
        mean_lag = _sums(lag[:-1] * self.weights, first, lockout_start) / np.maximum(own_weight, _LEAST_WEIGHT)
        has_own_days = first < lockout_start
        first_fixed = np.minimum(first, self.locked)
        return DailyRate(
            start=fixing_time(first_fixed),
            first_end=fixing_time(first_fixed + 1),
            locked_start=fixing_time(self.locked),
            end=fixing_time(self.locked + 1),
            weight=has_own_days.astype(float),
            first_weight=has_own_days * (mean_lag - lag[first]) / self.fixing_lengths[first_fixed],
            locked_weight=(locked_weight + has_own_days * (lag[lockout_start] - mean_lag)) / locked_length,
            curvature=squares / (2 * np.maximum(own_weight + locked_weight, _LEAST_WEIGHT) ** 2),
            is_averaged=np.full(len(first), float(self.terms.is_averaged)),
        )


def _sums(by_day: Float[ndarray, "days"], first: Places, stop: Places) -> Float[ndarray, "coupons"]:
    """Returns the sums from each `first` day up to, but not including, its `stop`."""
    running = np.append(0, np.cumsum(by_day))
    return running[stop] - running[first]
