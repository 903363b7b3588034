"""A deals file as a table, before any row of it is checked."""

from dataclasses import dataclass
from typing import Any

from jaxlgm.io.deals.common_columns import COMMON_COLUMNS
from jaxlgm.io.deals.product_column import ProductColumn, product_columns
from jaxlgm.io.sources import read_table
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table

DealsLike = Any  # `Deals`, a path, a pandas or polars frame, or a list of dicts; pandas need not be installed

_REQUIRED = ("id", "index", "side", "notional", "fixed_rate", "start")
_NOT_FOR_EVERY_PRODUCT = ("side", "fixed_rate")


@dataclass(frozen=True, repr=False)
class Deals:
    """A table of deals that has been read. Get one from `read_deals`. Its rows are checked when they are priced."""

    _table: Table

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return f"Deals({len(self)} from {self._table.source})"


def read_deals(
    source: DealsLike,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Deals:
    """Reads a table of deals once, to be priced on any number of markets.

    Args:
        source: The path of a CSV, Excel, Parquet, JSON or ORE XML file; a pandas or polars frame; or a list of dicts.
        date_order: "dmy" or "mdy", where the file does not show which.
        decimal: "." or ",", where the file does not show which.
        encoding: The code page of a file that is not UTF-8.
        sheet: The sheet of a workbook that holds the deals.

    Returns:
        The table, which every function that takes deals accepts.

    Raises:
        InputError: If the table as a whole cannot be used, as when it lacks a required column.

    Example:
        >>> len(jaxlgm.read_deals("demo/deals.csv"))
        12
    """
    return open_deals(source, FileOptions(date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet))


def open_deals(source: DealsLike, options: FileOptions) -> Deals:
    """Returns a table that has the required columns."""
    deals = source if isinstance(source, Deals) else Deals(read_table(source, options))
    reader = reader_of(deals)
    required = [*_REQUIRED, "tenor" if reader.has("tenor") else "end"]
    if not all(map(reader.has, required)) and not ProductColumn(reader).all_plain:
        required = [name for name in required if name not in _NOT_FOR_EVERY_PRODUCT]
    reader.require_columns(required)
    return deals


def reader_of(deals: Deals) -> Reader:
    """Returns a new reader of a table's cells, which knows each column by its aliases too."""
    columns = (*COMMON_COLUMNS, *product_columns())
    aliases = {column.name: ",".join(column.aliases) for column in columns if column.aliases}
    return Reader(deals._table, aliases)  # noqa: SLF001 (this module owns the class)
