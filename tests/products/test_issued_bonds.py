"""Bonds with the terms that they are issued with, against QuantLib and the laws of the model."""

import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.markets import BP, NOTIONAL, SOFR, TODAY, deals, npvs, parallel, price_one, totals
from tests.products.test_bonds import BOND, CALLS, KAPPA, RATE, SIGMA, flat_curve, market_with, quantlib_terms

CALLABLE = BOND | CALLS | {"product": "callable_bond"}
HIGH_YIELD_COUPONS = [(6, 2026), (12, 2026), (6, 2027), (12, 2027)]


@pytest.fixture(scope="module")
def issuers():
    return market_with()


@pytest.fixture(autouse=True)
def today():
    quantlib.set_today()


def bullet(start, end, first=None, day_count=None, lag=0, redemption=100):
    first = quantlib.date(first) if first else ql.Date()
    span = quantlib.date(start), quantlib.date(end)
    rules = (ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False, first)
    dates = ql.Schedule(*span, ql.Period("6M"), quantlib.USGS, *rules)
    day_count = day_count or ql.ActualActual(ql.ActualActual.ISMA, dates)
    bond = ql.FixedRateBond(lag, 100, dates, [0.05], day_count, ql.Following, redemption)
    bond.setPricingEngine(ql.DiscountingBondEngine(flat_curve(RATE)))
    return bond


@pytest.mark.parametrize(
    ("terms", "reference"),
    [
        ({"start": "2025-11-03"}, {}),
        ({"start": "2025-10-20", "first_coupon_date": "2026-06-15"}, {"first": "2026-06-15"}),
        ({"redemption": 105}, {"redemption": 105}),
        ({"settlement_lag": "T+2"}, {"lag": 2}),
        ({"settlement_date": "2026-06-17"}, {"lag": 65}),
        (
            {"day_count": "30/360 US", "start": "2025-08-31", "end": "2033-08-31"},
            {"day_count": ql.Thirty360(ql.Thirty360.USA)},
        ),
    ],
    ids=["short first", "long first", "redemption", "lag", "past a coupon", "30/360 US"],
)
def test_a_bullets_prices_are_quantlibs(issuers, terms, reference):
    terms = BOND | {"day_count": "ACT/ACT ICMA"} | terms
    row, bond = price_one(issuers, **terms), bullet(terms["start"], terms["end"], **reference)
    assert [row["clean_price"], row["accrued"]] == pytest.approx([bond.cleanPrice(), bond.accruedAmount()], abs=1e-9)
    assert row["npv"] == pytest.approx(bond.NPV() * NOTIONAL / 100, abs=1e-6 * BP)


def test_a_given_spread_is_quantlibs_z_spread_and_comes_back_from_its_price(issuers):
    bond = bullet(BOND["start"], BOND["end"], day_count=quantlib.BOND, lag=2)
    bond.setPricingEngine(ql.DiscountingBondEngine(flat_curve(RATE + 0.0085)))
    assert price_one(issuers, **BOND, oas="85bp", settlement_lag=2)["clean_price"] == pytest.approx(bond.cleanPrice())
    at_spread = price_one(issuers, **CALLABLE, oas="85bp")["clean_price"]
    assert price_one(issuers, **CALLABLE, market_price=at_spread)["oas_bp"] == pytest.approx(85, abs=1e-3)


def test_the_yields_are_quantlibs_to_maturity_and_to_the_worst_call(issuers):
    def yield_to(end, redemption):
        dates = ql.MakeSchedule(ql.Date(15, 12, 2025), end, ql.Period("6M"))
        bond = ql.FixedRateBond(0, 100, dates, [0.05], quantlib.BOND, ql.Unadjusted, redemption)
        return bond.bondYield(ql.BondPrice(104, ql.BondPrice.Clean), quantlib.BOND, ql.Compounded, ql.Semiannual)

    row = price_one(issuers, **CALLABLE, call_price="104|102|100", market_price=104)
    yields = [yield_to(ql.Date(15, 12, 2027 + call), max(104 - 2 * call, 100)) for call in range(7)]
    assert [row["yield_to_maturity"], row["yield_to_worst"]] == pytest.approx([yields[-1], min(yields)], abs=1e-8)
    assert np.argmin(yields) == 2


def on_tree(rights, coupon=0.05, steps=1200):
    schedule = ql.CallabilitySchedule()
    for day, kind, price in sorted(rights):
        schedule.append(ql.Callability(ql.BondPrice(price, ql.BondPrice.Clean), kind, day))
    bond = ql.CallableFixedRateBond(*quantlib_terms(coupon), ql.Following, 100, ql.Date(15, 12, 2025), schedule)
    bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(flat_curve(RATE), KAPPA, SIGMA), steps))
    return bond.cleanPrice()


