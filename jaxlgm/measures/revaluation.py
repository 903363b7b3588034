"""Full revaluation, with recalibration, of every deal in every scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm._types import DealFlags
from jaxlgm.devices.fallbacks import NeedsFlows
from jaxlgm.devices.grouping import Rows
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.slopes import LatticeName
from jaxlgm.interfaces.valuation import Scenarios, Valuation
from jaxlgm.market.market_data import Factors, MarketData, coefficients_of
from jaxlgm.market.moves import Move

ByScenario = Float[ndarray, "deals scenarios"]

_STACK = 32  # scenarios in one call; every stack has this size, so that one program serves any number
_TAIL_DIGITS = 9  # the size of a tail is rounded to so many, or else 1% of 100 scenarios would be a little over one


class _Stack(NamedTuple):
    """Some scenarios, padded with repeats of the last."""

    names: list[str]
    factors: dict[str, Factors]  # by index, with the scenarios on the first axis of each array
    credit: Float[ndarray, "scenarios issuers+1 quotes"]  # as in `Scenarios`, and not padded


class Revaluation(Measure[tuple[Rows, ByScenario], ByScenario]):
    """Each deal's value in each scenario.

    Dates are resolved once. A deal that fails in any scenario fails as a whole.
    """

    most_padded = most_paged = 128  # each is repeated for a whole stack, which makes a parcel's worth

    def __init__(self, market: MarketData, moves: Mapping[str, Move]) -> None:
        self._count = len(moves)
        moved_lattices = sorted({lattice for move in moves.values() for lattice in move.vols})
        names = list(moves)
        self._stacks = []
        for first in range(0, len(names), _STACK):
            group = names[first : first + _STACK]
            layers = [_moved_factors(market, name, moves[name], moved_lattices) for name in group]
            layers += [layers[-1]] * (_STACK - len(layers))
            credit = np.array([moves[name].credit_by_place(market) for name in group])
            self._stacks.append(_Stack(group, jax.tree.map(lambda *arrays: np.stack(arrays), *layers), credit))

    def take(self, valuation: Valuation) -> tuple[Rows, ByScenario]:
        return valuation.batch.rows, np.hstack([_revalued(valuation, stack) for stack in self._stacks])

    def combine(self, parts: Sequence[tuple[Rows, ByScenario]], is_priced: DealFlags) -> ByScenario:
        npv = np.zeros((len(is_priced), self._count))
        for rows, part in parts:
            npv[rows] += part
        return npv


def tail_losses(pnl: Float[ndarray, "scenarios"], confidence: float) -> tuple[float, float]:
    """Returns the value at risk and the expected shortfall of equally likely scenarios, as positive losses.

    The tail holds the worst share 1 − confidence of the scenarios, the last of them in part. Value at risk is that
    last loss, and expected shortfall is the tail's mean.
    """
    losses = np.sort(-pnl)[::-1]
    size = round(len(pnl) * (1 - confidence), _TAIL_DIGITS)
    weights = np.clip(size - np.arange(len(pnl)), 0, 1)
    return float(losses[np.count_nonzero(weights) - 1]), float(weights @ losses / size)


def _moved_factors(market: MarketData, name: str, move: Move, lattices: Sequence[LatticeName]) -> dict[str, Factors]:
    """Returns the numbers of each index in one scenario. Of the vols, only the given `lattices` are among them."""
    try:
        moved = move.applied(market)
        coefficients = {index: coefficients_of(moved.curve_pair(index), moved.sabr(index)) for index in market.curves}
    except InputError as error:
        raise InputError(f"scenario {name}: {error}") from None
    factors = {index: Factors(tuple(map(np.asarray, arrays)), {}) for index, arrays in coefficients.items()}
    for index, kind, lattice in lattices:
        if index in factors and lattice in market.index_markets[index].vols[kind].lattices:  # SABR's are not read
            factors[index].vols.setdefault(kind, {})[lattice] = (
                moved.vols[index][kind].lattices[lattice].padded_values()
            )
    return factors


def _revalued(valuation: Valuation, stack: _Stack) -> ByScenario:
    """Returns a batch's values in one stack. Each pair of a deal and a scenario is one row of a larger batch."""
    batch = valuation.batch
    deal, scenario = np.divmod(np.arange(len(batch.rows) * len(stack.names)), len(stack.names))
    pairs = replace(batch.only(deal), rows=np.arange(len(deal)))
    factors = stack.factors[batch.index]
    factors = factors._replace(vols={kind: vols for kind, vols in factors.vols.items() if kind in batch.engine.vols})
    try:
        moved = batch.engine.value(pairs, valuation.market, Scenarios(factors, scenario, stack.credit))
    except NeedsFlows as unfit:
        raise NeedsFlows(np.bincount(deal, unfit.deals) > 0) from None

    unexplained = np.setdiff1d(np.flatnonzero(~np.isfinite(moved.npv)), moved.failed_rows())
    errors = [note for note in moved.notes if note.fatal] + [Note(unexplained, "no finite price")]
    for error in errors:  # a deal is told only of its first error
        failed_pairs = np.asarray(error.rows, int)
        _, first_of_each_deal = np.unique(deal[failed_pairs], return_index=True)
        texts = error.texts()
        causes = [f"in scenario {stack.names[scenario[failed_pairs[i]]]}, {texts[i]}" for i in first_of_each_deal]
        note = Note(batch.rows[deal[failed_pairs[first_of_each_deal]]], causes)
        valuation.notes.append(note.without(valuation.failed_rows()))
    return moved.npv.reshape(-1, len(stack.names))
