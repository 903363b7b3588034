"""Strips of swaps as lists of coupons, for sums that run from each entry's first coupon to the swap's end.

`strips.py` says what a strip is, and lays the same swaps on one timeline, for the calibrations that need a matrix of
all their flows.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Ragged
from jaxlgm.legs.listed import to_be_listed
from jaxlgm.legs.strips import entered_legs
from jaxlgm.legs.swaps import FloatingCoupons, Leg, Swaps
from jaxlgm.numerics.lists import Listed


class CouponPairs(NamedTuple):
    """A fixed and a floating coupon in each item. They only share one list, and need not be paid together."""

    fixed_amount: Float[AnyArray, "coupons"]
    fixed_pay: Float[AnyArray, "coupons"]  # next to the floating dates, so that a page holds all four as one matrix
    floating: FloatingCoupons
    notional: Float[AnyArray, "coupons"]  # of the floating coupon
    repaid: Float[AnyArray, "coupons"]  # the fall in that notional at the floating period's end


class CouponEntries(NamedTuple):
    """How each swap of a strip begins. Its start is `first.floating.start`."""

    first: CouponPairs  # short, if it starts in mid-period
    next_fixed: Int[AnyArray, "entries"]  # the position in the strip's list from which each leg's coupons follow
    next_floating: Int[AnyArray, "entries"]


class CouponStrip(NamedTuple):
    """The coupons that a strip's swaps share, and how each begins.

    Its lists are `Lists` on the host, and `Listed` in a program.
    """

    coupons: Listed[CouponPairs]
    entries: Listed[CouponEntries]
    end: Float[AnyArray, "deals"]  # the time of the last payment


def coupon_strips(
    swaps: Swaps, rows: Ragged, starts: Days, floating_starts: Days | None = None, axis: str = "calls"
) -> CouponStrip:
    """Returns one strip for each swap, entered on each of its rising `starts`, or on others for the floating leg.

    `axis` names the axis of a page on which the entries will lie.
    """
    fixed, floating, are_alike = entered_legs(swaps, rows, starts, floating_starts)
    repaid = floating.shared.repaid
    fixed_rows, floating_rows = fixed.shared.periods.legs, floating.shared.periods.legs
    entries = CouponEntries(
        first=_pairs(swaps, fixed.first, floating.first, repaid[floating.first_period]),
        next_fixed=fixed_rows.position[fixed.first_period] + 1,
        next_floating=floating_rows.position[floating.first_period] + 1,
    )

    if are_alike:
        pair_rows = fixed_rows
        coupons = _pairs(swaps, fixed.shared, floating.shared, repaid)
    else:
        pair_rows = Ragged.of_counts(np.maximum(fixed_rows.counts, floating_rows.counts))
        # Repayments are extended as notionals are: with zeros.
        repaid = _extended(floating.shared._replace(notional=repaid), pair_rows).notional
        coupons = _pairs(swaps, _extended(fixed.shared, pair_rows), _extended(floating.shared, pair_rows), repaid)

    has_coupons = pair_rows.counts > 0
    end = np.zeros(rows.lists)
    end[has_coupons] = np.maximum(coupons.fixed_pay, coupons.floating.pay)[pair_rows.last[has_coupons]]
    return CouponStrip(
        coupons=to_be_listed(f"coupons of {axis}", pair_rows, coupons),
        entries=to_be_listed(axis, rows, entries),
        end=end,
    )


def _pairs(swaps: Swaps, fixed: Leg, floating: Leg, repaid: Float[ndarray, "coupons"]) -> CouponPairs:
    """Returns the coupons of two legs that have equally many periods, side by side."""
    return CouponPairs(
        fixed_amount=swaps.annuity(fixed) * fixed.rate,
        fixed_pay=swaps.years(fixed.periods.pay),
        floating=swaps.projected(floating),
        notional=floating.notional,
        repaid=repaid,
    )


def _extended(leg: Leg, pair_rows: Ragged) -> Leg:
    """Returns a leg with one period for each pair. Those beyond its own repeat its last, with no notional."""
    legs = leg.periods.legs
    if len(legs.owner) == len(pair_rows.owner):
        return leg
    wanted = legs.first[pair_rows.owner] + pair_rows.position
    period = np.minimum(wanted, legs.last[pair_rows.owner])
    repeated = leg.take(pair_rows, period)
    return repeated._replace(notional=np.where(period == wanted, repeated.notional, 0.0))
