"""A callable bond's cost beside that of QuantLib's Hull-White tree, which has one factor and no calibration."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import QuantLib as ql

import jaxlgm
from experiments.benchmark import pinned, report
from experiments.benchmark.case import Case, announce
from experiments.benchmark.report import duration, figure
from experiments.benchmark.timing import repeated
from jaxlgm.io.example import TODAY, write_example

KAPPA, SIGMA, RATE = 0.03, 0.01, 0.04
BOND = {"product": "callable_bond", "index": "USD-SOFR", "notional": 100, "start": "2026-06-15", "end": "2036-06-15"}
BOND |= {"first_call": "2029-06-15", "notice": "0D", "mean_reversion": KAPPA}
LIKE_BERMUDAN = {"product": "swaption", "side": "receiver", "frequency": "6M"}
TWO_FACTOR_BONDS = 128  # they are far slower


def tree_price(coupon: float, steps: int) -> float:
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, ql.Actual365Fixed()))
    span, calendar = (
        (ql.Date(15, 6, 2026), ql.Date(15, 6, 2036), ql.Period("6M")),
        ql.UnitedStates(ql.UnitedStates.SOFR),
    )
    dates, calls = ql.MakeSchedule(*span, calendar=calendar, convention=ql.Unadjusted), ql.CallabilitySchedule()
    for date in list(dates)[6:-1]:
        calls.append(ql.Callability(ql.BondPrice(100, ql.BondPrice.Clean), ql.Callability.Call, date))
    day_count = ql.Thirty360(ql.Thirty360.BondBasis)
    bond = ql.CallableFixedRateBond(0, 100, dates, [coupon], day_count, ql.Following, 100, today, calls)
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(curve, KAPPA, SIGMA), steps))
    return bond.NPV()


def timings(count: int) -> list[tuple[str, float, float | None]]:
    """Seconds per bond, and the worst gap in bp to jaxlgm in the same model."""
    with tempfile.TemporaryDirectory() as folder:
        write_example(Path(folder), deals=1)
        with (Path(folder) / "market.toml").open("a") as file:
            file.write('[credit.STEADY]\nfile = "acme_cds.csv"\nunit = "bp"\n')
        sample = jaxlgm.read_market(Path(folder) / "market.toml")
    curve = {"file": pl.DataFrame({"date": ["2066-03-16"], "zero_rate": [RATE]})}
    flat = jaxlgm.read_market({"valuation_date": str(TODAY), "curves": {"USD-SOFR": curve}})
    coupons, rows = np.linspace(0.035, 0.06, count), []
    for name, market, terms in [
        ("jaxlgm: calibrated, two factors, with OAS", sample, {"issuer": "ACME", "market_price": 95}),
        ("jaxlgm: calibrated, two factors", sample, {"issuer": "ACME"}),
        ("jaxlgm: a Bermudan swaption with the same dates", sample, LIKE_BERMUDAN),
        ("jaxlgm: calibrated, no issuer", sample, {}),
        ("jaxlgm: calibrated, an issuer with no spread vol", sample, {"issuer": "STEADY"}),
        ("jaxlgm: the same, with OAS", sample, {"issuer": "STEADY", "market_price": 95}),
        ("jaxlgm: QuantLib's model", flat, {"hw_volatility": SIGMA}),
    ]:
        book = pl.DataFrame([BOND | terms | {"id": str(i), "fixed_rate": each} for i, each in enumerate(coupons)])
        book = book.gather_every(max(1, count // TWO_FACTOR_BONDS)) if terms.get("issuer") == "ACME" else book
        prices = jaxlgm.price(book, market)["npv"].to_numpy()
        rows.append(
            (name, min(repeated(lambda book=book, market=market: jaxlgm.price(book, market))[1]) / len(book), None)
        )
    some = slice(None, None, max(1, count // 8))
    for steps in (100, 400, 1600):
        found, seconds = repeated(lambda steps=steps: [tree_price(each, steps) for each in coupons[some]])
        rows.append((f"QuantLib: {steps} steps", min(seconds) / len(found), 100 * np.abs(found - prices[some]).max()))
    return rows


def run(case: Case) -> str:
    announce("callable bonds in jaxlgm and QuantLib")
    found = pinned.call("bond_section.timings", case.scaled(2048))
    rows = [(name, duration(took), "" if gap is None else figure(gap, 2)) for name, took, gap in found]
    note = "Ten years, callable twice a year after three. jaxlgm's times include duration and convexity."
    return f"## Callable bonds\n\n{note}\n\n" + report.table(
        ["Engine", "Time per bond on one core", "Worst gap (bp)"], rows
    )
