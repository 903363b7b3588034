"""Derivatives through the survival curves of bonds' issuers, for the bonds that are priced on pages."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.book.issuers import SURVIVAL_COST, hazard_integrals
from jaxlgm.devices.chunks import map_deals
from jaxlgm.market.credit import Credit
from jaxlgm.market.market_data import CurveFactors, IndexMarket
from jaxlgm.market.quote_space import flattened
from jaxlgm.pricing.paged.derivatives import on_curves
from jaxlgm.sensitivities.slopes.interface import ByCoefficient

Knots = Float[Array, "knots"]
ByKnot = Float[ndarray, "knots deals"]


def _hazard(market: IndexMarket, credit: Credit, curves: CurveFactors, spreads: Knots) -> Knots:
    return hazard_integrals(on_curves(market, curves).curves, jnp.int32(0), credit._replace(spreads=spreads))[0]


def _carried_back(market: IndexMarket, credit: Credit, by_hazard: Knots) -> tuple[CurveFactors, Knots]:
    inputs = (market.factors().curves, credit.spreads)
    by_curves, by_spreads = jax.vjp(lambda *inputs: _hazard(market, credit, *inputs), *inputs)[1](by_hazard)
    return by_curves, by_spreads


def _hazard_change(market: IndexMarket, direction: CurveFactors, credit: Credit) -> Knots:
    def hazard(curves: CurveFactors) -> Knots:
        return _hazard(market, credit, curves, credit.spreads)

    return jax.jvp(hazard, (market.factors().curves,), (direction,))[1]


def _carried_back_change(
    market: IndexMarket, direction: CurveFactors, credit: Credit, by_hazard: Knots, by_hazard_change: Knots
) -> CurveFactors:
    def by_curves(curves: CurveFactors, by_hazard: Knots) -> CurveFactors:
        return _carried_back(on_curves(market, curves), credit, by_hazard)[0]

    return jax.jvp(by_curves, (market.factors().curves, by_hazard), (direction, by_hazard_change))[1]


@dataclass(frozen=True)
class IssuerSlopes:
    market: IndexMarket  # only its curves are read
    credit: Credit  # of each bond

    def carried_back(self, by_hazard: ByKnot) -> tuple[ByCoefficient, Float[ndarray, "deals quotes+1"]]:
        """Returns what slopes in the hazard's integrals add to those in the curves, and the slopes in the credit.

        A spread with no vol has no slope in it, since a price depends on that vol's square.
        """
        inputs = (self.credit, by_hazard.T)
        by_curves, by_spreads = map_deals(_carried_back, (), (self.market,), *inputs, cost=SURVIVAL_COST)
        return flattened(by_curves), np.pad(by_spreads, ((0, 0), (0, 1)))

    def hazard_change(self, direction: CurveFactors) -> ByKnot:
        """Returns how the hazard's integrals change as the curves move: CDS are discounted on them."""
        return map_deals(_hazard_change, (), (self.market, direction), self.credit, cost=SURVIVAL_COST).T

    def carried_back_change(self, direction: CurveFactors, by_hazard: ByKnot, change: ByKnot) -> ByCoefficient:
        """Returns how the first result of `carried_back` changes, as the curves move and its argument changes."""
        inputs = (self.credit, by_hazard.T, change.T)
        return flattened(map_deals(_carried_back_change, (), (self.market, direction), *inputs, cost=SURVIVAL_COST))
