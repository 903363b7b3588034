"""Limits, orderings and market values of the products beyond plain swaps."""

import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from tests.markets import BP, EURIBOR, NOTIONAL, SOFR, TODAY, deals, npvs, price_one
from tests.products.simulation import CALENDARS, KAPPA, MODEL, SIGMA
from tests.products.test_simulated import SPAN

FOUR_YEARS = {"index": SOFR, "end": "2031-03-18", "fixed_rate": 0.04}
CAPLETS = FOUR_YEARS | {"side": None}
CALLABLE = FOUR_YEARS | {"position": "short", "first_call": "2028-03-18", "spread": 0.002}


@pytest.mark.parametrize("side", ["payer", "receiver"])
def test_no_gearing_or_a_wide_range_is_a_callable_swap(market, side):
    plain, *others = npvs(
        market,
        {"product": "callable_swap"},
        {"product": "callable_inverse_floater", "gearing": 0},
        {"product": "callable_capped_floater", "gearing": 0, "fixed_rate": 0.05, "cap": 0.04},
        {"product": "callable_super_floater", "gearing": 0, "floor": 0.01},
        {"product": "callable_range_accrual", "range_low": "-50%", "range_high": "50%"},
        side=side,
        **CALLABLE,
    )
    np.testing.assert_allclose(others, plain, atol=0.01 * BP)


def test_a_coupon_pinned_by_its_bounds_is_fixed(market):
    """The adjusters must not leave it any slope."""
    floater = {"product": "callable_capped_floater", "cap": 0.04}
    pinned = floater | {"floor": 0.04, "fixed_rate": 0.005}, floater | {"fixed_rate": 0.14}
    plain, *others = npvs(market, {"product": "callable_swap"}, *pinned, side="receiver", **CALLABLE)
    np.testing.assert_allclose(others, plain, atol=0.01 * BP)


def test_a_caption_deep_in_the_money_is_a_swaption(market):
    terms = FOUR_YEARS | {"fixed_rate": -0.06, "fee": 0.36 * NOTIONAL, "frequency": "3M", "pay_lag": 0}
    caption, swaption = npvs(market, {"product": "caption", "side": None}, {"exercise": "european"}, **terms)
    assert caption == pytest.approx(swaption, abs=0.01 * BP) and 50 * BP < caption < 500 * BP


def test_a_structured_leg_is_a_swap_and_caps_at_market_vols(market):
    """8% less the index, floored at 1%, against the index."""
    inverse = {"product": "inverse_floater", "fixed_rate": 0.08, "floor": 0.01, "side": "receiver"}
    parts = {"product": "swap", "side": "receiver"}, {"product": "cap", "fixed_rate": 0.07, "side": None}
    called = inverse | {"product": "callable_inverse_floater", "first_call": "2028-03-18"}
    table = jaxlgm.price(deals(inverse, *parts, called, frequency="6M", **FOUR_YEARS), market)
    whole, swap, cap, _ = table["npv"]
    np.testing.assert_allclose([whole, table["swap_npv"][3]], 2 * swap + cap, atol=1e-6 * BP)


def test_caps_and_digitals_have_the_markets_vols_and_skew(market):
    start, end = ql.Date(18, 3, 2030), ql.Date(18, 6, 2030)
    one = CAPLETS | {"start": start.ISO(), "end": end.ISO()}
    grown, pay = market.discount(SOFR, [start.to_date(), end.to_date()]), CALENDARS[SOFR].advance(end, 2, ql.Days)
    forward, annuity = (grown[0] / grown[1] - 1) * 360 / (end - start), (end - start) / 360 * NOTIONAL
    annuity *= market.discount(SOFR, [pay.to_date()])[0]
    quotes = market._data.vols[SOFR]["caplet"].lattices["strikes"]
    years = [(day.to_date() - TODAY).days / 365 for day in (start - 4, start, end)]

    def caplet(strike, kind=ql.Option.Call):
        vol = np.interp(strike, quotes.axes[1], [np.interp(years[0], quotes.axes[0], each) for each in quotes.values.T])
        return ql.bachelierBlackFormula(kind, strike, forward, vol * ((2 * years[1] + years[2]) / 3) ** 0.5, annuity)

    digital = {"fixed_rate": 0.055, "payout": 0.01}
    found = npvs(
        market,
        {"product": "cap", "fixed_rate": 0.055},
        {"product": "floor", "fixed_rate": 0.02, "position": "short"},
        {"product": "digital_cap", **digital},
        {"product": "digital_floor", **digital},
        **one,
    )
    spread = 0.01 * (caplet(0.055 - 1e-6) - caplet(0.055 + 1e-6)) / 2e-6
    expected = [caplet(0.055), -caplet(0.02, ql.Option.Put), spread, 0.01 * annuity - spread]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_rights_are_ordered_and_all_of_them_are_a_cap(market):
    limited = [{"product": name, "rights": rights} for rights in (1, 4, 8) for name in ("autocap", "chooser_cap")]
    cap, *found = npvs(market, {"product": "cap"}, *limited, frequency="6M", **CAPLETS)
    auto, chooser = np.reshape(found, (3, 2)).T
    assert all(auto[:2] < chooser[:2] - BP) and all(np.diff(auto) > 0) and all(np.diff(chooser) > 0)
    np.testing.assert_allclose([auto[2], chooser[2]], cap, atol=0.005 * BP)


