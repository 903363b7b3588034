"""The risks of the CVA and the DVA, gathered from every route by which a quote moves them."""

from collections import defaultdict
from functools import cache, partial

import jax
import numpy as np
import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.interfaces.model import Model
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import QuoteSpace
from jaxlgm.measures.buckets import BP, BUCKET_COLUMNS, NO_BUCKET, Buckets
from jaxlgm.measures.exposure.engine import SumSlopes
from jaxlgm.measures.exposure.netting import Adjustment
from jaxlgm.measures.exposure.paths import DailyModel
from jaxlgm.measures.exposure.shared_models import SharedModel

Key = tuple[str, str]  # "cva" or "dva", and a currency

_SCHEMA = pl.Schema({
    **dict.fromkeys(["adjustment", "currency", *BUCKET_COLUMNS], pl.String),
    "value": pl.Float64,
})  # fmt: skip
_NEGLIGIBLE = 1e-12  # of the largest risk: what rounding leaves in a bucket that nothing touches


class AdjustmentRisks:
    """A sum in each bucket, for each adjustment in each currency."""

    def __init__(self, market: MarketData, model: Model) -> None:
        self._market = market
        self._buckets = Buckets(market, model)
        self._space = cache(partial(QuoteSpace, market))
        self._totals: dict[Key, Float[ndarray, "buckets"]] = defaultdict(lambda: np.zeros(len(self._buckets.table)))
        self._by_model: dict[Key, list[DailyModel]] = defaultdict(list)  # of the model whose sets are under way

    def add_direct(self, name: str, index: str, issuer: str, found: Adjustment, by_model: DailyModel | None) -> None:
        """Adds the slopes of one set's adjustment that do not pass through its deals' values."""
        key = (name, self._market.indices[index].currency)
        place = 1 + list(self._market.issuers).index(issuer)
        self._add(key, self._buckets.credit[place, :-1], BP * np.asarray(found.by_spreads))
        projection = self._market.curve_pair(index).projection
        self._add_deltas(key, index, np.append(np.zeros(projection.coefficients.size), found.by_discounting))
        if by_model is not None:
            self._by_model[key].append(by_model)

    def add_through_values(self, name: str, currency: str, slopes: SumSlopes) -> None:
        """Adds the slopes that pass through the values of some sets' deals."""
        for index, by_coefficient in slopes.curves.items():
            self._add_deltas((name, currency), index, by_coefficient)
        self._by_model[name, currency].append(slopes.model)

    def add_through_model(self, model: SharedModel) -> None:
        """Carries the slopes in a model back through its fit, once all its sets have been added."""
        for key, parts in self._by_model.items():
            if through_fit := model.slopes(jax.tree.map(lambda *arrays: np.sum(arrays, 0), *parts)):
                index, factors = through_fit
                self._add_deltas(key, index, np.concatenate([array.ravel() for array in factors.curves]))
                bump = self._market.vols[index]["swaption"].bump
                by_vol = np.ravel(factors.vols["swaption"]["atm"])
                self._add(key, self._buckets.vols[index, "swaption", "atm"], bump * by_vol)
        self._by_model.clear()

    def table(self) -> pl.DataFrame:
        """Returns a row for each bucket that has any risk."""
        parts = [_SCHEMA.to_frame()]
        for (name, currency), totals in sorted(self._totals.items()):
            rows = self._buckets.table.with_columns(adjustment=pl.lit(name), currency=pl.lit(currency), value=totals)
            parts.append(rows.filter(np.abs(totals) > _NEGLIGIBLE * np.abs(totals).max()).select(_SCHEMA.names()))
        return pl.concat(parts)

    def _add_deltas(self, key: Key, index: str, by_coefficient: Float[ndarray, "coefficients"]) -> None:
        jacobian = self._space(index).jacobian[: len(by_coefficient)]  # SABR's parameters, which follow, move nothing
        self._add(key, self._buckets.of_curves(self._market.curve_names(index)), BP * by_coefficient @ jacobian)

    def _add(self, key: Key, buckets: ndarray, amounts: ndarray) -> None:
        np.add.at(self._totals[key], buckets[buckets != NO_BUCKET], amounts[buckets != NO_BUCKET])
