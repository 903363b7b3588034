"""A table of text cells that knows where each came from, and turns whole columns into values."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.dates.days import FIRST_DAY, LAST_DAY, Days, to_date
from jaxlgm.io import values
from jaxlgm.products.terms import Steps

T = TypeVar("T")

NO_DATE = -1
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Table:
    source: str
    cells: pl.DataFrame  # trimmed text; null where a cell is empty
    lines: Int[ndarray, "rows"]
    line_word: str = "line"
    faults: tuple[Note, ...] = ()  # rows that could not be split into cells

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int, column: str | None = None) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}" + (f", column {column}" if column else "")

    def sentences(self, note: Note) -> list[str]:
        """A note's text for each of its rows, behind the place if it is an error."""
        texts = list(note.texts())
        if not note.fatal:
            return texts
        return [f"{self.place(row, note.column)}: {text}" for row, text in zip(note.rows, texts, strict=True)]


@dataclass
class Reader:
    """Reads a table's columns by name. A cell that cannot be read gets a note, and counts as empty."""

    table: Table
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.notes += self.table.faults
        self._headers = {values.key(name): name for name in self.table.cells.columns}

    def has(self, name: str) -> bool:
        return values.key(name) in self._headers

    def require(self, names: Iterable[str]) -> None:
        if missing := [name for name in names if not self.has(name)]:
            found = ", ".join(self.table.cells.columns)
            raise InputError(f"{self.table.source}: no column {', '.join(missing)}; the header has {found}")

    def text(self, name: str) -> pl.Series:
        if not self.has(name):
            return pl.repeat(None, len(self.table), dtype=pl.String, eager=True)
        return self.table.cells[name if name in self.table.cells.columns else self._headers[values.key(name)]]

    def given(self, name: str) -> Bool[ndarray, "rows"]:
        return self.text(name).is_not_null().to_numpy() if self.has(name) else np.zeros(len(self.table), bool)

    def refuse(self, where: Bool[ndarray, "rows"], name: str | None, cause: str, fatal: bool = True) -> None:
        """Notes some rows. A `{}` in the cause stands for the cell."""
        if where.any():
            rows = np.flatnonzero(where)
            quoted = name is not None and "{}" in cause
            text = [cause.replace("{}", str(cell)) for cell in self.text(name or "").gather(rows)] if quoted else cause
            self.notes.append(Note(rows, text, name, fatal))

    def refuse_repeats(self, keys: ndarray, name: str) -> None:
        repeated = np.ones(len(keys), bool)
        repeated[np.unique(keys, return_index=True)[1]] = False
        self.refuse(repeated, name, "repeats an earlier row")

    def fill(self, *names: str) -> None:
        for name in names:
            self.refuse(~self.given(name), name, "a value is required")

    def coded(self, name: str, parse: Callable[[str], T], default: T) -> tuple[Int[ndarray, "rows"], list[T]]:
        """A code for each row, and the values that the codes stand for. Each distinct cell is parsed once."""
        if not self.has(name):
            return np.zeros(len(self.table), np.int64), [default]
        return self._coded(name, self.text(name), np.arange(len(self.table)), parse, default)

    def choices(self, name: str, parse: Callable[[str], Any], default: Any) -> ndarray:
        codes, parsed = self.coded(name, parse, default)
        return np.array(parsed)[codes]

    def numbers(self, name: str, default: float = np.nan, per_unit: float = 1.0) -> Float[ndarray, "rows"]:
        if not self.has(name):
            return np.full(len(self.table), default)
        found = self._numbers(name, self.text(name), np.arange(len(self.table)), per_unit)
        return np.where(np.isnan(found), default, found)

    def dates(self, name: str) -> Days:
        if not self.has(name):
            return np.full(len(self.table), NO_DATE)
        return self._dates(name, self.text(name), np.arange(len(self.table)))

    def number_lists(self, name: str, default: Float[ndarray, "rows"] | float) -> Steps:
        """Cells of numbers separated by `|`."""
        cells, rows, first, counts = self._split(name)
        fallback = np.broadcast_to(default, len(self.table))
        found = np.concatenate([np.nan_to_num(self._numbers(name, cells, rows)), fallback])
        return Steps(found, np.where(counts > 0, first, len(rows) + np.arange(len(counts))), np.maximum(counts, 1))

    def date_lists(self, name: str) -> Steps:
        cells, rows, first, counts = self._split(name)
        return Steps(self._dates(name, cells, rows), first, counts)

    def raise_notes(self) -> None:
        """For a file of no use unless all of it can be read."""
        found = [pair for note in self.notes for pair in zip(note.rows, self.table.sentences(note), strict=True)]
        if found:
            more = [f"and {len(found) - _MOST_SHOWN} more"] * (len(found) > _MOST_SHOWN)
            raise InputError("\n".join([text for _, text in sorted(found)[:_MOST_SHOWN]] + more))

    def _split(self, name: str) -> tuple[pl.Series, ndarray, ndarray, ndarray]:
        counts, cells = self.given(name).astype(np.int64), self.text(name).drop_nulls()
        if len(cells) and cells.str.contains("|", literal=True).any():
            lists = cells.str.strip_chars_end("| ").str.split("|")
            counts[counts > 0] = lists.list.len().to_numpy()
            cells = lists.explode().str.strip_chars()
        return cells, np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts, counts

    def _coded(
        self, name: str, cells: pl.Series, rows: ndarray, parse: Callable[[str], T], default: T
    ) -> tuple[ndarray, list[T]]:
        distinct: Sequence[str] = cells.drop_nulls().unique(maintain_order=True).to_list()
        codes = cells.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64).fill_null(-1).to_numpy() + 1
        parsed, causes = [default], {}
        for code, text in enumerate(distinct, 1):
            try:
                parsed.append(parse(text))
            except ValueError as error:
                parsed.append(default)
                causes[code] = str(error)
        if causes:
            bad = np.isin(codes, list(causes))
            self.notes.append(Note(rows[bad], [causes[code] for code in codes[bad]], name))
        return codes, parsed

    def _mend(
        self, name: str, cells: pl.Series, rows: ndarray, found: ndarray, odd: ndarray, parse: Any, empty: Any
    ) -> None:
        """Parses one at a time the cells that the fast cast did not take."""
        odd = np.flatnonzero(odd & cells.is_not_null().to_numpy()) if odd.any() else np.array([], int)
        if len(odd):
            codes, parsed = self._coded(name, cells.gather(odd), rows[odd], parse, empty)
            found[odd] = np.array(parsed)[codes]

    def _numbers(self, name: str, cells: pl.Series, rows: ndarray, per_unit: float = 1.0) -> Float[ndarray, "cells"]:
        found = cells.cast(pl.Float64, strict=False).to_numpy() / per_unit
        self._mend(name, cells, rows, found, ~np.isfinite(found), partial(values.number, per_unit=per_unit), np.nan)
        return found

    def _dates(self, name: str, cells: pl.Series, rows: ndarray) -> Days:
        found = cells.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64).fill_null(NO_DATE).to_numpy(writable=True)
        self._mend(name, cells, rows, found, (found < FIRST_DAY) | (found > LAST_DAY), _date_in_range, NO_DATE)
        return found


def _date_in_range(text: str) -> int:
    day = values.date(text)
    if not FIRST_DAY <= day <= LAST_DAY:
        raise ValueError(f"{text} is outside the dates supported, {to_date(FIRST_DAY)} to {to_date(LAST_DAY)}")
    return day
