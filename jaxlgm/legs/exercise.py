"""The right to enter or to cancel a swap, resolved to dates and flows.

A *call* is one chance to exercise. It is decided on its notification date, and takes effect on its effective date.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.days import LAST_DAY, Days, add_months, month, to_date
from jaxlgm.dates.ragged import Ragged, in_lists
from jaxlgm.dates.schedules import LegConvention, Periods
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.legs.accrued import Accrued, accrued_interest
from jaxlgm.legs.coupon_strips import CouponStrip, coupon_strips
from jaxlgm.legs.listed import to_be_listed
from jaxlgm.legs.strips import Strip, strips
from jaxlgm.legs.swaps import Swaps, expiry_times
from jaxlgm.legs.terms import CallTerms, SwapTerms
from jaxlgm.numerics.lists import Listed


class CallDates(NamedTuple):
    """The dates of the calls that are still open."""

    rows: Ragged
    notification: Days
    effective: Days
    fixed_from: Days  # where each leg is joined; both are `effective`, unless the legs are joined at whole periods
    floating_from: Days
    number: Int[ndarray, "calls"]  # among all the deal's calls, past ones included

    def mid_period_errors(self, periods: Periods, cause: str) -> Note:
        """Returns an error for each deal with a call that starts none of the periods.

        A `{}` in the `cause` stands for the date of the deal's first such call.
        """
        period_start = periods.start[periods.containing(self.rows, self.fixed_from)]
        mid_period_calls = np.flatnonzero(self.fixed_from > period_start)
        deals, first = np.unique(self.rows.owner[mid_period_calls], return_index=True)
        return Note(deals, [cause.format(to_date(day)) for day in self.fixed_from[mid_period_calls[first]]])


class Calls(NamedTuple):
    """When each call is decided, and the fee that the exerciser pays for it. Times are in years from today."""

    expiry: Float[AnyArray, "calls"]
    fee: Float[AnyArray, "calls"]
    fee_time: Float[AnyArray, "calls"]


class Option(NamedTuple):
    """A deal's calls and the swaps that they deliver, laid out for a matrix of flows."""

    direction: Float[AnyArray, ""]  # +1 if the exerciser comes to receive the fixed leg, −1 to pay it
    count: Int[AnyArray, ""]  # of its calls; any further rows are padding
    calls: Calls
    strip: Strip
    accrued: Accrued  # has no rows unless the deal can be cancelled in mid-period


class ListedOption(NamedTuple):
    """What an `Option` holds, laid out for moments. Its lists are `Lists` on the host, and `Listed` in a program."""

    direction: Float[AnyArray, "deals"]
    calls: Listed[Calls]
    strip: CouponStrip
    accrued: Listed[Accrued]  # a deal has one for each call, or none


def notification_dates(calendar: Calendar, terms: CallTerms, deal: Int[ndarray, "..."], effective: Days) -> Days:
    """Returns the last day on which notice can be given for each call, which belongs to one `deal`.

    Notice in calendar days, or no notice at all, is rolled back to a business day.
    """
    by_business_days = calendar.advance(effective, -terms.notice[deal])
    by_calendar_days = calendar.adjust(effective - terms.notice[deal], Roll.PRECEDING)
    counts_business_days = terms.notice_in_business_days & (terms.notice > 0)
    return np.where(counts_business_days[deal], by_business_days, by_calendar_days)


def call_dates(swaps: Swaps, swap: SwapTerms, terms: CallTerms, has_calls: Bool[ndarray, "deals"]) -> CallDates:
    """Returns the open calls of each deal: those that are notified after today and take effect before the swap's end.

    Of calls that roll to the same effective date, only the first counts. A deal whose terms give notification dates
    keeps those as they are written, and joins each leg at the first period that starts on or after them.
    """
    convention = swaps.conventions.fixed
    rows, written = _written_dates(convention, swap, terms, has_calls)
    deal = rows.owner

    effective = convention.adjust(written)
    notification = notification_dates(convention.calendar, terms, deal, effective)
    if (terms.first_notification >= 0).any():
        given = terms.first_notification[deal]
        notification = np.where((rows.position == 0) & (given >= 0), given, notification)
    fixed_from = floating_from = effective
    is_distinct = np.diff(rows.keys(effective), prepend=-1) != 0

    by_notification = terms.by_notification[deal]
    if by_notification.any():
        fixed, floating = swaps.fixed.periods, swaps.floating.periods
        fixed_from = np.where(by_notification, fixed.first_start_from(rows, written), effective)
        floating_from = np.where(by_notification, floating.first_start_from(rows, written), effective)
        first_joined = np.minimum(_unless_over(fixed, deal, fixed_from), _unless_over(floating, deal, floating_from))
        notification = np.where(by_notification, written, notification)
        effective = np.where(by_notification, first_joined, effective)
        is_distinct = is_distinct | by_notification

    end = np.minimum(convention.adjust(swap.end), swaps.conventions.floating.adjust(swap.end))
    last = np.maximum(terms.last_call, convention.adjust(terms.last_call))
    is_open = (notification > swaps.since) & (effective < np.minimum(end, last + 1)[deal]) & is_distinct
    return CallDates(
        rows=rows.keep(is_open),
        notification=notification[is_open],
        effective=effective[is_open],
        fixed_from=fixed_from[is_open],
        floating_from=floating_from[is_open],
        number=rows.position[is_open],
    )


