"""The readers of the tables of swaption vols, smiles and caplet vols."""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.lattice_tables import (
    LabelParser,
    check_axis_size,
    check_complete,
    lattice_of_rows,
    matrix_order,
    read_axis,
    read_quote_column,
)
from jaxlgm.io.market.sections import VolSection
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.io.tables.uncalculated import UNCALCULATED
from jaxlgm.market.quotes import LatticeQuotes, expiry_pillar
from jaxlgm.parsers import values

# These limits catch a wrong unit or a wrong type of vol. Each is a judgement: a tighter one would catch more mistakes,
# and refuse more markets that are merely unusual.
_LEAST_NORMAL_VOL = 1e-5
_LARGEST_NORMAL_VOL = 0.05
_LEAST_LOGNORMAL_VOL = 0.02
_LARGEST_LOGNORMAL_VOL = 5.0
_LEAST_PEAK_NORMAL_VOL = 0.001  # of a whole matrix; vols by the day, which are about a sixteenth, stay under it
_LARGEST_SHIFT = 0.25
_LARGEST_STRIKE = 0.25
_LARGEST_OFFSET = 0.2
# A header with a label under this, over a first column with none under a year, looks like expiries over tenors. It lies
# between 2M and 3M, since a matrix may well have a tenor of three months.
_SHORTEST_LIKELY_TENOR = 0.2

# A spread shrinks to zero towards the money, while a whole vol nears the at-the-money one. This share lies midway.
_LARGEST_NEAR_SPREAD = 0.5

AT_THE_MONEY_HEADERS = ("atm", "vol")  # of the only column of caplet vols that do not depend on the strike
_ALIASES = {"expiry": "maturity,option expiry,expiry/tenor", "vol": "volatility"}


class VolFormat(NamedTuple):
    """What a market says about how to read the tables of one section of vols."""

    parse_expiry: LabelParser
    unit: int  # of bare numbers, as a power of ten
    shift: float | None  # of lognormal vols; None if they are normal

    @classmethod
    def of(cls, index: Index, today: int, section: VolSection, place: str) -> "VolFormat":
        """Returns the format of a section, or raises `InputError` if its shift is out of range or of place."""
        if (section.type == "shifted_lognormal") != (section.shift is not None):
            raise InputError(f'{place}: shift goes with type = "shifted_lognormal", and that type needs one')
        if section.shift is not None and not 0 <= section.shift <= _LARGEST_SHIFT:
            raise InputError(
                f'{place}: shift = {section.shift} is not from 0 to {_LARGEST_SHIFT:.0%}; write 0.02 or "2%"'
            )
        shift = 0.0 if section.type == "lognormal" else section.shift
        return cls(partial(expiry_pillar, index, today), section.unit_power, shift)

    @property
    def is_lognormal(self) -> bool:
        return self.shift is not None


def read_matrix(table: Table, vol_format: VolFormat, by_strike: bool = False) -> LatticeQuotes:
    """Returns a matrix of vols by expiry and tenor or, for caplets, by expiry and strike.

    Expiries go down the first column, and tenors or strikes along the header. Swaption vols may instead come one to a
    row, in the columns expiry, tenor and vol.
    """
    reader = Reader(table, _ALIASES)
    if reader.has("tenor") and reader.has("vol") and not by_strike:
        return _matrix_of_rows(reader, vol_format)
    return _matrix_of_columns(reader, vol_format, by_strike)


def _matrix_of_rows(reader: Reader, vol_format: VolFormat) -> LatticeQuotes:
    """Returns the swaption vols of a table with one to a row."""
    axes = {"expiry": vol_format.parse_expiry, "tenor": _tenor}
    vols = read_quote_column(reader, axes, "vol", vol_format.unit)
    _refuse_implausible_vols(reader, "vol", vols, vol_format.is_lognormal)
    matrix = lattice_of_rows(reader, axes, "vol", vols)
    check_complete(reader.table, matrix)
    nodes_of_rows = np.unravel_index(matrix.written, matrix.values.shape)
    expiries, tenors = (np.array(list(dict.fromkeys(nodes))) for nodes in nodes_of_rows)  # as each is first written
    return replace(matrix, file_order=matrix_order(expiries, tenors))


