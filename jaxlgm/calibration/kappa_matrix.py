"""A table of mean reversions for "y non-call x" Bermudans: those that end in y years and are first callable in x."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.calibration.swaptions import DAYS_IN_MEAN_YEAR, DAYS_IN_MODEL_YEAR, MONTHS_IN_YEAR

PerDeal = Float[ndarray, "deals"]


def whole_months(years: Float[ndarray, "*shape"]) -> Float[ndarray, "*shape"]:
    """Returns where on the table's axes a date lies that is so many ACT/365F years away.

    That is its distance in calendar years, rounded to whole months, so that a deal that is quoted as 10Y reads the row
    for 10Y whatever leap days and holidays do to its dates.
    """
    return np.round(years * DAYS_IN_MODEL_YEAR / DAYS_IN_MEAN_YEAR * MONTHS_IN_YEAR) / MONTHS_IN_YEAR


class KappaMatrix(NamedTuple):
    """Quotes of κ by maturity and by non-call period, both in years from today. Every row has at least one."""

    maturities: Float[ndarray, "rows"]
    non_calls: Float[ndarray, "columns"]
    values: Float[ndarray, "rows columns"]  # NaN where there is no quote

    def at(self, maturity: PerDeal, non_call: PerDeal) -> PerDeal:
        """Returns each deal's κ, which is linear along each row's own quotes, then between rows, and flat outside."""
        kappa = np.zeros(len(maturity))
        for row, only_this_row in zip(self.values, np.eye(len(self.maturities)), strict=True):
            is_quoted = ~np.isnan(row)
            along_row = np.interp(non_call, self.non_calls[is_quoted], row[is_quoted])
            weight_of_row = np.interp(maturity, self.maturities, only_this_row)
            kappa += weight_of_row * along_row
        return kappa
