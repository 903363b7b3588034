"""Standard swaptions, resolved to dates.

Their swaps have a notional of one and their index's conventions. Their strikes depend on the market, and are set later.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Lists, Ragged, in_lists
from jaxlgm.dates.schedules import LegConvention
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.legs.coupon_strips import CouponStrip
from jaxlgm.legs.strips import Strip, strips
from jaxlgm.legs.swaps import Swaps, expiry_times
from jaxlgm.legs.terms import Conventions, SwapTerms
from jaxlgm.numerics.lists import Listed

DAYS_IN_MODEL_YEAR = 365  # times are on ACT/365F
DAYS_IN_MEAN_YEAR = 365.25  # tenors are in calendar years, of which every fourth has a leap day
MONTHS_IN_YEAR = 12


class Pillars(NamedTuple):
    """Where each swaption reads the vol cube, in years."""

    expiry: Float[AnyArray, "swaptions"]
    tenor: Float[AnyArray, "swaptions"]


class Roles(NamedTuple):
    """How each swaption gets its strike."""

    call: Int[AnyArray, "swaptions"]  # the position of the call whose strike it follows
    strike: Float[AnyArray, "swaptions"]  # NaN, or a strike of its own

    @classmethod
    def following(cls, calls: Int[np.ndarray, "swaptions"]) -> "Roles":
        """Returns the roles of swaptions that follow some calls, and have no strikes of their own."""
        return cls(calls, np.full(len(calls), np.nan))


class Cuts(NamedTuple):
    """The fixed periods with which a standard swap can end: the times of their ends, and of their payments."""

    end: Float[AnyArray, "periods"]
    pay: Float[AnyArray, "periods"]


class Swaptions(NamedTuple):
    """A series of standard swaptions: either the entries of one strip, or one strip for each."""

    count: Int[AnyArray, ""]  # any further rows are padding
    pillars: Pillars
    roles: Roles | None  # None if there is one on each call
    strip: Strip
    cuts: Cuts | None = None  # if each swap's length is to match its exercise


class Endings(NamedTuple):
    """The dates at which the swaps of a strip of coupons can be cut short."""

    time: Float[AnyArray, "endings"]
    next_fixed: Int[AnyArray, "endings"]  # the position in the strip's list of the first coupon that each leg loses
    next_floating: Int[AnyArray, "endings"]


class DiagonalSwaption(NamedTuple):
    """What each swaption of a `Diagonal` has besides its coupons."""

    pillars: Pillars
    call: Int[AnyArray, "swaptions"]  # the position of the call that it stands for
    first_ending: Int[AnyArray, "swaptions"] | None  # the position of the first ending after its start


class Diagonal(NamedTuple):
    """Co-terminal swaptions, laid out for moments. Its lists are `Lists` on the host, and `Listed` in a program."""

    swaptions: Listed[DiagonalSwaption]
    strip: CouponStrip
    # For each call, the position of the first swaption that expires on or after it, or else of the last.
    next_swaption: Listed[Int[AnyArray, "calls"]]
    endings: Listed[Endings] | None = None  # if each swap's length is to match its exercise


def whole_month_tenor(years: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns the tenor at which a swap of so many ACT/365F years reads the vol cube."""
    return jnp.round(years * DAYS_IN_MODEL_YEAR / DAYS_IN_MEAN_YEAR * MONTHS_IN_YEAR) / MONTHS_IN_YEAR


def starts_and_pillars(index: Index, today: int, expiry: Days, end: Days) -> tuple[Days, Pillars]:
    """Returns the start of each swaption's swap, and where the swaption reads the vol cube.

    A swap starts at its expiry's spot, but at least a business day before it ends. Its tenor is rounded to whole
    months.
    """
    adjusted_end = index.fixed.adjust(end)
    start = np.minimum(index.spot(expiry), index.calendar.advance(adjusted_end, -1))
    months = np.round((adjusted_end - start) / DAYS_IN_MEAN_YEAR * MONTHS_IN_YEAR)
    return start, Pillars(expiry_times(today, expiry), months / MONTHS_IN_YEAR)


def unit_swaps(index: Index, today: int, start: Days, end: Days, leg: LegConvention | None = None) -> Swaps:
    """Returns swaps with a notional and a fixed rate of one: in the index's conventions, or `leg` on both sides."""
    ones = StepLists.constant(np.ones(len(end)))
    zeros = StepLists.constant(np.zeros(len(end)))
    terms = SwapTerms(
        start=start, end=end, notionals=ones, fixed_rates=ones, spreads=zeros, compounds=np.zeros(len(end), bool)
    )
    conventions = Conventions(index, index.fixed, index.floating) if leg is None else Conventions(index, leg, leg)
    return Swaps.of(terms, conventions, today, since=today)


def separate_swaptions(
    index: Index,
    today: int,
    rows: Ragged,
    expiry: Days,
    end: Days,
    roles: Roles | None,
    leg: LegConvention | None = None,
) -> Swaptions:
    """Returns swaptions that share no dates, so that each is a strip with one entry.

    `rows` says which deal each belongs to. If `leg` is given, both legs have that convention, as a caplet's do.
    """
    start, pillars = starts_and_pillars(index, today, expiry, end)
    swaps = unit_swaps(index, today, start, end, leg)
    strip = strips(swaps, Ragged.of_counts(np.ones(len(start), int)), start)
    # Each swaption has a list of dates, but its one entry needs no list.
    strip = strip._replace(entries=cast(Lists, strip.entries).items)
    return Swaptions(
        count=rows.counts,
        pillars=in_lists("calls", rows, pillars),
        roles=None if roles is None else in_lists("calls", rows, roles),
        strip=in_lists("calls", rows, strip),
    )