def _matrix_of_columns(reader: Reader, vol_format: VolFormat, by_strike: bool) -> LatticeQuotes:
    """Returns the vols of a table with a row for each expiry, and a column for each tenor or strike."""
    table = reader.table
    expiry_column = reader.header("expiry") or table.cells.columns[0]
    headers, header_nodes = _header_axis(reader, expiry_column, by_strike)
    expiries = read_axis(reader, expiry_column, vol_format.parse_expiry)
    reader.refuse_repeats(expiries.node_of_row, expiry_column)
    reader.require_values(*headers)
    matrix = np.empty((len(expiries.nodes), len(headers)))
    for position, header in enumerate(headers):
        vols = reader.numbers(header, unit=vol_format.unit)
        _refuse_implausible_vols(reader, header, vols, vol_format.is_lognormal)
        matrix[expiries.node_of_row, position] = vols
    reader.raise_errors()
    if vol_format.unit and not vol_format.is_lognormal and matrix.max() < _LEAST_PEAK_NORMAL_VOL:
        raise InputError(
            f"{table.source}: every vol is under 10 bp a year; are they daily, or in another unit than the file's?"
        )
    return LatticeQuotes(
        names=("expiry", "offset" if by_strike else "tenor"),  # A risk table shows strikes in its column of offsets.
        labels=(expiries.labels, headers),
        axes=(expiries.nodes, header_nodes),
        values=matrix,
        file_order=matrix_order(expiries.node_of_row, np.argsort([*map(table.cells.columns.index, headers)])),
    )


def _header_axis(
    reader: Reader, expiry_column: str, by_strike: bool
) -> tuple[tuple[str, ...], Float[ndarray, "columns"]]:
    """Returns the headers of a matrix's columns of vols, and the tenor or strike of each, in rising order."""
    table = reader.table
    headers = [name for name in table.cells.columns if name != expiry_column and not _is_remark(table, name)]
    if not headers or not len(table):
        raise InputError(f"{table.source}: a vol matrix needs expiries down its first column and tenors in its header")
    try:
        nodes = np.array([_strike(header, len(headers)) if by_strike else _tenor(header) for header in headers])
    except ValueError as error:
        raise InputError(f"{table.source}, header: {error}") from None
    check_axis_size(table, len(nodes))
    if not by_strike and _looks_transposed(reader, expiry_column, nodes):
        raise InputError(
            f"{table.source}: the matrix looks transposed; expiries go down the first column, under the header expiry"
        )
    if len(set(nodes)) < len(nodes):
        raise InputError(f"{table.source}, header: a column appears twice")
    order = np.argsort(nodes)
    return tuple(headers[position] for position in order), nodes[order]


def _is_remark(table: Table, column: str) -> bool:
    """Returns whether a column has no header, or has words alone in its header and cells."""
    is_unnamed = column.startswith("column ")  # as a table names a column with no header
    cells_have_figures = table.cells[column].str.contains(rf"^(?:[-+.,]?\d|{UNCALCULATED})").any()
    header_has_figures = any(map(str.isdigit, column))
    return is_unnamed or not (cells_have_figures or header_has_figures)


def _looks_transposed(reader: Reader, expiry_column: str, tenors: Float[ndarray, "columns"]) -> bool:
    """Returns whether a matrix seems to have tenors down its first column, and expiries along its header."""
    if values.key(expiry_column).startswith(("tenor", "swap")):
        return True
    expiries = reader.text(expiry_column).drop_nulls()
    none_under_a_year = all(values.is_tenor(label) and _tenor(label) >= 1 for label in expiries)
    return none_under_a_year and tenors.min() < _SHORTEST_LIKELY_TENOR


def _refuse_implausible_vols(reader: Reader, column: str, vols: Float[ndarray, "rows"], is_lognormal: bool) -> None:
    """Notes each vol that is outside the range of its type, with a guess at the mistake."""
    is_positive = vols > 0
    reader.refuse(vols <= 0, column, "{} is not a positive vol")
    if is_lognormal:
        cause = '{} is too small for a lognormal vol; is it type = "normal"?'
        reader.refuse(is_positive & (vols < _LEAST_LOGNORMAL_VOL), column, cause)
        cause = '{} is too large for a lognormal vol; is it unit = "percent"?'
        reader.refuse(vols > _LARGEST_LOGNORMAL_VOL, column, cause)
        return
    cause = "{} gives a normal vol under 0.1 bp; check the file's unit"
    reader.refuse(is_positive & (vols < _LEAST_NORMAL_VOL), column, cause)
    cause = '{} gives a normal vol over 500 bp; is it type = "lognormal", or unit = "percent"?'
    reader.refuse((vols > _LARGEST_NORMAL_VOL) & (vols < _LARGEST_LOGNORMAL_VOL), column, cause)
    cause = '{} is too large for a normal vol; is it unit = "bp"?'
    reader.refuse(vols >= _LARGEST_LOGNORMAL_VOL, column, cause)


