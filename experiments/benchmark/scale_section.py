"""Two cores against one, start-up against ORE, and a million deals."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl

import jaxlgm
from experiments.benchmark import books, pinned, report
from experiments.benchmark.case import Case, announce
from experiments.benchmark.report import duration, figure
from experiments.benchmark.timing import timed

START_UP_DEALS = 2000
ORE_DEALS = 100
SIZES = (100_000, 1_000_000)


def _enlarged(case: Case, count: int) -> Path:
    """The book repeated, each copy with its own strikes."""
    book, random = pl.read_csv(case.deals_file), np.random.default_rng(count)
    strikes = (pl.col("fixed_rate") + random.normal(0, 1e-3, count)).round(7)
    book[np.arange(count) % len(book)].with_columns(id=pl.row_index(), fixed_rate=strikes).write_csv(
        case.scratch / f"{count}.csv"
    )
    return case.scratch / f"{count}.csv"


def _cores(case: Case, large: Path) -> str:
    rows, tolerance = [], jaxlgm.Config().tolerance_bp
    for count, deals in [(len(case.deals), case.deals_file), (SIZES[0], large)]:
        announce(f"jaxlgm on one core and on two, with {count:,} deals")
        runs = [
            [min(pinned.call("jaxlgm_engine.run", deals, case.market, tolerance, cores=n).seconds) for n in (1, 2)]
            for _ in range(2)
        ]
        one, two = np.min(runs, 0)
        rows.append((f"{count:,}", duration(one), duration(two), figure(one / two, 3)))
    return report.table(["Deals", "One core", "Two cores", "Ratio"], rows)


def _start_up(case: Case) -> str:
    announce("ORE, for the start-up")
    ore = START_UP_DEALS * min(
        pinned.call("ore_engine.run", books.sample(case.deals, case.scaled(ORE_DEALS)), case.market, "grid:3:4").seconds
    )
    core, environment, rows = (
        max(os.sched_getaffinity(0)),
        os.environ | {"JAXLGM_CACHE": str(case.scratch / "start-up")},
        [],
    )
    for seed, cache in enumerate(["empty", "filled by another book"], 1):
        announce(f"a new process, with the cache {cache}")
        deals = books.write_book(books.generate_book(case.market, START_UP_DEALS, seed), case.scratch / "new.csv")
        price = [
            sys.executable,
            "-m",
            "jaxlgm",
            "price",
            deals,
            "--market",
            case.market.file,
            "--out",
            case.scratch / "out.csv",
        ]
        command = ["taskset", "--cpu-list", str(core), *price]
        took = timed(lambda command=command: subprocess.run(command, env=environment, check=True, capture_output=True))[
            1
        ]
        rows.append((cache, duration(took), duration(ore), figure(took / ore, 2)))
    return report.table(["Cache", "New process", "ORE's pricing alone", "Ratio"], rows)


def run(case: Case) -> str:
    files, sizes = [_enlarged(case, count) for count in SIZES], []
    cores = _cores(case, files[0])
    for count, deals in zip(SIZES, files, strict=True):
        announce(f"jaxlgm on {count:,} deals")
        seconds, memory = pinned.call("jaxlgm_engine.peak_memory", deals, case.deals_file, case.market)
        sizes.append((f"{count:,}", duration(seconds), f"{memory / 1e9:.2f} GB"))
    return "\n\n".join([
        f"## Scale on {case.market.index} Bermudans",
        cores,
        f"The whole command on a new book of {START_UP_DEALS:,} deals, on one core:",
        _start_up(case),
        report.table(["Deals", "Time per deal on one core", "Peak memory"], sizes),
    ])  # fmt: skip
