"""The market file."""

import datetime
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm.dates.calendars import CENTRES, Calendar
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io import toml
from jaxlgm.io.market.credit_files import read_credit
from jaxlgm.io.market.curve_files import read_curve, read_fixings, read_holidays
from jaxlgm.io.market.exchange_files import pair_name, read_exchange
from jaxlgm.io.market.index_settings import read_index, standard_indices
from jaxlgm.io.market.vol_files import look_like_whole_vols, read_matrix, read_smile
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.sources import read_table
from jaxlgm.io.tables.table import Table
from jaxlgm.market.caps import Caps
from jaxlgm.market.handle import Market, market_of
from jaxlgm.market.market_data import IndexMarket, MarketData, stripping_misses
from jaxlgm.market.quotes import CurveQuotes, LatticeQuotes, VolQuotes
from jaxlgm.parsers import conventions, values

MarketSource = str | os.PathLike[str] | Mapping[str, Any]


class _File(FileOptions, frozen=True, kw_only=True):
    file: Any
    unit: Literal["decimal", "percent", "bp"] = "decimal"


class _Curve(_File, frozen=True, kw_only=True):
    discounting: str | None = None
    interpolation: Literal["log_linear", "log_cubic"] = "log_linear"


class _Vols(_File, frozen=True, kw_only=True):
    type: Literal["normal", "lognormal", "shifted_lognormal"]
    shift: float | None = None


class _Swaptions(_Vols, frozen=True, kw_only=True):
    smile: Any = None
    smile_sheet: str | None = None


class _Caplets(_Vols, frozen=True, kw_only=True):
    quotes: Literal["caplets", "caps"] = "caplets"


class _Credit(_File, frozen=True, kw_only=True):
    quotes: Literal["cds", "spreads"] = "cds"
    currency: str | None = None
    recovery: float = 0.4
    volatility: float = 0.0
    mean_reversion: float = 0.0
    correlation: float = 0.0


class _Exchange(_File, frozen=True, kw_only=True):
    spot: float
    basis: float = 0.0
    shift: float = 0.0
    rates_correlation: float = 0.0
    domestic_correlation: float = 0.0
    foreign_correlation: float = 0.0


class _Calendar(FileOptions, frozen=True, kw_only=True):
    like: str | None = None
    holidays: list[Any] = []  # noqa: RUF012 (msgspec copies it)
    file: Any = None


class _Market(Struct):
    valuation_date: Any
    curves: dict[str, Any]
    vols: dict[str, Any] = {}
    caplets: dict[str, Any] = {}
    fixings: dict[str, Any] = {}
    credit: dict[str, Any] = {}
    fx: dict[str, Any] = {}
    indices: dict[str, Any] = {}
    calendars: dict[str, Any] = {}


def read_market(source: MarketSource) -> Market:
    """Reads a market file and the files that it names, and builds the curves. `InputError` lists every problem.

    In place of a path, a dict with the same sections will do, in which each `file` may be a DataFrame.
    """
    market, problems = read_what_can_be(source)
    if problems:
        raise InputError("\n".join(problems))
    return market_of(market)


def read_what_can_be(source: MarketSource) -> tuple[MarketData, list[str]]:
    """The market without its faulty parts, and the faults."""
    loader = _Loader(source)
    with loader.noting():
        loader.load()
    return loader.market, loader.problems


