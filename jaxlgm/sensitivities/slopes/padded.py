"""Derivatives of options that are priced on their flows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxlgm.book.book import Batch
from jaxlgm.book.options import cost
from jaxlgm.book.solving import Solved
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.devices.chunks import map_deals
from jaxlgm.market.market_data import CurveFactors, IndexMarket
from jaxlgm.market.quote_space import flattened
from jaxlgm.pricing import derivatives
from jaxlgm.pricing.claims import Claim
from jaxlgm.pricing.stages import Prepared
from jaxlgm.sensitivities.slopes.interface import ByCoefficient, Slopes, VolSlopes

MOST_PADDED = 256  # deals in a batch; each one's gradient is dense in the vol cube until its zeros are dropped


def with_bumps(batch: Batch, prepared: Prepared) -> Deal:
    """Returns the deals with a zero added to each calibration price, so that there is a derivative to take."""
    bumps = np.zeros_like(prepared.fit.market_vol) if prepared.fit else None
    return batch.deals._replace(parameters=batch.deals.parameters._replace(bumps=bumps))


@dataclass(frozen=True)
class PaddedSlopes:
    batch: Batch
    market: IndexMarket
    prepared: Prepared
    solved: Solved

    @cached_property
    def slopes(self) -> Slopes:
        batch, fit = self.batch, self.prepared.fit
        inputs = (with_bumps(batch, self.prepared), self._by_claim)
        found = map_deals(derivatives.option_gradient, (batch.kernel,), (self.market,), *inputs, cost=2 * cost(batch))
        given, credit = found.parameters, found.parameters.credit
        vols = {
            (kind, name): VolSlopes(np.arange(values[0].size), values.reshape(len(values), -1))
            for kind, lattices in found.market.vols.items()
            for name, values in lattices.items()
        }
        return Slopes(
            curves=flattened(found.market.curves),
            vols=vols,
            mean_reversion=given.mean_reversion,
            kappa_curve=given.h and given.h.mean_reversions,
            skew=given.skew,
            credit=credit and np.c_[credit.spreads, credit.volatility],
            issuer=credit and batch.deals.payoff.quotes.issuer,
            time_values=given.bumps[fit.used] if fit else None,
        )

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        inputs = ((self.batch.kernel,), (self.market, direction), self.batch.deals)
        size = 4 * cost(self.batch)
        claim_change = map_deals(derivatives.claim_change, *inputs, cost=size)
        solvers = self.solved.solvers(second_order=True)
        by_claim_change = solvers.map(derivatives.rollback_gradient_change, self.prepared.claim, claim_change)
        changes = map_deals(derivatives.option_gradient_change, *inputs, self._by_claim, by_claim_change, cost=size)
        return flattened(changes)

    @cached_property
    def _by_claim(self) -> Claim:
        return self.solved.solvers().map(derivatives.rollback_gradient, self.prepared.claim)
