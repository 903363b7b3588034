"""A table of text cells that knows where each came from, and how its author writes numbers and dates."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import polars as pl
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.parsers import values


@dataclass(frozen=True)
class Table:
    source: str
    cells: pl.DataFrame  # trimmed text; null where a cell is empty
    lines: Int[ndarray, "rows"]
    options: FileOptions
    line_word: str = "line"
    faults: tuple[Note, ...] = ()  # found while splitting the rows into cells
    kind: Literal["typed", "commas", "semicolons"] = "typed"  # what a number such as 1.234 is likely to mean
    may_hold_formulas: bool = False  # it comes from a workbook, some of whose formulas may have no value

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}" + (f", column {column}" if column else "")

    def sentences(self, note: Note) -> list[str]:
        """A note's text for each of its rows, behind the place if it is an error."""
        if not note.fatal:
            return list(note.texts())
        return [f"{self.place(row, note.column)}: {text}" for row, text in zip(note.rows, note.texts(), strict=True)]

    def decimal_mark(self, seen: str) -> str | None:
        """For a number that can be read two ways: as the options say, or else as the table's other numbers show."""
        if seen == "." and self.kind == "typed":
            return "."
        if self.options.decimal or len(self._marks) == 1:
            return self.options.decimal or next(iter(self._marks))
        return "." if seen == "." and self.kind == "commas" and not self._marks else None

    def date_order(self, separator: str) -> str | None:
        if self.options.date_order or len(self._orders) == 1:
            return self.options.date_order or next(iter(self._orders))
        return "dmy" if separator == "." and not self._orders else None

    @cached_property
    def _words(self) -> pl.Series:
        columns = [column.drop_nulls().unique() for column in self.cells if not values.key(column.name).endswith("id")]
        return pl.concat([pl.Series(dtype=pl.String), *columns]).str.split("|").explode().drop_nulls().str.strip_chars()

    @cached_property
    def _marks(self) -> set[str]:
        digits = self._words.str.extract(
            r"^[-+−($€£\s]*(\d*[.,]\d+|\d{1,3}(?:[.,'’\s]\d{3})+(?:[.,]\d+)?)\s*[a-zA-Z%)€]{0,3}$"
        )
        shapes = digits.drop_nulls().str.replace_all(r"[2-9]", "1").unique()
        return set(filter(None, map(values.decimal_mark_of, shapes)))

    @cached_property
    def _orders(self) -> set[str]:
        dates = self._words.str.extract(r"^(\d\d?[-/. ] ?\d\d?)[-/. ] ?(?:\d{4}|\d\d)\b").drop_nulls().unique()
        pairs = [tuple(int(part) > 12 for part in re.findall(r"\d+", text)) for text in dates]
        return {order for order, pair in (("dmy", (True, False)), ("mdy", (False, True))) if pair in pairs}
