"""A table of text cells that knows where each came from, and how its author writes numbers and dates."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl
from jaxtyping import Shaped
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.parsers import values
from jaxlgm.parsers.date_parts import LAST_MONTH

# Where the cells came from, which hints at what a number such as 1.234 means:
#   "typed"       a data frame, a workbook or JSON, whose numbers became text with a decimal point;
#   "semicolons"  text separated by semicolons, as spreadsheets write it where the decimal mark is a comma;
#   "commas"      text with any other separator.
TableKind = Literal["typed", "commas", "semicolons"]

# How many errors one message lists, in all and of one pattern. These are judgements: enough to show what needs mending,
# without one fault that is in every row hiding the others.
_MOST_ERRORS_SHOWN = 100
_MOST_ERRORS_ALIKE = 10
# Errors are alike if they differ only in their numbers, or in a column whose header is a tenor or a number.
_VARYING_PARTS = r"column \d\S*|[-+.\d]+"

# Captures the digits and separators of a number, from between its sign or currency and its suffix.
_DIGITS_WITH_SEPARATORS = r"^[-+−($€£\s]*(\d*[.,]\d+|\d{1,3}(?:[.,'’\s]\d{3})+(?:[.,]\d+)?)\s*[a-zA-Z%)€]{0,3}$"
# Captures the day and the month, in either order, of a date that ends with its year.
_DAY_AND_MONTH = r"^(\d\d?[-/. ] ?\d\d?)[-/. ] ?(?:\d{4}|\d\d)\b"


@dataclass(frozen=True)
class Table:
    """The cells of a file or a data frame as text, with what is needed to parse them and to point at one."""

    source: str  # how messages name it
    cells: pl.DataFrame  # trimmed text; null where a cell is empty
    lines: Shaped[ndarray, "rows"]  # the number of each row in the source, or its label if the source has no lines
    options: FileOptions
    line_word: str = "line"  # what messages call a row: a line, a row or a record
    faults: tuple[Note, ...] = ()  # found while splitting the rows into cells
    kind: TableKind = "typed"
    may_hold_formulas: bool = False  # it comes from a workbook, some of whose formulas may have no value

    @cached_property
    def shortest_cells(self) -> dict[str, float]:
        """The bytes in the shortest cell of each column, or infinity if all its cells are empty."""
        lengths = self.cells.select(pl.all().str.len_bytes().min()).to_dict(as_series=False)
        return {header: np.inf if length is None else length for header, (length,) in lengths.items()}

    def __len__(self) -> int:
        return len(self.lines)

    def with_cells(self, cells: pl.DataFrame) -> "Table":
        """Returns the same rows with other columns."""
        return replace(self, cells=cells)

    def without(self, rows: Sequence[int]) -> "Table":
        """Returns the table without some rows, or their faults."""
        is_kept = ~np.isin(np.arange(len(self)), rows)
        new_row = np.cumsum(is_kept) - 1
        faults = (note.without(rows) for note in self.faults)
        moved = tuple(note._replace(rows=new_row[note.rows].tolist()) for note in faults)
        return replace(self, cells=self.cells.filter(is_kept), lines=self.lines[is_kept], faults=moved)

    def place(self, row: int, column: str | None = None) -> str:
        """Returns the place of a row or a cell in words, such as "deals.csv, line 7, column notional"."""
        place = f"{self.source}, {self.line_word} {self.lines[row]}"
        return f"{place}, column {column}" if column else place

    def sentences(self, note: Note) -> list[str]:
        """Returns a note's text for each of its rows, behind the place if it is an error."""
        if not note.fatal:
            return list(note.texts())
        return [f"{self.place(row, note.column)}: {text}" for row, text in zip(note.rows, note.texts(), strict=True)]

    def error_lines(self, notes: Iterable[Note]) -> list[str]:
        """Returns the distinct errors among some notes, in order of row. A last line counts any that are left out."""
        errors: set[tuple[int, str]] = set()
        for note in notes:
            if note.fatal:
                errors.update(zip(note.rows, self.sentences(note), strict=True))
        shown: list[str] = []
        times_seen: Counter[str] = Counter()
        for _row, sentence in sorted(errors):
            pattern = re.sub(_VARYING_PARTS, "", sentence)
            times_seen[pattern] += 1
            if times_seen[pattern] <= _MOST_ERRORS_ALIKE and len(shown) < _MOST_ERRORS_SHOWN:
                shown.append(sentence)
        if left_out := len(errors) - len(shown):
            shown.append(f"{self.source}: and {left_out} more like these")
        return shown

    def decimal_mark(self, seen: str) -> str | None:
        """Returns the decimal mark for a number that can be read two ways, or None if nothing settles it.

        `seen` is the number's one separator, as in 1.234 or 1,234. The mark is as the options say, or else as the
        table's other numbers show.
        """
        if seen == "." and self.kind == "typed":
            return "."
        if self.options.decimal:
            return self.options.decimal
        if len(self._marks_shown) == 1:
            return next(iter(self._marks_shown))
        if seen == "." and self.kind == "commas" and not self._marks_shown:
            return "."
        return None

    def date_order(self, separator: str) -> str | None:
        """Returns "dmy" or "mdy" for a date that can be read two ways, or None if nothing settles it.

        The order is as the options say, or else as the table's other dates show. If they show nothing, a date with dots
        is day first.
        """
        if self.options.date_order:
            return self.options.date_order
        if len(self._orders_shown) == 1:
            return next(iter(self._orders_shown))
        if separator == "." and not self._orders_shown:
            return "dmy"
        return None

    @cached_property
    def _entries(self) -> pl.Series:
        """The cells of every column, with lists split into their items. Ids are left out, as they can be any text."""
        columns = [column.drop_nulls().unique() for column in self.cells if not values.key(column.name).endswith("id")]
        cells = pl.concat([pl.Series(dtype=pl.String), *columns])
        return cells.str.split("|").explode().drop_nulls().str.strip_chars()

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks of the numbers that can be read only one way."""
        digits = self._entries.str.extract(_DIGITS_WITH_SEPARATORS).drop_nulls()
        # It matters only whether a digit is zero, and making the others alike leaves few shapes to look at.
        shapes = digits.str.replace_all(r"[2-9]", "1").unique()
        return set(filter(None, map(values.decimal_mark_of, shapes)))

    @cached_property
    def _orders_shown(self) -> set[str]:
        """The orders of the dates that can be read only one way."""
        orders = set()
        for text in self._entries.str.extract(_DAY_AND_MONTH).drop_nulls().unique():
            first, second = map(int, re.findall(r"\d+", text))
            if second <= LAST_MONTH < first:
                orders.add("dmy")
            elif first <= LAST_MONTH < second:
                orders.add("mdy")
        return orders
