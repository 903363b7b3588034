"""The reader of vols by expiry, tenor and strike, in any layout.

Each of the three axes is in a column of labels, or along the header, or is the same for a whole file. All layouts
become a list of `_Entries`, and those a lattice.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.io.market.lattice_tables import Axis, check_axis_size, read_axis
from jaxlgm.io.market.strike_labels import SmileAxis, StrikeLabel, axis_shown, coordinates
from jaxlgm.io.market.vol_files import VolFormat, quote_headers, tenor_years, vol_reader
from jaxlgm.io.tables.headers import header_key, header_unit
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.quotes import LatticeQuotes
from jaxlgm.parsers import values

# A swaption's name is as in 1Yx5Y, 6M x 10Y or 1x5; or as in 3m5y, which ends in years and so is no single tenor.
_SWAPTION_NAME = r"(?i)^\s*(\d[\d.]*\s*[a-z]*?)\s*[x×/]\s*(\d[\d.]*\s*[a-z]*)\s*$"
_JOINED_NAME = r"(?i)^\s*(\d+[dwmy])\s*(\d+y)\s*$"


class Cube(NamedTuple):
    """The numbers of a cube's tables, with NaN where there are none."""

    source: str
    lattice: LatticeQuotes  # by expiry, tenor, and offset or strike
    axis: SmileAxis
    says_spreads: bool  # a header calls the numbers spreads
    at_the_money: LatticeQuotes | None  # the vols under the label ATM, in a cube by strike


class _Entries(NamedTuple):
    """The numbers of one table, each with its place on every axis."""

    expiries: Axis  # in which a "row" is a number
    tenors: Axis
    strikes: list[StrikeLabel]
    strike_of_number: Int[ndarray, "numbers"]
    numbers: Float[ndarray, "numbers"]


def is_cube(table: Table) -> bool:
    """Returns whether a table of swaption vols has strikes or offsets, in a column or along its header."""
    reader = _reader(table)
    if _strike_column(reader):
        return reader.has("vol") or not reader.has("tenor")
    return reader.has("tenor") and reader.has("expiry") and not reader.has("vol") and len(table.cells.columns) > 3


def read_cube(tables: Mapping[str | None, Table], vol_format: VolFormat, axis: SmileAxis | None) -> Cube:
    """Returns the cube in one table under None, or in a matrix under each offset or strike.

    `axis` says which of those the labels are, if the market file does.
    """
    readers = {label: _reader(table) for label, table in tables.items()}
    first = next(iter(readers.values()))
    source = ", ".join(table.source for table in tables.values())
    try:
        entries = [_entries(reader, vol_format, label) for label, reader in readers.items()]
        strikes = [strike for own in entries for strike in own.strikes]
        axis = axis or axis_shown(strikes, _strike_column(first))
        texts, nodes = coordinates(strikes, axis)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None

    firsts = np.cumsum([0, *(len(own.strikes) for own in entries)])
    strike = np.concatenate([start + own.strike_of_number for start, own in zip(firsts, entries, strict=False)])
    axes = [_joined([own.expiries for own in entries]), _joined([own.tenors for own in entries])]
    numbers = np.concatenate([own.numbers for own in entries])
    is_apart = np.array([axis == "strike" and label.is_at_the_money for label in strikes])[strike]
    at_the_money = _lattice(source, axes, numbers, is_apart) if is_apart.any() else None
    kept = np.unique(strike[~is_apart])
    strike_axis = Axis(tuple(texts[place] for place in kept), nodes[kept], np.searchsorted(kept, strike) % len(kept))
    lattice = _lattice(source, [*axes, _joined([strike_axis])], numbers, ~is_apart)
    for own_nodes in lattice.axes:
        check_axis_size(first.table, len(own_nodes))
    return Cube(source, lattice, axis, _number_column(first) == "spread", at_the_money)


def _reader(table: Table) -> Reader:
    """Returns a reader that finds the columns expiry and tenor even where one column names both, as in 1Yx5Y."""
    reader = vol_reader(table)
    if reader.has("tenor") or not len(table):
        return reader
    names = table.cells[reader.header("expiry") or table.cells.columns[0]]
    names = names.str.replace(_JOINED_NAME, "${1}x${2}")
    if not re.match(_SWAPTION_NAME, names[0] or ""):
        return reader
    parts = [names.str.extract(_SWAPTION_NAME, group).fill_null(names) for group in (1, 2)]
    expiry, tenor = (part.str.replace(r"^([\d.]+)\s*$", "${1}Y") for part in parts)
    cells = pl.DataFrame({"expiry": expiry, "tenor": tenor}).hstack(table.cells.drop(names.name))
    return vol_reader(table.with_cells(cells))


def _strike_column(reader: Reader) -> SmileAxis | None:
    if reader.has("offset"):
        return "offset"
    return "strike" if reader.has("strike") else None


def _number_column(reader: Reader) -> str | None:
    return next((name for name in ("spread", "vol") if reader.has(name)), None)


