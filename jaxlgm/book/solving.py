"""Rolling a batch back, each deal on the coarsest grid that is accurate enough for it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.book.config import Config
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.rows import Rows, groups, take
from jaxlgm.numerics.solver import Rollback
from jaxlgm.pricing import grids
from jaxlgm.pricing.claims import Claim, GridNeeds
from jaxlgm.pricing.stages import Prepared, solve

_FINE = 448  # points from which a step's matrix outgrows the cache, so that a few deals should share each reading of it
_LARGEST_SHARED = 1 << 18


class Solvers(NamedTuple):
    """The solver of each deal of a batch; None stands for the closed form."""

    choices: Sequence[Any]
    chosen: Int[ndarray, "deals"]
    needs: GridNeeds

    def map(self, function: Any, claims: Claim, *more: Any) -> Any:
        """`function(solver, claim, *more)` for each deal."""
        members, results = groups(self.chosen), []
        for rows in members:
            solver = self.choices[self.chosen[rows[0]]]
            inputs = (claims, *more) if len(members) == 1 else take((claims, *more), rows)
            size = max(self.needs.flows, self.needs.numbers * solver.cost if solver else 0)
            shares = solver and solver.points >= _FINE and size <= _LARGEST_SHARED
            results.append(map_deals(function, (solver,), (), *inputs, cost=size, least=8 if shares else 1))
        if len(members) == 1:
            return results[0]
        order = np.argsort(np.concatenate(members))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[order], *results)


class Rolled(NamedTuple):
    ladder: grids.Ladder
    rungs: Int[ndarray, "deals"]
    rollback: Rollback
    steps: grids.CallSteps
    is_call: Bool[ndarray, "deals calls"]  # the others are padding

    @property
    def kinks(self) -> grids.Kinks:
        return grids.Kinks(self.rollback.kinks[self.is_call], self.rollback.stray)


def roll_back(
    prepared: Prepared, calls: Int[ndarray, "deals"], config: Config
) -> tuple[Rolled, Float[ndarray, "deals"]]:
    """Returns each deal's rollback, and its estimated error, which is infinite if no grid is wide enough."""
    ladder, claims, needs = grids.ladder(config.solver, config.resolution), prepared.claim, prepared.claim.needs(calls)
    zeta = np.asarray(claims.zeta)
    is_call = np.arange(zeta.shape[1]) < (calls if needs.dates is None else needs.dates)[:, None]
    steps = grids.CallSteps.of(Ragged.of_counts(is_call.sum(-1)), zeta[is_call], prepared.known.reach)
    tolerance = np.full(len(calls), 1e-4 * config.tolerance_bp * needs.tolerance)
    rungs = ladder.first_rung(steps, tolerance, needs.points)
    rolled = Rolled(ladder, rungs, Solvers(ladder.solvers, rungs, needs).map(solve, claims), steps, is_call)
    while True:
        needed, errors = ladder.climb(rungs, steps, rolled.kinks, tolerance)
        if not len(climbing := np.flatnonzero(needed > rungs)):
            return rolled, np.where(steps.reach > ladder.reaches[-1], np.inf, errors)
        rungs[climbing] = needed[climbing]
        finer = Solvers(ladder.solvers, rungs[climbing], needs).map(solve, take(claims, climbing))
        for whole, part in zip(jax.tree.leaves(rolled.rollback), jax.tree.leaves(finer), strict=True):
            whole[climbing] = part


class Solved(NamedTuple):
    values: Float[ndarray, "deals"]  # per unit of notional
    errors: Float[ndarray, "deals"]
    needs: GridNeeds
    europeans: Float[ndarray, "deals calls"] | None
    bermudans: Rows  # the deals that needed a grid
    rolled: Rolled | None  # of those alone

    def solvers(self, second_order: bool = False) -> Solvers:
        """Returns the grids of the prices or, for second derivatives, grids that also resolve every step."""
        chosen = np.zeros(len(self.values), int)
        if self.rolled is None:
            return Solvers([None], chosen, self.needs)
        rungs = self.rolled.rungs
        if second_order:
            rungs = np.maximum(rungs, self.rolled.ladder.resolving(self.rolled.steps, self.rolled.kinks))
        chosen[self.bermudans] = 1 + rungs
        return Solvers([None, *self.rolled.ladder.solvers], chosen, self.needs)


def solve_batch(prepared: Prepared, calls: Int[ndarray, "deals"], config: Config) -> Solved:
    """No option is worth less than what is known without a grid, such as a European inside it."""
    values, errors, needs = np.array(prepared.known.least), np.zeros(len(calls)), prepared.claim.needs(calls)
    rows, europeans = np.flatnonzero(needs.grid), prepared.known.europeans
    if not len(rows):
        return Solved(values, errors, needs, europeans, rows, None)
    bermudans = prepared if len(rows) == len(calls) else take(prepared._replace(fit=None), rows)
    rolled, errors[rows] = roll_back(bermudans, calls[rows], config)
    values[rows] = np.maximum(rolled.rollback.value, values[rows])
    if rolled.rollback.europeans is not None:
        europeans = rolled.rollback.europeans
        values = np.maximum(values, europeans.max(-1))
    return Solved(values, errors, needs, europeans, rows, rolled)
