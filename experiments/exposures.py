"""Exposure profiles beside ORE's American Monte Carlo, with both times: python -m experiments.exposures

Both engines have the same curves, the same Hull-White model, the same quarterly dates and 10,000 paths, on one core.
With `--large` it also simulates 10,000 deals, on every core, and reports the peak memory.
"""

import datetime
import os
import resource
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

import jaxlgm
from experiments.benchmark import books, markets, pinned
from experiments.benchmark.books import Deal
from experiments.benchmark.markets import MarketData
from experiments.benchmark.report import duration, environment, table
from experiments.benchmark.timing import repeated, timed

INDEX = "EUR-EURIBOR-6M"
KAPPA, SIGMA, PATHS = 0.03, 0.008, 10_000
EXAMPLES_TRAINING = 50_000  # the paths on which ORE's own example trains its regressions


def ours(deals: Sequence[Deal], market: jaxlgm.Market, dates: list[str] | None) -> pl.DataFrame:
    book = pl.DataFrame([deal._asdict() for deal in deals]).with_columns(mean_reversion=KAPPA, hw_volatility=SIGMA)
    return jaxlgm.exposure(book, market, dates=dates, paths=PATHS)


def compare(title: str, deals: Sequence[Deal], market: MarketData, quarters: int, training: int = PATHS) -> str:
    """Returns a table of both engines' profiles on some dates, followed by their times."""
    theirs = pinned.call("ore_exposure.profile", deals, market, KAPPA, SIGMA, quarters, PATHS, training)
    dates, epe, ene, ore_seconds = theirs
    handle = jaxlgm.read_market(market.file)
    _, first_seconds = timed(lambda: ours(deals, handle, dates))
    found, seconds = repeated(lambda: ours(deals, handle, dates))
    columns = [found["epe"], epe, found["ene"], ene, found["standard_error"]]
    bp = 1e-4 * sum(deal.notional for deal in deals)
    rows = [
        [dates[row], *(f"{column[row] / bp:.1f}" for column in columns)] for row in range(2, len(dates), quarters // 5)
    ]
    gaps = np.abs(np.array([found["epe"] - np.array(epe), found["ene"] - np.array(ene)])) / bp
    return (
        f"{title}, in bp of notional:\n\n{table(['Date', 'EPE', 'ORE', 'ENE', 'ORE', 'Our standard error'], rows)}\n\n"
        f"On all dates the median gap is {np.median(gaps):.2f} and the largest {gaps.max():.1f}. ORE took "
        f"{duration(ore_seconds)}, and jaxlgm {duration(min(seconds))} ({duration(first_seconds)} the first time): "
        f"{ore_seconds / min(seconds):.1f} times as fast.\n"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        market = markets.load_market(markets.example_market(folder), INDEX, folder)
        if "--large" in sys.argv:
            _, seconds = timed(lambda: ours(books.generate_book(market, 10_000), jaxlgm.read_market(market.file), None))
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            print(f"10,000 Bermudans in one set took {duration(seconds)}, and at most {peak:.1f} GB.\n")
        else:
            os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
            start, end = datetime.date(2027, 5, 18), datetime.date(2036, 5, 18)
            bermudan = Deal("a", "swaption", INDEX, "payer", 1e7, 0.03, start, end, KAPPA)
            print(compare("A swap", [bermudan._replace(product="swap")], market, quarters=42), flush=True)
            print(compare("A Bermudan", [bermudan], market, quarters=42), flush=True)
            for training in (PATHS, EXAMPLES_TRAINING):
                title = f"100 Bermudans, for which ORE trains on {training:,} paths"
                print(compare(title, books.generate_book(market, 100), market, 124, training), flush=True)
    print(environment())


if __name__ == "__main__":
    main()
