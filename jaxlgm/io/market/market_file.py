"""The reader of the market file, which names the tables of one day's market.

A fault in one section does not stop the reading of the others, so that all faults can be listed at once. Throughout
this package, a `place` is the text that starts a message, such as "market.toml, [curves.USD-SOFR]".
"""

import datetime
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.dates.calendars import CENTRES, Calendar
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import Index
from jaxlgm.io import toml
from jaxlgm.io.market.credit_files import read_credit
from jaxlgm.io.market.curve_files import read_curve, read_holidays
from jaxlgm.io.market.exchange_files import pair_name, read_exchange
from jaxlgm.io.market.fixing_files import read_fixings
from jaxlgm.io.market.index_settings import read_index, standard_indices
from jaxlgm.io.market.sections import (
    CalendarSection,
    CreditSection,
    CurveSection,
    ExchangeSection,
    FileSection,
    MarketSettings,
)
from jaxlgm.io.market.typed_sections import settings_of
from jaxlgm.io.market.vol_sections import CapletSection, SwaptionSection, VolReader
from jaxlgm.io.sources import read_table
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.table import Table
from jaxlgm.market.credit import CreditQuotes
from jaxlgm.market.exchange import ExchangeQuotes
from jaxlgm.market.handle import Market, market_of
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quotes import CurveQuotes
from jaxlgm.market.stripping_check import check_stripping
from jaxlgm.parsers import conventions, values
from jaxlgm.parsers.schemas import convert

MarketSource = str | os.PathLike[str] | Mapping[str, Any]

Section = TypeVar("Section", bound=FileSection)
Result = TypeVar("Result")

# Three weeks have 15 weekdays. More holidays than that, so close together, are taken for a wrong list of dates.
_MOST_CLOSE_HOLIDAYS = 15
_THREE_WEEKS = 21  # in days


def read_market(source: MarketSource) -> Market:
    """Reads a market file and the files that it names, and builds the curves.

    Args:
        source: The path of a TOML file, to which the paths within it are relative. A dict with the same sections will
            also do, in which each `file` may be a DataFrame, and a section may be one of the parts that `make_market`
            takes. The sections are described in docs/market.md.

    Returns:
        The market, which can be passed to any number of calls.

    Raises:
        InputError: If any part of the market cannot be used. The message lists every problem, one to a line.

    Example:
        >>> jaxlgm.read_market("demo/market.toml").valuation_date
        datetime.date(2026, 3, 16)
        >>> import polars as pl
        >>> curve = pl.DataFrame({"date": ["2056-03-16"], "zero_rate": [0.03]})
        >>> flat = jaxlgm.read_market({"valuation_date": "2026-03-16", "curves": {"USD-SOFR": {"file": curve}}})
        >>> flat.discount("USD-SOFR", ["2027-03-16"]).round(4).tolist()
        [0.9704]
    """
    market, problems = read_with_problems(source)
    if problems:
        raise InputError("\n".join(problems))
    return market_of(market)


def read_with_problems(source: MarketSource) -> tuple[MarketData, list[str]]:
    """Returns the market without its faulty parts, and a message for each fault."""
    loader = _Loader(source)
    with loader.noting_problems():
        loader.load()
    return loader.market, loader.problems


