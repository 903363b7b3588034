"""The readers of the tables of curves and holidays.

A `unit` is that of a table's bare numbers, as a power of ten: 0 for decimals, −2 for percent and −4 for bp.
"""

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.dates.days import Days, to_date, years_from
from jaxlgm.dates.indices import Index
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.bootstrap import INSTRUMENTS, InstrumentPeriods, instrument_periods, last_accrual, par_instruments
from jaxlgm.market.quotes import LARGEST_RATE, CurveQuotes
from jaxlgm.parsers import values

# These limits catch a mistyped quote or a wrong unit. Each is a judgement: a tighter one would catch more mistakes, and
# refuse more markets that are merely unusual.
_LARGEST_CONVEXITY = 0.02  # of a future
_LARGEST_JUMP = 0.12  # from one rate to the next, or from a rate to the forward that leads to it
_LEAST_FORWARD_SPAN = 0.4  # in years; over a shorter span, a small difference of rates makes a large forward
# Decimals that are read as percent or bp give rates near zero. A short curve may truly be there, but hardly a long one.
_NEAR_ZERO_RATE = 0.001
_LONG_CURVE_YEARS = 15

# These sizes are judgements too, which bound the work. A bootstrap solves a dense system with a row for each par quote.
_MOST_QUOTES = 300
_MOST_NODES = 4000
_MOST_HEADER_SHOWN = 200  # characters, in a message

_DISCOUNT_ROUNDING = 1e-12  # by which a computed discount factor for the valuation date may differ from one
_FUTURE_PAR = 100  # A future's price is this less its rate in percent.

_parse_instrument = values.one_of(
    {name: name for name in INSTRUMENTS}, deposit="depo,cash,MM", future="futures,fut", swap="OIS,IRS"
)
_ALIASES = {
    "instrument": "type",
    "tenor": "term",
    "rate": "quote,mid,fixing,value",
    "discount_factor": "DF,discount",
    "zero_rate": "zero",
}


def read_curve(table: Table, index: Index, today: int, unit: int, discounting: str) -> CurveQuotes:
    """Returns a curve's quotes. The table's header shows if they are par rates, discount factors or zero rates."""
    reader = Reader(table, _ALIASES)
    if not len(table):
        raise InputError(f"{table.source}: no quotes")
    is_par = reader.has("instrument") and reader.has("rate")
    if len(table) > (_MOST_QUOTES if is_par else _MOST_NODES):
        raise InputError(
            f"{table.source}: over the limit of {_MOST_QUOTES} par quotes or {_MOST_NODES} dates for one curve"
        )
    if is_par:
        return _par_quotes(reader, index, today, unit, discounting)
    if reader.has("date") and (reader.has("discount_factor") or reader.has("zero_rate")):
        return _dated_quotes(reader, today, unit, discounting)
    raise InputError(
        f"{table.source}: a curve needs the columns instrument,tenor,rate or date,discount_factor or date,zero_rate; "
        f"the header has {', '.join(table.cells.columns)[:_MOST_HEADER_SHOWN]}"
    )


def read_holidays(table: Table) -> list[int]:
    """Returns the days in a table's column of dates."""
    reader = Reader(table)
    reader.require_columns(["date"])
    reader.require_values("date")
    days = reader.dates("date")
    reader.raise_errors()
    return days.tolist()


def _par_quotes(reader: Reader, index: Index, today: int, unit: int, discounting: str) -> CurveQuotes:
    """Returns the quotes of a table with the columns instrument, tenor and rate."""
    reader.require_columns(["instrument", "tenor", "rate"])
    reader.require_values("instrument", "tenor")
    kinds = reader.choices("instrument", _parse_instrument, "")
    rates = _par_rates(reader, kinds == "future", unit)
    tenors = reader.text("tenor").to_list()
    periods = _periods(reader, index, today, kinds, tenors)

    ends = np.array([last_accrual(instrument) for instrument in periods])
    order = _order_by_day(reader, ends, "tenor", "matures on")
    ordered_kinds = tuple(kinds[order].tolist())
    instruments = par_instruments(index, today, ordered_kinds, [periods[row] for row in order])
    _check_shape(reader, "rate", order, instruments.maturities, rates[order])
    _check_unit(reader.table, unit, instruments.maturities, rates)
    return CurveQuotes(
        source=reader.table.source,
        labels=tuple(tenors[row] for row in order),
        times=instruments.maturities,
        rates=rates[order],
        discounting=discounting,
        instruments=instruments,
        kinds=ordered_kinds,
        file_order=np.argsort(order),
    )


