"""Payoff matching on moments: the standard swap with an exercise's value, duration and convexity.

A swap that ends early is the difference of two suffix sums, so each trial length costs a look-up, and the right one is
found by bisection. The method is that of `calibration/amortizers.py`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxlgm.calibration.amortizers import MIDDLE_SHARE, SwapMatch, matching_swap, newton_root
from jaxlgm.calibration.swaptions import Diagonal, DiagonalSwaption, Endings, whole_month_tenor
from jaxlgm.legs.moments import Clock, DatedFlows, LegMoments, StripFlows
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.lists import Listed, pick
from jaxlgm.numerics.series import Series, Values

EndingSlots = Int[Array, "swaptions"]  # for each swaption, the slot of one of its deal's endings


class Family(NamedTuple):
    """The standard swaps that start with each swaption and stop at any of its deal's endings."""

    swaptions: Listed[DiagonalSwaption]
    endings: Listed[Endings]
    flows: StripFlows  # of swaps that run past every ending
    repayments: DatedFlows  # of a unit at each ending

    @classmethod
    def of(cls, curves: Curves, layer: Int[Array, "deals"], diagonal: Diagonal, flows: StripFlows) -> "Family":
        """Returns the family of a diagonal that has endings, given the `flows` of its strip."""
        endings = diagonal.endings
        assert endings is not None
        discounts = curves.on_layer(endings.slots.per_slot(layer)).discounting.discount(endings.items.time)
        return cls(diagonal.swaptions, endings, flows, DatedFlows(endings.slots, discounts, endings.items.time))

    def moments(self, clock: Clock) -> "FamilyMoments":
        """Returns the moments from which those of every swap of the family follow.

        A swap that stops early loses the later coupons. Its floating leg also repays the notional at the ending, which
        is one more loss.
        """
        deal, endings = self.endings.slots.owner, self.endings.items
        later = self.flows.later.moments_from(clock, deal, endings.next_fixed, endings.next_floating)
        return FamilyMoments(
            whole=self.flows.moments(clock),
            lost=LegMoments(later.fixed, later.floating + self.repayments.moments(clock)),
        )


class FamilyMoments(NamedTuple):
    """The moments of every swap of a `Family`, as differences."""

    whole: LegMoments  # of each swaption's longest swap
    lost: LegMoments  # what a swap loses by stopping at each ending

    def ending_at(self, ending: EndingSlots) -> LegMoments:
        """Returns the moments of each swaption's swap if it stops at the ending in that slot."""
        return jax.tree.map(lambda whole, lost: whole - pick(lost, ending), self.whole, self.lost)


class Length(NamedTuple):
    """The length of each matched swap: a blend of two neighbouring endings, so that it is continuous in the market."""

    shorter: EndingSlots
    longer: EndingSlots
    share: Values  # of the longer swap

    def blend(self, of_shorter: Array, of_longer: Array) -> Array:
        """Returns any figure of the matched swap, from that figure for each of the two."""
        return (1 - self.share) * of_shorter + self.share * of_longer

    def legs(self, moments: FamilyMoments) -> LegMoments:
        """Returns the moments of the matched swap."""
        return jax.tree.map(self.blend, moments.ending_at(self.shorter), moments.ending_at(self.longer))

    def tenor(self, family: Family) -> Values:
        """Returns the tenor at which the matched swap reads the vol cube."""

        def tenor_to(ending: EndingSlots) -> Values:
            return whole_month_tenor(pick(family.repayments.time, ending) - family.flows.first.start)

        return self.blend(tenor_to(self.shorter), tenor_to(self.longer))


def match(family: Family, time_clock: Clock, wanted: Series) -> tuple[Length, Values]:
    """Returns the length and the strike of the receiver swap that has each of the `wanted` moments in time.

    If every swap is too long, or none is, the nearest is taken alone. A match with no positive notional is struck at
    its forward.
    """
    moments = family.moments(time_clock)
    endings = family.endings.slots
    deal = family.flows.first.slots.owner
    first_ending = family.swaptions.items.first_ending
    assert first_ending is not None
    first = endings.place(deal, first_ending)
    last = pick(endings.first + endings.counts - 1, deal)

    frozen_wanted, frozen_moments = lax.stop_gradient((wanted, moments))
    low, high = _bisected(frozen_wanted, frozen_moments, first, last)
    is_between = (low >= first) & (high <= last)
    length = Length(
        shorter=jnp.maximum(low, first), longer=jnp.minimum(high, last), share=jnp.full_like(wanted[0], MIDDLE_SHARE)
    )
    shorter = moments.ending_at(length.shorter)
    longer = moments.ending_at(length.longer)

    def blended(share: Values) -> LegMoments:
        return jax.tree.map(length._replace(share=share).blend, shorter, longer)

    share = newton_root(lambda share: _match_of(wanted, blended(share)).miss, length.share, is_between, low=0, high=1)
    legs = blended(share)
    swap = _match_of(wanted, legs)
    has_notional = swap.notional > 0
    fixed_rate = swap.coupon / jnp.where(has_notional, swap.notional, 1)
    forward = legs.floating[0] / legs.fixed[0]
    return length._replace(share=share), jnp.where(has_notional, fixed_rate, forward)


def _match_of(wanted: Series, legs: LegMoments) -> SwapMatch:
    return matching_swap(wanted, annuity=legs.fixed, floating=legs.floating)


class _Bracket(NamedTuple):
    """The first ending that is too long is above `low`, and at most `high`."""

    low: EndingSlots
    high: EndingSlots


def _bisected(wanted: Series, moments: FamilyMoments, first: EndingSlots, last: EndingSlots) -> _Bracket:
    """Returns the two neighbouring endings between which each swap becomes too long.

    `low` is before the `first` if every swap is too long, and `high` is after the `last` if none is.
    """

    def halve(bracket: _Bracket) -> _Bracket:
        low, high = bracket
        middle = jnp.where(low < first, first, (low + high) // 2)  # the first ending of all is tried first
        is_too_long = _match_of(wanted, moments.ending_at(middle)).miss > 0
        is_wide = high - low > 1
        return _Bracket(
            low=jnp.where(is_wide & ~is_too_long, middle, low), high=jnp.where(is_wide & is_too_long, middle, high)
        )

    def any_is_wide(bracket: _Bracket) -> Bool[Array, ""]:
        return jnp.any(bracket.high - bracket.low > 1)

    return lax.while_loop(any_is_wide, halve, _Bracket(first - 1, last + 1))
