"""Hagan's linear Gauss Markov model. Its formulas are in `gaussian`, and its strategies in `calibration`."""

from collections.abc import Iterator
from dataclasses import dataclass

from jax import Array
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import PerCall
from jaxlgm.calibration.calibrate import calibrate, flow_growth
from jaxlgm.calibration.problem import Problem
from jaxlgm.engines.flows.engine import lay_out_on_flows
from jaxlgm.gaussian.vanillas import european
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.numerics.solver import GridSolver
from jaxlgm.pricing.claims import GridNeeds, ModelFlows
from jaxlgm.pricing.payoffs import Calibrated, Calibrator


@dataclass(frozen=True, eq=False)
class Lgm(Model):
    """One Gaussian factor, calibrated to each deal's own instruments. It prices every product that a grid can."""

    name = "lgm"
    suits_moments = True

    def lay_out(self, resolver: Resolver, options: Options) -> Iterator[Part]:
        return lay_out_on_flows(resolver, self, options, LgmCalibrator())


@dataclass(frozen=True)
class LgmCalibrator(Calibrator):
    """Fits ζ, H or both, as the deal's strategy says."""

    is_lgm = True

    def calibrate(self, problem: Problem, shifts: PerCall) -> Calibrated:
        model = calibrate(problem, shifts)
        exercises = model.exercises(problem)
        return Calibrated(model, LgmFlows(exercises.values, exercises.H))


@pytree
class LgmFlows(ModelFlows):
    """Fixed flows under LGM, each of which is lognormal."""

    boundaries = 1  # a swap's value is monotonic in the state

    def europeans(self, zeta: PerCall) -> PerCall:
        return european(self.values, self.H, zeta)

    def payoffs(self, zeta: PerCall, solver: GridSolver) -> Float[Array, "calls points"]:
        return self.exercises(zeta).payoffs(solver.nodes, solver.reach)

    def growth(self, zeta: PerCall, state: PerCall) -> Float[Array, "calls flows"]:
        return flow_growth(self.exercises(zeta), state)

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return GridNeeds(
            needs_grid=calls > 1, numbers_per_point=self.values.shape[1], fixed_numbers=self.values[0].size
        )
