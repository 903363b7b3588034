"""The survival curves of the issuers of a batch on pages, and the derivatives through them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import DealFlags
from jaxlgm.calibration import survival
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.grouping import take
from jaxlgm.interfaces.resolver import Issuers
from jaxlgm.interfaces.slopes import ByCoefficient
from jaxlgm.market.credit import MOST_QUOTES, Credit
from jaxlgm.market.curves import Curves
from jaxlgm.market.market_data import CurveFactors, IndexMarket
from jaxlgm.market.quote_space import flattened
from jaxlgm.pricing.paged.page_derivatives import on_curves

Result = TypeVar("Result")

Knots = Float[Array, "knots"]
ByKnot = Float[ndarray, "knots deals"]

_SURVIVAL_COST = 1 << 15  # the numbers in the Jacobian of one issuer's CDS legs: 16 quotes × 16 rates × 120 quarters


def hazard_integrals(curves: Curves, layer: Int[Array, ""], credit: Credit) -> tuple[Float[Array, "knots"], Array]:
    """Returns the integral of an issuer's hazard rate up to each of its quotes, and whether it is a valid one."""
    integral, is_valid = survival.hazard(credit, curves.on_layer(layer).discounting)
    return integral.values, is_valid


def hazards(curves: Curves, layer: Int[ndarray, "deals"], issuers: Issuers) -> tuple[ByKnot, DealFlags]:
    """Returns `hazard_integrals` for each deal. Each issuer is solved once on each layer of the curves."""
    if not issuers.place.any():
        return np.zeros((MOST_QUOTES, len(layer))), np.ones(len(layer), bool)
    pair = issuers.place * (layer.max() + 1) + layer
    _, first_deal, pair_of_deal = np.unique(pair, return_index=True, return_inverse=True)
    distinct = take((layer, issuers.credit), first_deal)
    integrals, is_valid = map_deals(hazard_integrals, (), (curves,), *distinct, cost=_SURVIVAL_COST)
    integrals[~is_valid] = 0  # such a deal fails, and must not spoil the sums of its page
    return integrals[pair_of_deal].T, is_valid[pair_of_deal]


@dataclass(frozen=True)
class IssuerDerivatives:
    """Carries slopes in the hazard's integrals back to the CDS quotes, and to the curves that discount the CDS."""

    market: IndexMarket  # only its curves are read
    credit: Credit  # of each deal

    def carried_back(self, by_hazard: ByKnot) -> tuple[ByCoefficient, Float[ndarray, "deals quotes+1"]]:
        """Returns what slopes in the hazard's integrals add to those in the curves, and the slopes in the credit.

        A spread with no vol has no slope in it, since a price depends on that vol's square.
        """
        by_curves, by_spreads = self._for_each_deal(_carried_back, (), by_hazard)
        return flattened(by_curves), np.pad(by_spreads, ((0, 0), (0, 1)))

    def hazard_change(self, direction: CurveFactors) -> ByKnot:
        """Returns how the hazard's integrals change as the curves move in a `direction`."""
        return np.asarray(self._for_each_deal(_hazard_change, (direction,))).T

    def carried_back_change(self, direction: CurveFactors, by_hazard: ByKnot, change: ByKnot) -> ByCoefficient:
        """Returns how the first result of `carried_back` changes, as the curves move and its argument changes."""
        return flattened(self._for_each_deal(_carried_back_change, (direction,), by_hazard, change))

    def _for_each_deal(self, function: Callable[..., Result], shared: tuple, *by_knot: ByKnot) -> Result:
        per_deal = [array.T for array in by_knot]
        return map_deals(function, (), (self.market, *shared), self.credit, *per_deal, cost=_SURVIVAL_COST)


def _hazard(market: IndexMarket, credit: Credit, curves: CurveFactors, spreads: Knots) -> Knots:
    integrals, _ = hazard_integrals(on_curves(market, curves).curves, jnp.int32(0), credit._replace(spreads=spreads))
    return integrals


def _carried_back(market: IndexMarket, credit: Credit, by_hazard: Knots) -> tuple[CurveFactors, Knots]:
    _, carry_back = jax.vjp(partial(_hazard, market, credit), market.factors().curves, credit.spreads)
    by_curves, by_spreads = carry_back(by_hazard)
    return by_curves, by_spreads


def _hazard_change(market: IndexMarket, direction: CurveFactors, credit: Credit) -> Knots:
    hazard = partial(_hazard, market, credit, spreads=credit.spreads)
    _, change = jax.jvp(hazard, (market.factors().curves,), (direction,))
    return change


def _carried_back_change(
    market: IndexMarket, direction: CurveFactors, credit: Credit, by_hazard: Knots, by_hazard_change: Knots
) -> CurveFactors:
    def by_curves(curves: CurveFactors, by_hazard: Knots) -> CurveFactors:
        slopes, _ = _carried_back(on_curves(market, curves), credit, by_hazard)
        return slopes

    _, change = jax.jvp(by_curves, (market.factors().curves, by_hazard), (direction, by_hazard_change))
    return change
