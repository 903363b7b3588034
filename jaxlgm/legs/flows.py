"""Today's value of every flow of a swap, a strip or an option's exercises.

The values form a matrix with a row for each swap. Its first column is the row's own start, and the others are the
dates of the timeline that the rows share.

A floating leg becomes fixed flows by Hagan's bond model: each coupon is its notional received at the period's start
and repaid at its end, with a fixed amount on its payment date that makes today's value exact. Between two periods the
notionals cancel, but for any fall in notional.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxlgm.legs.exercise import Option
from jaxlgm.legs.strips import Strip
from jaxlgm.legs.swaps import FloatingCoupons
from jaxlgm.market.curves import Curve, Curves

Matrix = Float[Array, "calls flows"]
Column = Float[Array, "coupons"]
PerCall = Float[Array, "calls"]


class Dates(NamedTuple):
    """The times of the columns of a matrix of flows: each row's own start, then dates that the rows share."""

    start: PerCall
    later: Float[Array, "#calls dates"]

    def map(self, rising: Callable[[Array], Array]) -> Matrix:
        """Returns a rising function of time for every flow.

        Dates before a row's start hold no flow, and count as that start.
        """
        at_start = rising(self.start)
        return _with_start(at_start, jnp.maximum(rising(self.later), at_start[:, None]))

    @property
    def since_start(self) -> Matrix:
        """The time from each row's start to each of its flows."""
        return self.map(lambda time: time) - self.start[:, None]

    @property
    def end(self) -> Float[Array, ""]:
        """The time of the last flow of any row."""
        return self.later.max()


class Legs(NamedTuple):
    """Swaps as rows of fixed flows, valued today."""

    dates: Dates
    annuity: Matrix  # the fixed leg's flows at a rate of one
    floating: Matrix

    @property
    def forward(self) -> PerCall:
        """The par rate of each swap."""
        return self.floating.sum(-1) / self.annuity.sum(-1)

    @property
    def last_payment(self) -> PerCall:
        """The time of each swap's last fixed coupon."""
        return jnp.where(self.annuity[:, 1:] != 0, self.dates.later, -jnp.inf).max(-1)

    def receiver(self, strike: PerCall) -> Matrix:
        """Returns the flows of the swaps that receive the `strike` and pay the floating leg."""
        return strike[..., None] * self.annuity - self.floating


class Flows(NamedTuple):
    """Rows of fixed flows: when they are paid, and what they are worth today."""

    dates: Dates
    values: Matrix


def coupon_growth(projection: Curve, coupons: FloatingCoupons) -> Column:
    """Returns one plus the interest on one unit, over the part of each coupon that is not yet fixed."""
    if coupons.daily is None:
        return projection.growth(coupons.start, coupons.end)
    return coupons.daily.growth(projection.log_discount)


def coupon_values(curves: Curves, coupons: FloatingCoupons) -> Column:
    """Returns today's value of each floating coupon."""
    amounts = coupons.scale * coupon_growth(curves.projection, coupons) + coupons.known
    return amounts * curves.discounting.discount(coupons.pay)


def basis_value(
    coupons: FloatingCoupons, notional: Column, growth: Column, exchanges: Column, to_pay: Column
) -> Column:
    """Returns what floating coupons are worth beyond their notional received at the start and repaid at the end.

    That is the fixed amount of Hagan's bond model. `growth` is the projection curve's over each period, `exchanges`
    the discount factor to its start less that to its end, and `to_pay` that to its payment.
    """
    return (coupons.scale * growth + coupons.known) * to_pay - notional * exchanges


def _basis_and_discounts(curves: Curves, coupons: FloatingCoupons, notional: Column) -> tuple[Column, Column, Column]:
    """Returns `basis_value`, and the discount factors to each start and payment. Each curve is read only once."""
    times = jnp.stack([coupons.start, coupons.end, coupons.pay])
    to_start, to_end, to_pay = curves.discounting.discount(times)
    log_at_start, log_at_end = curves.projection.log_discount(times[:2])
    growth = jnp.exp(log_at_start - log_at_end)
    if coupons.daily is not None:
        growth = coupon_growth(curves.projection, coupons)
    return basis_value(coupons, notional, growth, to_start - to_end, to_pay), to_start, to_pay


