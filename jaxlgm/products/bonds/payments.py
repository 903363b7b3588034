"""The coupons, repayments, recoveries and redemptions of bonds, resolved to dates."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray, PerDeal
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Padding, Ragged, in_lists
from jaxlgm.dates.schedules import Periods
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


class MakeWhole(NamedTuple):
    """What a make-whole call pays: its `weight` times the value then, on the discount curve, of the flows after it."""

    count: Int[AnyArray, ""]  # of the flows; the others are padding
    flows: Payments  # discounted to today at the make-whole spread
    weight: Float[AnyArray, "calls"]  # carries that discounting forward to the call; zero for an ordinary call


class _Flows(NamedTuple):
    """Some payments of a block, in any order."""

    deal: Int[ndarray, "payments"]
    last_day: Days  # on which a call would still cancel it
    pay: Float[ndarray, "payments"]
    survive: Float[ndarray, "payments"]
    amount: Float[ndarray, "payments"]
    recovered: Float[ndarray, "payments"]


class BondLegs(NamedTuple):
    """The fixed legs of a block as bonds. The lists for an engine are already discounted at each bond's `oas`."""

    swaps: Swaps
    redemption: PerDeal  # per unit of the last notional
    oas: PerDeal

    def payments(self, calls: CallDates, with_recoveries: bool) -> Payments:
        """Returns the lists of all that the bonds still pay, as bonds that may default."""
        kinds = [self._coupons(), *(_recoveries(self.swaps, calls) if with_recoveries else [])]
        flows: _Flows = jax.tree.map(lambda *columns: np.concatenate(columns), *kinds)
        flows = take(flows, np.argsort(flows.deal, kind="stable"))
        return _listed("payments", flows, calls, self.oas)

    def redemptions(self, calls: CallDates, prices: Float[ndarray, "calls"]) -> Redemptions:
        """Returns the lists of what each call pays. The prices are clean, per unit of notional."""
        pay = self.swaps.years(self._paid_on(calls.effective))
        amount = self.dirty_amounts(calls, prices) * np.exp(-self.oas[calls.rows.owner] * pay)
        return in_lists("calls", calls.rows, Redemptions(pay, self.swaps.years(calls.effective), amount))

    def dirty_amounts(self, calls: CallDates, prices: Float[ndarray, "calls"]) -> Float[ndarray, "calls"]:
        """Returns what each call pays at a clean price, with its accrued interest and with no discounting."""
        notional, accrued = self.outstanding(calls.rows, calls.effective)
        return notional * prices + accrued

    def outstanding(self, rows: Ragged, days: Days) -> tuple[ndarray, ndarray]:
        """Returns the notional and the accrued interest on some dates of each deal."""
        leg = self.swaps.fixed
        period = leg.periods.containing(rows, days)
        start = leg.periods.start[period]
        is_running = days < leg.periods.end[period]
        accrual = self.swaps.fixed_accrual(Periods(rows, start, np.maximum(days, start), days)) * is_running
        return leg.notional[period], leg.notional[period] * leg.rate[period] * accrual

    def period_amounts(self) -> Float[ndarray, "periods"]:
        """Returns each coupon, past ones included, with any notional that is repaid beside it."""
        leg = self.swaps.fixed
        amounts = np.array(self.swaps.annuity(leg) * leg.rate + leg.repaid)
        last = leg.periods.legs.last
        amounts[last] += (self.redemption - 1) * leg.notional[last]
        return amounts

    def make_whole(self, calls: CallDates, spread: PerDeal, end: Days, price: PerDeal) -> MakeWhole:
        """Returns what the calls before an `end` must make whole: the bond's flows, if redeemed then at a `price`."""
        leg = self.swaps.fixed
        periods = leg.periods
        own_end = end[periods.legs.owner]
        is_kept = (periods.start < own_end) | (periods.legs.position == 0)
        is_last = periods.end >= own_end
        is_cut = is_last & (own_end < periods.end[periods.legs.last][periods.legs.owner])
        until = np.minimum(periods.end, np.maximum(own_end, periods.start))
        interest = leg.rate * self.swaps.fixed_accrual(periods._replace(end=until))
        redeemed = leg.notional * (price[periods.legs.owner] + interest)
        pay = self.swaps.years(np.where(until < periods.end, self._paid_on(until), periods.pay))
        amount = np.where(is_cut, redeemed, self.period_amounts())
        flows = take(
            _Flows(periods.legs.owner, until - 1, pay, pay, amount, np.zeros(len(pay))), np.flatnonzero(is_kept)
        )

        deal = calls.rows.owner
        call_time = self.swaps.years(self._paid_on(calls.effective))
        weight = np.exp((spread - self.oas)[deal] * call_time) * (calls.effective < end[deal])
        count = periods.legs.keep(is_kept).counts
        return MakeWhole(
            count, _listed("payments to make whole", flows, calls, spread), in_lists("calls", calls.rows, weight)
        )

    def _paid_on(self, days: Days) -> Days:
        convention = self.swaps.conventions.fixed
        return convention.calendar.adjust(days, convention.pay_roll)

    def _coupons(self) -> _Flows:
        periods = self.swaps.fixed.periods
        is_unpaid = periods.pay > self.swaps.since
        end = periods.end[is_unpaid]
        return _Flows(
            deal=periods.legs.owner[is_unpaid],
            last_day=end - 1,
            pay=self.swaps.years(periods.pay[is_unpaid]),
            survive=self.swaps.years(end),
            amount=self.period_amounts()[is_unpaid],
            recovered=np.zeros(len(end)),
        )


def _listed(axis: str, flows: _Flows, calls: CallDates, spread: PerDeal) -> Payments:
    """Returns some flows, which are in order of deal, as lists on an axis and discounted at each deal's spread."""
    rows = Ragged(flows.deal, calls.rows.lists)
    calls_so_far = np.searchsorted(calls.rows.keys(calls.effective), rows.keys(flows.last_day), "right")
    pay = np.maximum(flows.pay, 0)
    payments = Payments(
        pay=pay,
        survive=np.maximum(flows.survive, 0),
        amount=flows.amount * np.exp(-spread[flows.deal] * pay),
        recovered=flows.recovered,
        call=calls_so_far - calls.rows.first[rows.owner] - 1.0,
    )
    return in_lists(axis, rows, payments, _PAYMENT_PADDING)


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
