"""Each deal's change in value between two markets, split by its sensitivities in the earlier one."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import PerDeal
from jaxlgm.book.book import Book
from jaxlgm.book.prices import Prices
from jaxlgm.book.runner import Progress, measure_book
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.moves import Move, move_between, same_issuers, why_incomparable
from jaxlgm.measures.buckets import BP, NO_BUCKET, VEGAS, Buckets
from jaxlgm.measures.greeks import BookGreeks
from jaxlgm.measures.price import value_later

_PARTS = {"delta": ["delta"], "gamma": ["gamma"], "vega": list(VEGAS.values())}  # the risks behind each column


def split_pnl(
    book: Book,
    before: MarketData,
    after: MarketData,
    notes: list[Note],
    progress_bar: Callable[[str], AbstractContextManager[Progress | None]],
) -> tuple[Prices, dict[str, PerDeal]]:
    """Returns the earlier prices, and the columns of the P&L. `progress_bar` opens a bar with a title."""
    for index in book.indices():
        if cause := why_incomparable(before, after, index):
            is_on_index = book.by_kind(lambda kind: kind.conventions.index.name) == index
            notes.append(Note(np.flatnonzero(is_on_index & book.usable), cause, "index"))
            book = replace(book, usable=book.usable & ~is_on_index)
    move = move_between(before, after, book.indices())
    measure = BookGreeks(book, before, gamma_along=move.curves)
    with progress_bar("Risk") as progress:
        prices, greeks = measure_book(measure, book, before, notes, progress)

    fixings = {name: {**before.fixings.get(name, {}), **after.fixings.get(name, {})} for name in after.curves}
    swap_fixings = {
        name: {**before.swap_fixings.get(name, {}), **after.swap_fixings.get(name, {})} for name in after.curves
    }
    later = replace(after, fixings=fixings, swap_fixings=swap_fixings, since=before.today)
    with progress_bar("Revaluing") as progress:
        on_same_quotes = value_later(book, before.rolled(after.valuation_date), notes, None)
        final = value_later(book, later, notes, progress)

    explained = {"theta": on_same_quotes - prices.npv}
    risks = greeks.risks
    bumps = _in_bumps(move, before, measure.buckets)
    for name, measures in _PARTS.items():
        counts = measure.buckets.table["measure"].is_in(measures).to_numpy()
        explained[name] = np.bincount(risks.row, risks.value * (bumps * counts)[risks.bucket], len(book))
    if before.issuers:
        credit_bumps = _credit_in_bumps(move, before, after, measure.buckets)
        explained["credit"] = np.bincount(risks.row, risks.value * credit_bumps[risks.bucket], len(book))
    pnl = final - prices.npv
    unexplained = pnl - sum(explained.values())
    return prices, {"npv_before": prices.npv, "npv_after": final, "pnl": pnl, **explained, "unexplained": unexplained}


def _in_bumps(move: Move, market: MarketData, buckets: Buckets) -> Float[ndarray, "buckets"]:
    """Returns the factor by which each bucket's risk counts in the P&L, which is its move in units of its bump."""
    bumps = np.zeros(len(buckets.table))
    bumps[buckets.gamma] = 0.5  # it is the second derivative along the whole move
    for name, shifts in move.curves.items():
        bumps[buckets.curves[name]] = shifts / BP
    for (index, kind, name), shifts in move.vols.items():
        numbers = buckets.of_nodes((index, kind, name), shifts.shape)
        is_quote = numbers != NO_BUCKET
        bumps[numbers[is_quote]] = shifts[is_quote] / market.vols[index][kind].bump_of(name)
    return bumps


def _credit_in_bumps(move: Move, before: MarketData, after: MarketData, buckets: Buckets) -> Float[ndarray, "buckets"]:
    """Returns the same for the issuers' spreads and their vols, with zero for every other bucket."""
    bumps = np.zeros(len(buckets.table))
    of_issuer = dict(zip(before.issuers, buckets.credit[1:], strict=True))
    for name, shifts in move.credit.items():
        bumps[of_issuer[name][: len(shifts)]] = shifts / BP
    for name, earlier, later in same_issuers(before, after):
        bumps[of_issuer[name][-1]] = (later.volatility - earlier.volatility) / BP
    return bumps
