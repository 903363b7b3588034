"""The coupons of a swap's two legs, with whatever is already fixed.

Everything here is worked out on the host, for many swaps at once, from dates and past fixings. No curve is read.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days, years_from
from jaxlgm.dates.ragged import Padding, Ragged, in_lists
from jaxlgm.dates.schedules import LegConvention, Periods, regular_anchors, schedule
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.legs.daily_rates import DailyPeriods, DailyRate
from jaxlgm.legs.fixings import fixed_so_far
from jaxlgm.legs.listed import to_be_listed
from jaxlgm.legs.terms import Conventions, SwapTerms
from jaxlgm.numerics.lists import Listed

Column = Float[AnyArray, "coupons"]
Coupons = TypeVar("Coupons")

# Two legs may roll one date to different business days. A date this far into a floating period is past such a gap,
# unless the holidays last over a week, and still inside the shortest regular period.
_ROLL_GAP_DAYS = 7
# In years, and far below one day. It only keeps a period of no length from giving 0 / 0.
_LEAST_ACCRUAL = 1e-9
# In years, about half a minute. It leaves an option next to no time value, and keeps √t off zero.
_LEAST_EXPIRY = 1e-6
# A leg's spread is kept as a rate on its geared notional, so a gearing of zero stands as one that is too small to show.
_LEAST_GEARING = 1e-20
_LEAST_SCALE = 1e-15  # of the notional; a coupon with less needs no fixing
# Each width costs a compiled program. Steps of four are a judgement between that cost and the work spent on padding.
_COUPON_PADDING = Padding((128, 512, 2048), "coupons on one leg")


class FloatingCoupons(NamedTuple):
    """Coupons that each pay `scale` · P(start) / P(end) + `known`, where P is the projection curve.

    Times are in years from today. In a coupon that has begun, `start` is where its fixings stop, and `scale` includes
    the growth that they give.
    """

    start: Column
    end: Column
    pay: Column
    scale: Column
    known: Column
    daily: DailyRate | None = None  # gives the growth in place of that ratio, on a leg with `DailyTerms`


class Leg(NamedTuple):
    """One leg of each of many swaps: its periods, with a notional and a rate for each."""

    periods: Periods
    notional: Column
    rate: Column  # the fixed rate, or the spread over the index

    def keep(self, kept: Bool[ndarray, "coupons"]) -> "Leg":
        """Returns the legs with only some of their periods."""
        return Leg(self.periods.keep(kept), self.notional[kept], self.rate[kept])

    def take(self, rows: Ragged, period: Int[ndarray, "items"]) -> "Leg":
        """Returns a copy of one `period` for each item of some other lists. A period may be taken more than once."""
        periods = Periods(rows, self.periods.start[period], self.periods.end[period], self.periods.pay[period])
        return Leg(periods, self.notional[period], self.rate[period])

    @property
    def repaid(self) -> Column:
        """The fall in notional at each period's end."""
        return self.notional - self.periods.legs.following(self.notional, 0)

    def last_day_with_notional(self) -> Days:
        """Returns for each leg the end of its last period that has a notional, or zero if none has."""
        periods = self.keep(self.notional != 0).periods
        has_notional = periods.legs.counts > 0
        days = np.zeros(periods.legs.lists, np.int64)
        days[has_notional] = periods.end[periods.legs.last[has_notional]]
        return days

    def from_dates(self, rows: Ragged, days: Days, period: Int[ndarray, "dates"] | None = None) -> "Leg":
        """Returns for each date the rest of the period of its deal that it falls in.

        A caller that already knows which `period` that is can give it, and save the search.
        """
        if period is None:
            period = self.periods.containing(rows, days)
        whole = self.take(rows, period)
        return whole._replace(periods=whole.periods._replace(start=np.maximum(days, whole.periods.start)))


