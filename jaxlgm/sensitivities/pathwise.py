"""Risks under a market model: derivatives along each path, with its date of exercise fixed, through the calibration."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from numpy import ndarray

from jaxlgm.book.simulated import Simulated
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.devices.chunks import map_deals
from jaxlgm.market.market_data import Factors
from jaxlgm.market.quote_space import QuoteSpace, flattened
from jaxlgm.models.lmm.dynamics.structure import Roots
from jaxlgm.models.lmm.path_deals import Markets, Scheme, lay_out
from jaxlgm.models.lmm.paths import bermudan
from jaxlgm.models.lmm.paths.simulator import path_cost
from jaxlgm.numerics.sobol import mean_and_error
from jaxlgm.sensitivities.buckets import BP, Buckets, Risks

_PERCENT = 0.01
_REPLICATES_AT_ONCE = 4  # they share the work of retracing the calibration, but each takes its own memory


def _carried_back(scheme: Scheme, markets: Markets, deal: Deal, correlations: Roots, gradients: Any) -> Any:
    """Each replicate's gradient in the option, as one in the markets' numbers."""

    def option(factors: list[Factors], exchange: Any) -> bermudan.PathOption:
        indices = tuple(market.with_factors(each) for market, each in zip(markets.indices, factors, strict=True))
        return lay_out(scheme, Markets(indices, exchange), deal, correlations).option

    _, carry_back = jax.vjp(option, [each.factors() for each in markets.indices], markets.exchange)
    return jax.lax.map(carry_back, gradients, batch_size=_REPLICATES_AT_ONCE)


def pathwise_risks(simulated: Simulated, spaces: Mapping[str, QuoteSpace], buckets: Buckets) -> tuple[Risks, Risks]:
    """The risks, and their standard errors."""
    scheme, markets, *each = simulated.inputs
    gradients = jax.tree.map(lambda each: np.swapaxes(each, 0, 1), simulated.simulator.gradients())
    factors, exchange = map_deals(
        _carried_back, (scheme,), (markets,), *each, gradients, cost=path_cost(simulated.tenors.is_call.shape[1])
    )
    market, batch = simulated.market, simulated.batch

    def dense() -> Iterator[tuple[ndarray, ndarray, float]]:
        for name, own in zip(simulated.indices, factors, strict=True):
            curves = flattened(tuple(each.reshape(-1, *each.shape[2:]) for each in own.curves))
            deltas = (curves @ spaces[name].jacobian).reshape(len(batch.rows), -1, spaces[name].jacobian.shape[1])
            yield buckets.of_curves(market.curve_names(name)), deltas, BP
            for kind, lattices in own.vols.items():
                bump = market.vols[name][kind].bump
                yield from ((buckets.vols[name, kind, key], values, bump) for key, values in lattices.items())
        if markets.exchange:
            moves = [
                exchange.spot[..., None] * markets.exchange.spot,
                exchange.basis[..., None] * BP / _PERCENT,
                exchange.vols,
            ]
            yield buckets.exchanges[simulated.pair], np.concatenate(moves, -1), _PERCENT

    values, errors = [], []
    for numbers, replicates, bump in dense():
        mean, error = mean_and_error(np.swapaxes(replicates, 0, 1))
        values.append(Risks.of(batch.rows, batch.weights, numbers, mean, bump))
        errors.append(Risks.of(batch.rows, np.abs(batch.weights), numbers, error, bump))
    return Risks.joined(values), Risks.joined(errors)