def _with_start(start: PerCall, later: Float[Array, "#calls dates"]) -> Matrix:
    """Returns a matrix with a column for each row's start, followed by those of the later dates."""
    return jnp.concatenate([start[:, None], jnp.broadcast_to(later, (len(start), later.shape[-1]))], -1)


def strip_legs(curves: Curves, strip: Strip) -> Legs:
    """Returns the flows of both legs of each swap of one strip."""
    timeline, entries = strip.timeline, strip.entries
    times = timeline.floating.pay
    start = entries.floating.start

    # The entries' first coupons and the timeline's are valued in one array, so that the curves are read once.
    coupons = jax.tree.map(jnp.append, entries.floating, timeline.floating)
    notional = jnp.append(entries.notional, timeline.notional)
    of_entries = slice(None, len(start))
    of_timeline = slice(len(start), None)
    basis, to_start, to_pay = _basis_and_discounts(curves, coupons, notional)

    date = jnp.arange(len(times))
    is_alive = (date <= entries.last_date[:, None]) & (times > start[:, None])

    def leg(first_date: Int[Array, "calls"], first: PerCall, later: Float[Array, "dates"]) -> Array:
        """Returns for each entry its own first coupon on that coupon's date, and the timeline's after it."""
        return jnp.where(date == first_date[:, None], first[:, None], jnp.where(date > first_date[:, None], later, 0))

    annuity = leg(entries.fixed_date, entries.annuity, timeline.annuity) * to_pay[of_timeline]
    bases = leg(entries.floating_date, basis[of_entries], basis[of_timeline])
    floating = bases - timeline.repaid * to_pay[of_timeline]
    return Legs(
        dates=Dates(start, times),
        annuity=_with_start(jnp.zeros_like(start), jnp.where(is_alive, annuity, 0)),
        floating=_with_start(entries.notional * to_start[of_entries], jnp.where(is_alive, floating, 0)),
    )


def exercise_flows(curves: Curves, option: Option) -> Flows:
    """Returns the flows that the exerciser gets from each call. A fee counts as a flow at the swap's start."""
    legs = strip_legs(curves, option.strip)
    fixed_rates = jnp.pad(option.strip.timeline.fixed_rate, (1, 0))  # no fixed coupon is paid at the start
    receiver = legs.annuity * fixed_rates - legs.floating
    column = jnp.arange(receiver.shape[-1])
    if len(option.accrued.fixed_rate):
        receiver = _with_accrued(curves, option, receiver, column)
    fees = option.calls.fee * curves.discounting.discount(option.calls.fee_time)
    return Flows(legs.dates, option.direction * receiver - jnp.where(column == 0, fees[:, None], 0))


def _with_accrued(curves: Curves, option: Option, receiver: Matrix, column: Int[Array, "flows"]) -> Matrix:
    """Returns the flows of receiver swaps that are entered in mid-period to cancel running ones.

    A strip's swaps begin with short coupons, but cancelling gives up the running coupons whole and settles their
    accrued interest at once. So the fixed leg's accrued interest is added to its first coupon and paid at the start.
    On the floating leg, the whole coupon less its settled part takes the place of the short one, and the difference in
    value counts as a flow at the start.
    """
    timeline, entries, accrued = option.strip.timeline, option.strip.entries, option.accrued
    to_start = curves.discounting.discount(entries.floating.start)
    interest = accrued.fixed_annuity * accrued.fixed_rate
    with_coupon = interest * curves.discounting.discount(timeline.floating.pay[entries.fixed_date])
    whole = coupon_values(curves, accrued.running)
    short = coupon_values(curves, entries.floating)
    settled = coupon_values(curves, accrued.settled)
    is_first_coupon = column == entries.fixed_date[:, None] + 1  # the timeline's columns follow that of the start
    receiver = receiver + jnp.where(is_first_coupon, with_coupon[:, None], 0)
    is_start = column == 0
    at_start = interest * to_start + whole - short - settled
    return receiver - jnp.where(is_start, at_start[:, None], 0)
