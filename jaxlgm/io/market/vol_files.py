"""Swaption matrix and smile files."""

from collections.abc import Callable
from functools import partial

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.io.tables.uncalculated import UNCALCULATED
from jaxlgm.market.quotes import LatticeQuotes, expiry_pillar
from jaxlgm.parsers import values

_NORMAL_RANGE = (1e-5, 0.05)
_LOGNORMAL_RANGE = (0.02, 5.0)
_LARGEST_OFFSET = 0.2
_LEAST_TOP = 0.001
# A spread shrinks to zero towards the money, while a whole vol nears the at-the-money one. This share lies midway.
_LARGEST_NEAR_SPREAD = 0.5
_MOST_NODES = 64  # on each axis
_ALIASES = {"expiry": "maturity,option expiry,expiry/tenor", "vol": "volatility"}


def _tenor(label: str) -> float:
    return Tenor.parse(label).years


def _strike(label: str, columns: int) -> float:
    if values.key(label) in ("atm", "vol") and columns == 1:
        return 0.0
    if abs(strike := values.number(label)) > 0.25:
        raise ValueError(f"a strike of {label} is over 25%; write it like 4% or 0.04")
    return strike


def _offset(reader: Reader, label: str) -> float:
    offset = 0.0 if label.upper() == "ATM" else reader.number(label, reader.unit("offset", 0))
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
    _check_size(reader.table, len(nodes))
    return tuple(reader.text(name).gather(first)), nodes, place


def _is_remark(table: Table, name: str) -> bool:
    """A column with no header, or with words alone in its header and cells."""
    has_figures = table.cells[name].str.contains(rf"^(?:[-+.,]?\d|{UNCALCULATED})").any()
    return name.startswith("column ") or not (has_figures or any(map(str.isdigit, name)))


def _check_size(table: Table, nodes: int) -> None:
    if nodes > _MOST_NODES:
        raise InputError(f"{table.source}: over the limit of {_MOST_NODES} expiries, tenors or strikes")


def _long(
    reader: Reader, parsers: dict[str, Callable[[str], float]], name: str, unit: int, check: Callable[[ndarray], None]
) -> tuple[list, list, ndarray]:
    """The labels and nodes of each axis, and the values of a table with one quote to a row; NaN where there is none."""
    reader.require([*parsers, name])
    if not len(reader.table):
        raise InputError(f"{reader.table.source}: no quotes")
    reader.fill(name)
    check(quotes := reader.numbers(name, unit=unit))
    labels, axes, places = map(list, zip(*(_axis(reader, *item) for item in parsers.items()), strict=True))
    cube = np.full([len(axis) for axis in axes], np.nan)
    reader.refuse_repeats(np.ravel_multi_index(places, cube.shape), name)
    reader.raise_notes()
    cube[tuple(places)] = quotes
    return labels, axes, cube


