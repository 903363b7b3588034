"""The diagonal calibration of a page of deals, each with a constant κ.

It takes three steps, each for all the page's swaptions at once: choose each one's swap and strike, read its price from
the market, and solve for ζ on its expiry. The series in moments are cut short, so each swaption also says whether it
can be trusted. A deal with one that cannot is priced on its flows instead.
"""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.calibration.amortizers import MATCHED_ORDERS
from jaxlgm.calibration.instruments import Quotes, VolBumps, market_quotes
from jaxlgm.calibration.moments import matching, strikes
from jaxlgm.calibration.moments.clocks import LARGEST_GROWTH, LONGEST_REACH, ModelClock, TimeClock
from jaxlgm.calibration.moments.variance import implied_variance
from jaxlgm.calibration.solve_zeta import matches
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.calibration.swaptions import Diagonal, DiagonalSwaption, Pillars
from jaxlgm.legs.moments import Clock, LegMoments, StripFlows
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.numerics.lists import Listed, Slots, pick
from jaxlgm.numerics.series import Series, Values


class ValuedExercises(Protocol):
    """What the calls of a page of deals deliver, valued on today's curves. Each product supplies its own."""

    @property
    def slots(self) -> Slots:
        """Which deal each call belongs to."""

    @property
    def expiry(self) -> Float[Array, "calls"]:
        """The time at which each call is decided."""

    @property
    def start(self) -> Float[Array, "calls"]:
        """The time of each exercise's first flow."""

    @property
    def end(self) -> Float[Array, "deals"]:
        """The time of each deal's last flow."""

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
    """The calibrated models of a page of deals."""

    zeta: Float[Array, "calls"]
    fit: SwaptionFit
    is_trusted: Bool[Array, "swaptions"]  # every series converged, and every equation was solved


class _Swaps(NamedTuple):
    """The swaps of a page's swaptions."""

    pillars: Pillars
    legs: LegMoments  # in the model's clock
    strike: Values | None  # None if at the money
    end: Values
    is_trusted: Bool[Array, "swaptions"] | bool = True  # the series that gave the strike converged


def calibrate_diagonal(
    rule: Strikes,
    market: IndexMarket,
    layer: Int[Array, "deals"],
    diagonal: Diagonal,
    exercises: ValuedExercises,
    clock: ModelClock,
    bumps: Bumps,
) -> DiagonalFit:
    """Returns ζ on each call, and how the model prices each swaption.

    The `rule` sets the strikes. If the market is a stack of markets, each deal reads its own `layer` of it.
    """
    slots = diagonal.swaptions.slots
    flows = StripFlows.of(market.curves, layer, diagonal.strip)
    if diagonal.endings is None:
        swaps = _coterminal_swaps(rule, diagonal, flows, exercises, clock)
    else:
        swaps = _matched_swaps(rule, matching.Family.of(market.curves, layer, diagonal, flows), exercises, clock)

    annuity = swaps.legs.fixed[0]  # a moment of order zero is today's value
    forward = swaps.legs.floating[0] / annuity
    strike = forward if swaps.strike is None else swaps.strike
    cube = market.cube("swaption").on_layer(slots.per_slot(layer))
    quotes = market_quotes(cube, swaps.pillars, forward, annuity, strike, bumps.vols)
    quotes = quotes._replace(time_value=quotes.time_value + bumps.time_value)

    implied = implied_variance(slots, swaps.legs, quotes)
    is_matched = matches(implied.time_value, quotes.time_value, quotes.deviation)
    is_solved = implied.converged & (is_matched | implied.is_held) & quotes.quotable & (quotes.deviation > 0)
    fit = SwaptionFit(swaps.pillars, quotes, implied.time_value, held_level=implied.is_held & ~is_matched)

    # H rises with time, so the flow that is furthest from the clock's centre is a swap's first or its last.
    at_start, at_end = (jnp.abs(clock.at(time, slots.owner)) for time in (flows.first.start, swaps.end))
    is_within_reach = jnp.maximum(at_start, at_end) * implied.deviation < LONGEST_REACH
    zeta = _zeta_on_calls(diagonal, implied.deviation**2, exercises)
    return DiagonalFit(zeta, fit, is_trusted=is_solved & is_within_reach & swaps.is_trusted)


def _followed_calls(swaptions: Listed[DiagonalSwaption], exercises: ValuedExercises) -> Int[Array, "swaptions"]:
    """Returns the slot of the call that each swaption stands for."""
    return exercises.slots.place(swaptions.slots.owner, swaptions.items.call)


def _coterminal_swaps(
    rule: Strikes, diagonal: Diagonal, flows: StripFlows, exercises: ValuedExercises, clock: ModelClock
) -> _Swaps:
    """Returns the swaps to each deal's end, struck at the money after the shift that brings their calls there."""
    end = diagonal.swaptions.slots.per_slot(diagonal.strip.end)
    swaps = _Swaps(diagonal.swaptions.items.pillars, legs=flows.moments(clock), strike=None, end=end)
    if rule is Strikes.ATM:
        return swaps
    time_clock = TimeClock(exercises.end)
    life = exercises.slots.per_slot(exercises.end) - exercises.start
    call_shifts, has_shift = strikes.break_even_shifts(exercises.moments(time_clock), life)
    call = _followed_calls(diagonal.swaptions, exercises)
    shift = pick(call_shifts, call)
    # A swaption's swap may start before its call's exercise does, so its own series is checked too.
    is_within_reach = jnp.abs(shift * time_clock.at(flows.first.start, flows.first.slots.owner)) <= LARGEST_GROWTH
    strike = strikes.shifted_forward(flows.moments(time_clock), shift)
    return swaps._replace(strike=strike, is_trusted=pick(has_shift, call) & is_within_reach)


def _matched_swaps(rule: Strikes, family: matching.Family, exercises: ValuedExercises, clock: ModelClock) -> _Swaps:
    """Returns the swaps that match the payoffs of their calls."""
    time_clock = TimeClock(exercises.end, terms=MATCHED_ORDERS)
    receivers = exercises.slots.per_slot(exercises.direction) * exercises.moments(time_clock)
    wanted = pick(receivers, _followed_calls(family.swaptions, exercises))
    length, strike = matching.match(family, time_clock, wanted)
    pillars = Pillars(family.swaptions.items.pillars.expiry, length.tenor(family))
    end = pick(family.repayments.time, length.longer)
    legs = length.legs(family.moments(clock))
    return _Swaps(pillars, legs, strike=None if rule is Strikes.ATM else strike, end=end)


def _zeta_on_calls(diagonal: Diagonal, zeta: Values, exercises: ValuedExercises) -> Float[Array, "calls"]:
    """Returns ζ on each call: linear in time from zero through the swaptions' expiries, the last piece extended."""
    expiry = diagonal.swaptions.items.pillars.expiry
    position = diagonal.next_swaption.items
    later = diagonal.swaptions.slots.place(exercises.slots.owner, position)

    def of_earlier(per_swaption: Values) -> Float[Array, "calls"]:
        """Returns the figure of the swaption before each call's next, or zero, which is today's, if there is none."""
        return jnp.where(position > 0, pick(per_swaption, later - 1), 0)

    later_time = pick(expiry, later)
    later_zeta = pick(zeta, later)
    earlier_time = of_earlier(expiry)
    earlier_zeta = of_earlier(zeta)
    span = later_time - earlier_time
    slope = (later_zeta - earlier_zeta) / jnp.where(span > 0, span, 1)
    return later_zeta + slope * (exercises.expiry - later_time)
