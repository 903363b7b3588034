"""An American option on its flows, for the strategies and models that moments cannot serve."""

import jax
import jax.numpy as jnp
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm.calibration.problem import Problem
from jaxlgm.gaussian.state import deviation
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing.claims import EXTRAPOLATED_TOLERANCE, Bermudan, Claim, Extrapolation, GridNeeds
from jaxlgm.pricing.payoffs import Calibrated, Payoff

_NEVER_TAKEN = -1.0  # a payoff in place of the calls that the coarse Bermudan lacks; waiting is never worth less than 0


@pytree
class AmericanSwap(Payoff):
    """An exercise enters or cancels a plain swap. The calls are the fine grid of dates."""

    is_plain = True

    extrapolation: Extrapolation

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        return AmericanClaim(calibrated.model.zeta, calibrated.flows, self.extrapolation)


@pytree
class AmericanClaim(Bermudan):
    """An American gains over a Bermudan in proportion to the time between that one's calls, so two of them give it."""

    extrapolation: Extrapolation

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return self.flows.needs(calls)._replace(tolerance=EXTRAPOLATED_TOLERANCE)

    def roll_back(self, solver: GridSolver) -> Rollback:
        payoffs = self.flows.payoffs(self.zeta, solver)
        coarse_payoffs = jnp.where(self.extrapolation.coarse[:, None] > 0, payoffs, _NEVER_TAKEN)
        both = jax.vmap(solver.rollback, (None, 0))(deviation(self.zeta) ** 2, jnp.stack([payoffs, coarse_payoffs]))
        fine, coarse = both.value
        fine_rollback = jax.tree.map(lambda pair: pair[0], both)
        return fine_rollback._replace(value=fine + self.extrapolation.weight * (fine - coarse))
