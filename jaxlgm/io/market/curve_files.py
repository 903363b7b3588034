"""Curve and fixings files."""

from functools import partial

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.dates.days import Days, to_date, years_from
from jaxlgm.dates.indices import Index
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.bootstrap import INSTRUMENTS, instrument_periods, last_accrual, par_instruments
from jaxlgm.market.quotes import CurveQuotes
from jaxlgm.parsers import values

LARGEST_RATE = 0.5
_LARGEST_JUMP = 0.12

_instrument = values.one_of(
    {name: name for name in INSTRUMENTS}, deposit="depo,cash,MM", future="futures,fut", swap="OIS,IRS"
)
_ALIASES = {
    "instrument": "type",
    "tenor": "term",
    "rate": "quote,mid,fixing,value",
    "discount_factor": "DF,discount",
    "zero_rate": "zero",
}
_MOST_QUOTES, _MOST_NODES = 300, 4000


def read_curve(table: Table, index: Index, today: int, unit: int, discounting: str) -> CurveQuotes:
    reader = Reader(table, _ALIASES)
    quotes = partial(CurveQuotes, table.source, discounting=discounting)
    if not len(table):
        raise InputError(f"{table.source}: no quotes")
    is_par = reader.has("instrument") and reader.has("rate")
    if len(table) > (_MOST_QUOTES if is_par else _MOST_NODES):
        raise InputError(
            f"{table.source}: over the limit of {_MOST_QUOTES} par quotes or {_MOST_NODES} dates for one curve"
        )
    if is_par:
        return _par_quotes(reader, index, today, unit, quotes)
    if reader.has("date") and (reader.has("discount_factor") or reader.has("zero_rate")):
        return _nodes(reader, today, unit, quotes)
    raise InputError(
        f"{table.source}: a curve needs the columns instrument,tenor,rate or date,discount_factor or date,zero_rate; "
        f"the header has {', '.join(table.cells.columns)[:200]}"
    )


def read_fixings(table: Table, unit: int) -> dict[int, float]:
    """A row with no rate, as for a holiday, is no fixing. One that is repeated exactly counts once."""
    reader = Reader(table, _ALIASES)
    reader.require(["date", "rate"])
    reader.fill("date")
    days, rates = reader.dates("date"), _checked(reader, "rate", reader.numbers("rate", unit=unit))
    reader.raise_notes()
    fixings: dict[int, float] = {}
    for row in np.flatnonzero(~np.isnan(rates)):
        if fixings.setdefault(int(days[row]), float(rates[row])) != rates[row]:
            reader.notes.append(Note([row], f"{to_date(days[row])} already has another fixing", "date"))
    reader.raise_notes()
    return fixings


def read_holidays(table: Table) -> list[int]:
    reader = Reader(table)
    reader.require(["date"])
    reader.fill("date")
    days = reader.dates("date")
    reader.raise_notes()
    return days.tolist()


def _rates(reader: Reader, name: str, unit: int) -> Float[ndarray, "rows"]:
    reader.fill(name)
    return _checked(reader, name, reader.numbers(name, unit=unit))


def _checked(reader: Reader, name: str, rates: Float[ndarray, "rows"]) -> Float[ndarray, "rows"]:
    cause = f'{{}} is over {LARGEST_RATE:.0%}; if the file is in percent or bp, say so with unit = "percent" or "bp"'
    reader.refuse(np.abs(rates) > LARGEST_RATE, name, cause)
    return rates


def _par_rates(reader: Reader, is_future: Bool[ndarray, "rows"], unit: int) -> Float[ndarray, "rows"]:
    """A future is quoted by its price, such as 96.25, whatever the file's unit; its convexity is taken off."""
    reader.fill("rate")
    rates, convexity = reader.numbers("rate", unit=unit), reader.numbers("convexity", 0.0, unit)
    for row in np.flatnonzero(is_future & ~np.isnan(rates)):
        price = values.number(reader.text("rate")[int(row)], 0, lambda mark: mark)
        rates[row] = (100 - price) / 100 - convexity[row]
    reader.refuse(is_future & (np.abs(rates) > LARGEST_RATE), "rate", "{} is not a future's price, such as 96.25")
    reader.refuse(
        is_future & ((convexity < 0) | (convexity > 0.02)),
        "convexity",
        "{} is not from 0 to 200 bp; write it like 1.5bp",
    )
    reader.refuse(~is_future & (convexity != 0), "convexity", "only a future has one")
    _checked(reader, "rate", rates * ~is_future)
    return rates


