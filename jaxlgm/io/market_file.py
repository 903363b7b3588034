"""The market file."""

import datetime
import os
from pathlib import Path
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm.dates.days import FIRST_DAY, LAST_DAY, to_date, to_day
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io import toml, values
from jaxlgm.io.curve_files import read_curve, read_fixings
from jaxlgm.io.sources import read_table
from jaxlgm.io.vol_files import read_matrix, read_smile
from jaxlgm.market.caps import Caps
from jaxlgm.market.market import IndexMarket, Market
from jaxlgm.market.quotes import CurveQuotes, LatticeQuotes, VolQuotes


class _File(Struct, kw_only=True):
    file: str
    unit: Literal["decimal", "percent", "bp"] = "decimal"


class _Curve(_File):
    discounting: str | None = None


class _Vols(_File):
    type: Literal["normal", "lognormal", "shifted_lognormal"]
    shift: float | None = None


class _Swaptions(_Vols):
    smile: str | None = None


class _Caplets(_Vols):
    quotes: Literal["caplets", "caps"] = "caplets"


class _Market(Struct):
    valuation_date: datetime.date
    curves: dict[str, Any]
    vols: dict[str, Any] = {}
    caplets: dict[str, Any] = {}
    fixings: dict[str, Any] = {}


def read_market(path: str | os.PathLike[str]) -> Market:
    """Reads a market file and the files that it names, and builds the curves. Raises `InputError`."""
    path = Path(path)
    settings = toml.convert(toml.load(path), _Market, str(path))
    today = to_day(settings.valuation_date)
    if not FIRST_DAY <= today <= LAST_DAY:
        raise InputError(f"{path}: valuation_date must be from {to_date(FIRST_DAY)} to {to_date(LAST_DAY)}")
    indices = dict(INDICES)

    def sections(kind: str, schema: Any) -> list[tuple[Index, Any, str]]:
        places = {name: f"{path}, [{kind}.{name}]" for name in getattr(settings, kind)}
        return [
            (_index(indices, name, place), toml.convert(getattr(settings, kind)[name], schema, place), place)
            for name, place in places.items()
        ]

    curves = {}
    for index, curve, place in sections("curves", _Curve):
        discounting = _index(indices, curve.discounting or index.name, place)
        if discounting.currency != index.currency:
            raise InputError(f"{place}: discounting = {discounting.name} is in another currency")
        table = read_table(path.parent / curve.file)
        curves[index.name] = read_curve(table, index, today, values.UNITS[curve.unit], discounting.name)
    _check_discounting(curves, path)
    vols: dict[str, dict[str, VolQuotes]] = {}
    for kind, found in (("swaption", sections("vols", _Swaptions)), ("caplet", sections("caplets", _Caplets))):
        for index, section, place in found:
            vols.setdefault(index.name, {})[kind] = _vols(path.parent, index, today, section, place)
    fixings = {
        index.name: read_fixings(read_table(path.parent / section.file), values.UNITS[section.unit])
        for index, section, _ in sections("fixings", _File)
    }
    market = Market(settings.valuation_date, indices, curves, vols, fixings)
    market._built  # noqa: B018 (a curve that cannot be built is an error of this file)
    for index, section, _ in sections("caplets", _Caplets):
        if section.quotes == "caps" and index.name in curves:
            _check_stripping(market, index.name, str(path.parent / section.file))
    return market


def _index(indices: dict[str, Index], name: str, place: str) -> Index:
    try:
        return values.one_of(indices)(name)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def _check_discounting(curves: dict[str, CurveQuotes], path: Path) -> None:
    for name, curve in curves.items():
        other = curve.discounting
        if other not in curves:
            raise InputError(f"{path}, [curves.{name}]: discounting = {other}, but there is no [curves.{other}]")
        if curves[other].discounting != other:
            raise InputError(f"{path}, [curves.{name}]: a discount curve must discount itself, and {other} does not")


def _vols(folder: Path, index: Index, today: int, section: _Swaptions | _Caplets, place: str) -> VolQuotes:
    if (section.type == "shifted_lognormal") != (section.shift is not None):
        raise InputError(f'{place}: shift goes with type = "shifted_lognormal", and that type needs one')
    if not 0 <= (section.shift or 0) <= 0.25:
        raise InputError(f'{place}: shift = {section.shift} is not from 0 to 25%; write 0.02 or "2%"')
    lognormal = section.type != "normal"
    context = (index, today, values.UNITS[section.unit], lognormal)
    table, shift = read_table(folder / section.file), (section.shift or 0.0) if lognormal else None
    if isinstance(section, _Caplets):
        matrix = read_matrix(table, *context, by_strike=True)
        return VolQuotes(
            {"strikes": matrix}, shift, _caps(index, today, matrix, place) if section.quotes == "caps" else None
        )
    lattices = {"atm": read_matrix(table, *context)}
    if section.smile:
        lattices["smile"] = read_smile(read_table(folder / section.smile), *context)
    return VolQuotes(lattices, shift)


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


def _stripping_misses(view: IndexMarket) -> Any:
    return view.vols["caplet"].stripped(view.curves)[1]


def _check_stripping(market: Market, index: str, source: str) -> None:
    labels = market._vols[index]["caplet"].lattices["strikes"].labels
    for cap, strike in np.argwhere(~(np.abs(call(_stripping_misses, market._views[index])) < 1e-9)):
        raise InputError(
            f"{source}: no positive caplet vols reprice the {labels[0][cap]} cap at {labels[1][strike]}; "
            "check that column, and that a lognormal vol's shift covers the strike and the forwards"
        )
