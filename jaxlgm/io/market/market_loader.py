"""Reads the sections of a market file, each apart, so that all faults can be listed and the sound sections used.

Throughout this package, a `place` is the text that starts a message, such as "market.toml, [curves.USD-SOFR]".
"""

import datetime
import functools
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.dates.calendars import CENTRES, Calendar
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import Index
from jaxlgm.io import toml
from jaxlgm.io.market.basis_swaps import as_par_swaps, other_indices
from jaxlgm.io.market.credit_files import read_credit
from jaxlgm.io.market.curve_files import read_curve
from jaxlgm.io.market.exchange_files import pair_name, read_exchange
from jaxlgm.io.market.fixing_files import doubt_about, read_fixings, read_swap_fixings
from jaxlgm.io.market.index_settings import read_index, standard_indices
from jaxlgm.io.market.par_quotes import WrittenCurve
from jaxlgm.io.market.sections import (
    CalendarSection,
    CreditSection,
    CurveSection,
    ExchangeSection,
    FileSection,
    FixingSection,
    MarketSettings,
)
from jaxlgm.io.market.typed_sections import settings_of
from jaxlgm.io.market.vol_sections import CapletSection, SwaptionSection, VolReader
from jaxlgm.io.sources import read_table
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.credit import CreditQuotes
from jaxlgm.market.curves import Curve, Curves
from jaxlgm.market.exchange import ExchangeQuotes
from jaxlgm.market.instruments import Trading
from jaxlgm.market.market_data import MarketData, curve_of
from jaxlgm.market.quotes import CurveQuotes
from jaxlgm.market.stripping_check import strippable
from jaxlgm.parsers import conventions, values
from jaxlgm.parsers.schemas import convert

WHOLE_FILE = ("market", "")  # stands for a section among the faults, if one leaves nothing to be trusted

MarketSource = str | os.PathLike[str] | Mapping[str, Any]

Section = TypeVar("Section", bound=FileOptions)
Result = TypeVar("Result")

# Three weeks have 15 weekdays. More holidays than that, so close together, are taken for a wrong list of dates.
_MOST_CLOSE_HOLIDAYS = 15
_THREE_WEEKS = 21  # in days


