"""The tables that explain each option of a book, a row per call."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxlgm._errors import Note
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.config import Config
from jaxlgm.book.notes import days_of
from jaxlgm.book.options import cost, is_call, series_of
from jaxlgm.book.prices import Priced, Prices, price_batch, simulate
from jaxlgm.book.runner import Progress, run
from jaxlgm.book.solving import roll_back
from jaxlgm.devices.chunks import map_deals
from jaxlgm.market.market_data import MarketData
from jaxlgm.pricing.explanation import Coupon, describe
from jaxlgm.products.payoffs import Callables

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
    "coupons": {
        "end": pl.Date,
        **dict.fromkeys(["forward", "expected_rate", "value", "model_vol", "first_vol", "second_vol"], pl.Float64),
    },
}


class Details(NamedTuple):
    """Each has a column `row`, the deal's place in the book."""

    calls: pl.DataFrame
    instruments: pl.DataFrame
    model: pl.DataFrame
    coupons: pl.DataFrame


def explain_book(
    book: Book, market: MarketData, config: Config, notes: list[Note], progress: Progress | None = None
) -> tuple[Prices, Details]:
    def work(batch: Batch) -> tuple[Priced, dict[str, pl.DataFrame]]:
        if batch.strategy and config.is_simulated:
            simulated = simulate(market, config, batch)
            return simulated.priced(), {"instruments": simulated.instruments()}
        priced = price_batch(market, config, batch)
        return priced, _tables(batch, market, config, priced)

    prices = Prices.empty(len(book))
    parts = {name: [pl.DataFrame(schema={"row": pl.Int64, **schema})] for name, schema in _SCHEMAS.items()}
    for batch, (priced, tables) in run(work, book.on_flows(), market, notes, progress):
        priced.record(batch, prices, notes)
        for name, table in tables.items():
            parts[name].append(table)
    return prices, Details(**{name: pl.concat(each).sort("row", maintain_order=True) for name, each in parts.items()})


def _tables(batch: Batch, market: MarketData, config: Config, priced: Priced) -> dict[str, pl.DataFrame]:
    prepared, solved = priced.prepared, priced.solved
    if prepared is None or solved is None:
        return {}
    view, option, live = batch.view(market), batch.deals.option, is_call(batch)
    rollback = None if solved.europeans is None else roll_back(prepared, option.count, config)[0].rollback
    model, exercise, coupon = map_deals(
        describe, (batch.kernel,), (view,), batch.deals, rollback, cost=16 * cost(batch)
    )
    dates, columns = days_of(option.calls.expiry, market), {}
    if exercise and solved.europeans is not None:
        starts, europeans = (
            days_of(option.strip.entries.floating.start, market),
            batch.weights[:, None] * solved.europeans,
        )
        columns["calls"] = [dates, starts, exercise.forward, europeans, *exercise[1:]]
    if has_model := batch.kernel.series or not batch.kernel.adjusted:  # with adjusters alone, the market's vols do all
        columns["model"] = [dates, *model]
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

    tables = {name: table(name, fit.used if fit and name == "instruments" else live) for name in columns}
    return tables | ({"coupons": _coupons(batch, market, coupon, bool(has_model))} if coupon else {})


def _coupons(batch: Batch, market: MarketData, coupon: Coupon, has_model: bool) -> pl.DataFrame:
    """The readings of one period are averaged. A vol is over the time for which a caplet's acts."""
    payoff, read = batch.deals.payoff, batch.deals.payoff.observations
    live = np.arange(read.pay.shape[1]) < payoff.count[:, None]
    signs = batch.weights * (np.where(payoff.held, payoff.held, 1) if isinstance(payoff, Callables) else 1)
    time = np.where(read.variance_time > 0, read.variance_time, np.nan)
    variances = [coupon.model_variance if has_model else time * np.nan, *coupon.variances.transpose(2, 0, 1)]
    value = signs[:, None] * coupon.annuity * coupon.expected_rate
    columns: list[Any] = [
        days_of(read.period_end, market),
        coupon.forward,
        coupon.expected_rate,
        value,
        *np.sqrt(variances / time),
    ]
    cells = {name: column[live] for name, column in zip(_SCHEMAS["coupons"], columns, strict=True)}
    table = pl.DataFrame({"row": batch.rows[np.nonzero(live)[0]], "weight": read.weight[live] + 1e-300, **cells})
    means = {
        name: (pl.col(name) * pl.col("weight")).sum() / pl.col("weight").filter(pl.col(name).is_not_null()).sum()
        for name in list(cells)[1:]
    }
    periods = table.fill_nan(None).group_by("row", "end", maintain_order=True).agg(**means | {"value": pl.sum("value")})
    return periods.cast(_SCHEMAS["coupons"]).fill_nan(None)  # type: ignore[arg-type]
