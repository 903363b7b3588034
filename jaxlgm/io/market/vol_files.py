"""The reader of a matrix of swaption vols, and what the readers of all tables of vols share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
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
    lattice_of_rows,
    matrix_order,
    read_axis,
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
LARGEST_SHIFT = 0.25
# A header with a label under this, over a first column with none under a year, looks like expiries over tenors. It lies
# between 2M and 3M, since a matrix may well have a tenor of three months.
_SHORTEST_LIKELY_TENOR = 0.2

_NO_QUOTE = ("#N/A", "#N/A N/A", "#NA")  # as spreadsheets and vendors write it
_ALIASES = {"expiry": "maturity,option expiry,expiry/tenor", "vol": "volatility"}
_FALLBACKS = {
    "expiry": "option tenor,option term,option,expiration",
    "tenor": "swap tenor,swap term,underlying tenor,underlying,tail,term",
    "offset": "strike offset,strike spread,relative strike,moneyness,key",
    "spread": "vol spread,skew",
    "vol": "normal vol,implied vol,black vol,bp vol,value,quote,mid",
}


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
        if section.shift is not None and not 0 <= section.shift <= LARGEST_SHIFT:
            raise InputError(
                f'{place}: shift = {section.shift} is not from 0 to {LARGEST_SHIFT:.0%}; write 0.02 or "2%"'
            )
        shift = 0.0 if section.type == "lognormal" else section.shift
        return cls(partial(expiry_pillar, index, today), section.unit_power, shift)

    @property
    def is_lognormal(self) -> bool:
        return self.shift is not None

    @property
    def largest(self) -> float:
        """The largest vol of this type that is taken to be in the right unit."""
        return _LARGEST_LOGNORMAL_VOL if self.is_lognormal else _LARGEST_NORMAL_VOL


def vol_reader(table: Table) -> Reader:
    """Returns a reader that knows the columns of vols under their usual headers, and takes #N/A for no quote."""
    return Reader(table, _ALIASES, _FALLBACKS, also_empty=_NO_QUOTE)


def read_matrix(table: Table, vol_format: VolFormat) -> LatticeQuotes:
    """Returns a matrix of swaption vols, with NaN for those that are missing.

    Expiries go down the first column and tenors along the header, or each vol has a row with its expiry and tenor.
    """
    reader = vol_reader(table)
    if reader.has("tenor") and reader.has("vol"):
        return matrix_of_rows(reader, vol_format, "tenor", tenor_years)
    expiry_column = reader.header("expiry") or table.cells.columns[0]
    headers = quote_headers(reader, [expiry_column])
    try:
        tenors = np.array(list(map(tenor_years, headers)))
    except ValueError as error:
        raise InputError(f"{table.source}, header: {error}") from None
    if _looks_transposed(reader, expiry_column, tenors):
        raise InputError(
            f"{table.source}: the matrix looks transposed; expiries go down the first column, under the header expiry"
        )
    return matrix_of_columns(reader, vol_format, headers, tenors)


def matrix_of_rows(reader: Reader, vol_format: VolFormat, column: str, parse: LabelParser) -> LatticeQuotes:
    """Returns the vols of a table with one to a row, by expiry and by the labels in one other column."""
    axes = {"expiry": vol_format.parse_expiry, column: parse}
    reader.require_columns([*axes, "vol"])
    if not len(reader.table):
        raise InputError(f"{reader.table.source}: no quotes")
    vols = reader.numbers("vol", unit=vol_format.unit)
    _refuse_implausible_vols(reader, "vol", vols, vol_format.is_lognormal)
    matrix = lattice_of_rows(reader, axes, "vol", vols)
    nodes_of_rows = np.unravel_index(matrix.written, matrix.values.shape)
    down, across = (np.array(list(dict.fromkeys(nodes))) for nodes in nodes_of_rows)  # as each is first written
    return replace(matrix, file_order=matrix_order(down, across))


def matrix_of_columns(
    reader: Reader, vol_format: VolFormat, headers: Sequence[str], nodes: Float[ndarray, "columns"]
) -> LatticeQuotes:
    """Returns the vols of a table with a row for each expiry, given its columns of vols and the node of each."""
    table = reader.table
    check_axis_size(table, len(nodes))
    if len(set(nodes)) < len(nodes):
        raise InputError(f"{table.source}, header: a column appears twice")
    expiry_column = reader.header("expiry") or table.cells.columns[0]
    expiries = read_axis(reader, expiry_column, vol_format.parse_expiry)
    reader.refuse_repeats(expiries.node_of_row, expiry_column)
    order = np.argsort(nodes)
    matrix = np.empty((len(expiries.nodes), len(headers)))
    for position, column in enumerate(order):
        vols = reader.numbers(headers[column], unit=vol_format.unit)
        _refuse_implausible_vols(reader, headers[column], vols, vol_format.is_lognormal)
        matrix[expiries.node_of_row, position] = vols
    reader.raise_errors()
    if vol_format.unit and not vol_format.is_lognormal and 0 < np.nan_to_num(matrix).max() < _LEAST_PEAK_NORMAL_VOL:
        raise InputError(
            f"{table.source}: every vol is under 10 bp a year; are they daily, or in another unit than the file's?"
        )
    return LatticeQuotes(
        names=("expiry", "tenor"),
        labels=(expiries.labels, tuple(headers[column] for column in order)),
        axes=(expiries.nodes, nodes[order]),
        values=matrix,
        file_order=matrix_order(expiries.node_of_row, np.argsort(order)),
    )


def quote_headers(reader: Reader, label_columns: Sequence[str]) -> list[str]:
    """Returns the headers of a table's columns of numbers, which are neither its labels nor remarks."""
    table = reader.table
    headers = [name for name in table.cells.columns if name not in label_columns and not _is_remark(table, name)]
    if not headers or not len(table):
        raise InputError(f"{table.source}: a vol matrix needs expiries down its first column and tenors in its header")
    return headers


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
    none_under_a_year = all(values.is_tenor(label) and tenor_years(label) >= 1 for label in expiries)
    return none_under_a_year and tenors.min() < _SHORTEST_LIKELY_TENOR


def check_plausible(matrix: LatticeQuotes, vol_format: VolFormat, source: str) -> None:
    """Raises `InputError` if a matrix that was taken from a cube cannot hold whole vols of its type and unit."""
    vols = matrix.values[~np.isnan(matrix.values)]
    least_peak = _LEAST_LOGNORMAL_VOL if vol_format.is_lognormal else _LEAST_PEAK_NORMAL_VOL
    if len(vols) and (vols.min() <= 0 or vols.max() < least_peak):
        raise InputError(f"{source}: its vols at the money are too small; check its type and unit")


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


def tenor_years(label: str) -> float:
    """Returns a tenor's length in years."""
    return Tenor.parse(label).years
