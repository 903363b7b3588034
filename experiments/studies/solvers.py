"""Error against time for the three solvers.

Errors are in bp of notional, against the spectral solver at a very small tolerance. `time` is that of pricing the whole
book, with reading and calibration but not compilation, as a multiple of the default solver's: the best of several
rounds, in each of which every setting runs once.
"""

from functools import partial

import numpy as np
import polars as pl

import jaxlgm
from experiments.benchmark.timing import timed
from experiments.studies.inputs import Bermudan, Markets, Settings, book, prices
from experiments.studies.output import Result, panels


class Study(Settings):
    seed: int
    rounds: int
    deals_per_maturity: int
    maturities: list[int]
    non_calls: list[int]
    fixed_rates: tuple[float, float]  # this and the next are ranges
    mean_reversions: tuple[float, float]
    reference_tolerance_bp: float
    tolerances_bp: list[float]
    resolutions: list[float]


def _deals(study: Study) -> pl.DataFrame:
    random = np.random.default_rng(study.seed)
    return book(
        Bermudan(
            maturity=maturity,
            non_call=int(random.choice(study.non_calls)),
            fixed_rate=random.uniform(*study.fixed_rates),
            side=str(random.choice(["payer", "receiver"])),
        ).row(mean_reversion=random.uniform(*study.mean_reversions))
        for maturity in study.maturities
        for _ in range(study.deals_per_maturity)
    )


def run(study: Study, markets: Markets) -> Result:
    deals, market, default = _deals(study), markets.build(), jaxlgm.Config()
    configs = {("spectral", bp): jaxlgm.Config(tolerance_bp=bp) for bp in {*study.tolerances_bp, default.tolerance_bp}}
    for solver in ("hagan", "pde"):
        configs |= {(solver, each): jaxlgm.Config(solver=solver, resolution=each) for each in study.resolutions}

    reference = prices(deals, market, jaxlgm.Config(tolerance_bp=study.reference_tolerance_bp))["npv"]
    errors = [(prices(deals, market, config)["npv"] - reference).abs() for config in configs.values()]  # also compiles
    work = [partial(jaxlgm.price, deals, market, config) for config in configs.values()]
    seconds = np.min([[timed(each)[1] for each in work] for _ in range(study.rounds)], 0)
    times = seconds / seconds[list(configs.values()).index(default)]
    rows = [(*key, time, error.median(), error.max()) for key, time, error in zip(configs, times, errors, strict=True)]
    table = pl.DataFrame(rows, ["solver", "setting", "time", "median_error", "worst_error"], orient="row")
    table = table.sort("solver", "setting")

    chart, grid = panels(1, 1, 7, 4.2)
    axes = grid[0, 0]
    for (solver,), part in table.group_by("solver", maintain_order=True):
        (line,) = axes.loglog(part["time"], part["worst_error"], "o-", label=solver)
        for setting, *point in part.select("setting", "time", "worst_error").rows():
            axes.annotate(f"{setting:g}", point, (5, 3), textcoords="offset points", fontsize=8, color=line.get_color())
    axes.set(title=f"{len(deals)} Bermudans, by tolerance_bp or resolution", ylabel="Worst error (bp of notional)")
    axes.set_xlabel("Time with calibration, as a multiple of the default's")
    axes.legend()
    return Result(table, chart)
