"""The deals file: from its cells to a book."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._errors import failed
from jaxlgm.book.book import NOT_IN_MARKET, Book, Columns, Kind
from jaxlgm.book.config import LARGEST_MEAN_REVERSION, LARGEST_SKEW, Config
from jaxlgm.calibration.selection import Parameters
from jaxlgm.dates.indices import Index
from jaxlgm.devices.rows import groups
from jaxlgm.io.deals import calibration_settings
from jaxlgm.io.deals.deal_terms import CALL_COLUMNS, SWAP_COLUMNS, TermsReader
from jaxlgm.io.deals.product_terms import PRODUCT_COLUMNS, WITH_MARGIN, Products, bond_terms, foreign_legs
from jaxlgm.io.deals.strategies import read_strategies
from jaxlgm.io.deals.unread_columns import UnreadColumns
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.sources import read_table
from jaxlgm.io.tables.table import Table
from jaxlgm.legs.terms import Conventions, Family
from jaxlgm.market.market_data import MarketData
from jaxlgm.parsers import conventions, values

_REQUIRED = ("id", "index", "side", "notional", "fixed_rate", "start")
_MODEL_COLUMNS = ("mean_reversion", "hw_volatility", *calibration_settings.PARSERS)
KNOWN = (
    *_REQUIRED,
    "end",
    "product",
    "position",
    "currency",
    *SWAP_COLUMNS,
    *CALL_COLUMNS,
    *_MODEL_COLUMNS,
    *conventions.NAMES,
)
_ALIASES = {
    "id": "trade id,deal id,trade,deal",
    "index": "float index,floating index",
    "side": "pay/rec,pay/receive,payer/receiver",
    "position": "long/short,buy/sell",
    "notional": "nominal",
    "currency": "ccy",
    "fixed_rate": "strike,coupon",
    "start": "start date,effective date",
    "end": "end date,maturity,maturity date,termination date",
    "exercise": "exercise type,exercise style",
    "first_call": "first call date",
    "spread": "margin",
    "mean_reversion": "kappa",
}

_side = values.one_of(
    {"payer": -1.0, "receiver": 1.0}, payer="pay,P,pay fixed", receiver="rec,receive,rcv,recv,R,receive fixed"
)
_position = values.one_of({"long": 1.0, "short": -1.0}, long="L,buy,bought", short="sell,sold,S")


@dataclass(frozen=True, repr=False)
class Deals:
    """A deals table that has been read. Its rows are checked when they are priced against a market."""

    _table: Table

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return f"Deals({len(self)} from {self._table.source})"

    def _reader(self) -> Reader:
        return Reader(self._table, _ALIASES)


def read_deals(
    source: Any,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Deals:
    """Reads deals from a file or a DataFrame. Raises `InputError` if the table as a whole cannot be used.

    The options settle what a file leaves open: "dmy" or "mdy"; "." or ","; a code page; the name of a sheet.
    """
    return open_deals(source, FileOptions(date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet))


def open_deals(source: Any, options: FileOptions) -> Deals:
    deals = source if isinstance(source, Deals) else Deals(read_table(source, options))
    reader = deals._reader()
    required = [*_REQUIRED, "tenor" if reader.has("tenor") else "end"]
    if not all(map(reader.has, required)) and not Products(reader).all_plain:
        required = [name for name in required if name not in ("side", "fixed_rate")]  # not every product has these
    reader.require(required)
    return deals


def extra_columns(reader: Reader) -> list[str]:
    """The headers of the columns that no deal reads, which are carried to the output. `end` wins over `tenor`."""
    known = [name for name in KNOWN if name != "tenor" or not reader.has("end")]
    if any(map(reader.has, [*PRODUCT_COLUMNS, "margin"])):
        known += Products(Reader(reader.table, _ALIASES)).columns()
    known += reader.also_read
    headers = set(map(reader.header, known))
    return [name for name in reader.table.cells.columns if name not in headers]


def read_book(reader: Reader, market: MarketData, config: Config, hedges: Any = None) -> tuple[Book, pl.Series]:
    """The book and each deal's currency. What is wrong with a row is left in the reader's notes."""
    reader.fill("id", "index", "notional", "start")
    products = Products(reader)
    is_swap, has_calls = products.each(lambda each: each.is_swap), products.each(lambda each: each.has_calls)
    is_caplets, is_revolver = products.each(lambda each: each.family.is_caplets), products.named("revolver")
    is_bond = products.named("bond")
    reader.also_read += ["skew"] * (config.model == "qgm")
    reader.refuse(~reader.given("side") & ~is_caplets & ~is_bond, "side", "a value is required")
    has_margin = products.named(*WITH_MARGIN) & reader.given("margin")
    is_crossed = products.each(lambda each: each.family is Family.CROSS_CURRENCY)
    reader.refuse(~reader.given("fixed_rate") & ~has_margin & ~is_crossed, "fixed_rate", "a value is required")
    _check_ids(reader)
    codes, indices, currencies = _indices(reader, market)
    convention, distinct = _conventions(reader, codes, indices, market, is_caplets + 2 * is_bond)
    terms = TermsReader(reader, products, market.today, distinct, convention)

    side, position = reader.choices("side", _side, 1.0), reader.choices("position", _position, 1.0)
    size, swap = terms.swap()
    cancels = is_swap & has_calls
    direction = np.where(cancels, -side * position, np.where(is_caplets, 1.0, side))
    calls, american = terms.calls(swap, size, direction, cancels)
    coupons = products.coupon_terms(size) if products.any(lambda family: family.has_coupons) else None
    bonds = bond_terms(products) if is_bond.any() else None
    products.check_terms(position, american)
    unread = UnreadColumns(products, config.carried_columns)
    unread.warn_of_unknown(extra_columns(reader), KNOWN, swap)
    unread.warn_of_ignored(products.ignored_columns())

    family = np.where(american, Family.AMERICAN.value, products.each(lambda each: each.family.value))
    cubes = [market.vols.get(index.name, {}) for index in indices]
    has_caplets = np.array(["caplet" in each for each in cubes])[codes]
    strategy, strategies = read_strategies(reader, config, swap.varies, family, has_caplets)
    if config.model == "qgm" and config.skew is None:
        is_flat = np.array(["swaption" in each and "smile" not in each["swaption"].lattices for each in cubes])[codes]
        fitted = is_flat & has_calls & ~reader.given("skew")
        reader.refuse(fitted, None, "the market has no smile, so the skew is fitted to a flat one", fatal=False)
    kind, kinds = np.zeros(len(size), np.int64), list[Kind]()
    legs, foreign, foreigns = (
        foreign_legs(products, market, size, distinct, convention) if is_crossed.any() else (None, kind * 0, [None])
    )
    for rows in groups(convention, strategy, family, foreign):
        kind[rows], row = len(kinds), rows[0]
        kinds.append(
            Kind(distinct[convention[row]], strategies[strategy[row]], Family(family[row]), foreigns[foreign[row]])
        )

    def swaptions(source: Any) -> Any:
        if source is not None:
            table = read_table(source, config.for_other_files())
            return calibration_settings.read_swaptions(table, reader.text("id"), codes, indices, market.today)
        return None

    held, owned = np.where(is_revolver, -position, side * is_swap), position * (has_calls | is_caplets | is_bond)
    instruments = swaptions(config.instruments), swaptions(hedges)
    columns = Columns(held, owned, size, swap, calls, _parameters(reader, config), coupons, bonds, legs, *instruments)
    selection = calibration_settings.read_selection(config)
    return Book(columns, kinds, kind, ~failed(reader.notes, len(kind)), selection), currencies


def _check_ids(reader: Reader) -> None:
    ids = reader.text("id")
    if ids.n_unique() < len(ids):
        repeated = (ids.is_duplicated() & ids.is_not_null()).to_numpy()
        reader.refuse(repeated, "id", "the id {} is a duplicate", fatal=False)


def _indices(reader: Reader, market: MarketData) -> tuple[Int[ndarray, "deals"], list[Index], pl.Series]:
    """A code for each deal, the index of each code, and each deal's currency. An unknown index gets a stand-in."""
    codes, indices = reader.coded("index", conventions.index_parser(market.indices), None)
    no_curve = np.array([index is not None and index.name not in market.curves for index in indices])
    reader.refuse(no_curve[codes], "index", f"{NOT_IN_MARKET} curve for {{}}; it has {', '.join(market.curves)}")
    currencies = pl.Series([index and index.currency for index in indices], dtype=pl.String).gather(codes)
    if reader.has("currency"):
        differs = (reader.text("currency").str.to_uppercase() != currencies).fill_null(False).to_numpy()
        reader.refuse(differs, "currency", "{} is not the currency of the index")
    stand_in = next(filter(None, [*indices, *market.indices.values()]))
    return codes, [index or stand_in for index in indices], currencies


