"""The reader of a curve's par quotes.

A `unit` is that of a table's bare numbers, as a power of ten: 0 for decimals, −2 for percent and −4 for bp.
"""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.curve_checks import check_shape, check_unit, order_by_day, refuse_large_rates
from jaxlgm.io.tables.reader import Reader
from jaxlgm.market.curves import DAYS_PER_YEAR
from jaxlgm.market.futures import has_one_digit_year, is_contract
from jaxlgm.market.instruments import INSTRUMENTS, ONE_DAY_DEPOSITS, Instrument, Trading, par_instruments
from jaxlgm.market.quotes import LARGEST_RATE, CurveQuotes
from jaxlgm.parsers import values

# These limits are judgements, which catch a mistyped quote or a wrong unit.
_LARGEST_CONVEXITY = 0.02  # of a future
_WIDEST_BID_ASK = 0.01
_LARGEST_BASIS = 0.03
_HIGH_VOL = 0.03  # of the short rate; a future's convexity is about half of its variance, times the time to its end
_SMALL_CONVEXITY = 0.0005  # is allowed on top of that, so that a near future is not doubted for a rounded figure
_DISTANT_DAYS = 5 * 365  # a future that starts later than this is quoted only as part of a strip
_STRIP_GAP_DAYS = 53 * 7  # between two futures of one strip, at most: a year from one third Wednesday to another

_FUTURE_PAR = 100  # A future's price is this less its rate in percent.
_BETWEEN_DATES = re.compile(r"\s*(?:x|\bto\b|\s[-–]\s)\s*", re.IGNORECASE)

_parse_instrument = values.one_of(
    {name: name for name in (*INSTRUMENTS, "basis")},
    deposit="depo,cash,MM",
    future="futures,fut",
    swap="OIS,IRS,meeting",
    basis="basis swap",
)


class BasisSwap(NamedTuple):
    """A quote that is a spread between the floating legs of its own index and of another."""

    position: int  # among the curve's quotes
    other_index: str
    spread_on: str | None  # the index whose leg pays the spread, if the row says
    place: str  # of its row, for messages


class WrittenCurve(NamedTuple):
    """A curve as its table gives it. The rate of a basis swap is still its spread."""

    quotes: CurveQuotes
    basis_swaps: list[BasisSwap]


def has_par_rates(reader: Reader) -> bool:
    """Returns whether a table has a column of rates, or a bid and an ask."""
    return reader.has("rate") or (reader.has("bid") and reader.has("ask"))


def read_par_quotes(reader: Reader, trading: Trading, unit: int, discounting: str) -> WrittenCurve:
    """Returns the quotes of a table with a row for each instrument."""
    index = trading.rate
    labels = _labels(reader)
    kinds = _kinds(reader, index, labels)
    is_basis = kinds == "basis"
    kinds = np.where(is_basis, "swap", kinds)
    is_future = kinds == "future"
    quoted_rates = _mid_rates(reader, is_future, unit)
    convexity = _convexities(reader, is_future, unit)
    rates = quoted_rates - convexity
    cause = "{} is too large for a basis spread; write it like 12bp"
    reader.refuse(is_basis & (np.abs(rates) > _LARGEST_BASIS), "rate", cause)
    reader.refuse(is_basis & ~reader.given("basis_to"), "basis_to", "a basis swap needs the index of its other leg")
    quoted = _instruments(reader, trading, kinds, labels)
    _refuse_stale_futures(reader, trading.today, is_future, labels, quoted)

    order = order_by_day(reader, np.array([own.last_accrual for own in quoted]), "tenor", "matures on")
    ordered_kinds = tuple(kinds[order].tolist())
    instruments = par_instruments(index, trading.today, ordered_kinds, [quoted[row] for row in order])
    is_outright = ~is_basis[order]
    if is_outright.any():
        outrights = order[is_outright]
        check_shape(reader, "rate", outrights, instruments.maturities[is_outright], rates[outrights])
        check_unit(reader.table, unit, instruments.maturities[is_outright], rates[outrights])
    quotes = CurveQuotes(
        source=reader.table.source,
        labels=tuple(labels[row] for row in order),
        times=instruments.maturities,
        rates=rates[order],
        discounting=discounting,
        instruments=instruments,
        kinds=ordered_kinds,
        file_order=np.argsort(order),
        warning=_lacking_fixings(index, labels, quoted) or _large_convexity(trading, convexity, labels, quoted),
    )
    basis_swaps = [
        BasisSwap(position, reader.text("basis_to")[row], reader.text("spread_on")[row], reader.table.place(row))
        for position, row in enumerate(order.tolist())
        if is_basis[row]
    ]
    return WrittenCurve(quotes, basis_swaps)


