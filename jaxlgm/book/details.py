"""The tables that explain each option of a book, a row per call."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxlgm._errors import Note
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.chunks import map_deals
from jaxlgm.book.config import Config
from jaxlgm.book.options import cost, days_of, is_call, series_of
from jaxlgm.book.prices import Priced, Prices, price_batch
from jaxlgm.book.runner import Progress, run
from jaxlgm.book.solving import roll_back
from jaxlgm.market.market import Market
from jaxlgm.pricing.explanation import describe

_SCHEMAS: dict[str, dict[str, Any]] = {
    "calls": {
        "notification_date": pl.Date,
        "call_date": pl.Date,
        **dict.fromkeys(["forward", "european", "boundary_rate", "boundary_state", "probability"], pl.Float64),
    },
    "instruments": {
        "series": pl.String,
        "expiry": pl.Date,
        **dict.fromkeys(["tenor", "forward", "strike", "market_vol", "model_vol", "error_bp"], pl.Float64),
        **dict.fromkeys(["held_level", "strike_limited"], pl.Boolean),
    },
    "model": {"date": pl.Date, **dict.fromkeys(["zeta", "H", "hw_mean_reversion", "hw_volatility"], pl.Float64)},
}


class Details(NamedTuple):
    """Each has a column `row`, the deal's place in the book."""

    calls: pl.DataFrame
    instruments: pl.DataFrame
    model: pl.DataFrame


def explain_book(
    book: Book, market: Market, config: Config, notes: list[Note], progress: Progress | None = None
) -> tuple[Prices, Details]:
    def work(batch: Batch) -> tuple[Priced, dict[str, pl.DataFrame]]:
        priced = price_batch(market, config, batch)
        return priced, _tables(batch, market, config, priced)

    prices = Prices.empty(len(book))
    parts = {name: [pl.DataFrame(schema={"row": pl.Int64, **schema})] for name, schema in _SCHEMAS.items()}
    for batch, (priced, tables) in run(work, book, market, notes, progress):
        priced.record(batch, prices, notes)
        for name, table in tables.items():
            parts[name].append(table)
    return prices, Details(**{name: pl.concat(each).sort("row", maintain_order=True) for name, each in parts.items()})


def _tables(batch: Batch, market: Market, config: Config, priced: Priced) -> dict[str, pl.DataFrame]:
    if (prepared := priced.prepared) is None:
        return {}
    rollback = roll_back(prepared, batch.deals.option.count, config)[0].rollback
    view, option, live = batch.view(market), batch.deals.option, is_call(batch)
    found = map_deals(describe, (batch.kernel,), (view,), batch.deals, rollback, cost=16 * cost(batch))
    dates = days_of(option.calls.expiry, market)
    columns = {
        "calls": [
            dates,
            days_of(option.strip.entries.floating.start, market),
            found.forward,
            batch.weights[:, None] * prepared.europeans,
            *(found.boundary_rate, found.boundary_state, found.probability),
        ],
        "model": [dates, found.zeta, found.H, found.mean_reversion, found.volatility],
    }
    if fit := prepared.fit:
        columns["instruments"] = [
            np.broadcast_to([series.value for series in series_of(batch)], fit.used.shape),
            *(days_of(fit.pillars.expiry, market), fit.pillars.tenor, fit.quotes.forward, fit.quotes.strike),
            *(
                fit.market_vol,
                fit.model_vol,
                1e4 * (fit.model_vol - fit.market_vol),
                fit.held_level,
                fit.quotes.limited,
            ),
        ]

    def table(name: str, kept: np.ndarray) -> pl.DataFrame:
        cells = {key: column[kept] for key, column in zip(_SCHEMAS[name], columns[name], strict=True)}
        return pl.DataFrame({"row": batch.rows[np.nonzero(kept)[0]], **cells}).cast(_SCHEMAS[name]).fill_nan(None)  # type: ignore[arg-type]

    return {name: table(name, fit.used if fit and name == "instruments" else live) for name in columns}
