"""Derivatives of one deal's price on its flows, stage by stage, so that each stage is compiled once for its shapes."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.calibration.selection import Parameters
from jaxlgm.gaussian.state import deviation
from jaxlgm.market.market_data import CurveFactors, Factors, IndexMarket
from jaxlgm.numerics.solver import GridSolver
from jaxlgm.pricing.claims import Claim
from jaxlgm.pricing.grids import RESOLVED_CELLS, SPECTRAL
from jaxlgm.pricing.paged.page_derivatives import on_curves
from jaxlgm.pricing.payoffs import Deal, Recipe, claim_value, in_model


class Gradient(NamedTuple):
    """The slopes of one price."""

    market: Factors
    parameters: Parameters


def rollback_gradient(solver: GridSolver | None, claim: Claim) -> Claim:
    """Returns the slope of a price in every number of its claim."""
    return jax.grad(claim_value, argnums=1)(solver, claim)


def option_gradient(recipe: Recipe, market: IndexMarket, deal: Deal, by_claim: Claim) -> Gradient:
    """Returns the slopes of a price, by carrying those in its claim back through the calibration."""

    def claim(factors: Factors, parameters: Parameters) -> Claim:
        return in_model(recipe, market.with_factors(factors), deal._replace(parameters=parameters)).claim

    _, carry_back = jax.vjp(claim, market.factors(), deal.parameters)
    return Gradient(*carry_back(by_claim))


def claim_change(recipe: Recipe, market: IndexMarket, direction: CurveFactors, deal: Deal) -> Claim:
    """Returns how a claim changes as the curves move in a `direction`."""
    claim = partial(_claim_on_curves, recipe, market, deal)
    _, change = jax.jvp(claim, (market.factors().curves,), (direction,))
    return change


def rollback_gradient_change(solver: GridSolver | None, claim: Claim, change: Claim) -> Claim:
    """Returns how `rollback_gradient` changes along a change of the claim.

    Where ζ is level even on the finest grid, it is raised by a few parts in 10,000, to spread each kink over a cell.
    Otherwise two exercise boundaries within a few cells of each other make the second derivative swing by a tenth.
    """
    scale = jnp.ones_like(claim.zeta)
    if solver is not None and solver in SPECTRAL.solvers[-2:]:  # the finest grid, and its wider twin
        growth = jnp.diff(jnp.log(deviation(claim.zeta) ** 2))
        shortfall = jnp.maximum((RESOLVED_CELLS * solver.spacing) ** 2 - growth, 0)
        scale = jnp.exp(jnp.cumsum(jnp.pad(shortfall, (1, 0))))

    def price(claim: Claim) -> Float[Array, ""]:
        return claim_value(solver, replace(claim, zeta=claim.zeta * scale))

    _, gradient_change = jax.jvp(jax.grad(price), (claim,), (change,))
    return gradient_change


def option_gradient_change(
    recipe: Recipe, market: IndexMarket, direction: CurveFactors, deal: Deal, by_claim: Claim, by_claim_change: Claim
) -> CurveFactors:
    """Returns how the slopes in the curves change, given how the curves and the slopes in the claim do."""

    def by_curves(curves: CurveFactors, by_claim: Claim) -> CurveFactors:
        _, carry_back = jax.vjp(partial(_claim_on_curves, recipe, market, deal), curves)
        (slopes,) = carry_back(by_claim)
        return slopes

    _, change = jax.jvp(by_curves, (market.factors().curves, by_claim), (direction, by_claim_change))
    return change


def _claim_on_curves(recipe: Recipe, market: IndexMarket, deal: Deal, curves: CurveFactors) -> Claim:
    return in_model(recipe, on_curves(market, curves), deal).claim
