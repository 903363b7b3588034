"""The index and the leg conventions of each row of a deals table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Int
from numpy import ndarray

from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.devices.grouping import groups
from jaxlgm.interfaces.resolver import NOT_IN_MARKET
from jaxlgm.io.deals.product_column import ProductColumn
from jaxlgm.io.tables.reader import Reader
from jaxlgm.legs.terms import Conventions
from jaxlgm.market.market_data import MarketData
from jaxlgm.parsers import conventions


class DealIndices(NamedTuple):
    """The index of each deal. One whose index is unknown has failed, and has a stand-in."""

    code: Int[ndarray, "deals"]  # a position in `indices`
    indices: list[Index]
    currency: pl.Series  # null where the index is unknown


class DealConventions(NamedTuple):
    """The conventions of each deal, and the market's date from which its tenors count."""

    code: Int[ndarray, "deals"]  # a position in `distinct`
    distinct: list[Conventions]
    today: int

    def by_deal(self, read: Callable[[Conventions], object]) -> Int[ndarray, "deals"]:
        """Returns, for each deal, the whole number that a function reads from its conventions."""
        return np.array([read(one) for one in self.distinct], np.int64)[self.code]

    def spot(self) -> Days:
        """Returns the spot date of each deal's index."""
        return self.by_deal(lambda one: one.index.spot(np.array(self.today)))


def read_indices(reader: Reader, market: MarketData) -> DealIndices:
    """Returns each deal's index, and fails those that the market has no curve for."""
    codes, indices = reader.coded("index", conventions.index_parser(market.indices), None)
    has_no_curve = np.array([index is not None and index.name not in market.curves for index in indices])
    reader.refuse(has_no_curve[codes], "index", f"{NOT_IN_MARKET} curve for {{}}; it has {', '.join(market.curves)}")

    currency = pl.Series([index.currency if index else None for index in indices], dtype=pl.String).gather(codes)
    if reader.has("currency"):
        differs = (reader.text("currency").str.to_uppercase() != currency).fill_null(False).to_numpy()
        reader.refuse(differs, "currency", "{} is not the currency of the index")
    stand_in = next(filter(None, [*indices, *market.indices.values()]))
    return DealIndices(codes, [index or stand_in for index in indices], currency)


def read_conventions(products: ProductColumn, indices: DealIndices, market: MarketData) -> DealConventions:
    """Returns each deal's conventions: those that its product has on its index, under its own overrides."""
    reader = products.reader
    parsers = conventions.parsers(market.calendars)
    overrides = {name: reader.coded(name, parse, None) for name, parse in parsers.items() if reader.has(name)}
    present = products.products
    product_codes = products.by_product(present.index)

    codes = np.zeros(len(product_codes), np.int64)
    distinct: dict[Conventions, int] = {}
    for rows in groups(indices.code, product_codes, *(cell_codes for cell_codes, _ in overrides.values())):
        row = rows[0]
        index = indices.indices[indices.code[row]]
        given = {name: parsed[cell_codes[row]] for name, (cell_codes, parsed) in overrides.items() if cell_codes[row]}
        legs = present[product_codes[row]].leg_conventions(index, given)
        codes[rows] = distinct.setdefault(Conventions(index, legs.fixed, legs.floating), len(distinct))
    return DealConventions(codes, list(distinct), market.today)
