"""Risks as notionals of the instruments that hedge them."""

import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.book.book import Batch
from jaxlgm.book.notes import FittedInstruments, days_of, normal_vegas
from jaxlgm.calibration.calibrate import Fit
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import par_terms
from jaxlgm.sensitivities.slopes.interface import Slopes

SWAPTION_HEDGES = {
    "row": pl.Int64,
    "series": pl.String,
    "expiry": pl.Date,
    **dict.fromkeys(["tenor", "strike", "vega", "hedge_notional"], pl.Float64),
}


def instrument_vegas(fit: Fit) -> Float[ndarray, "deals swaptions"]:
    return normal_vegas(fit.pillars.expiry, fit.quotes, fit.market_vol)


def swaption_hedges(
    batch: Batch, market: MarketData, instruments: FittedInstruments | None, slopes: Slopes
) -> pl.DataFrame | None:
    """Returns the hedges of a batch's vega. A deal depends on vols only through its instruments' prices."""
    if not (instruments and batch.strategy and slopes.time_values is not None):
        return None
    deal, fit = instruments.deals.owner, instruments.fit
    by_price = batch.weights[deal] * slopes.time_values
    columns = {
        "row": batch.rows[deal],
        "series": pl.Series([series.value for series in batch.strategy.series]).gather(instruments.series),
        "expiry": days_of(fit.pillars.expiry, market),
        "tenor": fit.pillars.tenor,
        "strike": fit.quotes.strike,
        "vega": by_price * instrument_vegas(fit),
        "hedge_notional": 0.0 - by_price / fit.quotes.annuity,
    }
    return pl.DataFrame(columns).cast(SWAPTION_HEDGES)  # type: ignore[arg-type]


def swap_hedges(market: MarketData, totals: pl.DataFrame) -> pl.DataFrame:
    """An instrument at par has a delta to its own quote alone, so each bucket has its own hedge."""
    rows = [
        (name, label, kind, 1e-4 * annuity)
        for name, quotes in market.curves.items()
        if quotes.instruments
        for label, kind, annuity in zip(
            quotes.labels, quotes.kinds, par_terms(quotes.instruments, market.views[name].curves)[1], strict=True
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
