"""Time and error of a calibrated price, for each engine over a range of settings."""

from statistics import median
from typing import NamedTuple

import jaxlgm
from experiments.benchmark import pinned, report
from experiments.benchmark.books import sample
from experiments.benchmark.case import Case, announce
from experiments.benchmark.report import Gap, Row, duration, figure

TOLERANCES = (0.0003,)  # bp; the default is added
FINE_TOLERANCE = 1e-5


class Rival(NamedTuple):
    name: str
    module: str
    checked: int  # the number of deals on which errors are measured
    # Each setting is timed on a multiple of that number. An odd multiple keeps the checked deals in the sample.
    settings: dict[str, int]
    fine: str


ORE = Rival(
    "ORE",
    "ore_engine",
    24,
    {"grid:3:4": 5, "fd:16:1": 5, "grid:3:10": 5, "fd:64:24": 5, "grid:5:30": 1, "grid:7:60": 1},
    "grid:8:120",
)
QUANTLIB = Rival("QuantLib", "quantlib_engine", 10, {"5:8": 1, "5:16": 1, "7:64": 1}, "7:256")


def run(case: Case) -> str:
    cache = {"JAXLGM_CACHE": str(case.scratch / "price-cache")}
    announce("jaxlgm with an empty cache")
    building, first_call = pinned.call("jaxlgm_engine.first_call", case.deals_file, case.market, env=cache)
    rows, reference = _jaxlgm(case, cache)
    compiling = first_call - median(rows[0].seconds) * len(case.deals)

    gaps = []
    for rival in (ORE, QUANTLIB):
        found, fine = _rival(case, rival)
        rows += found
        gap = Gap.between(fine, reference, [deal for deal in case.deals if deal.id in fine])
        gaps.append((f"{rival.name} {rival.fine}", len(fine), figure(gap.median, 2), figure(gap.worst, 2)))

    title = f"{len(case.deals):,} {case.market.index} Bermudans"
    report.plot(rows, title, case.output("price", ".png"))
    fastest = min((row for row in rows if row.engine == ORE.name), key=lambda row: min(row.seconds))
    calls = sum(deal.years for deal in case.deals) / len(case.deals)
    return "\n\n".join([
        f"## Prices of {title}",
        f"The deals have {calls:.1f} calls on average. Times are per deal on one core, with calibration and without "
        "the market build. ORE and QuantLib price samples with the book's mix. Errors are in bp of notional against "
        "the engine's own reference, on the deals that the reference prices. "
        f"Speed is relative to ORE's fastest setting in this run, {fastest.setting}, by best times.",
        _table(rows, min(fastest.seconds)),
        f"With an empty cache, jaxlgm's first call took {duration(first_call)}, of which compilation was "
        f"{duration(compiling)}. Before it, building the market took {duration(building)}, compilation included.",
        "The other engines' references differ from jaxlgm's by these bp of notional:",
        report.table(["Reference", "Deals", "Median gap", "Worst gap"], gaps),
        "These gaps hold the references' own errors and differences of rules. ORE adds a convexity for SOFR's payment "
        "lag, and QuantLib prices SOFR as a 12M term index with no lag. On two curves, both project coupons with a "
        "fixed ratio between the curves, where jaxlgm holds the basis as fixed amounts.",
    ])  # fmt: skip


def _jaxlgm(case: Case, env: dict[str, str]) -> tuple[list[Row], dict[str, float]]:
    """Rows, with the default setting first, and the reference prices."""
    default = jaxlgm.Config().tolerance_bp
    runs = {}
    for tolerance in dict.fromkeys((default, *TOLERANCES, FINE_TOLERANCE)):
        announce(f"jaxlgm at {tolerance:g} bp")
        runs[tolerance] = pinned.call("jaxlgm_engine.run", case.deals_file, case.market, tolerance, env=env)
    reference = runs[FINE_TOLERANCE].prices
    rows = []
    for tolerance, (prices, seconds) in runs.items():
        setting = f"{figure(tolerance)} bp" + (" (default)" if tolerance == default else "")
        error = None if tolerance == FINE_TOLERANCE else Gap.between(prices, reference, case.deals)
        rows.append(Row("jaxlgm", setting, len(prices), seconds, error))
    return rows, reference


def _rival(case: Case, rival: Rival) -> tuple[list[Row], dict[str, float]]:
    """Rows, and the reference prices."""
    checked = sample(case.deals, case.scaled(rival.checked))
    runs = {}
    for setting, multiple in (rival.settings | {rival.fine: 1}).items():
        deals = sample(case.deals, multiple * len(checked))
        announce(f"{rival.name} at {setting} on {len(deals)} deals")
        runs[setting] = pinned.call(f"{rival.module}.run", deals, case.market, setting)
    reference = runs[rival.fine].prices
    rows = []
    for setting, (prices, seconds) in runs.items():
        error = None if setting == rival.fine else Gap.between(prices, reference, checked)
        rows.append(Row(rival.name, setting, len(prices), seconds, error))
    return rows, reference


def _table(rows: list[Row], baseline: float) -> str:
    def cells(row: Row) -> list[object]:
        best = min(row.seconds)
        times = [duration(best), duration(median(row.seconds)), f"{figure(baseline / best)}×"]
        errors = [figure(error, 2) for error in row.error] if row.error else ["reference", ""]
        return [row.engine, row.setting, f"{row.deals:,}", len(row.seconds), *times, *errors]

    header = ["Engine", "Setting", "Deals", "Runs", "Best", "Median", "Speed", "Median error", "Worst error"]
    return report.table(header, map(cells, rows), labels=2)
