"""The table of prices: each deal's figures, status and message."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm._errors import Note, failed
from jaxlgm.book.prices import Prices
from jaxlgm.io.deals.deals_file import extra_columns
from jaxlgm.io.deals.unread_columns import RENAMED
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table


def figure(name: str, values: ndarray, is_error: Bool[ndarray, "deals"]) -> pl.Series:
    return pl.Series(name, np.where(is_error, np.nan, values + 0.0), nan_to_null=True)  # + 0.0 turns −0 into 0


def statuses(table: Table, notes: Sequence[Note]) -> tuple[pl.Series, pl.Series]:
    """Each deal's status and message. A deal that failed shows only its errors."""
    is_error = failed(notes, len(table))
    status = pl.Series("status", ["ok", "error"]).gather(is_error.astype(np.int64))
    message = pl.repeat(None, len(table), dtype=pl.String, eager=True).alias("message")
    unread = [row for note in table.faults if note.fatal for row in note.rows]  # their cells mean nothing
    notes = [
        note if not unread or any(note is fault for fault in table.faults) else note.without(unread) for note in notes
    ]
    parts = [
        pl.DataFrame({"row": np.asarray(note.rows, np.int64), "text": table.sentences(note)}).filter(
            is_error[note.rows] == note.fatal
        )
        for note in notes
        if len(note.rows)
    ]
    if not parts:
        return status, message
    joined = pl.concat(parts).group_by("row").agg(pl.col("text").unique(maintain_order=True).str.join("; "))
    rows = joined["row"].to_numpy()
    return status.scatter(rows[~is_error[rows]], "warning"), message.scatter(rows, joined["text"])


def price_table(reader: Reader, currencies: pl.Series, prices: Prices) -> pl.DataFrame:
    table, npv = reader.table, prices.npv
    unexplained = ~np.isfinite(npv) & ~failed(reader.notes, len(table))
    reader.refuse(unexplained, None, "the model gives no finite price; check the deal's vol and mean reversion")
    status, message = statuses(table, reader.notes)
    is_error = failed(reader.notes, len(table))

    columns = [
        reader.text("id").alias("id"),
        status,
        figure("npv", npv, is_error),
        currencies.alias("currency"),
        figure("option_npv", prices.option_npv, is_error),
        figure("swap_npv", prices.swap_npv, is_error),
        figure("max_european", prices.max_european, is_error),
        figure("switch_value", prices.option_npv - prices.max_european, is_error),
        figure("calibration_error", prices.calibration_error, is_error),
        *(figure(name, figures, is_error) for name, figures in prices.more.items()),
        message,
    ]
    return pl.DataFrame(columns + _carried(reader, {column.name for column in columns}))


def _carried(reader: Reader, results: set[str]) -> list[pl.Series]:
    """The columns that were not read. One that has the name of a result gets a prefix, or several to make it unique."""
    headers = extra_columns(reader)
    taken = results | set(headers)
    columns = []
    for header in headers:
        name = header
        while header in results and name in taken:
            name = RENAMED + name
        columns.append(reader.table.cells[header].alias(name))
    return columns
