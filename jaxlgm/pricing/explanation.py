"""What stands beside a price: the exercise boundary, its probabilities, and the model in familiar terms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.calibration.calibrate import Deal, Model, par_rates_at
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.cashflows.legs import strip_legs
from jaxlgm.market.market import IndexMarket
from jaxlgm.models.lgm import deviation, hull_white_h
from jaxlgm.numerics.solver import Rollback
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.bermudan import calibrated

PerCall = Float[Array, "calls"]

_GRID = Spectral(1024, 7.0)


class Description(NamedTuple):
    """The model is scaled to H(0) = 0 and H′(0) = 1."""

    forward: PerCall  # today's par rate of what is left of the swap
    boundary_rate: PerCall  # that par rate at the exercise boundary
    boundary_state: PerCall
    probability: PerCall
    zeta: PerCall
    H: PerCall  # at the notification date
    mean_reversion: PerCall  # Hull-White's κ and σ, from the call before to this one
    volatility: PerCall


def standard_scale(model: Model, times: PerCall) -> tuple[PerCall, PerCall]:
    """ζ and H, scaled to H(0) = 0 and H′(0) = 1."""
    zero = jnp.zeros_like(times[:1])
    origin, slope = jax.jvp(model.H.at, (zero,), (zero + 1,))
    return model.zeta * slope**2, (model.H.at(times) - origin) / slope


def describe(strategy: Strategy, market: IndexMarket, deal: Deal, rollback: Rollback) -> Description:
    exercises, model = calibrated(strategy, market, deal)
    times, std, centre = jnp.pad(deal.option.calls.expiry, (1, 0)), deviation(model.zeta), exercises.centre()
    H, slope = jax.jvp(model.H.at, (times,), (jnp.ones_like(times),))
    boundary = jnp.where(jnp.isfinite(rollback.boundary), rollback.boundary, jnp.nan)

    legs = strip_legs(market.curves, deal.option.strip)
    # With money rolled from each notification date to the next, the state drifts by −H dζ.
    steps = jnp.diff(model.zeta, prepend=0)
    shifted = jnp.clip(rollback.boundary + jnp.cumsum((H[1:] - centre) * steps) / std, -100, 100)
    probability = _GRID.first_passage(std**2, rollback.direction[:, None] * (_GRID.nodes - shifted[:, None]))

    spans = jnp.diff(times)
    middle_slope = jax.jvp(model.H.at, (times[1:] - spans / 2,), (jnp.ones_like(spans),))[1]
    kappa = jnp.log(slope[:-1] / slope[1:]) / spans
    zeta, scaled_h = standard_scale(model, times[1:])
    return Description(
        forward=legs.forward,
        boundary_rate=par_rates_at(legs, exercises, boundary),
        boundary_state=(boundary * std + (H[0] - centre) * model.zeta) * slope[0],
        probability=jnp.clip(probability, 0, 1),
        zeta=zeta,
        H=scaled_h,
        mean_reversion=kappa,
        volatility=middle_slope
        * jnp.sqrt(jnp.maximum(steps, 0) / (hull_white_h(kappa, spans) + hull_white_h(-kappa, spans)) * 2),
    )
