"""Lattices of quotes from the columns of a table, whatever the quotes and the axes stand for."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.quotes import LatticeQuotes

# The most nodes on each axis. It is a judgement, which bounds the size of a lattice and so of each deal's vegas.
MOST_NODES = 64

LabelParser = Callable[[str], float]  # gives a label's coordinate on its axis, or raises ValueError


class Axis(NamedTuple):
    """The distinct labels of one column, in rising order."""

    labels: tuple[str, ...]  # each as it is first written
    nodes: Float[ndarray, "nodes"]
    node_of_row: Int[ndarray, "rows"]


def read_axis(reader: Reader, column: str, parse: LabelParser) -> Axis:
    """Returns the axis that a column's labels make, or raises `InputError` with every fault of the table so far."""
    reader.require_values(column)
    coordinates = reader.choices(column, parse, np.nan)
    reader.raise_errors()
    nodes, first_rows, node_of_row = np.unique(coordinates, return_index=True, return_inverse=True)
    check_axis_size(reader.table, len(nodes))
    return Axis(tuple(reader.text(column).gather(first_rows)), nodes, node_of_row)


def check_axis_size(table: Table, nodes: int) -> None:
    """Raises `InputError` if an axis has too many nodes."""
    if nodes > MOST_NODES:
        raise InputError(f"{table.source}: over the limit of {MOST_NODES} expiries, tenors or strikes")


def lattice_of_rows(
    reader: Reader, axes: Mapping[str, LabelParser], column: str, quotes: Float[ndarray, "rows"]
) -> LatticeQuotes:
    """Returns a lattice with each row's quote at the node that the row's labels name, and NaN where there is none."""
    read_axes = [read_axis(reader, name, parse) for name, parse in axes.items()]
    positions = tuple(axis.node_of_row for axis in read_axes)
    lattice_values = np.full([len(axis.nodes) for axis in read_axes], np.nan)
    reader.refuse_repeats(np.ravel_multi_index(positions, lattice_values.shape), column)
    reader.raise_errors()
    lattice_values[positions] = quotes
    return LatticeQuotes(
        names=tuple(axes),
        labels=tuple(axis.labels for axis in read_axes),
        axes=tuple(axis.nodes for axis in read_axes),
        values=lattice_values,
        file_order=np.ravel_multi_index(positions, lattice_values.shape),
    )


def matrix_order(rows: Int[ndarray, "rows"], columns: Int[ndarray, "columns"]) -> Int[ndarray, "rows columns"]:
    """Returns the flat position of each cell of a written matrix, given the node of each of its rows and columns."""
    return rows[:, None] * len(columns) + columns
