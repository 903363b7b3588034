"""The reader of an index's past fixings, in a plain table or as their publishers offer them for download."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Bool
from msgspec import structs
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.dates.days import to_date
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.curve_checks import refuse_large_rates
from jaxlgm.io.tables.headers import header_key
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.curves import DAYS_PER_YEAR, Curve
from jaxlgm.parsers import conventions, values

_ALIASES = {"rate": "quote,mid,fixing,value"}
_FALLBACKS = {
    "date": "effective date,observation date,time period,fixing date",
    "rate": "percent rate,obs value",
    "series": "rate type,key,series key,series id,index,type",
}
# The codes of daily series at FRED, the Bank of England and the ECB. All of these are in percent.
_SERIES_CODES = {
    "DFF": "USD-FEDFUNDS",
    "IUDSOIA": "GBP-SONIA",
    "ECBESTRVOLWGTTRMDMNRT": "EUR-ESTR",
    "EST.B.EU000A2X2A25.WT": "EUR-ESTR",
    "EONIARATE": "EUR-EONIA",
    "EON.D.EONIA_TO.RATE": "EUR-EONIA",
}
_ECB_TITLES = ("euroshorttermrate", "euroshorttermratevolumeweightedtrimmedmeanrate")
_PUBLISHERS_HEADERS = {"observationdate", "percentrate", "obsvalue", "timeperiod", "realtimestart"}
_FRED_HAS_NO_VALUE = "."
_LARGEST_DECIMAL = 0.5  # a larger bare rate can only be in percent

# These are judgements. A fixing may be a little from the curve's rate for the next month, and further if it is old.
_SHORT_TERM = 1 / 12
_LARGEST_GAP = 0.015
_FASTEST_DRIFT = 0.05  # a year


def read_fixings(table: Table, index: Index, unit: str | None) -> dict[int, float]:
    """Returns the rate that was fixed on each day. `unit` is that of the bare numbers, if the market file gives one.

    A row with no rate, as for a holiday, is no fixing. One that is repeated exactly counts once.
    """
    if "ratetype" in map(header_key, table.cells.columns) and table.options.date_order is None:
        table = replace(table, options=structs.replace(table.options, date_order="mdy"))  # as the New York Fed writes
    reader = Reader(table, _ALIASES, _FALLBACKS)
    column = _rate_column(reader, index)
    reader.require_columns(["date", column])
    cells = reader.text(column)
    reader.rewrite(column, cells.replace(_FRED_HAS_NO_VALUE, None))
    is_own = _rows_of(reader, index)
    with reader.only_for(is_own):
        reader.require_values("date")
        days = reader.dates("date")
        rates = reader.numbers(column, unit=values.UNITS[unit or _usual_unit(reader, column)])
        refuse_large_rates(reader, column, rates)
    reader.raise_errors()

    fixings: dict[int, float] = {}
    for row in np.flatnonzero(is_own & ~np.isnan(rates)):
        first_rate = fixings.setdefault(int(days[row]), float(rates[row]))
        if first_rate != rates[row]:
            reader.notes.append(Note([row], f"{to_date(days[row])} already has another fixing", "date"))
    reader.raise_errors()
    return fixings


def read_swap_fixings(table: Table, unit: int) -> dict[tuple[int, int], float]:
    """Returns each swap rate of a table by its months of tenor and its day. A row with no rate is no fixing."""
    reader = Reader(table, _ALIASES, _FALLBACKS)
    reader.require_columns(["date", "tenor", "rate"])
    reader.require_values("date", "tenor")
    days = reader.dates("date")
    months = reader.choices("tenor", lambda label: Tenor.parse(label).months, 0)
    rates = reader.numbers("rate", unit=unit)
    refuse_large_rates(reader, "rate", rates)
    reader.raise_errors()

    fixings: dict[tuple[int, int], float] = {}
    for row in np.flatnonzero(~np.isnan(rates)):
        if fixings.setdefault((int(months[row]), int(days[row])), float(rates[row])) != rates[row]:
            reader.notes.append(Note([row], f"{to_date(days[row])} already has another rate of this tenor", "date"))
    reader.raise_errors()
    return fixings


def doubt_about(name: str, fixings: Mapping[int, float], curve: Curve, today: int) -> str | None:
    """Returns a warning if an index's latest fixing is so far from its curve that it may be in another unit."""
    latest = max((day for day in fixings if day <= today), default=None)
    if latest is None:
        return None
    short_rate = -curve.log_discount_on_host(np.array([_SHORT_TERM]))[0] / _SHORT_TERM
    age = (today - latest) / DAYS_PER_YEAR
    if abs(fixings[latest] - short_rate) <= _LARGEST_GAP + _FASTEST_DRIFT * age:
        return None
    return (
        f"the {name} fixing of {to_date(latest)} is read as {fixings[latest]:.3%}, but its curve starts at "
        f"{short_rate:.3%}; check the unit of the fixings"
    )


