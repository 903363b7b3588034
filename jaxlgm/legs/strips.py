"""Strips: families of swaps that start on different dates and share their later coupons.

The exercises of a Bermudan are a strip, and so are its diagonal swaptions. Each swap of a strip is an *entry*. The
shared coupons lie once on a timeline, and each entry adds only its own first coupons, which are short if it starts in
mid-period.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Ragged, in_lists
from jaxlgm.dates.schedules import Periods
from jaxlgm.legs.swaps import FloatingCoupons, Leg, Swaps


class Timeline(NamedTuple):
    """What is paid on each date, whose time is `floating.pay`. A date without a coupon has zero amounts."""

    annuity: Float[AnyArray, "dates"]  # notional × accrual of the fixed coupon
    fixed_rate: Float[AnyArray, "dates"]
    floating: FloatingCoupons
    notional: Float[AnyArray, "dates"]  # of the floating coupon
    repaid: Float[AnyArray, "dates"]  # the fall in notional


class Entries(NamedTuple):
    """How each swap of a strip begins. Its start is `floating.start`."""

    annuity: Float[AnyArray, "calls"]  # notional × accrual of the first fixed coupon
    fixed_date: Int[AnyArray, "calls"]  # where on the timeline that coupon is paid
    floating: FloatingCoupons  # the first floating coupon
    notional: Float[AnyArray, "calls"]  # of that coupon
    floating_date: Int[AnyArray, "calls"]  # where on the timeline it is paid
    last_date: Int[AnyArray, "calls"]  # where the timeline ends; any later date is padding


class Strip(NamedTuple):
    """Swaps that differ only in their starts: the coupons that they share, and how each begins."""

    timeline: Timeline
    entries: Entries


class EnteredLeg(NamedTuple):
    """One leg of each of some strips, and where each entry joins it."""

    shared: Leg  # the periods from the earliest entry's on
    first_period: Int[ndarray, "entries"]  # the one of them in which each entry starts
    first: Leg  # for each entry, what is left of that period


class EnteredLegs(NamedTuple):
    """Both legs of some strips."""

    fixed: EnteredLeg
    floating: EnteredLeg
    are_alike: bool  # they have the same periods and are entered on the same dates, as in an OIS


def entered_legs(swaps: Swaps, rows: Ragged, starts: Days, floating_starts: Days | None) -> EnteredLegs:
    """Returns the legs of each swap as entered on its rising `starts`, or on others for the floating leg."""
    if floating_starts is None:
        floating_starts = starts
    are_alike = swaps.fixed.periods is swaps.floating.periods and np.array_equal(starts, floating_starts)
    fixed = _ending_after(swaps.fixed, rows, starts)
    floating = _ending_after(swaps.floating, rows, floating_starts)
    fixed_period = fixed.periods.containing(rows, starts)
    floating_period = fixed_period if are_alike else floating.periods.containing(rows, floating_starts)
    return EnteredLegs(
        fixed=EnteredLeg(fixed, fixed_period, fixed.from_dates(rows, starts, fixed_period)),
        floating=EnteredLeg(floating, floating_period, floating.from_dates(rows, floating_starts, floating_period)),
        are_alike=are_alike,
    )


def _ending_after(leg: Leg, rows: Ragged, starts: Days) -> Leg:
    """Returns the legs without the periods that are over by each swap's first start.

    A swap that is entered at all keeps its last period. One that is not keeps none.
    """
    legs = leg.periods.legs
    is_entered = rows.counts > 0
    earliest = np.full(rows.lists, np.iinfo(np.int64).max)
    earliest[is_entered] = starts[rows.first[is_entered]]
    kept = leg.periods.end > earliest[legs.owner]
    kept[legs.last[is_entered]] = True
    return leg if kept.all() else leg.keep(kept)


def strips(swaps: Swaps, rows: Ragged, starts: Days, floating_starts: Days | None = None) -> Strip:
    """Returns one strip for each swap, entered on each of its rising `starts`, or on others for the floating leg."""
    fixed, floating, are_alike = entered_legs(swaps, rows, starts, floating_starts)
    repaid = floating.shared.repaid
    dates = _timeline_dates(fixed.shared.periods, floating.shared.periods, repaid != 0, are_alike)
    timeline = _timeline(swaps, fixed.shared, floating.shared, repaid[repaid != 0], dates)

    first_date = dates.rows.first[rows.owner]
    entries = Entries(
        annuity=swaps.annuity(fixed.first),
        fixed_date=dates.of_fixed[fixed.first_period] - first_date,
        floating=swaps.projected(floating.first),
        notional=floating.first.notional,
        floating_date=dates.of_floating[floating.first_period] - first_date,
        last_date=dates.rows.counts[rows.owner] - 1,
    )
    return Strip(in_lists("dates", dates.rows, timeline), in_lists("calls", rows, entries))


class _TimelineDates(NamedTuple):
    """The distinct dates on which each swap pays anything, and the place among them of each payment."""

    rows: Ragged
    days: Days
    of_fixed: Int[ndarray, "fixed_coupons"]
    of_floating: Int[ndarray, "floating_coupons"]
    of_repayment: Int[ndarray, "repayments"]


def _timeline_dates(
    fixed: Periods, floating: Periods, repays: Bool[ndarray, "floating_coupons"], are_alike: bool
) -> _TimelineDates:
    """Returns the dates of both legs' coupons, merged with the ends of the floating periods that repay notional."""
    floating_keys = floating.legs.keys(floating.pay)
    repayment_keys = floating.legs.keys(floating.end)[repays]
    if are_alike:
        keys, (of_floating, of_repayment) = _union(floating_keys, repayment_keys)
        of_fixed = of_floating
    else:
        keys, (of_fixed, of_floating, of_repayment) = _union(fixed.legs.keys(fixed.pay), floating_keys, repayment_keys)
    rows, days = Ragged.of_keys(keys, floating.legs.lists)
    return _TimelineDates(rows, days, of_fixed, of_floating, of_repayment)


