"""The values of the swaps on a page."""

from jax import Array
from jaxtyping import Float, Int

from jaxlgm.legs.flows import coupon_values
from jaxlgm.legs.swaps import HeldSwap
from jaxlgm.market.curves import Curves


def receiver_values(curves: Curves, layer: Int[Array, "deals"], swaps: HeldSwap) -> Float[Array, "deals"]:
    """Returns today's value of each swap to the receiver of its fixed leg."""
    fixed = swaps.fixed
    floating = swaps.floating
    discounts = curves.on_layer(fixed.slots.per_slot(layer)).discounting.discount(fixed.items.pay)
    floating_values = coupon_values(curves.on_layer(floating.slots.per_slot(layer)), floating.items)
    return fixed.slots.totals(fixed.items.amount * discounts) - floating.slots.totals(floating_values)
