"""The deals file: from its cells to a book."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note, failed
from jaxlgm.book.batches import groups
from jaxlgm.book.book import Book, Columns
from jaxlgm.book.config import LARGEST_MEAN_REVERSION, Config
from jaxlgm.calibration.selection import Parameters
from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.io import calibration_settings, conventions, values
from jaxlgm.io.sources import read_table
from jaxlgm.io.table import NO_DATE, Reader, Table
from jaxlgm.market.market import Market
from jaxlgm.products.terms import CallTerms, Conventions, Steps, SwapTerms

REQUIRED = ("id", "index", "side", "notional", "fixed_rate", "start", "end")
_CALL_COLUMNS = ("first_call", "call_frequency", "call_dates", "notice", "fee")
_MODEL_COLUMNS = ("mean_reversion", "hw_volatility", *calibration_settings.PARSERS)
KNOWN = (
    *REQUIRED,
    "product",
    "position",
    "exercise",
    "spread",
    "notionals",
    "zero_coupon",
    *_CALL_COLUMNS,
    *_MODEL_COLUMNS,
    *conventions.PARSERS,
)

_SWAPTION, _CALLABLE_SWAP, _SWAP = range(3)
_product = values.one_of({"swaption": _SWAPTION, "callable_swap": _CALLABLE_SWAP, "swap": _SWAP})
_side = values.one_of({"payer": -1.0, "receiver": 1.0})
_position = values.one_of({"long": 1.0, "short": -1.0})
_european = values.one_of({"bermudan": False, "european": True})

_LONGEST_YEARS = 100
_EARLIEST_CALL = 7  # days before `start`, which leaves room for a call date given already adjusted


@dataclass(frozen=True, repr=False)
class Deals:
    """A deals table that has been read. Its rows are checked when they are priced against a market."""

    _table: Table

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return f"Deals({len(self)} from {self._table.source})"


def read_deals(source: Any) -> Deals:
    """Reads deals from a file or a DataFrame. Raises `InputError` if the table as a whole cannot be used."""
    table = read_table(source)
    Reader(table).require(REQUIRED)
    return Deals(table)


def extra_columns(table: Table) -> list[str]:
    known = {values.key(name) for name in KNOWN}
    return [name for name in table.cells.columns if values.key(name) not in known]


def read_book(reader: Reader, market: Market, config: Config, hedges: Any = None) -> tuple[Book, pl.Series]:
    """The book and each deal's currency. What is wrong with a row is left in the reader's notes."""
    reader.fill(*REQUIRED)
    _check_names(reader)
    codes, indices = reader.coded("index", values.one_of(market._indices), None)
    no_curve = np.array([index is not None and index.name not in market._curves for index in indices])
    reader.refuse(no_curve[codes], "index", f"the market has no curve for {{}}; it has {', '.join(market._curves)}")
    parameters = _parameters(reader, config)
    known = [index or next(filter(None, indices), next(iter(market._indices.values()))) for index in indices]
    convention, conventions_used = _conventions(reader, codes, known)

    product = reader.choices("product", _product, _SWAPTION)
    side, position = reader.choices("side", _side, 1.0), reader.choices("position", _position, 1.0)
    size, swap = _swap_terms(reader, convention, conventions_used)
    direction = np.where(product == _CALLABLE_SWAP, -side * position, side)
    calls = _call_terms(reader, swap, size, direction, product == _CALLABLE_SWAP, convention, conventions_used)
    for name in _CALL_COLUMNS[:3]:
        reader.refuse((product == _SWAP) & reader.given(name), name, "a swap has no calls; is it a callable_swap?")
    cause = "a swap has no option to be short of; side alone gives its direction"
    reader.refuse((product == _SWAP) & (position < 0), "position", cause)

    strategy, strategies = calibration_settings.read_strategies(reader, config, swap.varies)
    pairs, kind = np.unique(convention * len(strategies) + strategy, return_inverse=True)
    kinds = [(conventions_used[pair // len(strategies)], strategies[pair % len(strategies)]) for pair in pairs]
    own, hedging = (
        None
        if source is None
        else calibration_settings.read_swaptions(source, reader.text("id"), codes, known, market._today)
        for source in (config.instruments, hedges)
    )
    held, owned = side * (product != _SWAPTION), position * (product != _SWAP)
    columns = Columns(held, owned, size, swap, calls, parameters, own, hedging)
    currencies = pl.Series([index and index.currency for index in indices], dtype=pl.String).gather(codes)
    return Book(
        columns, kinds, kind, ~failed(reader.notes, len(kind)), calibration_settings.read_selection(config)
    ), currencies


def _check_names(reader: Reader) -> None:
    ids = reader.text("id")
    if ids.n_unique() < len(ids):
        reader.refuse(
            (ids.is_duplicated() & ids.is_not_null()).to_numpy(), "id", "the id {} is not unique", fatal=False
        )
    for name in extra_columns(reader.table):
        if hint := values.suggestion(name, (known for known in KNOWN if not reader.has(known))):
            reader.refuse(reader.given(name), None, f"the column {name} is not read{hint}", fatal=False)


def _parameters(reader: Reader, config: Config) -> Parameters:
    kappa, sigma = (
        reader.numbers("mean_reversion", config.mean_reversion if config.kappa_matrix is None else np.nan),
        reader.numbers("hw_volatility"),
    )
    reader.refuse(np.abs(kappa) >= LARGEST_MEAN_REVERSION, "mean_reversion", "{} is 100% or more; write 0.03 or 3%")
    reader.refuse(sigma < 0, "hw_volatility", "{} is negative")
    reader.refuse(sigma > 0.1, "hw_volatility", "{} is over 1000 bp; write 0.008 or 80bp")
    return Parameters(kappa, np.nan_to_num(sigma))


def _conventions(
    reader: Reader, index_codes: Int[ndarray, "deals"], indices: list[Index]
) -> tuple[Int[ndarray, "deals"], list[Conventions]]:
    """A code for each deal, and the conventions that the codes stand for."""
    overrides = {
        name: reader.coded(name, parse, None) for name, parse in conventions.PARSERS.items() if reader.has(name)
    }
    kind, kinds = np.zeros(len(index_codes), np.int64), dict[Conventions, int]()
    for rows in groups(index_codes, *(codes for codes, _ in overrides.values())):
        index = indices[index_codes[rows[0]]]
        given = {name: parsed[codes[rows[0]]] for name, (codes, parsed) in overrides.items() if codes[rows[0]]}
        legs = (
            conventions.overridden(index.fixed, "fixed_", given),
            conventions.overridden(index.floating, "float_", given),
        )
        kind[rows] = kinds.setdefault(Conventions(index, *legs), len(kinds))
    return kind, list(kinds)


def _any(steps: Steps, test: Any) -> Bool[ndarray, "deals"]:
    rows, listed = steps.flattened()
    return rows.keep(test(listed)).counts > 0


def _per_unit(steps: Steps, size: Float[ndarray, "deals"]) -> Steps:
    rows, listed = steps.flattened()
    return Steps(listed / size[rows.owner], rows.first, rows.counts)


def _swap_terms(reader: Reader, kind: ndarray, kinds: list[Conventions]) -> tuple[ndarray, SwapTerms]:
    notional = reader.numbers("notional")
    reader.refuse(notional <= 0, "notional", "{} is not positive; side and position give the direction")
    notionals = reader.number_lists("notionals", np.where(notional > 0, notional, 1))
    reader.refuse(_any(notionals, lambda each: each < 0), "notionals", "a notional is negative")
    rows, listed = notionals.flattened()
    size = np.maximum.reduceat(listed, rows.first) if len(listed) else listed
    reader.refuse(size > 1e18, "notional", "a notional is over the limit of 1e18")
    size = np.where(size > 0, size, 1)

    rates, spreads = reader.number_lists("fixed_rate", 0.0), reader.number_lists("spread", 0.0)
    cause = "{} is over 25%; if it is in percent, write it like 4.25% or 0.0425"
    reader.refuse(_any(rates, lambda each: np.abs(each) > 0.25), "fixed_rate", cause)
    cause = "{} is over 10%; write it like 35bp, 0.35% or 0.0035"
    reader.refuse(_any(spreads, lambda each: np.abs(each) > 0.1), "spread", cause)

    start, end = reader.dates("start"), reader.dates("end")
    dated, empty = (start != NO_DATE) & (end != NO_DATE), end <= start
    for rows_of_kind in groups(kind):
        own = kinds[kind[rows_of_kind[0]]]
        for leg in (own.fixed, own.floating):
            empty[rows_of_kind] |= leg.adjust(end[rows_of_kind]) <= leg.adjust(start[rows_of_kind])
    reader.refuse(dated & empty, "end", "{} is not after start, once both are business days")
    reader.refuse(
        dated & (end - start > 366 * _LONGEST_YEARS), "end", f"over the limit of {_LONGEST_YEARS} years from start"
    )
    compounds = reader.choices("zero_coupon", values.flag, False)
    reader.refuse(
        compounds & reader.given("notionals"), "notionals", "a zero_coupon deal's notional grows by its coupons"
    )
    return size, SwapTerms(start, end, _per_unit(notionals, size), rates, spreads, compounds)


def _call_terms(
    reader: Reader,
    swap: SwapTerms,
    size: Float[ndarray, "deals"],
    direction: Float[ndarray, "deals"],
    cancels: Bool[ndarray, "deals"],
    kind: Int[ndarray, "deals"],
    kinds: list[Conventions],
) -> CallTerms:
    european = reader.choices("exercise", _european, False)
    months = reader.choices("call_frequency", values.frequency, 0)
    months = np.where(months > 0, months, np.array([own.fixed.months for own in kinds], int)[kind])
    notice, in_business_days = reader.choices("notice", values.notice, (-1, True)).T
    notice = np.where(notice >= 0, notice, np.array([own.index.spot_lag for own in kinds], int)[kind])
    fees = _per_unit(reader.number_lists("fee", 0.0), size)
    reader.refuse(_any(fees, lambda each: np.abs(each) > 1), "fee", "{} is more than the notional")

    first_call, listed = reader.dates("first_call"), reader.date_lists("call_dates")
    _check_call_dates(reader, "first_call", np.arange(len(first_call)), first_call, swap)
    rows, days = listed.flattened()
    _check_call_dates(reader, "call_dates", rows.owner, days, swap)
    unordered = (np.diff(rows.keys(np.maximum(days, 0)), prepend=-1) <= 0) & (days != NO_DATE)
    reader.refuse(rows.keep(unordered).counts > 0, "call_dates", "the dates must rise")
    reader.refuse(european & (listed.counts > 1), "call_dates", "a European has one call date")
    for name in ("first_call", "call_frequency"):
        reader.refuse((listed.counts > 0) & reader.given(name), name, "give either this or call_dates")
    first_call = np.where(first_call == NO_DATE, swap.start, first_call)
    return CallTerms(direction, cancels, european, first_call, months, listed, notice, in_business_days > 0, fees)


def _check_call_dates(reader: Reader, name: str, deal: Int[ndarray, "dates"], days: Days, swap: SwapTerms) -> None:
    dated = (days != NO_DATE) & (swap.end[deal] != NO_DATE)
    early = np.unique(deal[dated & (days < swap.start[deal] - _EARLIEST_CALL)])
    reader.notes.append(
        Note(early, "a call is before start; give the date it takes effect, and the lead as notice", name)
    )
    late = days > swap.end[deal] if name == "call_dates" else days >= swap.end[deal]
    reader.notes.append(Note(np.unique(deal[dated & late]), "a call is not before end", name))
