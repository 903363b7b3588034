"""The diagonal calibration of a page of deals, each with a constant κ."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import Quotes, VolBumps, market_quotes
from jaxlgm.calibration.moments import matching, strikes
from jaxlgm.calibration.moments.clocks import LARGEST_GROWTH, LONGEST_REACH, ModelClock, TimeClock
from jaxlgm.calibration.moments.variance import implied_variance
from jaxlgm.calibration.solve_zeta import matches
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.calibration.swaptions import Diagonal, Pillars
from jaxlgm.legs.moments import Clock, LegMoments, StripFlows
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.numerics.lists import Slots, pick
from jaxlgm.numerics.series import Series, Values


class ValuedExercises(Protocol):
    """What the calls of a page of deals deliver, valued on today's curves. Each product supplies its own."""

    @property
    def slots(self) -> Slots: ...

    @property
    def expiry(self) -> Float[Array, "calls"]: ...

    @property
    def start(self) -> Float[Array, "calls"]:
        """The date of each exercise's first flow."""

    @property
    def end(self) -> Float[Array, "deals"]:
        """The date of each deal's last flow."""

    @property
    def direction(self) -> Float[Array, "deals"]:
        """+1 if the exerciser comes to receive the fixed flows, and −1 if to pay them."""

    def moments(self, clock: Clock) -> Series:
        """Returns the moments of each exercise's flows, signed for the exerciser."""


class Bumps(NamedTuple):
    """Zeros that are added to each swaption's quotes, so that a price can be differentiated by them."""

    vols: VolBumps = VolBumps()
    time_value: Values | float = 0.0


class SwaptionFit(NamedTuple):
    """How the model prices each swaption."""

    pillars: Pillars
    quotes: Quotes
    time_value: Float[AnyArray, "swaptions"]  # in the model, per unit of annuity
    held_level: Bool[AnyArray, "swaptions"]  # it is missed, because ζ would have fallen


class DiagonalFit(NamedTuple):
    zeta: Float[Array, "calls"]
    fit: SwaptionFit
    is_trusted: Bool[Array, "swaptions"]  # every series converged, and every equation was solved


class _Swaps(NamedTuple):
    """The swaps of a page's swaptions."""

    pillars: Pillars
    legs: LegMoments  # in the model's clock
    strike: Values | None  # None if at the money
    end: Values
    is_trusted: Bool[Array, "swaptions"] | bool = True


def calibrate_diagonal(
    rule: Strikes,
    market: IndexMarket,
    layer: Int[Array, "deals"],
    diagonal: Diagonal,
    exercises: ValuedExercises,
    clock: ModelClock,
    bumps: Bumps,
) -> DiagonalFit:
    """Returns ζ on each call, and how the model prices each swaption. `layer` is each deal's in a stack of markets."""
    slots: Slots = diagonal.swaptions.slots
    flows = StripFlows.of(market.curves, layer, diagonal.strip)
    if diagonal.endings is None:
        swaps = _coterminal_swaps(rule, diagonal, flows, exercises, clock)
    else:
        swaps = _matched_swaps(rule, matching.Family.of(market.curves, layer, diagonal, flows), exercises, clock)

    annuity = swaps.legs.fixed[0]
    forward = swaps.legs.floating[0] / annuity
    strike = forward if swaps.strike is None else swaps.strike
    cube = market.cube("swaption").on_layer(slots.each(layer))
    quotes = market_quotes(cube, swaps.pillars, forward, annuity, strike, bumps.vols)
    quotes = quotes._replace(time_value=quotes.time_value + bumps.time_value)
    implied = implied_variance(slots, swaps.legs, quotes)

    is_matched = matches(implied.time_value, quotes.time_value, quotes.deviation)
    converged = implied.converged & (is_matched | implied.is_held) & quotes.quotable & (quotes.deviation > 0)
    fit = SwaptionFit(swaps.pillars, quotes, implied.time_value, implied.is_held & ~is_matched)

    at_start, at_end = (jnp.abs(clock.at(time, slots.owner)) for time in (flows.first.start, swaps.end))
    is_near = jnp.maximum(at_start, at_end) * implied.deviation < LONGEST_REACH
    zeta = _on_calls(diagonal, implied.deviation**2, exercises)
    return DiagonalFit(zeta, fit, converged & is_near & swaps.is_trusted)


def _followed_calls(diagonal: Diagonal, exercises: ValuedExercises) -> Int[Array, "swaptions"]:
    """Returns the slot of the call that each swaption stands for."""
    return exercises.slots.place(diagonal.swaptions.slots.owner, diagonal.swaptions.items.call)


def _coterminal_swaps(
    rule: Strikes, diagonal: Diagonal, flows: StripFlows, exercises: ValuedExercises, clock: ModelClock
) -> _Swaps:
    """Returns the swaps to each deal's end, struck at the money after the shift that brings their calls there."""
    end = diagonal.swaptions.slots.each(diagonal.strip.end)
    swaps = _Swaps(diagonal.swaptions.items.pillars, flows.moments(clock), None, end)
    if rule is Strikes.ATM:
        return swaps
    time_clock = TimeClock(exercises.end)
    life = exercises.slots.each(exercises.end) - exercises.start
    shifts, found = strikes.break_even_shifts(exercises.moments(time_clock), life)
    call = _followed_calls(diagonal, exercises)
    shift = pick(shifts, call)
    is_short = jnp.abs(shift * time_clock.at(flows.first.start, flows.first.slots.owner)) <= LARGEST_GROWTH
    strike = strikes.shifted_forward(flows.moments(time_clock), shift)
    return swaps._replace(strike=strike, is_trusted=pick(found, call) & is_short)


def _matched_swaps(rule: Strikes, family: matching.Family, exercises: ValuedExercises, clock: ModelClock) -> _Swaps:
    """Returns the swaps that match the payoffs of their calls."""
    time_clock = TimeClock(exercises.end, matching.ORDERS)
    receivers = exercises.slots.each(exercises.direction) * exercises.moments(time_clock)
    length, strike = matching.match(family, time_clock, pick(receivers, _followed_calls(family.diagonal, exercises)))
    pillars = Pillars(family.diagonal.swaptions.items.pillars.expiry, length.tenor(family))
    end = pick(family.repayments.time, length.longer)
    return _Swaps(pillars, length.legs(family.moments(clock)), None if rule is Strikes.ATM else strike, end)


def _on_calls(diagonal: Diagonal, zeta: Values, exercises: ValuedExercises) -> Float[Array, "calls"]:
    """Returns ζ on each call: linear in time from zero through the swaptions' expiries, the last piece extended."""
    position = diagonal.next_swaption.items
    after = diagonal.swaptions.slots.place(exercises.slots.owner, position)
    points = (diagonal.swaptions.items.pillars.expiry, zeta)
    later_time, later_zeta = (pick(each, after) for each in points)
    earlier_time, earlier_zeta = (jnp.where(position > 0, pick(each, after - 1), 0) for each in points)
    span = later_time - earlier_time
    slope = (later_zeta - earlier_zeta) / jnp.where(span > 0, span, 1)
    return later_zeta + slope * (exercises.expiry - later_time)
