"""Which grid a deal needs.

A rollback reports the size of the kink at each exercise boundary. That gives an estimate of its own error, and of the
error on any finer grid. The constants are fitted to random deals; `configs/grid_error.toml` checks them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.dates.ragged import Ragged
from jaxlgm.numerics.hagan import Hagan
from jaxlgm.numerics.pde import CrankNicolson
from jaxlgm.numerics.solver import GridSolver
from jaxlgm.numerics.spectral import Spectral

RESOLVED = 1.2  # cells that a step must span for second derivatives to be smooth

# A kink of size k costs about k h² on a grid of spacing h, times exp(−_SMOOTHING · s / h) after a step of s deviations.
# Where a boundary falls within its cell is as good as random, so most of that adds up in squares.
_SMOOTHING = 3.75
_RANDOM_PART = 0.05
_COMMON_PART = 0.005
_UNTREATED = 1 / 12  # the largest error of the trapezoidal rule at a kink, in k h²
_AT_THE_EDGE = 0.04  # times the Gaussian's height at the grid's edge, under the measure of the furthest flow
_TYPICAL_KINK = 0.24  # times a deal's reach and the step up to a call; it only picks the first grid to try
_THINNEST_TYPICAL = 0.05  # a thinner step than this, in deviations, is not taken to make a smaller kink
_MANY_CALLS = 100  # a second try of a longer option holds up many empty lanes,
_CAUTION = 1.4  # so its kinks are guessed to be this many times the typical
_HIGHEST_FIRST_RUNG = 3  # a finer grid is too dear to try on a guess
_HOPELESS_KINK = 1e100  # of a deal that is too volatile for any grid; its square must not overflow
_NEGLIGIBLE_KINK = 1e-9  # of notional, or 0.00001 bp

PerDeal = Float[ndarray, "deals"]
PerCall = Float[ndarray, "calls"]
Rungs = Int[ndarray, "deals"]


def step_deviations(calls: Ragged, zeta: PerCall) -> PerCall:
    """Returns the deviation of the step up to each call, in deviations of the state on it. A first call's is one."""
    earlier = np.where(calls.position > 0, np.roll(zeta, 1), 0)
    return np.sqrt(np.maximum(1 - earlier / (zeta + 1e-300), 0))


class CallSteps(NamedTuple):
    """What is known of some options before they are rolled back."""

    calls: Ragged
    deviation: PerCall  # of the step up to each call, in deviations of the state on it; one for a first call
    reach: PerDeal  # how many deviations from zero the weight of the furthest flow lies

    @classmethod
    def of(cls, calls: Ragged, zeta: PerCall, reach: PerDeal) -> "CallSteps":
        return cls(calls, step_deviations(calls, zeta), np.nan_to_num(reach))

    def of_deals(self, chosen: Bool[ndarray, "deals"]) -> "CallSteps":
        if chosen.all():
            return self
        calls = Ragged.of_counts(self.calls.counts[chosen])
        return CallSteps(calls, self.deviation[chosen[self.calls.owner]], self.reach[chosen])


class Kinks(NamedTuple):
    """What a rollback found: each is a jump in slope at an exercise boundary, times the density there."""

    treated: PerCall
    stray: PerDeal  # summed over any further boundaries


def estimated_error(grid: GridSolver, steps: CallSteps, kinks: Kinks) -> PerDeal:
    """Returns the error that a grid leaves in each price, per unit of notional."""
    sizes = np.minimum(kinks.treated, _HOPELESS_KINK)
    unsmoothed = sizes * np.exp(-_SMOOTHING / grid.spacing * steps.deviation)
    at_random = _RANDOM_PART * np.sqrt(steps.calls.totals(unsmoothed**2))
    from_kinks = at_random + _COMMON_PART * steps.calls.totals(unsmoothed) + _UNTREATED * kinks.stray
    return from_kinks * grid.spacing**2 + _AT_THE_EDGE * np.exp(-0.5 * (grid.width - steps.reach) ** 2)


@dataclass(frozen=True)
class Ladder:
    """Grids from coarse to fine, and ever wider. The last is only for flows too volatile for the rest."""

    solvers: tuple[GridSolver, ...]

    @property
    def reaches(self) -> Float[ndarray, "rungs"]:
        return np.array([grid.reach for grid in self.solvers])

    def first_rung(self, steps: CallSteps, tolerance: PerDeal, points: int) -> Rungs:
        """Returns the coarsest grid worth trying, of at least so many `points`."""
        caution = np.where(steps.calls.counts > _MANY_CALLS, _CAUTION, 1)
        per_deviation = (_TYPICAL_KINK * caution * steps.reach)[steps.calls.owner]
        sizes = per_deviation * np.maximum(steps.deviation, _THINNEST_TYPICAL)
        typical = Kinks(sizes, np.zeros(len(tolerance)))
        guess = Ladder(self.solvers[: _HIGHEST_FIRST_RUNG + 2]).climb(
            np.zeros(len(tolerance), int), steps, typical, tolerance
        )
        least = np.searchsorted([grid.points for grid in self.solvers], points)
        return np.maximum(guess[0].clip(least), np.searchsorted(self.reaches[:-1], steps.reach))

    def climb(self, rungs: Rungs, steps: CallSteps, kinks: Kinks, tolerance: PerDeal) -> tuple[Rungs, PerDeal]:
        """Returns the first rung from each deal's own that should meet its tolerance, or else the finest.

        Also returns each deal's estimated error on its own rung.
        """
        needed, errors = rungs.copy(), np.zeros(len(rungs))
        for rung, grid in enumerate(self.solvers):
            if not (here := needed == rung).any():
                continue
            own = Kinks(kinks.treated[here[steps.calls.owner]], kinks.stray[here])
            found = estimated_error(grid, steps.of_deals(here), own)
            errors[here] = np.where(rungs[here] == rung, found, errors[here])
            needed[here] += (found > tolerance[here]) & (rung < len(self.solvers) - 2)
        return needed, errors

    def resolving(self, steps: CallSteps, kinks: Kinks) -> Rungs:
        """Returns the first rung on which the step up to every kink spans `RESOLVED` cells, or else the finest."""
        thinnest = steps.calls.smallest(np.where(kinks.treated > _NEGLIGIBLE_KINK, steps.deviation, np.inf))
        return np.searchsorted([-RESOLVED * grid.spacing for grid in self.solvers[:-2]], -thinnest)


class Fixed(Ladder):
    """A second-order solver at one resolution, with no estimate of its error."""

    def first_rung(self, steps: CallSteps, tolerance: PerDeal, points: int) -> Rungs:
        return np.searchsorted(self.reaches[:-1], steps.reach)

    def climb(self, rungs: Rungs, steps: CallSteps, kinks: Kinks, tolerance: PerDeal) -> tuple[Rungs, PerDeal]:
        return rungs, np.zeros(len(rungs))


SPECTRAL = Ladder(
    tuple(
        Spectral(*size)
        for size in [(64, 5.5), (96, 5.9), (192, 6.5), (288, 6.7), (448, 7.0), (1024, 7.5), (1024, 10.0)]
    )
)


def ladder(solver: str, resolution: float) -> Ladder:
    if solver == "spectral":
        return SPECTRAL
    sizes = [(2 * round(32 * width * resolution) + 1, width) for width in (5.5, 10.0)]
    steps = max(4, round(16 * resolution))
    return Fixed(tuple(Hagan(*size) if solver == "hagan" else CrankNicolson(*size, steps) for size in sizes))
