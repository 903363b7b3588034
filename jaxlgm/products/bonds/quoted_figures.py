"""What is quoted of a bond beside its value: prices per 100, its option-adjusted spread, duration and yields."""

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
from jaxlgm.interfaces.resolver import Issuers
from jaxlgm.interfaces.valuation import ExtraFigures, Valuation
from jaxlgm.products.bonds.columns import SPREADS
from jaxlgm.products.bonds.listed_bonds import DURATION_SHIFT, HIGHER_RATES, LOWER_RATES, ListedBonds
from jaxlgm.products.bonds.payoff import BondPayoff
from jaxlgm.products.bonds.settlement import Settlement, ToSettlement
from jaxlgm.products.bonds.two_factor_claim import BondClaim, price_at_spread

_MOST_STEPS = 40  # of the secant method, which needs three or four unless a price is nearly flat in the spread
# On a flat price a free step would overshoot every likely spread. So a step has a limit, which doubles each time.
_LONGEST_FIRST_STEP = 0.05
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

    settlement: Settlement
    issuers: Issuers
    oas: PerDeal  # at which the bond was valued
    market_price: PerDeal  # clean, per unit outstanding; NaN if there is none

    def add_to(self, valuation: Valuation) -> None:
        """Duration and convexity hold the model fixed, at the spread of any market price or else the bond's own."""
        outstanding, accrued = self.settlement.outstanding, self.settlement.accrued
        target = self.market_price * outstanding + accrued
        carry = ToSettlement.of(self.settlement, self.issuers, valuation.market, valuation.batch.index)

        def settled(further_spread: PerDeal | None) -> BondValues:
            spread = self.oas if further_spread is None else self.oas + further_spread
            return _on_settlement(_bond_values(valuation, further_spread), carry, spread)

        with np.errstate(all="ignore"):  # a bond that failed has no figures
            model = settled(None)
            further_spread, adjusted = _option_adjusted(target, model, settled)
            is_missed = np.isfinite(target) & ~(np.abs(adjusted.dirty - target) <= _MATCHED)
            has_spread = (np.isfinite(target) | (self.oas != 0)) & ~is_missed
            lower, higher = adjusted.shifted()
            duration = (lower - higher) / (2 * DURATION_SHIFT * adjusted.dirty)
            convexity = (lower + higher - 2 * adjusted.dirty) / (DURATION_SHIFT**2 * adjusted.dirty)
            to_maturity, to_worst = self.settlement.yields(np.where(np.isnan(target), model.dirty, target))
            per_hundred = 100 / np.where(outstanding > 0, outstanding, np.nan)
            valuation.figures |= {
                "clean_price": (model.dirty - accrued) * per_hundred,
                "dirty_price": model.dirty * per_hundred,
                "option_value": model.option * per_hundred,
                "oas_bp": np.where(has_spread, 1e4 * (self.oas + further_spread), np.nan),
                "effective_duration": np.where(is_missed, np.nan, duration),
                "effective_convexity": np.where(is_missed, np.nan, convexity),
                "accrued": accrued * per_hundred,
                "yield_to_maturity": to_maturity,
                "yield_to_worst": to_worst,
            }
        text = "no spread from {:.0%} to {:.0%} gives this price".format(*SPREADS)
        valuation.notes.append(Note(valuation.batch.rows[is_missed], text, "market_price", fatal=False))


def _on_settlement(today: BondValues, carry: ToSettlement, spread: PerDeal) -> BondValues:
    """Returns values on the settlement date, from those today at a spread."""

    def shifted() -> tuple[PerDeal, PerDeal]:
        lower, higher = today.shifted()
        return carry.dirty(lower, spread - DURATION_SHIFT), carry.dirty(higher, spread + DURATION_SHIFT)

    dirty = carry.dirty(today.dirty, spread)
    return BondValues(dirty, carry.dirty(today.dirty + today.option, spread) - dirty, shifted)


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


def _option_adjusted(
    target: PerDeal, bonds: BondValues, at_spread: Callable[[PerDeal], BondValues]
) -> tuple[PerDeal, BondValues]:
    """Returns the further spreads that give the `target` dirty prices, and the values at them. A NaN target has none.

    The steps are secants on the logarithm of the price, which is nearly linear in the spread. That of a bond which is
    about to be called is flat and then falls, so a step that would leave the known bounds halves them instead.
    """
    spread = np.zeros(len(target))
    if not np.isfinite(target).any():
        return spread, bonds
    _, at_higher_rates = bonds.shifted()
    slope = np.minimum(np.log(at_higher_rates / bonds.dirty) / DURATION_SHIFT, _FLATTEST_SLOPE)
    too_low, too_high = np.full(len(target), -np.inf), np.full(len(target), np.inf)
    for number in range(_MOST_STEPS):
        too_low = np.where(bonds.dirty > target, spread, too_low)
        too_high = np.where(bonds.dirty < target, spread, too_high)
        longest = _LONGEST_FIRST_STEP * 2**number
        moved = spread + np.clip(np.log(target / bonds.dirty) / slope, -longest, longest)
        moved = np.where((too_low < moved) & (moved < too_high), moved, (too_low + too_high) / 2)
        is_open = np.abs(bonds.dirty - target) > _MATCHED
        step = np.nan_to_num(np.where(is_open, np.clip(moved, *SPREADS) - spread, 0))
        if not step.any():
            break
        spread = spread + step
        before = bonds.dirty
        bonds = at_spread(spread)
        secant = np.divide(np.log(bonds.dirty / before), step, out=slope, where=step != 0)
        slope = np.minimum(secant, _FLATTEST_SLOPE)
    return spread, bonds
