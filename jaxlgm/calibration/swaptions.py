"""Standard swaptions, resolved to dates."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.dates.schedules import LegConvention
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.legs.coupon_strips import CouponStrip
from jaxlgm.legs.strips import Strip, strips
from jaxlgm.legs.swaps import Swaps, expiry_times
from jaxlgm.legs.terms import Conventions, SwapTerms


class Pillars(NamedTuple):
    """Where each swaption reads the vol cube, in years."""

    expiry: Float[AnyArray, "swaptions"]
    tenor: Float[AnyArray, "swaptions"]


class Roles(NamedTuple):
    call: Int[AnyArray, "swaptions"]  # the call whose strike each follows
    strike: Float[AnyArray, "swaptions"]  # NaN, or a strike of its own

    @classmethod
    def following(cls, calls: Int[np.ndarray, "swaptions"]) -> "Roles":
        return cls(calls, np.full(len(calls), np.nan))


class Cuts(NamedTuple):
    """The dates at which a standard swap can end."""

    end: Float[AnyArray, "periods"]
    pay: Float[AnyArray, "periods"]


class Swaptions(NamedTuple):
    """A series of standard swaptions: either the entries of one strip, or one strip for each."""

    count: Int[AnyArray, ""]
    pillars: Pillars
    roles: Roles | None  # None if there is one on each call
    strip: Strip
    cuts: Cuts | None = None


class Endings(NamedTuple):
    """The dates at which the swaps of a strip of coupons can be cut short."""

    time: Float[AnyArray, "endings"]
    next_fixed: Int[AnyArray, "endings"]  # the position in the strip's list of the first coupon that each leg loses
    next_floating: Int[AnyArray, "endings"]


class DiagonalSwaption(NamedTuple):
    pillars: Pillars
    call: Int[AnyArray, "swaptions"]  # the position of the call that it stands for
    first_ending: Int[AnyArray, "swaptions"] | None  # the position of the first ending after its start


class Diagonal(NamedTuple):
    """Co-terminal swaptions, laid out for moments. Its lists are `Lists` on the host, and `Listed` in a program."""

    swaptions: Any  # of DiagonalSwaption
    strip: CouponStrip
    next_swaption: Any  # for each call, the position of the first swaption that expires on or after it, or of the last
    endings: Any = None  # of Endings, if each swap's length is to match its exercise


def whole_month_tenor(years: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns the tenor at which a swap of so many ACT/365F years reads the vol cube."""
    return jnp.round(years * 365 / 365.25 * 12) / 12


def starts(index: Index, today: int, expiry: Days, end: Days) -> tuple[Days, Pillars]:
    """Each swap starts at its expiry's spot. Its tenor is rounded to whole months."""
    last = index.fixed.adjust(end)
    start = np.minimum(index.spot(expiry), index.calendar.advance(last, -1))
    return start, Pillars(expiry_times(today, expiry), np.round((last - start) / 365.25 * 12) / 12)


def unit_swaps(index: Index, today: int, start: Days, end: Days, leg: LegConvention | None = None) -> Swaps:
    """Returns swaps with a notional and a fixed rate of one: in the index's conventions, or `leg` on both sides."""
    one, zero = StepLists.constant(np.ones(len(end))), StepLists.constant(np.zeros(len(end)))
    terms = SwapTerms(start, end, one, one, zero, np.zeros(len(end), bool))
    return Swaps.of(terms, Conventions(index, leg or index.fixed, leg or index.floating), today, today)


def separate(
    index: Index,
    today: int,
    rows: Ragged,
    expiry: Days,
    end: Days,
    roles: Roles | None,
    leg: LegConvention | None = None,
) -> Swaptions:
    """Swaptions that share no dates."""
    start, pillars = starts(index, today, expiry, end)
    each = strips(unit_swaps(index, today, start, end, leg), Ragged.of_counts(np.ones(len(start), int)), start)
    nested = Strip(each.timeline, each.entries.items)  # type: ignore[attr-defined]
    lists: Any = [tree and Lists("calls", rows, tree) for tree in (pillars, roles, nested)]
    return Swaptions(rows.counts, *lists)