def test_calls_and_puts_together_are_quantlibs_tree(issuers):
    """The tree's own error is about a basis point."""
    calls = [(ql.Date(15, 12, year), ql.Callability.Call, 101) for year in range(2027, 2033)]
    puts = [(ql.Date(15, 6, year), ql.Callability.Put, 99) for year in (2028, 2030)]
    terms = {"fixed_rate": 0.03, "call_price": 101, "put_dates": "2028-06-15|2030-06-15", "put_price": 99}
    row = price_one(issuers, **CALLABLE | terms)
    assert row["clean_price"] == pytest.approx(on_tree(calls + puts, coupon=0.03), abs=0.015)


@pytest.mark.parametrize(("product", "coupon"), [("callable_bond", 0.05), ("puttable_bond", 0.02)])
def test_a_right_on_any_day_is_one_on_every_business_day(issuers, product, coupon):
    first, step, last = ql.Date(15, 9, 2026), ql.Date(1, 4, 2027), ql.Date(15, 12, 2027)
    days = quantlib.USGS.businessDayList(first, last)
    terms = BOND | {"product": product, "fixed_rate": coupon, "notice": "0D"}
    daily = {"exercise": "american", "call_price": "102|100", "last_call": last.ISO()}
    daily["call_price_dates"] = f"{first.ISO()}|{step.ISO()}"
    listed = {"call_dates": "|".join(day.ISO() for day in days)}
    listed["call_price"] = "|".join("102" if day < step else "100" for day in days)
    found, expected = npvs(issuers, daily, listed, **terms)
    assert found == pytest.approx(expected, abs=0.05 * BP)


def test_a_make_whole_call_is_its_integral_over_the_short_rate(issuers):
    """The issuer pays the greater of par and the flows at 100 bp over the curve."""
    model, call = ql.HullWhite(flat_curve(RATE), KAPPA, SIGMA), ql.Date(15, 12, 2028)
    flows = [flow for flow in ql.FixedRateBond(*quantlib_terms(0.04)).cashflows() if flow.date() > call]
    expiry, *times = (
        quantlib.A365.yearFraction(quantlib.date(TODAY), day) for day in [call, *(f.date() for f in flows)]
    )
    states = np.linspace(-8, 8, 2001)
    rates = RATE + states * SIGMA * np.sqrt(-np.expm1(-2 * KAPPA * expiry) / (2 * KAPPA))  # in the forward measure
    values = np.array([[model.discountBond(expiry, time, rate) for time in times] for rate in rates])
    values *= [flow.amount() for flow in flows]
    payoffs = np.maximum(values.sum(1) - np.maximum(100, values @ np.exp(-0.01 * (np.array(times) - expiry))), 0)
    expected = np.exp(-RATE * expiry) * np.average(payoffs, weights=np.exp(-(states**2) / 2))

    terms = {"fixed_rate": 0.04, "first_call": call.ISO(), "exercise": "european", "make_whole_spread": "100bp"}
    assert price_one(issuers, **CALLABLE | terms)["option_value"] == pytest.approx(expected, abs=2e-4)


def test_to_make_a_riskless_bond_whole_on_its_own_curve_gains_nothing_until_the_par_call_date(issuers):
    """The gain is exactly zero in half of the states, which is the worst case for the treatment of a kink."""
    whole, until_par, ordinary = npvs(
        issuers,
        {"make_whole_spread": 0},
        {"make_whole_spread": 0, "make_whole_end": "2027-12-15"},
        {},
        **CALLABLE,
    )
    assert [whole, until_par] == pytest.approx([npvs(issuers, **BOND)[0], ordinary], abs=0.05 * BP)


def test_a_high_yield_bond_is_made_whole_until_its_prices_begin(issuers):
    """It is so far above par that it is called at once, for its flows to the first call at that call's price."""
    prices = {"call_price": "104|100", "call_price_dates": "2027-12-15|2028-12-15", "make_whole_spread": "300bp"}
    call = {"call_dates": "2026-06-15", "first_call": None, "call_frequency": None}
    found = price_one(issuers, **CALLABLE | prices | call | {"fixed_rate": 0.1})
    times = [quantlib.A365.yearFraction(quantlib.date(TODAY), ql.Date(15, *day)) for day in HIGH_YIELD_COUPONS]
    values = np.array([5, 5, 5, 109]) * np.exp(-RATE * np.array(times) - 0.03 * (np.array(times) - times[0]))
    assert found["dirty_price"] == pytest.approx(values.sum(), abs=1e-3)

    by_default, from_start = npvs(issuers, {"first_call": None}, {"first_call": BOND["start"]}, **CALLABLE | prices)
    assert by_default == from_start


