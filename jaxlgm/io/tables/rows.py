"""Builds a table from rows or columns of cells, leaving out the titles, comments and padding around them."""

import datetime
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Shaped
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.table import Table, TableKind
from jaxlgm.parsers import objects, values

# These limits are judgements: well beyond any real file, but low enough to stop a wrong one before it fills the memory.
MOST_ROWS = 5_000_000
MOST_COLUMNS = 1000
HEADER_SEARCH_ROWS = 50  # a judgement of how many rows of titles may come before the header

# The commonest headers of deals, curves, vols and scenarios, in the form that `values.key` gives them.
_KNOWN_HEADERS = frozenset(
    "id tradeid index side notional fixedrate start end instrument tenor rate date discountfactor zerorate "  # noqa: SIM905
    "expiry maturity offset spread strike vol scenario type factor shift level".split()
)
# Ordinary white space; the no-break, thin, zero-width, narrow and ideographic spaces; and a stray byte-order mark.
_PADDING = " \t\n\r\xa0\u2009\u200b\u202f\u3000\ufeff"
# The two ways to keep a spreadsheet from converting or running a cell: ="0012", and an apostrophe as in '=A1 or '0012.
_ESCAPED_CELL = r"""^(?:="(.*)"|'([-+=@.\d].*))$"""


class Row(NamedTuple):
    """The cells on one line of a file or one row of a sheet."""

    line: int  # counted from one
    cells: Sequence[str]


class HeaderGuess(NamedTuple):
    """The row that is most likely to be the header, and the evidence for it."""

    position: int  # among the rows that were searched
    score: int  # how many of its cells look like headers
    width: int  # how many of its cells hold anything

    @property
    def is_by_name(self) -> bool:
        """Whether its words show it to be a header. One known word is not enough, as a title may be one."""
        return self.score > 1


def cell_text(value: object) -> str:
    """Returns a typed value as text that reads back exactly. A list becomes its items with `|` between."""
    if value is None:
        return ""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, float):
        is_nan = value != value
        return "" if is_nan else str(value).removesuffix(".0")
    if objects.is_list(value):
        return "|".join(map(cell_text, objects.on_host(value)))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def check_size(source: str, rows: int, columns: int) -> None:
    """Raises InputError if a table has too many rows or columns."""
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise InputError(f"{source}: over the limit of {MOST_ROWS:,} rows or {MOST_COLUMNS:,} columns")


def guess_header(rows: Sequence[Row]) -> HeaderGuess:
    """Returns the row that looks most like a header by its words, or else the first that is about as wide as any."""
    guesses = [
        HeaderGuess(position, score=_header_score(row.cells), width=len(_filled(row.cells)))
        for position, row in enumerate(rows[:HEADER_SEARCH_ROWS])
    ]
    if not guesses:
        return HeaderGuess(position=0, score=0, width=0)
    best = max(guesses, key=lambda guess: guess.score)
    if best.is_by_name:
        return best
    # A header may lack one cell, as in the corner of a matrix. But above two columns, a lone cell is a title.
    widest = max(guess.width for guess in guesses)
    least_width = widest - 1 if widest > 2 else widest
    return next(guess for guess in guesses if guess.width >= least_width)


def from_rows(
    source: str,
    rows: Sequence[Row],
    options: FileOptions,
    *,
    line_word: str = "line",
    kind: TableKind = "typed",
    may_hold_formulas: bool = False,
) -> Table:
    """Returns the table among some rows, without titles, comments, empty rows, or the header where it is repeated.

    A short row is filled with empty cells, and a long one gets a fault. The keywords are fields of the `Table`.
    """
    rows = [row for row in rows if not _is_blank(row.cells)]
    if not rows:
        raise InputError(f"{source}: the file is empty")
    header_position = guess_header(rows).position
    header = list(rows[header_position].cells)
    width = len(header)
    check_size(source, len(rows), width)

    body = [row for row in rows[header_position + 1 :] if list(row.cells) != header and not _is_comment(row.cells)]
    records = [row.cells for row in body]
    too_long = [position for position, cells in enumerate(records) if not _is_blank(cells[width:])]
    causes = [
        f"{len(records[position])} cells under a header of {width}; is a separator inside a value?"
        for position in too_long
    ]
    return from_columns(
        source,
        header,
        columns=[[cells[column] if column < len(cells) else "" for cells in records] for column in range(width)],
        lines=np.array([row.line for row in body], np.int64),
        options=options,
        line_word=line_word,
        faults=(Note(too_long, causes),),
        kind=kind,
        may_hold_formulas=may_hold_formulas,
    )