def _published_index(text: str) -> str | None:
    """Returns the index that a publisher's code or title stands for. The code may be one word of a longer title."""
    for word in re.findall(r"[\w.]+", text.upper()):
        if word in _SERIES_CODES:
            return _SERIES_CODES[word]
    return "EUR-ESTR" if values.key(text) in _ECB_TITLES else None


def _index_named(text: str, index: Index) -> str | None:
    """Returns the name of the index that a header or a cell stands for, if any: a built-in one or the section's."""
    try:
        return _published_index(text) or conventions.index_parser(INDICES | {index.name: index})(text).name
    except ValueError:
        return None


def _rate_column(reader: Reader, index: Index) -> str:
    """Returns the column of the index's rates: the plain one, or else the one that is named after its series."""
    if reader.has("rate"):
        return "rate"
    headers = reader.table.cells.columns
    names = [_index_named(header, index) or _index_named(header_key(header), index) for header in headers]
    if index.name not in names:
        if others := list(filter(None, names)):
            raise InputError(
                f"{reader.table.source}: holds the fixings of {', '.join(others)}, and not of {index.name}"
            )
        return "rate"
    header = headers[names.index(index.name)]
    if header == "FEDFUNDS" and reader.header("date") in ("DATE", "observation_date"):
        raise InputError(f"{reader.table.source}: FRED's FEDFUNDS is a monthly mean; download its daily series EFFR")
    return header


def _rows_of(reader: Reader, index: Index) -> Bool[ndarray, "rows"]:
    """Returns which rows are the index's, in a table that may name a series in each.

    A column that names no index that we know, under a header that no publisher has, is only a label.
    """
    codes, names = reader.coded("series", lambda text: _index_named(text, index), None)
    is_publishers = header_key(reader.header("series") or "") in ("ratetype", "key", "serieskey")
    if not (any(names) or is_publishers or reader.has("percent rate")) or not codes.any():
        return np.ones(len(codes), bool)
    if index.name not in names:
        others = ", ".join(reader.text("series").drop_nulls().unique(maintain_order=True).head())
        raise InputError(f"{reader.table.source}: holds the series {others}, and not {index.name}")
    return np.array([name == index.name for name in names])[codes]


def _usual_unit(reader: Reader, column: str) -> str:
    """Returns percent for a publisher's own file, and decimal for any other.

    FRED's older files show themselves only by the header DATE, and by rates to two places.
    """
    headers = reader.table.cells.columns
    series = reader.text("series").drop_nulls().head(1)
    if _PUBLISHERS_HEADERS & set(map(values.key, headers)) or any(map(_published_index, [column, *series])):
        return "percent"
    if reader.header("date") == "DATE" and column != "rate":
        cells = reader.text(column)
        is_large = cells.cast(float, strict=False).abs() > _LARGEST_DECIMAL
        if is_large.any() or cells.str.contains(r"^-?\d+\.\d\d$").all():
            return "percent"
    return "decimal"