def _labels(reader: Reader) -> list[str]:
    """Returns each row's tenor or contract, or its dates as `Trading.instrument` takes them. A bad row has none."""
    if not reader.has("end"):
        reader.require_columns(["tenor"])
    _join_units(reader)
    labels = []
    for row, (tenor, start, end) in enumerate(zip(*map(reader.text, ("tenor", "start", "end")), strict=True)):
        try:
            labels.append(_label(reader, tenor, start, end))
        except ValueError as error:
            reader.notes.append(Note([row], str(error), "tenor"))
            labels.append("")
    return labels


def _join_units(reader: Reader) -> None:
    """Joins each tenor that is a bare number to its cell in the column `unit`, so that 18 and MO are read as 18MO."""
    if reader.has("tenor") and reader.has("unit"):
        tenors = reader.text("tenor")
        joined = tenors + reader.cells("unit").fill_null("")
        is_bare = tenors.str.contains(r"^\d{1,3}$").fill_null(False)
        reader.rewrite("tenor", joined.zip_with(is_bare, tenors))


def _label(reader: Reader, tenor: str | None, start: str | None, end: str | None) -> str:
    """Returns one row's label. The columns for dates count only if there is no tenor or contract."""

    def of_dates(*texts: str | None) -> str:
        return "x".join(str(to_date(reader.date(text))) for text in texts if text)

    if not tenor and not end:
        raise ValueError("a value is required")
    if not tenor or (start and tenor == end):
        return of_dates(start, end)
    parts = _BETWEEN_DATES.split(tenor)
    has_dates = len(parts) <= 2 and all(len(re.findall(r"\d+|[A-Za-z]{3,}", part)) == 3 for part in parts)
    return of_dates(*parts) if has_dates and not is_contract(tenor) else tenor


def _kinds(reader: Reader, index: Index, labels: list[str]) -> Shaped[ndarray, "rows"]:
    """Returns the instrument of each row. With no such column, its label shows it."""
    if reader.has("instrument"):
        reader.require_values("instrument")
        return reader.choices("instrument", _parse_instrument, "")
    kinds = np.array([_usual_kind(index, label) for label in labels])
    return np.where(reader.given("basis_to"), "basis", kinds)


def _usual_kind(index: Index, label: str) -> str:
    """Returns the instrument that a market quotes under a label. A term rate's own tenor is that of a deposit."""
    if is_contract(label):
        return "future"
    if values.key(label).upper() in ONE_DAY_DEPOSITS:
        return "deposit"
    if values.is_tenor(label):
        is_deposit = not index.overnight and Tenor.parse(label).months <= index.floating.months
        return "deposit" if is_deposit else "swap"
    is_fra = "x" in label.lower() and "-" not in label
    return "fra" if is_fra else "swap"


def _mid_rates(reader: Reader, is_future: Bool[ndarray, "rows"], unit: int) -> Float[ndarray, "rows"]:
    """Returns each row's par rate, or the mean of its bid and its ask if it has none."""
    rates = _rates(reader, "rate", is_future, unit)
    has_rate = reader.given("rate")
    if reader.has("bid") and reader.has("ask"):
        with reader.only_for(~has_rate):
            reader.require_values("bid", "ask")
            bid, ask = (_rates(reader, side, is_future, unit) for side in ("bid", "ask"))
            reader.refuse(np.abs(ask - bid) > _WIDEST_BID_ASK, "ask", "{} is over 100 bp from the bid")
        rates = np.where(has_rate, rates, (bid + ask) / 2)
    else:
        reader.require_values("rate")
    return rates