class MarketLoader:
    """Reads one market in stages. At any point, `market` holds what has been read and `problems` what could not be."""

    settings: MarketSettings  # set by `load`

    def __init__(self, source: MarketSource) -> None:
        self.source = source
        if isinstance(source, str | os.PathLike):
            self.name = str(source)
            self.folder = Path(source).parent
        else:
            self.name = "market"
            self.folder = Path()
        self.problems: list[str] = []
        self.faults: dict[tuple[str, str], str] = {}
        self.calendars = {name: Calendar((name,)) for name in CENTRES}
        # This empty market is what is left if not even the valuation date can be read.
        self.market = MarketData(
            valuation_date=datetime.date.today(),
            indices=standard_indices(self.calendars),
            calendars=self.calendars,
            curves={},
            vols={},
            fixings={},
            faults=self.faults,
        )

    @contextmanager
    def noting_problems(self, heading: str, name: str) -> Iterator[None]:
        """Notes an `InputError` from the block as the fault of one section, or of the `WHOLE_FILE`, and carries on."""
        try:
            yield
        except InputError as error:
            first, *others = str(error).splitlines()
            self.problems += [first, *others]
            self.faults[heading, name] = f"{first} (and {len(others)} more)" if others else first

    def load(self) -> None:
        """Reads the whole market. A fault that leaves nothing more to read is raised, and the others are noted."""
        data = toml.load(Path(self.source)) if isinstance(self.source, str | os.PathLike) else self.source
        self.settings = convert(data, MarketSettings, self.name)
        self._load_conventions()
        self._load_quotes()

    def _load_conventions(self) -> None:
        """Reads the valuation date, the calendars and the indices, which are needed to read any quote."""
        today = _parsed(values.date, self.settings.valuation_date, f"{self.name}, valuation_date")
        for name, data in self.settings.calendars.items():
            with self.noting_problems(*WHOLE_FILE):
                self.calendars[name] = self._calendar(name, data, self._place("calendars", name))
        indices = standard_indices(self.calendars)
        for name, data in self.settings.indices.items():
            with self.noting_problems(*WHOLE_FILE):
                indices[name] = read_index(name, data, self._place("indices", name), indices, self.calendars)
        self.market = replace(self.market, valuation_date=to_date(today), indices=indices)

    def _load_quotes(self) -> None:
        """Reads the fixings, curves, vols, issuers and exchange rates. Each stage needs only those before it."""
        today = self.market.today
        self.market = replace(self.market, fixings=self._by_index("fixings", FixingSection, self._fixings))
        self.market = replace(self.market, swap_fixings=self._by_index("swap_fixings", FileSection, self._swap_fixings))
        curves, built = self._built_curves(self._by_index("curves", CurveSection, self._curve))
        for name, curve in curves.items():
            if doubt := doubt_about(name, self.market.fixings.get(name, {}), built[name], today):
                curves[name] = replace(curve, warning="; ".join(filter(None, [curve.warning, doubt])))
        pairs = {name: Curves(built[name], built[quotes.discounting]) for name, quotes in curves.items()}
        reader = VolReader(today, self._table, pairs)
        swaptions = self._by_index("vols", SwaptionSection, reader.swaptions)
        vols = {name: {"swaption": quotes} for name, quotes in swaptions.items()}
        for name, quotes in self._by_index("caplets", CapletSection, reader.caplets).items():
            with self.noting_problems("caplets", name):
                if quotes.caps is not None and name in pairs:
                    quotes = strippable(pairs[name], quotes, self._place("caplets", name))
                vols.setdefault(name, {})["caplet"] = quotes
        market = replace(self.market, curves=curves, vols=vols, issuers=self._issuers(), exchanges=self._exchanges())
        self.market = market.with_built_curves(built)

    def _place(self, heading: str, name: str) -> str:
        return f"{self.name}, [{heading}.{name}]"

    def _index(self, name: str, place: str) -> Index:
        return _parsed(conventions.index_parser(self.market.indices), name, place)

    def _table(self, file: object, options: FileOptions) -> Table:
        """Returns the table of a DataFrame or a path. A path may be written with Windows' backslashes."""
        if isinstance(file, Table):  # from a typed section
            return file
        if not isinstance(file, str | os.PathLike):
            return read_table(file, options)
        path = self.folder / file
        if not os.path.exists(path):
            path = self.folder / str(file).replace("\\", "/")
        return read_table(path, options)

    def _by_index(
        self, heading: str, schema: type[Section], read: Callable[[Index, Section, str], Result]
    ) -> dict[str, Result]:
        """Returns what `read` makes of each sound section under a heading, by the full name of the section's index."""
        results: dict[str, Result] = {}
        for name, data in getattr(self.settings, heading).items():
            place = self._place(heading, name)
            with self.noting_problems(*WHOLE_FILE):
                index = self._index(name, place)
                if index.name in results or (heading, index.name) in self.faults:
                    raise InputError(f"{place}: is a second section for {index.name}")
                with self.noting_problems(heading, index.name):
                    results[index.name] = read(index, convert(settings_of(data, place), schema, place), place)
        return results

    def _calendar(self, name: str, data: object, place: str) -> Calendar:
        """Returns the calendar that a section is `like`, with the section's holidays added.

        By default it is like the calendar of the same name or, if there is none, like one with only weekends.
        """
        section = convert(data, CalendarSection, place)
        default_like = name if name in self.calendars else "WEEKENDS"
        base = _parsed(
            functools.partial(conventions.calendar, self.calendars), section.like or default_like, f"{place}, like"
        )
        holidays = [_parsed(values.date, holiday, f"{place}, holidays") for holiday in section.holidays]
        if section.file is not None:
            holidays += _read_holidays(self._table(section.file, section))
        in_order = np.unique(holidays)
        spans = in_order[_MOST_CLOSE_HOLIDAYS:] - in_order[:-_MOST_CLOSE_HOLIDAYS]
        if np.any(spans <= _THREE_WEEKS):
            raise InputError(f"{place}: over {_MOST_CLOSE_HOLIDAYS} holidays fall within three weeks")
        return replace(base, extra_holidays=base.extra_holidays | frozenset(holidays))

    def _trading(self, name: str) -> Trading:
        return Trading(self.market.indices[name], self.market.today, self.market.fixings.get(name, {}))

    def _curve(self, index: Index, section: CurveSection, place: str) -> WrittenCurve:
        """Returns the quotes of one curve, whose discount curve must be in the same currency."""
        discounting = self._index(section.discounting or index.name, place)
        if discounting.currency != index.currency:
            raise InputError(f"{place}: discounting = {discounting.name} is in another currency")
        written = read_curve(self._table(section.file, section), self._trading(index.name), section, discounting.name)
        other_indices(written, self.market.indices)  # which checks their names
        return written

    def _built_curves(self, written: dict[str, WrittenCurve]) -> tuple[dict[str, CurveQuotes], dict[str, Curve]]:
        """Returns the quotes and the curve of each index for which there is one. Each is built after those it needs."""
        quotes: dict[str, CurveQuotes] = {}
        built: dict[str, Curve] = {}
        indices = self.market.indices

        def build(name: str, waiting: tuple[str, ...]) -> None:
            if name in built or ("curves", name) in self.faults:
                return
            discounting = written[name].quotes.discounting
            needed = sorted(({discounting} | other_indices(written[name], indices)) - {name})
            for other in needed:
                if other in written and other not in waiting:
                    build(other, (*waiting, name))
            if faulty := [other for other in needed if ("curves", other) in self.faults]:
                self.faults["curves", name] = f"it needs [curves.{faulty[0]}]: {self.faults['curves', faulty[0]]}"
                return
            with self.noting_problems("curves", name):
                _check_needs(name, needed, written, built, self._place("curves", name))
                restated = as_par_swaps(written[name], self._trading(name), indices, built)
                built[name] = curve_of(restated, built.get(discounting))
                quotes[name] = restated

        for name in written:
            build(name, waiting=())
        return {name: quotes[name] for name in written if name in quotes}, built

    def _fixings(self, index: Index, section: FixingSection, place: str) -> dict[int, float]:
        return read_fixings(self._table(section.file, section), index, section.unit)

    def _swap_fixings(self, index: Index, section: FileSection, place: str) -> dict[tuple[int, int], float]:
        return read_swap_fixings(self._table(section.file, section), section.unit_power)

    def _issuers(self) -> dict[str, CreditQuotes]:
        """Returns the quotes of each issuer whose section is sound."""
        issuers = {}
        for name, data in self.settings.credit.items():
            place = self._place("credit", name)
            with self.noting_problems("credit", name):
                section = convert(settings_of(data, place), CreditSection, place)
                issuers[name] = read_credit(self._table(section.file, section), section, place)
        return issuers

    def _exchanges(self) -> dict[str, ExchangeQuotes]:
        """Returns the quotes of each pair of currencies whose section is sound."""
        exchanges = {}
        for name, data in self.settings.fx.items():
            place = self._place("fx", name)
            with self.noting_problems("fx", values.key(name).upper()):
                section = convert(settings_of(data, place), ExchangeSection, place)
                quotes = read_exchange(self._table(section.file, section), section, place)
                exchanges[pair_name(name, place)] = quotes
        return exchanges


def _check_needs(
    name: str, needed: list[str], written: Mapping[str, WrittenCurve], built: Mapping[str, Curve], place: str
) -> None:
    """Raises `InputError` unless the other curves that one needs are built, and its discount curve discounts itself."""
    discounting = written[name].quotes.discounting
    if discounting in written and written[discounting].quotes.discounting != discounting:
        raise InputError(f"{place}: a discount curve must discount itself, and {discounting} does not")
    for other in needed:
        setting = "discounting" if other == discounting else "basis_to"
        if other not in written:
            raise InputError(f"{place}: {setting} = {other}, but there is no [curves.{other}]")
        if other not in built:
            raise InputError(f"{place}: {setting} = {other}, but that curve needs this one")


def _read_holidays(table: Table) -> list[int]:
    """Returns the days in a table's column of dates."""
    reader = Reader(table)
    reader.require_columns(["date"])
    reader.require_values("date")
    days = reader.dates("date")
    reader.raise_errors()
    return days.tolist()


def _parsed(parse: Callable[[str], Result], setting: object, place: str) -> Result:
    """Returns a setting parsed from its text, or raises `InputError` with the setting's place."""
    try:
        return parse(str(setting))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
