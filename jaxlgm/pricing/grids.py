"""Which grid a deal needs.

A rollback reports the size of the kink at each exercise boundary. That gives an estimate of its own error, and of the
error on any finer grid. The constants are fitted to random deals; `configs/grid_error.toml` checks them.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm.numerics.hagan import Hagan
from jaxlgm.numerics.pde import CrankNicolson
from jaxlgm.numerics.solver import Rollback, Uniform
from jaxlgm.numerics.spectral import Spectral

RESOLVED = 1.2  # cells that a step must span for second derivatives to be smooth

PerDeal = Float[ndarray, "deals"]


@dataclass(frozen=True)
class Ladder:
    """Grids from coarse to fine, and ever wider. The last is only for flows too volatile for the rest."""

    solvers: tuple[Uniform, ...]

    @property
    def reaches(self) -> Float[ndarray, "rungs"]:
        return np.array([grid.reach for grid in self.solvers])

    def first_rung(self, calls: Int[ndarray, "deals"], reach: PerDeal, points: int) -> Int[ndarray, "deals"]:
        """The coarsest grid worth trying."""
        least = np.searchsorted([grid.points for grid in self.solvers], points)
        return np.maximum(np.searchsorted([20, 40, 130], calls).clip(least), np.searchsorted(self.reaches[:-1], reach))

    def climb(
        self, rung: int, rollback: Rollback, zeta: Float[ndarray, "deals calls"], reach: PerDeal, tolerance: float
    ) -> tuple[Int[ndarray, "deals"], PerDeal]:
        """The first rung from this one up that should meet the tolerance, or else the finest; and the error here."""
        steps = _steps(zeta)

        def error(grid: Uniform, rows: ndarray | slice) -> PerDeal:
            """A kink costs O(h²), less what the step before it smooths away; the edge costs the density there."""
            kinks = 0.04 * (rollback.kinks[rows, 1:] * np.exp(-4 / grid.spacing * steps[rows])).sum(-1)
            return (kinks + rollback.stray[rows] / 12) * grid.spacing**2 + 0.06 * np.exp(
                -0.5 * (grid.width - reach[rows]) ** 2
            )

        rungs, here = np.full(len(reach), rung), error(self.solvers[rung], slice(None))
        failing = np.flatnonzero(here > tolerance)
        for grid in self.solvers[rung + 1 : -1]:
            rungs[failing] += 1
            failing = failing[error(grid, failing) > tolerance]
        return rungs, here

    def resolving(self, rollback: Rollback, zeta: Float[ndarray, "deals calls"]) -> Int[ndarray, "deals"]:
        """The first rung on which every step after a kink spans `RESOLVED` cells, or else the finest."""
        thinnest = np.min(_steps(zeta), -1, where=rollback.kinks[:, 1:] > 1e-9, initial=np.inf)
        return np.searchsorted([-RESOLVED * grid.spacing for grid in self.solvers[:-2]], -thinnest)


class Fixed(Ladder):
    """A second-order solver at one resolution, with no estimate of its error."""

    def first_rung(self, calls: Int[ndarray, "deals"], reach: PerDeal, points: int) -> Int[ndarray, "deals"]:
        return np.searchsorted(self.reaches[:-1], reach)

    def climb(
        self, rung: int, rollback: Rollback, zeta: Float[ndarray, "deals calls"], reach: PerDeal, tolerance: float
    ) -> tuple[Int[ndarray, "deals"], PerDeal]:
        return np.full(len(reach), rung), np.zeros(len(reach))


def _steps(zeta: Float[ndarray, "deals calls"]) -> Float[ndarray, "deals calls-1"]:
    """The deviation of each step, in deviations of the state after it."""
    return np.sqrt(np.maximum(1 - zeta[:, :-1] / (zeta[:, 1:] + 1e-300), 0))


SPECTRAL = Ladder(
    tuple(Spectral(*size) for size in [(64, 5.5), (96, 5.9), (192, 6.5), (448, 7.0), (1024, 7.5), (1024, 10.0)])
)


def ladder(solver: str, resolution: float) -> Ladder:
    if solver == "spectral":
        return SPECTRAL
    sizes = [(2 * round(32 * width * resolution) + 1, width) for width in (5.5, 10.0)]
    steps = max(4, round(16 * resolution))
    return Fixed(tuple(Hagan(*size) if solver == "hagan" else CrankNicolson(*size, steps) for size in sizes))
