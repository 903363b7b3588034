"""The table of prices, with each deal's status and message, and the tables that follow its rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from jaxlgm._errors import Note, failed
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.book.prices import Prices
from jaxlgm.io.deals.unread_columns import CARRIED_PREFIX
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table


def price_table(reader: Reader, currency: pl.Series, carried_headers: Sequence[str], prices: Prices) -> pl.DataFrame:
    """Returns a row for each deal. One whose price is not finite, and that has no error yet, is given one."""
    table = reader.table
    is_unexplained = ~np.isfinite(prices.npv) & ~failed(reader.notes, len(table))
    reader.refuse(is_unexplained, None, "the model gives no finite price; check the deal's vol and mean reversion")
    is_error = failed(reader.notes, len(table))
    status, message = _statuses(table, reader.notes, is_error)

    figures = {
        "option_npv": prices.option_npv,
        "swap_npv": prices.swap_npv,
        "max_european": prices.max_european,
        "switch_value": prices.option_npv - prices.max_european,
        "calibration_error": prices.calibration_error,
        **prices.extra,
    }
    columns = [
        reader.text("id").alias("id"),
        status,
        _figure("npv", prices.npv, is_error),
        currency.alias("currency"),
        *(_figure(name, numbers, is_error) for name, numbers in figures.items()),
        message,
    ]
    return pl.DataFrame(columns + _carried(table, carried_headers, {column.name for column in columns}))


def is_priced(prices: pl.DataFrame) -> DealFlags:
    """Returns which rows of a table of prices have no error."""
    return (prices["status"] != "error").to_numpy()


def with_figures(prices: pl.DataFrame, kept: Sequence[str], figures: Mapping[str, PerDeal]) -> pl.DataFrame:
    """Returns some columns of a table of prices, then other figures of the same deals, and then their messages."""
    is_error = ~is_priced(prices)
    return prices.select(*kept, *(_figure(name, numbers, is_error) for name, numbers in figures.items()), "message")


def by_id(table: pl.DataFrame, prices: pl.DataFrame) -> pl.DataFrame:
    """Returns a table with its column `row` turned to `id`, and without the deals that failed."""
    kept = table.filter(is_priced(prices)[table["row"].to_numpy()])
    return kept.drop("row").insert_column(0, prices["id"].gather(kept["row"]))


def _figure(name: str, numbers: PerDeal, is_error: DealFlags) -> pl.Series:
    """Returns a column that is null for the deals that failed, and wherever it does not apply."""
    return pl.Series(name, np.where(is_error, np.nan, numbers + 0.0), nan_to_null=True)  # + 0.0 turns −0 into 0


def _statuses(table: Table, notes: Sequence[Note], is_error: DealFlags) -> tuple[pl.Series, pl.Series]:
    """Returns each deal's status and message. A deal that failed shows only its errors."""
    status = pl.Series("status", ["ok", "error"]).gather(is_error.astype(np.int64))
    message = pl.repeat(None, len(table), dtype=pl.String, eager=True).alias("message")
    unsplit_rows = [row for fault in table.faults if fault.fatal for row in fault.rows]  # their cells mean nothing

    parts = []
    for note in notes:
        if unsplit_rows and not any(note is fault for fault in table.faults):
            note = note.without(unsplit_rows)
        if len(note.rows):
            sentences = pl.DataFrame({"row": np.asarray(note.rows, np.int64), "text": table.sentences(note)})
            parts.append(sentences.filter(is_error[note.rows] == note.fatal))
    if not parts:
        return status, message
    joined = pl.concat(parts).group_by("row").agg(pl.col("text").unique(maintain_order=True).str.join("; "))
    rows = joined["row"].to_numpy()
    return status.scatter(rows[~is_error[rows]], "warning"), message.scatter(rows, joined["text"])


def _carried(table: Table, headers: Sequence[str], results: set[str]) -> list[pl.Series]:
    """Returns the columns that are copied from the deals. One named as a result is prefixed until it is unique."""
    taken = results | set(headers)
    columns = []
    for header in headers:
        name = header
        while header in results and name in taken:
            name = CARRIED_PREFIX + name
        columns.append(table.cells[header].alias(name))
    return columns
