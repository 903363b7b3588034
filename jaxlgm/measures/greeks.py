"""Every bucket for every deal of a book."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import DealFlags
from jaxlgm.book.book import Book
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.slopes import Slopes
from jaxlgm.interfaces.valuation import Valuation
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import QuoteSpace
from jaxlgm.measures.buckets import BP, Buckets, DenseSlopes, Risks
from jaxlgm.measures.deal_tables import stacked
from jaxlgm.measures.deltas import MOST_DIFFERENTIATED, CurveMove, check_gamma, delta_changes, deltas
from jaxlgm.measures.hedges import SWAPTION_HEDGES, swaption_hedges
from jaxlgm.measures.sabr_risks import SabrRisks

CurveMoves = Mapping[str, Float[ndarray, "quotes"]]  # by curve

_PERCENT = 0.01  # the bump of an exchange rate, as a share of itself, and of its vols


class Greeks(NamedTuple):
    """The risks of some deals. One deal may have several entries in a bucket, which are to be added."""

    risks: Risks
    standard_errors: Risks | None  # where the risks are simulated
    hedges: pl.DataFrame | None  # as `SWAPTION_HEDGES`, if they were asked for


def parallel_move(market: MarketData) -> CurveMoves:
    """Returns a move of 1 bp in every quote of every curve."""
    return {name: np.full(len(quotes.rates), BP) for name, quotes in market.curves.items()}


class BookGreeks(Measure[Greeks, Greeks]):
    """The first-order risks, and perhaps each deal's gamma along one move of the curves and its swaption hedges."""

    most_padded = MOST_DIFFERENTIATED

    def __init__(
        self, book: Book, market: MarketData, gamma_along: CurveMoves | None = None, with_hedges: bool = False
    ) -> None:
        if gamma_along:
            check_gamma(book.model.settings)
        self.buckets = Buckets(market, book.model)
        self._with_hedges = with_hedges
        self._spaces = {index: QuoteSpace(market, index) for index in book.indices()}
        self._sabr = SabrRisks(market, book.indices(), self.buckets)
        self._gamma_moves = {}
        for index, space in self._spaces.items():
            space.jacobian  # noqa: B018 (found once, before threads or workers share it)
            if gamma_along:
                quotes = np.concatenate([gamma_along[name] for name in market.curve_names(index)])
                self._gamma_moves[index] = CurveMove.of(space, quotes)

    def take(self, valuation: Valuation) -> Greeks:
        batch = valuation.batch
        slopes = valuation.slopes()
        risks = []
        errors = []
        for buckets, dense, bump in self._dense_slopes(valuation, slopes):
            if slopes.is_simulated:
                dense, error = _mean_and_error(dense)
                errors.append(Risks.of(batch.rows, np.abs(batch.weights), buckets, error, bump))
            risks.append(Risks.of(batch.rows, batch.weights, buckets, dense, bump))
        joined = Risks.joined(risks)

        unexplained = np.setdiff1d(joined.row[~np.isfinite(joined.value)], valuation.failed_rows())
        valuation.notes.append(
            Note(unexplained, "the model gives no finite risk; check the deal's vol and mean reversion")
        )
        hedges = swaption_hedges(valuation, slopes) if self._with_hedges else None
        # A vega that also passes through SABR has two errors, whose sum bounds its own.
        return Greeks(joined, Risks.joined(errors).summed() if errors else None, hedges)

    def combine(self, parts: Sequence[Greeks], is_priced: DealFlags) -> Greeks:
        errors = [part.standard_errors for part in parts if part.standard_errors is not None]
        return Greeks(
            risks=Risks.joined([part.risks for part in parts]).of_deals(is_priced),
            standard_errors=Risks.joined(errors) if errors else None,
            hedges=stacked([part.hedges for part in parts], SWAPTION_HEDGES, is_priced) if self._with_hedges else None,
        )

    def _dense_slopes(self, valuation: Valuation, slopes: Slopes) -> Iterator[DenseSlopes]:
        market = valuation.market
        buckets = self.buckets
        for index, by_coefficient in slopes.curves.items():
            yield DenseSlopes(
                buckets.of_curves(market.curve_names(index)), deltas(by_coefficient, self._spaces[index]), BP
            )
            yield from self._sabr.of(index, by_coefficient)
        for (index, kind, name), vols in slopes.vols.items():
            yield DenseSlopes(buckets.vols[index, kind, name][vols.nodes], vols.values, market.vols[index][kind].bump)
        for name, by_parameter in slopes.parameters.items():
            bucket, bump = buckets.parameters[name]
            yield DenseSlopes(bucket, by_parameter, bump)
        if slopes.credit is not None:
            yield DenseSlopes(buckets.credit[slopes.credit.issuer], slopes.credit.values, BP)
        for pair, by_exchange in slopes.exchanges.items():
            by_relative_spot = by_exchange.spot[..., None] * market.exchanges[pair].exchange.spot
            by_basis = by_exchange.basis[..., None] * BP / _PERCENT  # its own bump is 1 bp
            yield DenseSlopes(
                buckets.exchanges[pair], np.concatenate([by_relative_spot, by_basis, by_exchange.vols], -1), _PERCENT
            )

        index = valuation.batch.index
        if move := self._gamma_moves.get(index):
            changes = delta_changes(valuation, slopes.curves[index], self._spaces[index], move)
            yield DenseSlopes(buckets.gamma, (changes * move.quotes).sum(-1), bump=1.0)


def _mean_and_error(by_replicate: Float[ndarray, "deals replicates ..."]) -> tuple[ndarray, ndarray]:
    from jaxlgm.numerics.sobol import mean_and_error  # only a simulation pays for importing SciPy's statistics

    return mean_and_error(np.swapaxes(by_replicate, 0, 1))
