"""Prices, and what lies behind them."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from jaxlgm._api.inputs import ConfigLike, MarketLike, by_id, load, on_its_device
from jaxlgm.book.details import explain_book
from jaxlgm.book.prices import price_book
from jaxlgm.io.progress import progress_bar


@on_its_device
def price(deals: Any, market: MarketLike, config: ConfigLike = None, *, progress: bool = False) -> pl.DataFrame:
    """A row per deal, in input order. `deals` is a path, a DataFrame or the result of `read_deals`.

    A deal that cannot be priced has status "error", no figures and the reason in `message`. `InputError` is raised
    only if nothing can run.
    """
    inputs = load(deals, market, config, may_be_single=True, may_simulate=True)
    with progress_bar("Pricing", progress) as report:
        return inputs.table(price_book(inputs.book, inputs.market, inputs.config, inputs.reader.notes, report))


@dataclass(frozen=True)
class Explanation:
    """The tables behind some prices. Each begins with the column `id`."""

    prices: pl.DataFrame
    calls: pl.DataFrame  # the Europeans inside each option, its exercise boundary and its probabilities
    instruments: pl.DataFrame  # the calibration instruments and their errors
    model: pl.DataFrame  # ζ and H, with their Hull-White equivalents
    coupons: pl.DataFrame = field(default_factory=pl.DataFrame)  # of structured legs and caps, with their vols


@on_its_device
def explain(deals: Any, market: MarketLike, config: ConfigLike = None, *, id: str | None = None) -> Explanation:
    """What lies behind the price of the deal `id`, or of every deal."""
    inputs = load(deals, market, config, may_simulate=True)
    book, chosen = inputs.only(id)
    prices, details = explain_book(book, inputs.market, inputs.config, inputs.reader.notes)
    table = inputs.table(prices)
    return Explanation(table.filter(chosen), *(by_id(frame, table) for frame in details))