def _check_headers(table: Table, last: str) -> None:
    """Raises `InputError` if a column of numbers before the `last` one of quotes has lost its header."""
    for name in table.cells.columns[1 : table.cells.columns.index(last)]:
        if name.startswith("column ") and table.cells[name].str.contains(r"^[-+.,]?\d").all():
            raise InputError(f"{table.source}: {name} has numbers but no header")


def _entries(reader: Reader, vol_format: VolFormat, file_label: str | None) -> _Entries:
    """Returns the numbers of one table. `file_label` is the strike or offset of them all, if it has only one."""
    table = reader.table
    if not len(table):
        raise InputError(f"{table.source}: no quotes")
    expiry_column = reader.header("expiry") or table.cells.columns[0]
    strike_column = None if file_label else _strike_column(reader)
    has_strikes_across = not file_label and not strike_column
    if has_strikes_across and (_number_column(reader) or not reader.has("tenor")):
        reader.require_columns(["expiry", "tenor", "offset"])
    is_long = reader.has("tenor") and not has_strikes_across
    if is_long:
        columns = [_number_column(reader) or "spread"]
        reader.require_columns(columns)
    else:
        columns = quote_headers(
            reader, [expiry_column, *filter(None, map(reader.header, ("tenor", "offset", "strike")))]
        )
        _check_headers(table, last=columns[-1])

    rows = np.repeat(np.arange(len(table)), len(columns))
    across = np.tile(np.arange(len(columns)), len(table))
    numbers = np.column_stack([_numbers(reader, column, vol_format) for column in columns]).ravel()
    if strike_column:
        reader.require_values(strike_column)
        unit = header_unit(reader.header(strike_column) or "")
        codes, parsed = reader.coded(strike_column, lambda text: StrikeLabel.parse(text, reader, unit), None)
        strikes, strike_of_number = list(filter(None, parsed)), codes[rows] - 1
    elif file_label:
        strikes, strike_of_number = [StrikeLabel.parse(file_label, reader)], np.zeros_like(rows)
    else:
        strikes, strike_of_number = [StrikeLabel.parse(column, reader) for column in columns], across

    expiries = read_axis(reader, expiry_column, vol_format.parse_expiry)
    if reader.has("tenor"):
        tenors = read_axis(reader, "tenor", tenor_years)
        tenors = tenors._replace(node_of_row=tenors.node_of_row[rows])
    else:
        tenors = Axis(tuple(columns), np.array(list(map(tenor_years, columns))), across)
    expiries = expiries._replace(node_of_row=expiries.node_of_row[rows])
    places = np.column_stack([expiries.node_of_row, tenors.node_of_row, strike_of_number])[:: len(columns)]
    reader.refuse_repeats(np.ravel_multi_index(tuple(places.T), places.max(0) + 1), columns[0])
    reader.raise_errors()
    return _Entries(expiries, tenors, strikes, strike_of_number, numbers)


def _numbers(reader: Reader, column: str, vol_format: VolFormat) -> Float[ndarray, "rows"]:
    """Returns a column's vols or spreads, and notes those that are too large to be either.

    The unit in a header such as "ATM+25 bp" is the strike's, and not the vols'.
    """
    name = column
    if column in reader.table.cells.columns and header_key(column) != values.key(column):
        name = f"{column} vols"
        reader.rewrite(name, reader.text(column))
    numbers = reader.numbers(name, unit=vol_format.unit)
    kind = "spread over this type of vol" if column == "spread" else "vol of this type"
    reader.refuse(np.abs(numbers) > vol_format.largest, name, f"{{}} is too large for a {kind}; check its unit")
    return numbers


def _joined(axes: Sequence[Axis]) -> Axis:
    """Returns one rising axis with the nodes of several, whose rows come one after another."""
    labels = [label for axis in axes for label in axis.labels]
    nodes, first, place = np.unique(np.concatenate([axis.nodes for axis in axes]), True, True)
    starts = np.cumsum([0, *(len(axis.nodes) for axis in axes)])
    rows = np.concatenate([start + axis.node_of_row for start, axis in zip(starts, axes, strict=False)])
    return Axis(tuple(labels[position] for position in first), nodes, place[rows])


def _lattice(source: str, axes: Sequence[Axis], numbers: Float[ndarray, "numbers"], is_kept: ndarray) -> LatticeQuotes:
    """Returns a lattice with some of the numbers at their nodes, and NaN at the others."""
    quotes = np.full([len(axis.nodes) for axis in axes], np.nan)
    places = np.ravel_multi_index(tuple(axis.node_of_row[is_kept] for axis in axes), quotes.shape)
    if len(np.unique(places)) < len(places):
        raise InputError(f"{source}: two labels stand for one tenor, offset or strike")
    quotes.flat[places] = numbers[is_kept]
    return LatticeQuotes(
        names=("expiry", "tenor", "offset")[: len(axes)],
        labels=tuple(axis.labels for axis in axes),
        axes=tuple(axis.nodes for axis in axes),
        values=quotes,
        file_order=places,
    )
