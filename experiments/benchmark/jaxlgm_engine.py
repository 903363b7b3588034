"""jaxlgm, timed from the deals file to the result table, with the market already built."""

from functools import partial
from pathlib import Path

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
