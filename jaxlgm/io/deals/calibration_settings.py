"""Reads the settings of a calibration, and the tables that they name: a matrix of κ, and the user's swaptions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.calibration.kappa_matrix import KappaMatrix
from jaxlgm.calibration.rule import CustomSwaptions
from jaxlgm.calibration.selection import InstrumentSettings
from jaxlgm.calibration.strategy import STRATEGIES, Amortizer, Given, Series, Strategy, Strikes
from jaxlgm.dates.days import LAST_DAY, Days
from jaxlgm.dates.indices import Index
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.dates.tenors import Tenor
from jaxlgm.extensions import registry
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.interfaces.settings import LARGEST_MEAN_REVERSION
from jaxlgm.io.config import Config
from jaxlgm.io.sources import read_table
from jaxlgm.io.tables.reader import DayOrTenor, Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.parsers import values

T = TypeVar("T")

# The setting that holds each curve that a strategy may take as given.
CURVES = {Given.KAPPA_CURVE: "kappa_curve", Given.H: "h_curve", Given.ZETA: "zeta_curve"}

# Holidays shift dates by a few days, so two expiries that are nominally `min_spacing` apart may be a little closer.
# This share of it still counts as far enough. The figure is a judgement.
_SHARE_OF_SPACING = 0.9
_DAYS_A_YEAR = 365

_MOST_SWAPTIONS = 960  # for one deal: as many as it may have calls
_LARGEST_STRIKE = 0.25  # a judgement: a larger one is more likely a percentage without its sign than a rate
_SHORTEST_SWAP_DAYS = 7
_LONGEST_SWAP_DAYS = 100 * 366  # a deal's limit of 100 years, however many of them are leap years

# A strategy of two series may name them in either order.
STRATEGY_ALIASES = {
    **{values.key("+".join(reversed(name.split("+")))): strategy for name, strategy in STRATEGIES.items()},
    values.key("two-columns"): STRATEGIES["column+column"],
}


def _strategy(text: str) -> Strategy:
    """Returns the strategy that has a name or an alias."""
    if values.key(text) in STRATEGY_ALIASES:
        return STRATEGY_ALIASES[values.key(text)]
    return values.one_of(registry.strategies())(text)


# The parser of each setting that a deal may override in a column of the same name.
PARSERS: dict[str, Callable[[str], Any]] = {
    "strategy": _strategy,
    "strikes": values.one_of({strikes.value: strikes for strikes in Strikes}),
    "amortizer": values.one_of({"auto": None} | {amortizer.value: amortizer for amortizer in Amortizer}),
}


def setting(config: Config, name: str, parse: Callable[[Any], T]) -> T:
    """Returns one setting of a configuration, parsed. Raises InputError, with the setting's name, if it cannot be."""
    try:
        return parse(getattr(config, name))
    except (ValueError, AttributeError, TypeError) as error:  # a Config that is built in Python may hold any type
        raise InputError(f"the setting {name}: {error}") from None


def read_instrument_settings(config: Config) -> InstrumentSettings:
    """Returns the settings that pick the instruments of every deal, with the curves and the κ matrix that are given."""
    column_months = setting(config, "column_tenor", values.frequency)
    long_column_months = setting(config, "long_column_tenor", values.frequency)
    if long_column_months <= column_months:
        series = setting(config, "strategy", _strategy).series
        if series and series[0] is Series.LONG_COLUMN:
            raise InputError("the setting long_column_tenor must be longer than column_tenor")
    spacing_years = setting(config, "min_spacing", lambda text: 0 if text is None else Tenor.parse(text).years)
    curves = {
        given: setting(config, name, _kappa_curve if given is Given.KAPPA_CURVE else _rising_curve)
        for given, name in CURVES.items()
        if getattr(config, name) is not None
    }
    kappa_matrix = None
    if config.kappa_matrix is not None:
        kappa_matrix = _read_kappa_matrix(read_table(config.kappa_matrix, config.for_other_files()))
    return InstrumentSettings(
        column_months=column_months,
        long_column_months=long_column_months,
        spacing_days=round(_SHARE_OF_SPACING * _DAYS_A_YEAR * spacing_years),
        curves=curves,
        kappa_matrix=kappa_matrix,
    )


def _years(label: object) -> float:
    """Returns the time in years that a curve's key stands for. It is a tenor, or a number of years."""
    if isinstance(label, str) and label[-1:].isalpha():
        return Tenor.parse(label).years
    return values.number(str(label))


def _points(curve: Mapping[object, object]) -> Points:
    """Returns a curve's points in order of time. A value of zero at time zero is allowed, and left out."""
    pairs = sorted((_years(label), values.number(str(level))) for label, level in curve.items())
    pairs = [pair for pair in pairs if pair != (0, 0)]
    times, levels = np.transpose(pairs).reshape(2, -1)  # the reshape gives an empty curve its two rows
    if not len(times) or np.any(np.diff(times, prepend=0) <= 0):
        raise ValueError('it needs distinct positive times, such as {"1Y" = …, "5Y" = …}')
    return Points(times, levels)


def _kappa_curve(curve: Mapping[object, object]) -> Points:
    """Returns the points of a curve of mean reversion. A κ of 100% or more is refused, as a percentage is likelier."""
    points = _points(curve)
    if np.any(np.abs(points.values) >= LARGEST_MEAN_REVERSION):
        raise ValueError("a κ is 100% or more; 3% is written 0.03")
    return points


