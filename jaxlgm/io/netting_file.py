"""Reads the terms of netting sets, and the dates of an exposure run."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.credit import issuer_places
from jaxlgm.market.market_data import MarketData
from jaxlgm.measures.exposure.netting import Agreement
from jaxlgm.parsers import objects, values

_COLUMNS = ("netting_set", "counterparty", "threshold", "own_threshold", "margin_period")
_USUAL_MARGIN_DAYS = 14  # ten business days, which is the regulators' least for bilateral trades
_MOST_MARGIN_DAYS = 366
_MOST_DATES = 2000  # weekly for almost forty years; a set's values on so many dates and 10,000 paths take 160 MB
_LATEST_DAY = 100 * 366  # no deal lasts longer


def issuer_named(name: str, market: MarketData) -> str:
    """Returns the name that the market has for an issuer, or raises `ValueError`."""
    (place,) = issuer_places([name], market.issuers)
    if place <= 0:
        absent = f"the market has no [credit.{name}]; it has {', '.join(market.issuers) or 'no issuer'}"
        raise ValueError(market.why_lacking("credit", name) or absent)
    return list(market.issuers)[place - 1]


def usual_agreement(name: str, market: MarketData) -> Agreement:
    """Returns the terms of a set that has no row: no collateral, and any issuer of its own name as the counterparty."""
    (place,) = issuer_places([name], market.issuers)
    return Agreement(counterparty=list(market.issuers)[place - 1] if place > 0 else None)


def read_agreements(table: Table, market: MarketData) -> dict[str, Agreement]:
    """Returns the terms in each row of a table, by the name of its netting set."""
    reader = Reader(table, {"margin_period": "mpor,margin period of risk"})
    reader.require_columns(["netting_set"])
    if unknown := [header for header in table.cells.columns if header not in map(reader.header, _COLUMNS)]:
        raise InputError(f"{table.source}: unknown column {unknown[0]}; the columns are {', '.join(_COLUMNS)}")
    reader.require_values("netting_set")
    names = reader.text("netting_set").fill_null("").to_list()
    reader.refuse_repeats(np.array(names), "netting_set")
    codes, counterparties = reader.coded("counterparty", lambda text: issuer_named(text, market), None)
    thresholds = {name: reader.numbers(name, np.inf) for name in ("threshold", "own_threshold")}
    for name, amounts in thresholds.items():
        reader.refuse(amounts < 0, name, "{} is negative")
    has_collateral = reader.given("threshold") | reader.given("own_threshold")
    reader.refuse(
        reader.given("margin_period") & ~has_collateral, "threshold", "margin_period needs one, which may be 0"
    )
    margin_days = reader.choices("margin_period", _margin_days, _USUAL_MARGIN_DAYS) * has_collateral
    reader.raise_errors()
    return {
        name: Agreement(
            counterparty=counterparties[codes[row]] or usual_agreement(name, market).counterparty,
            threshold=float(thresholds["threshold"][row]),
            own_threshold=float(thresholds["own_threshold"][row]),
            margin_days=int(margin_days[row]),
        )
        for row, name in enumerate(names)
    }


def _margin_days(text: str) -> int:
    tenor = Tenor.parse(text)
    if tenor.months or tenor.days > _MOST_MARGIN_DAYS:
        raise ValueError(f"{text} is not a number of calendar days or weeks up to a year, such as 14D")
    return tenor.days


def read_dates(dates: Iterable[object] | str, today: int) -> Int[ndarray, "dates"]:
    """Returns the distinct days after today that some dates or tenors stand for. Text may list them with commas."""
    entries = [dates] if isinstance(dates, str) or not np.iterable(dates) else list(dates)
    days = []
    for entry in entries:
        for written in entry.split(",") if isinstance(entry, str) else [entry]:
            try:
                is_tenor = isinstance(written, str) and values.is_tenor(written)
                day = int(Tenor.parse(str(written)).after(today) if is_tenor else objects.day(written))
            except ValueError as error:
                raise InputError(f"dates: {error}") from None
            if not 0 <= day - today <= _LATEST_DAY:
                raise InputError(f"dates: {written} is not from the valuation date to 100 years after it")
            days.append(day - today)
    later = np.setdiff1d(days, [0]).astype(np.int64)
    if not 0 < len(later) <= _MOST_DATES:
        raise InputError(f"dates: give from 1 to {_MOST_DATES:,} after the valuation date")
    return later
