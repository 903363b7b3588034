"""Which grid a deal needs.

A rollback reports the size of the kink at each exercise boundary. That gives an estimate of its own error, and of the
error on any finer grid. The constants are fitted to random deals; `experiments/grid_error.py` checks them.
"""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm.numerics.spectral import Rollback, Spectral

LADDER = (
    Spectral(64, 5.5),
    Spectral(128, 6.0),
    Spectral(256, 6.5),
    Spectral(512, 7.0),
    Spectral(1024, 7.5),
    Spectral(1024, 10.0),  # only for flows too volatile for the others
)
TAIL = 4.9  # deviations of grid kept beyond the furthest flow's weight
_FINEST = len(LADDER) - 2
_REACHES = np.array([grid.width - TAIL for grid in LADDER])
FURTHEST_REACH = _REACHES[-1]


def first_rung(calls: int, reach: Float[ndarray, "deals"]) -> Int[ndarray, "deals"]:
    """The coarsest grid worth trying."""
    return np.maximum(np.searchsorted([30, 60, 240], calls), np.searchsorted(_REACHES[:-1], reach))


def error(
    grid: Spectral, rollback: Rollback, zeta: Float[ndarray, "deals calls"], reach: Float[ndarray, "deals"]
) -> ndarray:
    """A kink costs O(h²), less what the step before it smooths away; the grid's edge costs the density there."""
    step = np.sqrt(np.maximum(1 - zeta[:, :-1] / (zeta[:, 1:] + 1e-300), 0))
    kinks = 0.04 * (rollback.kinks[:, 1:] * np.exp(-4 / grid.spacing * step)).sum(-1) + rollback.stray / 12
    return kinks * grid.spacing**2 + 0.06 * np.exp(-0.5 * (grid.width - reach) ** 2)


def next_rung(
    rung: int, rollback: Rollback, zeta: Float[ndarray, "deals calls"], reach: Float[ndarray, "deals"], tolerance: float
) -> Int[ndarray, "deals"]:
    """The first grid from this one up that should meet the tolerance, or else the finest."""
    rungs, failing = np.full(len(reach), rung), np.ones(len(reach), bool)
    for grid in LADDER[rung:_FINEST]:
        failing &= error(grid, rollback, zeta, reach) > tolerance
        if not failing.any():
            break
        rungs += failing
    return rungs
