"""An exchange rate's section of the market file."""

import re
from typing import Any

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.exchange import MOST_EXPIRIES, Exchange, ExchangeQuotes
from jaxlgm.parsers import values


def pair_name(name: str, place: str) -> str:
    if not re.fullmatch(r"[A-Z]{6}", pair := values.key(name).upper()):
        raise InputError(f"{place}: name it by two currencies, such as EURUSD for the dollars that a euro costs")
    return pair


def read_exchange(table: Table, section: Any, place: str) -> ExchangeQuotes:
    rates, domestic, foreign = correlations = (
        section.rates_correlation,
        section.domestic_correlation,
        section.foreign_correlation,
    )
    if not np.linalg.eigvalsh([[1, rates, domestic], [rates, 1, foreign], [domestic, foreign, 1]])[0] > 1e-6:
        raise InputError(f"{place}: no three variables have these correlations")
    if not (
        section.spot > 0 and -0.8 * section.spot < section.shift <= 30 * section.spot and abs(section.basis) < 0.05
    ):
        raise InputError(f"{place}: needs a positive spot, a shift from −0.8 to 30 times it, and a basis under 5%")
    reader = Reader(table, {"expiry": "tenor,term", "vol": "volatility,atm"})
    reader.require(["expiry", "vol"])
    if not 0 < len(table) <= MOST_EXPIRIES:
        raise InputError(f"{table.source}: needs from 1 to {MOST_EXPIRIES} vols")
    reader.fill("expiry", "vol")
    times, vols = (
        reader.choices("expiry", lambda text: Tenor.parse(text).years, np.nan),
        reader.numbers("vol", unit=values.UNITS[section.unit]),
    )
    reader.refuse_repeats(times, "expiry")
    reader.refuse(
        (vols < 0.001) | (vols > 1), "vol", '{} is not from 0.1% to 100%; if in percent, say unit = "percent"'
    )
    reader.raise_notes()
    order, extra = np.argsort(times), np.arange(1, MOST_EXPIRIES - len(times) + 1)
    spot, basis, shift = map(np.float64, (section.spot, section.basis, section.shift))
    expiries, vols = np.append(times[order], 1e9 * extra), np.append(vols[order], vols[order[-1]] + 0 * extra)
    return ExchangeQuotes(
        tuple(reader.text("expiry").gather(order)), Exchange(spot, basis, shift, np.array(correlations), expiries, vols)
    )
