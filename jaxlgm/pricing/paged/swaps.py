"""Swaps on a page: those that are held, and those that an option enters or cancels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.legs.exercise import ListedOption
from jaxlgm.legs.flows import coupon_values
from jaxlgm.legs.moments import Clock, StripFlows
from jaxlgm.legs.swaps import HeldSwap
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.lists import Slots, pick
from jaxlgm.numerics.series import Series

PerCall = Float[Array, "calls"]


def receiver_values(curves: Curves, layer: Int[Array, "deals"], swaps: HeldSwap) -> Float[Array, "deals"]:
    """Returns today's value of each swap to the receiver of its fixed leg."""
    fixed, floating = swaps.fixed, swaps.floating
    discounts = curves.on_layer(fixed.slots.each(layer)).discounting.discount(fixed.items.pay)
    floating_values = coupon_values(curves.on_layer(floating.slots.each(layer)), floating.items)
    return fixed.slots.totals(fixed.items.amount * discounts) - floating.slots.totals(floating_values)


class SwapExercises(NamedTuple):
    """What each call of a page of swaptions and callable swaps delivers. It is a `ValuedExercises`."""

    slots: Slots
    expiry: PerCall
    start: PerCall
    end: Float[Array, "deals"]
    direction: Float[Array, "deals"]
    flows: StripFlows  # with the fees and the accrued interest

    @classmethod
    def of(cls, curves: Curves, layer: Int[Array, "deals"], option: ListedOption) -> "SwapExercises":
        slots, calls = option.calls.slots, option.calls.items
        flows = StripFlows.of(curves, layer, option.strip)
        curves = curves.on_layer(slots.each(layer))
        fees = calls.fee * curves.discounting.discount(calls.fee_time)
        nothing = jnp.zeros_like(fees)
        with_coupon, at_start = lax.cond(
            option.accrued.slots.counts.any(), lambda: _accrued(curves, option), lambda: (nothing, nothing)
        )
        opening = flows.first.opening + at_start + slots.each(option.direction) * fees
        first = flows.first._replace(fixed=flows.first.fixed + with_coupon, opening=opening)
        return cls(slots, calls.expiry, first.start, option.strip.end, option.direction, flows._replace(first=first))

    def moments(self, clock: Clock) -> Series:
        return lax.optimization_barrier(self.slots.each(self.direction) * self.flows.moments(clock).receiver(1.0))


def _accrued(curves: Curves, option: ListedOption) -> tuple[PerCall, PerCall]:
    """Returns what cancelling in mid-period adds to a receiver's first coupon, and takes from it at the start."""
    calls, first = option.calls.slots, option.strip.entries.items.first
    place = option.accrued.slots.place(calls.owner, calls.position)
    columns, structure = jax.tree.flatten(option.accrued.items)
    accrued = jax.tree.unflatten(structure, pick(jnp.stack(columns), place))  # one look-up compiles faster than twelve
    interest = accrued.fixed_annuity * accrued.fixed_rate
    to_coupon, to_start = curves.discounting.discount(jnp.stack([first.fixed_pay, first.floating.start]))
    coupons = jax.tree.map(lambda *each: jnp.stack(each), accrued.running, first.floating, accrued.settled)
    whole, short, settled = coupon_values(curves, coupons)
    settles = calls.each(option.accrued.slots.counts) > 0
    return jnp.where(settles, interest * to_coupon, 0), jnp.where(
        settles, interest * to_start + whole - short - settled, 0
    )