def _timeline(
    swaps: Swaps, fixed: Leg, floating: Leg, repayments: Float[ndarray, "repayments"], dates: _TimelineDates
) -> Timeline:
    """Returns every coupon and repayment on its date. A date with no floating coupon gets one of no length."""
    times = swaps.years(dates.days)

    def placed(places: Int[ndarray, "n"], values: Float[ndarray, "n"], elsewhere: ndarray | float = 0.0) -> ndarray:
        column = np.full(len(times), elsewhere)
        column[places] = values
        return column

    coupons = swaps.projected(floating)
    return Timeline(
        annuity=placed(dates.of_fixed, swaps.annuity(fixed)),
        fixed_rate=placed(dates.of_fixed, fixed.rate),
        floating=FloatingCoupons(
            start=placed(dates.of_floating, coupons.start, elsewhere=times),
            end=placed(dates.of_floating, coupons.end, elsewhere=times),
            pay=times,
            scale=placed(dates.of_floating, coupons.scale),
            known=placed(dates.of_floating, coupons.known),
            daily=jax.tree.map(partial(placed, dates.of_floating), coupons.daily),
        ),
        notional=placed(dates.of_floating, floating.notional),
        repaid=placed(dates.of_repayment, repayments),
    )


def _union(*runs: Int[ndarray, "_"]) -> tuple[Int[ndarray, "distinct"], list[Int[ndarray, "_"]]]:
    """Returns the distinct keys of some sorted runs in order, and for each run the place of its keys among them."""
    keys = np.concatenate(runs)
    order = np.argsort(keys, kind="stable")  # a stable sort merges sorted runs, and so is quick
    is_new = np.diff(keys[order], prepend=-1) != 0
    places = np.empty(len(keys), np.int64)
    places[order] = np.cumsum(is_new) - 1
    run_ends = np.cumsum([len(run) for run in runs[:-1]])
    return keys[order[is_new]], np.split(places, run_ends)