def from_columns(
    source: str,
    header: Sequence[str],
    columns: Sequence[Sequence[str] | pl.Series],
    lines: Shaped[ndarray, "rows"],
    options: FileOptions,
    *,
    is_clean: bool = False,
    line_word: str = "line",
    faults: tuple[Note, ...] = (),
    kind: TableKind = "typed",
    may_hold_formulas: bool = False,
) -> Table:
    """Returns a table of some columns of text, without its empty rows or the columns that have no header and no cells.

    The cells are trimmed, and what was escaped for a spreadsheet is unwrapped, unless `is_clean` promises that there is
    no need. The other keywords are fields of the `Table`.
    """
    check_size(source, len(lines), len(header))
    names = _column_names(source, header)
    cells = pl.DataFrame([pl.Series(name, column, pl.String) for name, column in zip(names, columns, strict=True)])
    if not is_clean:
        unwrapped = pl.all().str.strip_chars(_PADDING).str.replace(_ESCAPED_CELL, "${1}${2}")
        cells = cells.select(unwrapped.replace("", None))

    unnamed = [name for name, written in zip(names, header, strict=True) if not written.strip(_PADDING)]
    cells = cells.drop(name for name in unnamed if cells[name].null_count() == len(cells))

    may_have_empty_rows = cells.width > 0 and all(column.has_nulls() for column in cells)
    has_faults = any(len(note.rows) for note in faults)  # they point at rows by position, so none may then be dropped
    if may_have_empty_rows and not has_faults:
        is_filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        cells = cells.filter(is_filled)
        lines = lines[is_filled.to_numpy()]
    return Table(
        source=source,
        cells=cells,
        lines=lines,
        options=options,
        line_word=line_word,
        faults=faults,
        kind=kind,
        may_hold_formulas=may_hold_formulas,
    )


def _column_names(source: str, header: Sequence[str]) -> list[str]:
    """Returns each header with its spacing tidied, or "column N" if it is empty. Two that read alike are refused."""
    names = []
    for number, written in enumerate(header, 1):
        name = " ".join(written.strip(_PADDING).split())
        names.append(name or f"column {number}")
    for identity, count in Counter(map(_identity, names)).items():
        if count > 1:
            raise InputError(f"{source}: more than one column is named {identity}")
    return names


def _identity(name: str) -> str:
    """Returns what tells a header from others. A number keeps its punctuation, as -0.5%, 0.5% and 5% all differ."""
    is_numeric = name[0] in "+-.0123456789"
    if is_numeric or not values.key(name):
        return name
    return values.key(name)


def _header_score(cells: Sequence[str]) -> int:
    """Returns how many cells of a row look like headers: a known name, or a tenor across the top of a matrix."""
    filled = _filled(cells[:MOST_COLUMNS])
    if len(filled) < 2:
        return 0
    names = sum(values.key(cell) in _KNOWN_HEADERS for cell in filled)
    if len(filled) == 2 and not names:  # one label and one tenor may as well be a row of data
        return 0
    return names + sum(map(values.is_tenor, filled[1:]))


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if cell.strip(_PADDING)]


def _is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip(_PADDING)


def _is_comment(cells: Sequence[str]) -> bool:
    """Returns whether a row is a comment, or a fence of Markdown. One that begins with an id such as #12 is neither."""
    first = cells[0]
    if first == "#" or first.startswith(("# ", "##", "```")):
        return True
    return first.startswith("#") and not "".join(cells[1:]).strip()
