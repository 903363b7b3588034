"""From whatever the caller passed to a book, a market and a configuration."""

import functools
import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ParamSpec, TypeVar

import numpy as np
import polars as pl

from jaxlgm._errors import InputError, Note
from jaxlgm._programs import forget_user_code
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.book.book import Book
from jaxlgm.book.prices import Prices
from jaxlgm.devices.placement import Placement
from jaxlgm.io.config import Config, ConfigLike, file_options, load_config, model_of
from jaxlgm.io.deals.book_reader import read_book
from jaxlgm.io.deals.deals_file import DealsLike, open_deals, reader_of
from jaxlgm.io.market.market_file import can_run, read_with_problems, warn_of_faults
from jaxlgm.io.market.market_loader import MarketSource
from jaxlgm.io.results.price_table import price_table
from jaxlgm.io.tables.reader import Reader
from jaxlgm.market.handle import Market, data_of
from jaxlgm.market.market_data import MarketData
from jaxlgm.parsers import values

PathLike = str | os.PathLike[str]
MarketLike = Market | MarketSource
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_IDS_SEARCHED = 10_000  # for one like a misspelt id; more would take seconds


@dataclass(frozen=True)
class Inputs:
    """All that one run works on."""

    reader: Reader  # of the deals table; its notes gather every error and warning of the run
    book: Book
    market: MarketData
    config: Config
    currency: pl.Series
    carried_headers: list[str]
    figures: Mapping[str, PerDeal]  # further columns of the price table, which reading has settled

    @property
    def notes(self) -> list[Note]:
        """The errors and warnings so far."""
        return self.reader.notes

    @property
    def ids(self) -> pl.Series:
        """Each deal's id."""
        return self.reader.text("id").alias("id")

    def only(self, id: str | None) -> tuple[Book, DealFlags]:
        """Returns the book with only the deal `id` left to price, or all of it; and which rows those are."""
        if id is None:
            return self.book, np.ones(len(self.book), bool)
        chosen = self.ids.eq_missing(str(id)).to_numpy()
        if not chosen.any():
            hint = values.suggestion(str(id), self.ids.drop_nulls().head(_IDS_SEARCHED))
            raise InputError(f"{self.reader.table.source}: no deal has the id {id}{hint}")
        return replace(self.book, usable=self.book.usable & chosen), chosen

    def table(self, prices: Prices) -> pl.DataFrame:
        """Returns the table of prices with the notes so far. It also fails the deals whose price is not finite."""
        prices.extra |= self.figures
        return price_table(self.reader, self.currency, self.carried_headers, prices)


def load_market(market: MarketLike | MarketData, currency: pl.Series | None = None) -> MarketData:
    """Returns the market that a caller has given in any form.

    Given each deal's `currency`, it may lack some faulty sections, as long as they spare one of those currencies.
    """
    data, problems = _market_with_problems(market)
    _accept_problems(data, problems, currency)
    return data


def _accept_problems(market: MarketData, problems: list[str], currency: pl.Series | None) -> None:
    """Raises `InputError` with a market's problems or, if some deals can do without those sections, warns of them."""
    if problems:
        if currency is None or not has_sound_currency(market, currency):
            raise InputError("\n".join(problems))
        warn_of_faults(market)


def has_sound_currency(market: MarketData, currency: pl.Series) -> bool:
    """Returns whether any deal is in a currency of which no index has a faulty section."""
    faulty = {market.indices[name].currency for _, name in market.faults if name in market.indices}
    return bool(set(currency.drop_nulls().unique()) - faulty)


def _market_with_problems(market: MarketLike | MarketData) -> tuple[MarketData, list[str]]:
    """Returns a market without its faulty sections, and their problems unless they have been told before.

    Raises `InputError` if nothing can run on it.
    """
    if isinstance(market, MarketData):
        return market, []
    if isinstance(market, Market):
        return data_of(market), []
    data, problems = read_with_problems(market)
    if problems and not can_run(data):
        raise InputError("\n".join(problems))
    return data, problems


def on_its_device(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Returns a public function that runs every program on the device which its argument `config` names."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def placed(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        arguments = signature.bind(*positional, **named)
        config = load_config(arguments.arguments.get("config"))
        arguments.arguments["config"] = config
        device = config.device if config.cluster is None else None  # a cluster's devices are its workers'
        with Placement(device).active():
            return function(*arguments.args, **arguments.kwargs)

    return placed


def load(
    deals: DealsLike,
    market: MarketLike | MarketData,
    config: ConfigLike,
    *,
    hedges: object = None,
    may_be_single: bool = False,
    may_simulate: bool = False,
) -> Inputs:
    """Returns the inputs of a run, with the deals that cannot be read already failed.

    `may_be_single` and `may_simulate` say whether float32 and a market model can give what the caller wants.
    """
    forget_user_code()
    config = load_config(config)
    if config.is_simulated and not may_simulate:
        raise InputError(f"model = {config.model} gives prices, first-order risks and explanations only")
    model = model_of(config)
    reader = reader_of(open_deals(deals, file_options(config)))
    data, problems = _market_with_problems(market)
    read = read_book(reader, data, config, model, hedges)
    _accept_problems(data, problems, read.currency)

    is_spectral = config.solver == "spectral" and not model.is_simulated
    is_single = may_be_single and config.precision == "float32" and is_spectral
    book = replace(
        read.book, placement=Placement(config.device, is_single), cluster=config.cluster, by_moments=is_spectral
    )
    return Inputs(reader, book, data, config, read.currency, read.carried_headers, read.figures)
