import datetime
import re

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.markets import BP, EURIBOR, NOTIONAL, SOFR, TODAY, deals, moved, npvs, totals

FLAT = pl.DataFrame({"date": ["2070-01-01"], "zero_rate": [0.03]})
QUOTES = pl.DataFrame({"instrument": "swap", "tenor": ["1Y", "3Y", "5Y", "12Y"], "rate": [0.02, 0.027, 0.031, 0.03]})
OVERNIGHT = {  # QuantLib's index, spot lag and payment lag
    "GBP-SONIA": (ql.Sonia, 0, 0),
    "CHF-SARON": (ql.Saron, 2, 2),
    "JPY-TONA": (ql.Tonar, 2, 2),
    "EUR-EONIA": (ql.Eonia, 2, 1),
    "CAD-CORRA": (
        lambda *curve: ql.OvernightIndex("CORRA", 0, ql.CADCurrency(), ql.Canada(), quantlib.A365, *curve),
        1,
        1,
    ),
}
DAYS = [TODAY + datetime.timedelta(day) for day in range(5, 6000, 97)]


def market_of(today=TODAY, **sections):
    return jaxlgm.read_market({"valuation_date": today, **sections})


def test_five_currencies_in_one_book_of_seasoned_swaps():
    quantlib.set_today()
    expected, fixings = [], {}
    for name, (index, spot, lag) in OVERNIGHT.items():
        helpers = [
            ql.OISRateHelper(spot, ql.Period(tenor), rate, index(), paymentLag=lag) for _, tenor, rate in QUOTES.rows()
        ]
        curve, calendar = quantlib.bootstrapped(helpers), index().fixingCalendar()
        days = calendar.businessDayList(quantlib.date("2025-04-01"), quantlib.date(TODAY) - 1)
        rates = np.linspace(0.03, 0.01, len(days)).tolist()
        index().addFixings(days, rates)
        fixings[name] = {"file": pl.DataFrame({"date": [day.to_date() for day in days], "rate": rates})}
        dates = quantlib.schedule("2023-05-05", "2035-05-05", "1Y", calendar)
        swap = ql.OvernightIndexedSwap(
            ql.Swap.Payer, NOTIONAL, dates, 0.03, index().dayCounter(), index(curve), 0.0, lag
        )
        swap.setPricingEngine(ql.DiscountingSwapEngine(curve))
        expected.append(swap.NPV())
    holidays = [
        day.to_date() for day in ql.Canada().holidayList(quantlib.date("2023-01-01"), quantlib.date("2040-01-01"))
    ]
    own = {
        "currency": "CAD",
        "overnight": True,
        "spot_lag": 1,
        "calendar": "Toronto",
        "frequency": "1Y",
        "day_count": "A365F",
        "pay_lag": 1,
    }
    curves = {name: {"file": QUOTES} for name in OVERNIGHT}
    market = market_of(
        curves=curves, fixings=fixings, indices={"CAD-CORRA": own}, calendars={"Toronto": {"holidays": holidays}}
    )
    found = jaxlgm.price(
        deals(*({"index": name} for name in OVERNIGHT), product="swap", start="2023-05-05", end="2035-05-05"), market
    )
    np.testing.assert_allclose(found["npv"], expected, atol=1e-5 * BP, rtol=0)
    assert found["currency"].to_list() == [name[:3] for name in OVERNIGHT]


def test_an_index_like_another_and_an_added_holiday():
    indices = {"EUR-EURIBOR-12M": {"like": EURIBOR, "float_frequency": "12M"}}
    market = market_of(
        curves={"EUR-EURIBOR-12M": {"file": FLAT}}, indices=indices, calendars={"TARGET": {"holidays": ["2027-03-18"]}}
    )
    calls = jaxlgm.explain(deals(index="EURIBOR 12M", hw_volatility=0.01), market).calls
    assert (str(calls["notification_date"][0]), str(calls["call_date"][0])) == ("2027-03-16", "2027-03-19")
    with pytest.raises(jaxlgm.InputError, match="a new index needs overnight, spot_lag, calendar"):
        market_of(curves={}, indices={"X": {"currency": "CAD"}})


def test_each_leg_has_its_own_conventions_and_steps(flat):
    curve, span = quantlib.flat_curve(), [quantlib.date(day) for day in ("2027-02-26", "2031-07-15")]
    both = ql.JointCalendar(quantlib.TARGET, ql.UnitedKingdom())
    fixed = ql.Schedule(*span, ql.Period("6M"), both, ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False)
    floating = ql.Schedule(
        *span, ql.Period("3M"), quantlib.TARGET, ql.Preceding, ql.Preceding, ql.DateGeneration.Forward, True
    )
    paid = ql.FixedRateLeg(fixed, ql.Thirty360(ql.Thirty360.European), [NOTIONAL], [0.02, 0.025, 0.035], ql.Following)
    received = ql.IborLeg([NOTIONAL], floating, ql.Euribor6M(curve), quantlib.A365, spreads=[0.001, 0.001, 0.003])
    terms = {
        "fixed_frequency": "semi-annual",
        "fixed_day_count": "30E/360",
        "fixed_calendar": "TARGET+LONDON",
        "fixed_roll": "unadjusted",
        "float_frequency": "Q",
        "float_day_count": "ACT/365",
        "float_roll": "preceding",
        "float_end_of_month": "yes",
        "stub": "forward",
        "fixed_rate": "2%|2.5%|3.5%",
        "spread": "10bp|30bp",
        "start": "2027-02-26",
        "end": "2031-07-15",
    }
    expected = ql.CashFlows.npv(received, curve, False) - ql.CashFlows.npv(paid, curve, False)
    assert npvs(flat, product="swap", **terms)[0] == pytest.approx(expected, abs=1e-6 * BP)


