"""The coupons, repayments, recoveries and redemptions of bonds, resolved to dates."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray, PerDeal
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Padding, Ragged, in_lists
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.devices.grouping import take
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.swaps import Swaps

_LONGEST_SPAN = 186  # days over which defaults are paid together, in the middle; it is the longest half-year
# A coupon and two ends of a span of recovery make three payments a period: 10, 21, 42, 170 and 680 years of half-years.
_PAYMENT_PADDING = Padding((64, 128, 256, 1024, 4096), "payments and dates of recovery")


class Payments(NamedTuple):
    """Each is paid at one time if the issuer survives to another."""

    pay: Float[AnyArray, "payments"]
    survive: Float[AnyArray, "payments"]
    amount: Float[AnyArray, "payments"]
    recovered: Float[AnyArray, "payments"]  # one if only the recovery rate of it is paid
    call: Float[AnyArray, "payments"]  # the last call that cancels it; −1 if none does


class Redemptions(NamedTuple):
    """What is paid on each call or put."""

    pay: Float[AnyArray, "calls"]
    survive: Float[AnyArray, "calls"]
    amount: Float[AnyArray, "calls"]  # with accrued interest


class _Flows(NamedTuple):
    """Some payments of a block, in any order."""

    deal: Int[ndarray, "payments"]
    last_day: Days  # on which a call would still cancel it
    pay: Float[ndarray, "payments"]
    survive: Float[ndarray, "payments"]
    amount: Float[ndarray, "payments"]
    recovered: Float[ndarray, "payments"]


def bond_payments(swaps: Swaps, calls: CallDates, with_recoveries: bool) -> Payments:
    """Returns the lists of all that the fixed legs still pay, as bonds that may default."""
    kinds = [_coupons(swaps), *(_recoveries(swaps, calls) if with_recoveries else [])]
    flows: _Flows = jax.tree.map(lambda *columns: np.concatenate(columns), *kinds)
    flows = take(flows, np.argsort(flows.deal, kind="stable"))
    rows = Ragged(flows.deal, calls.rows.lists)
    calls_so_far = np.searchsorted(calls.rows.keys(calls.effective), rows.keys(flows.last_day), "right")
    payments = Payments(
        pay=np.maximum(flows.pay, 0),
        survive=np.maximum(flows.survive, 0),
        amount=flows.amount,
        recovered=flows.recovered,
        call=calls_so_far - calls.rows.first[rows.owner] - 1.0,
    )
    return in_lists("payments", rows, payments, _PAYMENT_PADDING)


def bond_redemptions(swaps: Swaps, calls: CallDates, call_prices: StepLists) -> Redemptions:
    """Returns the lists of what each call pays. The prices are clean, per unit of notional."""
    convention = swaps.conventions.fixed
    notional, accrued = _outstanding(swaps, calls.rows, calls.effective)
    amount = notional * call_prices.at(calls.rows.owner, calls.number) + accrued
    paid_on = convention.calendar.adjust(calls.effective, convention.pay_roll)
    return in_lists("calls", calls.rows, Redemptions(swaps.years(paid_on), swaps.years(calls.effective), amount))


def outstanding_today(swaps: Swaps) -> tuple[PerDeal, PerDeal]:
    """Returns each bond's notional and accrued interest on the valuation date."""
    deals = swaps.fixed.periods.legs.lists
    return _outstanding(swaps, Ragged(np.arange(deals), deals), np.full(deals, swaps.today))


def _outstanding(swaps: Swaps, rows: Ragged, days: Days) -> tuple[ndarray, ndarray]:
    """Returns the notional and the accrued interest on some dates of each deal."""
    leg = swaps.fixed
    period = leg.periods.containing(rows, days)
    start = leg.periods.start[period]
    is_running = days < leg.periods.end[period]
    accrual = swaps.conventions.fixed.day_count.fraction(start, np.maximum(days, start)) * is_running
    return leg.notional[period], leg.notional[period] * leg.rate[period] * accrual


def _coupons(swaps: Swaps) -> _Flows:
    """Returns each unpaid coupon, with any notional that is repaid beside it."""
    leg = swaps.fixed
    is_unpaid = leg.periods.pay > swaps.since
    end = leg.periods.end[is_unpaid]
    return _Flows(
        deal=leg.periods.legs.owner[is_unpaid],
        last_day=end - 1,
        pay=swaps.years(leg.periods.pay[is_unpaid]),
        survive=swaps.years(end),
        amount=(swaps.annuity(leg) * leg.rate + leg.repaid)[is_unpaid],
        recovered=np.zeros(len(end)),
    )


def _recoveries(swaps: Swaps, calls: CallDates) -> list[_Flows]:
    """Returns what a default pays, as survival to the start of a span less survival to its end.

    No span holds a call.
    """
    periods = swaps.fixed.periods
    deals = calls.rows.lists
    period_edges = [periods.legs.keys(np.maximum(days, swaps.today)) for days in (periods.start, periods.end)]
    edge_keys = np.unique(np.concatenate([*period_edges, calls.rows.keys(calls.effective)]))
    edges, days = Ragged.of_keys(edge_keys, deals)
    lengths = edges.following(days, days) - days

    spans = Ragged.of_counts(-(-lengths // _LONGEST_SPAN))
    edge = spans.owner
    deal = edges.owner[edge]
    start, middle, end = (
        swaps.years(days[edge] + lengths[edge] * (spans.position + share) / spans.counts[edge]) for share in (0, 0.5, 1)
    )
    notional = swaps.fixed.notional[periods.containing(Ragged(deal, deals), days[edge])]
    to_start = _Flows(
        deal, last_day=days[edge], pay=middle, survive=start, amount=notional, recovered=np.ones(len(edge))
    )
    return [to_start, to_start._replace(survive=end, amount=-notional)]
