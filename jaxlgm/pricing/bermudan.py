"""One option, in two stages: calibrate and lay out its exercises, then roll them back on a grid that suits them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.strategies import Deal, Fit, Model, Strategy
from jaxlgm.cashflows.legs import exercise_flows
from jaxlgm.market.market import IndexMarket
from jaxlgm.models.lgm import Exercises, deviation
from jaxlgm.models.vanillas import european
from jaxlgm.numerics.spectral import Rollback, Spectral
from jaxlgm.pricing.grids import TAIL


class Prepared(NamedTuple):
    exercises: Exercises
    europeans: Float[AnyArray, "calls"]
    reach: Float[AnyArray, ""]
    fit: Fit | None


def calibrated(strategy: Strategy, market: IndexMarket, deal: Deal) -> tuple[Exercises, Model]:
    flows = exercise_flows(market.curves, deal.option)
    model = strategy.calibrate(market, deal, flows)
    is_call = jnp.arange(len(model.zeta)) < deal.option.count
    return Exercises(jnp.where(is_call[:, None], flows.values, 0), flows.dates.map(model.H), model.zeta), model


def prepare(strategy: Strategy, market: IndexMarket, deal: Deal) -> Prepared:
    exercises, model = calibrated(strategy, market, deal)
    return Prepared(exercises, european(*exercises), exercises.reach(), model.fit)


def solve(solver: Spectral, exercises: Exercises) -> Rollback:
    return solver.rollback(deviation(exercises.zeta) ** 2, exercises.payoffs(solver.nodes, solver.width - TAIL))


def value(solver: Spectral | None, exercises: Exercises) -> Float[Array, ""]:
    """With no solver, the closed form of an option that has one call."""
    return european(*exercises)[0] if solver is None else solve(solver, exercises).value