def test_a_caption_for_nothing_is_its_cap(market):
    cap, caption, dear = npvs(
        market, {"product": "cap"}, *({"product": "caption", "fee": fee} for fee in (0, 3e5)), **CAPLETS
    )
    assert caption == pytest.approx(cap, abs=0.002 * BP) and max(cap - 3e5, 0) < dear < cap


def test_a_floortion_for_nothing_is_its_floor(market):
    floor, floortion = npvs(market, {"product": "floor"}, {"product": "floortion", "fee": 0}, **CAPLETS)
    assert floortion == pytest.approx(floor, abs=0.002 * BP) and floor > 10 * BP


def test_rights_that_are_used_are_gone(market):
    seasoned = {"start": "2025-03-13", "end": "2027-09-13", "frequency": "6M", "fixed_rate": 0.02}
    seasoned = CAPLETS | seasoned | {"product": "autocap"}
    counts = ({"rights": rights, "rights_used": used} for rights, used in [(3, 1), (2, 0), (3, 0), (1, 1)])
    left, fewer, more, none = npvs(market, *counts, **seasoned)
    assert left == pytest.approx(fewer) and 0 == none < left < more - BP
    assert "rights that they used is required" in price_one(market, rights=3, **seasoned)["message"]


def test_seasoned_deals_use_their_fixings(market):
    """The first period is paid the day after tomorrow, and the second has begun. The fixings are all over 3.5%."""
    seasoned = {"index": SOFR, "start": "2025-09-13", "end": "2027-09-13", "frequency": "6M", "fixed_rate": 0.02}
    cap, floor, swap, whole, fixed, none, every = npvs(
        market,
        *({"product": name, "side": None} for name in ("cap", "floor")),
        {"product": "swap"},
        {"product": "range_accrual", "range_low": "-50%", "range_high": "50%", "side": "receiver"},
        {"product": "swap", "side": "receiver"},
        {"product": "digital_floor", "payout": 0.01, "end": "2026-03-13", "side": None},
        {"product": "autocap", "rights": 4, "side": None},
        **seasoned,
    )
    np.testing.assert_allclose([cap - floor, whole, none, every], [swap, fixed, 0, cap], atol=0.002 * BP)


def test_more_calls_are_worth_more_and_an_american_is_daily(market):
    short = {"start": "2026-06-18", "end": "2027-12-18", "index": SOFR, "fixed_rate": 0.037, **MODEL}
    days = "|".join(day.ISO() for day in CALENDARS[SOFR].businessDayList(ql.Date(18, 6, 2026), ql.Date(17, 12, 2027)))
    styles = {"call_frequency": "1Y"}, {"call_frequency": "1M"}, {"exercise": "american"}, {"call_dates": days}
    annual, monthly, american, daily = npvs(market, *styles, **short)
    assert annual + BP < monthly < american - 0.2 * BP and american == pytest.approx(daily, abs=0.05 * BP)


