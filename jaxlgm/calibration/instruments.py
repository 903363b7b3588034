"""Calibration instruments on today's market: their flows, strikes and prices."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.swaptions import Pillars, Swaptions
from jaxlgm.legs.flows import Dates, Flows, Legs, strip_legs
from jaxlgm.legs.strips import Strip
from jaxlgm.market.curves import Curves
from jaxlgm.market.vols import VolCube
from jaxlgm.numerics.roots import exponential_root

PerSwaption = Float[Array, "swaptions"]

LARGEST_SHIFT = 0.5


class Quotes(NamedTuple):
    """Swaptions with their strikes set and their market prices known."""

    forward: Float[AnyArray, "swaptions"]
    strike: Float[AnyArray, "swaptions"]
    annuity: Float[AnyArray, "swaptions"]
    time_value: Float[AnyArray, "swaptions"]  # per unit of annuity
    deviation: Float[AnyArray, "swaptions"]  # roughly the normal σ√t
    limited: Bool[AnyArray, "swaptions"]  # the strike was moved toward the money
    quotable: Bool[AnyArray, "swaptions"]


class Instruments(NamedTuple):
    pillars: Pillars
    legs: Legs
    quotes: Quotes
    used: Bool[Array, "swaptions"]

    @property
    def values(self) -> Float[Array, "swaptions flows"]:
        """The flows of the swaptions that are out of the money, per unit of annuity."""
        scale = jnp.where(self.quotes.strike > self.quotes.forward, -1, 1) / self.quotes.annuity
        return self.legs.receiver(self.quotes.strike) * scale[:, None]


def series_legs(curves: Curves, swaptions: Swaptions) -> Legs:
    if swaptions.strip.timeline.annuity.ndim == 1:
        return strip_legs(curves, swaptions.strip)

    def alone(strip: Strip) -> Legs:
        legs = strip_legs(curves, strip._replace(entries=jax.tree.map(lambda column: column[None], strip.entries)))
        return Legs(Dates(legs.dates.start[0], legs.dates.later), legs.annuity[0], legs.floating[0])

    return jax.vmap(alone)(swaptions.strip)


def is_used(swaptions: Swaptions) -> Bool[Array, "swaptions"]:
    return jnp.arange(len(swaptions.pillars.expiry)) < swaptions.count


def followed(swaptions: Swaptions, per_call: Float[Array, "calls ..."]) -> Float[Array, "swaptions ..."]:
    """For each swaption, the row of the call that it stands for."""
    return per_call if swaptions.roles is None else per_call[swaptions.roles.call]


def break_even_shifts(flows: Flows) -> Float[Array, "calls"]:
    """The parallel shift of the curve that brings each exercise to the money; zero if it has no flows."""
    return exponential_root(flows.values, flows.dates.since_start / 10, 10 * LARGEST_SHIFT) / 10


def shifted_forward(legs: Legs, shift: PerSwaption) -> PerSwaption:
    """The strike at which each swap is at the money after a parallel shift."""
    weights = jnp.exp(-shift[:, None] * legs.dates.since_start)
    return (legs.floating * weights).sum(-1) / (legs.annuity * weights).sum(-1)


class VolBumps(NamedTuple):
    """Zeros that are added to each swaption's vols, so that a price can be differentiated by them."""

    atm: PerSwaption | float = 0.0
    smile: PerSwaption | float = 0.0


def market_quotes(
    cube: VolCube,
    pillars: Pillars,
    forward: PerSwaption,
    annuity: PerSwaption,
    strike: PerSwaption,
    bumps: VolBumps = VolBumps(),  # noqa: B008 (it is immutable)
) -> Quotes:
    """Returns the market's prices of some swaptions, each with its strike brought within the limits."""
    root_time = jnp.sqrt(pillars.expiry)
    atm = cube.at_the_money(*pillars, forward) + bumps.atm
    low, high = cube.strike_range(forward, atm * root_time)
    limited = (strike < low) | (strike > high)
    strike = jnp.where(strike < low, low, jnp.where(strike > high, high, strike))
    vol = cube.at_strike(*pillars, forward, strike, atm) + bumps.smile
    time_value, deviation = cube.time_value(forward, strike, vol * root_time)
    return Quotes(forward, strike, annuity, time_value, deviation, limited, cube.can_quote(forward))


def quoted(
    cube: VolCube, pillars: Pillars, legs: Legs, strike: PerSwaption, used: Bool[Array, "swaptions"]
) -> Instruments:
    return Instruments(pillars, legs, market_quotes(cube, pillars, legs.forward, legs.annuity.sum(-1), strike), used)


def standard(curves: Curves, cube: VolCube, swaptions: Swaptions, shifts: Float[Array, "calls"]) -> Instruments:
    """Each is struck where it is at the money after its call's shift, unless it has a strike of its own."""
    legs = series_legs(curves, swaptions)
    strike = shifted_forward(legs, followed(swaptions, shifts))
    if swaptions.roles:
        strike = jnp.where(jnp.isnan(swaptions.roles.strike), strike, swaptions.roles.strike)
    return quoted(cube, swaptions.pillars, legs, strike, is_used(swaptions))
