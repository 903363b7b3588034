"""Bermudan value against mean reversion, with ζ recalibrated to the diagonal at each κ.

Values are in bp of notional. `switch_value` is the Bermudan less its best European.
"""

import polars as pl

import jaxlgm
from experiments.studies.inputs import Bermudan, Markets, Settings, book, prices
from experiments.studies.output import Result, panels


class Study(Settings):
    mean_reversions: list[float]
    deals: list[Bermudan]


def run(study: Study, markets: Markets) -> Result:
    deals = book(
        deal.row(deal=deal.name, mean_reversion=kappa) for deal in study.deals for kappa in study.mean_reversions
    )
    kappa = (100 * pl.col("mean_reversion")).round(6).alias("kappa_percent")
    table = prices(deals, markets.build(), jaxlgm.Config()).select(
        "deal", kappa, "npv", "max_european", "switch_value", "calibration_error", "message"
    )
    chart, grid = panels(1, len(study.deals))
    for axes, deal in zip(grid.flat, study.deals, strict=True):
        x, bermudan, european = table.filter(deal=deal.name).select("kappa_percent", "npv", "max_european")
        axes.plot(x, bermudan, "o-", label="Bermudan")
        axes.plot(x, european, "--", label="best European")
        axes.fill_between(x, european, bermudan, alpha=0.15, label="switch value")
        axes.set(title=f"{deal.name} {deal.side}", xlabel="κ (%)", ylabel="Value (bp of notional)")
        axes.legend()
    return Result(table, chart)
