import datetime
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.markets import BASE, BP, EURIBOR, NOTIONAL, SOFR, TODAY, deals, npvs, price_one, write_market
from tests.pricing import brute_force

START, END = BASE["start"], BASE["end"]


@pytest.mark.parametrize("side", ["payer", "receiver"])
@pytest.mark.parametrize("strike", [0.01, 0.03, 0.05])
def test_europeans_equal_jamshidian(flat, side, strike):
    curve = quantlib.flat_curve()
    engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.04, 0.009))
    swap = quantlib.euribor_swap(curve, "2031-03-18", END, side, strike)
    terms = {"side": side, "fixed_rate": strike, "mean_reversion": 0.04, "hw_volatility": 0.009}
    found = price_one(flat, start="2031-03-18", exercise="european", **terms)
    assert found["npv"] == pytest.approx(quantlib.swaption(swap, engine, european=True), abs=1e-3 * BP)
    assert found["switch_value"] == 0


@pytest.mark.parametrize(
    ("side", "strike", "kappa"), [("payer", 0.03, 0.03), ("receiver", 0.035, 0.1), ("payer", 0.045, 1e-4)]
)
def test_bermudans_equal_finite_differences(flat, side, strike, kappa):
    curve = quantlib.flat_curve()
    engine = ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, kappa, 0.008), 800, 1600, 0, 1e-8)
    expected = quantlib.swaption(quantlib.euribor_swap(curve, START, END, side, strike), engine)
    found = price_one(flat, side=side, fixed_rate=strike, mean_reversion=kappa, hw_volatility=0.008)
    assert found["npv"] == pytest.approx(expected, abs=0.005 * BP)


def test_the_calibrated_model_reprices_each_swaption_in_quantlib(flat):
    found, curve = jaxlgm.explain(deals(fixed_rate=0.035), flat), quantlib.flat_curve()
    quoted = ql.BachelierSwaptionEngine(curve, ql.makeQuoteHandle(0.008), quantlib.A365)
    for start, expiry, zeta in zip(found.calls["call_date"], found.model["date"], found.model["zeta"], strict=True):
        sigma = (zeta * 0.06 / np.expm1(0.06 * (expiry - TODAY).days / 365)) ** 0.5
        model = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.03, sigma))
        swap = quantlib.euribor_swap(curve, start, END, rate=0.035)
        assert quantlib.swaption(swap, model, True) == pytest.approx(
            quantlib.swaption(swap, quoted, True), abs=1e-3 * BP
        )


def test_swaps_with_two_curves_a_stub_and_a_margin(sample, market):
    _, estr, euribor = quantlib.sample_curves(sample)
    expected = quantlib.euribor_swap(euribor, "2026-05-04", END, "receiver", 0.028, 0.002, estr).NPV()
    found = price_one(market, product="swap", start="2026-05-04", side="receiver", fixed_rate=0.028, spread="20bp")
    assert found["npv"] == found["swap_npv"] == pytest.approx(expected, abs=1e-6 * BP)


@pytest.mark.parametrize("start", ["2025-06-19", "2025-03-13", "2026-03-13", "2026-03-16", "2026-09-30"])
def test_seasoned_sofr_swaps(sample, market, start):
    curve = quantlib.sample_curves(sample)[0]
    for date, rate in pl.read_csv(sample / "sofr_fixings.csv").iter_rows():
        ql.Sofr().addFixing(quantlib.date(date), rate / 100)
    end = f"2033{start[4:]}"
    found = price_one(market, product="swap", index=SOFR, start=start, end=end, fixed_rate=0.04, spread=0.001)
    assert found["npv"] == pytest.approx(quantlib.sofr_swap(curve, start, end, spread=0.001).NPV(), abs=1e-6 * BP)


def with_fixings(folder, index, fixings):
    settings = f'[curves.{index}]\nfile = "curve.csv"\n[fixings.{index}]\nfile = "fixings.csv"'
    rows = "".join(f"{date},{rate}\n" for date, rate in fixings.items())
    return write_market(folder, settings, curve="date,zero_rate\n2060-01-01,0.03\n", fixings="date,rate\n" + rows)


def test_a_seasoned_euribor_swap(tmp_path):
    curve = quantlib.flat_curve()
    ql.Euribor6M().addFixing(quantlib.date("2025-11-18"), 0.021)
    found = price_one(
        with_fixings(tmp_path, EURIBOR, {"2025-11-18": 0.021}), product="swap", start="2020-05-20", end="2030-05-20"
    )
    assert found["npv"] == pytest.approx(quantlib.euribor_swap(curve, "2020-05-20", "2030-05-20").NPV(), abs=1e-6 * BP)


def test_a_missing_fixing_fails_the_swap_but_not_an_option_on_later_coupons(tmp_path):
    path = with_fixings(tmp_path, SOFR, {"2026-03-11": 0.03, "2026-03-12": 0.03})
    book = deals(
        {"product": "swap"},
        {"product": "callable_swap"},
        {},
        index=SOFR,
        start="2026-03-11",
        end="2033-03-11",
        hw_volatility=0.01,
    )
    found = jaxlgm.price(book, path)
    assert found["status"].to_list() == ["error", "error", "ok"]
    assert "no USD-SOFR fixing for 2026-03-13" in found["message"][0]


