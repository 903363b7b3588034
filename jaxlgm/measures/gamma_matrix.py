"""A book's second derivatives between curve quotes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import DealFlags
from jaxlgm.book.book import Book
from jaxlgm.book.runner import Progress, measure_book
from jaxlgm.devices.grouping import Rows
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.valuation import Valuation
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import QuoteSpace
from jaxlgm.measures.buckets import BP
from jaxlgm.measures.deltas import MOST_DIFFERENTIATED, CurveMove, delta_changes

QuoteMatrix = Float[ndarray, "quotes quotes"]


@dataclass(frozen=True)
class _BatchGammas:
    index: str
    matrix: QuoteMatrix  # summed over the batch, since a matrix for each deal would not fit in memory
    infinite: Rows  # the deals whose own matrix is not finite


class _BookGammas(NamedTuple):
    matrices: dict[str, QuoteMatrix]  # by index
    infinite: Rows


class _GammaMatrices(Measure[_BatchGammas, _BookGammas]):
    """Differentiates the deltas along each quote in turn. It must be given only deals that have a price."""

    most_padded = MOST_DIFFERENTIATED

    def __init__(self, book: Book, market: MarketData) -> None:
        self._spaces = {index: QuoteSpace(market, index) for index in book.indices()}
        self._moves = {
            index: [CurveMove.of(space, one_quote) for one_quote in BP * np.eye(len(space.labels))]
            for index, space in self._spaces.items()
        }

    def take(self, valuation: Valuation) -> _BatchGammas:
        batch = valuation.batch
        space = self._spaces[batch.index]
        by_coefficient = valuation.slopes().curves[batch.index]
        changes = np.array([delta_changes(valuation, by_coefficient, space, move) for move in self._moves[batch.index]])
        is_finite = np.isfinite(changes).all((0, 2))
        return _BatchGammas(batch.index, BP * np.einsum("mdq,d->mq", changes, batch.weights), batch.rows[~is_finite])

    def combine(self, parts: Sequence[_BatchGammas], is_priced: DealFlags) -> _BookGammas:
        matrices: dict[str, QuoteMatrix] = {}
        infinite = np.zeros(0, np.int64)
        for part in parts:
            matrices[part.index] = matrices.get(part.index, 0) + part.matrix
            infinite = np.union1d(infinite, part.infinite)
        return _BookGammas(matrices, infinite)


def gamma_matrices(
    book: Book, market: MarketData, notes: list[Note], progress: Progress | None
) -> dict[str, QuoteMatrix]:
    """Returns the matrix of each index, per bp², summed over the deals that have no error in `notes`.

    If a deal fails here, it is added to `notes`, and the sums start again without it.
    """
    while True:
        priced = book.without_failed(notes)
        _, gammas = measure_book(_GammaMatrices(priced, market), priced, market, [], progress)
        if not len(gammas.infinite):
            return gammas.matrices
        notes.append(Note(gammas.infinite, "the model gives no finite gamma; check the deal's vol and mean reversion"))
