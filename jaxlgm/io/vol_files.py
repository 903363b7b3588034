"""Swaption matrix and smile files."""

from collections.abc import Callable
from functools import partial

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io import values
from jaxlgm.io.table import Reader, Table
from jaxlgm.market.quotes import LatticeQuotes, expiry_pillar

_NORMAL_RANGE = (1e-5, 0.05)
_LOGNORMAL_RANGE = (0.02, 5.0)
_LARGEST_OFFSET = 0.2


def _tenor(label: str) -> float:
    return Tenor.parse(label).years


def _strike(label: str, columns: int) -> float:
    if values.key(label) in ("atm", "vol") and columns == 1:
        return 0.0
    if abs(strike := values.number(label)) > 0.25:
        raise ValueError(f"a strike of {label} is over 25%; write it like 4% or 0.04")
    return strike


def _offset(label: str) -> float:
    offset = 0.0 if label.upper() == "ATM" else values.number(label)
    if abs(offset) > _LARGEST_OFFSET:
        raise ValueError(f"an offset of {label} is over {_LARGEST_OFFSET:.0%}; write it as a decimal, or as 50bp")
    return offset


def _axis(
    reader: Reader, name: str, parse: Callable[[str], float]
) -> tuple[tuple[str, ...], ndarray, Int[ndarray, "rows"]]:
    """An axis's labels and nodes, and each row's place on it."""
    reader.fill(name)
    coordinates = reader.choices(name, parse, np.nan)
    reader.raise_notes()
    nodes, first, place = np.unique(coordinates, return_index=True, return_inverse=True)
    return tuple(reader.text(name).gather(first)), nodes, place


def _check_vols(reader: Reader, name: str, vols: Float[ndarray, "rows"], lognormal: bool) -> None:
    low, high = _LOGNORMAL_RANGE if lognormal else _NORMAL_RANGE
    reader.refuse(vols <= 0, name, "{} is not a positive vol")
    if lognormal:
        reader.refuse((vols > 0) & (vols < low), name, '{} is too small for a lognormal vol; is it type = "normal"?')
        reader.refuse(vols > high, name, '{} is too large for a lognormal vol; is it unit = "percent"?')
        return
    reader.refuse((vols > 0) & (vols < low), name, "{} gives a normal vol under 0.1 bp; check the file's unit")
    hint = 'is it type = "lognormal", or unit = "percent"?'
    reader.refuse((vols > high) & (vols < 5), name, f"{{}} gives a normal vol over 500 bp; {hint}")
    reader.refuse(vols >= 5, name, '{} is too large for a normal vol; is it unit = "bp"?')


def read_matrix(
    table: Table, index: Index, today: int, per_unit: float, lognormal: bool, by_strike: bool = False
) -> LatticeQuotes:
    """Expiries down the first column; tenors, or the strikes of caplets, along the header."""
    reader = Reader(table)
    first, *headers = table.cells.columns
    if not headers or not len(table):
        raise InputError(f"{table.source}: a vol matrix needs expiries down its first column and tenors in its header")
    try:
        tenors = np.array([_strike(header, len(headers)) if by_strike else _tenor(header) for header in headers])
    except ValueError as error:
        raise InputError(f"{table.source}, header: {error}") from None
    if len(set(tenors)) < len(tenors):
        raise InputError(f"{table.source}, header: a column appears twice")
    labels, expiries, place = _axis(reader, first, partial(expiry_pillar, index, today))
    reader.refuse_repeats(place, first)
    reader.fill(*headers)
    order = np.argsort(tenors)
    matrix = np.empty((len(expiries), len(tenors)))
    for column, i in enumerate(order):
        matrix[place, column] = vols = reader.numbers(headers[i], per_unit=per_unit)
        _check_vols(reader, headers[i], vols, lognormal)
    reader.raise_notes()
    return LatticeQuotes(
        ("expiry", "offset" if by_strike else "tenor"),
        (labels, tuple(headers[i] for i in order)),
        (expiries, tenors[order]),
        matrix,
    )


def read_smile(table: Table, index: Index, today: int, per_unit: float, lognormal: bool) -> LatticeQuotes:
    """One spread per row. The spread at an offset of zero is zero, and is not a quote."""
    reader = Reader(table)
    reader.require(["expiry", "tenor", "offset", "spread"])
    if not len(table):
        raise InputError(f"{table.source}: no quotes")
    parsers: dict[str, Callable[[str], float]] = {
        "expiry": partial(expiry_pillar, index, today),
        "tenor": _tenor,
        "offset": _offset,
    }
    labels, axes, places = map(list, zip(*(_axis(reader, *item) for item in parsers.items()), strict=True))
    reader.fill("spread")
    spreads = reader.numbers("spread", per_unit=per_unit)
    too_large = np.abs(spreads) > (_LOGNORMAL_RANGE if lognormal else _NORMAL_RANGE)[1]
    reader.refuse(too_large, "spread", "{} is too large for a spread over this type of vol; check its unit")
    at_the_money = axes[2][places[2]] == 0
    reader.refuse(
        at_the_money & (spreads != 0), "spread", "must be 0 at the money, not {}; spreads are over the matrix"
    )
    cube = np.full([len(axis) for axis in axes], np.nan)
    reader.refuse_repeats(np.ravel_multi_index(places, cube.shape), "offset")
    reader.raise_notes()
    cube[tuple(places)] = spreads

    quoted, middle = axes[2] != 0, int(np.searchsorted(axes[2], 0))
    offsets = [label for label, kept in zip(labels[2], quoted, strict=True) if kept]
    labels[2], axes[2] = (*offsets[:middle], "", *offsets[middle:]), np.insert(axes[2][quoted], middle, 0.0)
    cube = np.insert(cube[:, :, quoted], middle, 0.0, axis=2)
    if len(gaps := np.argwhere(np.isnan(cube))):
        expiry, tenor, offset = (labels[axis][i] for axis, i in enumerate(gaps[0]))
        raise InputError(
            f"{table.source}: no spread for expiry {expiry}, tenor {tenor}, offset {offset} ({len(gaps)} missing); "
            "the smile needs every combination of its own expiries, tenors and offsets"
        )
    return LatticeQuotes(tuple(parsers), tuple(labels), tuple(axes), cube)
