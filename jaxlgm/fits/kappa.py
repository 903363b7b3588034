"""The mean reversion that Bermudan quotes imply, found with the programs that price and risk a book."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._errors import Note, failed
from jaxlgm.book.blocks import blocks
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.config import Config
from jaxlgm.book.prices import Priced, Prices, price_batch
from jaxlgm.book.resolution import resolve
from jaxlgm.book.runner import run
from jaxlgm.calibration.kappa_matrix import whole_months
from jaxlgm.calibration.strategy import Given
from jaxlgm.dates.days import years_from
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.market.market_data import MarketData
from jaxlgm.products.payoffs import Bond, Outright, Rights
from jaxlgm.sensitivities.slopes.padded import MOST_PADDED
from jaxlgm.sensitivities.slopes.quotes import derivatives_of

Vector = Float[ndarray, "n"]

RANGE = (-0.25, 0.5)
_LONGEST_STEP = 0.05
_MOST_STEPS = 30
_SETTLED = 1e-7


class Evaluation(NamedTuple):
    prices: Prices
    slopes: Float[ndarray, "deals unknowns"]  # of the price, in κ
    notes: list[Note]

    @property
    def usable(self) -> Bool[ndarray, "deals"]:
        return ~failed(self.notes, len(self.slopes)) & np.isfinite(self.slopes).all(-1)


def coordinates(book: Book, market: MarketData, notes: list[Note]) -> tuple[Vector, Vector, Vector]:
    """Returns each deal's maturity and non-call period in years, and its number of open calls.

    A deal with no open call has a non-call period of NaN. The dates on which a cap or a bullet bond is calibrated are
    not calls. What stops a deal from being resolved is added to `notes`.
    """
    non_call, calls = np.full(len(book), np.nan), np.zeros(len(book))
    resolved = [resolve(block, market) for block in blocks(book.on_flows())]
    notes += [note for _, found in resolved for note in found if note.fatal]
    for batch in (batch for batches, _ in resolved for batch in batches if batch.strategy):
        option, payoff = batch.deals.option, batch.deals.payoff
        if isinstance(payoff, Outright | Rights):
            continue
        is_callable = payoff.direction != 0 if isinstance(payoff, Bond) else np.ones(len(batch.rows), bool)
        rows = batch.rows[is_callable]
        non_call[rows] = option.strip.entries.floating.start[is_callable, 0]
        calls[rows] = option.count[is_callable]
    return whole_months(years_from(market.today, book.columns.swap.end)), whole_months(non_call), calls


def _evaluate(book: Book, market: MarketData, config: Config, unknowns: int, slopes_of: Callable) -> Evaluation:
    def work(batch: Batch) -> tuple[Priced, ndarray]:
        priced = price_batch(market, config, batch)
        if batch.strategy is None:
            return priced, np.zeros((len(batch.rows), unknowns))
        slopes = derivatives_of(batch, market, priced).slopes
        return priced.figures_only(), batch.weights[:, None] * slopes_of(slopes)

    found = Evaluation(Prices.empty(len(book)), np.zeros((len(book), unknowns)), [])
    for batch, (priced, slopes) in run(work, book, market, found.notes, most_padded=MOST_PADDED):
        priced.record(batch, found.prices, found.notes)
        found.slopes[batch.rows] += slopes
    return found


def _descend(
    evaluate: Callable[[Vector], Evaluation], scaled_gradient: Callable[[Evaluation], Vector], start: Vector
) -> tuple[Vector, Evaluation]:
    """Projected descent on the squared misses. Scaling the gradient by (JᵀJ)⁻¹ makes each step Gauss-Newton's."""
    optimiser, kappa = optax.chain(optax.clip(_LONGEST_STEP), optax.sgd(1.0)), start
    with jax.enable_x64():
        state, found = optimiser.init(kappa), evaluate(kappa)
        for _ in range(_MOST_STEPS):
            updates, state = optimiser.update(scaled_gradient(found), state)
            moved = np.asarray(optax.projections.projection_box(optax.apply_updates(kappa, updates), *RANGE))
            if np.all(np.abs(moved - kappa) < _SETTLED):
                break
            kappa, found = moved, evaluate(moved)
    return kappa, found


def each_deal(book: Book, market: MarketData, config: Config, quotes: Vector) -> tuple[Vector, Evaluation]:
    """One constant κ for each deal."""

    def evaluate(kappa: Vector) -> Evaluation:
        columns = book.columns._replace(parameters=book.columns.parameters._replace(mean_reversion=kappa))
        return _evaluate(replace(book, columns=columns), market, config, 1, lambda found: found.mean_reversion[:, None])

    def scaled_gradient(found: Evaluation) -> Vector:
        moves = found.usable & (found.slopes[:, 0] != 0)
        return np.divide(found.prices.npv - quotes, found.slopes[:, 0], out=np.zeros(len(book)), where=moves)

    return _descend(evaluate, scaled_gradient, np.full(len(book), np.clip(config.mean_reversion, *RANGE)))


def curve(book: Book, market: MarketData, config: Config, quotes: Vector, times: Vector) -> tuple[Vector, Evaluation]:
    """One κ(t) for all the deals, constant up to each of the `times`."""

    def evaluate(kappa: Vector) -> Evaluation:
        selection = replace(book.selection, curves={Given.KAPPA_CURVE: Points(times, kappa)})
        return _evaluate(
            replace(book, selection=selection),
            market,
            config,
            len(times),
            lambda found: found.kappa_curve[:, : len(times)],
        )

    def scaled_gradient(found: Evaluation) -> Vector:
        rows, size = book.usable & found.usable, book.columns.size
        return np.linalg.lstsq(
            (found.slopes / size[:, None])[rows], ((found.prices.npv - quotes) / size)[rows], rcond=1e-8
        )[0]

    return _descend(evaluate, scaled_gradient, np.full(len(times), np.clip(config.mean_reversion, *RANGE)))
