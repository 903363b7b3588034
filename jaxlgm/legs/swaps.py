"""The coupons of a swap's two legs, with whatever is already fixed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.dates.days import Days, years_from
from jaxlgm.dates.ragged import Lists, Padding, Ragged
from jaxlgm.dates.schedules import Periods, schedule
from jaxlgm.legs.fixings import fixed_so_far
from jaxlgm.legs.terms import Conventions, SwapTerms

Column = Float[AnyArray, "coupons"]


class FloatingCoupons(NamedTuple):
    """Each pays `scale` · P(start) / P(end) + `known`, where P is the projection curve. Times are in years."""

    start: Column
    end: Column
    pay: Column
    scale: Column
    known: Column


class Leg(NamedTuple):
    periods: Periods
    notional: Column
    rate: Column  # the fixed rate, or the spread over the index

    def keep(self, kept: Bool[ndarray, "coupons"]) -> "Leg":
        return Leg(self.periods.keep(kept), self.notional[kept], self.rate[kept])

    @property
    def repaid(self) -> Column:
        """The fall in notional at each period's end."""
        return self.notional - self.periods.legs.following(self.notional, 0)

    def last_day_with_notional(self) -> Days:
        kept = self.keep(self.notional != 0).periods
        days = np.zeros(kept.legs.lists, np.int64)
        days[kept.legs.counts > 0] = kept.end[kept.legs.last[kept.legs.counts > 0]]
        return days

    def from_dates(self, rows: Ragged, days: Days, i: Int[ndarray, "dates"] | None = None) -> "Leg":
        """For each date, the rest of the period of its deal that it falls in; period `i`, if that is known."""
        i = self.periods.containing(rows, days) if i is None else i
        rest = Periods(rows, np.maximum(days, self.periods.start[i]), self.periods.end[i], self.periods.pay[i])
        return Leg(rest, self.notional[i], self.rate[i])


class Swaps(NamedTuple):
    """The legs of many swaps."""

    conventions: Conventions
    today: int
    since: int  # calls and coupons after this day count; it is today, except in a P&L
    fixed: Leg
    floating: Leg

    @classmethod
    def of(cls, terms: SwapTerms, conventions: Conventions, today: int, since: int) -> "Swaps":
        """A floating period takes the notional and the spread of the fixed period in which it starts."""
        fixed = schedule(terms.start, terms.end, conventions.fixed)
        deal, position = fixed.legs.owner, fixed.legs.position
        notional, spread = terms.notionals.at(deal, position), terms.spreads.at(deal, position)
        rate = terms.fixed_rates.at(deal, position)
        if terms.compounds.any():
            growth = 1 + terms.compounds[deal] * rate * conventions.fixed.day_count.fraction(fixed.start, fixed.end)
            notional = notional * _product_so_far(fixed.legs, growth)
        if conventions.floating == conventions.fixed:
            floating = Leg(fixed, notional, spread)
        else:
            periods = schedule(terms.start, terms.end, conventions.floating)
            i = fixed.containing(
                periods.legs, np.minimum(periods.start + 7, periods.end - 1)
            )  # the legs may roll apart
            floating = Leg(periods, notional[i], spread[i])
        if terms.float_notionals and terms.float_spreads:
            legs = floating.periods.legs
            floating = Leg(
                floating.periods,
                terms.float_notionals.over(legs, floating.notional),
                terms.float_spreads.over(legs, floating.rate),
            )
        return cls(conventions, today, since, Leg(fixed, notional, rate), floating)

    def emptied(self) -> "Swaps":
        """With no notional, for a claim that delivers no plain flows."""
        fixed, floating = (leg._replace(notional=0 * leg.notional) for leg in (self.fixed, self.floating))
        return self._replace(fixed=fixed, floating=floating)

    def annuity(self, leg: Leg) -> Column:
        """Notional × accrual of some fixed periods."""
        return leg.notional * self.conventions.fixed.day_count.fraction(leg.periods.start, leg.periods.end)

    def projected(self, leg: Leg) -> FloatingCoupons:
        """The coupons of some floating periods, as if none had begun."""
        _, start, end, pay = leg.periods
        scale, margin = self._scale_and_margin(leg)
        return FloatingCoupons(self.years(start), self.years(end), self.years(pay), scale, margin - scale)

    def seasoned(self, leg: Leg, fixings: Mapping[int, float]) -> tuple[FloatingCoupons, list[Note]]:
        """The coupons of some floating periods, with the growth up to today taken from the `fixings`."""
        scale, margin = self._scale_and_margin(leg)
        growth, start, notes = fixed_so_far(leg.periods, scale != 0, self.conventions.index, self.today, fixings)
        times = (self.years(days) for days in (start, leg.periods.end, leg.periods.pay))
        return FloatingCoupons(*times, scale * growth, margin - scale), notes  # type: ignore[call-arg]

    def years(self, days: Days) -> Column:
        return years_from(self.today, days)

    def _scale_and_margin(self, leg: Leg) -> tuple[Column, Column]:
        _, start, end, _ = leg.periods
        own, index = self.conventions.floating.day_count, self.conventions.index.day_count
        annuity = leg.notional * own.fraction(start, end)
        if own is index:
            return leg.notional, annuity * leg.rate
        return annuity / np.maximum(index.fraction(start, end), 1e-9), annuity * leg.rate


def expiry_times(today: int, notifications: Days) -> Column:
    """An option notified today or earlier, which only a P&L still counts, is decided now."""
    return np.maximum(years_from(today, notifications), 1e-6)


def _product_so_far(rows: Ragged, factors: Column) -> Column:
    products = np.ones(len(factors))
    for position in range(1, rows.counts.max()):
        items = rows.first[rows.counts > position] + position
        products[items] = products[items - 1] * factors[items - 1]
    return products


class FixedCoupons(NamedTuple):
    pay: Column
    amount: Column


class HeldSwap(NamedTuple):
    """What is still to be paid on a swap."""

    fixed: Any  # FixedCoupons, as `Lists` on the host and `Listed` in a program
    floating: Any  # FloatingCoupons, likewise


def held_swaps(swaps: Swaps, held: Bool[ndarray, "deals"], fixings: Mapping[int, float]) -> tuple[HeldSwap, list[Note]]:
    """Returns the coupons that are paid after today, and the deals that lack a fixing."""
    fixed, floating = (
        leg.keep(held[leg.periods.legs.owner] & (leg.periods.pay > swaps.since))
        for leg in (swaps.fixed, swaps.floating)
    )
    coupons, notes = swaps.seasoned(floating, fixings)
    amounts = FixedCoupons(swaps.years(fixed.periods.pay), swaps.annuity(fixed) * fixed.rate)
    legs = (
        Lists("fixed coupons", fixed.periods.legs, amounts),
        Lists("floating coupons", floating.periods.legs, coupons),
    )
    return HeldSwap(*legs), notes


def closed(rows: Ragged, coupons: Any) -> Any:
    """A tree of columns as lists that each end with an empty coupon."""
    columns = jax.tree.map(lambda column: np.insert(column, rows.last + 1, 0.0), coupons)
    return Lists("coupons", Ragged.of_counts(rows.counts + 1), columns, Padding((128, 512, 2048), "coupons on one leg"))