@pytest.mark.parametrize(
    ("product", "gearing", "margin"), [("inverse_floater", -1, 0.065), ("super_floater", 2, -0.03)]
)
def test_against_quantlibs_float_float_engine(flat, product, gearing, margin):
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    index, count = ql.Euribor6M(curve), 8
    dates = ql.MakeSchedule(ql.Date(18, 3, 2027), ql.Date(18, 3, 2031), ql.Period("6M"), calendar=ql.TARGET())
    leg = dates, index, ql.Actual360()
    terms = ([each] * count for each in (gearing, margin, 0.05, 0.01))
    swap = ql.FloatFloatSwap(ql.Swap.Payer, [NOTIONAL] * count, [NOTIONAL] * count, *leg, *leg, False, False, *terms)
    option = ql.FloatFloatSwaption(swap, ql.BermudanExercise([index.fixingDate(day) for day in list(dates)[2:-1]]))
    model = ql.Gsr(curve, [], [ql.makeQuoteHandle(SIGMA)], [ql.makeQuoteHandle(KAPPA)])
    option.setPricingEngine(ql.Gaussian1dFloatFloatSwaptionEngine(model, 256))
    own = {"fixed_rate": margin, "gearing": abs(gearing), "cap": 0.05, "floor": 0.01, "first_call": "2028-03-18"}
    found = price_one(flat, product=f"callable_{product}", side="receiver", **own, **SPAN)
    assert found["option_npv"] == pytest.approx(option.NPV(), abs=0.05 * BP)


def test_without_caplet_vols_the_models_are_used_and_that_is_said(market):
    row = price_one(market, index=EURIBOR, product="cap", side=None, end="2031-03-18")
    assert row["status"] == "warning" and "no caplet vols, so the model's are used" in row["message"]
    assert row["calibration_error"] < 1e-6 and 100 * BP < row["npv"] < 400 * BP


def test_a_term_that_is_not_read_gets_a_warning_in_any_book(market):
    for others in ([], [{"product": "range_accrual", "range_low": 0.01}]):
        found = jaxlgm.check(deals({"range_low": 0.01}, {"foreign_index": SOFR}, *others, index=SOFR), market)
        assert found["id"].to_list() == ["d0", "d1"] and "range_low is not read" in found["message"][0]


def test_margin_is_the_floaters_own(market):
    floater = FOUR_YEARS | {"product": "capped_floater", "cap": 0.05, "fixed_rate": None}
    expected = npvs(market, {"fixed_rate": 0.004}, {"fixed_rate": 0.004, "spread": 0.001}, **floater)
    found = [*npvs(market, {"margin": 0.004}, **floater), *npvs(market, {"margin": 0.004, "spread": 0.001}, **floater)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"product": "capped_floater"}, "column cap: a value is required for a capped_floater"),
        ({"product": "inverse_floater", "floor": 0.02, "cap": 0.01}, "is below the floor"),
        ({"product": "super_floater", "gearing": 2, "fixed_rate": None}, "column fixed_rate: a value is required"),
        ({"product": "inverse_floater", "gearing": -1}, "the product gives its sign"),
        ({"product": "inverse_floater", "cap": 5}, "is over 100%"),
        ({"product": "inverse_floater", "first_call": "2Y"}, "is it a callable_inverse_floater?"),
        ({"product": "callable_inverse_floater", "call_frequency": "3M"}, "2027-06-18 is within a period"),
        ({"product": "callable_inverse_floater", "exercise": "american"}, "is no American"),
        ({"product": "callable_inverse_floater", "strikes": "boundary"}, "are for options on plain swaps"),
        ({"product": "range_accrual"}, "give this, range_low or both"),
        ({"product": "range_accrual", "range_low": 0.01, "gearing": 2}, "is not a term of a range_accrual"),
        ({"product": "autocap", "rights": 2.5}, "is not a whole number"),
        (
            {"product": "autocap", "rights": 2, "index": SOFR, "start": "2025-06-18"},
            "rights that they used is required",
        ),
        ({"product": "revolver", "min_drawn": 2 * NOTIONAL}, "outside the limits"),
        ({"product": "revolver", "index": SOFR, "start": "2025-06-18"}, "the amount drawn for it is required"),
        ({"product": "cap", "start": "2025-12-18"}, "no EUR-EURIBOR-6M fixing for 2025-12-16"),
        ({"exercise": "american", "call_frequency": "1M"}, "callable every day"),
    ],
)
def test_bad_terms_are_named(market, terms, cause):
    found = jaxlgm.check(deals(terms, {}), market).filter(severity="error")
    assert set(found["id"]) == {"d0"} and any(cause in message for message in found["message"]), found[
        "message"
    ].to_list()
