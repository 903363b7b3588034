"""Time of bucketed deltas and vegas, with recalibration."""

from experiments.benchmark import pinned, report
from experiments.benchmark.books import sample
from experiments.benchmark.case import Case, announce

DEALS = 10
ORE_SETTINGS = ("grid:3:4", "grid:3:10")


def run(case: Case) -> str:
    deals = sample(case.deals, case.scaled(DEALS))
    times, totals = [], []
    ratios = []
    for name, market in [("ATM vols", case.market.file), ("market as given", case.source)]:
        announce(f"jaxlgm's risk with {name}")
        prices, risks, sums, rows = pinned.call("jaxlgm_engine.risk", case.deals_file, market)
        times.append(("jaxlgm", name, len(case.deals), 0, report.duration(min(risks))))
        ratios.append(
            (name, rows, *map(report.duration, (min(prices), min(risks))), report.figure(min(risks) / min(prices), 2))
        )
        if market == case.market.file:
            by_id = sums.rows_by_key("id", unique=True)
            totals += [(deal.id, "jaxlgm", deal.years, *(f"{each:,.0f}" for each in by_id[deal.id])) for deal in deals]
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
        "jaxlgm's cost of all first-order buckets beside that of a price, both from file to table:",
        report.table(["Market", "Rows per deal", "Price", "Risk", "Ratio"], ratios),
        "jaxlgm's delta is to par quotes and ORE's to zero rates, so the two differ by a few percent.",
        report.table(["Deal", "Engine", "Calls", "Total delta", "Total vega"], sorted(totals), labels=2),
    ])  # fmt: skip
