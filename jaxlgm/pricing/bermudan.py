"""One option, in two stages: calibrate and lay out its exercises, then roll them back on a grid that suits them."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.calibrate import Deal, Fit, Model, calibrate
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.cashflows.legs import exercise_flows
from jaxlgm.market.market import IndexMarket
from jaxlgm.models.lgm import Exercises, deviation
from jaxlgm.models.vanillas import european
from jaxlgm.numerics.solver import Rollback, Uniform
from jaxlgm.pricing.grids import TAIL


class Prepared(NamedTuple):
    exercises: Exercises
    europeans: Float[AnyArray, "calls"]
    reach: Float[AnyArray, ""]
    fit: Fit | None


def calibrated(strategy: Strategy, market: IndexMarket, deal: Deal) -> tuple[Exercises, Model]:
    flows = exercise_flows(market.curves, deal.option)
    model = calibrate(strategy, market, deal, flows)
    return model.exercises(deal.option, flows), model


def prepare(strategy: Strategy, market: IndexMarket, deal: Deal) -> Prepared:
    exercises, model = calibrated(strategy, market, deal)
    return Prepared(exercises, european(*exercises), exercises.reach(), model.fit)


def solve(solver: Uniform, exercises: Exercises) -> Rollback:
    return solver.rollback(deviation(exercises.zeta) ** 2, exercises.payoffs(solver.nodes, solver.width - TAIL))


def value(solver: Uniform | None, exercises: Exercises) -> Float[Array, ""]:
    """With no solver, the closed form of an option that has one call."""
    return european(*exercises)[0] if solver is None else solve(solver, exercises).value
