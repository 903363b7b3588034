"""From a valuation's slopes in the curves' coefficients to its slopes in their quotes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.interfaces.settings import Settings
from jaxlgm.interfaces.slopes import ByCoefficient
from jaxlgm.interfaces.valuation import Valuation
from jaxlgm.market.quote_space import QuoteSpace

ByQuote = Float[ndarray, "deals *replicates quotes"]

MOST_DIFFERENTIATED = (
    256  # deals in a padded batch; each one's gradient is dense in the vols until its zeros are dropped
)


class CurveMove(NamedTuple):
    """A move of the quotes of one index's curves."""

    quotes: Float[ndarray, "quotes"]
    jacobian_change: Float[ndarray, "coefficients quotes"]  # how the Jacobian of the curves changes along it

    @classmethod
    def of(cls, space: QuoteSpace, quotes: Float[ndarray, "quotes"]) -> "CurveMove":
        """Returns the move with its jacobian_change, which all batches share."""
        return cls(quotes, space.jacobian_change(quotes))


def deltas(by_coefficient: ByCoefficient, space: QuoteSpace) -> ByQuote:
    """Returns each deal's slope in each curve quote, per unit of its position."""
    return _product(by_coefficient, space.jacobian)


def delta_changes(valuation: Valuation, by_coefficient: ByCoefficient, space: QuoteSpace, move: CurveMove) -> ByQuote:
    """Returns each deal's Hessian in the quotes times a move of them, given its slopes in the coefficients."""
    changes = valuation.curve_slope_changes(space.coefficient_change(move.quotes))
    return _product(changes, space.jacobian) + _product(by_coefficient, move.jacobian_change)


def check_gamma(settings: Settings) -> None:
    """Raises `InputError` if the run's solver cannot give second derivatives."""
    if settings.solver != "spectral":
        cause = f"the price from {settings.solver} has no smooth second derivative"
        raise InputError(f"gamma needs the spectral solver: {cause}")


def _product(slopes: ByCoefficient, matrix: Float[ndarray, "coefficients quotes"]) -> ByQuote:
    """Returns the product without BLAS, whose rounding of one row depends on how many others there are."""
    used = np.flatnonzero(matrix.any(1))  # the others pad the curves
    return np.einsum("...n,nq->...q", np.ascontiguousarray(slopes[..., used]), matrix[used])
