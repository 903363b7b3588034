"""Risks as notionals of the instruments that hedge them."""

import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.calibration.problem import Fit, normal_vegas
from jaxlgm.interfaces.slopes import Slopes
from jaxlgm.interfaces.valuation import Valuation, days_of
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import par_terms
from jaxlgm.measures.buckets import BP

SWAPTION_HEDGES = pl.Schema({
    "row": pl.Int64,
    "series": pl.String,
    "expiry": pl.Date,
    **dict.fromkeys(["tenor", "strike", "vega", "hedge_notional"], pl.Float64),
})  # fmt: skip


def instrument_vegas(fit: Fit) -> Float[ndarray, "*swaptions"]:
    """Returns the change in each instrument's price, per unit of annuity, for +1 bp of its normal vol."""
    return normal_vegas(fit.pillars.expiry, fit.quotes, fit.market_vol)


def swaption_hedges(valuation: Valuation, slopes: Slopes) -> pl.DataFrame | None:
    """Returns the hedges of a batch's vega. A deal depends on vols only through its instruments' prices."""
    instruments = valuation.instruments
    if instruments is None or slopes.instruments is None:
        return None
    deal = instruments.deals.owner
    fit = instruments.fit
    by_price = valuation.batch.weights[deal] * slopes.instruments
    columns = {
        "row": valuation.batch.rows[deal],
        "series": instruments.series_names(),
        "expiry": days_of(fit.pillars.expiry, valuation.market),
        "tenor": fit.pillars.tenor,
        "strike": fit.quotes.strike,
        "vega": by_price * instrument_vegas(fit),
        "hedge_notional": 0.0 - by_price / fit.quotes.annuity,  # a bare minus would turn 0 into −0
    }
    return pl.DataFrame(columns).cast(SWAPTION_HEDGES)


def swap_hedges(market: MarketData, totals: pl.DataFrame) -> pl.DataFrame:
    """Returns the hedge of each total delta. An instrument at par has a delta to its own quote alone."""
    rows = []
    for name, quotes in market.curves.items():
        if quotes.instruments:
            _, annuities = par_terms(quotes.instruments, market.index_markets[name].curves)
            for label, kind, annuity in zip(quotes.labels, quotes.kinds, annuities, strict=True):
                rows.append((name, label, kind, BP * annuity))
    schema = {"factor": pl.String, "tenor": pl.String, "instrument": pl.String, "pv01": pl.Float64}
    instruments = pl.DataFrame(rows, schema=schema, orient="row")
    hedged = totals.filter(measure="delta").join(instruments, on=["factor", "tenor"], maintain_order="left")
    delta = pl.col("value")
    return hedged.select(
        "currency", "factor", "instrument", "tenor", delta=delta, hedge_notional=delta / pl.col("pv01")
    )