def test_fees_step_with_the_calls_and_cash_settlement_is_the_swaps_value(flat):
    terms = [{"fee": "9e6|9e6|1e4"}, {"fee": "1e4", "first_call": "3Y"}, {"settlement": "cash"}, {}]
    stepped, later, cash, physical = (npvs(flat, each, hw_volatility=0.008)[0] for each in terms)
    assert stepped == pytest.approx(later, abs=0.003 * BP) and cash == physical
    assert "column settlement" in jaxlgm.price(deals(settlement="ParYieldCurve"), flat)["message"][0]


def test_a_floating_leg_with_no_lag_is_worth_the_fall_in_discount_factor():
    rising = pl.DataFrame({"date": ["2027-01-01", "2031-01-01", "2037-01-01"], "zero_rate": [0.02, 0.035, 0.05]})
    market = market_of(curves={SOFR: {"file": rising}})
    start, end = market.discount(SOFR, [datetime.date(2027, 3, 18), datetime.date(2036, 3, 18)])
    assert npvs(market, index=SOFR, product="swap", fixed_rate=0, pay_lag=0)[0] == pytest.approx(
        NOTIONAL * (start - end), rel=1e-13
    )


def test_a_period_that_began_on_a_holiday_uses_the_fixing_of_the_day_before():
    fixings = pl.DataFrame({"date": ["2024-06-18", "2024-06-20", "2024-06-21"], "rate": [0.07, 0.05, 0.04]})
    terms = {
        "index": SOFR,
        "product": "swap",
        "fixed_rate": 0,
        "pay_lag": 0,
        "roll": "unadjusted",
        "start": "2024-06-19",
        "end": "2024-12-19",
    }
    market = market_of("2024-06-24", curves={SOFR: {"file": FLAT}}, fixings={SOFR: {"file": fixings}})
    growth = (1 + 0.07 / 360) * (1 + 0.05 / 360) * (1 + 0.04 * 3 / 360)
    assert npvs(market, **terms)[0] == pytest.approx(NOTIONAL * (growth - np.exp(-0.03 * 178 / 365)), rel=1e-11)
    lacking = market_of("2024-06-24", curves={SOFR: {"file": FLAT}}, fixings={SOFR: {"file": fixings[1:]}})
    assert "no USD-SOFR fixing for 2024-06-18" in jaxlgm.price(deals(**terms), lacking)["message"][0]


def test_a_coupon_paid_just_after_the_notification_is_not_part_of_the_exercise(market):
    found = npvs(
        market, {"notice": "0BD"}, {"notice": "0BD", "start": "2030-03-18"}, index=SOFR, call_dates="2030-03-18"
    )
    assert found[0] == pytest.approx(found[1], rel=1e-12)


FUTURES = pl.DataFrame(
    {"instrument": ["deposit", "future", "future", "future", "swap"], "tenor": ["3M", "M26", "Sep-26", "2026-12", "2Y"]}
    | {"rate": ["2", "97.9", "97.755", "97.6", "2.5"], "convexity": [None, None, "0.2bp", "0.5bp", None]}
)


@pytest.mark.parametrize("name", ["EUR-EURIBOR-3M", SOFR])
def test_futures(name):
    market = market_of(curves={name: {"file": FUTURES, "unit": "percent"}})
    for month, rate in [(6, 0.021), (9, 0.02243), (12, 0.02395)]:
        start = ql.IMM.nextDate(ql.Date(1, month, 2026))
        end = ql.IMM.nextDate(start) if name == SOFR else ql.Euribor3M().maturityDate(start)
        first, last = market.discount(name, [start.to_date(), end.to_date()])
        assert (first / last - 1) * 360 / (end - start) == pytest.approx(rate, abs=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("M26", "U25", "no fixing left"), ("97.9", "2.1", "a future's price"), ("M26", "A26", "H27")],
)
def test_bad_futures(old, new, cause):
    with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
        market_of(curves={SOFR: {"file": FUTURES.select(pl.all().replace(old, new)), "unit": "percent"}})


def test_the_smooth_curve_is_quantlibs_natural_log_cubic():
    quantlib.set_today()
    helpers = [ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Sofr(), paymentLag=2) for _, tenor, rate in QUOTES.rows()]
    curve = ql.PiecewiseNaturalLogCubicDiscount(quantlib.date(TODAY), helpers, quantlib.A365)
    curve.enableExtrapolation()
    market = market_of(curves={SOFR: {"file": QUOTES, "interpolation": "log_cubic"}})
    np.testing.assert_allclose(
        market.discount(SOFR, DAYS), [curve.discount(quantlib.date(day)) for day in DAYS], atol=1e-10
    )
    swap = {"index": SOFR, "product": "swap"}
    up, down = (npvs(moved(market, {SOFR: step}), swap) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(totals(jaxlgm.risk(deals(swap), market), "delta"), 50 * (up - down), rtol=1e-6)
