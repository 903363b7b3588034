"""The reader of an issuer's section of the market file, and of its table of spreads."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.sections import CreditSection
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.credit import LONGEST_CDS, MOST_QUOTES, Credit, CreditQuotes

# These limits are judgements, but for the correlation's. They are wide for a real issuer, and catch most numbers that
# were meant as percent or bp. Recovery must also stay below one, since a hazard rate is a spread over 1 − recovery.
_SETTING_RANGES = {"recovery": (0, 0.95), "volatility": (0, 0.1), "mean_reversion": (-0.5, 1), "correlation": (-1, 1)}
_LARGEST_SPREAD = 0.5

_QUARTERS_PER_YEAR = 4
_QUARTER_ROUNDING = 1e-9  # allows for rounding, and is far less than a day
_ALIASES = {"tenor": "term,maturity", "spread": "rate,quote,mid,par spread,cds"}


def read_credit(table: Table, section: CreditSection, place: str) -> CreditQuotes:
    """Returns an issuer's quotes in order of tenor, from its section and a table with the columns tenor and spread."""
    _check_settings(section, place)
    reader = Reader(table, _ALIASES)
    reader.require_columns(["tenor", "spread"])
    if not 0 < len(table) <= MOST_QUOTES:
        raise InputError(f"{table.source}: needs from 1 to {MOST_QUOTES} quotes")
    reader.require_values("tenor", "spread")
    is_cds = section.quotes == "cds"
    times = _times(reader, is_cds)
    spreads = _spreads(reader, section.unit_power)
    reader.raise_errors()

    order = np.argsort(times)
    padded_order = np.pad(order, (0, MOST_QUOTES - len(order)), mode="edge")
    credit = Credit(
        times=times[padded_order],
        spreads=spreads[padded_order],
        is_cds=float(is_cds),
        recovery=float(section.recovery),
        volatility=float(section.volatility),
        mean_reversion=float(section.mean_reversion),
        correlation=float(section.correlation),
    )
    currency = None if section.currency is None else section.currency.upper()
    return CreditQuotes(currency, tuple(reader.text("tenor").gather(order)), credit)


def _check_settings(section: CreditSection, place: str) -> None:
    """Raises `InputError` for the first setting that is outside its range."""
    for name, (low, high) in _SETTING_RANGES.items():
        value = getattr(section, name)
        if not low <= value <= high:
            raise InputError(f'{place}: {name} = {value} is not from {low} to {high}; write 0.01 or "1%"')


def _times(reader: Reader, is_cds: bool) -> Float[ndarray, "rows"]:
    """Returns each quote's tenor in years, and notes those that cannot be used."""
    times = reader.choices("tenor", lambda text: Tenor.parse(text).years, np.nan)
    reader.refuse(times <= 0, "tenor", "{} is not a positive tenor")
    if is_cds:
        quarters = _QUARTERS_PER_YEAR * times
        is_broken = np.abs(quarters - np.round(quarters)) > _QUARTER_ROUNDING
        cause = f"{{}} is not whole quarters, up to {LONGEST_CDS} years"
        reader.refuse(is_broken | (times > LONGEST_CDS), "tenor", cause)
    reader.refuse_repeats(times, "tenor")
    return times


def _spreads(reader: Reader, unit: int) -> Float[ndarray, "rows"]:
    """Returns each quote's spread as a decimal, and notes those that cannot be used."""
    spreads = reader.numbers("spread", unit=unit)
    reader.refuse(spreads < 0, "spread", "{} is negative")
    cause = f'{{}} is over {_LARGEST_SPREAD:.0%}; if the file is in percent or bp, say so with unit = "bp"'
    reader.refuse(spreads > _LARGEST_SPREAD, "spread", cause)
    return spreads
