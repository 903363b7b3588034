"""From a market and a page of options to each call's payoff as a Hermite series, in each deal's calibrated model."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.moments.clocks import LONGEST_REACH, ModelClock
from jaxlgm.calibration.moments.diagonal import Bumps, SwaptionFit, ValuedExercises, calibrate_diagonal
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.calibration.swaptions import Diagonal
from jaxlgm.gaussian.state import deviation
from jaxlgm.gaussian.term_structures import ConstantVolatility
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.numerics import series
from jaxlgm.numerics.lists import pick
from jaxlgm.numerics.roots import tiny
from jaxlgm.pricing.paged.exercises import Conditions, ListedExercises, PayoffTable


class PagedOptions(NamedTuple):
    """Options that moments can price, as a program sees them."""

    exercises: ListedExercises
    diagonal: Diagonal | None  # None if σ is given
    mean_reversion: Float[AnyArray, "deals"]
    volatility: Float[AnyArray, "deals"]

    @property
    def has_closed_form(self) -> Bool[Array, "calls"]:
        """Whether each call is the only one of a swaption, which is then priced with no grid."""
        slots = self.exercises.call_slots
        return slots.is_used & (slots.per_slot(slots.counts) == 1) & self.exercises.has_europeans


class CallFigures(NamedTuple):
    """What the host needs to know of each call."""

    zeta: Float[AnyArray, "calls"]
    forward: Float[AnyArray, "calls"]  # today's value of the exercise
    european: Float[AnyArray, "calls"]
    reach: Float[AnyArray, "calls"]  # how many deviations from zero the weight of its furthest flow lies
    is_trusted: Bool[AnyArray, "calls"]  # its series has converged


class PagePayoffs(NamedTuple):
    """All that the first stage finds for a page. The sets are those of `PagedExercises.tables`."""

    tables: Float[Array, "sets ROWS calls"]
    held: Float[Array, "sets deals"]
    calls: CallFigures
    fit: SwaptionFit | None  # None if σ is given
    is_fitted: Bool[Array, "swaptions"] | None  # the series of a swaption converged, and its equations were solved
    expiry: Float[Array, "calls"]
    end: Float[Array, "deals"]  # the time at which H is zero and has a slope of one


def page_payoffs(
    rule: Strikes,
    market: IndexMarket,
    options: PagedOptions,
    conditions: Conditions,
    bumps: Bumps = Bumps(),  # noqa: B008 (it is immutable)
) -> PagePayoffs:
    """Returns the payoffs of a page of options, with what was found on the way. `rule` sets the swaptions' strikes."""
    exercises = options.exercises.valued(market.curves, conditions)
    slots = exercises.slots
    clock = ModelClock.uncalibrated(options.mean_reversion, exercises.end, pick(exercises.start, slots.first))
    fit = is_fitted = None
    if options.diagonal:
        zeta, fit, is_fitted = calibrate_diagonal(
            rule, market, conditions.layer, options.diagonal, exercises, clock, bumps
        )
    else:
        given = ConstantVolatility(*map(slots.per_slot, (options.mean_reversion, options.volatility, exercises.end)))
        zeta = given.at(exercises.expiry)

    # The centre is the mean middle of each exercise's range of H, weighted by ζ, as in `Exercises.centre`.
    first_H = clock.H(exercises.start, slots.owner)
    centre = lax.stop_gradient(slots.totals(zeta * first_H / 2) / (slots.totals(zeta) + tiny(zeta) ** 2))
    clock = clock._replace(centre=centre)
    std = deviation(zeta)

    def table_of(exercises: ValuedExercises) -> PayoffTable:
        coefficients = exercises.moments(clock) * series.powers(std)
        log_zeta = 2 * jnp.log(std)
        return jnp.vstack(lax.optimization_barrier([coefficients, log_zeta]))

    tables, held = exercises.tables(table_of)
    payoff = tables[0, : series.TERMS]
    first_exposure = (slots.per_slot(centre) - first_H) * std
    european, root_is_found = series.option_value(payoff, first_exposure)
    last_exposure = jnp.abs(slots.per_slot(centre)) * std  # H is zero at the deal's end
    reach = jnp.maximum(jnp.abs(first_exposure), last_exposure)
    is_trusted = root_is_found & (reach < LONGEST_REACH) & jnp.isfinite(european)
    calls = CallFigures(zeta=zeta, forward=payoff[0], european=european, reach=reach, is_trusted=is_trusted)
    return PagePayoffs(tables, held, calls, fit, is_fitted, exercises.expiry, exercises.end)
