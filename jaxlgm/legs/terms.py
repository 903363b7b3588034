"""The terms of a set of deals, as columns."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy import ndarray

from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import LegConvention
from jaxlgm.dates.step_lists import StepLists


@dataclass(frozen=True)
class Conventions:
    """What deals must share to be resolved together."""

    index: Index
    fixed: LegConvention
    floating: LegConvention


class Foreign(NamedTuple):
    """What cross-currency swaps must share as well."""

    conventions: Conventions
    domestic_floats: bool
    floats: bool


class Family(Enum):
    """Products whose deals resolve to arrays of one form."""

    PLAIN = auto()  # swaps, and European and Bermudan options on them
    AMERICAN = auto()
    FLOATER = auto()  # a geared index between a floor and a cap, against a funding leg
    RANGE = auto()
    CAP = auto()
    DIGITAL = auto()
    CAPTION = auto()
    RIGHTS = auto()  # autocaps and choosers
    REVOLVER = auto()
    BOND = auto()
    CROSS_CURRENCY = auto()

    @property
    def is_structured_swap(self) -> bool:
        return self in (Family.FLOATER, Family.RANGE)

    @property
    def is_caplets(self) -> bool:
        return self in (Family.CAP, Family.DIGITAL, Family.CAPTION, Family.RIGHTS, Family.REVOLVER)

    @property
    def calibrates_on_caplets(self) -> bool:
        """A caption is exercised into all its caplets at once, as a swaption is."""
        return self.is_caplets and self is not Family.CAPTION

    @property
    def has_coupons(self) -> bool:
        """Its coupons hold options."""
        return self.is_structured_swap or self.is_caplets

    @property
    def is_plain_swap(self) -> bool:
        return self in (Family.PLAIN, Family.AMERICAN)


class SwapTerms(NamedTuple):
    """Amounts are per unit of the deal's largest notional, and lists run over the fixed periods."""

    start: Days
    end: Days
    notionals: StepLists
    fixed_rates: StepLists
    spreads: StepLists
    compounds: Bool[ndarray, "deals"]  # a zero-coupon swap: each fixed coupon is added to the notional
    float_notionals: StepLists | None = None  # over the floating periods, for the deals that have any
    float_spreads: StepLists | None = None

    @property
    def accretes(self) -> Bool[ndarray, "deals"]:
        return self.compounds | self.notionals.any_step(np.greater)

    @property
    def varies(self) -> Bool[ndarray, "deals"]:
        return self.compounds | self.notionals.any_step(np.not_equal)


class CallTerms(NamedTuple):
    direction: Float[ndarray, "deals"]  # +1 if the exerciser comes to receive the fixed leg, −1 to pay it
    cancels: Bool[ndarray, "deals"]  # the exercise ends a running swap, so accrued interest is settled
    european: Bool[ndarray, "deals"]
    first_call: Days
    months: Int[ndarray, "deals"]
    listed: StepLists  # call dates in place of the two above; a count of zero if there are none
    by_notification: Bool[ndarray, "deals"]  # those are notification dates, and each leg joins at its next period
    notice: Int[ndarray, "deals"]
    notice_in_business_days: Bool[ndarray, "deals"]
    fees: StepLists  # over the calls, past ones included
    fee_dates: StepLists  # a count of zero if each is paid as its call takes effect


class CouponTerms(NamedTuple):
    """What the products beyond plain swaps add. Lists run over the periods of the structured leg or of the cap."""

    gearing: Float[ndarray, "deals"]  # of the index in a floater's coupon; for an option, +1 if a cap and −1 if a floor
    low: StepLists  # a floor, or the bottom of a range; −∞ if there is none
    high: StepLists
    payout: Float[ndarray, "deals"]  # the rate that a digital pays
    rights: Float[ndarray, "deals"]  # in all; infinite if there is no limit
    rights_used: Float[ndarray, "deals"]  # NaN if not given
    automatic: Bool[ndarray, "deals"]  # a caplet in the money uses a right
    min_drawn: Float[ndarray, "deals"]  # as a share of each period's notional
    drawn: Float[ndarray, "deals"]  # in the periods already fixed, per unit of the largest notional; NaN if not given
    commitment_fee: Float[ndarray, "deals"]


class BondTerms(NamedTuple):
    direction: Float[ndarray, "deals"]  # +1 if the issuer can call, −1 if the holder can put, 0 if neither
    call_prices: StepLists  # per unit of notional, over the calls, past ones included
    market_price: Float[ndarray, "deals"]
    issuer: Shaped[ndarray, "deals"]  # its name, which any market may quote; empty for none


class CurrencyTerms(NamedTuple):
    """Of the foreign leg of a cross-currency swap."""

    notional: Float[ndarray, "deals"]  # for each domestic unit
    rate: Float[ndarray, "deals"]
    spread: Float[ndarray, "deals"]
    exchanges: Float[ndarray, "deals"]  # one if notionals change hands on a call