def test_exercise_in_mid_period_gives_a_short_first_period_on_both_legs(sample, market):
    """With no vol, an option that is in the money is worth its swap."""
    sofr, estr, euribor = quantlib.sample_curves(sample)
    terms = {
        "exercise": "european",
        "first_call": "2028-07-20",
        "fixed_rate": 0.01,
        "spread": 0.002,
        "hw_volatility": 0,
    }
    expected = [
        quantlib.euribor_swap(euribor, "2028-07-20", END, rate=0.01, spread=0.002, discounting=estr).NPV(),
        quantlib.sofr_swap(sofr, "2028-07-20", END, rate=0.01, spread=0.002).NPV(),
    ]
    np.testing.assert_allclose(npvs(market, {}, {"index": SOFR}, **terms), expected, atol=1e-6 * BP, rtol=0)


@pytest.mark.parametrize("index", [EURIBOR, SOFR])
@pytest.mark.parametrize("call", ["2029-03-19", "2029-07-20", "2029-12-05"])
def test_cancelling_leaves_the_coupons_so_far_and_the_accrued_interest(sample, market, index, call):
    sofr, estr, euribor = quantlib.sample_curves(sample)
    curve, day = (sofr if index == SOFR else estr), quantlib.date(call)
    terms = {"rate": 0.08, "spread": 0.002}
    swap = (
        quantlib.sofr_swap(sofr, START, END, **terms)
        if index == SOFR
        else quantlib.euribor_swap(euribor, START, END, **terms)
    )

    def kept(leg):
        coupons = [ql.as_coupon(flow) for flow in leg]
        paid = sum(c.amount() * curve.discount(c.date()) for c in coupons if c.accrualEndDate() <= day)
        return paid + sum(c.accruedAmount(day) for c in coupons if c.accrualEndDate() > day) * curve.discount(day)

    expected = kept(swap.leg(1)) - kept(swap.leg(0)) - 5e4 * curve.discount(day)
    found = price_one(
        market,
        index=index,
        product="callable_swap",
        call_dates=call,
        fixed_rate=0.08,
        spread=0.002,
        fee=5e4,
        hw_volatility=0,
    )
    assert found["npv"] == pytest.approx(expected, abs=1e-4 * BP)


@pytest.mark.parametrize("notionals", [np.linspace(1, 0.2, 9), 1.05 ** np.arange(9)])
def test_notional_schedules(flat, notionals):
    curve, amounts = quantlib.flat_curve(), (NOTIONAL * notionals).tolist()
    dates = quantlib.schedule(START, END, "1Y").dates()
    periods = np.zeros((9, 10))
    for i, (start, end) in enumerate(pairwise(dates)):
        periods[i, i : i + 2] = amounts[i] * np.array([1, -1 - 0.03 * quantlib.BOND.yearFraction(start, end)])
    values = np.cumsum(periods[::-1], 0)[::-1] * list(map(curve.discount, dates))
    times = np.array(list(map(curve.timeFromReference, dates)))
    expiries = np.array([curve.timeFromReference(quantlib.TARGET.advance(date, -2, ql.Days)) for date in dates[:-1]])
    H, zeta = np.tile(-np.exp(-0.03 * times) / 0.03, (9, 1)), 0.008**2 * np.expm1(0.06 * expiries) / 0.06
    found = price_one(flat, notionals="|".join(map(str, amounts)), hw_volatility=0.008)
    assert found["npv"] == pytest.approx(brute_force.bermudan(values, H, zeta), abs=0.003 * BP)


@pytest.mark.parametrize(
    ("notice", "expected"), [(None, "2027-03-30"), ("10BD", "2027-03-16"), ("4D", "2027-03-25"), ("0D", "2027-04-01")]
)
def test_notice_periods_over_easter(flat, notice, expected):
    calls = jaxlgm.explain(deals(start="2027-04-01", end="2036-04-01", notice=notice), flat).calls
    assert (str(calls["notification_date"][0]), str(calls["call_date"][0])) == (expected, "2027-04-01")


def test_calls_notified_in_the_past_or_today_are_dropped(flat):
    found = jaxlgm.explain(deals(start="2025-03-18", call_dates="2025-03-18|2026-03-18|2026-03-19|2030-03-18"), flat)
    assert found.calls["notification_date"].to_list() == [TODAY + datetime.timedelta(1), datetime.date(2030, 3, 14)]


def test_sides_and_positions(flat):
    changes = [
        {"product": product, "side": side, "position": position}
        for product in ("swaption", "callable_swap") for side in ("payer", "receiver") for position in ("long", "short")
    ]  # fmt: skip
    *found, swap = npvs(flat, *changes, {"product": "swap"})
    payer, receiver = found[0], found[2]
    expected = [payer, -payer, receiver, -receiver, swap + receiver, swap - payer, payer - swap, -swap - receiver]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert payer > receiver > 0
