"""jaxlgm, timed from the deals file to the result table, with the market already built."""

import time
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import polars as pl

import jaxlgm
from experiments.benchmark.markets import MarketData
from experiments.benchmark.timing import Run, repeated, timed


def run(deals: Path, market: MarketData, tolerance_bp: float) -> Run:
    """Times compiled runs: a first call, which compiles or loads the programs, is left out."""
    built, config = jaxlgm.read_market(market.file), jaxlgm.Config(tolerance_bp=tolerance_bp)
    failed = jaxlgm.price(deals, built, config).filter(pl.col("status") == "error")
    if len(failed):
        raise RuntimeError(f"jaxlgm could not price {failed['id'][0]}: {failed['message'][0]}")
    table, seconds = repeated(lambda: jaxlgm.price(deals, built, config))
    return Run(dict(table.select("id", "npv").iter_rows()), [took / len(table) for took in seconds])


def seconds_per_deal(deals: Path | list[dict], market: Path) -> float:
    """The best time of a compiled run on any book."""
    built, book = (
        jaxlgm.read_market(market),
        deals if isinstance(deals, Path) else pl.DataFrame(deals, infer_schema_length=None),
    )
    if "error" in (first := jaxlgm.price(book, built))["status"]:
        raise RuntimeError(f"jaxlgm could not price a deal: {first['message'].drop_nulls()[0]}")
    return min(repeated(lambda: jaxlgm.price(book, built))[1]) / len(first)


def option_values(deals: list[dict], market: Path) -> dict[str, float]:
    return dict(jaxlgm.price(deals, market).select("id", "option_npv").iter_rows())


def first_call(deals: Path, market: MarketData) -> tuple[float, float]:
    """Seconds for a new process to build the market, and then to price the book. Imports are left out."""
    read_market, price = jaxlgm.read_market, jaxlgm.price
    built, building = timed(lambda: read_market(market.file))
    return building, timed(lambda: price(deals, built))[1]


def risk(deals: Path, market: Path) -> tuple[list[float], list[float], pl.DataFrame, int]:
    """Seconds per deal for prices and for all first-order risks, run in turn; total delta and vega; and the rows."""
    built = jaxlgm.read_market(market)
    table = jaxlgm.risk(deals, built)
    count = table["id"].n_unique()
    runs = [[timed(partial(work, deals, built))[1] / count for work in (jaxlgm.price, jaxlgm.risk)] for _ in range(5)]
    sums = {name: pl.col("value").filter(pl.col("measure") == name).sum() for name in ("delta", "vega")}
    return [run[0] for run in runs], [run[1] for run in runs], table.group_by("id").agg(**sums), len(table) // count


def kernels(deals: Path, market: MarketData) -> tuple[float, float, float, float]:
    """Seconds per deal in the calibration and in the rollback; flop rates of the latter and of a large product."""
    import jax
    import numpy as np

    from jaxlgm.devices import placement

    jax.config.update("jax_cpu_enable_async_dispatch", False)  # so that a program runs on the thread that is timed
    built, spent, flops = jaxlgm.read_market(market.file), Counter[str](), Counter[str]()
    count, compiled = len(jaxlgm.price(deals, built)), placement.compiled

    def watched(function: Any, name: tuple, *examples: Any, **options: Any) -> Any:
        program, stage = compiled(function, name, *examples, **options), name[0].__name__

        def call(*arguments: Any) -> Any:
            began = time.thread_time()  # the thread that reads the next deals shares this core
            result = jax.block_until_ready(program(*arguments))
            spent[stage] += time.thread_time() - began
            if stage == "roll_segment":  # two products for each parity, each on half of the grid
                flops[stage] += 2 * name[1].points ** 2 * arguments[1][0].size
            return result

        return call

    runs = []
    with mock.patch.object(placement, "compiled", watched):
        for _ in range(5):
            spent.clear(), flops.clear()
            jaxlgm.price(deals, built)
            runs.append((spent["payoff_page"], spent["roll_segment"]))
    with jax.enable_x64():
        matrix, product = jax.device_put(np.ones((1024, 1024))), jax.jit(lambda each: each @ each)
        peak = 2 * 1024**3 / min(repeated(lambda: product(matrix).block_until_ready())[1])
    calibration, rollback = map(min, zip(*runs, strict=True))
    return calibration / count, rollback / count, flops["roll_segment"] / rollback, peak


def peak_memory(deals: Path, warm_up: Path, market: MarketData) -> tuple[float, int]:
    """Seconds per deal, and the process's largest size in bytes."""
    built = jaxlgm.read_market(market.file)
    jaxlgm.price(warm_up, built)
    table, seconds = repeated(lambda: jaxlgm.price(deals, built).select("status"))
    if "error" in table["status"]:
        raise RuntimeError(f"jaxlgm could not price a deal of {deals}")
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return min(seconds) / len(table), 1024 * int(peak.split()[1])


def single_precision(deals: Path, market: Path) -> tuple[dict[str, float], int]:
    """Float32's worst error in any row of each measure, in bp of notional; and the deals that fell back."""
    single, double = (jaxlgm.risk(deals, market, jaxlgm.Config(precision=each)) for each in ("float32", "float64"))
    keys = ["id", "measure", "factor", "expiry", "tenor", "offset"]
    both = single.join(double, on=keys, how="full", nulls_equal=True, coalesce=True).join(
        pl.read_csv(deals)["id", "notional"], on="id"
    )
    gap = 1e4 * (pl.col("value").fill_null(0) - pl.col("value_right").fill_null(0)).abs() / pl.col("notional")
    return dict(both.group_by("measure").agg(gap.max()).sort("measure").rows()), single["message"].str.contains(
        "float64"
    ).sum()
