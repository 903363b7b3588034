"""Calibration instruments on today's market: their flows, strikes and prices.

An instrument should be as far from the money as the exercise that it stands for. That distance is measured by the
parallel shift of the curve that brings the exercise to the money, and the instrument is struck at its own par rate
after the same shift.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.calibration.rule import Candidates, Rule
from jaxlgm.calibration.swaptions import Pillars, Swaptions
from jaxlgm.legs.flows import Dates, Flows, Legs, strip_legs
from jaxlgm.legs.strips import Strip
from jaxlgm.market.curves import Curves
from jaxlgm.market.vols import VolCube
from jaxlgm.numerics.roots import exponential_root

PerSwaption = Float[Array, "swaptions"]

# The shift of an exercise that no shift brings to the money, such as one with a huge fee. It is a judgement: 50% is far
# beyond the limit to which strikes are then brought, and leaves exp(shift · time) finite.
LARGEST_SHIFT = 0.5
# Root finders judge a step as if its unknown were of order one, and rates are of the order of a tenth.
SHIFT_SCALE = 10


class Quotes(NamedTuple):
    """Swaptions with their strikes set and their market prices known."""

    forward: Float[AnyArray, "swaptions"]
    strike: Float[AnyArray, "swaptions"]
    annuity: Float[AnyArray, "swaptions"]
    time_value: Float[AnyArray, "swaptions"]  # per unit of annuity
    deviation: Float[AnyArray, "swaptions"]  # roughly the normal σ√t
    limited: Bool[AnyArray, "swaptions"]  # the strike was moved toward the money
    quotable: Bool[AnyArray, "swaptions"]  # the forward is above minus any shift of the vols
    negative_density: Bool[AnyArray, "swaptions"] | None = None  # at the strike; it is found only under SABR


class Instruments(NamedTuple):
    """One series of a deal's swaptions, with their flows and their market prices."""

    pillars: Pillars
    legs: Legs
    quotes: Quotes
    used: Bool[Array, "swaptions"]  # the others are padding, or are left out of the fit

    @property
    def values(self) -> Float[Array, "swaptions flows"]:
        """The flows of the swaptions that are out of the money, per unit of annuity. Their price is all time value."""
        scale = out_of_the_money_sign(self.quotes) / self.quotes.annuity
        return self.legs.receiver(self.quotes.strike) * scale[:, None]


def out_of_the_money_sign(quotes: Quotes) -> Int[Array, "swaptions"]:
    """Returns +1 where the receiver swaption is the one that is out of the money, and −1 where it is the payer."""
    return jnp.where(quotes.strike > quotes.forward, -1, 1)


def series_legs(curves: Curves, swaptions: Swaptions) -> Legs:
    """Returns the flows of a series' swaps, whether they share one timeline or each has its own."""
    shares_timeline = swaptions.strip.timeline.annuity.ndim == 1
    if shares_timeline:
        return strip_legs(curves, swaptions.strip)

    def legs_of_one(strip: Strip) -> Legs:
        as_one_row = jax.tree.map(lambda column: column[None], strip.entries)
        legs = strip_legs(curves, strip._replace(entries=as_one_row))
        return Legs(Dates(legs.dates.start[0], legs.dates.later), legs.annuity[0], legs.floating[0])

    return jax.vmap(legs_of_one)(swaptions.strip)


def is_used(swaptions: Swaptions) -> Bool[Array, "swaptions"]:
    """Returns which rows of a series hold swaptions, and not padding."""
    return jnp.arange(len(swaptions.pillars.expiry)) < swaptions.count


def of_followed_calls(swaptions: Swaptions, per_call: Float[Array, "calls ..."]) -> Float[Array, "swaptions ..."]:
    """Returns for each swaption the row of the call that it stands for."""
    return per_call if swaptions.roles is None else per_call[swaptions.roles.call]


def break_even_shifts(flows: Flows) -> Float[Array, "calls"]:
    """Returns the parallel shift of the curve that brings each exercise to the money; zero if it has no flows."""
    scaled_times = flows.dates.since_start / SHIFT_SCALE
    return exponential_root(flows.values, scaled_times, SHIFT_SCALE * LARGEST_SHIFT) / SHIFT_SCALE


def shifted_forward(legs: Legs, shift: PerSwaption) -> PerSwaption:
    """Returns the strike at which each swap is at the money after a parallel shift."""
    weights = jnp.exp(-shift[:, None] * legs.dates.since_start)
    return (legs.floating * weights).sum(-1) / (legs.annuity * weights).sum(-1)


class VolBumps(NamedTuple):
    """Zeros that are added to each swaption's vols, so that a price can be differentiated by them."""

    atm: PerSwaption | float = 0.0
    smile: PerSwaption | float = 0.0


_NO_BUMPS = VolBumps()


def market_quotes(
    cube: VolCube,
    pillars: Pillars,
    forward: PerSwaption,
    annuity: PerSwaption,
    strike: PerSwaption,
    bumps: VolBumps = _NO_BUMPS,
) -> Quotes:
    """Returns the market's prices of some swaptions, each with its strike brought within the cube's limits."""
    root_time = jnp.sqrt(pillars.expiry)
    atm_vol = cube.at_the_money(pillars.expiry, pillars.tenor, forward) + bumps.atm
    lowest, highest = cube.strike_range(forward, atm_vol * root_time)
    is_limited = (strike < lowest) | (strike > highest)
    strike = jnp.where(strike < lowest, lowest, jnp.where(strike > highest, highest, strike))
    vol = cube.at_strike(pillars.expiry, pillars.tenor, forward, strike, atm_vol) + bumps.smile
    time_value, deviation = cube.time_value(forward, strike, vol * root_time)
    return Quotes(
        forward=forward,
        strike=strike,
        annuity=annuity,
        time_value=time_value,
        deviation=deviation,
        limited=is_limited,
        quotable=cube.can_quote(forward),
        negative_density=cube.has_negative_density(pillars.expiry, pillars.tenor, forward, strike, atm_vol),
    )


def quoted(
    cube: VolCube, pillars: Pillars, legs: Legs, strike: PerSwaption, used: Bool[Array, "swaptions"]
) -> Instruments:
    """Returns the swaptions on some swaps at some strikes, with their market prices."""
    quotes = market_quotes(cube, pillars, legs.forward, legs.annuity.sum(-1), strike)
    return Instruments(pillars, legs, quotes, used)


def standard_instruments(
    curves: Curves, cube: VolCube, swaptions: Swaptions, shifts: Float[Array, "calls"], rule: Rule | None = None
) -> Instruments:
    """Returns a series of standard swaptions with their market prices.

    Each is struck where it is at the money after its call's shift, unless it has a strike of its own. A `rule`
    has the last word.
    """
    legs = series_legs(curves, swaptions)
    strike = shifted_forward(legs, of_followed_calls(swaptions, shifts))
    if swaptions.roles is not None:
        strike = jnp.where(jnp.isnan(swaptions.roles.strike), strike, swaptions.roles.strike)
    if rule is not None:
        atm_vol = cube.at_the_money(*swaptions.pillars, legs.forward)
        strike = rule.strikes(Candidates(*swaptions.pillars, legs.forward, atm_vol, strike))
    return quoted(cube, swaptions.pillars, legs, strike, is_used(swaptions))
