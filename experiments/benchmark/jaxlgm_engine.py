"""jaxlgm, timed from the deals file to the result table, with the market already built."""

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
