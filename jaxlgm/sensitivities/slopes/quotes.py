"""The derivatives of any batch, and from them its slopes in curve quotes."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.book.book import Batch
from jaxlgm.book.prices import Priced
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import QuoteSpace
from jaxlgm.sensitivities.slopes.interface import ByCoefficient, Differentiable
from jaxlgm.sensitivities.slopes.padded import PaddedSlopes
from jaxlgm.sensitivities.slopes.paged_options import PagedSlopes
from jaxlgm.sensitivities.slopes.paged_swaps import SwapSlopes

ByQuote = Float[ndarray, "deals quotes"]


def derivatives_of(batch: Batch, market: MarketData, priced: Priced) -> Differentiable:
    """Returns the derivatives of a batch, by the method that priced it."""
    if priced.valued:
        return PagedSlopes(priced.valued)
    if priced.prepared and priced.solved:
        return PaddedSlopes(batch, batch.view(market), priced.prepared, priced.solved)
    return SwapSlopes(batch, batch.view(market))


def deltas(derivatives: Differentiable, space: QuoteSpace) -> ByQuote:
    """Returns each deal's slope in each curve quote, per unit of its position."""
    return _product(derivatives.slopes.curves, space.jacobian)


def delta_changes(
    derivatives: Differentiable, space: QuoteSpace, move: Float[ndarray, "quotes"], bend: ndarray
) -> ByQuote:
    """Returns each deal's Hessian times a move of the quotes, whose `QuoteSpace.bend` is given."""
    changes = derivatives.curve_slope_changes(space.direction(move))
    return _product(changes, space.jacobian) + _product(derivatives.slopes.curves, bend)


def _product(rows: ByCoefficient, matrix: Float[ndarray, "coefficients quotes"]) -> ByQuote:
    """Returns the product without BLAS, whose rounding of one row depends on how many others there are."""
    used = np.flatnonzero(matrix.any(1))  # the others pad the curves
    return np.einsum("dn,nq->dq", np.ascontiguousarray(rows[:, used]), matrix[used])
