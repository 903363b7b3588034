"""The calls and the puts of bonds, on one list of dates for each bond.

A bond has up to two schedules. The columns for calls that all products share give its *main* one, which holds the puts
of a puttable bond. The column `put_dates` gives the other. Either may be daily.
"""

from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import LAST_DAY, Days
from jaxlgm.dates.ragged import Lists, Ragged, in_lists
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.interfaces.resolver import NO_CALL_LEFT, Resolver
from jaxlgm.legs.exercise import CallDates, call_dates, on_dates
from jaxlgm.legs.terms import CallTerms
from jaxlgm.pricing.claims import Extrapolation
from jaxlgm.products.bonds import columns
from jaxlgm.products.swaps.american_dates import american_grid

Keys = Int[ndarray, "dates"]  # of a `Ragged`: each is a deal and a day
PerDate = Float[ndarray, "calls"]


class Rights(NamedTuple):
    """The dates on which each bond can still be redeemed early, and the clean prices per unit of notional."""

    dates: CallDates
    call_price: PerDate  # NaN where the issuer cannot call
    put_price: PerDate  # NaN where the holder cannot put
    extrapolation: Extrapolation | None = None  # to daily rights, from the `dates`
    is_pillar: Bool[ndarray, "calls"] | None = None  # the dates to calibrate on, if not all

    @property
    def direction(self) -> PerDeal:
        """+1 for a bond that can be called, −1 for one that can only be put, and 0 for the others."""
        rows = self.dates.rows
        return np.where(rows.any(~np.isnan(self.call_price)), 1.0, -1.0) * (rows.counts > 0)


class _Schedule(NamedTuple):
    """One kind of right of each bond of a block."""

    exists: DealFlags
    is_put: DealFlags
    is_daily: bool
    terms: CallTerms
    prices: StepLists
    price_dates: StepLists  # a bond with none has a price for each date of the schedule


def bond_rights(resolver: Resolver, is_daily: bool, has_daily_puts: bool, daily_step: PerDeal) -> Rights:
    """Returns the rights of a block. The flags are for the main schedule and for `put_dates`.

    `daily_step` is the number of days between the dates that stand for a daily schedule.
    """
    terms = resolver.terms
    schedules = [own for own in _schedules(resolver, is_daily, has_daily_puts) if own.exists.any()]
    dated = [
        None if own.is_daily else call_dates(resolver.swaps, terms.swap, own.terms, own.exists) for own in schedules
    ]
    rights = _all_dates(resolver, schedules, dated, daily_step)

    call_price = put_price = rights.call_price
    for schedule, own_dates in zip(schedules, dated, strict=True):
        prices = _prices(resolver, schedule, own_dates, rights.dates)
        is_put = schedule.is_put[rights.dates.rows.owner]
        call_price = np.fmax(call_price, np.where(is_put, np.nan, prices))
        put_price = np.fmax(put_price, np.where(is_put, prices, np.nan))
    is_crossed = put_price > call_price
    resolver.warn(rights.dates.rows.any(is_crossed), "a put is above a call on the same day; the put is taken to win")
    rights = _without_idle(rights._replace(call_price=np.where(is_crossed, put_price, call_price), put_price=put_price))

    has_right = ~terms.product.is_variant(columns.BULLET_BOND)
    resolver.warn(has_right & (rights.dates.rows.counts == 0), NO_CALL_LEFT)
    return rights


class OrdinaryCall(NamedTuple):
    """The end of each bond's make-whole calls, and the price at which they take it to be redeemed then."""

    day: Days
    price: PerDeal


def first_ordinary_calls(resolver: Resolver) -> OrdinaryCall:
    """Returns the ends of a block's make-whole calls. The price is par, unless one is given by date."""
    terms = resolver.terms.product
    end = columns.make_whole_ends(terms, resolver.terms.swap)
    steps, days = terms[columns.CALL_PRICE_DATES].flattened()
    steps_so_far = steps.keep(days <= end[steps.owner]).counts
    prices = terms[columns.CALL_PRICE].at(np.arange(len(end)), np.maximum(steps_so_far - 1, 0))
    return OrdinaryCall(resolver.conventions.fixed.adjust(end), np.where(steps_so_far > 0, prices, 1.0))


def _schedules(resolver: Resolver, is_daily: bool, has_daily_puts: bool) -> tuple[_Schedule, _Schedule]:
    terms = resolver.terms.product
    calls = resolver.terms.calls
    is_callable = terms.is_variant(columns.CALLABLE_BOND)
    is_puttable = terms.is_variant(columns.PUTTABLE_BOND)
    put_dates = terms[columns.PUT_DATES]
    has_put_dates = (is_callable | is_puttable) & (put_dates.counts > 0)

    call_prices = terms[columns.CALL_PRICE]
    usual_put_prices = StepLists.constant(np.ones(len(is_callable))).replaced(is_puttable, call_prices)
    put_prices = usual_put_prices.replaced(terms[columns.PUT_PRICE].counts > 0, terms[columns.PUT_PRICE])
    main = _Schedule(
        exists=is_callable | (is_puttable & ~has_put_dates),
        is_put=is_puttable,
        is_daily=is_daily,
        terms=calls,
        prices=call_prices.replaced(is_puttable, put_prices),
        price_dates=terms[columns.CALL_PRICE_DATES],
    )

    rows, days = put_dates.flattened()
    first_put, last_put = np.full((2, rows.lists), LAST_DAY)
    first_put[has_put_dates] = days[rows.first[has_put_dates]]
    last_put[has_put_dates] = days[rows.last[has_put_dates]]
    put_terms = on_dates(calls, rows, days)._replace(first_call=first_put, last_call=last_put)
    return main, _Schedule(has_put_dates, has_put_dates, has_daily_puts, put_terms, put_prices, put_dates)


