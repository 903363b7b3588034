"""From a market and a page of options to each call's payoff as a Hermite series, in each deal's calibrated model."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.calibration.moments.clocks import LONGEST_REACH, ModelClock
from jaxlgm.calibration.moments.diagonal import Bumps, SwaptionFit, ValuedExercises, calibrate_diagonal
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.calibration.swaptions import Diagonal
from jaxlgm.gaussian.state import deviation
from jaxlgm.gaussian.term_structures import ConstantVolatility
from jaxlgm.legs.exercise import ListedOption
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.numerics import series
from jaxlgm.numerics.lists import pick
from jaxlgm.numerics.roots import tiny
from jaxlgm.pricing.paged.bonds import BondExercises
from jaxlgm.pricing.paged.swaps import SwapExercises
from jaxlgm.products.bond_strips import BondStrip

DURATION_SHIFT = 0.0025  # of every discount rate, up and down, for a bond's effective duration and convexity


class PagedOptions(NamedTuple):
    """Options that moments can price, as a program sees them."""

    exercises: ListedOption | BondStrip
    diagonal: Diagonal | None  # None if σ is given
    mean_reversion: Float[AnyArray, "deals"]
    volatility: Float[AnyArray, "deals"]

    @property
    def has_closed_form(self) -> Bool[Array, "calls"]:
        """Whether each call is the only one of a swaption, which is then priced with no grid."""
        slots = self.exercises.calls.slots
        return slots.is_used & (slots.each(slots.counts) == 1) & (not isinstance(self.exercises, BondStrip))


class Conditions(NamedTuple):
    """What may change between two runs on one page, beside the market."""

    layer: Int[AnyArray, "deals"]  # of each deal, if the market is a stack
    hazard: Float[AnyArray, "knots deals"] | None = None  # of a bond's issuer, integrated up to each of its quotes
    spread: Float[AnyArray, "deals"] | None = None  # added to a bond's discount rates


class CallFigures(NamedTuple):
    zeta: Float[AnyArray, "calls"]
    forward: Float[AnyArray, "calls"]  # today's value of the exercise
    european: Float[AnyArray, "calls"]
    reach: Float[AnyArray, "calls"]  # how many deviations from zero the weight of its furthest flow lies
    is_trusted: Bool[AnyArray, "calls"]


class Payoffs(NamedTuple):
    # For each call, the rows that `roll_segment` takes. A bond has three sets: as it is, and shifted down and up.
    table: Float[Array, "sets ROWS calls"]
    calls: CallFigures
    held: Float[Array, "sets deals"]  # the value of what comes with a long position in each option
    fit: SwaptionFit | None
    is_fitted: Bool[Array, "swaptions"] | None  # the series of a swaption converged, and its equations were solved


def payoffs(
    rule: Strikes,
    market: IndexMarket,
    options: PagedOptions,
    conditions: Conditions,
    bumps: Bumps = Bumps(),  # noqa: B008 (it is immutable)
) -> Payoffs:
    """Returns the payoffs of a page of options, with what was found on the way. `rule` sets the swaptions' strikes."""
    exercises = _valued(market, options, conditions)
    slots = exercises.slots
    clock = ModelClock.uncalibrated(options.mean_reversion, exercises.end, pick(exercises.start, slots.first))
    if options.diagonal:
        zeta, fit, is_fitted = calibrate_diagonal(
            rule, market, conditions.layer, options.diagonal, exercises, clock, bumps
        )
    else:
        given = ConstantVolatility(*map(slots.each, (options.mean_reversion, options.volatility, exercises.end)))
        zeta, fit, is_fitted = given.at(exercises.expiry), None, None

    # The centre is the mean middle of each exercise's range of H, weighted by ζ, as in `Exercises.centre`.
    first_H = clock.H(exercises.start, slots.owner)
    centre = lax.stop_gradient(slots.totals(zeta * first_H / 2) / (slots.totals(zeta) + tiny(zeta) ** 2))
    clock = clock._replace(centre=centre)
    std = deviation(zeta)

    def rows(exercises: ValuedExercises) -> Float[Array, "ROWS calls"]:
        return jnp.vstack(lax.optimization_barrier([exercises.moments(clock) * series.powers(std), 2 * jnp.log(std)]))

    if isinstance(exercises, BondExercises):
        shifts = jnp.array([0, -DURATION_SHIFT, DURATION_SHIFT], zeta.dtype)
        table, held = lax.map(lambda shift: (rows(exercises.shifted(shift)), exercises.shifted(shift).held), shifts)
    else:
        table, held = rows(exercises)[None], jnp.zeros_like(centre)[None]

    payoff = table[0, : series.TERMS]
    first_exposure = (slots.each(centre) - first_H) * std
    european, found = series.option_value(payoff, first_exposure)
    reach = jnp.maximum(jnp.abs(first_exposure), jnp.abs(slots.each(centre)) * std)
    is_trusted = found & (reach < LONGEST_REACH) & jnp.isfinite(european)
    return Payoffs(table, CallFigures(zeta, payoff[0], european, reach, is_trusted), held, fit, is_fitted)


def _valued(market: IndexMarket, options: PagedOptions, conditions: Conditions) -> Any:
    if isinstance(options.exercises, BondStrip):
        assert conditions.hazard is not None and conditions.spread is not None
        return BondExercises.of(
            market.curves, conditions.layer, options.exercises, conditions.hazard, conditions.spread
        )
    return SwapExercises.of(market.curves, conditions.layer, options.exercises)