class _Loader:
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
        self.calendars = {name: Calendar((name,)) for name in CENTRES}
        # This empty market is what is left if not even the valuation date can be read.
        self.market = MarketData(
            valuation_date=datetime.date.today(),
            indices=standard_indices(self.calendars),
            calendars=self.calendars,
            curves={},
            vols={},
            fixings={},
        )

    @contextmanager
    def noting_problems(self) -> Iterator[None]:
        """Adds an `InputError` from the block to the problems, and carries on after the block."""
        try:
            yield
        except InputError as error:
            self.problems += str(error).splitlines()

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
            with self.noting_problems():
                self.calendars[name] = self._calendar(name, data, self._place("calendars", name))
        indices = standard_indices(self.calendars)
        for name, data in self.settings.indices.items():
            with self.noting_problems():
                indices[name] = read_index(name, data, self._place("indices", name), indices, self.calendars)
        self.market = replace(self.market, valuation_date=to_date(today), indices=indices)

    def _load_quotes(self) -> None:
        """Reads the curves, vols, fixings, issuers and exchange rates."""
        curves = self._with_discount_curves(self._by_index("curves", CurveSection, self._curve))
        vol_reader = VolReader(self.market.today, self._table)
        swaptions = self._by_index("vols", SwaptionSection, vol_reader.swaptions)
        caplets = self._by_index("caplets", CapletSection, vol_reader.caplets)
        vols = {name: {"swaption": quotes} for name, quotes in swaptions.items()}
        for name, quotes in caplets.items():
            vols.setdefault(name, {})["caplet"] = quotes
        self.market = replace(
            self.market,
            curves=curves,
            vols=vols,
            fixings=self._by_index("fixings", FileSection, self._fixings),
            issuers=self._issuers(),
            exchanges=self._exchanges(),
        )
        # A curve that cannot be built, or a cap that cannot be stripped, is an error of this file. So both are tried.
        built = self.market.built_curves
        for name, quotes in caplets.items():
            if quotes.caps is not None and name in built:
                check_stripping(self.market.index_markets[name], quotes, self._place("caplets", name))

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
            with self.noting_problems():
                index = self._index(name, place)
                if index.name in results:
                    raise InputError(f"{place}: is a second section for {index.name}")
                results[index.name] = read(index, convert(settings_of(data, place), schema, place), place)
        return results

    def _calendar(self, name: str, data: object, place: str) -> Calendar:
        """Returns the calendar that a section is `like`, with the section's holidays added.

        By default it is like the calendar of the same name or, if there is none, like one with only weekends.
        """
        section = convert(data, CalendarSection, place)
        default_like = name if name in self.calendars else "WEEKENDS"
        base = _parsed(partial(conventions.calendar, self.calendars), section.like or default_like, f"{place}, like")
        holidays = [_parsed(values.date, holiday, f"{place}, holidays") for holiday in section.holidays]
        if section.file is not None:
            holidays += read_holidays(self._table(section.file, section))
        in_order = np.unique(holidays)
        spans = in_order[_MOST_CLOSE_HOLIDAYS:] - in_order[:-_MOST_CLOSE_HOLIDAYS]
        if np.any(spans <= _THREE_WEEKS):
            raise InputError(f"{place}: over {_MOST_CLOSE_HOLIDAYS} holidays fall within three weeks")
        return replace(base, extra_holidays=base.extra_holidays | frozenset(holidays))

    def _curve(self, index: Index, section: CurveSection, place: str) -> CurveQuotes:
        """Returns the quotes of one curve, whose discount curve must be in the same currency."""
        discounting = self._index(section.discounting or index.name, place)
        if discounting.currency != index.currency:
            raise InputError(f"{place}: discounting = {discounting.name} is in another currency")
        table = self._table(section.file, section)
        quotes = read_curve(table, index, self.market.today, section.unit_power, discounting.name)
        return replace(quotes, smooth=section.interpolation == "log_cubic")

    def _with_discount_curves(self, curves: dict[str, CurveQuotes]) -> dict[str, CurveQuotes]:
        """Returns those curves whose discount curve was read, and discounts itself. The others are problems."""
        section_names = {values.key(name) for name in self.settings.curves}
        for name, curve in curves.items():
            place = self._place("curves", name)
            discounting = curve.discounting
            if discounting not in curves:
                # If its section is there but could not be read, the reason is already among the problems.
                is_explained = bool(self.problems) and values.key(discounting) in section_names
                if not is_explained:
                    self.problems.append(
                        f"{place}: discounting = {discounting}, but there is no [curves.{discounting}]"
                    )
            elif curves[discounting].discounting != discounting:
                self.problems.append(f"{place}: a discount curve must discount itself, and {discounting} does not")
        discount_curves = {name for name, curve in curves.items() if curve.discounting == name}
        return {name: curve for name, curve in curves.items() if curve.discounting in discount_curves}

    def _fixings(self, index: Index, section: FileSection, place: str) -> dict[int, float]:
        return read_fixings(self._table(section.file, section), index, section.unit_power)

    def _issuers(self) -> dict[str, CreditQuotes]:
        """Returns the quotes of each issuer whose section is sound."""
        issuers = {}
        for name, data in self.settings.credit.items():
            place = self._place("credit", name)
            with self.noting_problems():
                section = convert(settings_of(data, place), CreditSection, place)
                issuers[name] = read_credit(self._table(section.file, section), section, place)
        return issuers

    def _exchanges(self) -> dict[str, ExchangeQuotes]:
        """Returns the quotes of each pair of currencies whose section is sound."""
        exchanges = {}
        for name, data in self.settings.fx.items():
            place = self._place("fx", name)
            with self.noting_problems():
                section = convert(settings_of(data, place), ExchangeSection, place)
                quotes = read_exchange(self._table(section.file, section), section, place)
                exchanges[pair_name(name, place)] = quotes
        return exchanges


def _parsed(parse: Callable[[str], Result], setting: object, place: str) -> Result:
    """Returns a setting parsed from its text, or raises `InputError` with the setting's place."""
    try:
        return parse(str(setting))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
