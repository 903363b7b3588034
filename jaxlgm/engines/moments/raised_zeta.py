"""Raising ζ for second derivatives, where it is level even on the finest grid.

It is raised by a few parts in 10,000, to spread each kink over a cell. Otherwise two exercise boundaries within a few
cells of each other make gamma swing by a tenth.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.dates.ragged import Ragged
from jaxlgm.engines.moments.sweeps import DeviceTable
from jaxlgm.numerics.lanes import ROWS
from jaxlgm.numerics.series import TERMS
from jaxlgm.pricing.grids import RESOLVED_CELLS, SPECTRAL, Rungs

PerColumn = Float[AnyArray, "columns"]


class ZetaRaises(NamedTuple):
    """How fast ζ must grow, for each column of a table of payoffs."""

    least_growth: PerColumn  # of its logarithm since the call before; zero where any will do
    first_column: Int[AnyArray, "columns"]  # of the same deal

    @classmethod
    def of(cls, calls: Ragged, columns: Int[ndarray, "calls"], rungs: Rungs, width: int) -> "ZetaRaises":
        """Returns what some deals need on their `rungs`, given their calls' `columns` in a table of a `width`."""
        spacing = np.array([grid.spacing for grid in SPECTRAL.solvers])[rungs]
        is_finest = rungs >= len(SPECTRAL.solvers) - 2  # the last rung is only wider than the one before
        least_growth = np.zeros(width)
        least_growth[columns] = (is_finest * (RESOLVED_CELLS * spacing) ** 2)[calls.owner] * (calls.position > 0)
        first_column = np.arange(width)
        first_column[columns] = columns[calls.first][calls.owner]
        return cls(least_growth, first_column)

    def log_factors(self, arrays: ModuleType, log_zeta: PerColumn) -> PerColumn:
        """Returns what must be added to the logarithm of each ζ, in NumPy or in `jax.numpy`."""
        growth = log_zeta - arrays.roll(log_zeta, 1)
        shortfall = arrays.where(self.least_growth > 0, arrays.maximum(self.least_growth - growth, 0), 0)
        raised = arrays.cumsum(shortfall)
        return raised - raised[self.first_column]


def raised_table(arrays: ModuleType, table: DeviceTable, log_factors: PerColumn) -> tuple[DeviceTable, DeviceTable]:
    """Returns a table with each ζ raised, and the factor by which a change in each of its numbers is multiplied.

    Term n of a payoff goes with ζ to the power n / 2, and the last row is the logarithm of ζ.
    """
    is_log_zeta = np.arange(ROWS)[:, None] == TERMS
    powers = np.where(is_log_zeta, 0, np.arange(ROWS)[:, None] / 2)
    scale = arrays.exp(powers * log_factors)
    return table * scale + is_log_zeta * log_factors, scale
