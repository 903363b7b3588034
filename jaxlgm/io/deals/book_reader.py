"""From the cells of a deals table to a book."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxlgm._errors import failed
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.book.book import Book
from jaxlgm.calibration.rule import CustomSwaptions
from jaxlgm.calibration.selection import Parameters
from jaxlgm.interfaces.deal_terms import DealRows, DealTerms
from jaxlgm.interfaces.model import MEAN_REVERSION, Model
from jaxlgm.io.config import Config, carried_columns
from jaxlgm.io.deals.calibration_settings import read_instrument_settings, read_swaptions
from jaxlgm.io.deals.call_columns import read_calls, read_styles
from jaxlgm.io.deals.common_columns import COMMON_NAMES, HW_VOLATILITY, POSITION, SIDE
from jaxlgm.io.deals.deal_conventions import read_conventions, read_indices
from jaxlgm.io.deals.deals_file import carried_headers
from jaxlgm.io.deals.expiry_column import read_expiries, uses_expiry
from jaxlgm.io.deals.kinds import read_kinds
from jaxlgm.io.deals.market_strikes import read_offsets, with_market_strikes
from jaxlgm.io.deals.product_column import ProductColumn
from jaxlgm.io.deals.swap_columns import read_swaps
from jaxlgm.io.deals.unread_columns import UnreadColumns
from jaxlgm.io.sources import read_table
from jaxlgm.io.tables.reader import Reader
from jaxlgm.market.market_data import MarketData


class ReadBook(NamedTuple):
    """A book, with what its results need of its table."""

    book: Book
    currency: pl.Series
    carried_headers: list[str]  # of the columns that are copied to the output
    figures: dict[str, PerDeal]  # further columns of the price table, which reading has settled


def read_book(reader: Reader, market: MarketData, config: Config, model: Model, hedges: object = None) -> ReadBook:
    """Returns the book in a table. What is wrong with a row is left in the reader's notes, and it is not usable.

    `hedges` is a table of swaptions for the external adjuster.
    """
    reader.require_values("id", "index", "notional")
    products = ProductColumn(reader)
    has_expiry = uses_expiry(products)
    reader.refuse(~has_expiry & ~reader.given("start"), "start", "a value is required")
    has_margin = products.by_variant(lambda variant: variant.has_margin) & reader.given("margin")
    _check_required(products, has_margin)
    _check_ids(reader)
    indices = read_indices(reader, market)
    conventions = read_conventions(products, indices, market)

    signs = _signs(products)
    styles = read_styles(products)
    expiry, spot_of_expiry = read_expiries(products, conventions, has_expiry, styles.is_european)
    strike_offsets = read_offsets(reader)
    size, swap = read_swaps(products, conventions, has_margin, spot_of_expiry)
    calls = read_calls(
        reader,
        conventions,
        swap,
        size,
        styles,
        direction=signs.direction,
        cancels=signs.cancels,
        is_straddle=signs.is_straddle,
        expiry=expiry,
    )

    product_terms = products.terms(size)
    rows_of = {
        product: DealRows(
            cells=reader,
            market=market,
            is_mine=products.is_of(product),
            is_american=styles.is_american,
            size=size,
            swap=swap,
            calls=calls,
            product=product_terms,
            conventions=conventions.distinct,
            convention=conventions.code,
        )
        for product in products.products
    }
    for product, rows in rows_of.items():
        product.check(rows)
        swap, calls = product.own_dates(replace(rows, swap=swap, calls=calls))
    products.check_terms(signs.position, calls, styles.is_american)
    figures = {}
    if strike_offsets is not None:
        swap, figures["atm_strike"] = with_market_strikes(products, strike_offsets, swap, calls, conventions, market)

    unread_headers = _unread_headers(products, [parameter.column.name for parameter in model.parameters])
    unread = UnreadColumns(products, carried_columns(config))
    unread.warn_of_unknown(unread_headers, COMMON_NAMES, swap)
    unread.warn_of_ignored(products.ignored_columns())

    kinds = read_kinds(
        reader,
        config,
        model,
        market,
        products=[group for product, rows in rows_of.items() for group in product.split(rows)],
        conventions=conventions,
        has_calls=products.by_variant(lambda variant: variant.has_calls),
        notional_varies=swap.varies,
    )

    def swaptions(source: object) -> CustomSwaptions | None:
        if source is None:
            return None
        table = read_table(source, config.for_other_files())
        return read_swaptions(table, reader.text("id"), indices.code, indices.indices, market.today)

    terms = DealTerms(
        swap_sign=signs.swap,
        option_sign=signs.option,
        size=size,
        swap=swap,
        calls=calls,
        product=product_terms,
        instruments=swaptions(config.instruments),
        hedges=swaptions(hedges),
        parameters=_parameters(reader, config, model, size),
    )
    book = Book(
        terms=terms,
        kinds=kinds.distinct,
        kind=kinds.code,
        usable=~failed(reader.notes, len(size)),
        model=model,
        instrument_settings=read_instrument_settings(config),
    )
    return ReadBook(book, indices.currency, carried_headers(reader, unread_headers), figures)


class _Signs(NamedTuple):
    """What follows from `side` and `position`. The fields are as in `DealTerms` and `CallTerms`."""

    position: PerDeal
    swap: PerDeal
    option: PerDeal
    direction: PerDeal
    cancels: DealFlags
    is_straddle: DealFlags


def _signs(products: ProductColumn) -> _Signs:
    reader = products.reader
    has_side = products.by_product(lambda product: product.has_side)
    side, position_in_side = reader.choices(SIDE.name, SIDE.parser, SIDE.default).T
    is_straddle = side == 0
    side = np.where(has_side & ~is_straddle, side, 1.0)
    position = reader.choices(POSITION.name, POSITION.parser, POSITION.default)
    is_in_side = has_side & (position_in_side != 0)
    disagrees = is_in_side & reader.given(POSITION.name) & (position != position_in_side)
    reader.refuse(disagrees, POSITION.name, "{} is not the position that side gives")
    position = np.where(is_in_side, position_in_side, position)
    holds_swap = products.by_variant(lambda variant: variant.holds_swap)
    has_calls = products.by_variant(lambda variant: variant.has_calls)
    cancels = holds_swap & has_calls
    return _Signs(
        position=position,
        swap=side * holds_swap,
        option=position * (has_calls | ~holds_swap),
        direction=np.where(cancels, -side * position, side),  # to cancel is to enter the opposite of one's own swap
        cancels=cancels,
        is_straddle=is_straddle,
    )


def _check_required(products: ProductColumn, has_margin: DealFlags) -> None:
    reader = products.reader
    needs_side = products.by_product(lambda product: product.has_side)
    reader.refuse(needs_side & ~reader.given("side"), "side", "a value is required")
    needs_rate = products.by_product(lambda product: product.needs_fixed_rate) & ~has_margin
    reader.refuse(needs_rate & ~reader.given("fixed_rate"), "fixed_rate", "a value is required")


def _check_ids(reader: Reader) -> None:
    ids = reader.text("id")
    if ids.n_unique() < len(ids):
        is_repeated = (ids.is_duplicated() & ids.is_not_null()).to_numpy()
        reader.refuse(is_repeated, "id", "the id {} is a duplicate", fatal=False)


def _unread_headers(products: ProductColumn, model_columns: Sequence[str]) -> list[str]:
    """Returns the headers of the columns that no deal reads. `end` wins over `tenor`."""
    reader = products.reader
    names = {*COMMON_NAMES, *products.read_names(), *model_columns}
    if reader.has("end"):
        names.remove("tenor")
    read = set(map(reader.header, names))
    return [header for header in reader.table.cells.columns if header not in read]


def _parameters(reader: Reader, config: Config, model: Model, size: PerDeal) -> Parameters:
    """Returns each deal's parameters. Where it gives none, the run's setting of the same name stands in."""
    run_kappa = config.mean_reversion if config.kappa_matrix is None else np.nan  # NaN is then looked up in the matrix
    kappa = replace(MEAN_REVERSION.column, default=run_kappa).read(reader, size)
    volatility = np.nan_to_num(HW_VOLATILITY.read(reader, size))
    of_model = {}
    for column in (parameter.column for parameter in model.parameters):
        run_value = getattr(config, column.name, None)
        with_default = column if run_value is None else replace(column, default=run_value)
        of_model[column.name] = with_default.read(reader, size)
    return Parameters(kappa, volatility, of_model=of_model)