def _rising_curve(curve: Mapping[object, object]) -> Points:
    """Returns the points of a curve of H or ζ, both of which start at zero and must rise."""
    points = _points(curve)
    if np.any(np.diff(points.values, prepend=0) <= 0):
        raise ValueError("it must rise from zero")
    return points


def _read_kappa_matrix(table: Table) -> KappaMatrix:
    """Returns the κ in a table with maturities down its first column and non-call periods along its header.

    Cells may be empty, but each row needs one κ. Both axes of the result are sorted.
    """
    reader = Reader(table)
    maturity_column, *headers = table.cells.columns
    reader.require_values(maturity_column)
    maturities = reader.choices(maturity_column, lambda label: Tenor.parse(label).years, np.nan)
    try:
        non_calls = np.array([Tenor.parse(header).years for header in headers])
    except ValueError as error:
        raise InputError(f"{table.source}, header: {error}") from None

    columns = np.array([reader.numbers(header) for header in headers]).reshape(len(headers), len(maturities))
    for header, column in zip(headers, columns, strict=True):
        reader.refuse(np.abs(column) >= LARGEST_MEAN_REVERSION, header, "{} is 100% or more; write 0.03 or 3%")
    kappas = columns.T
    reader.refuse(np.isnan(kappas).all(axis=-1), maturity_column, "the row has no κ")
    reader.refuse_repeats(maturities, maturity_column)
    reader.raise_errors()
    if not kappas.size or len(set(non_calls)) < len(non_calls):
        raise InputError(f"{table.source}: needs maturities down its first column, and distinct non-call periods")
    return KappaMatrix(
        maturities=np.sort(maturities),
        non_calls=np.sort(non_calls),
        values=kappas[np.argsort(maturities)][:, np.argsort(non_calls)],
    )


def read_swaptions(
    table: Table, ids: pl.Series, index_codes: Int[ndarray, "deals"], indices: list[Index], today: int
) -> CustomSwaptions:
    """Returns each deal's swaptions: the table's rows with its id or, if there are none, the rows with no id.

    `ids` and `index_codes` give each deal's id and its position in `indices`. A swaption's dates depend on its index,
    so the whole table is dated once for each index, and these copies are laid end to end. Within a copy the rows of one
    id are together, in order of expiry, and so a deal's swaptions are one run of the copy for its index.
    """
    reader = Reader(table)
    reader.require_columns(["expiry", "tenor"])
    reader.require_values("expiry", "tenor")
    row_ids = reader.text("id")
    is_unknown = row_ids.is_not_null() & ~row_ids.is_in(ids.implode())
    reader.refuse(is_unknown.fill_null(False).to_numpy(), "id", "no deal has the id {}")
    strikes = reader.numbers("strike")
    reader.refuse(np.abs(strikes) > _LARGEST_STRIKE, "strike", "{} is over 25%; write it like 4.25% or 0.0425")
    unread = cast(DayOrTenor, Tenor())  # never used, as a cell that is empty or cannot be read is an error
    expiry_codes, written_expiries = reader.coded("expiry", reader.date_or_tenor, unread)
    end_codes, written_ends = reader.coded("tenor", reader.date_or_tenor, unread)
    reader.raise_errors()

    # Group 0 holds the rows with no id, and each id in the table has a group after it.
    named = row_ids.drop_nulls().unique(maintain_order=True).to_list()
    row_groups = _groups_of(row_ids, named)
    deal_groups = _groups_of(ids, named)
    group_sizes = np.bincount(row_groups, minlength=len(named) + 1)
    if group_sizes.max() > _MOST_SWAPTIONS:
        raise InputError(f"{table.source}: over the limit of {_MOST_SWAPTIONS} swaptions for one deal")

    expiries_by_index = []
    ends_by_index = []
    strikes_by_index = []
    for index in indices:
        unadjusted = np.array([_day_of(written, today) for written in written_expiries])[expiry_codes]
        expiries = index.calendar.adjust(unadjusted)
        starts = index.spot(expiries)
        ends = np.array(
            [_day_of(written_ends[code], start) for code, start in zip(end_codes, starts, strict=True)], int
        )
        reader.refuse(expiries <= today, "expiry", "{} is not after the valuation date")
        is_too_short = ends < starts + _SHORTEST_SWAP_DAYS
        is_too_long = ends > np.minimum(starts + _LONGEST_SWAP_DAYS, LAST_DAY)
        reader.refuse(is_too_short | is_too_long, "tenor", "{} must give a swap of a week to 100 years")
        reader.raise_errors()
        order = np.lexsort((ends, expiries, row_groups))  # by group, then by expiry, then by end
        expiries_by_index.append(expiries[order])
        ends_by_index.append(ends[order])
        strikes_by_index.append(strikes[order])

    group_starts = np.cumsum(group_sizes) - group_sizes
    first = index_codes * len(table) + group_starts[deal_groups]
    counts = group_sizes[deal_groups]
    return CustomSwaptions(
        expiry=StepLists(np.concatenate(expiries_by_index), first, counts),
        end=StepLists(np.concatenate(ends_by_index), first, counts),
        strike=StepLists(np.concatenate(strikes_by_index), first, counts),
    )


def _groups_of(ids: pl.Series, named: Sequence[str]) -> Int[ndarray, "ids"]:
    """Returns each id's position in `named`, counted from one, or zero if it is not there."""
    return ids.replace_strict(named, range(1, len(named) + 1), default=0).to_numpy()


def _day_of(written: DayOrTenor, origin: int) -> Days | int:
    """Returns the unadjusted day that a cell stands for: its date, or its tenor after an origin."""
    return written.after(origin) if isinstance(written, Tenor) else written
