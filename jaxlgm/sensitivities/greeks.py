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
from jaxlgm.market.market import Market
from jaxlgm.market.quote_space import QuoteSpace
from jaxlgm.sensitivities.buckets import BP, Buckets, Risks
from jaxlgm.sensitivities.gradients import MOST_DEALS, Derivatives
from jaxlgm.sensitivities.hedges import swaption_hedges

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


def parallel_move(market: Market) -> CurveMoves:
    return {name: np.full(len(quotes.rates), BP) for name, quotes in market._curves.items()}


class _Index:
    """What the batches on one index share."""

    def __init__(self, market: Market, index: str, buckets: Buckets, request: Request) -> None:
        names = market._curve_names(index)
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
    book: Book, market: Market, config: Config, request: Request, notes: list[Note], progress: Progress | None = None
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

    for batch, found in run(work, book, market, notes, progress, MOST_DEALS):
        found.priced.record(batch, greeks.prices, notes)
        greeks.risks += found.risks
        greeks.errors += filter(None, [found.errors])
        if found.hedges is not None:
            greeks.hedges.append(found.hedges)
    return greeks


def _batch_greeks(batch: Batch, index: _Index, buckets: Buckets, config: Config, request: Request) -> _Found:
    market = index.space.market
    priced = price_batch(market, config, batch)
    derivatives = Derivatives(index.space, batch, priced, config)
    gradient = derivatives.gradient
    dense = [(index.buckets, derivatives.deltas(), BP)]
    for kind, lattices in gradient.market.vols.items():
        bump = market._vols[batch.index][kind].bump
        dense += [(buckets.vols[batch.index, kind, name], values, bump) for name, values in lattices.items()]
    if gradient.parameters:
        dense.append((buckets.kappa, gradient.parameters.mean_reversion, KAPPA_BUMP))
        if gradient.parameters.skew is not None:
            dense.append((buckets.skew, gradient.parameters.skew, SKEW_BUMP))
        if credit := gradient.parameters.credit:
            dense.append((buckets.credit[batch.deals.payoff.issuer], np.c_[credit.spreads, credit.volatility], BP))
    if index.along:
        dense.append((buckets.gamma, (derivatives.delta_changes(*index.along) * index.along[0]).sum(-1), 1.0))
    risks = [Risks.of(batch.rows, batch.weights, *each) for each in dense]

    infinite = np.unique(np.concatenate([each.row[~np.isfinite(each.value)] for each in risks]))
    unexplained = np.setdiff1d(infinite, priced.failed_rows())
    priced.notes.append(Note(unexplained, "the model gives no finite risk; check the deal's vol and mean reversion"))
    hedges = swaption_hedges(batch, market, priced, gradient) if request.hedges else None
    return _Found(priced.figures_only(), risks, hedges)
