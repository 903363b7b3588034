"""The external adjuster, or risk migration.

A deal is split into a portfolio of hedge swaptions, whose vegas in the model are as near as can be to the deal's, and
a remainder. The portfolio is then valued at the market's prices and only the remainder at the model's.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.book.book import Batch, Book
from jaxlgm.book.config import Config
from jaxlgm.book.notes import days_of, normal_vegas
from jaxlgm.book.options import cost
from jaxlgm.book.prices import Priced, Prices, price_batch
from jaxlgm.book.runner import Progress, run
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.calibration.instruments import Instruments, break_even_shifts, standard
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.calibration.swaptions import Swaptions
from jaxlgm.devices.chunks import map_deals
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.gaussian.vanillas import european
from jaxlgm.legs.flows import exercise_flows
from jaxlgm.market.market_data import IndexMarket, MarketData
from jaxlgm.numerics.black import implied_deviation
from jaxlgm.pricing.stages import calibrated
from jaxlgm.products.payoffs import American
from jaxlgm.sensitivities.hedges import instrument_vegas
from jaxlgm.sensitivities.slopes.padded import MOST_PADDED, with_bumps
from jaxlgm.sensitivities.slopes.quotes import derivatives_of

HEDGES = {
    "row": pl.Int64,
    "expiry": pl.Date,
    **dict.fromkeys(["tenor", "strike", "vega", "hedge_notional", "market_value", "model_value"], pl.Float64),
}
_INDEPENDENT = 1e-4  # combinations of hedges whose vegas cancel to this share are not used


class Adjustments(NamedTuple):
    prices: Prices
    adjustment: Float[ndarray, "deals"]
    residual_vega: Float[ndarray, "deals"]  # the sum of the sizes of what is left on the calibration instruments
    hedges: list[pl.DataFrame]


class _Hedges(NamedTuple):
    instruments: Instruments
    market_vol: Float[AnyArray, "hedges"]
    model_value: Float[AnyArray, "hedges"]  # time value per unit of annuity
    slopes: Float[AnyArray, "hedges swaptions"]


def _hedges(strategy: Strategy, market: IndexMarket, deal: Deal, swaptions: Swaptions) -> _Hedges:
    flows = exercise_flows(market.curves, deal.option)
    hedges = standard(market.curves, market.vols["swaption"], swaptions, break_even_shifts(flows))
    quotes, expiry = hedges.quotes, hedges.pillars.expiry

    def values(bumps: Array) -> tuple[Array, Array]:
        model = calibrated(strategy, market, deal._replace(parameters=deal.parameters._replace(bumps=bumps)))[1]
        zeta = Points(deal.option.calls.expiry, model.zeta).at(expiry)
        return (european(hedges.values, hedges.legs.dates.map(model.H.at), zeta),) * 2

    slopes, model_value = jax.jacfwd(values, has_aux=True)(deal.parameters.bumps)
    vol = implied_deviation(quotes.time_value, quotes.strike - quotes.forward, quotes.deviation) / jnp.sqrt(expiry)
    return _Hedges(hedges._replace(legs=None), vol, model_value, slopes)  # type: ignore[arg-type]


def _adjust(batch: Batch, market: MarketData, priced: Priced) -> tuple[ndarray, ndarray, pl.DataFrame]:
    assert priced.prepared and priced.prepared.fit
    fit = priced.prepared.fit
    by_price = np.zeros(fit.used.shape)
    by_price[fit.used] = derivatives_of(batch, market, priced).slopes.time_values
    inputs = ((market.views[batch.index],), with_bumps(batch, priced.prepared), batch.hedges)
    (pillars, _, quotes, used), vol, model_value, slopes = map_deals(
        _hedges, (batch.kernel,), *inputs, cost=8 * cost(batch)
    )
    bad = ~np.isfinite(quotes.time_value + model_value + slopes.sum(-1)).all(-1) & ~np.isin(
        batch.rows, priced.failed_rows()
    )
    priced.notes.append(
        Note(batch.rows[bad], "a hedge swaption has no price; check its forward against the vols' type")
    )

    per_bp = instrument_vegas(fit) * fit.used
    wanted = np.nan_to_num(batch.weights[:, None] * by_price * per_bp)
    own = normal_vegas(pillars.expiry, quotes, vol)
    offered = np.nan_to_num(slopes * per_bp[:, None] * (used / own)[..., None])  # per unit of each hedge's own vega
    vega = np.einsum("dkh,dk->dh", np.linalg.pinv(offered, rcond=_INDEPENDENT), wanted)
    residual = np.abs(wanted - np.einsum("dh,dhk->dk", vega, offered)).sum(-1)
    size = vega / own  # notional × annuity

    rows = np.broadcast_to(batch.rows[:, None], used.shape)
    columns = [rows, days_of(pillars.expiry, market), pillars.tenor, quotes.strike, vega, 0.0 - size / quotes.annuity]
    columns += [size * quotes.time_value, size * model_value]
    table = pl.DataFrame({name: column[used] for name, column in zip(HEDGES, columns, strict=True)}).cast(HEDGES)  # type: ignore[arg-type]
    return (size * (quotes.time_value - model_value)).sum(-1), residual, table


def adjust_book(
    book: Book, market: MarketData, config: Config, notes: list[Note], progress: Progress | None
) -> Adjustments:
    def work(batch: Batch) -> tuple[Priced, tuple | None]:
        priced = price_batch(market, config, batch)
        if batch.strategy and (config.model != "lgm" or not isinstance(batch.deals.payoff, American | None)):
            priced.notes.append(Note(batch.rows, "not adjusted: only LGM's options on plain swaps are", fatal=False))
            return priced.figures_only(), None
        is_calibrated = priced.prepared and priced.prepared.fit
        if batch.strategy and not is_calibrated:
            priced.notes.append(
                Note(batch.rows, "not adjusted: its model is given, so it has no vega to move", fatal=False)
            )
        return priced.figures_only(), _adjust(batch, market, priced) if is_calibrated else None

    result = Adjustments(
        Prices.empty(len(book)), np.zeros(len(book)), np.zeros(len(book)), [pl.DataFrame(schema=HEDGES)]
    )
    for batch, (priced, found) in run(work, book.on_flows(), market, notes, progress, MOST_PADDED):
        priced.record(batch, result.prices, notes)
        if found:
            result.adjustment[batch.rows], result.residual_vega[batch.rows], table = found
            result.hedges.append(table)
    return result