class _Loader:
    def __init__(self, source: MarketSource) -> None:
        self.source, self.problems = source, list[str]()
        self.name, self.folder = (
            (str(source), Path(source).parent) if isinstance(source, str | os.PathLike) else ("market", Path())
        )
        self.calendars = {name: Calendar((name,)) for name in CENTRES}
        self.market = MarketData(datetime.date.today(), standard_indices(self.calendars), self.calendars, {}, {}, {})

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += str(error).splitlines()

    def load(self) -> None:
        data = toml.load(Path(self.source)) if isinstance(self.source, str | os.PathLike) else self.source
        self.settings = toml.convert(data, _Market, self.name)
        today = _parsed(values.date, self.settings.valuation_date, f"{self.name}, valuation_date")
        for name, section in self.settings.calendars.items():
            with self.noting():
                self._add_calendar(name, section, f"{self.name}, [calendars.{name}]")
        indices = standard_indices(self.calendars)
        for name, section in self.settings.indices.items():
            with self.noting():
                indices[name] = read_index(name, section, f"{self.name}, [indices.{name}]", indices, self.calendars)
        self.market = replace(self.market, valuation_date=to_date(today), indices=indices)

        curves = self._usable(self._sections("curves", _Curve, self._curve))
        cubes = {
            "swaption": self._sections("vols", _Swaptions, self._vols),
            "caplet": self._sections("caplets", _Caplets, self._vols),
        }
        vols = {
            name: {kind: each[name] for kind, each in cubes.items() if name in each}
            for name in (*cubes["swaption"], *cubes["caplet"])
        }
        fixings = self._sections(
            "fixings", _File, lambda _, section, __: read_fixings(self._table(section), values.UNITS[section.unit])
        )
        self.market = replace(
            self.market,
            curves=curves,
            vols=vols,
            fixings=fixings,
            issuers=self._named("credit", _Credit, read_credit, lambda name, _: name),
            exchanges=self._named("fx", _Exchange, read_exchange, pair_name),
        )
        self.market.built  # noqa: B018 (a curve that cannot be built is an error of this file)
        for name, cube in cubes["caplet"].items():
            if cube.caps and name in curves:
                _check_stripping(self.market.views[name], cube, f"{self.name}, [caplets.{name}]")

    def _sections(self, kind: str, schema: Any, read: Callable[[Index, Any, str], Any]) -> dict[str, Any]:
        found = {}
        for name, section in getattr(self.settings, kind).items():
            place = f"{self.name}, [{kind}.{name}]"
            with self.noting():
                index = self._index(name, place)
                if index.name in found:
                    raise InputError(f"{place}: is a second section for {index.name}")
                found[index.name] = read(index, toml.convert(section, schema, place), place)
        return found

    def _named(
        self, kind: str, schema: Any, read: Callable[[Table, Any, str], Any], key: Callable[[str, str], str]
    ) -> dict[str, Any]:
        """Sections that belong to no index."""
        found = {}
        for name, data in getattr(self.settings, kind).items():
            with self.noting():
                section = toml.convert(data, schema, place := f"{self.name}, [{kind}.{name}]")
                found[key(name, place)] = read(self._table(section), section, place)
        return found

    def _index(self, name: str, place: str) -> Index:
        return _parsed(conventions.index_parser(self.market.indices), name, place)

    def _table(self, section: Any, file: Any = None, sheet: str | None = None) -> Table:
        options = section if file is None else section.for_other_files(sheet)
        file = section.file if file is None else file
        if isinstance(file, str | os.PathLike):
            exact, windows = self.folder / file, self.folder / str(file).replace("\\", "/")
            file = exact if os.path.exists(exact) else windows
        return read_table(file, options)

    def _add_calendar(self, name: str, data: Any, place: str) -> None:
        section = toml.convert(data, _Calendar, place)
        like = section.like or (name if name in self.calendars else "WEEKENDS")
        base = _parsed(lambda text: conventions.calendar(self.calendars, text), like, f"{place}, like")
        days = [_parsed(values.date, each, f"{place}, holidays") for each in section.holidays]
        days += [] if section.file is None else read_holidays(self._table(section))
        if np.any(np.unique(days)[15:] - np.unique(days)[:-15] < 22):
            raise InputError(f"{place}: over 15 holidays fall within three weeks")
        self.calendars[name] = replace(base, extra_holidays=base.extra_holidays | frozenset(days))

    def _curve(self, index: Index, section: _Curve, place: str) -> CurveQuotes:
        discounting = self._index(section.discounting or index.name, place)
        if discounting.currency != index.currency:
            raise InputError(f"{place}: discounting = {discounting.name} is in another currency")
        quotes = read_curve(
            self._table(section), index, self.market.today, values.UNITS[section.unit], discounting.name
        )
        return replace(quotes, smooth=section.interpolation == "log_cubic")

    def _usable(self, curves: dict[str, CurveQuotes]) -> dict[str, CurveQuotes]:
        """Those whose discount curve was read, and discounts itself."""
        named = {values.key(name) for name in self.settings.curves}
        for name, curve in curves.items():
            other, place = curve.discounting, f"{self.name}, [curves.{name}]"
            if other not in curves and (not self.problems or values.key(other) not in named):
                self.problems.append(f"{place}: discounting = {other}, but there is no [curves.{other}]")
            elif other in curves and curves[other].discounting != other:
                self.problems.append(f"{place}: a discount curve must discount itself, and {other} does not")
        own = {name for name, curve in curves.items() if curve.discounting == name}
        return {name: curve for name, curve in curves.items() if curve.discounting in own}

    def _vols(self, index: Index, section: _Swaptions | _Caplets, place: str) -> VolQuotes:
        if (section.type == "shifted_lognormal") != (section.shift is not None):
            raise InputError(f'{place}: shift goes with type = "shifted_lognormal", and that type needs one')
        if not 0 <= (section.shift or 0) <= 0.25:
            raise InputError(f'{place}: shift = {section.shift} is not from 0 to 25%; write 0.02 or "2%"')
        lognormal, today = section.type != "normal", self.market.today
        context, shift = (
            (index, today, values.UNITS[section.unit], lognormal),
            (section.shift or 0.0) if lognormal else None,
        )
        if isinstance(section, _Caplets):
            matrix = read_matrix(self._table(section), *context, by_strike=True)
            return VolQuotes(
                {"strikes": matrix}, shift, _caps(index, today, matrix, place) if section.quotes == "caps" else None
            )
        lattices = {}
        if section.smile is not None:
            with self.noting():
                lattices["smile"] = read_smile(self._table(section, section.smile, section.smile_sheet), *context)
        matrix = read_matrix(self._table(section), *context)
        warning = None
        if "smile" in lattices and look_like_whole_vols(lattices["smile"], matrix):
            warning = (
                f"the smile's spreads in [vols.{index.name}] look like whole vols, but are added to the matrix; "
                "give each vol less its at-the-money vol"
            )
        return VolQuotes({"atm": matrix, **lattices}, shift, warning=warning)


