"""Payoff matching on moments: the standard swap with an exercise's value, duration and convexity.

A swap that ends early is the difference of two suffix sums, so each trial length costs a look-up, and the right one is
found by bisection. The method is that of `calibration/amortizers.py`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxlgm.calibration.amortizers import matching_swap, newton_root
from jaxlgm.calibration.swaptions import Diagonal, whole_month_tenor
from jaxlgm.legs.moments import Clock, DatedFlows, LegMoments, StripFlows
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.lists import pick
from jaxlgm.numerics.series import Series, Values

ORDERS = 3  # value, duration and convexity


class Family(NamedTuple):
    """The standard swaps that start with each swaption and stop at any of its deal's endings."""

    diagonal: Diagonal
    flows: StripFlows  # of swaps that run past every ending
    repayments: DatedFlows  # of a unit at each ending

    @classmethod
    def of(cls, curves: Curves, layer: Int[Array, "deals"], diagonal: Diagonal, flows: StripFlows) -> "Family":
        endings = diagonal.endings
        discounts = curves.on_layer(endings.slots.each(layer)).discounting.discount(endings.items.time)
        return cls(diagonal, flows, DatedFlows(endings.slots, discounts, endings.items.time))

    def moments(self, clock: Clock) -> "FamilyMoments":
        deal, endings = self.diagonal.endings.slots.owner, self.diagonal.endings.items
        fixed, floating = self.flows.later.moments_from(clock, deal, endings.next_fixed, endings.next_floating)
        return FamilyMoments(self.flows.moments(clock), LegMoments(fixed, floating + self.repayments.moments(clock)))


class FamilyMoments(NamedTuple):
    whole: LegMoments  # of each swaption's longest swap
    lost: LegMoments  # what a swap loses by stopping at each ending

    def ending_at(self, ending: Int[Array, "swaptions"]) -> LegMoments:
        """Returns the moments of each swaption's swap if it stops at the ending in that slot."""
        return jax.tree.map(lambda whole, lost: whole - pick(lost, ending), self.whole, self.lost)


class Length(NamedTuple):
    """Each matched swap is a blend of two that stop at neighbouring endings, so it is continuous in the market."""

    shorter: Int[Array, "swaptions"]  # slots of the endings
    longer: Int[Array, "swaptions"]
    share: Values  # of the longer swap

    def blend(self, of_shorter: Array, of_longer: Array) -> Array:
        return (1 - self.share) * of_shorter + self.share * of_longer

    def legs(self, moments: FamilyMoments) -> LegMoments:
        return jax.tree.map(self.blend, moments.ending_at(self.shorter), moments.ending_at(self.longer))

    def tenor(self, family: Family) -> Values:
        ends = (pick(family.repayments.time, ending) for ending in (self.shorter, self.longer))
        return self.blend(*(whole_month_tenor(end - family.flows.first.start) for end in ends))


def match(family: Family, time_clock: Clock, wanted: Series) -> tuple[Length, Values]:
    """Returns the length and the strike of the receiver swap that has each of the `wanted` moments in time."""
    moments = family.moments(time_clock)
    endings, deal = family.diagonal.endings.slots, family.flows.first.slots.owner
    first = endings.place(deal, family.diagonal.swaptions.items.first_ending)
    last = pick(endings.first + endings.counts - 1, deal)
    frozen_wanted, frozen = lax.stop_gradient((wanted, moments))

    def is_too_long(ending: Array) -> Array:
        return matching_swap(frozen_wanted, *frozen.ending_at(ending))[2] > 0

    def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        """The first ending that is too long is above `low`, and at most `high`. The first of all is tried first."""
        low, high = bounds
        middle = jnp.where(low < first, first, (low + high) // 2)
        too_long, is_open = is_too_long(middle), high - low > 1
        return jnp.where(is_open & ~too_long, middle, low), jnp.where(is_open & too_long, middle, high)

    def is_wide(bounds: tuple[Array, Array]) -> Array:
        return jnp.any(bounds[1] - bounds[0] > 1)

    low, high = lax.while_loop(is_wide, halve, (first - 1, last + 1))
    is_between = (low >= first) & (high <= last)
    length = Length(jnp.maximum(low, first), jnp.minimum(high, last), jnp.full_like(wanted[0], 0.5))
    shorter, longer = moments.ending_at(length.shorter), moments.ending_at(length.longer)

    def blended(share: Values) -> LegMoments:
        return jax.tree.map(length._replace(share=share).blend, shorter, longer)

    share = newton_root(lambda share: matching_swap(wanted, *blended(share))[2], length.share, is_between, 0, 1)
    legs = blended(share)
    notional, coupon, _ = matching_swap(wanted, *legs)
    is_positive = notional > 0
    strike = jnp.where(is_positive, coupon / jnp.where(is_positive, notional, 1), legs.floating[0] / legs.fixed[0])
    return length._replace(share=share), strike
