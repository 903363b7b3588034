"""Rolling a padded batch of claims back, each on the coarsest grid that is accurate enough for it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import PerDeal
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.grouping import groups, take
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing.claims import Claim, GridNeeds
from jaxlgm.pricing.grids import CallSteps, Kinks, Ladder
from jaxlgm.pricing.payoffs import Prepared, rolled_back

Result = TypeVar("Result")

# From so many points a step's matrix outgrows the cache, so a few deals should share each reading of it.
_FINE_GRID = 448
_DEALS_SHARING = 8
_LARGEST_SHARED = 1 << 18  # numbers in one deal's largest array, beyond which those outweigh the matrix


class GridChoice(NamedTuple):
    """The grid of each deal of a batch."""

    solvers: Sequence[GridSolver | None]  # None stands for the closed form
    chosen: Int[ndarray, "deals"]  # a position in `solvers`
    needs: GridNeeds

    def map(self, function: Callable[..., Result], claims: Claim, *per_deal: object) -> Result:
        """Returns `function(solver, claim, *per_deal)` for each deal, with the deals on a first axis."""
        by_solver = groups(self.chosen)
        inputs = (claims, *per_deal)
        if len(by_solver) == 1:
            return self._on_one_grid(function, self.chosen[0], inputs)
        results = [self._on_one_grid(function, self.chosen[rows[0]], take(inputs, rows)) for rows in by_solver]
        order = np.argsort(np.concatenate(by_solver))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[order], *results)

    def chunking(self, choice: int) -> tuple[int, int]:
        """Returns the size of one deal's largest array on one of the grids, and the fewest deals in a chunk there."""
        solver = self.solvers[choice]
        if solver is None:
            return self.needs.fixed_numbers, 1
        cost = max(self.needs.fixed_numbers, self.needs.numbers_per_point * solver.cost)
        is_shared = solver.points >= _FINE_GRID and cost <= _LARGEST_SHARED
        return cost, _DEALS_SHARING if is_shared else 1

    def _on_one_grid(self, function: Callable[..., Result], choice: int, inputs: tuple) -> Result:
        cost, least = self.chunking(choice)
        return map_deals(function, (self.solvers[choice],), (), *inputs, cost=cost, least=least)


class Refined(NamedTuple):
    """The rollbacks of some claims, each on the grid at which it stopped."""

    ladder: Ladder
    rungs: Int[ndarray, "deals"]
    rollback: Rollback
    steps: CallSteps
    kinks: Kinks
    errors: PerDeal  # estimated; infinite if no grid is wide enough


def refine(prepared: Prepared, calls: Int[ndarray, "deals"], ladder: Ladder, tolerance_bp: float) -> Refined:
    """Returns each claim's rollback, on ever finer grids until its estimated error is within the tolerance."""
    claims = prepared.claim
    needs = claims.needs(calls)
    zeta = np.asarray(claims.zeta)
    dates = calls if needs.dates is None else needs.dates
    is_date = np.arange(zeta.shape[1]) < dates[:, None]  # the others are padding
    steps = CallSteps.of(Ragged.of_counts(is_date.sum(-1)), zeta[is_date], prepared.closed_form.reach)
    tolerance = np.full(len(calls), 1e-4 * tolerance_bp * needs.tolerance)

    rungs = ladder.first_rung(steps, tolerance, needs.least_points)
    rollback = GridChoice(ladder.solvers, rungs, needs).map(rolled_back, claims)
    while True:
        kinks = Kinks(rollback.kinks[is_date], rollback.stray)
        needed, errors = ladder.climb(rungs, steps, kinks, tolerance)
        climbing = np.flatnonzero(needed > rungs)
        if not len(climbing):
            errors = np.where(steps.reach > ladder.reaches[-1], np.inf, errors)
            return Refined(ladder, rungs, rollback, steps, kinks, errors)
        rungs[climbing] = needed[climbing]
        finer = GridChoice(ladder.solvers, rungs[climbing], needs).map(rolled_back, take(claims, climbing))
        for whole, part in zip(jax.tree.leaves(rollback), jax.tree.leaves(finer), strict=True):
            whole[climbing] = part


class SolvedClaims(NamedTuple):
    """The options' values per unit of notional, whether they needed a grid or not."""

    values: PerDeal
    errors: PerDeal
    europeans: Float[ndarray, "deals calls"] | None
    needs: GridNeeds
    refined: Refined | None  # of the deals that needed a grid

    def grids(self, second_order: bool = False) -> GridChoice:
        """Returns the grids of the prices or, for second derivatives, grids that also resolve every step."""
        chosen = np.zeros(len(self.values), int)
        refined = self.refined
        if refined is None:
            return GridChoice([None], chosen, self.needs)
        rungs = refined.rungs
        if second_order:
            rungs = np.maximum(rungs, refined.ladder.resolving(refined.steps, refined.kinks))
        chosen[self.needs.needs_grid] = 1 + rungs
        return GridChoice([None, *refined.ladder.solvers], chosen, self.needs)


def solve_claims(prepared: Prepared, calls: Int[ndarray, "deals"], ladder: Ladder, tolerance_bp: float) -> SolvedClaims:
    """Returns the value of each option. None is worth less than what is known without a grid, such as a European."""
    needs = prepared.claim.needs(calls)
    option_values = np.array(prepared.closed_form.least)
    europeans = prepared.closed_form.europeans
    errors = np.zeros(len(calls))
    rows = np.flatnonzero(needs.needs_grid)
    if not len(rows):
        return SolvedClaims(option_values, errors, europeans, needs, refined=None)

    on_grids = prepared if len(rows) == len(calls) else take(prepared._replace(fit=None), rows)
    refined = refine(on_grids, calls[rows], ladder, tolerance_bp)
    errors[rows] = refined.errors
    option_values[rows] = np.maximum(refined.rollback.value, option_values[rows])
    if refined.rollback.europeans is not None:
        europeans = refined.rollback.europeans
        option_values = np.maximum(option_values, europeans.max(-1))
    return SolvedClaims(option_values, errors, europeans, needs, refined)
