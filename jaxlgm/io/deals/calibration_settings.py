"""The settings of a calibration, and the tables that they name."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.book.config import LARGEST_MEAN_REVERSION, Config
from jaxlgm.calibration.kappa_matrix import KappaMatrix
from jaxlgm.calibration.selection import InstrumentSettings, OwnSwaptions
from jaxlgm.calibration.strategy import STRATEGIES, Amortizer, Given, Series, Strategy, Strikes
from jaxlgm.dates.days import LAST_DAY
from jaxlgm.dates.indices import Index
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.dates.tenors import Tenor
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.sources import read_table
from jaxlgm.io.tables.table import Table
from jaxlgm.parsers import values

T = TypeVar("T")

CURVES = {Given.KAPPA_CURVE: "kappa_curve", Given.H: "h_curve", Given.ZETA: "zeta_curve"}
_REVERSED = {"+".join(name.split("+")[::-1]): each for name, each in STRATEGIES.items()} | {
    "two-columns": STRATEGIES["column+column"]
}
_MOST_INSTRUMENTS = 960


def _strategy(text: str) -> Strategy:
    aliases = {values.key(name): each for name, each in _REVERSED.items()}
    return aliases.get(values.key(text)) or values.one_of(STRATEGIES)(text)


PARSERS: dict[str, Callable[[str], Any]] = {
    "strategy": _strategy,
    "strikes": values.one_of({each.value: each for each in Strikes}),
    "amortizer": values.one_of({"auto": None} | {each.value: each for each in Amortizer}),
}


def setting(config: Config, name: str, parse: Callable[[Any], T]) -> T:
    try:
        return parse(getattr(config, name))
    except (ValueError, AttributeError, TypeError) as error:
        raise InputError(f"the setting {name}: {error}") from None


def read_selection(config: Config) -> InstrumentSettings:
    short, long = (setting(config, name, values.frequency) for name in ("column_tenor", "long_column_tenor"))
    if long <= short and setting(config, "strategy", _strategy).series[:1] == (Series.LONG_COLUMN,):
        raise InputError("the setting long_column_tenor must be longer than column_tenor")
    spacing = setting(config, "min_spacing", lambda text: 0 if text is None else Tenor.parse(text).years)
    curves = {
        given: setting(config, name, _kappas if given is Given.KAPPA_CURVE else _rising)
        for given, name in CURVES.items()
        if getattr(config, name) is not None
    }
    matrix = (
        None
        if config.kappa_matrix is None
        else _read_kappa_matrix(read_table(config.kappa_matrix, config.for_other_files()))
    )
    return InstrumentSettings(
        short, long, round(0.9 * 365 * spacing), curves, matrix
    )  # holidays shift dates by a few days


def _years(label: Any) -> float:
    return Tenor.parse(label).years if isinstance(label, str) and label[-1:].isalpha() else values.number(str(label))


def _points(curve: dict) -> Points:
    pairs = sorted((_years(time), values.number(str(value))) for time, value in curve.items())
    times, found = np.transpose([pair for pair in pairs if pair != (0, 0)]).reshape(2, -1)
    if not len(times) or np.any(np.diff(times, prepend=0) <= 0):
        raise ValueError('it needs distinct positive times, such as {"1Y" = …, "5Y" = …}')
    return Points(times, found)


def _kappas(curve: dict) -> Points:
    if np.any(np.abs((points := _points(curve)).values) >= LARGEST_MEAN_REVERSION):
        raise ValueError("a κ is 100% or more; 3% is written 0.03")
    return points


def _rising(curve: dict) -> Points:
    if np.any(np.diff((points := _points(curve)).values, prepend=0) <= 0):
        raise ValueError("it must rise from zero")
    return points


def _read_kappa_matrix(table: Table) -> KappaMatrix:
    """Maturities down the first column, non-call periods along the header. Cells may be empty."""
    reader = Reader(table)
    first, *headers = reader.table.cells.columns
    reader.fill(first)
    maturities = reader.choices(first, lambda label: Tenor.parse(label).years, np.nan)
    try:
        non_calls = np.array([Tenor.parse(header).years for header in headers])
    except ValueError as error:
        raise InputError(f"{reader.table.source}, header: {error}") from None
    kappas = np.array([reader.numbers(header) for header in headers]).reshape(len(headers), len(maturities)).T
    for header, column in zip(headers, kappas.T, strict=True):
        reader.refuse(np.abs(column) >= LARGEST_MEAN_REVERSION, header, "{} is 100% or more; write 0.03 or 3%")
    reader.refuse(np.isnan(kappas).all(-1), first, "the row has no κ")
    reader.refuse_repeats(maturities, first)
    reader.raise_notes()
    if not kappas.size or len(set(non_calls)) < len(non_calls):
        raise InputError(
            f"{reader.table.source}: needs maturities down its first column, and distinct non-call periods"
        )
    return KappaMatrix(
        np.sort(maturities), np.sort(non_calls), kappas[np.argsort(maturities)][:, np.argsort(non_calls)]
    )


def read_swaptions(
    table: Table, ids: pl.Series, index_codes: ndarray, indices: list[Index], today: int
) -> OwnSwaptions:
    """Each deal's swaptions: the rows with its id or, if there are none, the rows with no id."""
    reader = Reader(table)
    reader.require(["expiry", "tenor"])
    reader.fill("expiry", "tenor")
    owners = reader.text("id")
    reader.refuse(
        (owners.is_not_null() & ~owners.is_in(ids.implode())).fill_null(False).to_numpy(), "id", "no deal has the id {}"
    )
    strikes = reader.numbers("strike")
    reader.refuse(np.abs(strikes) > 0.25, "strike", "{} is over 25%; write it like 4.25% or 0.0425")
    unread: Any = Tenor()
    (expiry_codes, expiries), (end_codes, ends) = (
        reader.coded(name, reader.date_or_tenor, unread) for name in ("expiry", "tenor")
    )
    reader.raise_notes()

    names = owners.drop_nulls().unique(maintain_order=True).to_list()
    owner, deal_owner = (
        each.replace_strict(names, range(1, len(names) + 1), default=0).to_numpy() for each in (owners, ids)
    )
    counts = np.bincount(owner, minlength=len(names) + 1)
    if counts.max() > _MOST_INSTRUMENTS:
        raise InputError(f"{reader.table.source}: over the limit of {_MOST_INSTRUMENTS} swaptions for one deal")
    columns = []
    for index in indices:
        expiry = index.calendar.adjust(
            np.array([each.after(today) if isinstance(each, Tenor) else each for each in expiries])[expiry_codes]
        )
        start = index.spot(expiry)
        end = np.array(
            [
                ends[code].after(day) if isinstance(ends[code], Tenor) else ends[code]
                for code, day in zip(end_codes, start, strict=True)
            ],
            int,
        )
        reader.refuse(expiry <= today, "expiry", "{} is not after the valuation date")
        reader.refuse(
            (end < start + 7) | (end > np.minimum(start + 36600, LAST_DAY)),
            "tenor",
            "{} must give a swap of a week to 100 years",
        )
        reader.raise_notes()
        order = np.lexsort((end, expiry, owner))
        columns.append((expiry[order], end[order], strikes[order]))
    first = index_codes * len(owner) + (np.cumsum(counts) - counts)[deal_owner]
    return OwnSwaptions(
        *(StepLists(np.concatenate(each), first, counts[deal_owner]) for each in zip(*columns, strict=True))
    )