def on_dates(terms: CallTerms, rows: Ragged, days: Days) -> CallTerms:
    """Returns the same terms with calls that take effect on some rising dates of each deal, and on no others."""
    return terms._replace(
        listed=StepLists(days, rows.first, rows.counts),
        european=np.zeros_like(terms.european),
        first_notification=np.full_like(terms.first_notification, -1),
        last_call=np.full_like(terms.last_call, LAST_DAY),
    )


def _written_dates(
    convention: LegConvention, swap: SwapTerms, terms: CallTerms, has_calls: Bool[ndarray, "deals"]
) -> tuple[Ragged, Days]:
    """Returns the unadjusted dates of all of each deal's calls: those listed, or else regular ones up to its end."""
    regular_counts = np.maximum(month(swap.end) - month(terms.first_call), 0) // terms.months + 1
    bermudan_counts = np.where(terms.listed.counts > 0, terms.listed.counts, regular_counts)
    counts = np.where(terms.european, 1, bermudan_counts)
    rows = Ragged.of_counts(np.where(has_calls, counts, 0))

    first_call = terms.first_call[rows.owner]
    to_month_end = None
    if convention.end_of_month:
        to_month_end = convention.calendar.is_month_end(first_call) & (rows.position > 0)
    regular = add_months(first_call, rows.position * terms.months[rows.owner], to_month_end)
    return rows, terms.listed.over(rows, regular)


def _unless_over(periods: Periods, deal: Int[ndarray, "calls"], joined: Days) -> Days:
    """Returns the date on which each call joins a leg, or `LAST_DAY` if that leg has no period left."""
    leg_end = periods.end[periods.legs.last[deal]]
    return np.where(joined < leg_end, joined, LAST_DAY)


def options(
    swaps: Swaps, terms: CallTerms, dates: CallDates, fixings: Mapping[int, float]
) -> tuple[Option, list[Note]]:
    """Returns each deal's option with its flows on a timeline, and what is wrong with it."""
    strip = strips(swaps, dates.rows, dates.fixed_from, dates.floating_from)
    accrued_rows, accrued, notes = _accrued(swaps, terms, dates, fixings)
    option = Option(
        direction=terms.direction,
        count=dates.rows.counts,
        calls=in_lists("calls", dates.rows, calls_of(swaps, terms, dates)),
        strip=strip,
        accrued=in_lists("accrued", accrued_rows, accrued),
    )
    return option, notes + _unjoined_legs(swaps, terms, dates)


def listed_options(
    swaps: Swaps, terms: CallTerms, dates: CallDates, fixings: Mapping[int, float]
) -> tuple[ListedOption, list[Note]]:
    """Returns each deal's option with its coupons in a list, and what is wrong with it."""
    strip = coupon_strips(swaps, dates.rows, dates.fixed_from, dates.floating_from)
    accrued_rows, accrued, notes = _accrued(swaps, terms, dates, fixings)
    option = ListedOption(
        direction=terms.direction,
        calls=to_be_listed("calls", dates.rows, calls_of(swaps, terms, dates)),
        strip=strip,
        accrued=to_be_listed("accrued", accrued_rows, accrued),
    )
    return option, notes + _unjoined_legs(swaps, terms, dates)


def calls_of(swaps: Swaps, terms: CallTerms, dates: CallDates) -> Calls:
    """Returns each call's expiry and fee. A fee is paid as its call takes effect, unless the deal lists fee dates."""
    deal = dates.rows.owner
    has_fee_date = terms.fee_dates.counts[deal] > 0
    fee_days = dates.effective.copy()
    fee_days[has_fee_date] = terms.fee_dates.at(deal[has_fee_date], dates.number[has_fee_date])
    return Calls(
        expiry=expiry_times(swaps.today, dates.notification),
        fee=terms.fees.at(deal, dates.number),
        fee_time=swaps.years(fee_days),
    )


def _accrued(
    swaps: Swaps, terms: CallTerms, dates: CallDates, fixings: Mapping[int, float]
) -> tuple[Ragged, Accrued, list[Note]]:
    """Returns the `accrued_interest` of the calls that cancel a running swap, unless they do so at whole periods."""
    may_settle = (terms.cancels & ~terms.by_notification)[dates.rows.owner]
    return accrued_interest(swaps, dates.rows.keep(may_settle), dates.effective[may_settle], fixings)


def _unjoined_legs(swaps: Swaps, terms: CallTerms, dates: CallDates) -> list[Note]:
    """Returns errors for the calls whose legs are joined at whole periods, and then do not overlap."""
    if not terms.by_notification.any():
        return []
    fixed = swaps.fixed.from_dates(dates.rows, dates.fixed_from).periods
    floating = swaps.floating.from_dates(dates.rows, dates.floating_from).periods
    has_empty_leg = (fixed.start >= fixed.end) | (floating.start >= floating.end)
    are_apart = has_empty_leg | (fixed.pay <= floating.start)
    cause = "after {}, a leg has no period left or a fixed coupon is paid before the floating leg begins"
    texts = [cause.format(to_date(day)) for day in dates.notification[are_apart]]
    return [Note(dates.rows.owner[are_apart], texts, "notification_dates")]
