"""What is quoted of a bond beside its value: prices per 100, its option-adjusted spread, duration and convexity."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.book import Batch
from jaxlgm.book.config import Config
from jaxlgm.book.options import prepare_batch
from jaxlgm.book.solving import Solved, solve_batch
from jaxlgm.market.market import Market
from jaxlgm.pricing.bonds import bond_price
from jaxlgm.pricing.stages import Prepared
from jaxlgm.products.payoffs import Bond

PerDeal = Float[ndarray, "deals"]

_SHIFT = 0.0025
_SPREADS = (-0.2, 2.0)
_MOST_STEPS = 20
_MATCHED = 1e-7  # of notional; a price can jump by about this where a bond changes grid


def _dirty_price(bond: Bond, prepared: Prepared, solved: Solved) -> PerDeal:
    return np.abs(prepared.claim.held) - bond.direction * solved.values


def bond_figures(
    batch: Batch, market: Market, config: Config, prepared: Prepared, solved: Solved
) -> tuple[dict[str, PerDeal], Note]:
    """Returns the bonds' figures by column, and a note on those whose market price no spread gives.

    The model is calibrated afresh at each spread that is tried, since the spread moves the strikes at which the calls
    are at the money. Duration and convexity hold the model fixed: at that spread, or at none without a market price.
    """
    bond = batch.deals.payoff
    dirty = _dirty_price(bond, prepared, solved)
    option_value = solved.values

    def price(shift: float) -> PerDeal:
        solvers = solved.solvers(np.inf, second_order=False)
        return solvers.map(bond_price, prepared.claim, np.full(len(dirty), shift))

    target = bond.market_price * bond.outstanding + bond.accrued
    spread, value = np.zeros(len(dirty)), dirty
    if np.isfinite(target).any():
        slope = np.log(price(_SHIFT) / dirty) / _SHIFT
        for _ in range(_MOST_STEPS):  # secant steps on the logarithm of the price, which is nearly linear
            if not (is_open := np.abs(value - target) > _MATCHED).any():
                break
            moved = np.clip(spread + np.where(is_open, np.log(target / value) / slope, 0), *_SPREADS)
            step, spread, before = moved - spread, moved, value
            at_spread = batch._replace(deals=batch.deals._replace(payoff=bond._replace(spread=spread)))
            prepared = prepare_batch(at_spread, batch.view(market))
            solved = solve_batch(prepared, batch.deals.option.count, config)
            value = _dirty_price(bond, prepared, solved)
            slope = np.minimum(np.divide(np.log(value / before), step, out=slope, where=step != 0), -1e-6)
    missed = np.isfinite(target) & ~(np.abs(value - target) <= _MATCHED)
    lower, higher = price(-_SHIFT), price(_SHIFT)
    per_hundred = 100 / np.where(bond.outstanding > 0, bond.outstanding, np.nan)
    figures = {
        "clean_price": (dirty - bond.accrued) * per_hundred,
        "dirty_price": dirty * per_hundred,
        "option_value": option_value * per_hundred,
        "oas_bp": np.where(np.isnan(target) | missed, np.nan, 1e4 * spread),
        "effective_duration": np.where(missed, np.nan, (lower - higher) / (2 * _SHIFT * value)),
        "effective_convexity": np.where(missed, np.nan, (lower + higher - 2 * value) / (_SHIFT**2 * value)),
    }
    text = "no spread from {:.0%} to {:.0%} gives this price".format(*_SPREADS)
    return figures, Note(batch.rows[missed], text, "market_price", fatal=False)
