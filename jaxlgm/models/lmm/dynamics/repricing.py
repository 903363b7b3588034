"""Claims whose prices are known without paths, valued on a deal's own paths to check them."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from jaxlgm._types import AnyArray
from jaxlgm.models.lmm.dynamics.evolution import MarketModel, PerPath, State, Step
from jaxlgm.models.lmm.dynamics.structure import bond_sum


class VanillaValues(NamedTuple):
    """Today's values of the claims that are settled in each step, in their own currency."""

    bonds: Float[AnyArray, "*batch steps"]  # of one unit at the end of the period that is fixed in the step
    swaps: Float[AnyArray, "*batch steps"]  # those of the swaptions, on a notional of one
    options: Float[AnyArray, "*batch 2 steps"]  # the swaptions, then the caplets, per unit of today's annuity


class Vanillas(NamedTuple):
    """The calibration's instruments. Each option is the one that is out of the money, whose price is all time value."""

    swaps: Float[AnyArray, "steps dates"]  # the amounts of bonds that each swaption delivers
    caplet_strikes: Float[AnyArray, "steps"]
    caplet_signs: Float[AnyArray, "steps"]  # 1 for a caplet, and −1 for a floorlet
    annuities: Float[AnyArray, "2 steps"]  # today's, of the swaptions and of the caplets

    def on_paths(self, model: MarketModel, state: State, deflator: PerPath, step: Step) -> VanillaValues:
        """Returns the mean over the paths of each claim that is settled in this step."""
        growths = model.growths(state)
        bond = deflator / growths[step]
        swap = deflator * bond_sum(self.swaps[step], 1 / growths, step)
        interest_over_strike = growths[step] - 1 - model.rates.accruals[step] * self.caplet_strikes[step]
        one_period_swap = bond * interest_over_strike
        options = jnp.maximum(jnp.stack([swap, self.caplet_signs[step] * one_period_swap]), 0)
        return VanillaValues(bonds=bond.mean(), swaps=swap.mean(), options=options.mean(-1) / self.annuities[:, step])
