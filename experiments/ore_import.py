"""Prices one ORE portfolio file with ORE and with jaxlgm, on a single curve. Needs Linux.

A given Hull-White model tests how the trades are read. The same calibration swaptions then test the bootstrap, and
the last table adds each engine's own choice of them. These differences of method remain whatever the grid:

- In an option, ORE projects a coupon over the index's tenor, and jaxlgm over the coupon's own dates.
- ORE discounts a fee that is paid after the call in the model, and jaxlgm on today's forward curve.
- ORE strikes co-terminal swaptions at the next coupon's rate less its spread. jaxlgm's strikes also allow for fees and
  day counts, and for a varying notional its swaptions match each exercise's payoff.
"""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import jaxlgm
from experiments.benchmark import markets, ore_xml, pinned, report
from experiments.benchmark.markets import MarketData

INDEX, NOTIONAL = "EUR-EURIBOR-6M", 10_000_000
KAPPA, SIGMA = 0.03, 0.008
TYPICAL, FINE = "grid:5:30", "grid:8:240"
MARKET = f"""
valuation_date = 2026-03-16
curves.{INDEX} = {{ file = "euribor6m.csv", unit = "percent" }}
vols.{INDEX} = {{ file = "euribor6m_vols.csv", type = "normal", unit = "bp" }}
"""

Xml = dict[str, Any]


def leg(kind: str, payer: bool, start: str, end: str, coupons: Xml, **terms: Any) -> Xml:
    """Standard but for `terms`: basis, roll, rule and notionals."""
    tenor, basis = ("1Y", "30/360") if kind == "Fixed" else ("6M", "A360")
    roll = terms.get("roll", "ModifiedFollowing")
    dates = {"StartDate": start, "EndDate": end, "Tenor": tenor, "Calendar": "TARGET"}
    return {
        "LegType": kind,
        "Payer": payer,
        "Currency": "EUR",
        "Notionals": {"Notional": terms.get("notionals", NOTIONAL)},
        "DayCounter": terms.get("basis", basis),
        "PaymentConvention": roll,
        "ScheduleData": {"Rules": dates | {"Convention": roll, "Rule": terms.get("rule", "Backward")}},
        f"{kind}LegData": coupons,
    }


def fixed(payer: bool, start: str, end: str, rates: Any, **terms: Any) -> Xml:
    return leg("Fixed", payer, start, end, {"Rates": {"Rate": rates}}, **terms)


def floating(payer: bool, start: str, end: str, spread: float = 0.0, **terms: Any) -> Xml:
    return leg("Floating", payer, start, end, {"Index": INDEX, "Spreads": {"Spread": spread}}, **terms)


def option(position: str, dates: list[str], **terms: Any) -> Xml:
    style = "Bermudan" if len(dates) > 1 else "European"
    basics = {"LongShort": position, "Style": style, "Settlement": "Physical", "PayOffAtExpiry": False}
    return basics | {"ExerciseDates": {"ExerciseDate": dates}} | terms


def trade(name: str, kind: str, legs: list[Xml], right: Xml | None = None) -> Xml:
    data = ({"OptionData": right} if right else {}) | {"LegData": legs}
    return {"@id": name, "TradeType": kind, "Envelope": {"CounterParty": "", "NettingSetId": ""}, f"{kind}Data": data}


