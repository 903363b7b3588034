"""Converts ORE's market quote and fixing files to a market file of ours."""

import re
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.io.market.market_file import can_run, read_with_problems
from jaxlgm.io.ore import words
from jaxlgm.io.ore_market.cap_quotes import read_caps
from jaxlgm.io.ore_market.credit_quotes import read_issuers
from jaxlgm.io.ore_market.curve_quotes import Fixings, ParQuote, assumptions, read_curves, usual_overnight
from jaxlgm.io.ore_market.vol_quotes import Surface, read_surface
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.frames import from_polars
from jaxlgm.io.tables.text import decode, read_bytes
from jaxlgm.parsers import values
from jaxlgm.parsers.date_parts import LAST_MONTH

_KIND_PARTS = 3  # the parts of a quote's name that say what kind it is, as in IR_SWAP/RATE/EUR
# Two values of one FRA that are further apart than this cannot both be of one market, and a curve can do without it.
# ORE's example of 2016 has such pairs, of which the first is not that day's; ORE's own curve uses neither.
_STRAY_FRA = 0.01
_MOST_DATES_SHOWN = 10  # a judgement of what fits on a line or two of a message


class _Line(NamedTuple):
    """One quote or fixing."""

    day: int
    name: str
    value: float
    written_date: str


class _Section(NamedTuple):
    """One section of the market file."""

    settings: list[str]  # as lines of TOML, but for those that name its files
    tables: dict[str, pl.DataFrame]  # by the setting that names each
    used: set[str]  # the names of the quotes that it holds


