"""The right to enter or to cancel a swap, resolved to dates and flows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.days import LAST_DAY, Days, add_months, month, to_date
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.dates.schedules import Periods
from jaxlgm.legs.coupon_strips import CouponStrip, coupon_strips
from jaxlgm.legs.strips import Strip, strips
from jaxlgm.legs.swaps import FloatingCoupons, Leg, Swaps, expiry_times
from jaxlgm.legs.terms import CallTerms, SwapTerms


class CallDates(NamedTuple):
    """The calls that are still open."""

    rows: Ragged
    notification: Days
    effective: Days
    fixed_from: Days  # where each leg is joined; both are `effective`, unless the legs are joined at whole periods
    floating_from: Days
    number: Int[ndarray, "calls"]  # among all the deal's calls, past ones included

    def inside(self, periods: Periods, cause: str) -> Note:
        """The deals with a call that starts none of the periods. A `{}` in the cause stands for the first such."""
        odd = np.flatnonzero(self.fixed_from > periods.start[periods.containing(self.rows, self.fixed_from)])
        deals, first = np.unique(self.rows.owner[odd], return_index=True)
        return Note(deals, [cause.format(to_date(day)) for day in self.fixed_from[odd[first]]])


class Calls(NamedTuple):
    expiry: Float[AnyArray, "calls"]
    fee: Float[AnyArray, "calls"]
    fee_time: Float[AnyArray, "calls"]


class Accrued(NamedTuple):
    """Cancelling in mid-period gives up the running coupons whole, and settles their accrued interest."""

    fixed_annuity: Float[AnyArray, "calls"]  # notional × accrual up to the call
    fixed_rate: Float[AnyArray, "calls"]
    running: FloatingCoupons
    settled: FloatingCoupons


class Option(NamedTuple):
    direction: Float[AnyArray, ""]
    count: Int[AnyArray, ""]
    calls: Calls
    strip: Strip
    accrued: Accrued  # has no rows unless the deal can be cancelled in mid-period


class ListedOption(NamedTuple):
    """The same, laid out for moments. Its lists are `Lists` on the host, and `Listed` in a program."""

    direction: Float[AnyArray, ""]
    calls: Any  # of Calls
    strip: CouponStrip
    accrued: Any  # of Accrued: one for each call, or none


def notification_dates(calendar: Calendar, terms: CallTerms, deal: Int[ndarray, "..."], effective: Days) -> Days:
    counted = calendar.advance(effective, -terms.notice[deal])
    rolled = calendar.adjust(effective - terms.notice[deal], Roll.PRECEDING)
    return np.where((terms.notice_in_business_days & (terms.notice > 0))[deal], counted, rolled)


def call_dates(swaps: Swaps, swap: SwapTerms, terms: CallTerms, has_calls: Bool[ndarray, "deals"]) -> CallDates:
    """A call is open if it is notified after today and takes effect before the swap's end."""
    convention = swaps.conventions.fixed
    is_listed = terms.listed.counts > 0
    regular = np.maximum(month(swap.end) - month(terms.first_call), 0) // terms.months + 1
    rows = Ragged.of_counts(has_calls * np.where(terms.european, 1, np.where(is_listed, terms.listed.counts, regular)))
    deal, first = rows.owner, terms.first_call[rows.owner]
    at_month_end = convention.calendar.is_month_end(first) & (rows.position > 0) if convention.end_of_month else None
    days = add_months(first, rows.position * terms.months[deal], at_month_end)
    days = terms.listed.over(rows, days)

    effective = convention.adjust(days)
    notification = notification_dates(convention.calendar, terms, deal, effective)
    end = np.minimum(convention.adjust(swap.end), swaps.conventions.floating.adjust(swap.end))
    joins = [effective, effective]
    is_new = np.diff(rows.keys(effective), prepend=-1) != 0
    if (whole := terms.by_notification[deal]).any():
        joins = [
            np.where(whole, leg.periods.first_start_from(rows, days), effective)
            for leg in (swaps.fixed, swaps.floating)
        ]
        ends = [leg.periods.end[leg.periods.legs.last[deal]] for leg in (swaps.fixed, swaps.floating)]
        first_left = np.minimum(
            *(np.where(join < last, join, LAST_DAY) for join, last in zip(joins, ends, strict=True))
        )
        notification, effective, is_new = (
            np.where(whole, days, notification),
            np.where(whole, first_left, effective),
            is_new | whole,
        )
    is_open = (notification > swaps.since) & (effective < end[deal]) & is_new
    return CallDates(rows.keep(is_open), *(each[is_open] for each in (notification, effective, *joins, rows.position)))


