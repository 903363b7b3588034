"""What stands beside a price: the exercise boundary, its probabilities, and the model in familiar terms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.calibration.calibrate import Deal, FittedModel, par_rates_at
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.gaussian.state import deviation, hull_white_h
from jaxlgm.legs.flows import exercise_flows, strip_legs
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.models.qgm import quadratic
from jaxlgm.numerics.solver import Rollback
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.claims import CallableCoupons, Claim
from jaxlgm.pricing.stages import calibrated, coupons_of
from jaxlgm.products.payoffs import Callables, Outright, Rights

PerCall = Float[Array, "calls"]
PerReading = Float[Array, "observations"]

_GRID, _COARSE_GRID = Spectral(1024, 7.0), Spectral(256, 7.0)


class Exercise(NamedTuple):
    forward: PerCall  # today's par rate of what is left of the swap
    boundary_rate: PerCall  # that par rate at the exercise boundary
    boundary_state: PerCall
    probability: PerCall


class Parameters(NamedTuple):
    """Scaled to H(0) = 0 and H′(0) = 1."""

    zeta: PerCall
    H: PerCall  # at the notification date
    mean_reversion: PerCall  # Hull-White's κ and σ, from the call before to this one
    volatility: PerCall


class Coupon(NamedTuple):
    annuity: PerReading
    forward: PerReading
    expected_rate: PerReading
    model_variance: PerReading  # of the rate
    variances: Float[Array, "observations 2"]  # at each of its options' strikes, after any adjuster


def standard_scale(model: FittedModel, times: PerCall) -> tuple[PerCall, PerCall]:
    """ζ and H, scaled to H(0) = 0 and H′(0) = 1."""
    zero = jnp.zeros_like(times[:1])
    origin, slope = jax.jvp(model.H.at, (zero,), (zero + 1,))
    return model.zeta * slope**2, (model.H.at(times) - origin) / slope


def describe(
    strategy: Strategy, market: IndexMarket, deal: Deal, rollback: Rollback | None
) -> tuple[Parameters, Exercise | None, Coupon | None]:
    (claim, model, _), payoff = calibrated(strategy, market, deal), deal.payoff
    coupon = _coupon(strategy, market, model, payoff) if isinstance(payoff, Outright | Callables | Rights) else None
    return _parameters(model, deal), rollback and _exercise(claim, market, model, deal, rollback), coupon


def _parameters(model: FittedModel, deal: Deal) -> Parameters:
    times = jnp.pad(deal.option.calls.expiry, (1, 0))
    spans, steps = jnp.diff(times), jnp.maximum(jnp.diff(model.zeta, prepend=0), 0)
    slope, middle = (jax.jvp(model.H.at, (at,), (jnp.ones_like(at),))[1] for at in (times, times[1:] - spans / 2))
    kappa = jnp.log(slope[:-1] / slope[1:]) / spans
    volatility = middle * jnp.sqrt(2 * steps / (hull_white_h(kappa, spans) + hull_white_h(-kappa, spans)))
    return Parameters(*standard_scale(model, times[1:]), kappa, volatility)


def _exercise(claim: Claim, market: IndexMarket, model: FittedModel, deal: Deal, rollback: Rollback) -> Exercise:
    exercises = model.exercises(deal.option, exercise_flows(market.curves, deal.option))
    times, std, centre = jnp.pad(deal.option.calls.expiry, (1, 0)), deviation(model.zeta), exercises.centre()
    H, slope = jax.jvp(model.H.at, (times,), (jnp.ones_like(times),))
    boundary = jnp.where(jnp.isfinite(rollback.boundary), rollback.boundary, jnp.nan)
    legs = strip_legs(market.curves, deal.option.strip)
    # With money rolled from each notification date to the next, the state drifts by −H dζ.
    drift = jnp.cumsum((H[1:] - centre) * jnp.diff(model.zeta, prepend=0)) / std
    regions = rollback.direction[:, None] * (_GRID.nodes - jnp.clip(rollback.boundary + drift, -100, 100)[:, None])
    if isinstance(claim, CallableCoupons):  # its calls may have two boundaries each
        gains = claim.gains(_COARSE_GRID)
        regions = jax.vmap(jnp.interp, (0, None, 0))(_GRID.nodes - drift[:, None], _COARSE_GRID.nodes, gains)
    if model.skew:  # the state's drift and scale are not LGM's
        bonds = quadratic.Bonds.of(exercises.H - centre, model.skew.of(legs.dates), model.zeta).at(boundary[:, None])
        rate = (legs.floating * bonds).sum(-1) / (legs.annuity * bonds).sum(-1)
        return Exercise(legs.forward, rate, rate * jnp.nan, rate * jnp.nan)
    return Exercise(
        forward=legs.forward,
        boundary_rate=jnp.where(jnp.isfinite(legs.forward), par_rates_at(legs, exercises, boundary), jnp.nan),
        boundary_state=(boundary * std + (H[0] - centre) * model.zeta) * slope[0],
        probability=jnp.clip(_GRID.first_passage(std**2, regions), 0, 1),
    )


def _coupon(
    strategy: Strategy, market: IndexMarket, model: FittedModel, payoff: Outright | Callables | Rights
) -> Coupon:
    coupons, rates = coupons_of(strategy, market, model, payoff)
    variances = jnp.where(coupons.options.size != 0, coupons.options.variance * rates.level[:, None] ** 2, jnp.nan)
    expected = payoff.observations.plain_rate + coupons.rates()
    return Coupon(coupons.annuity, rates.forward, expected, rates.variance * rates.level**2, variances)
