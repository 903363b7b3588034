"""A deals file as a table, before any row of it is checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.interfaces.columns import Column
from jaxlgm.io.deals.common_columns import COMMON_COLUMNS
from jaxlgm.io.deals.product_column import ProductColumn, product_columns
from jaxlgm.io.deals.totals import without_totals
from jaxlgm.io.deals.typed_deal import Deal, record_of
from jaxlgm.io.deals.unread_columns import joined_results
from jaxlgm.io.sources import read_table
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.headers import header_key
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.parsers import values

_REQUIRED = ("id", "index", "side", "notional", "fixed_rate", "start")
_NOT_FOR_EVERY_PRODUCT = ("side", "fixed_rate")
_CONVENTION_FALLBACKS = {"fixed_frequency": "coupon frequency", "fixed_day_count": "coupon day count"}


@dataclass(frozen=True, repr=False)
class Deals:
    """A table of deals that has been read. Get one from `read_deals`. Its rows are checked when they are priced."""

    _table: Table

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return f"Deals({len(self)} from {self._table.source})"


class PandasFrame(Protocol):
    """A pandas frame. It is described here because pandas need not be installed."""

    def itertuples(self) -> Any: ...


DealsLike = (
    Deals
    | Deal
    | Sequence[Deal | Mapping[str, Any]]
    | str
    | os.PathLike[str]
    | pl.DataFrame
    | pl.LazyFrame
    | PandasFrame
)


def read_deals(
    source: DealsLike,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    party: str | None = None,
) -> Deals:
    """Reads a table of deals once, to be priced on any number of markets.

    Args:
        source: The path of a CSV, Excel, Parquet, JSON, ORE XML or FpML file; a pandas or polars frame; a `Deal`;
            or a list of those or of dicts.
        date_order: "dmy" or "mdy", where the file does not show which.
        decimal: "." or ",", where the file does not show which.
        encoding: The code page of a file that is not UTF-8.
        sheet: The sheet of a workbook that holds the deals.
        party: The party of an FpML document from whose side its trades are valued.

    Returns:
        The table, which every function that takes deals accepts.

    Raises:
        InputError: If the table as a whole cannot be used, as when it lacks a required column.

    Example:
        >>> len(jaxlgm.read_deals("demo/deals.csv"))
        12
    """
    options = FileOptions(date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet, party=party)
    return open_deals(source, options)


def open_deals(source: DealsLike, options: FileOptions) -> Deals:
    """Returns a table that has the required columns."""
    deals = source if isinstance(source, Deals) else Deals(read_table(_as_records(source), options))
    reader = reader_of(deals)
    required = [*_REQUIRED, "tenor" if reader.has("tenor") else "end"]
    if reader.has("expiry"):
        required.remove("start")
    if not all(map(reader.has, required)) and not ProductColumn(reader).all_plain:
        required = [name for name in required if name not in _NOT_FOR_EVERY_PRODUCT]
    reader.require_columns(required)
    return deals if isinstance(source, Deals) else Deals(without_totals(reader))


def _as_records(source: DealsLike) -> object:
    """Returns one deal, or a list or tuple of them, as a list of dicts. Any other source is returned as it is."""
    if isinstance(source, Deal):
        return [record_of(source)]
    if isinstance(source, str | bytes) or not isinstance(source, Sequence):
        return source
    records = []
    for number, deal in enumerate(source, 1):
        if not isinstance(deal, Deal | Mapping):
            raise InputError(f"list, record {number}: expected a Deal or a dict, not {type(deal).__name__}")
        records.append(record_of(deal) if isinstance(deal, Deal) else dict(deal))
    return records


def reader_of(deals: Deals) -> Reader:
    """Returns a new reader of a table's cells, which knows each column by its aliases too."""
    table = deals._table  # noqa: SLF001 (this module owns the class)
    columns = _columns()
    aliases = {column.name: ",".join(column.aliases) for column in columns if column.aliases}
    return Reader(table, aliases, _fallbacks(columns), hidden=joined_results(table.cells.columns))


def carried_headers(reader: Reader, unread: Sequence[str]) -> list[str]:
    """Returns the headers of the columns that go to the output: the `unread` ones, and those that are carried too.

    An id is in the output anyway, but still goes there under its own header if that is a fallback.
    """
    known = _carried_keys()
    return [header for header in reader.table.cells.columns if header in unread or header_key(header) in known]


def is_read_and_carried(header: str) -> bool:
    """Returns whether a column is copied to the output even if it is read."""
    return header_key(header) in _carried_keys()


def _columns() -> tuple[Column, ...]:
    return (*COMMON_COLUMNS, *product_columns())


def _fallbacks(columns: Sequence[Column]) -> dict[str, str]:
    declared = {column.name: ",".join(column.fallbacks) for column in columns if column.fallbacks}
    return declared | _CONVENTION_FALLBACKS


def _carried_keys() -> set[str]:
    columns = _columns()
    names = [column.name for column in columns if column.is_carried]
    return {values.key(name) for name in names + ",".join(_fallbacks(columns).values()).split(",")}
