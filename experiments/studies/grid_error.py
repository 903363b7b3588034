"""Whether the spectral solver meets its tolerance, on random deals.

Errors are in bp of notional, against the same solver at a very small tolerance. `over` counts the deals beyond the
tolerance, `level_zeta` those on which ζ is held level somewhere, and `grid_warnings` those warned that the finest grid
may be too coarse; `worst_warning` is the largest error that such a warning names.

`same_grid` counts the deals that get the same grid at both tolerances, and so show no error. They are checked against
the pde solver, extrapolated from two resolutions: `pde_gap` is the worst gap, `unwarned_gap` the worst with no grid
warning, and `pde_step` the largest extrapolation, which is a guide to the check's own error.
"""

import datetime

import numpy as np
import polars as pl
from dateutil.relativedelta import relativedelta

import jaxlgm
from experiments.studies.inputs import INDEX, NOTIONAL, SPOT, Markets, Settings, book, prices
from experiments.studies.output import Result, panels

_FLOOR = 1e-9  # bp; smaller errors are rounding


class Study(Settings):
    seed: int
    deals: int
    tolerance_bp: float
    reference_tolerance_bp: float
    pde_resolution: float  # and half of it
    lengths: list[int]  # years
    call_months: list[int]
    most_calls: int
    start_days: tuple[int, int]  # this and the next three are ranges
    fixed_rates: tuple[float, float]
    mean_reversions: tuple[float, float]
    fees_bp: tuple[float, float]
    share_with_fee: float
    markets: dict[str, dict[str, float]]  # by name: a factor on the example's vols at some expiries


def _deals(study: Study) -> pl.DataFrame:
    random = np.random.default_rng(study.seed)
    shapes = [(n, months) for n in study.lengths for months in study.call_months if 12 * n <= study.most_calls * months]

    def row() -> dict[str, object]:
        length, months = shapes[random.integers(len(shapes))]
        start = SPOT + datetime.timedelta(int(random.integers(*study.start_days)))
        return {
            "index": INDEX,
            "side": str(random.choice(["payer", "receiver"])),
            "notional": NOTIONAL,
            "fixed_rate": random.uniform(*study.fixed_rates),
            "start": start,
            "end": start + relativedelta(years=length),
            "call_frequency": f"{months}M",
            "fee": random.uniform(*study.fees_bp) * (random.random() < study.share_with_fee),
            "mean_reversion": random.uniform(*study.mean_reversions),
        }

    return book(row() for _ in range(study.deals))


def _errors(study: Study, deals: pl.DataFrame, market: jaxlgm.Market) -> pl.DataFrame:
    found, reference = (
        prices(deals, market, jaxlgm.Config(tolerance_bp=tolerance))
        for tolerance in (study.tolerance_bp, study.reference_tolerance_bp)
    )
    found = found.with_columns(error=(found["npv"] - reference["npv"]).abs())
    same = found["error"] == 0
    if not same.any():
        return found.with_columns(pde_gap=pl.lit(None, pl.Float64), pde_step=pl.lit(None, pl.Float64))
    coarse, fine = (
        prices(deals.filter(same), market, jaxlgm.Config(solver="pde", resolution=resolution))["npv"]
        for resolution in (study.pde_resolution / 2, study.pde_resolution)
    )
    step = (fine - coarse) / 3
    checks = found.filter(same).select("id", pde_gap=(pl.col("npv") - fine - step).abs(), pde_step=step.abs())
    return found.join(checks, "id", "left", maintain_order="left")


def run(study: Study, markets: Markets) -> Result:
    deals, parts = _deals(study), []
    for name, factors in study.markets.items():
        vols = markets.vols * np.array([factors.get(expiry, 1) for expiry in markets.expiries])[:, None]
        parts.append(_errors(study, deals, markets.build(vols=vols)).with_columns(market=pl.lit(name)))
    errors, error, message = pl.concat(parts), pl.col("error"), pl.col("message")
    warned = message.str.contains("finest grid").fill_null(False)
    table = errors.group_by("market", maintain_order=True).agg(
        deals=pl.len(),
        median=error.median(),
        p90=error.quantile(0.9),
        p99=error.quantile(0.99),
        worst=error.max(),
        over=(error > study.tolerance_bp).sum(),
        level_zeta=message.str.contains("held level").sum(),
        any_warning=message.is_not_null().sum(),
        grid_warnings=warned.sum(),
        worst_warning=message.str.extract(r"an error of (\S+) bp").cast(float).max(),
        same_grid=(error == 0).sum(),
        pde_gap=pl.col("pde_gap").max(),
        unwarned_gap=pl.col("pde_gap").filter(~warned).max(),
        pde_step=pl.col("pde_step").max(),
    )

    chart, grid = panels(1, 1, 7, 4.2)
    axes = grid[0, 0]
    for name in study.markets:
        seen = errors.filter(error > 0, market=name)["error"]
        axes.ecdf(seen.clip(_FLOOR), label=f"{name}: {len(seen)} deals")
    axes.axvline(study.tolerance_bp, color="black", linestyle="--", label="tolerance")
    axes.set(xscale="log", xlabel="Error (bp of notional)", ylabel="Share of deals with no greater error")
    axes.set_title("The spectral solver on random deals that a finer grid can check")
    axes.legend()
    return Result(table, chart)
