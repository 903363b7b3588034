"""Basis swaps among a curve's quotes, restated as the par swaps that they imply.

Every quote of a curve is then a rate, so a parallel shift moves each curve once, and each delta has the same meaning.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.dates.days import years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.schedules import Periods, schedule
from jaxlgm.io.market.par_quotes import BasisSwap, WrittenCurve
from jaxlgm.market.curves import Curve
from jaxlgm.market.instruments import Trading
from jaxlgm.market.market_data import curve_of
from jaxlgm.market.quotes import CurveQuotes
from jaxlgm.parsers import conventions

# A curve that discounts itself is rebuilt until its par rates settle. They hardly depend on the discounting, so each
# pass gains two or three digits.
_MOST_PASSES = 20
_SETTLED = 1e-13


def other_indices(written: WrittenCurve, indices: Mapping[str, Index]) -> set[str]:
    """Returns the full names of the indices whose curves the basis swaps need."""
    return {_named(swap.other_index, swap, indices).name for swap in written.basis_swaps}


def as_par_swaps(
    written: WrittenCurve, trading: Trading, indices: Mapping[str, Index], built: Mapping[str, Curve]
) -> CurveQuotes:
    """Returns a curve's quotes with a par rate for each basis swap. `built` holds every other curve that it needs."""
    quotes = written.quotes
    if not written.basis_swaps:
        return quotes

    def restated(discounting: Curve) -> CurveQuotes:
        rates = quotes.rates.copy()
        for swap in written.basis_swaps:
            rates[swap.position] = _par_rate(quotes, swap, trading, indices, built, discounting)
        return replace(quotes, rates=rates)

    if quotes.discounting != trading.rate.name:
        return restated(built[quotes.discounting])
    guess = restated(built[min(other_indices(written, indices))])
    for _ in range(_MOST_PASSES):
        earlier, guess = guess, restated(curve_of(guess, discounting=None))
        if np.abs(guess.rates - earlier.rates).max() < _SETTLED:
            return guess
    raise InputError(f"{quotes.source}: no curve reprices its basis swaps")


def _par_rate(
    quotes: CurveQuotes,
    swap: BasisSwap,
    trading: Trading,
    indices: Mapping[str, Index],
    built: Mapping[str, Curve],
    discounting: Curve,
) -> float:
    """Returns the fixed rate of the standard swap whose floating leg is worth what one basis swap says it is."""
    index = trading.rate
    other = _named(swap.other_index, swap, indices)
    own = trading.instrument("swap", quotes.labels[swap.position])
    other_leg = schedule(*trading.swap_dates(quotes.labels[swap.position]), other.floating)

    def value(leg: Periods, amounts: np.ndarray) -> float:
        return float(amounts @ np.exp(discounting.log_discount_on_host(years_from(trading.today, leg.pay))))

    at_start, at_end = built[other.name].log_discount_on_host(
        years_from(trading.today, np.stack([other_leg.start, other_leg.end]))
    )
    floating = value(other_leg, np.expm1(at_start - at_end))
    spread = quotes.rates[swap.position]
    if _pays_spread(index, other, swap, indices):
        floating -= spread * value(own.floating, index.day_count.fraction(own.floating.start, own.floating.end))
    else:
        floating += spread * value(other_leg, other.day_count.fraction(other_leg.start, other_leg.end))
    return floating / value(own.fixed, index.fixed.day_count.fraction(own.fixed.start, own.fixed.end))


def _pays_spread(index: Index, other: Index, swap: BasisSwap, indices: Mapping[str, Index]) -> bool:
    """Returns whether the spread is added to a curve's own index. By default it goes with the shorter tenor."""
    if other.name == index.name or other.currency != index.currency:
        raise InputError(f"{swap.place}: basis_to must be another index in {index.currency}")
    if swap.spread_on is not None:
        payer = _named(swap.spread_on, swap, indices).name
        if payer not in (index.name, other.name):
            raise InputError(f"{swap.place}: spread_on must be {index.name} or {other.name}")
        return payer == index.name
    own_months, other_months = (0 if either.overnight else either.floating.months for either in (index, other))
    if own_months == other_months:
        raise InputError(f"{swap.place}: both legs have one tenor, so give spread_on: {index.name} or {other.name}")
    return own_months < other_months


def _named(name: str, swap: BasisSwap, indices: Mapping[str, Index]) -> Index:
    try:
        return conventions.index_parser(indices)(name)
    except ValueError as error:
        raise InputError(f"{swap.place}: {error}") from None