class Conversion:
    """The market file and its tables that ORE's quotes and fixings amount to on one date."""

    def __init__(self, quotes: Path, fixings: Path | None, date: str | None) -> None:
        lines = list(_lines(quotes))
        self._source = quotes
        self._today = _valuation_day(quotes, lines, date)
        self._todays = [line for line in lines if line.day == self._today]
        self._sections: dict[tuple[str, str], _Section] = {}  # by heading and name
        self._assumptions: list[str] = []
        self._unused_fixings: Counter[str] = Counter()
        written = self._todays[0].written_date
        if not date and _could_be_month_first(written):
            self._assumptions.append(f"{written} is read day first, as ORE reads it: {to_date(self._today)}")
        self._quotes: dict[str, float] = {}
        for line in self._todays:
            self._quotes.setdefault(line.name, line.value)  # of several, ORE keeps the first
        for line in self._todays:
            if line.name.startswith("FRA/") and abs(line.value - self._quotes.get(line.name, line.value)) > _STRAY_FRA:
                self._assumptions.append(
                    f"{line.name} is left out: it is both {self._quotes.pop(line.name)} and {line.value}"
                )

        curves = read_curves(self._quotes, self._today, self._add_fixings(fixings) if fixings else {})
        if not curves:
            raise InputError(f"{quotes}: no deposit, FRA or swap quote is for an index among {', '.join(INDICES)}")
        for index, par_quotes in curves.items():
            self._add_curve(index, par_quotes, self._discounting(index, list(curves)))
        for index in curves:
            try:
                self._add_vols("vols", index, read_surface(self._quotes, index))
            except ValueError as error:
                self._assumptions.append(f"[vols.{index.name}] is left out: {error}")
            self._add_vols("caplets", index, read_caps(self._quotes, index, self._today))
        for name, issuer in read_issuers(self._quotes).items():
            self._sections["credit", name] = _Section(issuer.settings, {"file": issuer.table}, issuer.used)

    @property
    def files(self) -> dict[str, str]:
        """The text of each file to write, by its name."""
        files: dict[str, str] = {}
        blocks = [f"valuation_date = {to_date(self._today)}"]
        for (heading, name), section in self._sections.items():
            lines = [f'[{heading}."{name}"]' if heading == "credit" else f"[{heading}.{name}]"]
            for setting, table in section.tables.items():
                stem = re.sub(r"[^a-z0-9_-]", "-", name.lower())
                while (file := f"{stem}-{heading if setting == 'file' else setting}.csv") in files:
                    stem += "_"
                files[file] = table.write_csv()
                lines.append(f'{setting} = "{file}"')
            blocks.append("\n".join(lines + section.settings))
        return files | {"market.toml": "\n\n".join(blocks) + "\n"}

    @property
    def warnings(self) -> list[str]:
        """What was assumed, and what was left out."""
        used = set().union(*(section.used for section in self._sections.values()))
        repeats = [
            f"{line.name} is given again as {line.value}; {self._quotes[line.name]} is kept"
            for line in self._todays
            if line.name in used and line.value != self._quotes[line.name]
        ]
        unused = Counter("/".join(name.split("/")[:_KIND_PARTS]) for name in self._quotes if name not in used)
        left_out = [f"left out {count:,} of {kind}" for kind, count in sorted((unused + self._unused_fixings).items())]
        return [*dict.fromkeys(self._assumptions), *repeats, *left_out]

    def leave_out_faults(self) -> None:
        """Reads the market, and drops each section that it refuses. Raises `InputError` if no curve is left."""
        settings: dict[str, Any] = {"valuation_date": to_date(self._today), "curves": {}}
        for (heading, name), section in self._sections.items():
            tables = {
                setting: from_polars(f"[{heading}.{name}]", table, FileOptions())
                for setting, table in section.tables.items()
            }
            settings.setdefault(heading, {})[name] = tomllib.loads("\n".join(section.settings)) | tables
        market, problems = read_with_problems(settings)
        if not can_run(market):
            raise InputError("\n".join(f"{self._source}: {problem}" for problem in problems))
        for (heading, name), fault in market.faults.items():
            del self._sections[heading, name]
            self._assumptions.append(f"[{heading}.{name}] is left out: {fault}")

    def _discounting(self, index: Index, available: list[Index]) -> Index | None:
        """Returns the overnight index that discounts a term rate: its currency's usual one, if there are two."""
        overnight = [other for other in available if other.overnight and other.currency == index.currency]
        if index.overnight or not overnight:
            return None
        usual = INDICES["USD-SOFR"] if index.currency == "USD" else usual_overnight(index.currency, self._today)
        return usual if usual in overnight else overnight[0]

    def _add_curve(self, index: Index, quotes: list[ParQuote], discounting: Index | None) -> None:
        """Adds an index's par quotes, and warns of what was assumed about them."""
        columns: dict[str, list[object]] = {
            "instrument": [quote.instrument for quote in quotes],
            "tenor": [quote.tenor for quote in quotes],
            "rate": [self._quotes[quote.name] for quote in quotes],
        }
        if any(quote.basis_to for quote in quotes):
            columns["basis_to"] = [quote.basis_to for quote in quotes]
            columns["spread_on"] = [quote.spread_on for quote in quotes]
        settings = [f'discounting = "{discounting.name}"'] if discounting else []
        used = {quote.name for quote in quotes}
        self._sections["curves", index.name] = _Section(settings, {"file": pl.DataFrame(columns)}, used)
        self._assumptions += assumptions(index, quotes)
        if not index.overnight and not discounting:
            self._assumptions.append(f"{index.name} is discounted on its own curve, for want of an overnight one")

    def _add_vols(self, heading: str, index: Index, surface: Surface | None) -> None:
        """Adds an index's swaption vols with any smile, or its caps' vols, if it has them."""
        if surface is None:
            return
        tables = {"file": surface.matrix} | ({} if surface.smile is None else {"smile": surface.smile})
        self._sections[heading, index.name] = _Section(surface.settings, tables, surface.used)
        self._assumptions += surface.warnings
        if heading == "vols" and surface.source.endswith(f"/{index.currency}"):
            self._assumptions.append(f"{index.name} takes its currency's vols, {surface.source}, which name no index")

    def _add_fixings(self, path: Path) -> Fixings:
        """Adds the fixings up to the valuation date, as ORE does, and returns them. The first for a day counts."""
        fixings: dict[Index, dict[int, float]] = defaultdict(dict)
        for line in _lines(path):
            index = INDICES.get(words.index_name(line.name))
            if index is None:
                self._unused_fixings[f"fixings of {line.name}"] += 1
            elif line.day > self._today:
                self._unused_fixings[f"fixings of {line.name} after the valuation date"] += 1
            elif fixings[index].setdefault(line.day, line.value) != line.value:
                self._unused_fixings[f"fixings of {line.name} on a day that has another"] += 1
        for index, by_day in fixings.items():
            table = pl.DataFrame(
                [(to_date(day), by_day[day]) for day in sorted(by_day)], ["date", "rate"], orient="row"
            )
            self._sections["fixings", index.name] = _Section([], {"file": table}, used=set())
        return fixings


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
