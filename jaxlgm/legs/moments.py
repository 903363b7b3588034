"""Moments of flows: Σ value · xⁿ / n!, where x is any function of a flow's date.

The swaps of a strip share their later coupons, so one suffix sum along the coupons gives the moments of them all. The
work is linear in a deal's length.
"""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.legs.coupon_strips import CouponPairs, CouponStrip, Entries
from jaxlgm.legs.flows import basis_value
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.lists import Slots
from jaxlgm.numerics.series import Series, Values, taylor_terms


class Clock(Protocol):
    """The variable x in which moments are taken."""

    @property
    def terms(self) -> int:
        """How many moments are taken."""

    def at(self, time: Float[Array, "*kinds n"], deal: Int[Array, "n"]) -> Float[Array, "*kinds n"]:
        """Returns x at some times, each of one `deal`."""


class DatedFlows(NamedTuple):
    """Today's values of some flows, one in each slot, and when they are paid."""

    slots: Slots
    value: Values
    time: Values

    def moments(self, clock: Clock) -> Series:
        """Returns the moments of each flow alone."""
        return self.value * taylor_terms(clock.at(self.time, self.slots.owner), clock.terms, 0)

    def moments_from(self, clock: Clock, deal: Int[Array, "n"], position: Int[Array, "n"]) -> Series:
        """Returns the moments of a deal's flows from a position in its list to the end."""
        x = clock.at(self.time, self.slots.owner)
        return self.slots.sums_from(_rows(self.value, x, clock), deal, position)


def _rows(value: Values, x: Values, clock: Clock) -> Float[Array, "n terms"]:
    """Returns the moments of each flow as a row."""
    return value[:, None] * taylor_terms(x, clock.terms, -1)


class LegMoments(NamedTuple):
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
        """`layer` is the one of the curves that each deal reads, if they are stacks."""
        curves, floating = curves.on_layer(slots.each(layer)), pairs.floating
        times = jnp.stack([pairs.fixed_pay, floating.start, floating.end, floating.pay])
        discounts, logs = lax.optimization_barrier(
            (curves.discounting.discount(times), curves.projection.log_discount(times[1:3]))
        )
        to_fixed, to_start, to_end, to_pay = discounts
        basis = basis_value(floating, pairs.notional, jnp.exp(logs[0] - logs[1]), to_start - to_end, to_pay)
        return cls(
            slots, times, pairs.fixed_amount * to_fixed, pairs.notional * to_start, -pairs.repaid * to_end, basis
        )

    @property
    def start(self) -> Values:
        return self.times[1]

    def first_moments(self, clock: Clock) -> LegMoments:
        """Returns the moments of each pair as the first of a swap."""
        values = (self.fixed, self.opening, self.repayment, self.basis)
        x = clock.at(self.times, self.slots.owner)
        fixed, opening, repayment, basis = (
            value * taylor_terms(each, clock.terms, 0) for value, each in zip(values, x, strict=True)
        )
        return LegMoments(fixed, opening + repayment + basis)

    def moments_from(
        self, clock: Clock, deal: Int[Array, "n"], next_fixed: Int[Array, "n"], next_floating: Int[Array, "n"]
    ) -> LegMoments:
        """Returns the moments of each leg of a deal, from a position in its list to the end."""
        at_fixed, _, at_end, at_pay = clock.at(self.times, self.slots.owner)
        floating = _rows(self.repayment, at_end, clock) + _rows(self.basis, at_pay, clock)
        return LegMoments(
            self.slots.sums_from(_rows(self.fixed, at_fixed, clock), deal, next_fixed),
            self.slots.sums_from(floating, deal, next_floating),
        )


class StripFlows(NamedTuple):
    """The flows of a page of strips, valued on today's curves."""

    first: PairFlows  # each entry's own first coupons
    later: PairFlows
    entries: Entries

    @classmethod
    def of(cls, curves: Curves, layer: Int[Array, "deals"], strip: CouponStrip) -> "StripFlows":
        entries, coupons = strip.entries, strip.coupons
        first = PairFlows.of(curves, layer, entries.slots, entries.items.first)
        return cls(first, PairFlows.of(curves, layer, coupons.slots, coupons.items), entries.items)

    def moments(self, clock: Clock) -> LegMoments:
        """Returns the moments of each entry's whole swap."""
        first = self.first.first_moments(clock)
        later = self.later.moments_from(
            clock, self.first.slots.owner, self.entries.next_fixed, self.entries.next_floating
        )
        return LegMoments(first.fixed + later.fixed, first.floating + later.floating)
