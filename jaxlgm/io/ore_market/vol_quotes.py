"""Reads ORE's swaption vol quotes, as the matrix and the smile of one index."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.ore import words
from jaxlgm.parsers import values

VOL_TYPES = {"RATE_NVOL": "normal", "RATE_LNVOL": "lognormal", "RATE_SLNVOL": "shifted_lognormal"}  # the best first
_SPREAD_DECIMALS = 14  # a difference of two quotes is rounded to these, which only takes off floating-point noise


class _Cell(NamedTuple):
    """A place in the matrix. It compares by length, so that 12M and 1Y are the same."""

    expiry: Tenor
    tenor: Tenor


class _Quote(NamedTuple):
    """One vol, under its name in ORE's file."""

    name: str
    cell: _Cell
    offset: float | None  # None for an ATM quote
    vol: float


@dataclass(frozen=True)
class Surface:
    """The swaption or cap vols of one index, as the tables and settings of a market file."""

    source: str  # how the names of its quotes begin
    settings: list[str]  # lines for its section of the market file
    matrix: pl.DataFrame
    smile: pl.DataFrame | None
    used: set[str]  # the names of the quotes that it holds
    warnings: list[str]


def read_surface(quotes: Mapping[str, float], index: Index) -> Surface | None:
    """Returns the surface that is tagged with the index, or else its currency's. Normal vols are preferred."""
    swaptions = {name: value for name, value in quotes.items() if name.startswith("SWAPTION/")}
    # A name is SWAPTION/KIND/CURRENCY/, then perhaps a tag for an index, then the place in the surface.
    tags = sorted({name.split("/")[3] for name in swaptions if name.count("/") > 3})
    index_tags = [f"{tag}/" for tag in tags if words.index_name(f"{index.currency}-{tag}") == index.name]
    for tag in (*index_tags, ""):
        for kind, our_kind in VOL_TYPES.items():
            settings = [f'type = "{our_kind}"']
            shifts = {}
            if our_kind == "shifted_lognormal":
                shifts = _shifts(swaptions, f"SWAPTION/SHIFT/{index.currency}/{tag}")
                if len(set(shifts.values())) != 1:
                    continue  # a surface of ours has one shift, so these are counted among the quotes left out
                settings.append(f"shift = {next(iter(shifts.values()))}")
            if surface := _surface(swaptions, f"SWAPTION/{kind}/{index.currency}/{tag}", settings):
                surface.used.update(shifts)
                return surface
    return None


def _shifts(quotes: Mapping[str, float], prefix: str) -> dict[str, float]:
    """Returns the shifts of one surface: those whose names have only a swap tenor after the prefix."""
    return {
        name: shift
        for name, shift in quotes.items()
        if name.startswith(prefix) and values.is_tenor(name[len(prefix) :])
    }


def _surface(quotes: Mapping[str, float], prefix: str, settings: list[str]) -> Surface | None:
    """Returns the surface of the quotes whose names have a prefix, or None if none of them is at the money."""
    candidates = [_quote(name, prefix, vol) for name, vol in quotes.items() if name.startswith(prefix)]
    at_the_money: dict[_Cell, _Quote] = {}
    smiles: dict[_Cell, dict[float, _Quote]] = defaultdict(dict)
    for quote in filter(None, candidates):
        if quote.offset is None:
            at_the_money.setdefault(quote.cell, quote)
        else:
            smiles[quote.cell].setdefault(quote.offset, quote)
    if not at_the_money:
        return None
    cells = sorted(at_the_money, key=lambda cell: (cell.expiry.years, cell.tenor.years))
    labels: dict[Tenor, str] = {}  # each expiry and tenor as the names write it
    for quote in at_the_money.values():
        labels.update(zip(quote.cell, quote.name.removeprefix(prefix).split("/"), strict=False))
    rows = [(labels[cell.expiry], labels[cell.tenor], at_the_money[cell].vol) for cell in cells]
    matrix = pl.DataFrame(rows, ["expiry", "tenor", "vol"], orient="row").pivot("tenor", index="expiry")

    # A smile can only be used where the matrix has the vol that it is measured from.
    smiles = {cell: smile for cell, smile in smiles.items() if cell in at_the_money}
    smile, warnings = _smile(smiles, {cell: quote.vol for cell, quote in at_the_money.items()}, labels)
    used = {quote.name for quote in at_the_money.values()}
    used |= {quote.name for by_offset in smiles.values() for quote in by_offset.values()}
    source = prefix.removesuffix("/")
    return Surface(source, settings, matrix, smile, used, [f"{source}: {warning}" for warning in warnings])


def _quote(name: str, prefix: str, vol: float) -> _Quote | None:
    """Returns the quote whose name is the prefix and then EXPIRY/TENOR/ATM or EXPIRY/TENOR/Smile/OFFSET, or None."""
    try:
        match name.removeprefix(prefix).split("/"):
            case [expiry, tenor, "ATM"]:
                offset = None
            case [expiry, tenor, "Smile", text]:
                offset = words.number(text)
            case _:
                return None
        return _Quote(name, _Cell(Tenor.parse(expiry), Tenor.parse(tenor)), offset, vol)
    except ValueError:
        return None


def _smile(
    smiles: Mapping[_Cell, Mapping[float, _Quote]], at_the_money: Mapping[_Cell, float], labels: Mapping[Tenor, str]
) -> tuple[pl.DataFrame | None, list[str]]:
    """Returns a table of spreads over the matrix at every combination of the smiles' labels, and warnings about it.

    ORE's smile quotes are whole vols, and a zero stands for a missing one. A missing spread is linear between its
    neighbours in the same smile, the ATM vol among them, and flat beyond them.
    """
    offsets = sorted({offset for smile in smiles.values() for offset in smile} - {0.0})
    expiries = sorted({cell.expiry for cell in smiles}, key=lambda expiry: expiry.years)
    tenors = sorted({cell.tenor for cell in smiles}, key=lambda tenor: tenor.years)
    rows = []
    missing = []
    second_atm_vols = []
    for cell in (_Cell(expiry, tenor) for expiry in expiries for tenor in tenors):
        place = f"{labels[cell.expiry]}/{labels[cell.tenor]}"
        spreads = {}
        for offset, quote in smiles.get(cell, {}).items():
            if quote.vol < 0:
                raise ValueError(f"{quote.name} is negative; ORE's smile quotes are whole vols, not spreads")
            if quote.vol > 0:
                spreads[offset] = round(quote.vol - at_the_money[cell], _SPREAD_DECIMALS)
        if spreads.get(0.0):
            second_atm_vols.append(place)
        spreads[0.0] = 0.0
        missing += [f"{place} at {offset:g}" for offset in offsets if offset not in spreads]
        known = sorted(spreads)
        filled = np.interp(offsets, known, [spreads[offset] for offset in known])
        for offset, spread in zip(offsets, filled, strict=True):
            rows.append((labels[cell.expiry], labels[cell.tenor], offset, spread))
    warnings = []
    if missing:
        warnings.append(
            f"smile quotes that are zero or missing are filled from the rest of their smile, or else with its ATM vol: "
            f"{len(missing):,}, such as {missing[0]}"
        )
    if second_atm_vols:
        warnings.append(
            f"smile quotes at an offset of 0 that differ from the ATM vol are not used: {len(second_atm_vols):,}, "
            f"such as {second_atm_vols[0]}"
        )
    table = pl.DataFrame(rows, ["expiry", "tenor", "offset", "spread"], orient="row") if rows else None
    return table, warnings
