"""An American option on its flows, for the strategies and models that moments cannot serve."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm.calibration.problem import Problem
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing.claims import EXTRAPOLATED_TOLERANCE, Bermudan, Claim, Extrapolation, GridNeeds
from jaxlgm.pricing.payoffs import Calibrated, Payoff


@pytree
class AmericanSwap(Payoff):
    """An exercise enters or cancels a plain swap. The calls are the fine grid of dates."""

    is_plain = True

    extrapolation: Extrapolation

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        return AmericanClaim(calibrated.zeta, calibrated.flows, self.extrapolation)


@pytree
class AmericanClaim(Bermudan):
    """An American gains over a Bermudan in proportion to the time between that one's calls, so two of them give it."""

    extrapolation: Extrapolation

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        needs = self.flows.needs(calls)
        return needs._replace(tolerance=max(needs.tolerance, EXTRAPOLATED_TOLERANCE))

    def roll_back(self, solver: GridSolver) -> Rollback:
        coarse_calls = self.extrapolation.coarse
        is_open = jnp.stack([jnp.ones_like(coarse_calls), coarse_calls])
        both = jax.vmap(partial(self.flows.roll_back, self.zeta, solver))(is_open)
        fine, coarse = both.value
        fine_rollback = jax.tree.map(lambda pair: pair[0], both)
        return fine_rollback._replace(value=fine + self.extrapolation.weight * (fine - coarse))
