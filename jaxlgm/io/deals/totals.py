"""The rows of totals that a spreadsheet has among its deals."""

import re
import warnings

import numpy as np

from jaxlgm._errors import InputWarning
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table

_TOTAL = re.compile(r"(?:grand |sub[- ]?|[a-z]{3} )?(?:totals?|sum|summe|gesamt)\b.{0,30}", re.IGNORECASE)
_DATE_COLUMNS = ("end", "tenor", "start", "expiry")
_MOST_SEARCHED = 1000  # rows with no end; a judgement, since a file with more has another fault
_SUM_ROUNDING = 1e-6  # as a share, for a sum that is shown to fewer digits


def without_totals(reader: Reader) -> Table:
    """Returns a table of deals without its rows of totals, and gives Python's warning about them.

    Such a row has no start and no end. It says "total" or, if it is the last and has no id, sums the notionals.
    """
    table = reader.table
    if not all(reader.cells(name).has_nulls() for name in _DATE_COLUMNS):
        return table
    is_undated = np.all([reader.cells(name).is_null().to_numpy() for name in _DATE_COLUMNS], 0)
    undated = np.flatnonzero(is_undated)[:_MOST_SEARCHED]
    rows = [row for row in undated.tolist() if _is_total(reader, row)]
    if not rows:
        return table
    for row in rows:
        warnings.warn(f"{table.place(row)} is a row of totals, and is skipped", InputWarning, stacklevel=4)
    return table.without(rows)


def _is_total(reader: Reader, row: int) -> bool:
    if any(cell and _TOTAL.fullmatch(cell) for cell in reader.table.cells.row(row)):
        return True
    if row < len(reader.table) - 1 or reader.cells("id")[row] or reader.cells("index")[row]:
        return False
    notionals = reader.numbers("notional")
    return bool(np.isclose(np.nansum(notionals[:-1]), notionals[-1], rtol=_SUM_ROUNDING))