def portfolio() -> str:
    span = "2028-06-15", "2036-06-15"
    payer, receiver = ([fixed(pays, *span, 0.031), floating(not pays, *span)] for pays in (True, False))
    calls = [f"{year}-06-15" for year in range(2028, 2036)]
    notice = {"NoticePeriod": "2D", "NoticeCalendar": "TARGET", "NoticeConvention": "Preceding"}

    # 30 September is a weekend in 2028, 2029, 2034 and 2035, so one leg rolls into October and the other back.
    month_ends = "2028-09-30", "2036-09-30"
    apart = [
        fixed(False, *month_ends, 0.034, basis="ACT/ACT", roll="Following", rule="Forward"),
        floating(True, *month_ends, spread=0.0025, rule="Forward"),
    ]

    fees = {
        "ExerciseFees": {
            "ExerciseFee": [
                {"@type": "Percentage", "#": 0.004},
                {"@type": "Absolute", "@startDate": "2030-06-15", "#": 25_000},  # a Saturday
                {"@type": "Percentage", "@startDate": "2033-01-01", "#": 0.001},
            ]
        },
        "ExerciseFeeSettlementPeriod": "3M",
        "ExerciseFeeSettlementCalendar": "TARGET",
        "ExerciseFeeSettlementConvention": "Following",
    }
    early = notice | {"NoticePeriod": "10D"}

    notionals = [NOTIONAL, *({"@startDate": f"{2028 + n}-06-15", "#": NOTIONAL * (1 - n / 8)} for n in (2, 4, 6))]
    stepped = [
        fixed(True, *span, [0.028, 0.029, 0.03, 0.032], notionals=notionals),
        floating(False, *span, notionals=notionals),
    ]
    share = {"ExerciseFees": {"ExerciseFee": {"@type": "Percentage", "#": 0.002}}}

    halved = [NOTIONAL, {"@startDate": "2029-09-30", "#": NOTIONAL / 2}]  # on a Sunday that rolls back
    amortizing = [fixed(True, *month_ends, 0.031, notionals=halved), floating(False, *month_ends, notionals=halved)]

    # ORE's 30/360 is the US one, which differs from the bond basis at the end of February.
    februaries = "2027-02-28", "2035-02-28"
    in_ores_words = {"Settlement": "P", "PayOffAtExpiry": True}
    day_first = [f"11/02/{year}" for year in range(2027, 2035)]
    us_basis = [fixed(True, *februaries, 0.031, roll="Unadjusted"), floating(False, *februaries)]

    # The fee is of the smaller notional, which is the second leg's.
    unequal = [floating(False, *span), fixed(True, *span, 0.036, notionals=0.8 * NOTIONAL)]
    in_euros = {"ExerciseFees": {"ExerciseFee": {"@type": "Percentage", "@currency": "EUR", "#": 0.01}}}

    def amortizing_by(kind: str, value: float, **rule: Any) -> list[Xml]:
        rules = {"AmortizationData": {"Type": kind, "Value": value, "StartDate": "2030-01-01", **rule}}
        return [
            payer[0] | {"Amortizations": rules},
            payer[1] if kind == "Annuity" else payer[1] | {"Amortizations": rules},
        ]

    listed = {"Dates": {"Calendar": "TARGET", "Dates": {"Date": [span[0], "2029-01-13", "2031-03-01", span[1]]}}}
    stubs = {"Rules": payer[0]["ScheduleData"]["Rules"] | {"FirstDate": "2028-11-15", "LastDate": "2035-11-15"}}
    geared = payer[1] | {"FloatingLegData": {"Index": INDEX, "Gearings": {"Gearing": [1.5, 1.5, 0.8]}}}
    premium = {"Premiums": {"Premium": {"Amount": 150_000, "Currency": "EUR", "PayDate": "2027-06-15"}}}

    trades = [
        trade("swap", "Swap", receiver),
        trade("fixed amortization", "Swap", amortizing_by("FixedAmount", 2e6, Frequency="1Y")),
        trade("relative amortization", "Swap", amortizing_by("RelativeToPreviousNotional", 0.1, EndDate="2034-01-01")),
        trade("initial amortization", "Swap", amortizing_by("RelativeToInitialNotional", 0.1, Frequency="2Y")),
        trade("linear amortization", "Swap", amortizing_by("LinearToMaturity", 0, Frequency="1Y")),
        trade("annuity", "Swap", amortizing_by("Annuity", 1e6)),
        trade("listed dates", "Swap", [payer[0] | {"ScheduleData": listed}, payer[1]]),
        trade("two stubs", "Swap", [payer[0] | {"ScheduleData": stubs}, payer[1]]),
        trade("geared, premium", "Swaption", [payer[0], geared], option("Short", calls, **notice, **premium)),
        trade("swap, step on a Sunday", "Swap", amortizing),
        trade("European", "Swaption", receiver, option("Short", calls[:1], **notice)),
        trade("Bermudan", "Swaption", payer, option("Long", calls, **notice)),
        trade("legs apart", "Swaption", apart, option("Long", [f"{year}-09-26" for year in range(2028, 2036)])),
        trade("callable with fees", "CallableSwap", payer, option("Short", calls, **early, **fees)),
        trade("stepped", "Swaption", stepped, option("Long", calls, **notice, **share)),
        trade("end of February", "Swaption", us_basis, option("L", day_first, **in_ores_words)),
        trade("fee on unequal legs", "Swaption", unequal, option("Long", calls, **notice, **in_euros)),
    ]
    return ore_xml.document("Portfolio", {"Trade": trades})