def read_smile(table: Table, vol_format: VolFormat) -> LatticeQuotes:
    """Returns spreads over the at-the-money vols by expiry, tenor and offset, from a table with one to a row."""
    reader = Reader(table, _ALIASES)
    parse_offset = partial(_offset, reader)
    axes: dict[str, LabelParser] = {"expiry": vol_format.parse_expiry, "tenor": _tenor, "offset": parse_offset}
    spreads = read_quote_column(reader, axes, "spread", vol_format.unit)

    largest = _LARGEST_LOGNORMAL_VOL if vol_format.is_lognormal else _LARGEST_NORMAL_VOL
    cause = "{} is too large for a spread over this type of vol; check its unit"
    reader.refuse(np.abs(spreads) > largest, "spread", cause)
    is_at_the_money = reader.choices("offset", parse_offset, np.nan) == 0
    cause = "must be 0 at the money, not {}; spreads are over the matrix"
    reader.refuse(is_at_the_money & (np.abs(spreads) > 0), "spread", cause)

    smile = _with_zero_at_the_money(lattice_of_rows(reader, axes, "spread", spreads))
    check_complete(table, smile)
    return smile


def _with_zero_at_the_money(smile: LatticeQuotes) -> LatticeQuotes:
    """Returns a smile with a spread of zero at an offset of zero, whether or not the table had that offset.

    The node is not a quote, so its label is empty.
    """
    expiries, tenors, offsets = smile.axes
    expiry_labels, tenor_labels, offset_labels = smile.labels
    is_quote = offsets != 0
    middle = int(np.searchsorted(offsets, 0))
    labels = list(compress(offset_labels, is_quote))
    labels.insert(middle, "")
    new_offsets = np.insert(offsets[is_quote], middle, 0.0)
    swaption, offset = np.divmod(smile.written, len(offsets))
    return replace(
        smile,
        file_order=swaption * len(new_offsets) + np.searchsorted(new_offsets, offsets)[offset],
        labels=(expiry_labels, tenor_labels, tuple(labels)),
        axes=(expiries, tenors, new_offsets),
        values=np.insert(smile.values[:, :, is_quote], middle, 0.0, axis=2),
    )


def look_like_whole_vols(smile: LatticeQuotes, matrix: LatticeQuotes) -> bool:
    """Returns whether a smile's spreads are about as large as the at-the-money vols, for at least half its swaptions.

    Each swaption is judged by its nearest quote on either side of the money, whichever is smaller. A zero, which may
    stand for a missing quote, is passed over.
    """
    expiries, tenors, offsets = smile.axes
    matrix_expiries, matrix_tenors = matrix.axes
    by_tenor = [np.interp(expiries, matrix_expiries, column) for column in matrix.values.T]
    at_the_money = np.array([np.interp(tenors, matrix_tenors, row) for row in np.transpose(by_tenor)])
    shares = smile.values / at_the_money[:, :, None]
    verdicts = []
    for swaption in shares.reshape(-1, len(offsets)):
        below = swaption[(offsets < 0) & (swaption != 0)]
        above = swaption[(offsets > 0) & (swaption != 0)]
        if nearest := [*below[-1:], *above[:1]]:
            verdicts.append(min(nearest) > _LARGEST_NEAR_SPREAD)
    return any(verdicts) and sum(verdicts) >= len(verdicts) / 2


def _tenor(label: str) -> float:
    """Returns a tenor's length in years."""
    return Tenor.parse(label).years


def _strike(label: str, column_count: int) -> float:
    """Returns the strike in a header. A lone column of at-the-money vols serves every strike, so zero will do."""
    if values.key(label) in AT_THE_MONEY_HEADERS and column_count == 1:
        return 0.0
    strike = values.number(label)
    if abs(strike) > _LARGEST_STRIKE:
        raise ValueError(f"a strike of {label} is over {_LARGEST_STRIKE:.0%}; write it like 4% or 0.04")
    return strike


def _offset(reader: Reader, label: str) -> float:
    """Returns a strike's offset from the forward. A bare number is a decimal, unless its header gives a unit."""
    if label.upper() == "ATM":
        return 0.0
    offset = reader.number(label, reader.unit("offset", 0))
    if abs(offset) > _LARGEST_OFFSET:
        raise ValueError(f"an offset of {label} is over {_LARGEST_OFFSET:.0%}; write it as a decimal, or as 50bp")
    return offset
