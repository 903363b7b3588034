"""The checks that catch a mistyped quote or a wrong unit in a table of rates."""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.dates.days import Days, to_date
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.quotes import LARGEST_RATE

# Each limit is a judgement: a tighter one would catch more mistakes, and refuse more markets that are merely unusual.
_LARGEST_JUMP = 0.12  # from one rate to the next, or from a rate to the forward that leads to it
_LEAST_FORWARD_SPAN = 0.4  # in years; over a shorter span, a small difference of rates makes a large forward
# Decimals that are read as percent or bp give rates near zero. A short curve may truly be there, but hardly a long one.
_NEAR_ZERO_RATE = 0.001
_LONG_CURVE_YEARS = 15


def refuse_large_rates(reader: Reader, column: str, rates: Float[ndarray, "rows"]) -> None:
    """Notes each rate that is too large to be in the unit that it was read in."""
    cause = f'{{}} is over {LARGEST_RATE:.0%}; if the file is in percent or bp, say so with unit = "percent" or "bp"'
    reader.refuse(np.abs(rates) > LARGEST_RATE, column, cause)


def order_by_day(reader: Reader, days: Days, column: str, verb: str) -> Int[ndarray, "rows"]:
    """Returns the rows in order of their days, or raises `InputError` if two share a day or any row has a fault.

    The `verb` says in the message what a row has to do with its day, as in "matures on".
    """
    table = reader.table
    order = np.argsort(days, kind="stable")
    for position in np.flatnonzero(np.diff(days[order]) == 0):
        first, repeat = order[position : position + 2]
        cause = f"{verb} {to_date(days[first])}, as {table.line_word} {table.lines[first]} does; keep one of the two"
        reader.notes.append(Note([repeat], cause, column))
    reader.raise_errors()
    return order


def check_shape(
    reader: Reader,
    column: str,
    rows: Int[ndarray, "quotes"],
    times: Float[ndarray, "quotes"],
    rates: Float[ndarray, "quotes"],
) -> None:
    """Raises `InputError` for each quote at which the curve jumps. The arguments are in order of time.

    One mistyped quote shows in the forwards around it. For this purpose, par rates can pass for zero rates.
    """
    spans = np.diff(times, prepend=0)
    forwards = np.diff(rates * times, prepend=0) / spans
    rate_jumps = np.abs(np.diff(rates, prepend=rates[0])) > _LARGEST_JUMP
    forward_jumps = (np.abs(forwards - rates) > _LARGEST_JUMP) & (spans > _LEAST_FORWARD_SPAN)
    is_refused = np.isin(np.arange(len(reader.table)), rows[rate_jumps | forward_jumps])
    cause = f"{{}} puts the rate or its forward over {_LARGEST_JUMP:.0%} from the rate before it; check it and its unit"
    reader.refuse(is_refused, column, cause)
    reader.raise_errors()


def check_unit(table: Table, unit: int, times: Float[ndarray, "quotes"], rates: Float[ndarray, "rows"]) -> None:
    """Raises `InputError` if a long curve is said to be in percent or bp, but looks as if it were in decimals."""
    if unit and times[-1] > _LONG_CURVE_YEARS and 0 < np.abs(rates).max() < _NEAR_ZERO_RATE:
        raise InputError(
            f"{table.source}: every rate is under {_NEAR_ZERO_RATE:.1%} in the file's unit; are they decimals?"
        )
