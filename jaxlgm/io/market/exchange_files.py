"""The reader of an exchange rate's section of the market file, and of its table of vols."""

import re

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.sections import ExchangeSection
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.exchange import MOST_EXPIRIES, Exchange, ExchangeQuotes
from jaxlgm.parsers import values

# A matrix of correlations must be positive definite. The margin is a judgement, which keeps it clear of singular.
_LEAST_EIGENVALUE = 1e-6
# The shift's limits are multiples of spot, and are judgements. At −1 the shifted rate would be zero, and at the upper
# limit the exchange rate is as good as normal.
_LEAST_SHIFT = -0.8
_LARGEST_SHIFT = 30
# These are judgements too. They are wide for a real market, and catch most numbers that were meant as percent or bp.
_LARGEST_BASIS = 0.05
_LEAST_VOL = 0.001
_LARGEST_VOL = 1

_PADDING_YEARS = 1e9  # between the expiries that pad the quotes, which must rise and lie beyond any deal
_ALIASES = {"expiry": "tenor,term", "vol": "volatility,atm"}


def pair_name(name: str, place: str) -> str:
    """Returns a pair of currencies as six capital letters, whatever its case and punctuation."""
    pair = values.key(name).upper()
    if not re.fullmatch(r"[A-Z]{6}", pair):
        raise InputError(f"{place}: name it by two currencies, such as EURUSD for the dollars that a euro costs")
    return pair


def read_exchange(table: Table, section: ExchangeSection, place: str) -> ExchangeQuotes:
    """Returns an exchange rate's quotes, from its section and a table with the columns expiry and vol."""
    correlations = _correlations(section, place)
    _check_levels(section, place)
    reader = Reader(table, _ALIASES)
    reader.require_columns(["expiry", "vol"])
    if not 0 < len(table) <= MOST_EXPIRIES:
        raise InputError(f"{table.source}: needs from 1 to {MOST_EXPIRIES} vols")
    reader.require_values("expiry", "vol")
    times = reader.choices("expiry", lambda text: Tenor.parse(text).years, np.nan)
    vols = reader.numbers("vol", unit=section.unit_power)
    reader.refuse_repeats(times, "expiry")
    cause = f'{{}} is not from {_LEAST_VOL:.1%} to {_LARGEST_VOL:.0%}; if in percent, say unit = "percent"'
    reader.refuse((vols < _LEAST_VOL) | (vols > _LARGEST_VOL), "vol", cause)
    reader.raise_errors()

    order = np.argsort(times)
    padding = MOST_EXPIRIES - len(times)
    exchange = Exchange(
        spot=np.float64(section.spot),
        basis=np.float64(section.basis),
        shift=np.float64(section.shift),
        correlations=correlations,
        expiries=np.append(times[order], _PADDING_YEARS * np.arange(1, padding + 1)),
        vols=np.pad(vols[order], (0, padding), mode="edge"),
    )
    return ExchangeQuotes(tuple(reader.text("expiry").gather(order)), exchange)


def _correlations(section: ExchangeSection, place: str) -> Float[ndarray, "3"]:
    """Returns the three correlations in the order of `Exchange`, or raises `InputError` if they cannot all hold."""
    rates = section.rates_correlation
    domestic = section.domestic_correlation
    foreign = section.foreign_correlation
    matrix = [[1, rates, domestic], [rates, 1, foreign], [domestic, foreign, 1]]
    least_eigenvalue = np.linalg.eigvalsh(matrix)[0]
    if not least_eigenvalue > _LEAST_EIGENVALUE:
        raise InputError(f"{place}: no three variables have these correlations")
    return np.array([rates, domestic, foreign])


def _check_levels(section: ExchangeSection, place: str) -> None:
    """Raises `InputError` if the spot, the shift or the basis is outside its range."""
    is_shift_in_range = _LEAST_SHIFT * section.spot < section.shift <= _LARGEST_SHIFT * section.spot
    if not (section.spot > 0 and is_shift_in_range and abs(section.basis) < _LARGEST_BASIS):
        raise InputError(
            f"{place}: needs a positive spot, a shift from −{-_LEAST_SHIFT} to {_LARGEST_SHIFT} times it, "
            f"and a basis under {_LARGEST_BASIS:.0%}"
        )
