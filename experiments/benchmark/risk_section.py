"""Time of bucketed deltas and vegas, with recalibration."""

from experiments.benchmark import pinned, report
from experiments.benchmark.books import sample
from experiments.benchmark.case import Case, announce

DEALS = 10
ORE_SETTINGS = ("grid:3:4", "grid:3:10")


def run(case: Case) -> str:
    deals = sample(case.deals, case.scaled(DEALS))
    times, totals = [], []
    for setting in ORE_SETTINGS:
        announce(f"ORE's sensitivities at {setting} on {len(deals)} deals")
        risk = pinned.call("ore_engine.risk", deals, case.market, setting)
        times.append(("ORE", setting, len(deals), risk.bumps, report.duration(min(risk.seconds))))
        totals += [
            (deal.id, f"ORE {setting}", deal.years, f"{risk.delta[deal.id]:,.0f}", f"{risk.vega[deal.id]:,.0f}")
            for deal in deals
        ]
    return "\n\n".join([
        f"## Risk of {case.market.index} Bermudans",
        "ORE's sensitivity analytic raises the zero rate at each curve node and each ATM vol by 1 bp in turn, and "
        "recalibrates. Times are on one core, without the market build.",
        report.table(["Engine", "Setting", "Deals", "Bumps", "Time per deal"], times, labels=2),
        report.table(["Deal", "Engine", "Calls", "Total zero-rate delta", "Total vega"], sorted(totals), labels=2),
    ])  # fmt: skip