def single_curve(folder: Path) -> MarketData:
    """The example's market, discounted on the index's own curve: the two engines move a basis differently."""
    source = markets.example_market(folder)
    source.write_text(MARKET)
    return markets.load_market(source, INDEX, folder)


def hull_white() -> "jaxlgm.Config":
    """ORE's XML has no place for a trade's own σ, so the model is given as weekly values of H and ζ."""
    times = np.arange(1, 11 * 52) / 52
    h, zeta = -np.expm1(-KAPPA * times) / KAPPA, SIGMA**2 * np.expm1(2 * KAPPA * times) / (2 * KAPPA)
    h_curve, zeta_curve = (dict(zip(times.tolist(), each.tolist(), strict=True)) for each in (h, zeta))
    return jaxlgm.Config(strategy="given-model", h_curve=h_curve, zeta_curve=zeta_curve)


def jaxlgm_prices(file: Path, market: MarketData, config: "jaxlgm.Config") -> dict[str, float]:
    table = jaxlgm.price(file, market.file, config)
    if len(failed := table.filter(status="error")):
        raise RuntimeError(f"jaxlgm could not price {failed['id'][0]}: {failed['message'][0]}")
    return dict(table.select("id", "npv").iter_rows())


def ore_prices(file: Path, market: MarketData, setting: str, model: Mapping[str, Any]) -> dict[str, float]:
    engines = ore_xml.pricing_engines(setting, KAPPA, **model)
    return pinned.call("ore_engine.price_portfolio", file.read_text(), market, engines)


def comparison(ours: Mapping[str, float], typical: Mapping[str, float], fine: Mapping[str, float]) -> str:
    rows = []
    for name in ours:
        price, gap, error = (
            1e4 * amount / NOTIONAL for amount in (fine[name], ours[name] - fine[name], typical[name] - fine[name])
        )
        within = round(abs(gap), 4) <= round(abs(error), 4)
        rows.append([name, f"{price:.4f}", f"{gap:+z.4f}", f"{error:+z.4f}", "yes" if within else "no"])
    return report.table(["Trade", f"ORE {FINE}", "jaxlgm's gap", f"ORE's error at {TYPICAL}", "Within"], rows)


def main() -> None:
    models = {
        f"Given σ = {SIGMA:.1%}": (hull_white(), {"hw_volatility": SIGMA}),
        "Calibrated to co-terminal swaptions at the money": (
            jaxlgm.Config(mean_reversion=KAPPA, strikes="atm", amortizer="none"),
            {"strategy": "CoterminalATM"},
        ),
        "Calibrated at each engine's deal strikes": (jaxlgm.Config(mean_reversion=KAPPA), {}),
    }
    with tempfile.TemporaryDirectory(prefix="ore-import-") as scratch:
        market, file = single_curve(Path(scratch)), Path(scratch) / "portfolio.xml"
        file.write_text(portfolio())
        for title, (config, model) in models.items():
            theirs = [ore_prices(file, market, setting, model) for setting in (TYPICAL, FINE)]
            table = comparison(jaxlgm_prices(file, market, config), *theirs)
            print(f"{title}, κ = {KAPPA:.0%}, in bp of the first notional:\n\n{table}\n")
    print(report.environment())


if __name__ == "__main__":
    main()
