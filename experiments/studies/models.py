"""LGM with one factor and two, QGM and the market models on the same deals, each calibrated at their strikes.

Values are in bp of notional. `lgm` is a price, and the other columns are differences from it. The market models give
lower bounds; `error` is the largest of their standard errors, and `gap` what the upper bound adds to `lmm_3`.
"""

import polars as pl

import jaxlgm
from experiments.studies.inputs import Bermudan, Markets, Settings, book, prices
from experiments.studies.output import Result, panels

SIMULATED = {"lmm_1": ("lmm", 1), "lmm_3": ("lmm", 3), "lmm_9": ("lmm", 9), "smm_3": ("smm", 3)}


class Study(Settings):
    mean_reversions: list[float]
    second_factor: dict[str, float]
    paths: int
    deals: list[Bermudan]


def run(study: Study, markets: Markets) -> Result:
    market, deals = markets.build(), book(deal.row() for deal in study.deals)
    first, *others = study.mean_reversions
    base = prices(deals, market, jaxlgm.Config(mean_reversion=first))["npv"]
    configs = {f"lgm_kappa_{each:g}": jaxlgm.Config(mean_reversion=each) for each in others}
    configs["qgm"] = jaxlgm.Config(mean_reversion=first, model="qgm")
    configs["lgm2_given"] = jaxlgm.Config(mean_reversion=first, model="lgm2", second_factor=study.second_factor)
    configs["lgm2_fitted"] = jaxlgm.Config(mean_reversion=first, model="lgm2")
    for name, (model, factors) in SIMULATED.items():
        settings = {"paths": study.paths, "training_paths": 65_536}
        configs[name] = jaxlgm.Config(model=model, factors=factors, upper_bound=name == "lmm_3", simulation=settings)
    found = {name: jaxlgm.price(deals, market, config) for name, config in configs.items()}
    table = pl.DataFrame(
        {"deal": [f"{deal.name} {deal.side} {deal.fixed_rate:.1%}" for deal in study.deals]}
    ).with_columns(
        lgm=base,
        **{name: each["npv"] - base for name, each in found.items()},
        error=pl.max_horizontal(pl.lit(found[name]["standard_error"]).alias(name) for name in SIMULATED),
        gap=found["lmm_3"]["upper_bound"] - found["lmm_3"]["npv"],
        message=found["lmm_3"]["message"],
    )
    chart, grid = panels(1, 1, width=8)
    for name in found:
        grid[0, 0].plot(table[name], table["deal"], "o", label=name)
    grid[0, 0].set_xlabel(f"Value less LGM's with κ = {first:g} (bp)")
    chart.legend(loc="outside right center")
    return Result(table, chart)