class Swaps(NamedTuple):
    """The legs of many swaps that share their conventions."""

    terms: SwapTerms
    conventions: Conventions
    today: int
    since: int  # calls and coupons after this day count; it is today, except in a P&L
    fixed: Leg
    floating: Leg

    @classmethod
    def of(cls, terms: SwapTerms, conventions: Conventions, today: int, since: int) -> "Swaps":
        """Returns the swaps that some terms describe, with all their periods, past ones included."""
        fixed = _fixed_leg(terms, conventions)
        return cls(terms, conventions, today, since, fixed, _floating_leg(terms, conventions, fixed))

    def emptied(self) -> "Swaps":
        """Returns the same swaps with no notional, for a claim that delivers no plain flows."""
        fixed, floating = (leg._replace(notional=np.zeros_like(leg.notional)) for leg in (self.fixed, self.floating))
        return self._replace(fixed=fixed, floating=floating)

    def annuity(self, leg: Leg) -> Column:
        """Returns notional × accrual for some fixed periods."""
        return leg.notional * self.fixed_accrual(leg.periods)

    def fixed_accrual(self, periods: Periods) -> Column:
        """Returns the length of some periods, or parts of periods, as the fixed legs count it."""
        return _accrual(self.terms, self.conventions.fixed, self.terms.fixed_dates, periods)

    def floating_accrual(self, periods: Periods) -> Column:
        """Returns the same as the floating legs count it."""
        return _accrual(self.terms, self.conventions.floating, self.terms.float_dates, periods)

    def projected(self, leg: Leg) -> FloatingCoupons:
        """Returns the coupons of some floating periods, as if none had begun."""
        if self.conventions.daily:
            coupons, _ = self._daily_coupons(leg, fixings=None)
            return coupons
        scale, margin = self._scale_and_margin(leg)
        return FloatingCoupons(
            start=self.years(leg.periods.start),
            end=self.years(leg.periods.end),
            pay=self.years(leg.periods.pay),
            scale=scale,
            known=margin - scale,
        )

    def seasoned(self, leg: Leg, fixings: Mapping[int, float]) -> tuple[FloatingCoupons, list[Note]]:
        """Returns the coupons of some floating periods, and errors for the deals that lack a fixing.

        The growth up to today is taken from the `fixings`. A coupon with no notional needs none.
        """
        if self.conventions.daily:
            return self._daily_coupons(leg, fixings)
        scale, margin = self._scale_and_margin(leg)
        index = self.conventions.index
        growth, projected_from, notes = fixed_so_far(
            leg.periods, np.abs(scale) > _LEAST_SCALE, index, self.today, fixings
        )
        coupons = FloatingCoupons(
            start=self.years(projected_from),
            end=self.years(leg.periods.end),
            pay=self.years(leg.periods.pay),
            scale=scale * growth,
            known=margin - scale,
        )
        return coupons, notes

    def years(self, days: Days) -> Column:
        """Returns the time from today to each date, on the axis of the curves and the model."""
        return years_from(self.today, days)

    def _daily_coupons(self, leg: Leg, fixings: Mapping[int, float] | None) -> tuple[FloatingCoupons, list[Note]]:
        """Returns what `seasoned` does for a leg with `DailyTerms`. With no `fixings`, all its days are projected."""
        assert self.conventions.daily
        periods = leg.periods
        days = DailyPeriods(periods, self.conventions.index, self.conventions.daily, self.today)
        notional = leg.notional * _averaging_factor(self.terms, self.conventions)[periods.legs.owner]
        annuity = notional * self.floating_accrual(periods)
        scale = annuity / days.total_weight
        known = annuity * leg.rate - scale

        first_unknown = days.first_unknown(fixings or {}, needed=(scale != 0) & (fixings is not None))
        interest, lacking_fixings = days.known_interest(first_unknown, fixings or {})
        if self.conventions.daily.is_averaged:
            known = known + scale * interest
        else:
            scale = scale * (1 + interest)
        start, end, pay = map(self.years, (periods.start, periods.end, periods.pay))
        return FloatingCoupons(start, end, pay, scale, known, days.rate_from(first_unknown)), [lacking_fixings]

    def _scale_and_margin(self, leg: Leg) -> tuple[Column, Column]:
        """Returns the two amounts with which each floating coupon is scale · (growth − 1) + margin.

        The index's rate is (growth − 1) over the index's accrual, and is paid over the leg's. So the scale is the
        notional times the ratio of the two accruals. The margin is what the spread pays.
        """
        start, end = leg.periods.start, leg.periods.end
        leg_day_count = self.conventions.floating.day_count
        index_day_count = self.conventions.index.day_count
        annuity = leg.notional * self.floating_accrual(leg.periods)
        margin = annuity * leg.rate
        if leg_day_count is index_day_count:
            return leg.notional, margin
        return annuity / np.maximum(index_day_count.fraction(start, end), _LEAST_ACCRUAL), margin


def _accrual(terms: SwapTerms, convention: LegConvention, listed: StepLists | None, periods: Periods) -> Column:
    """Returns the length of some periods of one leg in years. `listed` are that leg's listed dates."""
    if convention.day_count is not DayCount.ACT_ACT_ICMA:
        return convention.day_count.fraction(periods.start, periods.end)
    anchor = regular_anchors(terms.start, terms.end, convention, listed)[periods.legs.owner]
    regular_periods = convention.periods_from(anchor, periods.end) - convention.periods_from(anchor, periods.start)
    return regular_periods * convention.months / 12


def _averaging_factor(terms: SwapTerms, conventions: Conventions) -> Float[ndarray, "deals"]:
    """Returns how many times as fast a compounded coupon moves with rates as each deal's own does.

    An averaged coupon is the logarithm of the compounded one's growth, so the factor is that growth. It is taken at the
    strike, which is where an exercise is decided. The bond model's notional is the leg's over this factor.
    """
    deals = np.arange(len(terms.start))
    if not (conventions.daily and conventions.daily.is_averaged):
        return np.ones(len(deals))
    first = np.zeros_like(deals)
    strike = terms.fixed_rates.at(deals, first) - terms.spreads.at(deals, first)
    return np.exp(strike * conventions.floating.months / 12)


