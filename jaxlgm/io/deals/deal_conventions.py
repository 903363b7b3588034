"""The index and the leg conventions of each row of a deals table."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import polars as pl
from jaxtyping import Int
from numpy import ndarray

from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.devices.grouping import groups
from jaxlgm.io.deals.common_columns import DAILY_COLUMNS
from jaxlgm.io.deals.product_column import ProductColumn
from jaxlgm.io.tables.reader import Reader
from jaxlgm.legs.terms import Conventions, DailyTerms
from jaxlgm.market.market_data import NOT_IN_MARKET, MarketData
from jaxlgm.parsers import conventions, values

_LONGEST_LAG = 15  # business days of a lookback or a lockout; three times the usual five, and under a month
_is_averaged = values.one_of(
    {"compounded": False, "simple": True},
    compounded="compound,compounding,OIS,daily compounding,compounded in arrears",
    simple="average,averaged,averaging,arithmetic,simple average,arithmetic average,weighted average",
)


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
    _add_missing_tenors(reader, market)
    codes, indices = reader.coded("index", conventions.index_parser(market.indices), None)
    has_no_curve = np.array([index is not None and index.name not in market.curves for index in indices])
    for code in np.flatnonzero(has_no_curve):
        lacking = f"{NOT_IN_MARKET} curve for {{}}; it has {', '.join(market.curves)}"
        reader.refuse(codes == code, "index", market.why_lacking("curves", cast(Index, indices[code]).name) or lacking)

    currency = pl.Series([index.currency if index else None for index in indices], dtype=pl.String).gather(codes)
    if reader.has("currency"):
        differs = (reader.text("currency").str.to_uppercase() != currency).fill_null(False).to_numpy()
        reader.refuse(differs, "currency", "{} is not the currency of the index")
    stand_in = next(filter(None, [*indices, *market.indices.values()]))
    return DealIndices(codes, [index or stand_in for index in indices], currency)


def _add_missing_tenors(reader: Reader, market: MarketData) -> None:
    """Completes the names, such as ISDA's EUR-EURIBOR-Reuters, that give a term rate without its tenor.

    The tenor is the deal's floating frequency. Failing that, it is the market's only such curve's, with a warning.
    """
    cells = reader.text("index")
    own_names = set(map(values.key, market.indices))
    for text in cells.drop_nulls().unique():
        family = None if values.key(text) in own_names else conventions.term_family(text)
        if family is None:
            continue
        is_named = cells.eq_missing(text).to_numpy()
        with reader.only_for(np.zeros(len(cells), bool)):  # a bad frequency is reported with the other conventions
            months = reader.choices("float_frequency", values.frequency, 0)
        rows = np.flatnonzero(is_named & (months > 0))
        cells = cells.clone().scatter(
            rows, pl.Series([f"{family}-{count}M" for count in months[rows]], dtype=pl.String)
        )
        quoted = [name for name in market.curves if name.startswith(f"{family}-")]
        if len(quoted) == 1:
            is_guessed = is_named & (months == 0)
            reader.refuse(is_guessed, None, f"{text} has no tenor, and is taken as the market's {quoted[0]}", False)
            cells = cells.scatter(np.flatnonzero(is_guessed), quoted[0])
    reader.rewrite("index", cells)


def read_conventions(products: ProductColumn, indices: DealIndices, market: MarketData) -> DealConventions:
    """Returns each deal's conventions: those that its product has on its index, under its own overrides."""
    reader = products.reader
    parsers = conventions.parsers(market.calendars)
    overrides = {name: reader.coded(name, parse, None) for name, parse in parsers.items() if reader.has(name)}
    present = products.products
    product_codes = products.by_product(present.index)

    daily_codes, daily_terms = _daily_terms(products, indices)

    codes = np.zeros(len(product_codes), np.int64)
    distinct: dict[Conventions, int] = {}
    override_codes = (cell_codes for cell_codes, _ in overrides.values())
    for rows in groups(indices.code, product_codes, daily_codes, *override_codes):
        row = rows[0]
        index = indices.indices[indices.code[row]]
        given = {name: parsed[cell_codes[row]] for name, (cell_codes, parsed) in overrides.items() if cell_codes[row]}
        legs = present[product_codes[row]].leg_conventions(index, given)
        own = Conventions(index, legs.fixed, legs.floating, daily_terms[daily_codes[row]])
        codes[rows] = distinct.setdefault(own, len(distinct))
    return DealConventions(codes, list(distinct), market.today)


def _daily_terms(
    products: ProductColumn, indices: DealIndices
) -> tuple[Int[ndarray, "deals"], list[DailyTerms | None]]:
    """Returns a code for each deal's `DailyTerms`, and those that the codes stand for. None is plain compounding.

    Only a plain swap on an overnight index reads them. Any other deal that gives some gets a warning.
    """
    reader = products.reader
    if not any(map(reader.has, DAILY_COLUMNS)):
        return np.zeros_like(indices.code), [None]
    is_overnight = np.array([index.overnight for index in indices.indices])[indices.code]
    is_plain = products.by_product(lambda product: product.is_plain)
    parsers = (_is_averaged, values.lag, values.flag, values.lag)
    with reader.only_for(is_overnight & is_plain):
        columns = [reader.choices(name, parse, 0) for name, parse in zip(DAILY_COLUMNS, parsers, strict=True)]
        _, lookback, is_shifted, lockout = columns
        for name, days in (("lookback", lookback), ("lockout", lockout)):
            reader.refuse(days > _LONGEST_LAG, name, f"{{}} is over {_LONGEST_LAG} business days")
        reader.refuse((is_shifted > 0) & ~reader.given("lookback"), "lookback", "an observation_shift needs its days")
    for name in DAILY_COLUMNS:
        reader.refuse(~is_overnight & reader.given(name), None, f"{name} is not read for a term rate", fatal=False)
        products.refuse(is_overnight & ~is_plain & reader.given(name), name, "is not read for a {product}", fatal=False)

    by_deal = np.column_stack(columns) * (is_overnight & is_plain)[:, None]
    distinct, codes = np.unique(by_deal, return_inverse=True, axis=0)
    terms = [
        DailyTerms(bool(averages), days_back, bool(shifts and days_back), days_locked)
        for averages, days_back, shifts, days_locked in distinct.tolist()
    ]
    return codes.ravel(), [None if own == DailyTerms() else own for own in terms]
