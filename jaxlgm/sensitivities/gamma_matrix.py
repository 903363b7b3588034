"""A book's second derivatives between curve quotes."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note, failed
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.config import Config
from jaxlgm.book.prices import price_batch
from jaxlgm.book.runner import Progress, run
from jaxlgm.devices.rows import Rows
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import QuoteSpace
from jaxlgm.sensitivities.buckets import BP
from jaxlgm.sensitivities.slopes.padded import MOST_PADDED
from jaxlgm.sensitivities.slopes.quotes import delta_changes, derivatives_of

Matrix = Float[ndarray, "quotes quotes"]


def gamma_matrices(
    book: Book, market: MarketData, config: Config, notes: list[Note], progress: Progress | None
) -> dict[str, Matrix]:
    """Returns the matrix of each index, per bp², summed over the deals that have no error in `notes`.

    A deal's swap and its option are valued apart, so a sum can start only once every failure is known. If a deal fails
    here, it is added to `notes` and the sums start again without it.
    """
    while True:
        priced = replace(book, usable=book.usable & ~failed(notes, len(book)))
        matrices, infinite = _summed(priced, market, config, progress)
        if not len(infinite):
            return matrices
        notes.append(Note(infinite, "the model gives no finite gamma; check the deal's vol and mean reversion"))


def _summed(
    book: Book, market: MarketData, config: Config, progress: Progress | None
) -> tuple[dict[str, Matrix], Rows]:
    """Returns the matrices of all the usable deals, and the rows of those whose gammas are not finite."""
    spaces = {index: QuoteSpace(market, index) for index in book.indices()}
    moves = {index: BP * np.eye(len(space.labels)) for index, space in spaces.items()}
    bends = {index: [space.bend(move) for move in moves[index]] for index, space in spaces.items()}

    def work(batch: Batch) -> tuple[Matrix, Rows]:
        derivatives = derivatives_of(batch, market, price_batch(market, config, batch))
        along = zip(moves[batch.index], bends[batch.index], strict=True)
        changes = np.array([delta_changes(derivatives, spaces[batch.index], move, bend) for move, bend in along])
        is_finite = np.isfinite(changes).all((0, 2))
        return BP * np.einsum("mdq,d->mq", changes, batch.weights), batch.rows[~is_finite]

    matrices: dict[str, Matrix] = {}
    infinite = np.zeros(0, np.int64)
    for batch, (matrix, rows) in run(work, book, market, [], progress, MOST_PADDED):
        matrices[batch.index] = matrices.get(batch.index, 0) + matrix
        infinite = np.union1d(infinite, rows)
    return matrices, infinite
