"""Reads a table from a polars or pandas frame, or from a Parquet file."""

import io
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.rows import cell_text, check_size, from_columns
from jaxlgm.io.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd


def from_polars(source: str, frame: pl.DataFrame, options: FileOptions) -> Table:
    """Returns a polars frame as a table of text, with its rows numbered from one."""
    check_size(source, frame.height, frame.width)
    columns = [_column_text(column) for column in frame]
    return from_columns(source, frame.columns, columns, np.arange(len(frame)) + 1, options, line_word="row")


def from_pandas(frame: "pd.DataFrame", options: FileOptions) -> Table:
    """Returns a pandas frame as a table of text. An index that has a name, or that holds labels, counts as a column."""
    index = frame.index
    is_also_column = bool(set(index.names) & set(frame.columns))
    only_counts_rows = not any(index.names) and index.dtype.kind in "iu"  # NumPy's codes for integers
    if not is_also_column and not only_counts_rows:
        default_name = "date" if index.dtype.kind == "M" else ""  # NumPy's code for dates and times
        frame = frame.reset_index(names=[name or default_name for name in index.names])
    columns = []
    for _name, column in frame.items():
        cells = column.astype(object).where(column.notna(), None)  # each of pandas' missing values becomes None
        columns.append(list(map(cell_text, cells)))
    header = list(map(cell_text, frame.columns))
    return from_columns("data frame", header, columns, np.arange(len(frame)) + 1, options, line_word="row")


def from_parquet(source: str, data: bytes, options: FileOptions) -> Table:
    """Returns the table in a Parquet file. Its rows are counted first, since a small file can unpack to very many."""
    try:
        row_count = pl.scan_parquet(io.BytesIO(data)).select(pl.len()).collect().item()
        check_size(source, rows=row_count, columns=0)
        frame = pl.read_parquet(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{source}: not a readable Parquet file: {error}") from None
    return from_polars(source, frame, options)


def _column_text(column: pl.Series) -> pl.Series | list[str]:
    """Returns a column's cells as text: by one cast where polars can, and otherwise one by one."""
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return list(map(cell_text, column.to_list()))
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)