def _parsed(parse: Callable[[str], Any], value: Any, place: str) -> Any:
    try:
        return parse(str(value))
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def _caps(index: Index, today: int, matrix: LatticeQuotes, place: str) -> Caps:
    maturities, strikes = matrix.labels
    least = index.caplet_months * (1 if index.overnight else 2)
    for tenor, label in zip(map(Tenor.parse, maturities), maturities, strict=True):
        if tenor.days or tenor.months % index.caplet_months or tenor.months < least:
            raise InputError(
                f"{place}: a {label} cap is not {least} months or more in whole {index.caplet_months}M caplets"
            )
    if values.key(strikes[0]) in ("atm", "vol"):
        raise InputError(f"{place}: caps are stripped by strike, so the header must give strikes such as 2% or 0.03")
    return Caps.of(index, today, maturities, matrix.axes[1])


def _check_stripping(view: IndexMarket, quotes: VolQuotes, place: str) -> None:
    labels = quotes.lattices["strikes"].labels
    for cap, strike in np.argwhere(~(np.abs(call(stripping_misses, view)) < 1e-9)):
        raise InputError(
            f"{place}: no positive caplet vols reprice the {labels[0][cap]} cap at {labels[1][strike]}; "
            "check that column, and that a lognormal vol's shift covers the strike and the forwards"
        )
