"""Fixed-rate and zero-coupon bonds: their coupons, repayments, recoveries and calls, resolved to dates."""

from typing import Any

import numpy as np
from numpy import ndarray

from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.swaps import Leg, Swaps
from jaxlgm.legs.terms import BondTerms
from jaxlgm.products.payoffs import Bond, BondQuotes, Payments, Redemptions

_LONGEST_SPAN = 186  # days over which defaults are paid together, in the middle


def bonds(swaps: Swaps, terms: BondTerms, issuer: ndarray, calls: CallDates, dates: CallDates) -> Bond:
    """The fixed legs are the bonds. `dates` are the `calls`, or those on which a bond with none needs the model."""
    leg, deals = swaps.fixed, swaps.fixed.periods.legs.lists
    rows = leg.periods.legs
    unpaid = leg.periods.pay > swaps.since
    end, pay = leg.periods.end[unpaid], swaps.years(leg.periods.pay[unpaid])
    coupons = (
        rows.owner[unpaid],
        end - 1,
        pay,
        swaps.years(end),
        (swaps.annuity(leg) * leg.rate + leg.repaid)[unpaid],
        0 * pay,
    )
    recoveries = _recoveries(swaps, calls) if issuer.any() else []
    owner, day, *columns = (np.concatenate(each) for each in zip(coupons, *recoveries, strict=True))
    order = np.argsort(owner, kind="stable")
    rows = Ragged(owner[order], deals)
    call = (
        np.searchsorted(calls.rows.keys(calls.effective), rows.keys(day[order]), "right") - calls.rows.first[rows.owner]
    )
    pay, survive, amount, recovered = (column[order] for column in columns)
    payments = Payments(np.maximum(pay, 0), np.maximum(survive, 0), amount, recovered, call - 1.0)

    notional, accrued = _outstanding(swaps, leg, dates.rows, dates.effective)
    price = terms.call_prices.at(dates.rows.owner, dates.number)
    paid_on = swaps.conventions.fixed.calendar.adjust(dates.effective, swaps.conventions.fixed.pay_roll)
    redemptions = Redemptions(swaps.years(paid_on), swaps.years(dates.effective), notional * price + accrued)
    lists: Any = Lists("payments", rows, payments), Lists("calls", dates.rows, redemptions)
    today = _outstanding(swaps, leg, Ragged(np.arange(deals), deals), np.full(deals, swaps.today))
    direction = terms.direction * (calls.rows.counts > 0)
    return Bond(rows.counts, *lists, direction, BondQuotes(*today, terms.market_price, issuer), np.zeros(deals))  # type: ignore[call-arg]


def _outstanding(swaps: Swaps, leg: Leg, rows: Ragged, days: Days) -> tuple[ndarray, ndarray]:
    """The notional and the accrued interest on some dates."""
    i = leg.periods.containing(rows, days)
    start = leg.periods.start[i]
    accrual = swaps.conventions.fixed.day_count.fraction(start, np.maximum(days, start)) * (days < leg.periods.end[i])
    return leg.notional[i], leg.notional[i] * leg.rate[i] * accrual


def _recoveries(swaps: Swaps, calls: CallDates) -> list[tuple]:
    """A default within a span is survival to its start, less survival to its end. No span holds a call."""
    periods, deals = swaps.fixed.periods, calls.rows.lists
    edges = [periods.legs.keys(np.maximum(days, swaps.today)) for days in (periods.start, periods.end)]
    rows, days = Ragged.of_keys(np.unique(np.concatenate([*edges, calls.rows.keys(calls.effective)])), deals)
    lengths = rows.following(days, days) - days
    spans = Ragged.of_counts(-(-lengths // _LONGEST_SPAN))
    i, owner = spans.owner, rows.owner[spans.owner]
    start, middle, end = (
        swaps.years(days[i] + lengths[i] * (spans.position + k) / spans.counts[i]) for k in (0, 0.5, 1)
    )
    notional = swaps.fixed.notional[periods.containing(Ragged(owner, deals), days[i])]
    return [(owner, days[i], middle, time, sign * notional, np.ones(len(i))) for time, sign in ((start, 1), (end, -1))]
