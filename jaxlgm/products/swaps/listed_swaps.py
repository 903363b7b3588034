"""What the calls of swaptions and callable swaps deliver, for the engine on moments."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm._pytrees import pytree
from jaxlgm._types import PerCall
from jaxlgm.calibration.moments.diagonal import ValuedExercises
from jaxlgm.legs.exercise import ListedOption
from jaxlgm.legs.flows import coupon_values
from jaxlgm.legs.moments import Clock, StripFlows
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.lists import Slots, pick
from jaxlgm.numerics.series import Series
from jaxlgm.pricing.paged.exercises import Conditions, ListedExercises, PayoffTable


@pytree
class ListedSwaps(ListedExercises):
    """Options on plain swaps, with their coupons in lists."""

    has_europeans = True

    option: ListedOption

    @property
    def call_slots(self) -> Slots:
        return self.option.calls.slots

    def valued(self, curves: Curves, conditions: Conditions) -> "SwapExercises":
        option = self.option
        slots = self.call_slots
        calls = option.calls.items
        flows = StripFlows.of(curves, conditions.layer, option.strip)
        curves = curves.on_layer(slots.per_slot(conditions.layer))
        fees = calls.fee * curves.discounting.discount(calls.fee_time)

        nothing = jnp.zeros_like(fees)
        any_settles = option.accrued.slots.counts.any()
        with_coupon, at_start = lax.cond(any_settles, lambda: _accrued(curves, option), lambda: (nothing, nothing))
        opening = flows.first.opening + at_start + slots.per_slot(option.direction) * fees
        first = flows.first._replace(fixed=flows.first.fixed + with_coupon, opening=opening)
        return SwapExercises(
            slots=slots,
            expiry=calls.expiry,
            start=first.start,
            end=option.strip.end,
            direction=option.direction,
            flows=flows._replace(first=first),
        )


class SwapExercises(NamedTuple):
    """The same on today's curves. It is a `PagedExercises`."""

    slots: Slots
    expiry: PerCall
    start: PerCall
    end: Float[Array, "deals"]
    direction: Float[Array, "deals"]
    flows: StripFlows  # with the fees and the accrued interest

    def moments(self, clock: Clock) -> Series:
        """Returns the moments of each exercise's flows, signed for the exerciser."""
        return lax.optimization_barrier(self.slots.per_slot(self.direction) * self.flows.moments(clock).receiver(1.0))

    def tables(self, table_of: Callable[[ValuedExercises], PayoffTable]) -> tuple[Array, Array]:
        """Returns one set of payoffs. Nothing comes with the option, since a running swap is valued apart."""
        return table_of(self)[None], jnp.zeros_like(self.end)[None]


def _accrued(curves: Curves, option: ListedOption) -> tuple[PerCall, PerCall]:
    """Returns what cancelling in mid-period adds to a receiver's first coupon, and takes from it at the start."""
    calls = option.calls.slots
    first = option.strip.entries.items.first
    place = option.accrued.slots.place(calls.owner, calls.position)
    columns, structure = jax.tree.flatten(option.accrued.items)
    accrued = jax.tree.unflatten(structure, pick(jnp.stack(columns), place))  # one look-up compiles faster than twelve

    interest = accrued.fixed_annuity * accrued.fixed_rate
    to_coupon, to_start = curves.discounting.discount(jnp.stack([first.fixed_pay, first.floating.start]))
    coupons = jax.tree.map(lambda *terms: jnp.stack(terms), accrued.running, first.floating, accrued.settled)
    whole, short, settled = coupon_values(curves, coupons)
    settles = calls.per_slot(option.accrued.slots.counts) > 0
    with_coupon = jnp.where(settles, interest * to_coupon, 0)
    at_start = jnp.where(settles, interest * to_start + whole - short - settled, 0)
    return with_coupon, at_start
