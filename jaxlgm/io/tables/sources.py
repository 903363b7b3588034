"""From a file or a data frame to a table of text cells. A file's kind is told by its contents."""

import csv
import io
import json
import os
import re
import sys
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxlgm._errors import InputError, Note
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.rows import HEADER_SEARCH, Row, cell_text, check_size, from_columns, from_rows, header_row
from jaxlgm.io.tables.table import Table
from jaxlgm.io.tables.text import FALLBACK, decode, read_bytes

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as xlsx",
    b"\x1f\x8b": "compressed; unpack it first",
}
_LONGEST_CELL = 1 << 20


def read_table(source: Any, options: FileOptions | None = None) -> Table:
    options = options or FileOptions()
    if isinstance(source, str | os.PathLike):
        return _from_file(str(source), read_bytes(Path(source)), options)
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return _from_polars("data frame", source.lazy().collect(), options)
    if isinstance(source, list) and all(isinstance(each, dict) for each in source):
        return _from_records("list", source, options)
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return _from_pandas(source, options)
    raise InputError(f"expected a path or a DataFrame, not {type(source).__name__}")


def _from_file(source: str, data: bytes, options: FileOptions) -> Table:
    for mark, cause in _UNSUPPORTED.items():
        if data.startswith(mark):
            raise InputError(f"{source}: the file is {cause}")
    if data.startswith(b"PK\x03\x04"):
        from jaxlgm.io.tables.workbooks import read_workbook

        return read_workbook(source, data, options)
    if data.startswith(b"PAR1"):
        return _from_parquet(source, data, options)
    declared = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", data[:200], re.IGNORECASE)
    text, guessed = decode(data, source, options.encoding or (declared and declared[1].decode()) or None)
    start = text[:1000].lstrip()
    if start.startswith("<"):
        from jaxlgm.io.ore.portfolio import read_portfolio

        return read_portfolio(source, text)
    table = (
        _from_json(source, text, options)
        if re.match(r"(?:(?://|```).*\s+)*(?:\{|\[\s*[\[\]{])", start)
        else _from_csv(source, text, options)
    )
    return _with_guess(table) if guessed else table


def _with_guess(table: Table) -> Table:
    letters = table.cells.select(pl.any_horizontal(pl.all().str.contains(r"[\p{L}&&[^a-zA-Z]]").fill_null(False)))
    text = f"its text is not UTF-8 and was read as {FALLBACK}; set encoding if it looks wrong"
    return replace(table, faults=(*table.faults, Note(np.flatnonzero(letters.to_series()), text, fatal=False)))


def _rows(source: str, text: str, separator: str, most: int | None = None) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    rows: list[Row] = []
    limit, line = csv.field_size_limit(_LONGEST_CELL), 1
    try:
        for cells in islice(reader, most):
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}; is a quote left open?") from None
    finally:
        csv.field_size_limit(limit)
    for line, row in rows if most is None and '"' in text else ():
        if any(cell.count("\n") and cell.count(separator) >= len(rows[0][1]) > len(row) for cell in row):
            raise InputError(f"{source}, line {line}: a quote is left open, and swallows the lines after it")
    return rows


def _from_csv(source: str, text: str, options: FileOptions) -> Table:
    lines = text.count("\n")
    check_size(source, lines, 0)
    head = text[:20_000]
    declared = re.match(r'"?sep=(.)"?\s*\n', head)
    separators = [declared[1]] if declared else [each for each in ",;\t|" if each in head] or [","]
    heads = {separator: _rows(source, head, separator, 1) for separator in separators}
    if max(header_row(rows)[1][0] for rows in heads.values()) < 3:
        heads = {separator: _rows(source, head, separator, HEADER_SEARCH) for separator in separators}
    separator = max(separators, key=lambda each: header_row(heads[each])[1])
    kind = "semicolons" if separator == ";" else "commas"
    if (
        header_row(heads[separator])[0] == 0
        and heads[separator]
        and (table := _plain(source, text, lines, separator, options, kind))
    ):
        return table
    return from_rows(source, _rows(source, text, separator), options, kind=kind)


