"""Full revaluation, with recalibration, of every deal in every scenario."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.config import Config
from jaxlgm.book.options import cost
from jaxlgm.book.paged_swaps import swap_values
from jaxlgm.book.prices import Priced, Prices, price_batch, price_on_flows, price_on_moments
from jaxlgm.book.runner import Progress, run
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.fallbacks import NeedsFlows
from jaxlgm.devices.rows import take
from jaxlgm.market.market_data import Factors, IndexMarket, MarketData
from jaxlgm.market.moves import Move
from jaxlgm.pricing.stages import Prepared, prepare

_STACK = 32  # scenarios in one call
_MOST_DEALS = 128


def _prepare_in(strategy: Strategy, market: IndexMarket, stack: Factors, scenario: Any, deal: Deal) -> Prepared:
    return prepare(strategy, market.with_factors(take(stack, scenario)), deal)


def _factors(name: str, move: Move, market: MarketData, moved: set) -> dict[str, Factors]:
    """By index, with only the lattices that some scenario moves."""
    try:
        shifted = move.applied(market)
        curves = shifted.built
    except InputError as error:
        raise InputError(f"scenario {name}: {error}") from None
    found = {}
    for index, quotes in market.curves.items():
        vols: dict[str, dict] = {}
        for _, kind, lattice in (key for key in sorted(moved) if key[0] == index):
            vols.setdefault(kind, {})[lattice] = shifted.vols[index][kind].lattices[lattice].padded_values()
        found[index] = Factors(
            tuple(np.asarray(curves[each].coefficients) for each in (index, quotes.discounting)), vols
        )
    return found


def _stacks(scenarios: Mapping[str, Move], market: MarketData) -> list[tuple[list[str], dict[str, Factors]]]:
    """The scenarios in groups of one size; the last group repeats its last."""
    moved, names, stacks = {key for move in scenarios.values() for key in move.vols}, list(scenarios), []
    for first in range(0, len(names), _STACK):
        group = names[first : first + _STACK]
        each = [_factors(name, scenarios[name], market, moved) for name in group]
        stacked = jax.tree.map(lambda *parts: np.stack(parts), *each, *each[-1:] * (_STACK - len(each)))
        stacks.append((group, stacked))
    return stacks


def _revalue(
    batch: Batch, market: MarketData, config: Config, names: list[str], stack: Factors
) -> tuple[ndarray, list[Note]]:
    """Each pair of a deal and a scenario is one row of a larger batch."""
    deal, scenario = np.divmod(np.arange(len(batch.rows) * len(names)), len(names))
    pairs = batch.only(deal)._replace(rows=np.arange(len(deal)))
    stack = stack._replace(vols={kind: each for kind, each in stack.vols.items() if kind in batch.view(market).vols})
    view = batch.view(market)
    if batch.strategy is None:
        return swap_values(pairs, view.with_factors(stack), scenario).reshape(-1, len(names)), []
    if batch.is_paged:
        try:
            priced = price_on_moments(market, config, pairs, view.with_factors(stack), scenario)
        except NeedsFlows as unfit:
            raise NeedsFlows(np.bincount(deal, unfit.deals) > 0) from None
    else:
        prepared = map_deals(_prepare_in, (batch.kernel,), (view, stack), scenario, pairs.deals, cost=cost(batch))
        priced = price_on_flows(market, config, pairs, prepared)
    values = priced.columns["option_npv"] + priced.columns["swap_npv"]
    failures = [note for note in priced.notes if note.fatal]
    failures.append(Note(np.setdiff1d(np.flatnonzero(~np.isfinite(values)), priced.failed_rows()), "no finite price"))
    notes = []
    for note in failures:
        first = np.unique(deal[note.rows], return_index=True)[1]
        rows, texts = np.asarray(note.rows, int)[first], note.texts()
        notes.append(
            Note(batch.rows[deal[rows]], [f"in scenario {names[scenario[note.rows[i]]]}, {texts[i]}" for i in first])
        )
    return values.reshape(-1, len(names)), notes


def revalue_book(
    book: Book,
    market: MarketData,
    config: Config,
    scenarios: Mapping[str, Move],
    notes: list[Note],
    progress: Progress | None,
) -> tuple[Prices, Float[ndarray, "deals scenarios"]]:
    """Today's prices, and each deal's value in each scenario. Dates are resolved once."""
    stacks = _stacks(scenarios, market)

    def work(batch: Batch) -> tuple[Priced, ndarray]:
        priced = price_batch(market, config, batch).figures_only()
        already_failed = priced.failed_rows()
        found = [_revalue(batch, market, config, names, stack[batch.index]) for names, stack in stacks]
        for note in (note for _, each in found for note in each):
            priced.notes.append(note.without(already_failed))
            already_failed = np.union1d(already_failed, note.rows)
        return priced, np.hstack([values for values, _ in found])

    prices, values = Prices.empty(len(book)), np.zeros((len(book), len(scenarios)))
    for batch, (priced, found) in run(work, book, market, notes, progress, _MOST_DEALS, _MOST_DEALS):
        priced.record(batch, prices, notes)
        values[batch.rows] += found
    return prices, values


def tail_losses(pnl: Float[ndarray, "scenarios"], confidence: float) -> tuple[float, float]:
    """Value at risk and expected shortfall of equally likely scenarios, as positive losses.

    The tail holds the worst share 1 − confidence of the scenarios, the last of them in part. Value at risk is that
    last loss, and expected shortfall is the tail's mean.
    """
    losses, size = np.sort(-pnl)[::-1], round(len(pnl) * (1 - confidence), 9)
    weights = np.clip(size - np.arange(len(pnl)), 0, 1)
    return float(losses[np.count_nonzero(weights) - 1]), float(weights @ losses / size)