def _parameters(reader: Reader, config: Config) -> Parameters:
    kappa = reader.numbers("mean_reversion", config.mean_reversion if config.kappa_matrix is None else np.nan)
    sigma = reader.numbers("hw_volatility")
    reader.refuse(np.abs(kappa) >= LARGEST_MEAN_REVERSION, "mean_reversion", "{} is 100% or more; write 0.03 or 3%")
    reader.refuse(sigma < 0, "hw_volatility", "{} is negative")
    reader.refuse(sigma > 0.1, "hw_volatility", "{} is over 1000 bp; write 0.008 or 80bp")
    skew = reader.numbers("skew", config.skew or 0.0) if config.model == "qgm" else None
    if skew is not None:
        reader.refuse(np.abs(skew) > LARGEST_SKEW, "skew", "{} is not from −3 to 3; 1 is like lognormal")
    return Parameters(kappa, np.nan_to_num(sigma), skew=skew)


def _conventions(
    reader: Reader,
    index_codes: Int[ndarray, "deals"],
    indices: list[Index],
    market: MarketData,
    styles: Int[ndarray, "deals"],
) -> tuple[Int[ndarray, "deals"], list[Conventions]]:
    """A code for each deal, and the conventions that the codes stand for. Style 1 is caplets, and 2 a bond."""
    parsers = conventions.parsers(market.calendars)
    overrides = {name: reader.coded(name, parse, None) for name, parse in parsers.items() if reader.has(name)}
    codes, distinct = np.zeros(len(index_codes), np.int64), dict[Conventions, int]()
    for rows in groups(index_codes, styles, *(each for each, _ in overrides.values())):
        index = indices[index_codes[rows[0]]]
        given = {name: parsed[each[rows[0]]] for name, (each, parsed) in overrides.items() if each[rows[0]]}
        legs = (conventions.overridden, conventions.of_caplets, conventions.of_bond)[styles[rows[0]]](index, given)
        codes[rows] = distinct.setdefault(Conventions(index, *legs), len(distinct))
    return codes, list(distinct)