def _fixed_leg(terms: SwapTerms, conventions: Conventions) -> Leg:
    """Returns the fixed legs. In a zero-coupon swap, each coupon is added to the notional of the later periods."""
    periods = schedule(terms.start, terms.end, conventions.fixed, terms.fixed_dates)
    deal, position = periods.legs.owner, periods.legs.position
    notional = terms.notionals.at(deal, position)
    rate = terms.fixed_rates.at(deal, position)
    if terms.compounds.any():
        accrual = _accrual(terms, conventions.fixed, terms.fixed_dates, periods)
        growth = np.where(terms.compounds[deal], 1 + rate * accrual, 1.0)
        notional = notional * _product_of_earlier(periods.legs, growth)
    return Leg(periods, notional, rate)


def _floating_leg(terms: SwapTerms, conventions: Conventions, fixed: Leg) -> Leg:
    """Returns the floating legs.

    A floating period takes the notional and the spread of the fixed period in which it starts, unless its deal lists
    them by floating period. Legs with the same conventions share one `Periods`, which lets strips skip some work.
    """
    spread = terms.spreads.at(fixed.periods.legs.owner, fixed.periods.legs.position)
    lists_dates = any(listed is not None and listed.counts.any() for listed in (terms.fixed_dates, terms.float_dates))
    if conventions.floating == conventions.fixed and not lists_dates:
        leg = Leg(fixed.periods, fixed.notional, spread)
    else:
        periods = schedule(terms.start, terms.end, conventions.floating, terms.float_dates)
        soon_after_start = np.minimum(periods.start + _ROLL_GAP_DAYS, periods.end - 1)
        fixed_period = fixed.periods.containing(periods.legs, soon_after_start)
        leg = Leg(periods, fixed.notional[fixed_period], spread[fixed_period])
    rows = leg.periods.legs
    notional = leg.notional if terms.float_notionals is None else terms.float_notionals.over(rows, leg.notional)
    spread = leg.rate if terms.float_spreads is None else terms.float_spreads.over(rows, leg.rate)
    if terms.float_gearings is not None:
        gearing = np.maximum(terms.float_gearings.over(rows, np.ones(len(spread))), _LEAST_GEARING)
        notional = notional * gearing
        spread = spread / gearing
    if conventions.daily:
        notional = notional / _averaging_factor(terms, conventions)[rows.owner]
    return Leg(leg.periods, notional, spread)


def _product_of_earlier(rows: Ragged, factors: Column) -> Column:
    """Returns for each item the product of the factors before it in its list."""
    products = np.ones(len(factors))
    for position in range(1, rows.counts.max()):
        items = rows.first[rows.counts > position] + position
        products[items] = products[items - 1] * factors[items - 1]
    return products


def expiry_times(today: int, notifications: Days) -> Column:
    """Returns the years to each notification date.

    An option notified today or earlier, which only a P&L still counts, is decided now.
    """
    return np.maximum(years_from(today, notifications), _LEAST_EXPIRY)


class FixedCoupons(NamedTuple):
    """Known amounts, and the times in years at which they are paid."""

    pay: Column
    amount: Column


class HeldSwap(NamedTuple):
    """What is still to be paid on a swap. Its lists are `Lists` on the host, and `Listed` in a program."""

    fixed: Listed[FixedCoupons]
    floating: Listed[FloatingCoupons]


def held_swaps(swaps: Swaps, held: Bool[ndarray, "deals"], fixings: Mapping[int, float]) -> tuple[HeldSwap, list[Note]]:
    """Returns the coupons of the `held` swaps that are paid after today, and errors for those that lack a fixing."""

    def still_to_pay(leg: Leg) -> Leg:
        return leg.keep(held[leg.periods.legs.owner] & (leg.periods.pay > swaps.since))

    fixed = still_to_pay(swaps.fixed)
    floating = still_to_pay(swaps.floating)
    fixed_coupons = FixedCoupons(swaps.years(fixed.periods.pay), swaps.annuity(fixed) * fixed.rate)
    floating_coupons, notes = swaps.seasoned(floating, fixings)
    swap = HeldSwap(
        fixed=to_be_listed("fixed coupons", fixed.periods.legs, fixed_coupons),
        floating=to_be_listed("floating coupons", floating.periods.legs, floating_coupons),
    )
    return swap, notes


def with_empty_last_coupon(rows: Ragged, coupons: Coupons) -> Coupons:
    """Returns a tree of columns as lists that each end with an empty coupon.

    Padding repeats the last item of a list, so it then adds nothing to a leg's value.
    """
    columns = jax.tree.map(lambda column: np.insert(column, rows.last + 1, 0.0), coupons)
    return in_lists("coupons", Ragged.of_counts(rows.counts + 1), columns, _COUPON_PADDING)
