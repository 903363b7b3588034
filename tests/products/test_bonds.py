"""Bonds with credit, against QuantLib and against a simulation of both short rates."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import jaxlgm
from jaxlgm.market.handle import market_of
from tests.markets import BP, NOTIONAL, SOFR, TODAY, deals, npvs, price_one, totals

RATE, KAPPA, SIGMA, RECOVERY = 0.03, 0.05, 0.01, 0.4
BOND = {"index": SOFR, "side": None, "start": "2025-12-15", "end": "2033-12-15", "fixed_rate": 0.05}
BOND |= {"mean_reversion": KAPPA, "hw_volatility": SIGMA, "product": "bond"}
CALLS = {"first_call": "2027-12-15", "call_frequency": "1Y", "notice": "0D"}
CDS = {"1Y": 0.006, "3Y": 0.01, "5Y": 0.014, "10Y": 0.017}
DYNAMICS = {"volatility": 0.006, "mean_reversion": 0.25, "correlation": -0.6}


def market_with(cds=CDS, volatility=DYNAMICS["volatility"]):
    def issuer(curve, **more):
        return {"file": pl.DataFrame({"tenor": list(curve), "spread": list(curve.values())}), **more}

    credit = {
        "flat": issuer({"10Y": 0.018}, quotes="spreads", **DYNAMICS),
        "still": issuer({"10Y": 0.018}, quotes="spreads", recovery=0),
        "cds": issuer(cds),
        "moving": issuer(cds, **DYNAMICS | {"volatility": volatility}),
        "steep": issuer({"1Y": 0.1, "3Y": 0.01}),
    }
    curve = pl.DataFrame({"date": ["2066-03-16"], "zero_rate": [RATE]})
    return jaxlgm.read_market({"valuation_date": str(TODAY), "curves": {SOFR: {"file": curve}}, "credit": credit})


@pytest.fixture(scope="module")
def issuers():
    ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    return market_with()


def flat_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(ql.Date.from_date(TODAY), rate, ql.Actual365Fixed()))


def quantlib_terms(coupon=0.05):
    calendar = ql.UnitedStates(ql.UnitedStates.SOFR)
    dates = ql.MakeSchedule(
        ql.Date(15, 12, 2025), ql.Date(15, 12, 2033), ql.Period("6M"), calendar=calendar, convention=ql.Unadjusted
    )
    return 0, 100, dates, [coupon], ql.Thirty360(ql.Thirty360.BondBasis)


def quantlib_bond(rate, kind, prices, month=12, coupon=0.05):
    calls = ql.CallabilitySchedule()
    for year, price in zip(range(2027, 2033 + (month < 12)), [*prices, *prices[-1:] * 9], strict=False):
        calls.append(ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), kind, ql.Date(15, month, year)))
    bond = ql.CallableFixedRateBond(*quantlib_terms(coupon), ql.Following, 100, ql.Date(15, 12, 2025), calls)
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(flat_curve(rate), KAPPA, SIGMA), 800))
    return bond


@pytest.mark.parametrize(
    ("terms", "reference"),
    [
        ({"call_price": "103|102|101|100"}, (RATE, ql.Callability.Call, [103, 102, 101, 100])),
        ({"first_call": "2027-09-15"}, (RATE, ql.Callability.Call, [100], 9)),
        ({"product": "puttable_bond", "fixed_rate": 0.025}, (RATE, ql.Callability.Put, [100], 12, 0.025)),
        (
            {"fixed_rate": 0, "call_price": "83|86|89|92|95|98"},
            (RATE, ql.Callability.Call, [83, 86, 89, 92, 95, 98], 12, 0),
        ),
        ({"issuer": "still"}, (RATE + 0.018, ql.Callability.Call, [100])),
    ],
    ids=["stepped", "mid-period", "puttable", "zero coupon", "fixed spread"],
)
def test_against_quantlibs_tree(issuers, terms, reference):
    """The tree's own error is about a basis point."""
    row, bond = price_one(issuers, **BOND | CALLS | {"product": "callable_bond"} | terms), quantlib_bond(*reference)
    assert [row["clean_price"], row["dirty_price"]] == pytest.approx([bond.cleanPrice(), bond.dirtyPrice()], abs=0.015)


def test_no_spread_vol_gives_the_one_factor_price(issuers, x64):
    """Annual coupons on ACT/365F, with no holidays to move them, are flows for the public kernel."""
    terms = {
        "frequency": "1Y",
        "day_count": "ACT/365F",
        "pay_roll": "unadjusted",
        "calendar": "WEEKENDS",
        "issuer": "still",
    }
    dates = np.array([f"{year}-12-15" for year in range(2027, 2034)], "M8[D]")
    row = price_one(issuers, **BOND | CALLS | terms | {"product": "callable_bond"})
    times, notices = (
        (each - np.datetime64(TODAY)).astype(int) / 365 for each in (dates, np.busday_offset(dates, 0, "backward"))
    )
    amounts = 0.05 * np.diff(times, prepend=0) + (times == times[-1])
    values = ((times > times[:-1, None]) * amounts - (times == times[:-1, None])) * np.exp(-(RATE + 0.018) * times)
    H, zeta = jaxlgm.hull_white_h(KAPPA, times), jaxlgm.hull_white_zeta(KAPPA, SIGMA, notices[:-1])
    assert -row["option_npv"] == pytest.approx(NOTIONAL * jaxlgm.bermudan_value(values, H, zeta), abs=0.003 * BP)


