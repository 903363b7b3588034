"""Derivatives of one deal's price, stage by stage, so that each stage is compiled once for its own shapes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.calibration.calibrate import Deal
from jaxlgm.calibration.selection import Parameters
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.gaussian.state import deviation
from jaxlgm.market.market_data import CurveFactors, Factors, IndexMarket
from jaxlgm.numerics.solver import GridSolver
from jaxlgm.pricing.claims import Claim
from jaxlgm.pricing.grids import RESOLVED, SPECTRAL
from jaxlgm.pricing.paged.derivatives import on_curves
from jaxlgm.pricing.stages import calibrated, value


class Gradient(NamedTuple):
    market: Factors
    parameters: Parameters


def rollback_gradient(solver: GridSolver | None, claim: Claim) -> Claim:
    return jax.grad(value, 1)(solver, claim)


def option_gradient(strategy: Strategy, market: IndexMarket, deal: Deal, gradient: Claim) -> Gradient:
    """Carries the rollback's gradient back through the calibration."""

    def claim(factors: Factors, parameters: Parameters) -> Claim:
        return calibrated(strategy, market.with_factors(factors), deal._replace(parameters=parameters))[0]

    return Gradient(*jax.vjp(claim, market.factors(), deal.parameters)[1](gradient))


# Each function below gives the change in one stage as the curves move in a `direction`.


def claim_change(strategy: Strategy, market: IndexMarket, direction: CurveFactors, deal: Deal) -> Claim:
    def claim(curves: CurveFactors) -> Claim:
        return calibrated(strategy, on_curves(market, curves), deal)[0]

    return jax.jvp(claim, (market.factors().curves,), (direction,))[1]


def rollback_gradient_change(solver: GridSolver | None, claim: Claim, change: Claim) -> Claim:
    """Where ζ is level even on the finest grid, it is raised by a few parts in 10,000, to spread each kink over a cell.

    Otherwise two exercise boundaries within a few cells of each other make the second derivative swing by a tenth.
    """
    scale = jnp.ones_like(claim.zeta)
    if solver and solver in SPECTRAL.solvers[-2:]:
        growth = jnp.diff(jnp.log(deviation(claim.zeta) ** 2))
        scale = jnp.exp(jnp.cumsum(jnp.pad(jnp.maximum((RESOLVED * solver.spacing) ** 2 - growth, 0), (1, 0))))

    def price(claim: Claim) -> Float[Array, ""]:
        return value(solver, claim._replace(zeta=claim.zeta * scale))

    return jax.jvp(jax.grad(price), (claim,), (change,))[1]


def option_gradient_change(
    strategy: Strategy, market: IndexMarket, direction: CurveFactors, deal: Deal, gradient: Claim, change: Claim
) -> CurveFactors:
    def carried_back(curves: CurveFactors, gradient: Claim) -> CurveFactors:
        return jax.vjp(lambda curves: calibrated(strategy, on_curves(market, curves), deal)[0], curves)[1](gradient)[0]

    return jax.jvp(carried_back, (market.factors().curves, gradient), (direction, change))[1]
