"""The calibration Jacobian: how the model's parameters move with the market's vols."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from jaxtyping import Float

from jaxlgm._types import DealFlags
from jaxlgm.engines.flows.engine import FlowValuation
from jaxlgm.engines.flows.explanation_tables import is_real_call
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.valuation import Valuation, days_of
from jaxlgm.market.market_data import Factors, IndexMarket, MarketData
from jaxlgm.market.quote_space import flattened
from jaxlgm.measures.buckets import BUCKET_COLUMNS, Buckets, Risks
from jaxlgm.measures.deal_tables import stacked
from jaxlgm.measures.sabr_risks import SabrRisks
from jaxlgm.pricing.description import standard_scale
from jaxlgm.pricing.payoffs import Deal, Recipe, in_model

_PARAMETERS = pl.Series("parameter", ["zeta", "H"])
_TIMES_COST = 512  # a reverse pass for each of ζ and H on every call holds about so many matrices of flows
_SCHEMA = pl.Schema({
    "row": pl.Int64,
    "parameter": pl.String,
    "date": pl.Date,
    **dict.fromkeys(BUCKET_COLUMNS, pl.String),
    "value": pl.Float64,
})  # fmt: skip


def parameter_slopes(recipe: Recipe, market: IndexMarket, deal: Deal) -> Factors:
    """Returns the slopes of one deal's ζ and H, on each of its calls, in every factor of the market."""

    def parameters(factors: Factors) -> Float[Array, "2 calls"]:
        curves = market.factors().curves
        smiles = factors.curves[len(market.curves) :]  # the curves themselves stand still
        moved = market.with_factors(factors._replace(curves=(*curves[: len(market.curves)], *smiles)))
        model = in_model(recipe, moved, deal).calibrated.model
        return jnp.stack(standard_scale(model, deal.option.calls.expiry))

    return jax.jacrev(parameters)(market.factors())


class CalibrationJacobian(Measure[pl.DataFrame | None, pl.DataFrame]):
    """A row for each call, parameter and vol quote of each calibrated deal."""

    needs_flows = True
    most_padded = 8  # each deal's Jacobian is dense until its zeros are dropped

    def __init__(self, market: MarketData, model: Model) -> None:
        self._buckets = Buckets(market, model)
        self._sabr = SabrRisks(market, market.curves, self._buckets)

    def take(self, valuation: Valuation) -> pl.DataFrame | None:
        if not isinstance(valuation, FlowValuation) or valuation.instruments is None:
            return None
        index = valuation.batch.index
        option = valuation.deals.option
        slopes = valuation.for_each_deal(parameter_slopes, valuation.deals, times_cost=_TIMES_COST)

        # Each parameter on each real call is one entry, which takes the place of a deal in the lists of risks.
        deal, parameter, call = np.nonzero(np.stack([is_real_call(option)] * len(_PARAMETERS), 1))
        entries = np.arange(len(deal))
        risks = []
        for kind, lattices in slopes.vols.items():
            bump = valuation.market.vols[index][kind].bump
            for name, dense in lattices.items():
                buckets = self._buckets.vols[index, kind, name]
                risks.append(Risks.of(entries, np.ones(len(entries)), buckets, dense[deal, parameter, call], bump))
        by_coefficient = flattened(tuple(dense[deal, parameter, call] for dense in slopes.curves))
        risks += [Risks.of(entries, np.ones(len(entries)), *dense) for dense in self._sabr.of(index, by_coefficient)]
        entry, bucket, change = Risks.joined(risks).summed()

        dates = days_of(option.calls.expiry[deal, call], valuation.market).astype("M8[D]")
        head = {"row": valuation.batch.rows[deal[entry]], "parameter": _PARAMETERS.gather(parameter[entry])}
        table = pl.DataFrame(head | {"date": dates[entry]})
        return table.hstack(self._buckets.table[bucket]).with_columns(value=change)

    def combine(self, parts: Sequence[pl.DataFrame | None], is_priced: DealFlags) -> pl.DataFrame:
        return stacked(parts, _SCHEMA, is_priced)