def test_the_yield_to_worst_passes_over_make_whole_calls(issuers):
    terms = CALLABLE | {"market_price": "103-16+", "first_call": "2026-12-15"}
    whole = price_one(issuers, **terms | {"make_whole_spread": "25bp", "make_whole_end": "2029-12-15"})
    ordinary = price_one(issuers, **terms | {"first_call": "2029-12-15", "market_price": 103 + 16.5 / 32})
    assert whole["yield_to_worst"] == pytest.approx(ordinary["yield_to_worst"], abs=1e-10)
    assert whole["yield_to_worst"] < whole["yield_to_maturity"]


def test_the_oas_of_a_bond_that_is_about_to_be_called(issuers):
    """Its price hardly moves with the spread until that is over 1%."""
    calls = {"exercise": "american", "call_frequency": None, "first_call": BOND["start"], "notice": "0D"}
    terms = CALLABLE | calls | {"fixed_rate": 0.07, "call_price": 101}
    found = price_one(issuers, **terms, market_price=100.9)
    again = price_one(issuers, **terms, oas=f"{found['oas_bp']}bp")
    assert again["clean_price"] == pytest.approx(100.9, abs=1e-3)


@pytest.mark.slow
def test_the_deltas_of_the_new_rights_are_differences(issuers):
    terms = [{"put_dates": "2029-06-15", "put_price": 98, "fixed_rate": 0.035}, {"make_whole_spread": "50bp"}]
    terms.append({"exercise": "american", "call_frequency": None, "oas": "50bp"})
    book = deals(*terms, **CALLABLE)
    up, down = (jaxlgm.price(book, parallel(issuers, shift))["npv"].to_numpy() for shift in (1e-5, -1e-5))
    assert totals(jaxlgm.risk(book, issuers), "delta") == pytest.approx(5 * (up - down), rel=2e-3)


def test_a_credit_scenario_and_a_pnl_follow_the_issuers_spreads(issuers):
    book = deals({"issuer": "cds"}, CALLABLE | {"issuer": "cds"}, {"issuer": "still"}, **BOND)
    wider = issuers.moved(credit={"cds": "5bp"})
    change = (jaxlgm.price(book, wider)["npv"] - jaxlgm.price(book, issuers)["npv"]).to_numpy()
    assert change[0] < change[1] < change[2] == 0
    moves = [{"scenario": "wider", "type": "credit", "factor": "cds", "shift": "5bp"}]
    assert jaxlgm.scenarios(book, issuers, moves=moves).pnl["pnl"].to_numpy() == pytest.approx(change, abs=1e-6 * BP)
    assert jaxlgm.explain_pnl(book, issuers, wider)["credit"].to_numpy() == pytest.approx(change, rel=0.02)


def test_a_desks_headers_are_read(issuers):
    row = {"CUSIP": "X1", "product": "callable_bond", "index": SOFR, "Dated Date": "12/15/2025", "hw_volatility": SIGMA}
    row |= {"Maturity Date": "12/15/2033", "Next Call Date": "12/15/2027", "Call Style": "European", "kappa": KAPPA}
    row |= {"Coupon Percent": "5.000", "Par ($)": "$ 10,000,000", "notice": "0D"}
    found = jaxlgm.price([row], issuers).row(0, named=True)
    expected = npvs(issuers, **CALLABLE | {"exercise": "european", "call_frequency": None})[0]
    assert (found["id"], found["status"], found["npv"]) == ("X1", "ok", pytest.approx(expected))


@pytest.mark.parametrize(
    ("terms", "severity", "text"),
    [
        ({"exercise": "american", "call_frequency": None, "call_price": "102|100"}, "error", "needs call_price_dates"),
        ({"call_price": "102|100", "call_price_dates": "2027-12-15"}, "error", "one for each call_price"),
        ({"call_frequency": "1M", "call_price": "104|102|100"}, "warning", "steps with each call"),
        ({"day_count": "ACT/ACT"}, "warning", "ICMA"),
        ({"first_coupon_date": "2025-01-01"}, "error", "not after start"),
        ({"put_dates": "2040-01-01"}, "error", "after end"),
        ({"make_whole_spread": 25}, "error", "25bp"),
        ({"settlement_date": "2026-01-05"}, "warning", "is past"),
    ],
)
def test_terms_that_do_not_agree(issuers, terms, severity, text):
    (problem,) = jaxlgm.check(deals(CALLABLE | terms), issuers).rows(named=True)
    assert problem["severity"] == severity and text in problem["message"]
