"""The reader of caplet vols, or of the flat vols of caps, by expiry and strike."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.days import years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.holes import without_holes
from jaxlgm.io.market.lattice_tables import check_axis_size
from jaxlgm.io.market.strike_labels import StrikeLabel, coordinates
from jaxlgm.io.market.vol_files import VolFormat, matrix_of_columns, matrix_of_rows, quote_headers, vol_reader
from jaxlgm.io.tables.headers import header_key, header_unit
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.caps import Caps
from jaxlgm.market.curves import DAYS_PER_YEAR, Curves
from jaxlgm.market.quotes import LatticeQuotes, VolQuotes

_AT_THE_MONEY = np.inf  # stands for that strike until the forwards are known, and so comes after all the others
_AT_THE_MONEY_LABELS = ("atm", "vol", "atmvol")
_FORWARD_HEADERS = ("atmstrike", "atmrate", "stk", "forward", "fwd")  # our own curve gives these
_STRIKE_DECIMALS = 4  # an at-the-money strike is placed to the nearest bp


def read_cap_vols(
    table: Table, vol_format: VolFormat, index: Index, today: int, are_caps: bool, curves: Callable[[], Curves]
) -> VolQuotes:
    """Returns the vols in a table, which are the flat vols of caps if `are_caps`.

    `curves` gives those of the index. They are needed only to place vols that are quoted at the money.
    """
    matrix = _matrix(vol_reader(table), vol_format)
    maturities = matrix.labels[0]
    if are_caps:
        _check_maturities(index, maturities, table.source)
    warnings: list[str] = []
    strikes = matrix.axes[1]
    if strikes[-1] != _AT_THE_MONEY:
        matrix = without_holes(matrix, table.source, warnings)
    elif len(strikes) == 1 and not are_caps:  # one vol serves every strike, so any will do
        matrix = without_holes(replace(matrix, axes=(matrix.axes[0], np.zeros(1))), table.source, warnings)
    else:
        forwards = _forwards(matrix, index, today, are_caps, curves())
        matrix = _with_strikes_at_the_money(matrix, forwards, table.source, warnings)
        check_axis_size(table, len(matrix.axes[1]))
    caps = Caps.of(index, today, maturities, matrix.axes[1]) if are_caps else None
    return VolQuotes({"strikes": matrix}, vol_format.shift, caps, warning="; ".join(warnings) or None)


def _matrix(reader: Reader, vol_format: VolFormat) -> LatticeQuotes:
    """Returns the vols of a table with one to a row, or with strikes along its header."""
    is_long = reader.has("strike") and reader.has("vol")
    if is_long:
        if not reader.has("expiry") and reader.has("tenor"):
            reader.rewrite("expiry", reader.text("tenor"))
        texts = reader.text("strike").drop_nulls().unique(maintain_order=True).to_list()
    else:
        headers = quote_headers(reader, [reader.header("expiry") or reader.table.cells.columns[0]])
        texts = [header for header in headers if header_key(header) not in _FORWARD_HEADERS]
    unit = header_unit(reader.header("strike") or "") if is_long else None
    fixed = [text for text in texts if header_key(text) not in _AT_THE_MONEY_LABELS]
    try:
        labels, strikes = coordinates([StrikeLabel.parse(text, reader, unit) for text in fixed], "strike")
    except ValueError as error:
        raise InputError(f"{reader.table.source}, {'column strike' if is_long else 'header'}: {error}") from None
    strike_of = dict.fromkeys(texts, _AT_THE_MONEY) | dict(zip(fixed, strikes, strict=True))

    if is_long:
        matrix = matrix_of_rows(reader, vol_format, "strike", strike_of.__getitem__)
    else:
        matrix = matrix_of_columns(reader, vol_format, texts, np.array(list(strike_of.values())))
    label_of = dict(zip(fixed, labels, strict=True))
    across = tuple(label_of.get(text, text) for text in matrix.labels[1])
    # A risk table shows strikes in its column of offsets.
    return replace(matrix, names=("expiry", "offset"), labels=(matrix.labels[0], across))


def _check_maturities(index: Index, maturities: tuple[str, ...], source: str) -> None:
    """A cap must hold a caplet, and the first period of a term rate is not one, since it is already fixed."""
    least_months = index.caplet_months * (1 if index.overnight else 2)
    for label in maturities:
        tenor = Tenor.parse(label)
        if tenor.days or tenor.months % index.caplet_months or tenor.months < least_months:
            raise InputError(
                f"{source}: a {label} cap is not {least_months} months or more in whole {index.caplet_months}M caplets"
            )


def _forwards(
    matrix: LatticeQuotes, index: Index, today: int, are_caps: bool, curves: Curves
) -> Float[ndarray, "expiries"]:
    """Returns the strike that is at the money for each row: a caplet's forward, or a cap's par rate."""

    def interest(start: ndarray, end: ndarray) -> ndarray:
        at_start, at_end = curves.projection.log_discount_on_host(np.stack([start, end]))
        return np.expm1(at_start - at_end)

    if are_caps:
        caps = Caps.of(index, today, matrix.labels[0], strikes=np.zeros(1))
        weights = caps.includes * np.exp(curves.discounting.log_discount_on_host(np.asarray(caps.pay)))
        return weights @ interest(np.asarray(caps.start), np.asarray(caps.end)) / (weights @ caps.accrual)
    start = index.value_date(today + np.round(DAYS_PER_YEAR * matrix.axes[0]).astype(np.int64))
    end = index.calendar.adjust(Tenor(months=index.caplet_months).after(start))
    return interest(years_from(today, start), years_from(today, end)) / index.day_count.fraction(start, end)


def _with_strikes_at_the_money(
    matrix: LatticeQuotes, forwards: Float[ndarray, "expiries"], source: str, warnings: list[str]
) -> LatticeQuotes:
    """Returns a matrix whose last column is at the money, with a column for each of those strikes in its place.

    Each row's vols are linear between its own quotes, so its smile passes through its at-the-money vol.
    """
    expiries, strikes = matrix.axes
    at_the_money = matrix.values[:, -1]
    fixed = LatticeQuotes(
        matrix.names, (matrix.labels[0], matrix.labels[1][:-1]), (expiries, strikes[:-1]), matrix.values[:, :-1]
    )
    fixed = without_holes(fixed, source, warnings)
    forwards = np.round(forwards, _STRIKE_DECIMALS)
    all_strikes = np.union1d(strikes[:-1], forwards[~np.isnan(at_the_money)])
    rows = []
    for row, forward in enumerate(forwards):
        own = {forward: at_the_money[row]} | dict(zip(strikes[:-1], fixed.values[row], strict=True))
        known = sorted(strike for strike, vol in own.items() if not np.isnan(vol))
        if not known:
            raise InputError(f"{source}: no vol for {matrix.labels[0][row]}")
        rows.append(np.interp(all_strikes, known, [own[strike] for strike in known]))
    label_of = dict(zip(strikes, matrix.labels[1], strict=True))
    labels = tuple(label_of.get(strike, f"{strike:.2%}") for strike in all_strikes)
    return LatticeQuotes(matrix.names, (matrix.labels[0], labels), (expiries, all_strikes), np.array(rows))
