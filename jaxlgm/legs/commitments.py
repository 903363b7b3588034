"""Every payment that a deal may still lead to, with the calls that switch it on or off.

A price needs only what each exercise is worth. An exposure also needs what is left to pay afterwards, coupon by coupon.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray, PerDeal
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Ragged, in_lists
from jaxlgm.legs.accrued import accrued_interest
from jaxlgm.legs.exercise import CallDates, calls_of
from jaxlgm.legs.fixings import fixing_dates
from jaxlgm.legs.observations import Observations
from jaxlgm.legs.swaps import FloatingCoupons, Leg, Swaps
from jaxlgm.legs.terms import CallTerms
from jaxlgm.market.curves import DAYS_PER_YEAR

Column = Float[AnyArray, "payments"]
Whole = Int[AnyArray, "payments"]


class Roles(NamedTuple):
    """When each payment is ours. Each weight multiplies its amount."""

    held: Column  # its weight before any exercise
    delivered: Column  # what an exercise on one of its calls adds to that
    gained: Column  # its weight in the value of such an exercise, to the exerciser
    first_call: Whole
    last_call: Whole  # below the first if it has none

    @classmethod
    def outright(cls, held: Float[ndarray, "payments"]) -> "Roles":
        """Returns the roles of payments that no call touches."""
        none = np.zeros(len(held), np.int64)
        return cls(held, np.zeros_like(held), np.zeros_like(held), first_call=none, last_call=none - 1)


class Payments(NamedTuple):
    """Payments of any kind, each as a floating coupon. A fixed one has only a known amount."""

    coupons: FloatingCoupons
    roles: Roles
    option: Column  # +1 if only a positive amount is paid, as by a caplet; −1 for a floorlet; and otherwise 0


class Commitments(NamedTuple):
    """Some deals' payments and calls, as `Lists`. Each list ends with one of no effect, which padding can repeat."""

    payments: Payments
    fixing: Whole  # for each payment, the days from today until it depends on the path
    compounds: Column  # one if its rate goes on moving until its end, and zero if it is then fixed
    notification: Int[AnyArray, "calls"]  # in days from today
    option_sign: Float[AnyArray, ""]  # as in `DealTerms`, but zero if there is no call


OwnedPayments = tuple[Int[ndarray, "payments"], Payments]  # with the deal that each belongs to


def fixed_payments(pay: Column, amounts: Column, roles: Roles) -> Payments:
    """Returns known amounts that are paid at some times."""
    nothing = np.zeros(len(pay))
    return Payments(FloatingCoupons(pay, pay, pay, scale=nothing, known=amounts), roles, option=nothing)


def caplet_payments(rows: Ragged, observed: Observations, signs: PerDeal) -> Iterator[OwnedPayments]:
    """Yields the caplets and floorlets of some readings, which are not yet in lists. `signs` are our positions."""
    assert observed.vanillas is not None
    for strike, size, sign in zip(*map(np.transpose, observed.vanillas), strict=True):
        scale = observed.weight * observed.growth / observed.accrual
        known = -observed.weight * (1 / observed.accrual + strike)
        coupons = FloatingCoupons(observed.start, observed.end, observed.pay, scale, known)
        yield rows.owner, Payments(coupons, Roles.outright(signs[rows.owner] * size), option=sign)


