"""Mean reversions of "y non-call x" Bermudans."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray


def whole_months(years: Float[ndarray, "deals"]) -> Float[ndarray, "deals"]:
    """The coordinate of a date that is so many ACT/365F years away."""
    return np.round(years * 365 / 365.25 * 12) / 12


class KappaMatrix(NamedTuple):
    maturities: Float[ndarray, "rows"]
    non_calls: Float[ndarray, "columns"]
    values: Float[ndarray, "rows columns"]  # NaN where there is no quote

    def at(self, maturity: Float[ndarray, "deals"], non_call: Float[ndarray, "deals"]) -> Float[ndarray, "deals"]:
        """Linear along each row's own quotes, then between rows; flat outside."""
        found = np.zeros(len(maturity))
        for row, unit in zip(self.values, np.eye(len(self.maturities)), strict=True):
            quoted = ~np.isnan(row)
            found += np.interp(maturity, self.maturities, unit) * np.interp(
                non_call, self.non_calls[quoted], row[quoted]
            )
        return found
