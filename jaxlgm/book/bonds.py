"""What is quoted of a bond beside its value: prices per 100, its option-adjusted spread, duration and convexity."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.paged_options import Valued
from jaxlgm.book.solving import Solved
from jaxlgm.devices.rows import Rows
from jaxlgm.pricing.bonds import bond_price
from jaxlgm.pricing.paged.payoffs import DURATION_SHIFT
from jaxlgm.pricing.stages import Prepared
from jaxlgm.products.payoffs import Bond, BondQuotes

PerDeal = Float[ndarray, "deals"]

_SPREADS = (-0.2, 2.0)  # between which an option-adjusted spread is sought
_MOST_STEPS = 20
_MATCHED = 1e-7  # of notional; a price can jump by about this where a bond changes grid


class BondValues(NamedTuple):
    """Per unit of notional, in the model that is calibrated at one spread."""

    dirty: PerDeal
    option: PerDeal
    # Returns the dirty prices with every discount rate `DURATION_SHIFT` lower, and higher, in that same model.
    shifted: Callable[[], tuple[PerDeal, PerDeal]]

    @classmethod
    def on_flows(cls, bond: Bond, prepared: Prepared, solved: Solved) -> "BondValues":
        def shifted() -> tuple[PerDeal, PerDeal]:
            shifts = np.full(len(solved.values), DURATION_SHIFT)
            lower, higher = (solved.solvers().map(bond_price, prepared.claim, each) for each in (-shifts, shifts))
            return lower, higher

        return cls(np.abs(prepared.claim.held) - bond.direction * solved.values, solved.values, shifted)

    @classmethod
    def on_moments(cls, valued: Valued) -> "BondValues":
        bullets, direction = np.abs(valued.calibrated.held), valued.calibrated.options.paged.exercises.direction

        def shifted() -> tuple[PerDeal, PerDeal]:
            lower, higher = (bullets[which] - direction * valued.shifted_values(which) for which in (1, 2))
            return lower, higher

        return cls(bullets[0] - direction * valued.values, valued.values, shifted)


def bond_figures(
    rows: Rows, quotes: BondQuotes, model: BondValues, at_spread: Callable[[PerDeal], BondValues]
) -> tuple[dict[str, PerDeal], Note]:
    """Returns the bonds' figures by column, and a note on those whose market price no spread gives.

    `at_spread` calibrates the model afresh, since a spread moves the strikes at which the calls are at the money.
    Duration and convexity hold the model fixed: at that spread, or at none without a market price.
    """
    target = quotes.market_price * quotes.outstanding + quotes.accrued
    spread, found = _option_adjusted(target, model, at_spread)
    missed = np.isfinite(target) & ~(np.abs(found.dirty - target) <= _MATCHED)
    lower, higher = found.shifted()
    duration = (lower - higher) / (2 * DURATION_SHIFT * found.dirty)
    convexity = (lower + higher - 2 * found.dirty) / (DURATION_SHIFT**2 * found.dirty)
    per_hundred = 100 / np.where(quotes.outstanding > 0, quotes.outstanding, np.nan)
    figures = {
        "clean_price": (model.dirty - quotes.accrued) * per_hundred,
        "dirty_price": model.dirty * per_hundred,
        "option_value": model.option * per_hundred,
        "oas_bp": np.where(np.isnan(target) | missed, np.nan, 1e4 * spread),
        "effective_duration": np.where(missed, np.nan, duration),
        "effective_convexity": np.where(missed, np.nan, convexity),
    }
    text = "no spread from {:.0%} to {:.0%} gives this price".format(*_SPREADS)
    return figures, Note(rows[missed], text, "market_price", fatal=False)


def _option_adjusted(
    target: PerDeal, values: BondValues, at_spread: Callable[[PerDeal], BondValues]
) -> tuple[PerDeal, BondValues]:
    """Returns the spreads that give the `target` dirty prices, and the values at them. A NaN target has no spread.

    The steps are secants on the logarithm of the price, which is nearly linear in the spread.
    """
    spread = np.zeros(len(target))
    if not np.isfinite(target).any():
        return spread, values
    slope = np.log(values.shifted()[1] / values.dirty) / DURATION_SHIFT
    for _ in range(_MOST_STEPS):
        is_open = np.abs(values.dirty - target) > _MATCHED
        moved = np.clip(spread + np.where(is_open, np.log(target / values.dirty) / slope, 0), *_SPREADS)
        if not (step := np.nan_to_num(moved - spread)).any():
            break
        before, spread = values.dirty, spread + step
        values = at_spread(spread)
        slope = np.minimum(np.divide(np.log(values.dirty / before), step, out=slope, where=step != 0), -1e-6)
    return spread, values
