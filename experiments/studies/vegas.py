"""Vega profiles: a deal's vegas as a matrix of expiries by tenors, with caplets as a first column."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import jaxlgm
from experiments.studies.inputs import Markets, years
from experiments.studies.output import panels


def profiles(deals: pl.DataFrame, markets: Markets, config: jaxlgm.Config) -> np.ndarray:
    """Deals × expiries × (1 + tenors)."""
    risks = jaxlgm.risk(deals, markets.build(), config).filter(pl.col("measure").is_in(["vega", "caplet_vega"]))
    found = np.zeros((len(deals), len(markets.expiries), 1 + len(markets.tenors)))
    for id, measure, expiry, tenor, value in risks.select("id", "measure", "expiry", "tenor", "value").rows():
        column = 1 + markets.tenors.index(tenor) if measure == "vega" else 0
        found[int(id), markets.expiries.index(expiry), column] += value
    return found


def summary(vegas: np.ndarray, markets: Markets) -> pl.DataFrame:
    """The sum of each profile, the sum of its sizes, and its mean expiry and tenor in years, weighted by size."""
    gross = np.abs(vegas).sum((1, 2))
    weights = np.abs(vegas) / gross[:, None, None]
    return pl.DataFrame(
        {
            "net_vega": vegas.sum((1, 2)),
            "gross_vega": gross,
            "mean_expiry": weights.sum(2) @ years(markets.expiries),
            "mean_tenor": weights.sum(1) @ years(["3M", *markets.tenors]),
        }
    )


def heat_maps(vegas: np.ndarray, titles: Sequence[str], markets: Markets, columns: int) -> Figure:
    """Each map has its own scale, since profiles differ in size many times over."""
    chart, grid = panels(-(-len(vegas) // columns), columns, 2.7, 2.2)
    touched = np.abs(vegas) > 1e-3 * np.abs(vegas).max((1, 2), keepdims=True)
    down, across = touched.any((0, 2)), touched.any((0, 1))
    for axes, profile, title in zip(grid.flat, vegas, titles, strict=False):
        top = np.abs(profile).max()
        image = axes.imshow(profile[down][:, across], cmap="RdBu", vmin=-top, vmax=top, aspect="auto")
        chart.colorbar(image).ax.tick_params(labelsize=7)
        axes.set_xticks(range(across.sum()), np.array(["caplet", *markets.tenors])[across], rotation=90, fontsize=7)
        axes.set_yticks(range(down.sum()), np.array(markets.expiries)[down], fontsize=7)
        axes.set_title(title, fontsize=9)
        axes.grid(False)
    chart.suptitle("Vega in bp of notional per bp of vol: expiries down, tenors across")
    return chart