def _convexities(reader: Reader, is_future: Bool[ndarray, "rows"], unit: int) -> Float[ndarray, "rows"]:
    """Returns what is to be taken off each future's rate, and zero for the other rows."""
    convexity = reader.numbers("convexity", 0.0, unit)
    is_out_of_range = (convexity < 0) | (convexity > _LARGEST_CONVEXITY)
    reader.refuse(is_future & is_out_of_range, "convexity", "{} is not from 0 to 200 bp; write it like 1.5bp")
    reader.refuse(~is_future & (convexity != 0), "convexity", "only a future has one")
    return convexity


def _rates(reader: Reader, column: str, is_future: Bool[ndarray, "rows"], unit: int) -> Float[ndarray, "rows"]:
    """Returns a column's rates as decimals. A future is quoted by its price, whatever the file's unit."""
    rates = reader.numbers(column, unit=unit)
    for row in np.flatnonzero(is_future & ~np.isnan(rates)):
        # A price is never in thousands, so the mark in 96.125 or 96,125 is a decimal one.
        price = values.number(reader.text(column)[int(row)], 0, lambda mark: mark)
        rates[row] = (_FUTURE_PAR - price) / _FUTURE_PAR
    reader.refuse(is_future & (np.abs(rates) > LARGEST_RATE), column, "{} is not a future's price, such as 96.25")
    refuse_large_rates(reader, column, np.where(is_future, 0.0, rates))
    return rates


def _instruments(
    reader: Reader, trading: Trading, kinds: Shaped[ndarray, "rows"], labels: list[str]
) -> list[Instrument]:
    """Returns each row's instrument, or raises `InputError` with every fault of the table so far."""
    quoted = []
    for row, (kind, label) in enumerate(zip(kinds, labels, strict=True)):
        if not kind or not label:
            continue  # The row already has a note.
        try:
            instrument = trading.instrument(kind, label)
            if instrument.fixed.end[-1] <= trading.today:
                raise ValueError(f"{label} has no fixing left after the valuation date; remove it")
            if instrument.floating.start[0] < trading.today:
                raise ValueError(f"{label} has begun; quote a deposit or a short swap in its place")
        except ValueError as error:
            reader.notes.append(Note([row], str(error), "tenor"))
        else:
            quoted.append(instrument)
    reader.raise_errors()
    return quoted


def _refuse_stale_futures(
    reader: Reader, today: int, is_future: Bool[ndarray, "rows"], labels: list[str], quoted: list[Instrument]
) -> None:
    """Raises `InputError` for an expired future whose year has one digit, and so was taken for the next decade's."""
    starts = np.array([own.floating.start[0] for own in quoted])
    gaps = starts[:, None] - starts[is_future]
    follows_another = ((gaps > 0) & (gaps <= _STRIP_GAP_DAYS)).any(1)
    is_stranded = is_future & (starts > today + _DISTANT_DAYS) & ~follows_another
    lacks_decade = np.array([has_one_digit_year(label) for label in labels])
    cause = "{} has expired, or is years beyond the other futures; remove it or give its decade"
    reader.refuse(is_stranded & lacks_decade, "tenor", cause)
    reader.raise_errors()


def _large_convexity(
    trading: Trading, convexity: Float[ndarray, "rows"], labels: list[str], quoted: list[Instrument]
) -> str | None:
    """Returns a warning about the first future whose convexity no likely vol would give, if there is one."""
    for label, instrument, own in zip(labels, quoted, convexity, strict=True):
        years = (instrument.last_accrual - trading.today) / DAYS_PER_YEAR
        if own > _SMALL_CONVEXITY + (_HIGH_VOL * years) ** 2 / 2:
            return f"the {trading.rate.name} future {label} has a convexity of {1e4 * own:g} bp; check its unit"
    return None


def _lacking_fixings(index: Index, labels: list[str], quoted: list[Instrument]) -> str | None:
    """Returns a warning about the first instrument that has begun and lacks a fixing, if any does."""
    for label, instrument in zip(labels, quoted, strict=True):
        if instrument.lacking_fixing is not None:
            return (
                f"the {index.name} quote {label} has begun, but there is no fixing for "
                f"{to_date(instrument.lacking_fixing)}; it is taken as the rate of the days that are left"
            )
    return None