def _all_dates(
    resolver: Resolver, schedules: list[_Schedule], dated: list[CallDates | None], daily_step: PerDeal
) -> Rights:
    """Returns the dates of all the schedules together, with no prices yet. `dated` has those that are not daily."""
    swaps = resolver.swaps
    terms = resolver.terms
    keys = [own.rows.keys(own.effective) for own in dated if own is not None]
    daily = [schedule for schedule in schedules if schedule.is_daily]
    extrapolation = is_pillar = None
    if daily:
        span = terms.calls._replace(
            first_call=np.min([own.terms.first_call for own in daily], 0),
            last_call=np.max([own.terms.last_call for own in daily], 0),
        )
        marked = np.concatenate([*keys, *(_turning_days(resolver, schedule) for schedule in daily)])
        dates, extrapolation, is_pillar = american_grid(swaps, terms.swap, span, marked, daily_step)
    elif len(dated) == 1 and dated[0] is not None:
        dates = dated[0]
    else:
        rows, days = Ragged.of_keys(np.unique(np.concatenate([np.zeros(0, np.int64), *keys])), len(terms.size))
        dates = call_dates(swaps, terms.swap, on_dates(terms.calls, rows, days), rows.counts > 0)
    no_price = np.full(len(dates.effective), np.nan)
    return Rights(dates, no_price, no_price, extrapolation, is_pillar)


def _turning_days(resolver: Resolver, schedule: _Schedule) -> Keys:
    """Returns the days that a daily schedule must hold: its first and its last, and those on which its price steps.

    Before a step that goes against the exerciser, the last day at the old price counts too.
    """
    calendar = resolver.conventions.fixed.calendar
    one_each = Ragged.of_counts(np.ones(len(schedule.exists), np.int64))
    steps, days = schedule.price_dates.flattened()
    price = schedule.prices.at(steps.owner, steps.position)
    old_price = schedule.prices.at(steps.owner, np.maximum(steps.position - 1, 0))
    is_adverse = np.where(schedule.is_put[steps.owner], price < old_price, price > old_price)
    make_whole_end = columns.make_whole_ends(resolver.terms.product, resolver.terms.swap)
    turning = [
        one_each.keys(calendar.adjust(schedule.terms.first_call, Roll.FOLLOWING)),
        one_each.keys(calendar.adjust(schedule.terms.last_call, Roll.PRECEDING)),
        one_each.keys(calendar.adjust(make_whole_end, Roll.FOLLOWING)),
        steps.keys(calendar.adjust(days, Roll.FOLLOWING)),
        steps.keys(calendar.advance(days, -1))[is_adverse],
    ]
    return np.concatenate(turning)


def _prices(resolver: Resolver, schedule: _Schedule, own: CallDates | None, dates: CallDates) -> PerDate:
    """Returns a schedule's price on each of the `dates`, or NaN where it gives no right.

    `own` are the schedule's own dates, or None if it is daily.
    """
    deal = dates.rows.owner
    keys = dates.rows.keys(dates.effective)
    if own is None:
        has_right = (dates.effective >= _or_adjusted(resolver, schedule.terms.first_call)[deal]) & schedule.exists[deal]
        has_right &= dates.effective <= schedule.terms.last_call[deal]
        number = np.zeros_like(deal)
    else:
        own_keys = own.rows.keys(own.effective)
        place = np.searchsorted(own_keys, keys)
        has_right = np.append(own_keys, -1)[place] == keys
        number = np.append(own.number, 0)[place]
    steps, days = schedule.price_dates.flattened()
    steps_so_far = np.searchsorted(steps.keys(_or_adjusted(resolver, days)), keys, "right") - steps.first[deal]
    number = np.where(steps.counts[deal] > 0, np.maximum(steps_so_far - 1, 0), number)
    prices = schedule.prices.at(deal, number)

    # Before its first price, a bond can only be called by making the holder whole, which costs at least par.
    is_early = (steps.counts[deal] > 0) & (steps_so_far == 0) & columns.makes_whole(resolver.terms.product)[deal]
    if is_early.any():
        prices = np.where(is_early, 1.0, prices)
        has_right &= ~is_early | (dates.effective < first_ordinary_calls(resolver).day[deal])
    return np.where(has_right, prices, np.nan)


def _or_adjusted(resolver: Resolver, days: Days) -> Days:
    """Returns each date, or its adjustment if that is earlier."""
    return np.minimum(days, resolver.conventions.fixed.adjust(days))


def _without_idle(rights: Rights) -> Rights:
    """Returns the rights without the dates that have neither a call nor a put, as between two daily schedules."""
    kept = ~np.isnan(rights.call_price) | ~np.isnan(rights.put_price)
    if kept.all():
        return rights
    rows = rights.dates.rows.keep(kept)
    dates = CallDates(rows, *(column[kept] for column in rights.dates[1:]))
    extrapolation = rights.extrapolation
    is_pillar = rights.is_pillar
    if extrapolation is not None and is_pillar is not None:
        coarse = cast(Lists, extrapolation.coarse).items
        extrapolation = extrapolation._replace(coarse=in_lists("calls", rows, coarse[kept]))
        is_pillar = is_pillar[kept] | (rows.position == 0)
    return Rights(dates, rights.call_price[kept], rights.put_price[kept], extrapolation, is_pillar)
