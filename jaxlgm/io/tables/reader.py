"""Reads whole columns of a table as values. Clean cells are cast at once, and only the others are parsed one by one."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int, Shaped
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.dates.days import FIRST_DAY, LAST_DAY, Days, to_date
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.tables import uncalculated
from jaxlgm.io.tables.headers import header_unit, headers_by_key
from jaxlgm.io.tables.table import Table
from jaxlgm.parsers import values

T = TypeVar("T")
DayOrTenor = int | Tenor

NO_DATE = -1  # stands for a date that is empty or cannot be read; it is before every date that is supported

_WORDS_FOR_EMPTY = ["-", "NA", "N/A", "n/a", "na", "nan", "NaN", "NaT", "null", "NULL", "None", "<NA>"]
_TAKEN_AS_WRITTEN = ("id", "amortizer")  # an id may be any text, and "None" is one of the amortizers

# How much a message quotes. These are judgements: enough to recognise the text, without flooding the terminal.
_MOST_HEADER_CHARACTERS = 500
_MOST_CELL_CHARACTERS = 200


class _Cells(NamedTuple):
    """Some text from one column, each piece with the row that it is in. A row that holds a list has several pieces."""

    column: str
    texts: pl.Series  # null where a cell is empty
    rows: Int[ndarray, "cells"]

    def take(self, positions: Int[ndarray, "taken"]) -> "_Cells":
        return _Cells(self.column, self.texts.gather(positions), self.rows[positions])

    def filled_among(self, where: Bool[ndarray, "cells"]) -> Int[ndarray, "taken"]:
        """Returns the positions at which `where` holds and the cell is not empty."""
        if where.any():
            where = where & self.texts.is_not_null().to_numpy()
        return np.flatnonzero(where)


class Reader:
    """Reads the columns of a table by name, in any case or spacing.

    A cell that cannot be read gets a note and counts as empty, so that one pass finds every problem of a file. A column
    that is absent reads as if all its cells were empty.
    """

    def __init__(
        self,
        table: Table,
        aliases: Mapping[str, str] | None = None,
        fallbacks: Mapping[str, str] | None = None,
        hidden: Collection[str] = (),
        also_empty: Collection[str] = (),
    ) -> None:
        """`aliases` and `fallbacks` give other headers for some columns, as `headers_by_key` takes them.

        The `hidden` headers answer only to their exact spelling. A cell that is one of `also_empty` counts as empty.
        """
        self.table = table
        self.notes = list(table.faults)
        self.also_read: list[str] = []  # columns that only some runs read
        self._words_for_empty = [*_WORDS_FOR_EMPTY, *also_empty]
        self._longest_word = max(map(len, self._words_for_empty))
        self._columns_read: dict[str, pl.Series] = {}
        self._exact_headers = set(table.cells.columns)
        visible = [header for header in table.cells.columns if header not in hidden]
        self._headers_by_key = headers_by_key(visible, aliases or {}, fallbacks or {})

    @contextmanager
    def only_for(self, wanted: Bool[ndarray, "rows"]) -> Iterator[None]:
        """Drops what the block notes of any other rows, whose cells play no part and so cannot be at fault."""
        first_note = len(self.notes)
        yield
        if len(self.notes) > first_note and not wanted.all():
            others = np.flatnonzero(~wanted)
            self.notes[first_note:] = [note.without(others) for note in self.notes[first_note:]]

    def rewrite(self, name: str, cells: pl.Series) -> None:
        """Has a column read from now on as if it held other cells. The table need not have had it."""
        self._columns_read[name] = cells
        if not self.has(name):
            self._exact_headers.add(name)

    def header(self, name: str) -> str | None:
        """Returns the header under which the table has a column, or None if it has no such column."""
        if name in self._exact_headers:
            return name
        return self._headers_by_key.get(values.key(name))

    def has(self, name: str) -> bool:
        """Returns whether the table has a column."""
        return self.header(name) is not None

    def require_columns(self, names: Iterable[str]) -> None:
        """Raises InputError unless the table has all of some columns."""
        if missing := [name for name in names if not self.has(name)]:
            headers = ", ".join(self.table.cells.columns)[:_MOST_HEADER_CHARACTERS]
            raise InputError(f"{self.table.source}: no column {', '.join(missing)}; the header has {headers}")

    def cells(self, name: str) -> pl.Series:
        """Returns a column's cells, null where they are empty or say so. This only looks: nothing is refused."""
        header = self.header(name)
        if header is None:
            return pl.Series(name, dtype=pl.String).clear(len(self.table))
        cells = self.table.cells[header]
        has_short_cells = self.table.shortest_cells[header] <= self._longest_word  # quicker than comparing the words
        if name in _TAKEN_AS_WRITTEN or not has_short_cells:
            return cells
        says_empty = cells.is_in(self._words_for_empty)
        return cells.set(says_empty.fill_null(False), None) if says_empty.any() else cells

    def text(self, name: str) -> pl.Series:
        """Returns the cells of a column that is being read. A formula that has no value is an error of its row."""
        if name not in self._columns_read:
            cells = self.cells(name)
            self._columns_read[name] = cells
            if self.table.may_hold_formulas:
                rows = cells.str.starts_with(uncalculated.UNCALCULATED).arg_true().to_list()
                if rows:
                    self.notes.append(Note(rows, [uncalculated.cause_of(cells[row]) for row in rows], name))
        return self._columns_read[name]

    def given(self, name: str) -> Bool[ndarray, "rows"]:
        """Returns whether each row has anything in a column."""
        if not self.has(name):
            return np.full(len(self.table), False)
        if not self.text(name).has_nulls():
            return np.full(len(self.table), True)
        return self.text(name).is_not_null().to_numpy()

    def refuse(self, where: Bool[ndarray, "rows"], name: str | None, cause: str, fatal: bool = True) -> None:
        """Notes an error on some rows, or a warning if it is not `fatal`. A `{}` in the cause stands for the cell."""
        if not where.any():
            return
        rows = np.flatnonzero(where)
        if name is not None and "{}" in cause:
            causes = [cause.replace("{}", str(cell)[:_MOST_CELL_CHARACTERS]) for cell in self.text(name).gather(rows)]
            self.notes.append(Note(rows, causes, name, fatal))
        else:
            self.notes.append(Note(rows, cause, name, fatal))

    def refuse_repeats(self, keys: Shaped[ndarray, "rows"], name: str) -> None:
        """Notes an error on each row whose key an earlier row has."""
        _distinct, first_rows = np.unique(keys, return_index=True)
        is_repeat = np.ones(len(keys), bool)
        is_repeat[first_rows] = False
        self.refuse(is_repeat, name, "repeats an earlier row")

    def require_values(self, *names: str) -> None:
        """Notes an error on each empty cell of some columns."""
        for name in names:
            self.refuse(~self.given(name), name, "a value is required")

    def raise_errors(self) -> None:
        """Raises InputError with the errors noted so far, if any. It is for a file of no use unless all can be read."""
        if errors := self.table.error_lines(self.notes):
            raise InputError("\n".join(errors))

    def coded(self, name: str, parse: Callable[[str], T], default: T) -> tuple[Int[ndarray, "rows"], list[T]]:
        """Returns a code for each row, and the values that the codes stand for. Each distinct cell is parsed once.

        Code 0 is that of an empty cell, and stands for the default. So does the code of a cell that `parse` refuses.
        """
        if not self.has(name):
            return np.zeros(len(self.table), np.int64), [default]
        return self._coded(self._column(name), parse, default)

    def choices(self, name: str, parse: Callable[[str], object], default: object) -> Shaped[ndarray, "rows ..."]:
        """Returns each row's parsed cell, or the default where it is empty or cannot be read."""
        codes, parsed = self.coded(name, parse, default)
        return np.array(parsed)[codes]

    def unit(self, name: str, otherwise: int) -> int:
        """Returns the unit of a column's bare numbers as a power of ten: its header's if it has one, or `otherwise`."""
        unit = header_unit(self.header(name) or "")
        return otherwise if unit is None else unit

    def number(self, text: str, unit: int = 0) -> float:
        """Returns the number in one cell, with this table's decimal mark. Raises ValueError if there is none."""
        return values.number(text, unit, self.table.decimal_mark)

    def date(self, text: str) -> int:
        """Returns the day in one cell, with this table's order of day and month. Raises ValueError if there is none."""
        return values.date(text, self.table.date_order)

    def date_or_tenor(self, text: str) -> DayOrTenor:
        """Returns the day or the tenor in one cell. "Spot" is a tenor of no length."""
        if values.key(text) == "spot":
            return Tenor()
        if values.is_tenor(text):
            return Tenor.parse(text)
        return self.date(text)

    def numbers(self, name: str, default: float = np.nan, unit: int = 0) -> Float[ndarray, "rows"]:
        """Returns each row's number, or the default. A bare number is times 10^`unit`, unless the header has a unit."""
        if not self.has(name):
            return np.full(len(self.table), default)
        numbers = self._numbers(self._column(name), unit)
        return np.where(np.isnan(numbers), default, numbers)

    def dates(self, name: str, origins: Days | None = None) -> Days:
        """Returns each row's day, or `NO_DATE`. With `origins`, a cell may be a tenor from its row's origin."""
        if not self.has(name):
            return np.full(len(self.table), NO_DATE)
        return self._dates(self._column(name), origins)

    def number_lists(self, name: str, default: Float[ndarray, "rows"] | float | None, unit: int = 0) -> StepLists:
        """Returns each row's list of numbers, which its cell separates by `|`. An item that cannot be read is zero.

        An empty cell gives a list of just the default or, with no default, an empty list.
        """
        items, counts = self._list_items(name)
        first = np.cumsum(counts) - counts
        numbers = np.nan_to_num(self._numbers(items, unit)) if len(items.rows) else np.zeros(0)
        if default is None or counts.all():
            return StepLists(numbers, first, counts)
        # Every row's default goes after the numbers that were read, and a row with no list points at its default.
        default_positions = len(numbers) + np.arange(len(counts))
        return StepLists(
            values=np.append(numbers, np.broadcast_to(default, len(counts))),
            first=np.where(counts > 0, first, default_positions),
            counts=np.maximum(counts, 1),
        )

    def date_lists(self, name: str, origins: Days | None = None) -> StepLists:
        """Returns each row's list of days, which its cell separates by `|`. Any may be a tenor from its origin."""
        items, counts = self._list_items(name)
        days = self._dates(items, origins) if len(items.rows) else np.zeros(0, np.int64)
        return StepLists(days, np.cumsum(counts) - counts, counts)

    def _column(self, name: str) -> _Cells:
        return _Cells(name, self.text(name), np.arange(len(self.table)))

    def _list_items(self, name: str) -> tuple[_Cells, Int[ndarray, "rows"]]:
        """Returns the items of a column's lists end to end, and how many each row has."""
        if not self.has(name):
            no_items = _Cells(name, pl.Series(dtype=pl.String), np.zeros(0, np.int64))
            return no_items, np.zeros(len(self.table), np.int64)
        counts = self.given(name).astype(np.int64)
        texts = self.text(name).drop_nulls()
        if len(texts) and texts.str.contains("|", literal=True).any():
            lists = texts.str.strip_chars_end("| ").str.split("|")
            counts[counts > 0] = lists.list.len().to_numpy()
            texts = lists.explode().str.strip_chars()
        return _Cells(name, texts, np.repeat(np.arange(len(counts)), counts)), counts

    def _coded(self, cells: _Cells, parse: Callable[[str], T], default: T) -> tuple[Int[ndarray, "cells"], list[T]]:
        """Returns a code for each cell and the value of each code, as `coded` does, and notes what `parse` refuses."""
        distinct = [text for text in cells.texts.unique(maintain_order=True).to_list() if text is not None]
        if len(distinct) == 1:  # a common case, which needs no look-up
            codes = cells.texts.is_not_null().to_numpy().astype(np.int64)
        else:
            positions = cells.texts.cast(pl.Enum(distinct)).to_physical().to_numpy()  # with NaN for an empty cell
            codes = np.nan_to_num(positions + 1.0).astype(np.int64)

        parsed = [default]
        causes: dict[int, str] = {}
        for code, text in enumerate(distinct, 1):
            if self.table.may_hold_formulas and text.startswith(uncalculated.UNCALCULATED):
                parsed.append(default)  # the method `text` has already noted it
                continue
            try:
                parsed.append(parse(text))
            except ValueError as error:
                parsed.append(default)
                causes[code] = str(error)
        if causes:
            is_refused = np.isin(codes, list(causes))
            self.notes.append(Note(cells.rows[is_refused], [causes[code] for code in codes[is_refused]], cells.column))
        return codes, parsed

    def _numbers(self, cells: _Cells, default_unit: int) -> Float[ndarray, "cells"]:
        """Returns the number in each cell, or NaN. A cell is parsed only if a plain cast fails or may be wrong."""
        unit = self.unit(cells.column, default_unit)
        numbers = cells.texts.cast(pl.Float64, strict=False).to_numpy(writable=True)
        if unit:  # the parser moves the decimal point in the text, where a product would add a rounding error
            needs_parsing = np.ones(len(numbers), bool)
        else:
            may_be_thousands = (np.abs(numbers) >= 1) & (np.abs(numbers) < 1000)  # as 1.234 may be
            needs_parsing = ~np.isfinite(numbers) | may_be_thousands
        positions = cells.filled_among(needs_parsing)
        if len(positions):
            codes, parsed = self._coded(cells.take(positions), partial(self.number, unit=unit), np.nan)
            numbers[positions] = np.array(parsed)[codes]
        return numbers

    def _dates(self, cells: _Cells, origins: Days | None) -> Days:
        """Returns the day in each cell, or `NO_DATE`. A cell is parsed only if it is not a supported ISO date."""
        iso_dates = cells.texts.str.to_date("%Y-%m-%d", strict=False)
        days = iso_dates.cast(pl.Int64).fill_null(NO_DATE).to_numpy(writable=True)
        positions = cells.filled_among((days < FIRST_DAY) | (days > LAST_DAY))
        if not len(positions):
            return days

        parse: Callable[[str], DayOrTenor] = self.date if origins is None else self.date_or_tenor
        no_date = cast(DayOrTenor, NO_DATE)
        codes, parsed = self._coded(cells.take(positions), parse, no_date)
        days[positions] = np.array([NO_DATE if isinstance(value, Tenor) else value for value in parsed])[codes]
        for code, value in enumerate(parsed):
            if isinstance(value, Tenor) and origins is not None:
                with_tenor = positions[codes == code]
                starts = np.maximum(origins[cells.rows[with_tenor]], FIRST_DAY)  # an origin may itself be `NO_DATE`
                days[with_tenor] = value.after(starts)

        is_too_late = days > LAST_DAY
        cause = f"is after the last date supported, {to_date(LAST_DAY)}"
        self.notes.append(Note(cells.rows[is_too_late], cause, cells.column))
        return np.where(is_too_late, NO_DATE, days)
