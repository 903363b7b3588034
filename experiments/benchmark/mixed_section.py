"""A book with a dealer's variety: its first run and its compiled run beside ORE, its risk, and two cores."""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median

import jaxlgm
from experiments.benchmark import mixed_book, pinned, report
from experiments.benchmark.case import Case, announce
from experiments.benchmark.report import duration, figure
from experiments.benchmark.timing import timed

DEALS = 3000
ORE_DEALS = 60
ORE_SETTING = "grid:3:10"
LENGTHS = {10: ("11Y", "1Y"), 30: ("31Y", "1Y"), 60: ("31Y", "6M"), 120: ("31Y", "3M"), 360: ("31Y", "1M")}  # by calls
LONG_DEALS = 512
TURNS = 2


def _command(verb: str, deals: Path, case: Case, cache: str, cores: int = 1) -> tuple[float, int]:
    """Returns the seconds that the whole command takes in a new process, and the programs that it compiles."""
    folder = case.scratch / cache
    before = set(folder.glob("*.program"))
    chosen = ",".join(map(str, sorted(os.sched_getaffinity(0))[-cores:]))
    command = ["taskset", "--cpu-list", chosen, sys.executable, "-m", "jaxlgm", verb, deals, "--market", case.source]
    command += ["--out", case.scratch / "out.parquet"]
    environment = os.environ | {"JAXLGM_CACHE": str(folder)}
    seconds = timed(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))[1]
    return seconds, len(set(folder.glob("*.program")) - before)


def _first_runs(case: Case, books: list[Path]) -> dict[str, tuple[float, int]]:
    """Returns the seconds that each run of the whole command takes, and the programs that it compiles."""
    runs = {
        "price, empty cache": ("price", books[0], "mixed", 1),
        "price, another book": ("price", books[1], "mixed", 1),
        "price, empty cache, two cores": ("price", books[0], "mixed-two", 2),
        "risk, empty cache": ("risk", books[0], "mixed-risk", 1),
    }
    results = {}
    for name, (verb, deals, cache, cores) in runs.items():
        announce(f"the command: {name}")
        results[name] = _command(verb, deals, case, cache, cores)
    return results


def _first_runs_table(runs: dict[str, tuple[float, int]], ore_seconds: float) -> str:
    rows = [(name, programs, duration(took), figure(took / ore_seconds, 2)) for name, (took, programs) in runs.items()]
    return report.table(["The whole command", "Programs compiled", "Time", "Share of ORE's pricing"], rows)


def _by_calls(case: Case, env: dict[str, str]) -> str:
    rows = []
    for calls, (end, frequency) in LENGTHS.items():
        announce(f"jaxlgm on deals with {calls} calls")
        terms = {
            "index": "USD-SOFR",
            "side": "payer",
            "notional": 1e7,
            "start": "1Y",
            "end": end,
            "frequency": frequency,
        }
        deals = [terms | {"id": str(i), "fixed_rate": 0.03 + 0.02 * i / LONG_DEALS} for i in range(LONG_DEALS)]
        seconds = pinned.call("jaxlgm_engine.seconds_per_deal", deals, case.source, env=env)
        rows.append((calls, duration(seconds), duration(seconds / calls)))
    return report.table(["Calls", "Time per deal", "Time per call"], rows, labels=0)


def run(case: Case) -> str:
    if case.market.index != mixed_book.MixedDeal.index:
        raise jaxlgm.InputError(f"the mixed book is on {mixed_book.MixedDeal.index}")
    deals, other = (mixed_book.generate(case.market.today, DEALS, seed) for seed in (1, 2))
    books = [mixed_book.write(each, case.scratch / f"mixed-{i}.csv") for i, each in enumerate([deals, other])]
    checked = mixed_book.sample(deals, case.scaled(ORE_DEALS))
    first_runs = _first_runs(case, books)

    # The two engines take turns, so that the machine's load falls on both alike.
    env = {"JAXLGM_CACHE": str(case.scratch / "mixed-risk")}
    turns = []
    for _ in range(TURNS):
        announce(f"ORE at {ORE_SETTING} on {len(checked)} deals, and jaxlgm once compiled")
        ore = pinned.call("ore_engine.run", checked, case.market, ORE_SETTING)
        ours = [pinned.call("jaxlgm_engine.seconds_per_deal", books[0], case.source, env=env, cores=n) for n in (1, 2)]
        turns.append((min(ore.seconds), *ours))
    ore_seconds, one, two = map(min, zip(*turns, strict=True))
    prices, risks, *_ = pinned.call("jaxlgm_engine.risk", books[0], case.source, env=env)
    americans = [deal.row() for deal in deals + other if deal.call_months is None]
    american = pinned.call("jaxlgm_engine.seconds_per_deal", americans, case.source, env=env)
    compiled = [
        (f"ORE at {ORE_SETTING}", duration(ore_seconds), ""),
        ("jaxlgm", duration(one), f"{figure(ore_seconds / one)} times as fast as ORE"),
        ("jaxlgm on two cores", duration(two), f"{figure(one / two)} times as fast as one"),
        ("jaxlgm's risk", duration(min(risks)), f"{figure(min(risks) / min(prices), 2)} prices"),
        ("jaxlgm, the Americans alone", duration(american), f"{figure(american / one, 2)} of the book's deals"),
    ]

    options = pinned.call("jaxlgm_engine.option_values", [deal.row() for deal in checked], case.market.file, env=env)
    bullets = [deal for deal in checked if deal.call_months and not deal.notionals[1:]]
    gaps = [1e4 * abs(abs(options[deal.id]) - ore.prices[deal.id]) / deal.notionals[0] for deal in bullets]
    return "\n\n".join([
        f"## A mixed book of {DEALS:,} deals",
        f"ORE prices the options of {len(checked)} of them, with Americans called monthly.",
        f"On the {len(bullets)} bullet Bermudans among those, with no smile, the engines differ by "
        f"{figure(median(gaps), 2)} bp at the median and {figure(max(gaps), 2)} bp at worst, ORE's error included.",
        report.table(["Once compiled", "Time per deal", "Ratio"], compiled),
        _first_runs_table(first_runs, DEALS * ore_seconds),
        _by_calls(case, env),
    ])  # fmt: skip
