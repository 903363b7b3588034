"""What is quoted of a bond beside its value: prices per 100, its option-adjusted spread, duration and convexity."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.book import Batch
from jaxlgm.book.solving import Solved
from jaxlgm.pricing.bonds import bond_price
from jaxlgm.pricing.stages import Prepared

PerDeal = Float[ndarray, "deals"]

_SHIFT = 0.0025
_SPREADS = (-0.2, 2.0)
_MOST_STEPS = 20
_MATCHED = 1e-8  # of notional


def bond_figures(batch: Batch, prepared: Prepared, solved: Solved) -> tuple[dict[str, PerDeal], Note]:
    """Duration and convexity are at the market's price where it is given, and otherwise at the model's."""
    bond, solvers = batch.deals.payoff, solved.solvers(np.inf, second_order=False)

    def price(spread: PerDeal) -> PerDeal:
        return solvers.map(bond_price, prepared.claim, spread)

    dirty = np.abs(prepared.claim.held) - bond.direction * solved.values
    target = bond.market_price * bond.outstanding + bond.accrued
    spread, value = np.zeros(len(dirty)), dirty
    if np.isfinite(target).any():
        slope = np.log(price(spread + _SHIFT) / dirty) / _SHIFT
        for _ in range(_MOST_STEPS):  # secant steps on the logarithm of the price, which is nearly linear
            if not (is_open := np.abs(value - target) > _MATCHED).any():
                break
            moved = np.clip(spread + np.where(is_open, np.log(target / value) / slope, 0), *_SPREADS)
            step, spread, before, value = moved - spread, moved, value, price(moved)
            slope = np.minimum(np.divide(np.log(value / before), step, out=slope, where=step != 0), -1e-6)
    missed = np.abs(value - target) > _MATCHED
    lower, higher = price(spread - _SHIFT), price(spread + _SHIFT)
    per_hundred = 100 / np.where(bond.outstanding > 0, bond.outstanding, np.nan)
    figures = {
        "clean_price": (dirty - bond.accrued) * per_hundred,
        "dirty_price": dirty * per_hundred,
        "option_value": solved.values * per_hundred,
        "oas_bp": np.where(np.isnan(target) | missed, np.nan, 1e4 * spread),
        "effective_duration": np.where(missed, np.nan, (lower - higher) / (2 * _SHIFT * value)),
        "effective_convexity": np.where(missed, np.nan, (lower + higher - 2 * value) / (_SHIFT**2 * value)),
    }
    text = "no spread from {:.0%} to {:.0%} gives this price".format(*_SPREADS)
    return figures, Note(batch.rows[missed], text, "market_price", fatal=False)