def _in_order(reader: Reader, days: Days, column: str, verb: str) -> Days:
    order = np.argsort(days, kind="stable")
    for i in np.flatnonzero(np.diff(days[order]) == 0):
        text = f"{verb} {to_date(days[order[i]])}, as {reader.table.line_word} {reader.table.lines[order[i]]} does"
        reader.notes.append(Note([order[i + 1]], f"{text}; keep one of the two", column))
    reader.raise_notes()
    return order


def _refuse_jumps(reader: Reader, times: ndarray, rates: ndarray, order: Days, column: str, unit: int) -> None:
    """One mistyped quote shows in the forwards around it. `times` are in order."""
    spans = np.diff(times, prepend=0)
    forwards = np.diff(rates[order] * times, prepend=0) / spans
    jumps = np.abs(np.diff(rates[order], prepend=rates[order[0]])) > _LARGEST_JUMP
    jumps |= (np.abs(forwards - rates[order]) > _LARGEST_JUMP) & (spans > 0.4)
    cause = f"{{}} puts the rate or its forward over {_LARGEST_JUMP:.0%} from the rate before it; check it and its unit"
    reader.refuse(np.isin(np.arange(len(rates)), order[jumps]), column, cause)
    reader.raise_notes()
    if unit and times[-1] > 15 and 0 < np.abs(rates).max() < 0.001:
        raise InputError(f"{reader.table.source}: every rate is under 0.1% in the file's unit; are they decimals?")


def _par_quotes(reader: Reader, index: Index, today: int, unit: int, quotes: partial[CurveQuotes]) -> CurveQuotes:
    reader.require(["instrument", "tenor", "rate"])
    reader.fill("instrument", "tenor")
    kinds = reader.choices("instrument", _instrument, "")
    rates = _par_rates(reader, kinds == "future", unit)
    tenors, periods = reader.text("tenor").to_list(), []
    for row, (kind, tenor) in enumerate(zip(kinds, tenors, strict=True)):
        try:
            if kind and tenor:
                periods.append(instrument_periods(index, today, kind, tenor))
                if periods[-1][0].start[0] < today:
                    raise ValueError(f"the contract {tenor} has begun; quote a deposit or a short swap in its place")
        except ValueError as error:
            reader.notes.append(Note([row], str(error), "tenor"))
    reader.raise_notes()
    order = _in_order(reader, np.array([last_accrual(pair) for pair in periods]), "tenor", "matures on")
    instruments = par_instruments(index, today, kinds[order].tolist(), [periods[i] for i in order])
    _refuse_jumps(reader, instruments.maturities, rates, order, "rate", unit)
    labels = tuple(tenors[i] for i in order)
    return quotes(
        labels, instruments.maturities, rates[order], instruments=instruments, kinds=tuple(kinds[order].tolist())
    )


def _nodes(reader: Reader, today: int, unit: int, quotes: partial[CurveQuotes]) -> CurveQuotes:
    reader.fill("date")
    days = reader.dates("date")
    reader.raise_notes()
    reader.refuse(days < today, "date", f"{{}} is before the valuation date, {to_date(today)}")
    times = years_from(today, days)
    column = "discount_factor" if reader.has("discount_factor") else "zero_rate"
    if column == "zero_rate":
        rates = _rates(reader, column, unit)
    else:
        reader.fill(column)
        factors = reader.numbers(column)
        reader.refuse(factors <= 0, column, "{} is not positive")
        reader.refuse(
            (days == today) & (np.abs(factors - 1) > 1e-12), column, "must be 1 on the valuation date, not {}"
        )
        rates = -np.log(np.where(factors > 0, factors, 1)) / np.where(times > 0, times, np.inf)
        reader.refuse(np.abs(rates) > LARGEST_RATE, column, f"{{}} gives a zero rate beyond ±{LARGEST_RATE:.0%}")
    order = _in_order(reader, days, "date", "is for")
    order = order[times[order] > 0]
    if not len(order):
        raise InputError(f"{reader.table.source}: no date after the valuation date")
    _refuse_jumps(reader, times[order], rates, order, column, unit)
    return quotes(tuple(str(to_date(day)) for day in days[order]), times[order], rates[order])
