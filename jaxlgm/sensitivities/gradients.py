"""First and second derivatives of one batch, per unit of notional."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.book.book import Batch
from jaxlgm.book.chunks import map_deals
from jaxlgm.book.config import Config
from jaxlgm.book.options import cost
from jaxlgm.book.prices import Priced
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.market.quote_space import QuoteSpace, flattened
from jaxlgm.pricing import derivatives
from jaxlgm.pricing.claims import Claim
from jaxlgm.pricing.derivatives import Gradient

_FINER = 10  # a grid error that is small in the price is larger in its derivatives
MOST_DEALS = 256  # a gradient is dense in the vol cube until its zeros are dropped, so batches are kept small


def with_bumps(batch: Batch, priced: Priced) -> Deal:
    """The deals, with a zero added to each calibration price so that there is a derivative to take."""
    fit = priced.prepared and priced.prepared.fit
    bumps = np.zeros_like(fit.market_vol) if fit else None
    return batch.deals._replace(parameters=batch.deals.parameters._replace(bumps=bumps))


@dataclass(frozen=True)
class Derivatives:
    space: QuoteSpace
    batch: Batch
    priced: Priced
    config: Config

    @cached_property
    def gradient(self) -> Gradient:
        batch, view = self.batch, self.batch.view(self.space.market)
        if batch.strategy is None:
            return map_deals(derivatives.swap_gradient, (), (view,), batch.deals, cost=1)
        inputs = (with_bumps(batch, self.priced), self._rollback_gradient)
        return map_deals(derivatives.option_gradient, (batch.kernel,), (view,), *inputs, cost=2 * cost(batch))

    def deltas(self) -> Float[ndarray, "deals quotes"]:
        return _product(self._curve_gradient, self.space.jacobian)

    def delta_changes(self, move: Float[ndarray, "quotes"], bend: ndarray) -> Float[ndarray, "deals quotes"]:
        """The Hessian times a move of the quotes, whose `QuoteSpace.bend` is given."""
        batch, shared = self.batch, (self.batch.view(self.space.market), self.space.direction(move))
        if batch.strategy is None:
            change = map_deals(derivatives.swap_gradient_change, (), shared, batch.deals, cost=1)
        else:
            inputs, size = ((batch.kernel,), shared, batch.deals), 4 * cost(batch)
            moved = map_deals(derivatives.claim_change, *inputs, cost=size)
            gradients = (self._rollback_gradient, self._on_grids(derivatives.rollback_gradient_change, moved))
            change = map_deals(derivatives.option_gradient_change, *inputs, *gradients, cost=size)
        return _product(flattened(change), self.space.jacobian) + _product(self._curve_gradient, bend)

    @cached_property
    def _curve_gradient(self) -> Float[ndarray, "deals coefficients"]:
        return flattened(self.gradient.market.curves)

    @cached_property
    def _rollback_gradient(self) -> Claim:
        return self._on_grids(derivatives.rollback_gradient)

    def _on_grids(self, function: object, *more: Claim) -> Claim:
        assert self.priced.solved and self.priced.prepared
        solvers = self.priced.solved.solvers(
            1e-4 * self.config.tolerance_bp * self.priced.solved.needs.tolerance / _FINER, second_order=bool(more)
        )
        return solvers.map(function, self.priced.prepared.claim, *more)


def _product(rows: Float[ndarray, "deals n"], matrix: Float[ndarray, "n quotes"]) -> Float[ndarray, "deals quotes"]:
    """Not BLAS, whose rounding of one row depends on how many others there are."""
    return np.einsum("dn,nq->dq", rows, matrix)
