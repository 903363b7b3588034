"""Strips of swaps as lists of coupons, for sums that run from each entry's first coupon to the swap's end.

`strips.py` lays the same swaps on one timeline, for the calibrations that need a matrix of all their flows.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.legs.strips import ending_after
from jaxlgm.legs.swaps import FloatingCoupons, Leg, Swaps


class CouponPairs(NamedTuple):
    """A fixed and a floating coupon in each item, only to share one list: they need not be paid together."""

    fixed_amount: Float[AnyArray, "coupons"]
    fixed_pay: Float[AnyArray, "coupons"]  # the four dates are adjacent, so that a page holds them as one matrix
    floating: FloatingCoupons
    notional: Float[AnyArray, "coupons"]  # of the floating coupon
    repaid: Float[AnyArray, "coupons"]  # the fall in that notional at the floating period's end


class Entries(NamedTuple):
    """How each swap of a strip begins. Its start is `first.floating.start`."""

    first: CouponPairs  # short, if it starts in mid-period
    next_fixed: Int[AnyArray, "entries"]  # the position in the strip's list from which each leg's coupons follow
    next_floating: Int[AnyArray, "entries"]


class CouponStrip(NamedTuple):
    """Its lists are `Lists` on the host, and `Listed` in a program."""

    coupons: Any  # of CouponPairs
    entries: Any  # of Entries
    end: Float[AnyArray, ""]  # the last payment


def coupon_strips(
    swaps: Swaps, rows: Ragged, starts: Days, floating_starts: Days | None = None, axis: str = "calls"
) -> CouponStrip:
    """Returns one strip for each swap, entered on each of its rising `starts`, or on others for the floating leg."""
    floating_starts = starts if floating_starts is None else floating_starts
    fixed = ending_after(swaps.fixed, rows, starts)
    fixed_period = fixed.periods.containing(rows, starts)
    floating = ending_after(swaps.floating, rows, floating_starts)
    are_alike = swaps.fixed.periods is swaps.floating.periods and np.array_equal(
        starts, floating_starts
    )  # as in an OIS
    floating_period = fixed_period if are_alike else floating.periods.containing(rows, floating_starts)
    repaid = floating.repaid

    entries = Entries(
        first=_pairs(
            swaps,
            fixed.from_dates(rows, starts, fixed_period),
            floating.from_dates(rows, floating_starts, floating_period),
            repaid[floating_period],
        ),
        next_fixed=fixed.periods.legs.position[fixed_period] + 1,
        next_floating=floating.periods.legs.position[floating_period] + 1,
    )
    items = fixed.periods.legs
    if not are_alike:
        items = Ragged.of_counts(np.maximum(fixed.periods.legs.counts, floating.periods.legs.counts))
        repaid = _extended(floating._replace(notional=repaid), items).notional
        fixed, floating = _extended(fixed, items), _extended(floating, items)
    coupons = _pairs(swaps, fixed, floating, repaid)
    end = np.zeros(rows.lists)
    has_coupons = items.counts > 0
    end[has_coupons] = np.maximum(coupons.fixed_pay, coupons.floating.pay)[items.last[has_coupons]]
    return CouponStrip(Lists(f"coupons of {axis}", items, coupons), Lists(axis, rows, entries), end)


def _pairs(swaps: Swaps, fixed: Leg, floating: Leg, repaid: Float[np.ndarray, "coupons"]) -> CouponPairs:
    amount = swaps.annuity(fixed) * fixed.rate
    return CouponPairs(amount, swaps.years(fixed.periods.pay), swaps.projected(floating), floating.notional, repaid)


def _extended(leg: Leg, items: Ragged) -> Leg:
    """Returns a leg with one period for each item. Those beyond its own repeat its last, with no notional."""
    legs = leg.periods.legs
    if len(legs.owner) == len(items.owner):
        return leg
    wanted = legs.first[items.owner] + items.position
    i = np.minimum(wanted, legs.last[items.owner])
    periods = leg.periods._replace(
        legs=items, start=leg.periods.start[i], end=leg.periods.end[i], pay=leg.periods.pay[i]
    )
    return Leg(periods, leg.notional[i] * (wanted == i), leg.rate[i])