class SwapPayments:
    """The payments of some swaps that are held, or that calls enter or cancel."""

    def __init__(
        self,
        swaps: Swaps,
        terms: CallTerms,
        calls: CallDates,
        signs: tuple[PerDeal, PerDeal],
        fixings: Mapping[int, float],
    ) -> None:
        """`signs` are the `swap_sign` and the `option_sign` of `DealTerms`."""
        self._swaps = swaps
        self._terms = terms
        self._calls = calls
        self._fixings = fixings
        self._swap_sign, option_sign = signs
        self._kept_sign = option_sign * (terms.cancels | ~terms.settles_in_cash)  # of what an exerciser comes to hold
        self._settles = terms.cancels & ~terms.by_notification  # running coupons end whole, with accrued interest
        self.notes: list[Note] = []

    def __iter__(self) -> Iterator[OwnedPayments]:
        calls = self._calls
        for leg, joined, is_fixed in (
            (self._swaps.fixed, calls.fixed_from, True),
            (self._swaps.floating, calls.floating_from, False),
        ):
            yield self._whole_coupons(leg, joined, is_fixed)
            yield self._short_coupons(leg, joined, is_fixed)
        yield from self._accrued_interest()
        fees = calls_of(self._swaps, self._terms, calls)
        every = np.ones(len(fees.fee), bool)
        yield calls.rows.owner, fixed_payments(fees.fee_time, fees.fee, self._of_one_call(every, gained=-1.0 * every))

    def _whole_coupons(self, leg: Leg, joined: Days, is_fixed: bool) -> OwnedPayments:
        calls = self._calls.rows
        periods = leg.periods
        deal = periods.legs.owner
        latest_joining = np.where(self._settles[deal], periods.end - 1, periods.start)
        last_call = (
            np.searchsorted(calls.keys(joined), periods.legs.keys(latest_joining), "right") - calls.first[deal] - 1
        )
        is_left = (periods.pay > self._swaps.since) & ((self._swap_sign[deal] != 0) | (last_call >= 0))

        deal, last_call = deal[is_left], last_call[is_left]
        side = 1 if is_fixed else -1  # for the receiver of the fixed leg
        gained = side * self._terms.direction[deal]
        roles = Roles(side * self._swap_sign[deal], gained * self._kept_sign[deal], gained, 0 * last_call, last_call)
        return deal, self._coupons(leg.keep(is_left), roles, is_fixed)

    def _short_coupons(self, leg: Leg, joined: Days, is_fixed: bool) -> OwnedPayments:
        """Returns the first coupon of each swap that is entered in mid-period."""
        calls = self._calls.rows
        period = leg.periods.containing(calls, joined)
        is_short = (
            (joined > leg.periods.start[period]) & (joined < leg.periods.end[period]) & ~self._settles[calls.owner]
        )
        gained = (1 if is_fixed else -1) * self._terms.direction[calls.owner]
        short = leg.from_dates(calls, joined, period).keep(is_short)
        return calls.owner[is_short], self._coupons(short, self._of_one_call(is_short, gained), is_fixed)

    def _accrued_interest(self) -> Iterator[OwnedPayments]:
        calls = self._calls
        may_settle = self._settles[calls.rows.owner]
        rows, accrued, notes = accrued_interest(
            self._swaps, calls.rows.keep(may_settle), calls.effective[may_settle], self._fixings
        )
        self.notes += notes
        settles = np.isin(calls.rows.owner, rows.owner)
        direction = self._terms.direction[calls.rows.owner]
        pay = self._swaps.years(calls.effective[settles])
        interest = accrued.fixed_annuity * accrued.fixed_rate
        yield rows.owner, fixed_payments(pay, interest, self._of_one_call(settles, -direction))
        yield rows.owner, Payments(accrued.settled, self._of_one_call(settles, direction), option=np.zeros(len(pay)))

    def _of_one_call(self, chosen: Bool[ndarray, "calls"], gained: Float[ndarray, "calls"]) -> Roles:
        """Returns the roles of payments that each follow from one of the `chosen` calls alone."""
        calls = self._calls.rows
        delivered = gained * self._kept_sign[calls.owner]
        position = calls.position[chosen]
        return Roles(np.zeros(len(position)), delivered[chosen], gained[chosen], position, position)

    def _coupons(self, leg: Leg, roles: Roles, is_fixed: bool) -> Payments:
        swaps = self._swaps
        if is_fixed:
            return fixed_payments(swaps.years(leg.periods.pay), swaps.annuity(leg) * leg.rate, roles)
        coupons, notes = swaps.seasoned(leg, self._fixings)
        self.notes += notes
        return Payments(coupons, roles, option=np.zeros(len(leg.rate)))


def commitments(swaps: Swaps, groups: Sequence[OwnedPayments], calls: CallDates, option_sign: PerDeal) -> Commitments:
    """Returns some groups of payments in a list for each deal, without those that come to nothing."""
    deals = np.arange(calls.rows.lists)
    spare = fixed_payments(np.zeros(len(deals)), np.zeros(len(deals)), Roles.outright(np.zeros(len(deals))))
    owners, parts = zip(*groups, (deals, spare), strict=True)
    owner = np.concatenate(owners)
    payments: Payments = jax.tree.map(lambda *columns: np.concatenate(columns), *_with_like_coupons(parts))
    has_amount = (payments.coupons.scale != 0) | (payments.coupons.known != 0)
    matters = has_amount & ((payments.roles.held != 0) | (payments.roles.gained != 0))
    matters[-len(deals) :] = True
    order = np.flatnonzero(matters)[np.argsort(owner[matters], kind="stable")]
    payments = jax.tree.map(lambda column: column[order], payments)
    rows = Ragged(owner[order], len(deals))

    index = swaps.conventions.index
    start, pay = (days_from_today(time) for time in (payments.coupons.start, payments.coupons.pay))
    is_floating = (payments.coupons.scale != 0) & (payments.coupons.end > payments.coupons.start)
    fixing = start if index.overnight else fixing_dates(index, swaps.today + start) - swaps.today
    notification = calls.notification - swaps.today
    last_day = rows.largest(pay)
    np.maximum.at(last_day, calls.rows.owner, notification)
    call_rows = Ragged.of_counts(calls.rows.counts + 1)
    return Commitments(
        payments=in_lists("payments", rows, payments),
        fixing=in_lists("payments", rows, np.where(is_floating, np.maximum(fixing, 0), pay)),
        compounds=in_lists("payments", rows, np.full(len(pay), float(index.overnight))),
        notification=in_lists("calls", call_rows, np.insert(notification, np.cumsum(calls.rows.counts), last_day)),
        option_sign=option_sign * (calls.rows.counts > 0),
    )


def days_from_today(time: AnyArray) -> AnyArray:
    """Returns times in years as whole days, and as zero if they have passed. It serves NumPy and JAX alike."""
    return (DAYS_PER_YEAR * time).round().clip(0).astype("int32")


def _with_like_coupons(parts: Sequence[Payments]) -> list[Payments]:
    """Returns groups of payments that can be joined: if any has daily rates, the others have some of no weight."""
    daily = next((part.coupons.daily for part in parts if part.coupons.daily is not None), None)
    if daily is None:
        return list(parts)

    def with_daily(part: Payments) -> Payments:
        nothing = jax.tree.map(lambda _: np.zeros(len(part.option)), daily)
        return part._replace(coupons=part.coupons._replace(daily=part.coupons.daily or nothing))

    return list(map(with_daily, parts))
