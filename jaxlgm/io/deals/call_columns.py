"""The calls of each row of a deals table."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.dates.days import LAST_DAY, Days
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.io.deals.deal_conventions import DealConventions
from jaxlgm.io.deals.product_column import ProductColumn
from jaxlgm.io.deals.swap_columns import per_unit, refuse_both
from jaxlgm.io.tables.reader import NO_DATE, Reader
from jaxlgm.legs.terms import CallTerms, SwapTerms
from jaxlgm.parsers import values

_EARLIEST_CALL = 7  # days before `start`, which leaves room for a call date given already adjusted
_TINY_FEE = 1e-7  # of the notional; a smaller fee was surely meant as a rate
_REAL_NOTIONAL = 1e3  # on a smaller one, such as 100, a tiny fee may be meant
_NOT_GIVEN = -1

_BERMUDAN, _EUROPEAN, _AMERICAN = range(3)
_exercise = values.one_of(
    {"bermudan": _BERMUDAN, "european": _EUROPEAN, "american": _AMERICAN},
    bermudan="berm,bermuda,B",
    european="euro,E",
    american="amer,A",
)
_PHYSICAL, _CASH, _PAR_YIELD = range(3)
_settlement = values.one_of(
    {"physical": _PHYSICAL, "cash": _CASH, "par_yield": _PAR_YIELD},  # the cash price is the swap's own value
    physical="swap,cleared,PhysicalOTC,PhysicalCleared",
    cash="CollateralizedCashPrice,collateralised,collateralized,cash price,Price (Cash),CCP",
    paryield="ParYieldCurve,ParYieldCurveUnadjusted,ParYieldCurveAdjusted,cash par yield,IRR,cash IRR,IRR (Cash)",
)


class Styles(NamedTuple):
    """How each deal is exercised. One that is neither of these is a Bermudan, or has no calls."""

    is_european: DealFlags
    is_american: DealFlags
    settles_in_cash: DealFlags
    settles_at_par_yield: DealFlags


def read_styles(products: ProductColumn) -> Styles:
    """Returns each deal's style of exercise, and fails those whose other columns contradict it."""
    reader = products.reader
    exercise = reader.choices("exercise", _exercise, _BERMUDAN)
    by_default = products.by_variant(lambda variant: variant.is_european)
    is_european = np.where(reader.given("exercise"), exercise == _EUROPEAN, by_default)
    is_american = (exercise == _AMERICAN) & products.by_variant(lambda variant: variant.has_calls)
    for name in ("call_frequency", "call_dates", "notification_dates"):
        reader.refuse(is_american & reader.given(name), name, "an American is callable every day from first_call")
    text = "call_frequency is not read: with exercise = european the only call is the first"
    reader.refuse(is_european & reader.given("call_frequency"), None, text, fatal=False)
    settlement = reader.choices("settlement", _settlement, _PHYSICAL)
    is_par_yield = (settlement == _PAR_YIELD) & products.by_variant(lambda variant: variant.has_calls)
    return Styles(is_european, is_american, settles_in_cash=settlement != _PHYSICAL, settles_at_par_yield=is_par_yield)


