"""Every bucket for every deal of a book."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.config import Config
from jaxlgm.book.prices import Priced, Prices, price_batch, simulate
from jaxlgm.book.runner import Progress, run
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import QuoteSpace
from jaxlgm.sensitivities.buckets import BP, Buckets, Risks
from jaxlgm.sensitivities.hedges import swaption_hedges
from jaxlgm.sensitivities.slopes.padded import MOST_PADDED
from jaxlgm.sensitivities.slopes.quotes import delta_changes, deltas, derivatives_of

KAPPA_BUMP = 0.01
SKEW_BUMP = 0.1

CurveMoves = Mapping[str, Float[ndarray, "quotes"]]  # by curve


@dataclass(frozen=True)
class Request:
    """What is wanted beyond the first-order buckets."""

    gamma_along: CurveMoves | None = None
    hedges: bool = False


@dataclass
class Greeks:
    prices: Prices
    buckets: Buckets
    risks: list[Risks] = field(default_factory=list)
    hedges: list[pl.DataFrame] = field(default_factory=list)
    errors: list[Risks] = field(default_factory=list)  # standard errors, where risks are simulated


class _Found(NamedTuple):
    priced: Priced
    risks: list[Risks]
    hedges: pl.DataFrame | None = None
    errors: Risks | None = None


def parallel_move(market: MarketData) -> CurveMoves:
    return {name: np.full(len(quotes.rates), BP) for name, quotes in market.curves.items()}


class _Index:
    """What the batches on one index share."""

    def __init__(self, market: MarketData, index: str, buckets: Buckets, request: Request) -> None:
        names = market.curve_names(index)
        self.space = QuoteSpace(market, index)
        self.space.jacobian  # noqa: B018 (found once, before threads or workers share it)
        self.buckets = buckets.of_curves(names)
        self.along = request.gamma_along and self._bent(np.concatenate([request.gamma_along[name] for name in names]))

    def _bent(self, move: Float[ndarray, "quotes"]) -> tuple[ndarray, ndarray]:
        return move, self.space.bend(move)


def check_gamma(config: Config) -> None:
    """Raises `InputError` if the run's solver cannot give second derivatives."""
    if config.solver != "spectral":
        raise InputError(
            f"gamma needs the spectral solver: the price from {config.solver} has no smooth second derivative"
        )


def book_greeks(
    book: Book,
    market: MarketData,
    config: Config,
    request: Request,
    notes: list[Note],
    progress: Progress | None = None,
) -> Greeks:
    if request.gamma_along:
        check_gamma(config)
    buckets = Buckets(market)
    greeks = Greeks(Prices.empty(len(book)), buckets)
    indices = {name: _Index(market, name, buckets, request) for name in book.indices()}

    def work(batch: Batch) -> _Found:
        if batch.strategy and config.is_simulated:
            from jaxlgm.sensitivities.pathwise import pathwise_risks

            simulated = simulate(market, config, batch)
            risks, errors = pathwise_risks(simulated, {name: each.space for name, each in indices.items()}, buckets)
            return _Found(simulated.priced(), [risks], errors=errors)
        return _batch_greeks(batch, indices[batch.index], buckets, config, request)

    for batch, found in run(work, book, market, notes, progress, MOST_PADDED):
        found.priced.record(batch, greeks.prices, notes)
        greeks.risks += found.risks
        greeks.errors += filter(None, [found.errors])
        if found.hedges is not None:
            greeks.hedges.append(found.hedges)
    return greeks


def _batch_greeks(batch: Batch, index: _Index, buckets: Buckets, config: Config, request: Request) -> _Found:
    market = index.space.market
    priced = price_batch(market, config, batch)
    derivatives = derivatives_of(batch, market, priced)
    slopes = derivatives.slopes
    dense = [(index.buckets, deltas(derivatives, index.space), BP)]
    for (kind, name), vols in slopes.vols.items():
        numbers = buckets.vols[batch.index, kind, name][vols.nodes]
        dense.append((numbers, vols.values, market.vols[batch.index][kind].bump))
    if slopes.mean_reversion is not None:
        dense.append((buckets.kappa, slopes.mean_reversion, KAPPA_BUMP))
    if slopes.skew is not None:
        dense.append((buckets.skew, slopes.skew, SKEW_BUMP))
    if slopes.credit is not None:
        dense.append((buckets.credit[slopes.issuer], slopes.credit, BP))
    if index.along:
        move, bend = index.along
        dense.append((buckets.gamma, (delta_changes(derivatives, index.space, move, bend) * move).sum(-1), 1.0))
    risks = [Risks.of(batch.rows, batch.weights, *each) for each in dense]

    infinite = np.unique(np.concatenate([each.row[~np.isfinite(each.value)] for each in risks]))
    unexplained = np.setdiff1d(infinite, priced.failed_rows())
    priced.notes.append(Note(unexplained, "the model gives no finite risk; check the deal's vol and mean reversion"))
    hedges = swaption_hedges(batch, market, priced.instruments, slopes) if request.hedges else None
    return _Found(priced.figures_only(), risks, hedges)
