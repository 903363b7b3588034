"""Lays a table out as lines of text: whole for a pipe, or within the width of a terminal.

A table that is too wide for a terminal continues in further panels below. Each panel repeats the columns that label
the rows. No figure is left out, cut or wrapped.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile, zip_longest
from typing import TYPE_CHECKING

from rich.cells import cell_len, chop_cells

from jaxlgm.cli.cells import cells_of, printable

if TYPE_CHECKING:
    import polars as pl

_GUTTER = "  "
_OMISSION = "..."
_NARROWEST_TEXT = 14  # text is not folded to less, so that a name such as EUR-EURIBOR-6M stays whole

# The columns that say which row is which, if they come first in a table.
_LABELS = {
    *("id", "currency", "scenario"),
    *("measure", "factor", "expiry", "tenor", "offset"),
    *("series", "notification_date", "date", "end"),
}


@dataclass(frozen=True)
class _Column:
    """A column as text. Widths are in a terminal's cells, of which a Chinese or Japanese character takes two."""

    header: str
    cells: list[str]
    is_numeric: bool
    width: int

    @classmethod
    def of(cls, series: "pl.Series") -> "_Column":
        """Returns a column that is just wide enough for its header and every cell."""
        header = printable(series.name)
        cells = cells_of(series)
        return cls(header, cells, series.dtype.is_numeric(), width=max(map(cell_len, [header, *cells])))

    def within(self, room: int) -> "_Column":
        """Returns the column narrowed as near to `room` as it may be. Only text can be narrowed."""
        if self.is_numeric:
            return self
        return replace(self, width=min(self.width, max(room, _NARROWEST_TEXT)))

    def lines(self, text: str) -> list[str]:
        """Returns a cell or the header padded to the column's width, and folded onto more lines if it is wider."""
        if self.is_numeric:
            return [" " * (self.width - cell_len(text)) + text]
        pieces = [text] if cell_len(text) <= self.width else chop_cells(text, self.width)
        return [piece + " " * (self.width - cell_len(piece)) for piece in pieces]


def whole_lines(table: "pl.DataFrame") -> list[str]:
    """Returns a line for the header and one for each row, with every column, however wide that makes them."""
    columns = []
    for series in table:
        texts = [printable(series.name), *cells_of(series)]
        width = max(map(len, texts))
        justify = str.rjust if series.dtype.is_numeric() else str.ljust
        columns.append([justify(text, width) for text in texts])
    return [_GUTTER.join(row).rstrip() for row in zip(*columns, strict=True)]


def fitted_lines(table: "pl.DataFrame", width: int, omission_before: int | None = None) -> list[str]:
    """Returns the lines of a table's panels, without its empty columns.

    A line is longer than `width` only if that is too narrow for the labels and one figure. `omission_before` is the row
    above which dots stand for rows that were taken out of the table.
    """
    columns = [_Column.of(series) for series in table]
    if len(table):
        columns = [column for column in columns if any(column.cells)]
    labels = list(takewhile(lambda column: column.header in _LABELS, columns))
    figures = columns[len(labels) :]

    narrowest_figures = [column.within(0).width for column in figures]
    labels = _narrowed(labels, width - max(narrowest_figures, default=0))
    room = width - _span(labels)

    lines: list[str] = []
    for panel in _panels([column.within(room) for column in figures], room):
        is_first = not lines
        # The first panel has every row. A later one has only those with something in it, such as a book's bonds.
        rows = [row for row in range(len(table)) if is_first or any(column.cells[row] for column in panel)]
        if not is_first:
            lines.append("")
        lines += _panel_lines([*labels, *panel], rows, omission_before)
    return lines


def _span(columns: Sequence[_Column]) -> int:
    """Returns the width that some columns take, with a gutter after each."""
    return sum(column.width + len(_GUTTER) for column in columns)


def _narrowed(labels: list[_Column], room: int) -> list[_Column]:
    """Returns the label columns narrowed to span no more than `room` if they can, the widest giving way first."""
    labels = list(labels)
    for position in sorted(range(len(labels)), key=lambda position: -labels[position].width):
        excess = _span(labels) - room
        labels[position] = labels[position].within(labels[position].width - excess)
    return labels


def _panels(figures: Sequence[_Column], room: int) -> list[list[_Column]]:
    """Returns the columns in their order, in groups that are each as large as fits in `room`."""
    panels: list[list[_Column]] = [[]]
    for column in figures:
        if panels[-1] and _span(panels[-1]) + column.width > room:
            panels.append([])
        panels[-1].append(column)
    return panels


def _panel_lines(columns: Sequence[_Column], rows: Sequence[int], omission_before: int | None) -> Iterator[str]:
    """Yields the header of one panel and some of its rows, with dots where rows were taken out."""
    first_rows = [row for row in rows if omission_before is None or row < omission_before]
    last_rows = rows[len(first_rows) :]
    yield from _row_lines(columns, [column.header for column in columns])
    for row in first_rows:
        yield from _row_lines(columns, [column.cells[row] for column in columns])
    if omission_before is not None:
        yield _OMISSION
    for row in last_rows:
        yield from _row_lines(columns, [column.cells[row] for column in columns])


def _row_lines(columns: Sequence[_Column], texts: Sequence[str]) -> Iterator[str]:
    """Yields one row, which takes more than one line only if some of its text is folded."""
    folded = [column.lines(text) for column, text in zip(columns, texts, strict=True)]
    for pieces in zip_longest(*folded):
        padded = [piece or " " * column.width for column, piece in zip(columns, pieces, strict=True)]
        yield _GUTTER.join(padded).rstrip()
