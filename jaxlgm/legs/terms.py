"""The terms of a set of deals, as columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import LegConvention
from jaxlgm.dates.step_lists import StepLists


class DailyTerms(NamedTuple):
    """How an overnight leg makes one rate of its daily fixings. The defaults are plain compounding in arrears."""

    is_averaged: bool = False  # simply, and not compounded
    lookback: int = 0  # the business days by which each day's fixing precedes it
    shifts_observation: bool = False  # each fixing has the weight of its own day, and not of the day that it serves
    lockout: int = 0  # so many business days at a period's end repeat the fixing before them


@dataclass(frozen=True)
class Conventions:
    """The index and the conventions of both legs, which deals must share to be resolved together."""

    index: Index
    fixed: LegConvention
    floating: LegConvention
    daily: DailyTerms | None = None  # for an overnight leg that is not plainly compounded


class SwapTerms(NamedTuple):
    """The terms of each deal's swap.

    Amounts are per unit of the deal's largest notional, and lists run over the fixed periods.
    """

    start: Days
    end: Days
    notionals: StepLists
    fixed_rates: StepLists
    spreads: StepLists  # over the floating index
    compounds: Bool[ndarray, "deals"]  # a zero-coupon swap: each fixed coupon is added to the notional
    float_notionals: StepLists | None = None  # over the floating periods, for the deals that have any
    float_spreads: StepLists | None = None  # likewise
    float_gearings: StepLists | None = None  # likewise; they multiply the index, but not the spread
    fixed_dates: StepLists | None = None  # the unadjusted ends of the fixed periods, for the deals that list them
    float_dates: StepLists | None = None  # the same for the floating periods

    @property
    def accretes(self) -> Bool[ndarray, "deals"]:
        """Whether each deal's notional ever rises."""
        return self.compounds | self.notionals.any_step(np.greater)

    @property
    def varies(self) -> Bool[ndarray, "deals"]:
        """Whether each deal's notional ever changes."""
        return self.compounds | self.notionals.any_step(np.not_equal)


class CallTerms(NamedTuple):
    """When each deal can be exercised, with what notice, and for what fee."""

    direction: Float[ndarray, "deals"]  # +1 if the exerciser comes to receive the fixed leg, −1 to pay it
    cancels: Bool[ndarray, "deals"]  # the exercise ends a running swap, so accrued interest is settled
    european: Bool[ndarray, "deals"]  # there is only one call
    first_call: Days
    first_notification: Days  # of that call, in place of its notice; negative if there is none
    last_call: Days  # no exercise takes effect after it
    months: Int[ndarray, "deals"]  # between calls
    listed: StepLists  # call dates in place of `first_call` and `months`; a count of zero if there are none
    by_notification: Bool[ndarray, "deals"]  # those are notification dates, and each leg joins at its next period
    notice: Int[ndarray, "deals"]  # the days from a notification to its call
    notice_in_business_days: Bool[ndarray, "deals"]  # or else in calendar days
    is_straddle: Bool[ndarray, "deals"]  # the holder may enter the swap in either direction
    settles_in_cash: Bool[ndarray, "deals"]  # an exercise pays the swap's value, in place of entering it
    settles_at_par_yield: Bool[ndarray, "deals"]  # in cash, with the swap's own rate as the discount rate
    fees: StepLists  # over the calls, past ones included
    fee_dates: StepLists  # a count of zero if each is paid as its call takes effect
