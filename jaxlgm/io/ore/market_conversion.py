"""Converts ORE's market quote and fixing files to a market file of ours."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.io.ore import words
from jaxlgm.io.ore.curve_quotes import ParQuote, assumptions, read_curves, usual_overnight
from jaxlgm.io.ore.vol_quotes import Surface, read_surface
from jaxlgm.io.tables.text import decode, read_bytes
from jaxlgm.parsers import conventions, values
from jaxlgm.parsers.date_parts import LAST_MONTH

_KIND_PARTS = 3  # the parts of a quote's name that say what kind it is, as in IR_SWAP/RATE/EUR
_MOST_DATES_SHOWN = 10  # a judgement of what fits on a line or two of a message


class _Line(NamedTuple):
    """One quote or fixing."""

    day: int
    name: str
    value: float
    written_date: str


class Conversion:
    """The market file and its tables that ORE's quotes and fixings amount to on one date.

    `files` holds the text of each file to write, and `warnings` says what was assumed or left out.
    """

    def __init__(self, quotes: Path, fixings: Path | None, date: str | None) -> None:
        lines = list(_lines(quotes))
        self.files: dict[str, str] = {}
        self.warnings: list[str] = []
        self._today = _valuation_day(quotes, lines, date)
        self._sections = [f"valuation_date = {to_date(self._today)}"]
        todays = [line for line in lines if line.day == self._today]
        written = todays[0].written_date
        if not date and _could_be_month_first(written):
            self.warnings.append(f"{written} is read day first, as ORE reads it: {to_date(self._today)}")
        self._quotes: dict[str, float] = {}
        for line in todays:
            self._quotes.setdefault(line.name, line.value)  # of several, ORE keeps the first
        self._used: set[str] = set()  # the names of the quotes that went into a file

        curves = read_curves(self._quotes, self._today)
        if not curves:
            raise InputError(f"{quotes}: no deposit, FRA or swap quote is for an index among {', '.join(INDICES)}")
        for index, par_quotes in curves.items():
            self._add_curve(index, par_quotes, self._discounting(index, list(curves)))
        for index in curves:
            try:
                if surface := read_surface(self._quotes, index):
                    self._add_vols(index, surface)
            except ValueError as error:
                raise InputError(f"{quotes}: {error}") from None
        for line in todays:
            if line.name in self._used and line.value != self._quotes[line.name]:
                self.warnings.append(f"{line.name} is given again as {line.value}; {self._quotes[line.name]} is kept")
        left_out = Counter("/".join(name.split("/")[:_KIND_PARTS]) for name in self._quotes if name not in self._used)
        if fixings:
            left_out += self._add_fixings(fixings)
        self.warnings += [f"left out {count:,} of {kind}" for kind, count in sorted(left_out.items())]
        self.files["market.toml"] = "\n\n".join(self._sections) + "\n"

    def _discounting(self, index: Index, available: list[Index]) -> Index | None:
        """Returns the overnight index that discounts a term rate: its currency's usual one, if there are two."""
        overnight = [other for other in available if other.overnight and other.currency == index.currency]
        if index.overnight or not overnight:
            return None
        usual = usual_overnight(index.currency, self._today)
        return usual if usual in overnight else overnight[0]

    def _add_section(self, kind: str, index: Index, table: pl.DataFrame, *settings: str) -> None:
        """Adds a table as a file, and the section of the market file that names it."""
        name = f"{index.name.lower()}-{kind}.csv"
        self.files[name] = table.write_csv()
        self._sections.append("\n".join([f"[{kind}.{index.name}]", f'file = "{name}"', *settings]))

    def _add_curve(self, index: Index, quotes: list[ParQuote], discounting: Index | None) -> None:
        """Adds an index's par quotes, and warns of what was assumed about them."""
        rows = [(quote.instrument, quote.tenor, self._quotes[quote.name]) for quote in quotes]
        table = pl.DataFrame(rows, ["instrument", "tenor", "rate"], orient="row")
        settings = [f'discounting = "{discounting.name}"'] if discounting else []
        self._add_section("curves", index, table, *settings)
        self._used.update(quote.name for quote in quotes)
        self.warnings += assumptions(index, quotes)
        if not index.overnight and not discounting:
            self.warnings.append(f"{index.name} is discounted on its own curve, for want of an overnight one")

    def _add_vols(self, index: Index, surface: Surface) -> None:
        """Adds an index's matrix of swaption vols, and its smile if it has one."""
        settings = [*surface.settings]
        if surface.smile is not None:
            name = f"{index.name.lower()}-smile.csv"
            self.files[name] = surface.smile.write_csv()
            settings.append(f'smile = "{name}"')
        self._add_section("vols", index, surface.matrix, *settings)
        self._used |= surface.used
        self.warnings += [warning for warning in surface.warnings if warning not in self.warnings]
        if surface.source.endswith(f"/{index.currency}"):
            self.warnings.append(f"{index.name} takes its currency's vols, {surface.source}, which name no index")

    def _add_fixings(self, path: Path) -> Counter[str]:
        """Adds the fixings up to the valuation date, as ORE does, and returns how many of each kind were left out."""
        parse = conventions.index_parser(INDICES)
        rows = defaultdict(list)
        left_out: Counter[str] = Counter()
        for line in _lines(path):
            try:
                index = parse(words.index_name(line.name))
            except ValueError:
                left_out[f"fixings of {line.name}"] += 1
                continue
            if line.day > self._today:
                left_out[f"fixings of {line.name} after the valuation date"] += 1
            else:
                rows[index].append((to_date(line.day), line.value))
        for index, fixings in rows.items():
            self._add_section("fixings", index, pl.DataFrame(sorted(fixings), ["date", "rate"], orient="row"))
        return left_out


def _lines(path: Path) -> Iterator[_Line]:
    """Yields the lines of a file of quotes or fixings, without its comments and its header."""
    text = decode(read_bytes(path), str(path)).text
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell.strip('"') for cell in re.split(r"[\s,;]+", line.strip(" \t,;"))]
        is_header = number == 1 and not cells[0][:1].isdigit()
        if not cells[0] or cells[0].startswith("#") or is_header:
            continue
        try:
            if len(cells) != 3:
                raise ValueError("expected a date, a name and a value")
            date, name, value = cells
            yield _Line(day=words.date(date), name=name, value=values.number(value), written_date=date)
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None


def _could_be_month_first(text: str) -> bool:
    """Returns whether a date would be another one to a spreadsheet that writes the month first."""
    match = re.match(r"(\d\d?)[-/](\d\d?)[-/]", text)
    if match is None:
        return False
    day, month = map(int, match.groups())
    return day <= LAST_MONTH and day != month


def _valuation_day(path: Path, lines: list[_Line], chosen: str | None) -> int:
    """Returns the day that was chosen, or else the only one that the file has quotes for."""
    days = sorted({line.day for line in lines})
    if not chosen and len(days) == 1:
        return days[0]
    try:
        day = values.date(chosen) if chosen else None
    except ValueError as error:
        raise InputError(f"--date: {error}") from None
    if day is None or day not in days:
        latest = ", ".join(str(to_date(quoted)) for quoted in days[-_MOST_DATES_SHOWN:]) or "no date"
        raise InputError(f"{path} has quotes for {latest}; choose one with --date")
    return day
