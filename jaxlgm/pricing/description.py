"""What stands beside one deal's price: its exercise boundary and probabilities, and its model in familiar terms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm._types import PerCall
from jaxlgm.calibration.calibrate import par_rates
from jaxlgm.calibration.problem import FittedModel
from jaxlgm.gaussian.state import deviation, hull_white_h
from jaxlgm.gaussian.term_structures import TermStructure
from jaxlgm.legs.flows import strip_legs
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.numerics.solver import Rollback
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.claims import Claim
from jaxlgm.pricing.coupons import CouponFigures, ObservedPayoff
from jaxlgm.pricing.payoffs import Deal, InModel, Recipe, in_model

# A probability is the integral of a step, whose error is of first order in the spacing, so it takes the finest grid.
_PROBABILITY_GRID = Spectral(1024, 7.0)
_GAINS_GRID = Spectral(256, 7.0)  # the gains from exercise are smooth, and are interpolated to the finer grid
_BEYOND_ANY_GRID = 100  # deviations; it stands for an infinite boundary, which would give NaN


class ExerciseFigures(NamedTuple):
    """Where and how likely each call is exercised."""

    forward: PerCall  # today's par rate of what is left of the swap
    boundary_rate: PerCall  # that par rate at the exercise boundary
    boundary_state: PerCall
    probability: PerCall


class ModelFigures(NamedTuple):
    """The model on each notification date, scaled to H(0) = 0 and H′(0) = 1."""

    zeta: PerCall
    H: PerCall
    hw_mean_reversion: PerCall  # Hull-White's κ and σ, from the call before to this one
    hw_volatility: PerCall


class Description(NamedTuple):
    """All that a program finds for `explain`."""

    model: ModelFigures
    exercise: ExerciseFigures | None  # None for a deal whose calls are not quoted as Europeans
    coupons: CouponFigures | None


def describe(recipe: Recipe, market: IndexMarket, deal: Deal, rollback: Rollback | None) -> Description:
    """Returns the description of a deal. Its exercise is described only if its `rollback` is given."""
    calibrated_deal = in_model(recipe, market, deal)
    model = calibrated_deal.calibrated.model
    coupons = None
    if isinstance(deal.payoff, ObservedPayoff):
        coupons = deal.payoff.figures(calibrated_deal.problem, calibrated_deal.calibrated)
    exercise = None if rollback is None else _exercise_figures(calibrated_deal, rollback, recipe.calibrator.is_lgm)
    return Description(_model_figures(model, deal.option.calls.expiry), exercise, coupons)


def standard_scale(model: FittedModel, times: PerCall) -> tuple[PerCall, PerCall]:
    """Returns ζ on each call and H at some times, scaled to H(0) = 0 and H′(0) = 1."""
    origin, slope = _with_slope(model.H, jnp.zeros_like(times[:1]))
    return model.zeta * slope**2, (model.H.at(times) - origin) / slope


def _with_slope(H: TermStructure, times: Array) -> tuple[Array, Array]:
    return jax.jvp(H.at, (times,), (jnp.ones_like(times),))


def _model_figures(model: FittedModel, expiries: PerCall) -> ModelFigures:
    """With a constant κ and σ over a span, H′ decays as exp(−κt), and ζ grows by the integral of (σ / H′)²."""
    times = jnp.pad(expiries, (1, 0))
    spans = jnp.diff(times)
    zeta_steps = jnp.maximum(jnp.diff(model.zeta, prepend=0), 0)
    _, slopes = _with_slope(model.H, times)
    _, middle_slopes = _with_slope(model.H, expiries - spans / 2)
    kappa = jnp.log(slopes[:-1] / slopes[1:]) / spans
    weighted_spans = (hull_white_h(kappa, spans) + hull_white_h(-kappa, spans)) / 2  # ∫ exp(2κt) about the middle
    volatility = middle_slopes * jnp.sqrt(zeta_steps / weighted_spans)
    zeta, H = standard_scale(model, expiries)
    return ModelFigures(zeta, H, kappa, volatility)


def _exercise_figures(deal: InModel, rollback: Rollback, is_lgm: bool) -> ExerciseFigures:
    model = deal.calibrated.model
    flows = deal.calibrated.flows
    legs = strip_legs(deal.problem.market.curves, deal.problem.option.strip)
    boundary = jnp.where(jnp.isfinite(rollback.boundary), rollback.boundary, jnp.nan)
    boundary_rate = jnp.where(
        jnp.isfinite(legs.forward), par_rates(legs, flows.growth(deal.calibrated.zeta, boundary)), jnp.nan
    )
    if not is_lgm:  # the state's drift and scale are not known here
        unknown = jnp.full_like(boundary_rate, jnp.nan)
        return ExerciseFigures(legs.forward, boundary_rate, boundary_state=unknown, probability=unknown)

    std = deviation(model.zeta)
    centre = flows.exercises(model.zeta).centre()
    H, slopes = _with_slope(model.H, jnp.pad(deal.problem.option.calls.expiry, (1, 0)))
    boundary_state = (boundary * std + (H[0] - centre) * model.zeta) * slopes[0]

    # With money rolled from each notification date to the next, the state drifts by −H dζ.
    drift = jnp.cumsum((H[1:] - centre) * jnp.diff(model.zeta, prepend=0)) / std
    probability = _PROBABILITY_GRID.first_passage(std**2, _exercise_regions(deal.claim, rollback, drift))
    return ExerciseFigures(legs.forward, boundary_rate, boundary_state, jnp.clip(probability, 0, 1))


def _exercise_regions(claim: Claim, rollback: Rollback, drift: PerCall) -> Float[Array, "calls points"]:
    """Returns a function of the state without its `drift` that is positive where each call is exercised."""
    nodes = _PROBABILITY_GRID.nodes
    gains = claim.exercise_gains(_GAINS_GRID)
    if gains is not None:
        return jax.vmap(jnp.interp, (0, None, 0))(nodes - drift[:, None], _GAINS_GRID.nodes, gains)
    boundary = jnp.clip(rollback.boundary + drift, -_BEYOND_ANY_GRID, _BEYOND_ANY_GRID)
    return rollback.direction[:, None] * (nodes - boundary[:, None])
