"""Moments of flows: Σ value · xⁿ / n!, where x is any function of a flow's date.

The swaps of a strip share their later coupons, so one suffix sum along the coupons gives the moments of them all. The
work is linear in a deal's length.
"""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.legs.coupon_strips import CouponEntries, CouponPairs, CouponStrip
from jaxlgm.legs.flows import basis_value, coupon_growth
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.lists import Slots
from jaxlgm.numerics.series import Series, Values, taylor_terms

# The rows of `PairFlows.times` are the fixed payment, then the floating period's start, end and payment.
_START_ROW = 1
_START_AND_END_ROWS = slice(1, 3)


class Clock(Protocol):
    """The variable x in which moments are taken."""

    @property
    def terms(self) -> int:
        """How many moments are taken."""

    def at(self, time: Float[Array, "*kinds n"], deal: Int[Array, "n"]) -> Float[Array, "*kinds n"]:
        """Returns x at some times, each of one `deal`."""


def _as_columns(value: Values, x: Values, clock: Clock) -> Series:
    """Returns the moments of each flow as a column, which is the layout of a series."""
    return value * taylor_terms(x, clock.terms, 0)


def _as_rows(value: Values, x: Values, clock: Clock) -> Float[Array, "n terms"]:
    """Returns the moments of each flow as a row, which is the layout that suffix sums take."""
    return value[:, None] * taylor_terms(x, clock.terms, -1)


class DatedFlows(NamedTuple):
    """Today's values of some flows, one in each slot, and when they are paid."""

    slots: Slots
    value: Values
    time: Values

    def moments(self, clock: Clock) -> Series:
        """Returns the moments of each flow alone."""
        return _as_columns(self.value, clock.at(self.time, self.slots.owner), clock)

    def moments_from(self, clock: Clock, deal: Int[Array, "n"], position: Int[Array, "n"]) -> Series:
        """Returns the moments of a deal's flows from a position in its list to the end."""
        x = clock.at(self.time, self.slots.owner)
        return self.slots.sums_from(_as_rows(self.value, x, clock), deal, position)


class LegMoments(NamedTuple):
    """The moments of the two legs of some swaps. They are kept apart, so that any strike is a sum of the two."""

    fixed: Series
    floating: Series

    def receiver(self, rate: Values | float) -> Series:
        """Returns the moments of the swap that receives `rate` times the fixed leg and pays the floating leg."""
        return rate * self.fixed - self.floating


class PairFlows(NamedTuple):
    """Today's values of some pairs of coupons. Each floating one is three flows, in Hagan's bond model."""

    slots: Slots
    times: Float[Array, "4 n"]  # of the four flows below
    fixed: Values
    opening: Values  # the notional at the period's start, which counts only in a swap's first period
    repayment: Values  # the fall in notional at the period's end, with a minus sign
    basis: Values  # the rest of the floating coupon

    @classmethod
    def of(cls, curves: Curves, layer: Int[Array, "deals"], slots: Slots, pairs: CouponPairs) -> "PairFlows":
        """Returns the flows of some pairs. If the curves are stacks, each deal reads its own `layer` of them."""
        curves = curves.on_layer(slots.per_slot(layer))
        floating = pairs.floating
        times = jnp.stack([pairs.fixed_pay, floating.start, floating.end, floating.pay])
        discounts = curves.discounting.discount(times)
        projection_logs = curves.projection.log_discount(times[_START_AND_END_ROWS])
        discounts, projection_logs = lax.optimization_barrier((discounts, projection_logs))
        to_fixed, to_start, to_end, to_pay = discounts
        log_at_start, log_at_end = projection_logs
        growth = jnp.exp(log_at_start - log_at_end)
        if floating.daily is not None:
            growth = coupon_growth(curves.projection, floating)
        basis = basis_value(floating, pairs.notional, growth, to_start - to_end, to_pay)
        return cls(
            slots=slots,
            times=times,
            fixed=pairs.fixed_amount * to_fixed,
            opening=pairs.notional * to_start,
            repayment=-pairs.repaid * to_end,
            basis=basis,
        )

    @property
    def start(self) -> Values:
        """The time at which each floating period starts."""
        return self.times[_START_ROW]

    def first_moments(self, clock: Clock) -> LegMoments:
        """Returns the moments of each pair as the first of a swap."""
        at_fixed, at_start, at_end, at_pay = clock.at(self.times, self.slots.owner)
        fixed = _as_columns(self.fixed, at_fixed, clock)
        opening = _as_columns(self.opening, at_start, clock)
        repayment = _as_columns(self.repayment, at_end, clock)
        basis = _as_columns(self.basis, at_pay, clock)
        return LegMoments(fixed, opening + repayment + basis)

    def moments_from(
        self, clock: Clock, deal: Int[Array, "n"], next_fixed: Int[Array, "n"], next_floating: Int[Array, "n"]
    ) -> LegMoments:
        """Returns the moments of each leg of a deal, from a position in its list to the end."""
        at_fixed, _at_start, at_end, at_pay = clock.at(self.times, self.slots.owner)
        floating = _as_rows(self.repayment, at_end, clock) + _as_rows(self.basis, at_pay, clock)
        fixed = _as_rows(self.fixed, at_fixed, clock)
        return LegMoments(
            fixed=self.slots.sums_from(fixed, deal, next_fixed),
            floating=self.slots.sums_from(floating, deal, next_floating),
        )


class StripFlows(NamedTuple):
    """The flows of a page of strips, valued on today's curves."""

    first: PairFlows  # each entry's own first coupons
    later: PairFlows  # the coupons that the entries share
    entries: CouponEntries

    @classmethod
    def of(cls, curves: Curves, layer: Int[Array, "deals"], strip: CouponStrip) -> "StripFlows":
        """Returns the flows of some strips. If the curves are stacks, each deal reads its own `layer` of them."""
        return cls(
            first=PairFlows.of(curves, layer, strip.entries.slots, strip.entries.items.first),
            later=PairFlows.of(curves, layer, strip.coupons.slots, strip.coupons.items),
            entries=strip.entries.items,
        )

    def moments(self, clock: Clock) -> LegMoments:
        """Returns the moments of each entry's whole swap."""
        deal = self.first.slots.owner
        first = self.first.first_moments(clock)
        later = self.later.moments_from(clock, deal, self.entries.next_fixed, self.entries.next_floating)
        return LegMoments(first.fixed + later.fixed, first.floating + later.floating)
