"""QGM beside LGM's three choices of strike: the fit to one swaption's smile, and Bermudans across strikes.

The `vol` columns are normal vols in bp, of the Bermudan's middle co-terminal swaption at each fixed rate: the market's,
and that of QGM and of LGM when both are calibrated at the money. The others are values in bp of notional: `npv` under
LGM with strikes `deal`, and the rest as differences from it. QGM's skew is fitted.
"""

import numpy as np
import polars as pl
from scipy import optimize, stats

import jaxlgm
from experiments.studies.inputs import Bermudan, Markets, Settings, anniversary, book, prices
from experiments.studies.output import Result, panels

SIDES = ("payer", "receiver")
MODELS = {
    "lgm_atm": {"strikes": "atm"},
    "lgm_boundary": {"strikes": "boundary"},
    "qgm_deal": {"model": "qgm"},
    "qgm_atm": {"model": "qgm", "strikes": "atm"},
}


class Study(Settings):
    mean_reversion: float
    maturity: int
    non_call: int
    fixed_rates: list[float]
    smile: float  # a multiple of the example's spreads
    tilt: float  # added to them: bp of vol for each bp of strike


def _smile(study: Study, market: jaxlgm.Market) -> dict[str, list[float]]:
    """A European calibrated at its own strike has the market's price; one calibrated at the money, the model's."""
    middle = (study.maturity + study.non_call) // 2
    deals = book(
        Bermudan(maturity=study.maturity, non_call=middle, fixed_rate=rate).row(exercise="european")
        for rate in study.fixed_rates
    )
    own = jaxlgm.explain(deals, market, {"mean_reversion": study.mean_reversion})
    time = (anniversary(middle) - market.valuation_date).days / 365
    gaps, vols = (own.instruments["forward"] - own.instruments["strike"]).to_numpy(), own.instruments["market_vol"]

    def bachelier(gap: float, vol: float) -> float:
        return gap * stats.norm.cdf(gap / vol / time**0.5) + vol * time**0.5 * stats.norm.pdf(gap / vol / time**0.5)

    def implied(gap: float, vol: float, ratio: float) -> float:
        return 1e4 * optimize.brentq(lambda own: bachelier(gap, own) - ratio * bachelier(gap, vol), 1e-4, 0.1)

    found = {"vol_market": (1e4 * vols).to_list()}
    for name in ("qgm", "lgm"):
        config = jaxlgm.Config(mean_reversion=study.mean_reversion, **MODELS[f"{name}_atm"])
        ratios = prices(deals, market, config)["npv"] / own.prices["npv"]
        found[f"vol_{name}"] = list(map(implied, gaps, vols, ratios))
    return found


def run(study: Study, markets: Markets) -> Result:
    market = markets.build(smile=study.smile, tilt=study.tilt)
    deals = book(
        Bermudan(maturity=study.maturity, non_call=study.non_call, fixed_rate=rate, side=side).row()
        for side in SIDES
        for rate in study.fixed_rates
    )
    base = prices(deals, market, jaxlgm.Config(mean_reversion=study.mean_reversion))
    others = {
        name: prices(deals, market, jaxlgm.Config(mean_reversion=study.mean_reversion, **settings))["npv"] - base["npv"]
        for name, settings in MODELS.items()
    }
    smile = {name: np.tile(vols, len(SIDES)) for name, vols in _smile(study, market).items()}
    table = base.select("side", (100 * pl.col("fixed_rate")).round(6).alias("strike_percent"), "npv", **others, **smile)

    chart, grid = panels(1, 3)
    part = table.filter(side="payer")
    for name, style in zip(smile, ("ko", "C2-", "C0-"), strict=True):
        grid[0, 0].plot(part["strike_percent"], part[name], style, label=name.removeprefix("vol_"))
    grid[0, 0].set(title="The middle swaption", xlabel="Strike (%)", ylabel="Normal vol (bp)")
    for axes, side in zip(grid.flat[1:], SIDES, strict=True):
        part = table.filter(side=side)
        for name in MODELS:
            axes.plot(part["strike_percent"], part[name], "o-", label=name.replace("_", ", "))
        axes.set(title=f"{study.maturity}NC{study.non_call} {side}", xlabel="Fixed rate (%)")
        axes.set_ylabel("Value less LGM's with deal strikes (bp)")
    for axes in grid.flat[:2]:
        axes.legend()
    return Result(table, chart)