def _plain(source: str, text: str, breaks: int, separator: str, options: FileOptions, kind: str) -> Table | None:
    """The fast way, for a file that is nothing but a header and full rows."""
    first, lines = text[: text.find("\n") + 1], breaks + (not text.endswith("\n"))
    header = first.rstrip("\n").split(separator)
    if '"' in text or ("#" in text and "\n#" in text) or len(header) < 2:
        return None
    check_size(source, lines, len(header))
    try:
        cells = pl.read_csv(text.encode(), separator=separator, has_header=False, infer_schema=False, quote_char=None)[
            1:
        ]
    except pl.exceptions.PolarsError:
        return None
    clean = text.isascii() and not any(letter in text for letter in " \t'=".replace(separator, ""))
    if cells.shape != (lines - 1, len(header)):
        return None
    if cells.to_series(-1).has_nulls() and text.count(separator) != (len(header) - 1) * lines:  # a row is short
        return None
    if cells.to_series(0).eq_missing(header[0] or None).any():  # the header may come again
        return None
    return from_columns(source, header, cells.get_columns(), np.arange(2, lines + 1), options, clean, kind=kind)


def _from_polars(source: str, frame: pl.DataFrame, options: FileOptions) -> Table:
    def text(column: pl.Series) -> Any:
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
            return list(map(cell_text, column.to_list()))
        if column.dtype.is_float():
            return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        return column.cast(pl.String)

    check_size(source, *frame.shape)
    return from_columns(
        source, frame.columns, list(map(text, frame)), np.arange(len(frame)) + 1, options, line_word="row"
    )


def _from_pandas(frame: Any, options: FileOptions) -> Table:
    """An index that has a name, or that holds labels, counts as a column."""
    if not set(frame.index.names) & set(frame.columns) and (
        any(frame.index.names) or frame.index.dtype.kind not in "iu"
    ):
        frame = frame.reset_index(
            names=[name or ("date" if frame.index.dtype.kind == "M" else "") for name in frame.index.names]
        )
    columns = [list(map(cell_text, column.astype(object).where(column.notna(), None))) for _, column in frame.items()]
    return from_columns(
        "data frame", list(map(cell_text, frame.columns)), columns, np.arange(len(frame)) + 1, options, line_word="row"
    )


def _from_parquet(source: str, data: bytes, options: FileOptions) -> Table:
    try:
        check_size(source, pl.scan_parquet(io.BytesIO(data)).select(pl.len()).collect().item(), 0)
        frame = pl.read_parquet(io.BytesIO(data))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{source}: not a readable Parquet file: {error}") from None
    return _from_polars(source, frame, options)


def _from_json(source: str, text: str, options: FileOptions) -> Table:
    """A list of records, perhaps under one key or one to a line; or lists by column."""

    def record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise InputError(f"{source}: a record has the same key twice, among {', '.join(found)[:200]}")
        return found

    decoder, documents, at = json.JSONDecoder(object_pairs_hook=record, parse_int=str), [], 0
    try:
        while start := re.compile(r"\S").search(text, at):
            document, at = decoder.raw_decode(text, start.start())
            documents.append(document)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None
    records = _records(documents[0]) if len(documents) == 1 else documents
    if not all(isinstance(each, dict) for each in records):
        raise InputError(f'{source}: expected a list of records, such as [{{"id": …}}, …]')
    try:
        return _from_records(source, records, options)
    except (UnicodeError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None


def _from_records(source: str, records: list[dict], options: FileOptions) -> Table:
    header = list(dict.fromkeys(name for each in records for name in each))
    check_size(source, len(records), len(header))
    columns = [[cell_text(each.get(name)) for each in records] for name in header]
    return from_columns(
        source, list(map(str, header)), columns, np.arange(len(records)) + 1, options, line_word="record"
    )


def _records(document: Any) -> list:
    if not isinstance(document, dict):
        return document
    lists = [each for each in document.values() if isinstance(each, list)]
    if tables := [each for each in lists if each and isinstance(each[0], dict)]:
        return tables[0] if len(tables) == 1 else [None]
    if isinstance(document.get("columns"), list) and all(isinstance(row, list) for row in document.get("data", [None])):
        return [dict(zip(map(str, document["columns"]), row, strict=False)) for row in document["data"]]
    if document and len(lists) == len(document) and len(set(map(len, lists))) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*lists, strict=True)]
    if document and all(isinstance(each, dict) for each in document.values()):  # pandas' default: column, then row
        rows = dict.fromkeys(row for column in document.values() for row in column)
        return [{name: column.get(row) for name, column in document.items()} for row in rows]
    return [document]
