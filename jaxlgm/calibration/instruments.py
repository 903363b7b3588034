"""Calibration swaptions: their dates, their strikes and their market prices."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.cashflows.legs import Flows, Legs
from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Lists
from jaxlgm.market.vols import VolCube
from jaxlgm.numerics.roots import exponential_root
from jaxlgm.products.coupons import Swaps
from jaxlgm.products.options import CallDates
from jaxlgm.products.strips import Strip, strips
from jaxlgm.products.terms import Conventions, Steps, SwapTerms

PerSwaption = Float[Array, "swaptions"]

_LARGEST_SHIFT = 0.5


class Pillars(NamedTuple):
    """Where each swaption reads the vol cube, in years."""

    expiry: Float[AnyArray, "swaptions"]
    tenor: Float[AnyArray, "swaptions"]


class Series(NamedTuple):
    """Standard swaptions, resolved to dates."""

    pillars: Pillars
    strip: Strip


class Quotes(NamedTuple):
    """Swaptions with their strikes set and their market prices known."""

    forward: PerSwaption
    strike: PerSwaption
    annuity: PerSwaption
    time_value: PerSwaption  # per unit of annuity
    deviation: PerSwaption  # roughly the normal σ√t
    limited: Bool[AnyArray, "swaptions"]  # the strike was moved toward the money
    quotable: Bool[AnyArray, "swaptions"]


def diagonal(index: Index, today: int, calls: CallDates, end: Days) -> Series:
    """For each call, the swaption that expires on its notification date and runs from that date's spot to `end`."""
    rows = calls.rows
    last = index.fixed.adjust(end)[rows.owner]
    start = np.minimum(index.spot(calls.notification), index.calendar.advance(last, -1))
    earliest = end.copy()
    earliest[rows.counts > 0] = start[rows.position == 0]
    one, zero = Steps.constant(np.ones(len(end))), Steps.constant(np.zeros(len(end)))
    swaps = Swaps.of(SwapTerms(earliest, end, one, zero, zero), Conventions.standard(index), today, today)
    pillars = Pillars(swaps.expiries(calls.notification), np.round((last - start) / 365.25 * 12) / 12)
    return Series(Lists("calls", rows, pillars), strips(swaps, rows, start))  # type: ignore[arg-type]


def break_even_shifts(flows: Flows) -> Float[Array, "calls"]:
    """The parallel shift of the curve that brings each exercise to the money; zero if it has no flows."""
    return exponential_root(flows.values, flows.dates.since_start / 10, 10 * _LARGEST_SHIFT) / 10


def shifted_forward(legs: Legs, shift: PerSwaption) -> PerSwaption:
    """The strike at which each swap is at the money after a parallel shift."""
    weights = jnp.exp(-shift[:, None] * legs.dates.since_start)
    return (legs.floating * weights).sum(-1) / (legs.annuity * weights).sum(-1)


def market_quotes(cube: VolCube, pillars: Pillars, legs: Legs, strike: PerSwaption) -> Quotes:
    forward, root_time = legs.forward, jnp.sqrt(pillars.expiry)
    atm = cube.at("atm", *pillars)
    low, high = cube.strike_range(forward, atm * root_time)
    limited = (strike < low) | (strike > high)
    strike = jnp.where(strike < low, low, jnp.where(strike > high, high, strike))
    vol = atm + cube.at("smile", *pillars, strike - forward)
    time_value, deviation = cube.time_value(forward, strike, vol * root_time)
    return Quotes(forward, strike, legs.annuity.sum(-1), time_value, deviation, limited, cube.can_quote(forward))
