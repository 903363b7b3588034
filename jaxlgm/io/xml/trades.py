"""A deals table with a row for each trade of an XML document."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxlgm._errors import Note
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.rows import cell_text, from_columns
from jaxlgm.io.tables.table import Table
from jaxlgm.io.xml.nodes import Node

Columns = dict[str, Any]  # one row's cells, by the name of their column

_REQUIRED_COLUMNS = ("id", "index", "side", "notional", "fixed_rate", "start", "end")


def table_of_trades(
    source: str, trades: Sequence[Node], ids: Sequence[str], read: Callable[[Node, list[str]], Columns]
) -> Table:
    """Returns the table of some trades. One that cannot be read has only its id, and a fault.

    `read` gives a trade's cells, adds any doubt to its second argument, and raises `ValueError` to refuse it.
    """
    rows: list[Columns] = []
    faults: list[Note] = []
    for position, (trade, trade_id) in enumerate(zip(trades, ids, strict=True)):
        warnings: list[str] = []
        try:
            rows.append({"id": trade_id} | read(trade, warnings))
            faults += [Note([position], warning, fatal=False) for warning in warnings]
        except ValueError as error:
            rows.append({"id": trade_id})
            faults.append(Note([position], f"trade {trade_id}: {error}"))
    header = list(dict.fromkeys([*_REQUIRED_COLUMNS, *(name for row in rows for name in row)]))
    columns = [[cell_text(row.get(name)) for row in rows] for name in header]
    lines = np.array([trade.line for trade in trades], int)
    return from_columns(source, header, columns, lines, FileOptions(), faults=tuple(faults))
