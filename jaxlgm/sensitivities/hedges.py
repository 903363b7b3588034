"""Risks as notionals of the instruments that hedge them."""

import numpy as np
import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.book.book import Batch
from jaxlgm.book.options import days_of, series_of
from jaxlgm.book.prices import Priced
from jaxlgm.calibration.calibrate import Fit
from jaxlgm.calibration.instruments import Quotes
from jaxlgm.market.market import Market
from jaxlgm.market.quote_space import par_terms
from jaxlgm.pricing.derivatives import Gradient

SWAPTION_HEDGES = {
    "row": pl.Int64,
    "series": pl.String,
    "expiry": pl.Date,
    **dict.fromkeys(["tenor", "strike", "vega", "hedge_notional"], pl.Float64),
}


def instrument_vegas(fit: Fit) -> Float[ndarray, "deals swaptions"]:
    return normal_vegas(fit.pillars.expiry, fit.quotes, fit.market_vol)


def normal_vegas(expiry: ndarray, quotes: Quotes, vol: ndarray) -> Float[ndarray, "deals swaptions"]:
    """The change in each time value, per unit of annuity, for +1 bp of its normal vol."""
    root_time = np.sqrt(expiry)
    distance = (quotes.strike - quotes.forward) / (vol * root_time)
    return 1e-4 * root_time * np.exp(-0.5 * distance**2) / np.sqrt(2 * np.pi)


def swaption_hedges(batch: Batch, market: Market, priced: Priced, gradient: Gradient) -> pl.DataFrame | None:
    """A deal depends on vols only through its instruments' prices, so its slope in each price is the hedge."""
    if not (priced.prepared and (fit := priced.prepared.fit) and gradient.parameters):
        return None
    slopes = batch.weights[:, None] * gradient.parameters.bumps
    rows = np.broadcast_to(batch.rows[:, None], slopes.shape)
    columns = [
        rows,
        np.broadcast_to([series.value for series in series_of(batch)], rows.shape),
        days_of(fit.pillars.expiry, market),
        fit.pillars.tenor,
        fit.quotes.strike,
    ]
    columns += [slopes * instrument_vegas(fit), 0.0 - slopes / fit.quotes.annuity]
    table = pl.DataFrame({name: column[fit.used] for name, column in zip(SWAPTION_HEDGES, columns, strict=True)})
    return table.cast(SWAPTION_HEDGES)  # type: ignore[arg-type]


def swap_hedges(market: Market, totals: pl.DataFrame) -> pl.DataFrame:
    """An instrument at par has a delta to its own quote alone, so each bucket has its own hedge."""
    rows = [
        (name, label, kind, 1e-4 * annuity)
        for name, quotes in market._curves.items()
        if quotes.instruments
        for label, kind, annuity in zip(
            quotes.labels, quotes.kinds, par_terms(quotes.instruments, market._views[name].curves)[1], strict=True
        )
    ]
    schema = {"factor": pl.String, "tenor": pl.String, "instrument": pl.String, "pv01": pl.Float64}
    deltas = totals.filter(measure="delta").join(
        pl.DataFrame(rows, schema=schema, orient="row"), on=["factor", "tenor"], maintain_order="left"
    )
    value = pl.col("value")
    return deltas.select(
        "currency", "factor", "instrument", "tenor", delta=value, hedge_notional=value / pl.col("pv01")
    )
