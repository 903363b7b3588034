"""The figures of every deal in a book, gathered from its batches."""

from collections.abc import Mapping

import numpy as np

from jaxlgm._types import PerDeal
from jaxlgm.devices.grouping import Rows


class Prices:
    """The columns of the price table, signed for our position and in each deal's currency."""

    def __init__(self, deals: int) -> None:
        self.option_npv = np.zeros(deals)
        self.swap_npv = np.zeros(deals)
        self.max_european = np.zeros(deals)
        self.calibration_error = np.full(deals, np.nan)  # in bp of normal vol; NaN if nothing was calibrated
        self.extra: dict[str, PerDeal] = {}  # figures that only some products or models have; NaN for the other deals

    @property
    def npv(self) -> PerDeal:
        """The value of each deal."""
        return self.option_npv + self.swap_npv

    def record(self, rows: Rows, figures: Mapping[str, PerDeal]) -> None:
        """Enters one batch's figures. A deal may have several parts, whose values are added."""
        summed = {"option_npv": self.option_npv, "swap_npv": self.swap_npv}
        usual = {"max_european": self.max_european, "calibration_error": self.calibration_error}
        for name, column in figures.items():
            if name in summed:
                summed[name][rows] += column
            elif name in usual:
                usual[name][rows] = column
            else:
                if name not in self.extra:
                    self.extra[name] = np.full(len(self.option_npv), np.nan)
                self.extra[name][rows] = column
