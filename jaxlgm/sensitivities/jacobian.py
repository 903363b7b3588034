"""The calibration Jacobian: how the model's parameters move with the market's vols."""

import jax
import numpy as np
import polars as pl
from jax import Array
from jaxtyping import Float

from jaxlgm._errors import Note
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.config import Config
from jaxlgm.book.notes import days_of
from jaxlgm.book.options import cost, is_call
from jaxlgm.book.prices import Priced, Prices, price_batch
from jaxlgm.book.runner import run
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.devices.chunks import map_deals
from jaxlgm.market.market_data import IndexMarket, MarketData
from jaxlgm.pricing.explanation import standard_scale
from jaxlgm.pricing.stages import calibrated
from jaxlgm.sensitivities.buckets import Buckets, Risks

_PARAMETERS = pl.Series("parameter", ["zeta", "H"])
_MOST_DEALS = 8


def _jacobian(strategy: Strategy, market: IndexMarket, deal: Deal) -> dict[str, dict[str, Float[Array, "2 calls ..."]]]:
    def parameters(vols: dict) -> Float[Array, "2 calls"]:
        model = calibrated(strategy, market.with_factors(market.factors()._replace(vols=vols)), deal)[1]
        return jax.numpy.stack(standard_scale(model, deal.option.calls.expiry))

    return jax.jacrev(parameters)(market.factors().vols)


def book_jacobian(book: Book, market: MarketData, config: Config, notes: list[Note]) -> tuple[Prices, pl.DataFrame]:
    buckets, prices = Buckets(market), Prices.empty(len(book))

    def table(rows: np.ndarray, days: np.ndarray, parameters: np.ndarray, risks: Risks) -> pl.DataFrame:
        head = {"row": rows[risks.row], "parameter": _PARAMETERS.gather(parameters[risks.row])}
        frame = pl.DataFrame({**head, "date": days[risks.row].astype("M8[D]")})
        return frame.hstack(buckets.table[risks.bucket]).with_columns(value=risks.value)

    def work(batch: Batch) -> tuple[Priced, list[pl.DataFrame]]:
        priced = price_batch(market, config, batch)
        if not (priced.prepared and priced.prepared.fit):
            return priced.figures_only(), []
        found = map_deals(_jacobian, (batch.kernel,), (batch.view(market),), batch.deals, cost=512 * cost(batch))
        deal, parameter, call = live = np.nonzero(np.stack([is_call(batch)] * 2, 1))
        entries = np.arange(len(deal)), np.ones(len(deal))
        risks = [
            Risks.of(*entries, buckets.vols[batch.index, kind, name], dense[live], market.vols[batch.index][kind].bump)
            for kind, lattices in found.items()
            for name, dense in lattices.items()
        ]
        days = days_of(batch.deals.option.calls.expiry, market)[deal, call]
        return priced.figures_only(), [table(batch.rows[deal], days, parameter, Risks.joined(risks).summed())]

    nothing = np.zeros(0, np.int64)
    tables = [table(nothing, nothing, nothing, Risks.joined([]))]
    for batch, (priced, found) in run(work, book.on_flows(), market, notes, most_padded=_MOST_DEALS):
        priced.record(batch, prices, notes)
        tables += found
    return prices, pl.concat(tables).sort("row", maintain_order=True)
