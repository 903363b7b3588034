"""Reads a table from text whose cells are separated by commas, semicolons, tabs or bars.

A file that is nothing but a header and full rows is split by polars, which is fast. Any other is split by Python's csv
module, which keeps the number of each line and allows rows of any length.
"""

import csv
import io
import re
from collections.abc import Sequence
from itertools import islice

import numpy as np
import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.rows import HEADER_SEARCH_ROWS, Row, check_size, from_columns, from_rows, guess_header
from jaxlgm.io.tables.table import Table, TableKind

_SEPARATORS = ",;\t|"  # of two that fit a file equally well, the earlier is taken
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*\n')  # a first line that Excel understands, such as sep=;

# These three are judgements.
_HEAD_CHARACTERS = 20_000  # the text that is searched for the header: 400 characters for each of `HEADER_SEARCH_ROWS`
_CERTAIN_SCORE = 3  # a first line with this many known headers is the header, which spares a search of the others
_LONGEST_CELL = 1 << 20  # characters; a longer cell is far more likely to be an open quote than a list


def from_csv(source: str, text: str, options: FileOptions) -> Table:
    """Returns the table in some delimited text, with the separator under which a row looks most like a header."""
    line_breaks = text.count("\n")
    check_size(source, rows=line_breaks, columns=0)
    first_rows = _first_rows_by_separator(source, text[:_HEAD_CHARACTERS])
    headers = {separator: guess_header(rows) for separator, rows in first_rows.items()}
    separator = max(headers, key=lambda candidate: (headers[candidate].score, headers[candidate].width))
    kind: TableKind = "semicolons" if separator == ";" else "commas"

    if first_rows[separator] and headers[separator].position == 0:
        table = _from_plain_text(source, text, line_breaks, separator, options, kind)
        if table is not None and len(table) > 0:
            return table
    rows = _split(source, text, separator)
    if '"' in text:
        _check_quotes_are_closed(source, rows, separator)
    return from_rows(source, rows, options, kind=kind)


def _first_rows_by_separator(source: str, head: str) -> dict[str, list[Row]]:
    """Returns, for each separator that a file may have, enough of its first rows to find the header among them."""
    if declaration := _DECLARED_SEPARATOR.match(head):
        separators = [declaration[1]]
    else:
        separators = [separator for separator in _SEPARATORS if separator in head]
    if not separators:  # there is only one column
        separators = [","]
    first_lines = {separator: _split(source, head, separator, most_rows=1) for separator in separators}
    if any(guess_header(rows).score >= _CERTAIN_SCORE for rows in first_lines.values()):
        return first_lines
    return {separator: _split(source, head, separator, most_rows=HEADER_SEARCH_ROWS) for separator in separators}


def _split(source: str, text: str, separator: str, most_rows: int | None = None) -> list[Row]:
    """Returns the rows of some text, each with the line on which it begins. A quoted cell may span several lines."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    rows = []
    line = 1
    earlier_limit = csv.field_size_limit(_LONGEST_CELL)  # the setting is the whole process's, so it is put back
    try:
        for cells in islice(reader, most_rows):
            rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}; is a quote left open?") from None
    finally:
        csv.field_size_limit(earlier_limit)
    return rows


def _check_quotes_are_closed(source: str, rows: Sequence[Row], separator: str) -> None:
    """Raises InputError if a row is short, and one of its cells holds a line break and a whole row's separators."""
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) < width and any("\n" in cell and cell.count(separator) >= width for cell in row.cells):
            raise InputError(f"{source}, line {row.line}: a quote is left open, and swallows the lines after it")


def _from_plain_text(
    source: str, text: str, line_breaks: int, separator: str, options: FileOptions, kind: TableKind
) -> Table | None:
    """Returns the table in text that is nothing but a header and full rows, or None if the text may be more."""
    line_count = line_breaks if text.endswith("\n") else line_breaks + 1
    first_line = text[: text.find("\n") + 1]
    header = first_line.rstrip("\n").split(separator)
    has_comments = "#" in text and "\n#" in text  # a search for one character is quicker, and mostly settles it
    if '"' in text or has_comments or len(header) < 2:
        return None
    check_size(source, line_count, len(header))
    try:
        frame = pl.read_csv(text.encode(), separator=separator, has_header=False, infer_schema=False, quote_char=None)
    except pl.exceptions.PolarsError:
        return None
    body = frame[1:]
    if body.shape != (line_count - 1, len(header)):
        return None

    # polars fills a short row with nulls, so only the count of separators tells it from a row with empty last cells.
    has_short_row = body.to_series(-1).has_nulls() and text.count(separator) != (len(header) - 1) * line_count
    if has_short_row:
        return None
    first_header = header[0] or None  # polars reads an empty cell as null
    may_repeat_header = body.to_series(0).eq_missing(first_header).any()
    if may_repeat_header:
        return None

    padding_and_escapes = " \t'=".replace(separator, "")
    is_clean = text.isascii() and not any(character in text for character in padding_and_escapes)
    lines = np.arange(2, line_count + 1)  # the header is line 1
    return from_columns(source, header, body.get_columns(), lines, options, is_clean=is_clean, kind=kind)
