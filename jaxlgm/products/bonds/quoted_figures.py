"""What is quoted of a bond beside its value: prices per 100, its option-adjusted spread, duration and convexity."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from jaxlgm._errors import Note
from jaxlgm._pytrees import pytree
from jaxlgm._types import PerDeal
from jaxlgm.engines.flows.engine import FlowValuation
from jaxlgm.engines.moments.engine import MomentValuation
from jaxlgm.engines.moments.track_refinement import Refinement
from jaxlgm.interfaces.valuation import ExtraFigures, Valuation
from jaxlgm.products.bonds.listed_bonds import DURATION_SHIFT, HIGHER_RATES, LOWER_RATES, ListedBonds
from jaxlgm.products.bonds.two_factor_claim import BondClaim, BondPayoff, price_at_spread

_SPREADS = (-0.2, 2.0)  # between which an option-adjusted spread is sought; they take in any price that is traded
_MOST_STEPS = 20  # of the secant method, which needs three or four unless a price cannot be reached
_MATCHED = 1e-7  # of notional; a price can jump by about this where a bond changes grid
_FLATTEST_SLOPE = -1e-6  # of a price's logarithm in the spread, which keeps a step finite and in the right direction


class BondValues(NamedTuple):
    """Some bonds per unit of notional, in the model that is calibrated at one spread."""

    dirty: PerDeal
    option: PerDeal
    # Returns the dirty prices with every discount rate `DURATION_SHIFT` lower, and higher, in that same model.
    shifted: Callable[[], tuple[PerDeal, PerDeal]]


@pytree
class BondQuotes(ExtraFigures):
    """What turns a bond's value into the figures that are quoted of it."""

    outstanding: PerDeal  # today
    accrued: PerDeal
    market_price: PerDeal  # clean, per unit outstanding; NaN if there is none

    def add_to(self, valuation: Valuation) -> None:
        """Duration and convexity hold the model fixed: at the option-adjusted spread, or at none without a price."""
        target = self.market_price * self.outstanding + self.accrued
        with np.errstate(all="ignore"):  # a bond that failed has no figures
            model = _bond_values(valuation, spread=None)
            spread, adjusted = _option_adjusted(target, model, valuation)
            is_missed = np.isfinite(target) & ~(np.abs(adjusted.dirty - target) <= _MATCHED)
            lower, higher = adjusted.shifted()
            duration = (lower - higher) / (2 * DURATION_SHIFT * adjusted.dirty)
            convexity = (lower + higher - 2 * adjusted.dirty) / (DURATION_SHIFT**2 * adjusted.dirty)
            per_hundred = 100 / np.where(self.outstanding > 0, self.outstanding, np.nan)
            valuation.figures |= {
                "clean_price": (model.dirty - self.accrued) * per_hundred,
                "dirty_price": model.dirty * per_hundred,
                "option_value": model.option * per_hundred,
                "oas_bp": np.where(np.isnan(target) | is_missed, np.nan, 1e4 * spread),
                "effective_duration": np.where(is_missed, np.nan, duration),
                "effective_convexity": np.where(is_missed, np.nan, convexity),
            }
        text = "no spread from {:.0%} to {:.0%} gives this price".format(*_SPREADS)
        valuation.notes.append(Note(valuation.batch.rows[is_missed], text, "market_price", fatal=False))


def _bond_values(valuation: Valuation, spread: PerDeal | None) -> BondValues:
    """Returns the bonds' values as they are or, at a spread, calibrated afresh, since a spread moves their strikes."""
    if isinstance(valuation, MomentValuation):
        return _on_moments(valuation.refinement if spread is None else valuation.at_spread(spread))
    assert isinstance(valuation, FlowValuation)
    if spread is None:
        return _on_flows(valuation)
    deal = valuation.deals._replace(payoff=replace(cast(BondPayoff, valuation.deals.payoff), spread=spread))
    batch = replace(valuation.batch, deals=valuation.batch.deals._replace(deal=deal))
    return _on_flows(valuation.engine.value(batch, valuation.market))


def _on_moments(refinement: Refinement) -> BondValues:
    bullets = np.abs(refinement.calibrated.held)
    direction = cast(ListedBonds, refinement.calibrated.deals.paged.exercises).direction

    def shifted() -> tuple[PerDeal, PerDeal]:
        lower, higher = (
            bullets[rates] - direction * refinement.values_of_set(rates) for rates in (LOWER_RATES, HIGHER_RATES)
        )
        return lower, higher

    return BondValues(bullets[0] - direction * refinement.values, refinement.values, shifted)


def _on_flows(valuation: FlowValuation) -> BondValues:
    claims = cast(BondClaim, valuation.prepared.claim)
    option = valuation.solved.values

    def shifted() -> tuple[PerDeal, PerDeal]:
        grids = valuation.solved.grids()
        lower, higher = (
            np.asarray(grids.map(price_at_spread, claims, np.full(len(option), shift)))
            for shift in (-DURATION_SHIFT, DURATION_SHIFT)
        )
        return lower, higher

    return BondValues(np.abs(claims.held_value()) - np.asarray(claims.direction) * option, option, shifted)


def _option_adjusted(target: PerDeal, bonds: BondValues, valuation: Valuation) -> tuple[PerDeal, BondValues]:
    """Returns the spreads that give the `target` dirty prices, and the values at them. A NaN target has no spread.

    The steps are secants on the logarithm of the price, which is nearly linear in the spread.
    """
    spread = np.zeros(len(target))
    if not np.isfinite(target).any():
        return spread, bonds
    _, at_higher_rates = bonds.shifted()
    slope = np.log(at_higher_rates / bonds.dirty) / DURATION_SHIFT
    for _ in range(_MOST_STEPS):
        is_open = np.abs(bonds.dirty - target) > _MATCHED
        moved = np.clip(spread + np.where(is_open, np.log(target / bonds.dirty) / slope, 0), *_SPREADS)
        step = np.nan_to_num(moved - spread)
        if not step.any():
            break
        spread = spread + step
        before = bonds.dirty
        bonds = _bond_values(valuation, spread)
        secant = np.divide(np.log(bonds.dirty / before), step, out=slope, where=step != 0)
        slope = np.minimum(secant, _FLATTEST_SLOPE)
    return spread, bonds
