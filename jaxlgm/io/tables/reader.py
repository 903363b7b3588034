"""Whole columns of a table as values. Clean cells are cast at once, and only the others are parsed one by one."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.dates.days import FIRST_DAY, LAST_DAY, Days, to_date
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.tables import uncalculated
from jaxlgm.io.tables.table import Table
from jaxlgm.parsers import values

T = TypeVar("T")

NO_DATE = -1
_MOST_SHOWN, _MOST_ALIKE = 100, 10
_BLANKS = ["-", "NA", "N/A", "n/a", "na", "nan", "NaN", "NaT", "null", "NULL", "None", "<NA>"]
_TAKEN_AS_WRITTEN = ("id", "amortizer")
_HEADER_UNITS = {"%": -2, "bp": -4, "bps": -4, "k": 3, "'000": 3, "000s": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6}
_HEADER_UNIT = re.compile(  # Rate %, rate_bp, Notional (m), Notional (EUR)
    r"(?<=[A-Za-z])(?:\s*(%)|[\s_]+((?i:bps?))"
    r"|\s*[(\[](?:in )?(?:((?i:%|bps?|k|'000|000s|m[mn]?|mio))|(?!ATM)[A-Z]{3})[)\]])$"
)


class Reader:
    """Reads columns by name, in any case or spacing. A cell that cannot be read gets a note, and counts as empty."""

    def __init__(self, table: Table, aliases: Mapping[str, str] | None = None) -> None:
        """`aliases` gives other headers for some columns, with commas between. The proper name wins over them."""
        self.table = table
        self.notes = list(table.faults)
        self.also_read: list[str] = []  # columns that only some runs read
        self._columns: dict[str, pl.Series] = {}
        self._names = set(table.cells.columns)
        self._headers = {values.key(_HEADER_UNIT.sub("", name)): name for name in table.cells.columns}
        for name, others in (aliases or {}).items():
            found = [self._headers[other] for other in map(values.key, others.split(",")) if other in self._headers]
            if len(found) == 1:
                self._headers.setdefault(values.key(name), found[0])

    def header(self, name: str) -> str | None:
        return name if name in self._names else self._headers.get(values.key(name))

    def has(self, name: str) -> bool:
        return self.header(name) is not None

    def require(self, names: Iterable[str]) -> None:
        if missing := [name for name in names if not self.has(name)]:
            found = ", ".join(self.table.cells.columns)[:500]
            raise InputError(f"{self.table.source}: no column {', '.join(missing)}; the header has {found}")

    def cells(self, name: str) -> pl.Series:
        """A column's cells, null where they are empty or say so. This only looks at them: nothing is refused."""
        header = self.header(name)
        cells = self.table.cells[header] if header else pl.Series(name, dtype=pl.String).clear(len(self.table))
        is_short = header and (cells.str.len_bytes() <= max(map(len, _BLANKS))).any()
        if is_short and name not in _TAKEN_AS_WRITTEN and (blank := cells.is_in(_BLANKS)).any():
            return cells.set(blank.fill_null(False), None)
        return cells

    def text(self, name: str) -> pl.Series:
        """The cells of a column that is being read. A formula that has no value is an error of its row."""
        if name not in self._columns:
            self._columns[name] = cells = self.cells(name)
            if self.table.may_hold_formulas:
                rows = cells.str.starts_with(uncalculated.UNCALCULATED).arg_true().to_list()
                self.notes += [Note(rows, [uncalculated.cause_of(cells[row]) for row in rows], name)] if rows else []
        return self._columns[name]

    def given(self, name: str) -> Bool[ndarray, "rows"]:
        if not self.has(name) or not self.text(name).has_nulls():
            return np.full(len(self.table), self.has(name))
        return self.text(name).is_not_null().to_numpy()

    def refuse(self, where: Bool[ndarray, "rows"], name: str | None, cause: str, fatal: bool = True) -> None:
        """Notes some rows. A `{}` in the cause stands for the cell."""
        if where.any():
            rows = np.flatnonzero(where)
            quoted = name is not None and "{}" in cause
            text = (
                [cause.replace("{}", str(cell)[:200]) for cell in self.text(name or "").gather(rows)]
                if quoted
                else cause
            )
            self.notes.append(Note(rows, text, name, fatal))

    def refuse_repeats(self, keys: ndarray, name: str) -> None:
        repeated = np.ones(len(keys), bool)
        repeated[np.unique(keys, return_index=True)[1]] = False
        self.refuse(repeated, name, "repeats an earlier row")

    def fill(self, *names: str) -> None:
        for name in names:
            self.refuse(~self.given(name), name, "a value is required")

    def raise_notes(self) -> None:
        """For a file of no use unless all of it can be read."""
        errors = [note for note in self.notes if note.fatal]
        found = sorted({pair for note in errors for pair in zip(note.rows, self.table.sentences(note), strict=True)})
        shown, alike = list[str](), Counter[str]()
        for _, text in found:
            alike[kind := re.sub(r"column \d\S*|[-+.\d]+", "", text)] += 1
            shown += [text] * (alike[kind] <= _MOST_ALIKE and len(shown) < _MOST_SHOWN)
        if found:
            more = [f"{self.table.source}: and {len(found) - len(shown)} more like these"] * (len(found) > len(shown))
            raise InputError("\n".join(shown + more))

    def coded(self, name: str, parse: Callable[[str], T], default: T) -> tuple[Int[ndarray, "rows"], list[T]]:
        """A code for each row, and the values that the codes stand for. Each distinct cell is parsed once."""
        if not self.has(name):
            return np.zeros(len(self.table), np.int64), [default]
        return self._coded(name, self.text(name), np.arange(len(self.table)), parse, default)

    def choices(self, name: str, parse: Callable[[str], Any], default: Any) -> ndarray:
        codes, parsed = self.coded(name, parse, default)
        return np.array(parsed)[codes]

    def unit(self, name: str, otherwise: int) -> int:
        """What the column's header says that its bare numbers are in, as a power of ten."""
        said = _HEADER_UNIT.search(self.header(name) or "")
        return _HEADER_UNITS.get("".join(said.groups("")).lower(), otherwise) if said else otherwise

    def number(self, text: str, unit: int = 0) -> float:
        return values.number(text, unit, self.table.decimal_mark)

    def date(self, text: str) -> int:
        return values.date(text, self.table.date_order)

    def date_or_tenor(self, text: str) -> int | Tenor:
        return (
            Tenor() if values.key(text) == "spot" else Tenor.parse(text) if values.is_tenor(text) else self.date(text)
        )

    def numbers(self, name: str, default: float = np.nan, unit: int = 0) -> Float[ndarray, "rows"]:
        if not self.has(name):
            return np.full(len(self.table), default)
        found = self._numbers(name, self.text(name), np.arange(len(self.table)), unit)
        return np.where(np.isnan(found), default, found)

    def dates(self, name: str, origins: Days | None = None) -> Days:
        """With `origins`, a cell may be a tenor from its row's origin."""
        if not self.has(name):
            return np.full(len(self.table), NO_DATE)
        return self._dates(name, self.text(name), np.arange(len(self.table)), origins)

    def number_lists(self, name: str, default: Float[ndarray, "rows"] | float | None, unit: int = 0) -> StepLists:
        """Cells of numbers separated by `|`. With no default, an empty cell gives an empty list."""
        cells, rows, first, counts = self._split(name)
        found = np.nan_to_num(self._numbers(name, cells, rows, unit)) if len(rows) else np.zeros(0)
        if default is None or counts.all():
            return StepLists(found, first, counts)
        filled = np.append(found, np.broadcast_to(default, len(counts)))
        return StepLists(filled, np.where(counts > 0, first, len(rows) + np.arange(len(counts))), np.maximum(counts, 1))

    def date_lists(self, name: str, origins: Days) -> StepLists:
        cells, rows, first, counts = self._split(name)
        return StepLists(self._dates(name, cells, rows, origins) if len(rows) else rows, first, counts)

    def _split(self, name: str) -> tuple[pl.Series, ndarray, ndarray, ndarray]:
        if not self.has(name):
            none = np.zeros(len(self.table), np.int64)
            return pl.Series(dtype=pl.String), none[:0], none, none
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
        if len(distinct) == 1:
            codes = cells.is_not_null().to_numpy().astype(np.int64)
        else:
            codes = cells.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64).fill_null(-1).to_numpy() + 1
        parsed, causes = [default], {}
        for code, text in enumerate(distinct, 1):
            try:
                is_refused = self.table.may_hold_formulas and text.startswith(uncalculated.UNCALCULATED)  # by `text`
                parsed.append(default if is_refused else parse(text))
            except ValueError as error:
                parsed.append(default)
                causes[code] = str(error)
        if causes:
            bad = np.isin(codes, list(causes))
            self.notes.append(Note(rows[bad], [causes[code] for code in codes[bad]], name))
        return codes, parsed

    def _numbers(self, name: str, cells: pl.Series, rows: ndarray, unit: int = 0) -> Float[ndarray, "cells"]:
        unit = self.unit(name, unit)
        found = cells.cast(pl.Float64, strict=False).to_numpy(writable=True)
        is_odd = ~np.isfinite(found) | ((np.abs(found) >= 1) & (np.abs(found) < 1000))  # 1.234 may be thousands
        if len(odd := _given_among(cells, is_odd | bool(unit))):
            codes, parsed = self._coded(name, cells.gather(odd), rows[odd], partial(self.number, unit=unit), np.nan)
            found[odd] = np.array(parsed)[codes]
        return found

    def _dates(self, name: str, cells: pl.Series, rows: ndarray, origins: Days | None) -> Days:
        found = cells.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64).fill_null(NO_DATE).to_numpy(writable=True)
        if not len(odd := _given_among(cells, (found < FIRST_DAY) | (found > LAST_DAY))):
            return found
        parse: Any = self.date if origins is None else self.date_or_tenor
        codes, parsed = self._coded(name, cells.gather(odd), rows[odd], parse, NO_DATE)
        found[odd] = np.array([NO_DATE if isinstance(each, Tenor) else each for each in parsed])[codes]
        for code, each in enumerate(parsed):
            if isinstance(each, Tenor) and origins is not None:
                found[odd[codes == code]] = each.after(np.maximum(origins[rows[odd[codes == code]]], FIRST_DAY))
        self.notes.append(Note(rows[found > LAST_DAY], f"is after the last date supported, {to_date(LAST_DAY)}", name))
        return np.where(found > LAST_DAY, NO_DATE, found)


def _given_among(cells: pl.Series, where: Bool[ndarray, "cells"]) -> Int[ndarray, "n"]:
    return np.flatnonzero(where & cells.is_not_null().to_numpy() if where.any() else where)
