"""Where the time goes, and what single precision loses."""

import polars as pl

import jaxlgm
from experiments.benchmark import pinned, report
from experiments.benchmark.case import Case, announce
from experiments.benchmark.report import duration, figure


def run(case: Case) -> str:
    tolerance = jaxlgm.Config().tolerance_bp
    announce("jaxlgm's kernels")
    total = min(pinned.call("jaxlgm_engine.run", case.deals_file, case.market, tolerance).seconds)
    calibration, rollback, rate, peak = pinned.call("jaxlgm_engine.kernels", case.deals_file, case.market)
    parts = {
        "Files, dates, pages and tables": total - calibration - rollback,
        "Moments, calibration and Europeans": calibration,
    }
    profile = [(name, duration(took), f"{took / total:.0%}") for name, took in (parts | {"Rollback": rollback}).items()]

    book = pl.read_csv(case.deals_file)
    announce("jaxlgm in float32")
    book.head(2000).write_csv(case.scratch / "some.csv")
    errors, fell_back = pinned.call("jaxlgm_engine.single_precision", case.scratch / "some.csv", case.source, cores=2)
    return "\n\n".join([
        f"## Inside a price of {len(case.deals):,} {case.market.index} Bermudans",
        report.table(["Stage", "Time per deal", "Share"], profile),
        f"Over the rollback's whole time, its matrix products come to {figure(rate / 1e9, 2)} GFlop/s. That is "
        f"{rate / peak:.0%} of the {figure(peak / 1e9, 2)} that this core reaches on one large float64 product.",
        f"Float32 on {min(len(book), 2000):,} deals, of which {fell_back} fell back to float64:",
        report.table(["Measure", "Worst row (bp of notional)"], [(name, figure(errors[name], 2)) for name in errors]),
    ])  # fmt: skip
