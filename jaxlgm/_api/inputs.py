"""From whatever the caller passed to a book, a market and a configuration."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
import polars as pl
from jaxtyping import Bool
from msgspec import structs
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.book.book import Book
from jaxlgm.book.config import Config
from jaxlgm.book.prices import Prices
from jaxlgm.devices.placement import Placement
from jaxlgm.io import toml
from jaxlgm.io.deals.deals_file import open_deals, read_book
from jaxlgm.io.market.market_file import MarketSource, read_market
from jaxlgm.io.results.price_table import price_table
from jaxlgm.io.tables.reader import Reader
from jaxlgm.market.handle import Market, data_of
from jaxlgm.market.market_data import MarketData
from jaxlgm.models.lmm.simulation_settings import Simulation
from jaxlgm.parsers import values

PathLike = str | os.PathLike[str]
MarketLike = Market | MarketSource
ConfigLike = Config | PathLike | Mapping[str, Any] | None
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Inputs(NamedTuple):
    reader: Reader
    book: Book
    currencies: pl.Series
    market: MarketData
    config: Config

    @property
    def ids(self) -> pl.Series:
        return self.reader.text("id").alias("id")

    def only(self, id: str | None) -> tuple[Book, Bool[ndarray, "deals"]]:
        """The book with only the deal `id` left to price, or all of it; and which rows those are."""
        if id is None:
            return self.book, np.ones(len(self.book), bool)
        if not (chosen := self.ids.eq_missing(str(id)).to_numpy()).any():
            hint = values.suggestion(str(id), self.ids.drop_nulls().head(10_000))
            raise InputError(f"{self.reader.table.source}: no deal has the id {id}{hint}")
        return replace(self.book, usable=self.book.usable & chosen), chosen

    def table(self, prices: Prices) -> pl.DataFrame:
        return price_table(self.reader, self.currencies, prices)


def load_market(market: MarketLike) -> MarketData:
    return data_of(market if isinstance(market, Market) else read_market(market))


def load_config(config: ConfigLike) -> Config:
    if isinstance(config, Config) or config is None:
        return config or Config()
    if not isinstance(config, str | os.PathLike):
        return toml.convert(config, Config, "config")
    return toml.convert(_file_settings(Path(config)), Config, str(config))


def config_with_flags(path: Path | None, flags: Mapping[str, Any]) -> Config:
    """The settings of a file, if there is one, under those of the flags.

    Only the two together are checked, since a setting in one may need a setting in the other, as a skew needs QGM.
    """
    if path is None:
        return toml.convert(flags, Config, "the flags")
    return toml.convert({**_file_settings(path), **flags}, Config, f"{path} with the flags" if flags else str(path))


def _file_settings(path: Path) -> dict[str, Any]:
    """The unchecked settings of a configuration file, whose tables are found relative to it."""
    settings = toml.load(path)
    tables = {name: path.parent / str(settings[name]) for name in ("kappa_matrix", "instruments") if name in settings}
    return settings | tables


def on_its_device(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Returns a public function that runs every program on the device which its argument `config` names."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def placed(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        arguments = signature.bind(*positional, **named)
        config = arguments.arguments["config"] = load_config(arguments.arguments.get("config"))
        device = config.device if config.cluster is None else None  # a cluster's devices are its workers'
        with Placement(device).active():
            return function(*arguments.args, **arguments.kwargs)

    return placed


def load(
    deals: Any,
    market: MarketLike | MarketData,
    config: ConfigLike,
    hedges: Any = None,
    may_be_single: bool = False,
    may_simulate: bool = False,
) -> Inputs:
    """Float32 serves only prices and first-order risks by the spectral solver; all else is too small for it."""
    config = load_config(config)
    if config.is_simulated:
        if not may_simulate:
            raise InputError(f"model = {config.model} gives prices, first-order risks and explanations only")
        config = structs.replace(config, simulation=toml.convert(config.simulation or {}, Simulation, "simulation"))
    reader = open_deals(deals, config)._reader()
    market = market if isinstance(market, MarketData) else load_market(market)
    book, currencies = read_book(reader, market, config, hedges)
    placement = Placement(
        config.device,
        may_be_single and config.precision == "float32" and config.solver == "spectral" and not config.is_simulated,
    )
    book = replace(
        book,
        placement=placement,
        cluster=config.cluster,
        by_moments=config.solver == "spectral" and not config.is_simulated,
    )
    return Inputs(
        reader, book, currencies, market, structs.replace(config, cluster=None, instruments=None, kappa_matrix=None)
    )


def is_priced(prices: pl.DataFrame) -> Bool[ndarray, "deals"]:
    return (prices["status"] != "error").to_numpy()


def by_id(table: pl.DataFrame, prices: pl.DataFrame) -> pl.DataFrame:
    """A table with its column `row` turned to `id`, and without the deals that failed."""
    kept = table.filter(is_priced(prices)[table["row"].to_numpy()])
    return kept.drop("row").insert_column(0, prices["id"].gather(kept["row"]))
