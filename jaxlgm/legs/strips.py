"""Strips: families of swaps that start on different dates and share their later coupons.

The exercises of a Bermudan are a strip, and so are its diagonal swaptions. The shared coupons lie once on a timeline,
and each entry adds only its own first coupons, which are short if it starts in mid-period.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.legs.swaps import FloatingCoupons, Leg, Swaps


class Timeline(NamedTuple):
    """What is paid on each date, whose time is `floating.pay`. A date without a coupon has zero amounts."""

    annuity: Float[AnyArray, "dates"]  # notional × accrual of the fixed coupon
    fixed_rate: Float[AnyArray, "dates"]
    floating: FloatingCoupons
    notional: Float[AnyArray, "dates"]  # of the floating coupon
    repaid: Float[AnyArray, "dates"]  # the fall in notional


class Entries(NamedTuple):
    """How each swap begins. Its start is `floating.start`."""

    annuity: Float[AnyArray, "calls"]
    fixed_date: Int[AnyArray, "calls"]  # where on the timeline the first fixed coupon is paid
    floating: FloatingCoupons
    notional: Float[AnyArray, "calls"]
    floating_date: Int[AnyArray, "calls"]
    last_date: Int[AnyArray, "calls"]


class Strip(NamedTuple):
    timeline: Timeline
    entries: Entries


def strips(swaps: Swaps, rows: Ragged, starts: Days, floating_starts: Days | None = None) -> Strip:
    """One strip per swap, entered on each of its `starts`, or on others for the floating leg. The dates rise."""
    floating_starts = starts if floating_starts is None else floating_starts
    alike = swaps.fixed.periods is swaps.floating.periods and np.array_equal(starts, floating_starts)  # as in an OIS
    fixed, floating = ending_after(swaps.fixed, rows, starts), ending_after(swaps.floating, rows, floating_starts)
    legs, repaid = floating.periods.legs, floating.repaid

    pay_keys = [leg.periods.legs.keys(leg.periods.pay) for leg in ([floating] if alike else [fixed, floating])]
    keys, (*pay_at, repaid_at) = _union(*pay_keys, legs.keys(floating.periods.end)[repaid != 0])
    dates, days = Ragged.of_keys(keys, rows.lists)
    times, fixed_at, floating_at = swaps.years(days), pay_at[0], pay_at[-1]

    def placed(at: ndarray, values: ndarray, elsewhere: ndarray | float = 0.0) -> ndarray:
        column = np.full(len(keys), elsewhere)
        column[at] = values
        return column

    coupons = swaps.projected(floating)
    timeline = Timeline(
        annuity=placed(fixed_at, swaps.annuity(fixed)),
        fixed_rate=placed(fixed_at, fixed.rate),
        floating=FloatingCoupons(
            placed(floating_at, coupons.start, times),
            placed(floating_at, coupons.end, times),
            times,
            placed(floating_at, coupons.scale),
            placed(floating_at, coupons.known),
        ),
        notional=placed(floating_at, floating.notional),
        repaid=placed(repaid_at, repaid[repaid != 0]),
    )
    i = fixed.periods.containing(rows, starts)
    j = i if alike else floating.periods.containing(rows, floating_starts)
    first_fixed, first_floating = fixed.from_dates(rows, starts, i), floating.from_dates(rows, floating_starts, j)
    entries = Entries(
        annuity=swaps.annuity(first_fixed),
        fixed_date=fixed_at[i] - dates.first[rows.owner],
        floating=swaps.projected(first_floating),
        notional=first_floating.notional,
        floating_date=floating_at[j] - dates.first[rows.owner],
        last_date=dates.counts[rows.owner] - 1,
    )
    return Strip(Lists("dates", dates, timeline), Lists("calls", rows, entries))  # type: ignore[arg-type]


def ending_after(leg: Leg, rows: Ragged, starts: Days) -> Leg:
    """Without the periods before each swap's first start, but always with its last."""
    earliest, legs = np.full(rows.lists, np.iinfo(np.int64).max), leg.periods.legs
    earliest[rows.counts > 0] = starts[rows.first[rows.counts > 0]]
    kept = leg.periods.end > earliest[legs.owner]
    kept[legs.last[rows.counts > 0]] = True
    return leg if kept.all() else leg.keep(kept)


def _union(*sorted_keys: ndarray) -> tuple[ndarray, list[ndarray]]:
    """The distinct keys in order, and where among them each given key is. A stable sort merges sorted runs."""
    keys = np.concatenate(sorted_keys)
    order = np.argsort(keys, kind="stable")
    is_new, places = np.diff(keys[order], prepend=-1) != 0, np.empty(len(keys), np.int64)
    places[order] = np.cumsum(is_new) - 1
    return keys[order[is_new]], np.split(places, np.cumsum([len(each) for each in sorted_keys[:-1]]))
