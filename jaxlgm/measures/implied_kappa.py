"""The mean reversion that Bermudan quotes imply, found with the programs that price and risk a book."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note, failed
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.book.blocks import blocks
from jaxlgm.book.book import Book
from jaxlgm.book.prices import Prices
from jaxlgm.book.resolve import resolve
from jaxlgm.book.runner import measure_book
from jaxlgm.calibration.kappa_matrix import whole_months
from jaxlgm.calibration.strategy import Given
from jaxlgm.dates.days import years_from
from jaxlgm.devices.grouping import Rows
from jaxlgm.engines.flows.engine import FlowDeals
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.model import MEAN_REVERSION
from jaxlgm.interfaces.valuation import Valuation
from jaxlgm.market.market_data import MarketData
from jaxlgm.measures.deltas import MOST_DIFFERENTIATED

Kappas = Float[ndarray, "kappas"]
KappaSlopes = Float[ndarray, "deals unknowns"]

KAPPA_RANGE = (-0.25, 0.5)  # well beyond any that is quoted; further out, long deals have no grid or no switch value
_LONGEST_STEP = 0.05  # a price is nearly linear in κ over so much
_MOST_STEPS = 30  # twice what it takes to cross the whole range
_SETTLED = 1e-7  # a step in κ this small moves no price by a thousandth of a bp
_INDEPENDENT = 1e-8  # combinations of the pieces of κ(t) that move the prices less than this share are left alone


class CallSchedules(NamedTuple):
    """Where each deal lies in a matrix of κ. Times are in years, rounded to whole months."""

    maturity: PerDeal
    non_call: PerDeal  # NaN for a deal with no open call
    calls: PerDeal  # how many are open


class Evaluation(NamedTuple):
    """A book at some values of κ."""

    prices: Prices
    slopes: KappaSlopes
    notes: list[Note]

    @property
    def usable(self) -> DealFlags:
        """Which deals have a price and finite slopes."""
        return ~failed(self.notes, len(self.slopes)) & np.isfinite(self.slopes).all(-1)


class _SlopesInKappa(Measure[tuple[Rows, KappaSlopes] | None, KappaSlopes]):
    """The slope of each price in its own κ or, if there are `pieces`, in each of those of the run's κ(t)."""

    most_padded = MOST_DIFFERENTIATED

    def __init__(self, pieces: int | None) -> None:
        self._pieces = pieces

    def take(self, valuation: Valuation) -> tuple[Rows, KappaSlopes] | None:
        batch = valuation.batch
        if not batch.engine.prices_options:
            return None
        slopes = valuation.slopes()
        if self._pieces is None:
            return batch.rows, batch.weights[:, None] * slopes.parameters[MEAN_REVERSION.column.name][:, None]
        assert slopes.kappa_curve is not None
        return batch.rows, batch.weights[:, None] * slopes.kappa_curve[:, : self._pieces]

    def combine(self, parts: Sequence[tuple[Rows, KappaSlopes] | None], is_priced: DealFlags) -> KappaSlopes:
        slopes = np.zeros((len(is_priced), self._pieces or 1))
        for rows, part in filter(None, parts):
            slopes[rows] += part
        return slopes


def call_schedules(book: Book, market: MarketData, notes: list[Note]) -> CallSchedules:
    """Returns each deal's maturity, first call and number of calls.

    What stops it being resolved is added to `notes`.
    """
    non_call = np.full(len(book), np.nan)
    calls = np.zeros(len(book))
    for block in blocks(book.on_flows()):
        resolved = resolve(block, market)
        notes += [note for note in resolved.notes if note.fatal]
        for batch in resolved.batches:
            if isinstance(batch.deals, FlowDeals):
                deal = batch.deals.deal
                is_callable = np.broadcast_to(deal.payoff.is_callable(), len(batch.rows))
                non_call[batch.rows[is_callable]] = deal.option.strip.entries.floating.start[is_callable, 0]
                calls[batch.rows[is_callable]] = deal.option.count[is_callable]
    maturity = years_from(market.today, book.terms.swap.end)
    return CallSchedules(whole_months(maturity), whole_months(non_call), calls)


def kappa_of_each_deal(book: Book, market: MarketData, quotes: PerDeal) -> tuple[Kappas, Evaluation]:
    """Returns the constant κ at which each deal is nearest to its quote, and the book at those."""

    def evaluate(kappas: Kappas) -> Evaluation:
        terms = book.terms._replace(parameters=book.terms.parameters._replace(mean_reversion=kappas))
        return _evaluated(replace(book, terms=terms), market, pieces=None)

    def newton_step(book_now: Evaluation) -> Kappas:
        slope = book_now.slopes[:, 0]
        can_move = book_now.usable & (slope != 0)
        return np.divide(book_now.prices.npv - quotes, slope, out=np.zeros(len(book)), where=can_move)

    return _descend(evaluate, newton_step, np.full(len(book), _first_guess(book)))


def kappa_curve(book: Book, market: MarketData, quotes: PerDeal, times: Kappas) -> tuple[Kappas, Evaluation]:
    """Returns the κ(t), constant up to each of the `times`, that is nearest to all the quotes, and the book at it."""

    def evaluate(kappas: Kappas) -> Evaluation:
        settings = replace(book.instrument_settings, curves={Given.KAPPA_CURVE: Points(times, kappas)})
        return _evaluated(replace(book, instrument_settings=settings), market, pieces=len(times))

    def newton_step(book_now: Evaluation) -> Kappas:
        counts = book.usable & book_now.usable
        size = book.terms.size
        slopes = book_now.slopes / size[:, None]
        misses = (book_now.prices.npv - quotes) / size
        return np.linalg.lstsq(slopes[counts], misses[counts], rcond=_INDEPENDENT)[0]

    return _descend(evaluate, newton_step, np.full(len(times), _first_guess(book)))


def _first_guess(book: Book) -> float:
    return float(np.clip(book.model.settings.mean_reversion, *KAPPA_RANGE))


def _evaluated(book: Book, market: MarketData, pieces: int | None) -> Evaluation:
    notes: list[Note] = []
    prices, slopes = measure_book(_SlopesInKappa(pieces), book, market, notes)
    return Evaluation(prices, slopes, notes)


def _descend(
    evaluate: Callable[[Kappas], Evaluation], newton_step: Callable[[Evaluation], Kappas], kappas: Kappas
) -> tuple[Kappas, Evaluation]:
    """Returns the end of a projected descent on the squared misses, whose gradient is scaled as Gauss-Newton's is."""
    optimiser = optax.chain(optax.clip(_LONGEST_STEP), optax.sgd(learning_rate=1.0))
    with jax.enable_x64():
        state = optimiser.init(kappas)
        evaluation = evaluate(kappas)
        for _ in range(_MOST_STEPS):
            updates, state = optimiser.update(newton_step(evaluation), state)
            moved = np.asarray(optax.projections.projection_box(optax.apply_updates(kappas, updates), *KAPPA_RANGE))
            if np.all(np.abs(moved - kappas) < _SETTLED):
                break
            kappas = moved
            evaluation = evaluate(kappas)
    return kappas, evaluation
