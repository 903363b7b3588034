"""The functions that take deals and a market, and return tables."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.book.book import Book
from jaxlgm.book.config import Config
from jaxlgm.book.details import explain_book
from jaxlgm.book.prices import price_book
from jaxlgm.io import toml, values
from jaxlgm.io.deals_file import Deals, read_book, read_deals
from jaxlgm.io.market_file import read_market
from jaxlgm.io.progress import progress_bar
from jaxlgm.io.results import price_table
from jaxlgm.io.table import Reader
from jaxlgm.market.market import Market

PathLike = str | os.PathLike[str]


class Inputs(NamedTuple):
    reader: Reader
    book: Book
    currencies: pl.Series
    market: Market
    config: Config


def load(deals: Any, market: Market | PathLike, config: Config | PathLike | None) -> Inputs:
    if not isinstance(config, Config):
        config = Config() if config is None else toml.convert(toml.load(Path(config)), Config, str(config))
    reader = Reader((deals if isinstance(deals, Deals) else read_deals(deals))._table)
    market = market if isinstance(market, Market) else read_market(market)
    return Inputs(reader, *read_book(reader, market, config), market, config)


def price(
    deals: Any, market: Market | PathLike, config: Config | PathLike | None = None, *, progress: bool = False
) -> pl.DataFrame:
    """A row per deal, in input order. `deals` is a path, a DataFrame or the result of `read_deals`.

    A deal that cannot be priced has status "error", no figures and the reason in `message`. `InputError` is raised
    only if nothing can run.
    """
    reader, book, currencies, market, config = load(deals, market, config)
    with progress_bar("Pricing", progress) as report:
        return price_table(reader, currencies, price_book(book, market, config, reader.notes, report))


@dataclass(frozen=True)
class Explanation:
    """The tables behind some prices. Each begins with the column `id`."""

    prices: pl.DataFrame
    calls: pl.DataFrame  # the Europeans inside each option, its exercise boundary and its probabilities
    instruments: pl.DataFrame  # the calibration swaptions and their errors
    model: pl.DataFrame  # ζ and H, with their Hull-White equivalents


def explain(
    deals: Any, market: Market | PathLike, config: Config | PathLike | None = None, *, id: str | None = None
) -> Explanation:
    """What lies behind the price of the deal `id`, or of every deal."""
    reader, book, currencies, market, config = load(deals, market, config)
    ids = reader.text("id").alias("id")
    chosen = np.ones(len(book), bool) if id is None else ids.eq_missing(str(id)).to_numpy()
    if id is not None and not chosen.any():
        raise InputError(
            f"{reader.table.source}: no deal has the id {id}{values.suggestion(str(id), ids.drop_nulls()[:9999])}"
        )
    prices, details = explain_book(replace(book, usable=book.usable & chosen), market, config, reader.notes)
    table = price_table(reader, currencies, prices)
    priced = (table["status"] != "error").to_numpy()
    kept = (frame.filter(priced[frame["row"].to_numpy()]) for frame in details)
    return Explanation(
        table.filter(chosen), *(frame.select(ids.gather(frame["row"]), pl.exclude("row")) for frame in kept)
    )
