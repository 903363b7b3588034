"""The reader of an index's past fixings."""

import numpy as np

from jaxlgm._errors import Note
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import Index
from jaxlgm.io.market.curve_files import refuse_large_rates
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table

_ALIASES = {"rate": "quote,mid,fixing,value"}


def read_fixings(table: Table, index: Index, unit: int) -> dict[int, float]:
    """Returns the rate that was fixed on each day.

    A row with no rate, as for a holiday, is no fixing. One that is repeated exactly counts once.
    """
    reader = Reader(table, _ALIASES)
    reader.require_columns(["date", "rate"])
    reader.require_values("date")
    days = reader.dates("date")
    rates = reader.numbers("rate", unit=unit)
    refuse_large_rates(reader, "rate", rates)
    reader.raise_errors()
    fixings: dict[int, float] = {}
    for row in np.flatnonzero(~np.isnan(rates)):
        first_rate = fixings.setdefault(int(days[row]), float(rates[row]))
        if first_rate != rates[row]:
            reader.notes.append(Note([row], f"{to_date(days[row])} already has another fixing", "date"))
    reader.raise_errors()
    return fixings