def read_calls(
    reader: Reader,
    conventions: DealConventions,
    swap: SwapTerms,
    size: PerDeal,
    styles: Styles,
    *,
    direction: PerDeal,
    cancels: DealFlags,
    is_straddle: DealFlags,
    expiry: Days,
) -> CallTerms:
    """Returns the terms of each deal's calls. `expiry` is its first notification, and the rest are like-named."""
    months = reader.choices("call_frequency", values.frequency, 0)
    months = np.where(months > 0, months, conventions.by_deal(lambda legs: legs.fixed.months))
    notice, in_business_days = reader.choices("notice", values.notice, (_NOT_GIVEN, True)).T
    notice = np.where(notice != _NOT_GIVEN, notice, conventions.by_deal(lambda legs: legs.index.spot_lag))
    fees = _fees(reader, size, styles.is_american)

    spot = conventions.spot()
    first_call = reader.dates("first_call", spot)
    _check_within(reader, "first_call", np.arange(len(first_call)), first_call, swap)
    effective, notified, fee_dates = (
        _rising_dates(reader, name, spot) for name in ("call_dates", "notification_dates", "fee_dates")
    )
    rows, days = effective.flattened()
    _check_within(reader, "call_dates", rows.owner, days, swap)
    refuse_both(reader, "call_dates", "first_call", "call_frequency")
    refuse_both(reader, "notification_dates", "first_call", "call_frequency", "call_dates", "notice")

    by_notification = notified.counts > 0
    listed = effective.replaced(by_notification, notified)
    reader.refuse(styles.is_european & (listed.counts > 1), "exercise", "a European has one call date")
    is_unmatched = (fee_dates.counts > 0) & (fee_dates.counts != listed.counts)
    reader.refuse(is_unmatched, "fee_dates", "give one for each listed call")
    first_call = np.where(first_call == NO_DATE, swap.start, first_call)
    last_call = reader.dates("last_call", spot)
    is_too_soon = (last_call != NO_DATE) & (last_call < first_call - _EARLIEST_CALL) & (listed.counts == 0)
    reader.refuse(is_too_soon, "last_call", "{} is before the first call")
    text = "an American's expiry is read as its first notification; give last_call if it has a last one"
    reader.refuse(styles.is_american & (expiry != NO_DATE) & (last_call == NO_DATE), None, text, fatal=False)
    return CallTerms(
        direction=direction,
        cancels=cancels,
        european=styles.is_european,
        first_call=first_call,
        first_notification=expiry,
        last_call=np.where(last_call == NO_DATE, LAST_DAY, last_call),
        months=months,
        listed=listed,
        by_notification=by_notification,
        notice=notice,
        notice_in_business_days=in_business_days > 0,
        is_straddle=is_straddle,
        settles_in_cash=styles.settles_in_cash,
        settles_at_par_yield=styles.settles_at_par_yield,
        fees=fees,
        fee_dates=fee_dates,
    )


def _fees(reader: Reader, size: PerDeal, is_american: DealFlags) -> StepLists:
    """Returns each deal's fees per unit of its size."""
    fees = per_unit(reader.number_lists("fee", 0.0), size)
    reader.refuse(is_american & (fees.counts > 1), "fee", "an American has one fee")
    reader.refuse(fees.any(lambda fee: np.abs(fee) > 1), "fee", "{} is more than the notional")
    is_tiny = fees.any(lambda fee: (fee != 0) & (np.abs(fee) < _TINY_FEE))
    cause = "{} is an amount of under 0.001 bp of the notional; a fee is not a rate"
    reader.refuse(is_tiny & (size > _REAL_NOTIONAL), "fee", cause)
    return fees


def _rising_dates(reader: Reader, name: str, spot: Days) -> StepLists:
    listed = reader.date_lists(name, spot)
    if len(listed.values):
        falls = listed.any_step(lambda day, before: (day <= before) & (day != NO_DATE))
        reader.refuse(falls, name, "the dates must rise")
    return listed


def _check_within(reader: Reader, name: str, deal: Int[ndarray, "dates"], days: Days, swap: SwapTerms) -> None:
    """Fails the deals with a call outside their swap's life. A list may hold the end date, as whole schedules do."""
    end = swap.end[deal]
    is_dated = (days != NO_DATE) & (end != NO_DATE)
    is_early = days < swap.start[deal] - _EARLIEST_CALL
    is_late = days > end if name == "call_dates" else days >= end
    cause = "a call is before start; give the date it takes effect, and the lead as notice"
    reader.notes.append(Note(np.unique(deal[is_dated & is_early]), cause, name))
    reader.notes.append(Note(np.unique(deal[is_dated & is_late]), "a call is not before end", name))