def options(
    swaps: Swaps, terms: CallTerms, dates: CallDates, fixings: Mapping[int, float]
) -> tuple[Option, list[Note]]:
    """Returns each deal's option with its flows on a timeline, and what is wrong with it."""
    strip = strips(swaps, dates.rows, dates.fixed_from, dates.floating_from)
    accrued, notes = _accrued(swaps, terms, dates, fixings)
    option = Option(terms.direction, dates.rows.counts, _calls(swaps, terms, dates), strip, accrued)  # type: ignore[arg-type]
    return option, notes + _unjoined_legs(swaps, terms, dates)


def listed_options(
    swaps: Swaps, terms: CallTerms, dates: CallDates, fixings: Mapping[int, float]
) -> tuple[ListedOption, list[Note]]:
    """Returns each deal's option with its coupons in a list, and what is wrong with it."""
    strip = coupon_strips(swaps, dates.rows, dates.fixed_from, dates.floating_from)
    accrued, notes = _accrued(swaps, terms, dates, fixings)
    option = ListedOption(terms.direction, _calls(swaps, terms, dates), strip, accrued)
    return option, notes + _unjoined_legs(swaps, terms, dates)


def _calls(swaps: Swaps, terms: CallTerms, dates: CallDates) -> Lists:
    rows, fee_days = dates.rows, dates.effective.copy()
    has_own_date = terms.fee_dates.counts[rows.owner] > 0
    fee_days[has_own_date] = terms.fee_dates.at(rows.owner[has_own_date], dates.number[has_own_date])
    expiry = expiry_times(swaps.today, dates.notification)
    return Lists("calls", rows, Calls(expiry, terms.fees.at(rows.owner, dates.number), swaps.years(fee_days)))


def _unjoined_legs(swaps: Swaps, terms: CallTerms, dates: CallDates) -> list[Note]:
    """Returns errors for the calls whose legs are joined at whole periods, and then do not overlap."""
    if not terms.by_notification.any():
        return []
    fixed = swaps.fixed.from_dates(dates.rows, dates.fixed_from).periods
    floating = swaps.floating.from_dates(dates.rows, dates.floating_from).periods
    apart = (fixed.pay <= floating.start) | (fixed.start >= fixed.end) | (floating.start >= floating.end)
    cause = "after {}, a leg has no period left or a fixed coupon is paid before the floating leg begins"
    texts = [cause.format(to_date(day)) for day in dates.notification[apart]]
    return [Note(dates.rows.owner[apart], texts, "notification_dates")]


def _running(leg: Leg, rows: Ragged, days: Days) -> tuple[Leg, Leg]:
    """The period that each date falls in: whole, and up to the date, when it is paid."""
    i = leg.periods.containing(rows, days)
    whole = Leg(type(leg.periods)(rows, *(column[i] for column in leg.periods[1:])), leg.notional[i], leg.rate[i])
    return whole, whole._replace(periods=whole.periods._replace(end=np.maximum(days, whole.periods.start), pay=days))


def _accrued(
    swaps: Swaps, terms: CallTerms, dates: CallDates, fixings: Mapping[int, float]
) -> tuple[Lists, list[Note]]:
    """Returns the accrued interest of each call, for the deals that can be cancelled in mid-period."""
    settles = (terms.cancels & ~terms.by_notification)[dates.rows.owner]
    rows, days = dates.rows.keep(settles), dates.effective[settles]
    starts = (_running(leg, rows, days)[0].periods.start for leg in (swaps.fixed, swaps.floating))
    mid_period = np.isin(rows.owner, rows.owner[days > np.minimum(*starts)])
    rows, days = rows.keep(mid_period), days[mid_period]

    fixed = _running(swaps.fixed, rows, days)[1]
    whole, part = _running(swaps.floating, rows, days)
    running, notes = swaps.seasoned(whole, fixings)
    if swaps.conventions.index.overnight:
        settled = swaps.seasoned(part, fixings)[0]
    else:  # a term rate accrues at the rate of the whole period
        fraction = swaps.conventions.floating.day_count.fraction
        share = fraction(part.periods.start, part.periods.end) / fraction(whole.periods.start, whole.periods.end)
        settled = running._replace(pay=swaps.years(days), scale=running.scale * share, known=running.known * share)
    return Lists("accrued", rows, Accrued(swaps.annuity(fixed), fixed.rate, running, settled)), notes