def _par_rates(reader: Reader, is_future: Bool[ndarray, "rows"], unit: int) -> Float[ndarray, "rows"]:
    """Returns each row's par rate as a decimal, and notes those that cannot be used.

    A future is quoted by its price, such as 96.25, whatever the file's unit. Its convexity is taken off its rate.
    """
    reader.require_values("rate")
    rates = reader.numbers("rate", unit=unit)
    convexity = reader.numbers("convexity", 0.0, unit)
    for row in np.flatnonzero(is_future & ~np.isnan(rates)):
        # A price is never in thousands, so the mark in 96.125 or 96,125 is a decimal one.
        price = values.number(reader.text("rate")[int(row)], 0, lambda mark: mark)
        rates[row] = (_FUTURE_PAR - price) / _FUTURE_PAR - convexity[row]
    reader.refuse(is_future & (np.abs(rates) > LARGEST_RATE), "rate", "{} is not a future's price, such as 96.25")
    is_out_of_range = (convexity < 0) | (convexity > _LARGEST_CONVEXITY)
    reader.refuse(is_future & is_out_of_range, "convexity", "{} is not from 0 to 200 bp; write it like 1.5bp")
    reader.refuse(~is_future & (convexity != 0), "convexity", "only a future has one")
    refuse_large_rates(reader, "rate", np.where(is_future, 0.0, rates))
    return rates


def _periods(
    reader: Reader, index: Index, today: int, kinds: Shaped[ndarray, "rows"], tenors: list[str | None]
) -> list[InstrumentPeriods]:
    """Returns the periods of each row's instrument, or raises `InputError` with every fault of the table so far."""
    periods = []
    for row, (kind, tenor) in enumerate(zip(kinds, tenors, strict=True)):
        if not kind or not tenor:
            continue  # The row already has a note.
        try:
            instrument = instrument_periods(index, today, kind, tenor)
        except ValueError as error:
            reader.notes.append(Note([row], str(error), "tenor"))
            continue
        if instrument.fixed.start[0] < today:
            cause = f"the contract {tenor} has begun; quote a deposit or a short swap in its place"
            reader.notes.append(Note([row], cause, "tenor"))
        periods.append(instrument)
    reader.raise_errors()
    return periods


def _dated_quotes(reader: Reader, today: int, unit: int, discounting: str) -> CurveQuotes:
    """Returns the zero rates of a table of dates, which has either those or discount factors.

    A row for the valuation date is checked, and then left out.
    """
    reader.require_values("date")
    days = reader.dates("date")
    reader.raise_errors()
    reader.refuse(days < today, "date", f"{{}} is before the valuation date, {to_date(today)}")
    times = years_from(today, days)
    column = "discount_factor" if reader.has("discount_factor") else "zero_rate"
    reader.require_values(column)
    if column == "zero_rate":
        rates = reader.numbers(column, unit=unit)
        refuse_large_rates(reader, column, rates)
    else:
        rates = _rates_of_discount_factors(reader, column, times)

    order = _order_by_day(reader, days, "date", "is for")
    order = order[times[order] > 0]
    if not len(order):
        raise InputError(f"{reader.table.source}: no date after the valuation date")
    _check_shape(reader, column, order, times[order], rates[order])
    _check_unit(reader.table, unit, times[order], rates)
    return CurveQuotes(
        source=reader.table.source,
        labels=tuple(str(to_date(day)) for day in days[order]),
        times=times[order],
        rates=rates[order],
        discounting=discounting,
        file_order=np.argsort(order),
    )


def _rates_of_discount_factors(reader: Reader, column: str, times: Float[ndarray, "rows"]) -> Float[ndarray, "rows"]:
    """Returns the zero rate of each discount factor, or zero where there is none, and notes those that are unusable."""
    factors = reader.numbers(column)
    reader.refuse(factors <= 0, column, "{} is not positive")
    is_not_one = np.abs(factors - 1) > _DISCOUNT_ROUNDING
    reader.refuse((times == 0) & is_not_one, column, "must be 1 on the valuation date, not {}")
    rates = -np.log(np.where(factors > 0, factors, 1)) / np.where(times > 0, times, np.inf)
    reader.refuse(np.abs(rates) > LARGEST_RATE, column, f"{{}} gives a zero rate beyond ±{LARGEST_RATE:.0%}")
    return rates


def refuse_large_rates(reader: Reader, column: str, rates: Float[ndarray, "rows"]) -> None:
    """Notes each rate that is too large to be in the unit that it was read in."""
    cause = f'{{}} is over {LARGEST_RATE:.0%}; if the file is in percent or bp, say so with unit = "percent" or "bp"'
    reader.refuse(np.abs(rates) > LARGEST_RATE, column, cause)


def _order_by_day(reader: Reader, days: Days, column: str, verb: str) -> Int[ndarray, "rows"]:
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


def _check_shape(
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


def _check_unit(table: Table, unit: int, times: Float[ndarray, "quotes"], rates: Float[ndarray, "rows"]) -> None:
    """Raises `InputError` if a long curve is said to be in percent or bp, but looks as if it were in decimals."""
    if unit and times[-1] > _LONG_CURVE_YEARS and 0 < np.abs(rates).max() < _NEAR_ZERO_RATE:
        raise InputError(
            f"{table.source}: every rate is under {_NEAR_ZERO_RATE:.1%} in the file's unit; are they decimals?"
        )
