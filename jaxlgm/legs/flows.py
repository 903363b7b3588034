"""Today's value of every flow of a swap, a strip or an option's exercises."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.legs.exercise import Option
from jaxlgm.legs.strips import Strip
from jaxlgm.legs.swaps import FloatingCoupons
from jaxlgm.market.curves import Curves

Matrix = Float[Array, "calls flows"]
Column = Float[Array, "coupons"]


class Dates(NamedTuple):
    """The columns of a matrix of flows: each row's own start, then dates that the rows share."""

    start: Float[Array, "calls"]
    later: Float[Array, "#calls dates"]

    def map(self, rising: Callable[[Array], Array]) -> Matrix:
        """A rising function of time for every flow. Dates before a row's start hold no flow, and count as it."""
        start = rising(self.start)
        return _with_start(start, jnp.maximum(rising(self.later), start[:, None]))

    @property
    def since_start(self) -> Matrix:
        return self.map(lambda time: time) - self.start[:, None]

    @property
    def end(self) -> Float[Array, ""]:
        return self.later.max()


class Legs(NamedTuple):
    """Swaps as rows of fixed flows, valued today."""

    dates: Dates
    annuity: Matrix  # the fixed leg's flows at a rate of one
    floating: Matrix

    @property
    def forward(self) -> Float[Array, "calls"]:
        return self.floating.sum(-1) / self.annuity.sum(-1)

    @property
    def last_payment(self) -> Float[Array, "calls"]:
        return jnp.where(self.annuity[:, 1:] != 0, self.dates.later, -jnp.inf).max(-1)

    def receiver(self, strike: Float[Array, "calls"]) -> Matrix:
        return strike[..., None] * self.annuity - self.floating


class Flows(NamedTuple):
    dates: Dates
    values: Matrix


def coupon_values(curves: Curves, coupons: FloatingCoupons) -> Float[Array, "coupons"]:
    amounts = coupons.scale * curves.projection.growth(coupons.start, coupons.end) + coupons.known
    return amounts * curves.discounting.discount(coupons.pay)


def basis_value(
    coupons: FloatingCoupons, notional: Column, growth: Column, exchanges: Column, to_pay: Column
) -> Column:
    """Returns what floating coupons are worth beyond their notional received at the start and repaid at the end.

    That is the fixed amount of Hagan's bond model. `growth` is the projection curve's over each period, `exchanges`
    the discount factor to its start less that to its end, and `to_pay` that to its payment.
    """
    return (coupons.scale * growth + coupons.known) * to_pay - notional * exchanges


def _basis(curves: Curves, coupons: FloatingCoupons, notional: Column) -> tuple[Column, Column, Column]:
    """Returns `basis_value`, and the discount factors to each start and payment. Each curve is read only once."""
    times = jnp.stack([coupons.start, coupons.end, coupons.pay])
    to_start, to_end, to_pay = curves.discounting.discount(times)
    logs = curves.projection.log_discount(times[:2])
    return basis_value(coupons, notional, jnp.exp(logs[0] - logs[1]), to_start - to_end, to_pay), to_start, to_pay


def _with_start(start: Float[Array, "calls"], later: Float[Array, "#calls dates"]) -> Matrix:
    return jnp.concatenate([start[:, None], jnp.broadcast_to(later, (len(start), later.shape[-1]))], -1)


def strip_legs(curves: Curves, strip: Strip) -> Legs:
    timeline, entries = strip
    times, start, calls = timeline.floating.pay, entries.floating.start, len(entries.notional)
    joined = jax.tree.map(jnp.append, (entries.floating, entries.notional), (timeline.floating, timeline.notional))
    bases, to_start, to_pay = _basis(curves, *joined)
    dates = jnp.arange(len(times))
    alive = (dates <= entries.last_date[:, None]) & (times > start[:, None])

    def coupons(first_date: Array, first: Array, later: Array) -> Array:
        return jnp.where(dates == first_date[:, None], first[:, None], jnp.where(dates > first_date[:, None], later, 0))

    annuity = coupons(entries.fixed_date, entries.annuity, timeline.annuity) * to_pay[calls:]
    floating = coupons(entries.floating_date, bases[:calls], bases[calls:]) - timeline.repaid * to_pay[calls:]
    return Legs(
        Dates(start, times),
        _with_start(jnp.zeros_like(start), jnp.where(alive, annuity, 0)),
        _with_start(entries.notional * to_start[:calls], jnp.where(alive, floating, 0)),
    )


def exercise_flows(curves: Curves, option: Option) -> Flows:
    """What the exerciser gets from each call."""
    timeline, entries = option.strip
    legs, accrued = strip_legs(curves, option.strip), option.accrued
    receiver = legs.annuity * jnp.pad(timeline.fixed_rate, (1, 0)) - legs.floating
    columns = jnp.arange(receiver.shape[-1])
    if len(accrued.fixed_rate):
        at_start = curves.discounting.discount(entries.floating.start)
        interest = accrued.fixed_annuity * accrued.fixed_rate
        with_coupon = interest * curves.discounting.discount(timeline.floating.pay[entries.fixed_date])
        whole, short, settled = (coupon_values(curves, c) for c in (accrued.running, entries.floating, accrued.settled))
        receiver += jnp.where(columns == entries.fixed_date[:, None] + 1, with_coupon[:, None], 0)
        receiver -= jnp.where(columns == 0, (interest * at_start + whole - short - settled)[:, None], 0)
    fees = option.calls.fee * curves.discounting.discount(option.calls.fee_time)
    return Flows(legs.dates, option.direction * receiver - jnp.where(columns == 0, fees[:, None], 0))
