"""An exchange rate's section of the market file, and the foreign leg of a cross-currency swap."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.book.book import NOT_IN_MARKET
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io import conventions, values
from jaxlgm.io.product_terms import Products
from jaxlgm.io.reader import Reader
from jaxlgm.io.table import Table
from jaxlgm.market.exchange import MOST_EXPIRIES, Exchange, ExchangeQuotes
from jaxlgm.market.market import Market
from jaxlgm.products.terms import Conventions, CurrencyTerms, Foreign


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


def foreign_legs(
    products: Products,
    market: Market,
    size: Float[ndarray, "deals"],
    domestic: Sequence[Conventions],
    convention: Int[ndarray, "deals"],
) -> tuple[CurrencyTerms, Int[ndarray, "deals"], list[Foreign | None]]:
    """The terms, a code for each deal, and what the codes stand for. The foreign leg rolls on the domestic calendar."""
    reader, is_own = products.reader, products.named("cross_currency_swaption", "cross_currency_swap")
    index_codes, indices = reader.coded("foreign_index", conventions.index_parser(market._indices), None)
    months, notional = reader.choices("foreign_frequency", values.frequency, 0), reader.numbers("foreign_notional", 1.0)
    count_codes, day_counts = reader.coded("foreign_day_count", conventions.day_count, None)
    rate, spread = reader.numbers("foreign_rate"), reader.numbers("foreign_spread", 0.0)
    reader.refuse(notional <= 0, "foreign_notional", "{} is not positive")
    for name, column in (("foreign_rate", rate), ("foreign_spread", spread)):
        reader.refuse(np.abs(column) > 0.25, name, "{} is over 25%; write it like 4.25% or 0.0425")
    for fixed, floating in (("fixed_rate", "spread"), ("foreign_rate", "foreign_spread")):
        cause = f"give either this, for a fixed leg, or {floating} (which may be 0), for a floating one"
        reader.refuse(is_own & (reader.given(fixed) == reader.given(floating)), fixed, cause)

    floats, codes, found = (~reader.given("fixed_rate"), np.isnan(rate)), np.zeros(len(size), np.int64), {None: 0}
    for row in np.flatnonzero(is_own & (index_codes > 0)):
        own, index, is_row = domestic[convention[row]], indices[index_codes[row]], np.arange(len(size)) == row
        if index is None:
            continue
        pair = index.currency + own.index.currency
        if index.currency == own.index.currency:
            reader.refuse(is_row, "foreign_index", "{} is in the domestic currency")
            continue
        lacking = (
            f"curve for {index.name}" if index.name not in market._curves else f"[fx.{pair}], and no pair is inverted"
        )
        reader.refuse(
            is_row & (index.name not in market._curves or pair not in market._exchanges),
            "foreign_index",
            f"{NOT_IN_MARKET} {lacking}",
        )
        if quotes := market._exchanges.get(pair):
            unlike = not 0.2 < notional[row] * quotes.exchange.spot / size[row] < 5
            reader.refuse(
                is_row & unlike,
                "foreign_notional",
                "foreign_notional {} is far from the domestic notional at spot",
                fatal=False,
            )
        leg = index.floating if floats[1][row] else index.fixed
        leg = replace(
            own.fixed,
            months=months[row] or leg.months,
            day_count=day_counts[count_codes[row]] or leg.day_count,
            pay_lag=leg.pay_lag,
        )
        foreign: Any = Foreign(Conventions(index, leg, leg), bool(floats[0][row]), bool(floats[1][row]))
        codes[row] = found.setdefault(foreign, len(found))
    exchanges = reader.choices("exchange_on_call", values.flag, True).astype(float)
    return CurrencyTerms(notional / size, np.nan_to_num(rate), spread, exchanges), codes, list(found)
