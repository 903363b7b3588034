"""The external adjuster, or risk migration.

A deal is split into a portfolio of hedge swaptions, whose vegas in the model are as near as can be to the deal's, and
a remainder. The portfolio is then valued at the market's prices and only the remainder at the model's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray, DealFlags, PerDeal
from jaxlgm.calibration.instruments import Quotes, break_even_shifts, standard_instruments
from jaxlgm.calibration.problem import Fit, normal_vegas
from jaxlgm.calibration.swaptions import Pillars, Swaptions
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.grouping import Rows
from jaxlgm.engines.flows.engine import FlowValuation
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.gaussian.vanillas import european
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.valuation import Valuation, days_of
from jaxlgm.legs.flows import exercise_flows
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.measures.deal_tables import stacked
from jaxlgm.measures.deltas import MOST_DIFFERENTIATED
from jaxlgm.measures.hedges import instrument_vegas
from jaxlgm.numerics.black import implied_deviation
from jaxlgm.pricing.payoffs import Deal, Recipe, in_model

_HEDGES = pl.Schema({
    "row": pl.Int64,
    "expiry": pl.Date,
    **dict.fromkeys(["tenor", "strike", "vega", "hedge_notional", "market_value", "model_value"], pl.Float64),
})  # fmt: skip
_INDEPENDENT = 1e-4  # combinations of hedges whose vegas cancel to this share are not used
_TIMES_COST = 8  # a forward pass for each calibration instrument keeps about so many matrices of flows


class Adjustments(NamedTuple):
    """The corrections of some deals."""

    rows: Rows
    adjustment: PerDeal
    residual_vega: PerDeal  # the sum of the sizes of what is left on the calibration instruments
    hedges: pl.DataFrame


class _HedgeSwaptions(NamedTuple):
    """One deal's hedges, in the market and in its model."""

    pillars: Pillars
    quotes: Quotes
    used: Bool[AnyArray, "hedges"]
    market_vol: Float[AnyArray, "hedges"]
    model_value: Float[AnyArray, "hedges"]  # time value per unit of annuity
    slopes: Float[AnyArray, "hedges swaptions"]  # of that, in the price of each calibration instrument


def hedge_swaptions(recipe: Recipe, market: IndexMarket, deal: Deal, swaptions: Swaptions) -> _HedgeSwaptions:
    """Returns a deal's hedges, within a program. Those with no strike of their own follow the deal's."""
    shifts = break_even_shifts(exercise_flows(market.curves, deal.option))
    hedges = standard_instruments(market.curves, market.vols["swaption"], swaptions, shifts)
    quotes = hedges.quotes
    expiry = hedges.pillars.expiry

    def model_values(bumps: Array) -> tuple[Array, Array]:
        bumped = deal._replace(parameters=deal.parameters._replace(bumps=bumps))
        model = in_model(recipe, market, bumped).calibrated.model
        zeta = Points(deal.option.calls.expiry, model.zeta).at(expiry)
        time_values = european(hedges.values, hedges.legs.dates.map(model.H.at), zeta)
        return time_values, time_values

    slopes, model_value = jax.jacfwd(model_values, has_aux=True)(deal.parameters.bumps)
    vol = implied_deviation(quotes.time_value, quotes.strike - quotes.forward, quotes.deviation) / jnp.sqrt(expiry)
    return _HedgeSwaptions(hedges.pillars, quotes, hedges.used, vol, model_value, slopes)


class Adjuster(Measure[Adjustments | None, Adjustments]):
    """Moves each deal's vega onto its hedges. Its result covers the whole book, with zeros where nothing is moved."""

    needs_flows = True
    most_padded = MOST_DIFFERENTIATED

    def take(self, valuation: Valuation) -> Adjustments | None:
        if not isinstance(valuation, FlowValuation):  # a swap has no vega
            return None
        fit = valuation.prepared.fit
        if not (valuation.engine.calibrator.is_lgm and valuation.deals.payoff.is_plain):
            reason = "only LGM's options on plain swaps are"
        elif fit is None:
            reason = "its model is given, so it has no vega to move"
        else:
            return _adjusted(valuation, fit)
        valuation.notes.append(Note(valuation.batch.rows, f"not adjusted: {reason}", fatal=False))
        return None

    def combine(self, parts: Sequence[Adjustments | None], is_priced: DealFlags) -> Adjustments:
        adjusted = [part for part in parts if part is not None]
        adjustment = np.zeros(len(is_priced))
        residual_vega = np.zeros(len(is_priced))
        for part in adjusted:
            adjustment[part.rows] = part.adjustment
            residual_vega[part.rows] = part.residual_vega
        hedges = stacked([part.hedges for part in adjusted], _HEDGES, is_priced)
        return Adjustments(np.arange(len(is_priced)), adjustment, residual_vega, hedges)


def _adjusted(valuation: FlowValuation, fit: Fit) -> Adjustments:
    batch = valuation.batch
    hedges = _priced_hedges(valuation)
    by_price = np.zeros(fit.used.shape)
    by_price[fit.used] = valuation.slopes().instruments

    # The vegas to the calibration instruments: the deal's, and each hedge's per unit of its own vega.
    instrument_vega = instrument_vegas(fit) * fit.used
    wanted = np.nan_to_num(batch.weights[:, None] * by_price * instrument_vega)
    hedge_vega = normal_vegas(hedges.pillars.expiry, hedges.quotes, hedges.market_vol)
    offered = np.nan_to_num(hedges.slopes * instrument_vega[:, None] * (hedges.used / hedge_vega)[..., None])

    moved_vega = np.einsum("dkh,dk->dh", np.linalg.pinv(offered, rcond=_INDEPENDENT), wanted)
    residual = np.abs(wanted - np.einsum("dh,dhk->dk", moved_vega, offered)).sum(-1)
    size = moved_vega / hedge_vega  # notional × annuity
    columns = {
        "row": np.broadcast_to(batch.rows[:, None], size.shape),
        "expiry": days_of(hedges.pillars.expiry, valuation.market),
        "tenor": hedges.pillars.tenor,
        "strike": hedges.quotes.strike,
        "vega": moved_vega,
        "hedge_notional": 0.0 - size / hedges.quotes.annuity,  # a bare minus would turn 0 into −0
        "market_value": size * hedges.quotes.time_value,
        "model_value": size * hedges.model_value,
    }
    table = pl.DataFrame({name: column[hedges.used] for name, column in columns.items()}).cast(_HEDGES)
    adjustment = (size * (hedges.quotes.time_value - hedges.model_value)).sum(-1)
    return Adjustments(batch.rows, adjustment, residual, table)


def _priced_hedges(valuation: FlowValuation) -> _HedgeSwaptions:
    """Returns the hedges of a batch, and fails the deals that have one with no price."""
    batch = valuation.batch
    engine = valuation.engine
    whole_view = valuation.market.index_markets[
        batch.index
    ]  # the hedges read swaption vols, whatever the strategy does
    inputs = (valuation.bumped_deals(), batch.deals.hedges)
    cost = _TIMES_COST * engine.cost(valuation.deals)
    hedges: _HedgeSwaptions = map_deals(hedge_swaptions, (engine.recipe,), (whole_view,), *inputs, cost=cost)

    is_finite = np.isfinite(hedges.quotes.time_value + hedges.model_value + hedges.slopes.sum(-1)).all(-1)
    unexplained = np.setdiff1d(batch.rows[~is_finite], valuation.failed_rows())
    valuation.notes.append(Note(unexplained, "a hedge swaption has no price; check its forward against the vols' type"))
    return hedges
