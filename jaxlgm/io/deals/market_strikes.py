"""Strikes that are quoted from the money, such as ATM+25bp. They become numbers as the book is read.

So such a strike stays where it is under a risk, a scenario or a later market, as it would once the deal was done.
"""

import re

import numpy as np
import polars as pl

from jaxlgm._errors import failed
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.devices.grouping import groups, take
from jaxlgm.interfaces.product import Product
from jaxlgm.io.deals.deal_conventions import DealConventions
from jaxlgm.io.deals.product_column import ProductColumn
from jaxlgm.io.tables.reader import Reader
from jaxlgm.legs.par_rates import par_rates_on_host
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import CallTerms, SwapTerms
from jaxlgm.market.market_data import MarketData
from jaxlgm.parsers import values

_AT_THE_MONEY = re.compile(r"atmf?\s*(?:(?P<sign>[-+−–])\s*(?P<size>[0-9.,].*))?", re.IGNORECASE)
_LARGEST_OFFSET = 0.1  # a larger one is a slip of the unit


def read_offsets(reader: Reader) -> PerDeal | None:
    """Returns each strike's offset from the money, with NaN where it is a number; or None if all are numbers.

    The cells that are not numbers are read as zero from now on.
    """
    cells = reader.text("fixed_rate")
    is_quoted = cells.str.starts_with("A") | cells.str.starts_with("a")
    if not is_quoted.any():
        return None
    reader.rewrite("fixed_rate", pl.select(pl.when(is_quoted).then(cells)).to_series())
    offsets = reader.choices("fixed_rate", lambda text: _offset(reader, text), np.nan)
    reader.rewrite("fixed_rate", pl.select(pl.when(is_quoted).then(pl.lit("0")).otherwise(cells)).to_series())
    return offsets


def _offset(reader: Reader, text: str) -> float:
    """Returns the offset in a cell. A bare number is in basis points, as the market quotes it."""
    match = _AT_THE_MONEY.fullmatch(text)
    if not match:
        raise ValueError(f"{values.shown(text)} is not a number, or a strike such as ATM or ATM+25bp")
    if not match["size"]:
        return 0.0
    size = reader.number(match["size"], values.UNITS["bp"])
    is_bare = size != reader.number(match["size"])
    if size > _LARGEST_OFFSET or (is_bare and 0 < size < values.number("1bp")):
        raise ValueError(f"give the offset in {values.shown(text)} its unit, as in ATM+25bp or ATM+0.25%")
    return size if match["sign"] == "+" else -size


def with_market_strikes(
    products: ProductColumn,
    offsets: PerDeal,
    swap: SwapTerms,
    calls: CallTerms,
    conventions: DealConventions,
    market: MarketData,
) -> tuple[SwapTerms, PerDeal]:
    """Returns the swaps with each quoted strike set, and those strikes, with NaN for the other deals.

    The money is the par rate of the deal's own swap, from its first call if it is an option to enter one.
    """
    reader = products.reader
    is_quoted = ~np.isnan(offsets)
    has_par_rate = products.by_product(_has_par_rate)
    products.refuse(is_quoted & ~has_par_rate, "fixed_rate", "a {product} has no strike at the money; give a number")
    reader.refuse(is_quoted & swap.compounds, "fixed_rate", "a zero_coupon deal needs its rate as a number")

    is_entered = products.by_variant(lambda variant: variant.has_calls and not variant.holds_swap)
    first_call = calls.listed.first_or(calls.first_call)
    entered = np.where(is_entered, np.maximum(first_call, swap.start), swap.start)
    cause = "ATM would be today's par rate, but this deal has begun; give the rate at which it was struck"
    reader.refuse(is_quoted & (entered < market.today), "fixed_rate", cause)

    strikes = np.full(len(offsets), np.nan)
    quoted = np.flatnonzero(is_quoted & ~failed(reader.notes, len(offsets)))
    for members in groups(conventions.code[quoted]):
        rows = quoted[members]
        legs = conventions.distinct[conventions.code[rows[0]]]
        swaps = Swaps.of(take(swap, rows), legs, market.today, market.today)
        strikes[rows] = par_rates_on_host(swaps, market, legs.fixed.adjust(entered[rows])) + offsets[rows]
    is_set: DealFlags = ~np.isnan(strikes)
    reader.refuse(np.isin(np.arange(len(offsets)), quoted) & ~is_set, "fixed_rate", "the swap has no par rate")
    rates = swap.fixed_rates.replaced(is_set, StepLists.constant(np.nan_to_num(strikes)))
    return swap._replace(fixed_rates=rates), strikes


def _has_par_rate(product: Product) -> bool:
    """Returns whether a product is at the money at its swap's par rate. An option on a longer swap rate is not."""
    is_option_on_index = product.missing_leg == "fixed" and product.coupon_vols == "caplet"
    return product.is_plain or is_option_on_index