def test_spread_duration_and_convexity(issuers):
    terms = BOND | CALLS | {"product": "callable_bond"}
    lower, middle, higher = (
        quantlib_bond(RATE + 0.02 + shift, ql.Callability.Call, [100]) for shift in (-0.0025, 0, 0.0025)
    )
    row = price_one(issuers, **terms, market_price=middle.cleanPrice())
    assert row["oas_bp"] == pytest.approx(200, abs=0.3)
    assert row["effective_duration"] == pytest.approx((lower.NPV() - higher.NPV()) / 0.005 / middle.NPV(), abs=0.01)
    assert row["effective_convexity"] == pytest.approx(
        (lower.NPV() + higher.NPV() - 2 * middle.NPV()) / 0.0025**2 / middle.NPV(), abs=3
    )
    assert "no spread from" in price_one(issuers, **terms, market_price=900)["message"]


def test_a_bullet_on_cds_quotes_is_quantlibs(issuers):
    terms = (
        0,
        ql.NullCalendar(),
        ql.Quarterly,
        ql.Unadjusted,
        ql.DateGeneration.Forward,
        ql.Actual360(),
        RECOVERY,
        flat_curve(RATE),
    )
    helpers = [ql.SpreadCdsHelper(spread, ql.Period(tenor), *terms) for tenor, spread in CDS.items()]
    hazard = ql.PiecewiseFlatHazardRate(ql.Date.from_date(TODAY), helpers, ql.Actual365Fixed())
    bond = ql.FixedRateBond(*quantlib_terms())
    bond.setPricingEngine(
        ql.RiskyBondEngine(ql.DefaultProbabilityTermStructureHandle(hazard), RECOVERY, flat_curve(RATE))
    )
    assert price_one(issuers, **BOND, issuer="cds")["dirty_price"] == pytest.approx(bond.NPV(), abs=0.01)


def test_a_correlated_bullet_and_callable_agree_with_a_simulation(issuers):
    """Monthly steps of the short rate and the hazard rate, each fitted to its own flat curve."""
    speeds, vols = np.array([[KAPPA], [DYNAMICS["mean_reversion"]]]), np.array([[SIGMA], [0.006 / (1 - RECOVERY)]])
    levels, rho = np.array([[RATE], [0.018 / (1 - RECOVERY)]]), DYNAMICS["correlation"]
    months = np.arange("2026-04", "2034-01", dtype="M8[M]")
    fifteenths = months.astype("M8[D]") + np.timedelta64(14, "D")
    times = np.append(0, (fifteenths - np.datetime64(TODAY)).astype(int) / 365)
    random, state, logs, flows, calls = np.random.default_rng(3), np.zeros((2, 200_000)), 0, 0, []
    for month, (before, now) in zip(months.astype(int) % 12 + 1, pairwise(times), strict=True):
        step, draws = now - before, random.standard_normal((2, 100_000))
        draws[1] = rho * draws[0] + math.sqrt(1 - rho**2) * draws[1]
        later = state * np.exp(-speeds * step) + vols * np.sqrt(-np.expm1(-2 * speeds * step) / 2 / speeds) * np.hstack(
            [draws, -draws]
        )
        drift = levels + (vols * np.expm1(-speeds * (now - step / 2)) / speeds) ** 2 / 2
        growth, state = (drift + (state + later) / 2) * step, later
        flows = flows + RECOVERY * growth[1] * np.exp(-logs - growth.sum(0) / 2)
        logs = logs + growth.sum(0)
        flows = flows + 0.025 * (month in (6, 12)) * np.exp(-logs)
        if month == 12 and 1 < now < 7:
            calls.append((state, flows, np.exp(-logs)))
    bullet = value = flows + np.exp(-logs)
    for (x, y), paid, discount in reversed(calls):
        basis = np.array([(100 * x) ** i * (100 * y) ** j for i in range(5) for j in range(5 - i)])
        worth = np.linalg.solve(basis @ basis.T, basis @ ((value - paid) / discount)) @ basis
        value = np.where(worth > 1, paid + discount, value)

    row = price_one(issuers, **BOND | CALLS | {"product": "callable_bond", "issuer": "flat", "pay_roll": "unadjusted"})
    for column, values in (("swap_npv", bullet), ("option_npv", value - bullet)):
        pairs = 1e4 * values.reshape(2, -1).mean(0)
        print(row[column] / BP, pairs.mean(), pairs.std() / len(pairs) ** 0.5)
        assert row[column] / BP == pytest.approx(pairs.mean(), abs=3.5 * pairs.std() / len(pairs) ** 0.5 + 0.1)


