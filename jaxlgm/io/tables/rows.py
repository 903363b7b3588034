"""From rows of cells, with whatever surrounds them, to a table."""

import datetime
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxlgm._errors import InputError, Note
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.table import Table
from jaxlgm.parsers import values

Row = tuple[int, Sequence[str]]  # a line number, and the cells on it

HEADER_SEARCH = 50  # rows
MOST_ROWS = 5_000_000
MOST_COLUMNS = 1000

_HEADERS = frozenset(
    "id tradeid index side notional fixedrate start end instrument tenor rate date discountfactor zerorate "  # noqa: SIM905
    "expiry maturity offset spread strike vol scenario type factor shift level".split()
)
_PADDING = " \t\n\r\xa0\u2009\u200b\u202f\u3000\ufeff"


def cell_text(value: Any) -> str:
    """A typed value as text that reads back exactly."""
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, list | tuple | np.ndarray):
        return "|".join(map(cell_text, value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def header_score(cells: Sequence[str]) -> int:
    """How many cells look like headers: a known name, or a tenor across the top of a matrix."""
    cells = [cell for cell in cells[:MOST_COLUMNS] if cell.strip(_PADDING)]
    names = sum(values.key(cell) in _HEADERS for cell in cells)
    return names + sum(map(values.is_tenor, cells[1:])) * (len(cells) > 2 or names) if len(cells) > 1 else 0


def header_row(rows: Sequence[Row]) -> tuple[int, tuple[int, int]]:
    """Where the header is, and how sure that is: by its words, or else by its width."""
    marks = [
        (header_score(cells), sum(bool(cell.strip(_PADDING)) for cell in cells)) for _, cells in rows[:HEADER_SEARCH]
    ]
    if not marks:
        return 0, (0, 0)
    scores, widths = zip(*marks, strict=True)
    best = (
        scores.index(max(scores))
        if max(scores) > 1
        else next(i for i, n in enumerate(widths) if n >= max(max(widths) - 1, min(max(widths), 2)))
    )
    return best, marks[best]


def from_rows(source: str, rows: Sequence[Row], options: FileOptions, **details: Any) -> Table:
    """Leaves out titles, comments, empty rows, and the header where it is repeated."""
    rows = [(line, cells) for line, cells in rows if "".join(cells).strip(_PADDING)]
    if not rows:
        raise InputError(f"{source}: the file is empty")
    first = header_row(rows)[0]
    header = list(rows[first][1])
    check_size(source, len(rows), len(header))
    body = [(line, cells) for line, cells in rows[first + 1 :] if list(cells) != header and not _is_comment(cells)]
    long = [i for i, (_, cells) in enumerate(body) if "".join(cells[len(header) :]).strip(_PADDING)]
    texts = [f"{len(body[i][1])} cells under a header of {len(header)}; is a separator inside a value?" for i in long]
    columns = [[cells[i] if i < len(cells) else "" for _, cells in body] for i in range(len(header))]
    lines = np.array([line for line, _ in body], np.int64)
    return from_columns(source, header, columns, lines, options, faults=(Note(long, texts),), **details)


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith("```") or (
        cells[0].startswith("#") and (cells[0][1:2] in " #" or not "".join(cells[1:]).strip())
    )


def check_size(source: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise InputError(f"{source}: over the limit of {MOST_ROWS:,} rows or {MOST_COLUMNS:,} columns")


def from_columns(
    source: str,
    header: Sequence[str],
    columns: Sequence[Any],
    lines: np.ndarray,
    options: FileOptions,
    clean: bool = False,
    **details: Any,
) -> Table:
    """Unless the cells are known to be `clean`, trims them, and unwraps what was escaped for a spreadsheet."""
    check_size(source, len(lines), len(header))
    names = [" ".join(name.strip(_PADDING).split()) or f"column {i}" for i, name in enumerate(header, 1)]
    for name, count in Counter(
        name if name[0] in "+-.0123456789" else values.key(name) or name for name in names
    ).items():
        if count > 1:
            raise InputError(f"{source}: more than one column is named {name}")
    cells = pl.DataFrame([pl.Series(name, column, pl.String) for name, column in zip(names, columns, strict=True)])
    if not clean:
        unwrapped = pl.all().str.strip_chars(_PADDING).str.replace(r"""^(?:="(.*)"|'([-+=@.\d].*))$""", "${1}${2}")
        cells = cells.select(unwrapped.replace("", None))
    unnamed = (name for name, given in zip(names, header, strict=True) if not given.strip(_PADDING))
    cells = cells.drop(name for name in unnamed if cells[name].null_count() == len(cells))
    if (
        cells.width
        and all(column.has_nulls() for column in cells)
        and not any(len(note.rows) for note in details.get("faults", ()))
    ):
        kept = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        cells, lines = cells.filter(kept), lines[kept.to_numpy()]
    return Table(source, cells, lines, options, **details)