def _whole(table: Table, names: tuple[str, ...], labels: list, axes: list, cube: ndarray) -> LatticeQuotes:
    if len(gaps := np.argwhere(np.isnan(cube))):
        first = ", ".join(f"{name} {axis[i]}" for name, axis, i in zip(names, labels, gaps[0], strict=True))
        raise InputError(
            f"{table.source}: no quote for {first} ({len(gaps)} missing); every combination of its own labels needs one"
        )
    return LatticeQuotes(names, tuple(labels), tuple(axes), cube)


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
    table: Table, index: Index, today: int, unit: int, lognormal: bool, by_strike: bool = False
) -> LatticeQuotes:
    """Expiries down the first column; tenors, or the strikes of caplets, along the header."""
    reader = Reader(table, _ALIASES)
    if reader.has("tenor") and reader.has("vol") and not by_strike:
        names, axes, cube = _long(
            reader,
            {"expiry": partial(expiry_pillar, index, today), "tenor": _tenor},
            "vol",
            unit,
            lambda vols: _check_vols(reader, "vol", vols, lognormal),
        )
        return _whole(table, ("expiry", "tenor"), names, axes, cube)
    first = reader.header("expiry") or table.cells.columns[0]
    headers = [name for name in table.cells.columns if name != first and not _is_remark(table, name)]
    if not headers or not len(table):
        raise InputError(f"{table.source}: a vol matrix needs expiries down its first column and tenors in its header")
    try:
        tenors = np.array([_strike(header, len(headers)) if by_strike else _tenor(header) for header in headers])
    except ValueError as error:
        raise InputError(f"{table.source}, header: {error}") from None
    _check_size(table, len(tenors))
    expiries_are_long = all(values.is_tenor(each) and _tenor(each) >= 1 for each in reader.text(first).drop_nulls())
    if not by_strike and (
        values.key(first).startswith(("tenor", "swap")) or (tenors.min() < 0.2 and expiries_are_long)
    ):
        raise InputError(
            f"{table.source}: the matrix looks transposed; expiries go down the first column, under the header expiry"
        )
    if len(set(tenors)) < len(tenors):
        raise InputError(f"{table.source}, header: a column appears twice")
    labels, expiries, place = _axis(reader, first, partial(expiry_pillar, index, today))
    reader.refuse_repeats(place, first)
    reader.fill(*headers)
    order = np.argsort(tenors)
    matrix = np.empty((len(expiries), len(tenors)))
    for column, i in enumerate(order):
        matrix[place, column] = vols = reader.numbers(headers[i], unit=unit)
        _check_vols(reader, headers[i], vols, lognormal)
    reader.raise_notes()
    if unit and not lognormal and matrix.max() < _LEAST_TOP:
        raise InputError(
            f"{table.source}: every vol is under 10 bp a year; are they daily, or in another unit than the file's?"
        )
    return LatticeQuotes(
        ("expiry", "offset" if by_strike else "tenor"),
        (labels, tuple(headers[i] for i in order)),
        (expiries, tenors[order]),
        matrix,
    )


def read_smile(table: Table, index: Index, today: int, unit: int, lognormal: bool) -> LatticeQuotes:
    """One spread per row. The spread at an offset of zero is zero, and is not a quote."""
    reader = Reader(table, _ALIASES)

    def check(spreads: ndarray) -> None:
        too_large = np.abs(spreads) > (_LOGNORMAL_RANGE if lognormal else _NORMAL_RANGE)[1]
        reader.refuse(too_large, "spread", "{} is too large for a spread over this type of vol; check its unit")
        at_the_money = reader.choices("offset", parsers["offset"], np.nan) == 0
        reader.refuse(
            at_the_money & (np.abs(spreads) > 0),
            "spread",
            "must be 0 at the money, not {}; spreads are over the matrix",
        )

    parsers: dict[str, Callable[[str], float]] = {
        "expiry": partial(expiry_pillar, index, today),
        "tenor": _tenor,
        "offset": partial(_offset, reader),
    }
    labels, axes, cube = _long(reader, parsers, "spread", unit, check)
    quoted, middle = axes[2] != 0, int(np.searchsorted(axes[2], 0))
    offsets = [label for label, kept in zip(labels[2], quoted, strict=True) if kept]
    labels[2], axes[2] = (*offsets[:middle], "", *offsets[middle:]), np.insert(axes[2][quoted], middle, 0.0)
    return _whole(table, tuple(parsers), labels, axes, np.insert(cube[:, :, quoted], middle, 0.0, axis=2))


def look_like_whole_vols(smile: LatticeQuotes, matrix: LatticeQuotes) -> bool:
    """Whether a smile's spreads are about as large as the at-the-money vols, for at least half of its swaptions.

    Each swaption is judged by its nearest quote on either side of the money, whichever is smaller. A zero, which may
    stand for a missing quote, is passed over.
    """
    expiries, tenors, offsets = smile.axes
    by_tenor = [np.interp(expiries, matrix.axes[0], column) for column in matrix.values.T]
    at_the_money = np.array([np.interp(tenors, matrix.axes[1], row) for row in np.transpose(by_tenor)])
    shares = smile.values / at_the_money[:, :, None]
    verdicts = []
    for swaption in shares.reshape(-1, len(offsets)):
        below = swaption[(offsets < 0) & (swaption != 0)]
        above = swaption[(offsets > 0) & (swaption != 0)]
        if nearest := [*below[-1:], *above[:1]]:
            verdicts.append(min(nearest) > _LARGEST_NEAR_SPREAD)
    return any(verdicts) and 2 * sum(verdicts) >= len(verdicts)