def test_credit_risks_equal_central_differences(issuers):
    book = deals(BOND | CALLS | {"product": "callable_bond"}, BOND | {"position": "short"}, issuer="moving")
    risks = jaxlgm.risk(book, issuers)
    for found, market in [
        (risks.filter(tenor="5Y"), lambda size: market_with(CDS | {"5Y": CDS["5Y"] + size})),
        (risks.filter(measure="credit_vega"), lambda size: market_with(volatility=DYNAMICS["volatility"] + size)),
    ]:
        up, down = (jaxlgm.price(book, market(size))["npv"].to_numpy() for size in (1e-6, -1e-6))
        np.testing.assert_allclose(found["value"], (up - down) * 50, rtol=1e-3)
    assert totals(risks, "credit")[0] < 0 < totals(risks, "credit")[1]


def test_bad_bonds_fail_alone(issuers):
    faults = {"steep": "no positive hazard rate", "nobody": "the market has no [credit.nobody]"}
    book = deals(*({"issuer": name} for name in faults), {"market_price": 0.99}, {"spread": 0.01}, {}, **BOND)
    found = jaxlgm.price(book, issuers)
    for message, cause in zip(
        found["message"], [*faults.values(), "a price per 100", "not a term of a bond"], strict=False
    ):
        assert cause in message
    assert found["npv"][-1] == npvs(issuers, **BOND)[0]


def smile_market():
    """Lognormal vols, so that a swaption's normal vol depends on its strike."""
    vols = pl.DataFrame({"expiry": ["1Y", "10Y"], "1Y": [0.25, 0.25], "10Y": [0.25, 0.25]})
    wide = {"file": pl.DataFrame({"tenor": ["10Y"], "spread": [0.015]}), "quotes": "spreads", "recovery": 0}
    curve = pl.DataFrame({"date": ["2066-03-16"], "zero_rate": [RATE]})
    sections = {"curves": {SOFR: {"file": curve}}, "vols": {SOFR: {"file": vols, "type": "lognormal"}}}
    return jaxlgm.read_market({"valuation_date": str(TODAY), **sections, "credit": {"wide": wide}})


def test_a_spread_is_the_same_as_an_oas_and_as_an_issuers_curve():
    market, terms = smile_market(), BOND | CALLS | {"product": "callable_bond", "hw_volatility": None}
    by_issuer = price_one(market, **terms, issuer="wide")
    by_oas = price_one(market, **terms, market_price=by_issuer["clean_price"])
    assert by_oas["oas_bp"] == pytest.approx(150, abs=0.1)
    assert by_oas["effective_duration"] == pytest.approx(by_issuer["effective_duration"], abs=0.005)


def test_a_pnl_finds_each_issuer_by_name(issuers):
    book = deals({"issuer": "cds"}, {"issuer": "still"}, {"issuer": "flat"}, **BOND)
    quoted = issuers._data.issuers
    renamed = {"new": quoted["steep"], "Still": quoted["still"], "cds": quoted["cds"]}
    later = market_of(replace(issuers._data, issuers=renamed))
    found = jaxlgm.explain_pnl(book, issuers, later)
    assert found["pnl"].to_list() == [0, 0, None]
    assert "the market has no [credit.flat]" in found["message"][2]


def test_a_bond_that_outgrows_every_size_fails_alone(issuers):
    century = {"product": "callable_bond", "end": "2125-12-15", "frequency": "1M", "first_call": "2050-12-01"}
    found = jaxlgm.price(deals(century | {"issuer": "cds"}, {}, **BOND), issuers)
    assert found["status"].to_list() == ["error", "ok"]
    assert "payments and dates of recovery are over the limit of 4,096" in found["message"][0]


def test_one_factor_risks_equal_two_factor_ones_at_a_vanishing_spread_vol():
    """A bond with no spread vol is priced on moments, and one with any is priced on its flows."""
    book = deals(BOND | CALLS | {"product": "callable_bond", "issuer": "moving", "market_price": 101})
    on_moments, on_flows = (jaxlgm.risk_report(book, market_with(volatility=vol), gamma=True) for vol in (0, 1e-9))
    for column in ("npv", "oas_bp", "effective_duration", "effective_convexity"):
        assert on_moments.prices[column][0] == pytest.approx(on_flows.prices[column][0], rel=1e-4)
    for measure in ("delta", "kappa", "gamma"):
        np.testing.assert_allclose(totals(on_moments.risks, measure), totals(on_flows.risks, measure), rtol=2e-3)
    np.testing.assert_allclose(*(each.risks.filter(measure="credit")["value"] for each in (on_moments, on_flows)), 1e-3)
