"""The CMS products against QuantLib's replication, a simulation of G2++, and differences."""

from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.markets import BP, EURIBOR, NOTIONAL, SOFR, TODAY, deals, npvs, parallel, price_one, totals
from tests.products.g2_paths import G2Paths, fixing_date
from tests.products.test_two_factors import LGM2, SECOND
from tests.quantlib import A360, A365, BOND, TARGET

START, END = "2027-03-18", "2036-03-18"
CMS = {"product": "cms", "side": "receiver", "cms_tenor": "10Y", "fixed_rate": 0.0}
SPREAD = CMS | {"product": "cms_spread", "short_cms_tenor": "2Y", "gearing": 4, "fixed_rate": 0.03, "floor": 0.02}
EXPIRIES, TENORS, OFFSETS = ["1M", "40Y"], ["1Y", "40Y"], [-0.02, -0.01, 0.01, 0.02]
SPREADS = [0.03, 0.012, 0.008, 0.025]


def market_with(swap_fixings=None, **vols):
    """QuantLib's replication takes a swap to start on its fixing, which is 0.1% of the convexity. So here it does."""
    curve = jaxlgm.YieldCurve(zero_rates={"2106-03-16": 0.03})
    matrix = jaxlgm.SwaptionVols(
        expiries=EXPIRIES, tenors=TENORS, **{"vols": np.full((2, 2), 0.008), "type": "normal"} | vols
    )
    return jaxlgm.make_market(
        TODAY,
        curves={EURIBOR: curve},
        vols={EURIBOR: matrix},
        swap_fixings=swap_fixings,
        indices={EURIBOR: {"spot_lag": 0}},
    )


def swap_index(tenor, curve):
    euribor = ql.IborIndex("E", ql.Period("6M"), 0, ql.EURCurrency(), TARGET, ql.ModifiedFollowing, False, A360, curve)
    fixed = (ql.Period("1Y"), ql.ModifiedFollowing, BOND)
    return ql.SwapIndex("S", ql.Period(tenor), 0, ql.EURCurrency(), TARGET, *fixed, euribor)


def quantlib_leg(pricer, start=START, in_arrears=False, fixings=(), **bounds):
    curve = quantlib.flat_curve()
    index = swap_index("10Y", curve)
    for date, rate in fixings:
        index.addFixing(quantlib.date(date), rate)
    dates = quantlib.schedule(start, END, "1Y")
    leg = ql.CmsLeg([NOTIONAL], dates, index, BOND, ql.ModifiedFollowing, [0], isInArrears=in_arrears, **bounds)
    ql.setCouponPricer(leg, pricer(index))
    return ql.CashFlows.npv(leg, curve, False)


def constant_vol(vol=0.008, kind=ql.Normal, shift=0.0):
    return ql.SwaptionVolatilityStructureHandle(
        ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, vol, A365, kind, shift)
    )


def linear_tsr(vols):
    return lambda index: ql.LinearTsrPricer(vols, ql.makeQuoteHandle(0.03))


def cms_leg(market, **terms):
    """The value of the CMS leg alone, which is the swap's less that of its floating leg."""
    dates = {name: terms[name] for name in ("start",) if name in terms}
    whole, floating = npvs(market, CMS | terms, {"product": "swap", "side": "receiver", "fixed_rate": 0, **dates})
    return whole - floating


@pytest.mark.parametrize(
    ("terms", "bounds"),
    [
        ({}, {}),
        ({"cms_fixing": "arrears"}, {"in_arrears": True}),
        (
            {"gearing": 0.8, "fixed_rate": 0.004, "floor": 0.02, "cap": 0.045},
            {"gearings": [0.8], "spreads": [0.004], "floors": [0.02], "caps": [0.045]},
        ),
    ],
)
def test_coupons_equal_quantlibs_linear_replication(terms, bounds):
    assert cms_leg(market_with(), **terms) == pytest.approx(
        quantlib_leg(linear_tsr(constant_vol()), **bounds), abs=0.02 * BP
    )


def test_coupons_are_near_hagans_numerical_replication():
    """That pricer keeps the curvature of the annuity's mapping, of which ours takes only the slope."""
    market = market_with(vols=np.full((2, 2), 0.15), type="shifted_lognormal", shift=0.02)
    vols = constant_vol(0.15, ql.ShiftedLognormal, 0.02)
    assert cms_leg(market) == pytest.approx(quantlib_leg(linear_tsr(vols)), abs=0.02 * BP)
    model = ql.GFunctionFactory.NonParallelShifts
    hagan = quantlib_leg(lambda index: ql.NumericHaganPricer(constant_vol(), model, ql.makeQuoteHandle(0.03), -1.0))
    assert cms_leg(market_with()) == pytest.approx(hagan, abs=1.0 * BP)


def test_a_smile_is_replicated_as_quantlib_does():
    """Its cube takes only lognormal vols. It extends a smile linearly, so far quotes hold it flat."""
    lognormal = {"vols": np.full((2, 2), 0.15), "type": "shifted_lognormal", "shift": 0.03}
    market = market_with(smile=np.tile(SPREADS, (2, 2, 1)), smile_offsets=OFFSETS, **lognormal)
    offsets = [-3, *OFFSETS[:2], 0, *OFFSETS[2:], 3]
    spreads = [SPREADS[0], *SPREADS[:2], 0, *SPREADS[2:], SPREADS[-1]]

    def pricer(index):
        expiries, tenors = ([ql.Period(label) for label in labels] for labels in (EXPIRIES, TENORS))
        quotes = [[ql.makeQuoteHandle(spread) for spread in spreads] for _ in range(4)]
        short_index = swap_index("1Y", index.forwardingTermStructure())
        matrix = constant_vol(0.15, ql.ShiftedLognormal, 0.03)
        cube = ql.InterpolatedSwaptionVolatilityCube(
            matrix, expiries, tenors, offsets, quotes, index, short_index, False
        )
        cube.enableExtrapolation()
        return linear_tsr(ql.SwaptionVolatilityStructureHandle(cube))(index)

    expected = quantlib_leg(pricer, caps=[0.045])
    assert cms_leg(market, cap=0.045) == pytest.approx(expected, abs=0.05 * BP)
    assert abs(expected - cms_leg(market_with(**lognormal), cap=0.045)) > 5 * BP


def test_caps_and_floors_are_what_bounds_add_to_a_leg():
    option = {"side": None, "cms_tenor": "10Y", "frequency": "1Y", "float_day_count": "30/360"}
    cap, floor = npvs(
        market_with(),
        {"product": "cms_cap", "fixed_rate": 0.04},
        {"product": "cms_floor", "fixed_rate": 0.02},
        **option,
    )
    pricer = linear_tsr(constant_vol())
    assert cap == pytest.approx(quantlib_leg(pricer) - quantlib_leg(pricer, caps=[0.04]), abs=0.02 * BP)
    assert floor == pytest.approx(quantlib_leg(pricer, floors=[0.02]) - quantlib_leg(pricer), abs=0.02 * BP)


def test_a_seasoned_coupon_takes_its_fixing():
    terms = {"product": "cms_cap", "side": None, "cms_tenor": "10Y", "frequency": "1Y", "float_day_count": "30/360"}
    terms |= {"start": "2025-03-18", "fixed_rate": 0.03}
    assert "no 10Y swap rate for 2025-03-18" in price_one(market_with(), **terms)["message"]
    fixings = {"2025-03-18": 0.037}
    pricer, given = linear_tsr(constant_vol()), {"start": "2025-03-18", "fixings": fixings.items()}
    expected = quantlib_leg(pricer, **given) - quantlib_leg(pricer, caps=[0.03], **given)
    assert npvs(market_with({EURIBOR: {"10Y": fixings}}), terms)[0] == pytest.approx(expected, abs=0.02 * BP)


def simulated(coupon, second, end, frequency="1Y", readings=lambda start, end: [(fixing_date(start), 1.0)]):
    """The mean and the error of a swap that receives a coupon, and of the right to cancel it from its second period."""
    periods = list(pairwise(quantlib.schedule(START, end, frequency)))
    dates = [date for period in periods for date, _ in [(fixing_date(period[0]), 0), *readings(*period)]]
    paths = G2Paths(
        dates, (0.03, second["mean_reversion"]), (0.01, 0.01 * second["volatility_ratio"]), second["correlation"]
    )

    def worth(start, end):
        notified = fixing_date(start)
        floating = paths.discounts[notified] * (paths.bond(notified, start) - paths.bond(notified, end))
        paid = sum(
            share * coupon(paths, date) * paths.discounts[date] * paths.bond(date, end)
            for date, share in readings(start, end)
        )
        return NOTIONAL * (BOND.yearFraction(start, end) * paid - floating)

    from_each = np.cumsum([worth(*period) for period in periods[::-1]], 0)[::-1]
    option = paths.with_calls(
        {fixing_date(start): -rest for (start, _), rest in zip(periods[1:], from_each[1:], strict=True)}
    )
    return paths.mean_and_error(from_each[0]), paths.mean_and_error(option)


def bounded(paths, date):
    return np.clip(paths.swap_rate(date, "10Y"), 0.02, 0.045)


def steepener(paths, date):
    return np.maximum(0.03 + 4 * (paths.swap_rate(date, "10Y") - paths.swap_rate(date, "2Y")), 0.02)


ONE_FACTOR = SECOND | {"volatility_ratio": 0.0}
CALLABLE = {"first_call": "2028-03-18", "hw_volatility": 0.01}


def assert_simulated(found, swap_and_option):
    """A rule of exercise from regression is worth a little less than the best, or with foresight a little more."""
    (swap, swap_error), (option, option_error) = swap_and_option
    assert max(swap_error, option_error) < 0.7 * BP
    assert found["swap_npv"] == pytest.approx(swap, abs=4 * swap_error + 0.02 * BP)
    assert found["option_npv"] == pytest.approx(option, abs=4 * option_error + 0.2 * BP)


@pytest.mark.parametrize(
    ("terms", "coupon", "second"),
    [
        (CMS | {"product": "callable_cms", "floor": 0.02, "cap": 0.045}, bounded, ONE_FACTOR),
        (CMS | {"product": "callable_cms", "floor": 0.02, "cap": 0.045}, bounded, SECOND),
        (SPREAD | {"product": "callable_cms_spread"}, steepener, SECOND),
    ],
    ids=["one factor", "two factors", "spread"],
)
def test_callables_equal_a_simulation(flat, terms, coupon, second):
    found = price_one(flat, None if second is ONE_FACTOR else LGM2, **terms, **CALLABLE)
    assert_simulated(found, simulated(coupon, second, END))


def test_a_callable_range_accrual_equals_a_simulation(flat):
    def days(start, end):
        fixings = [TARGET.adjust(start + day, ql.Preceding) for day in range(end - start)]
        return [(date, fixings.count(date) / len(fixings)) for date in set(fixings)]

    def in_range(paths, date):
        return 0.045 * (np.abs(paths.swap_rate(date, "2Y") - 0.03) <= 0.012)

    terms = {"product": "callable_cms_range_accrual", "cms_tenor": "2Y", "range_low": 0.018, "range_high": 0.042}
    found = price_one(
        flat,
        **CMS
        | terms
        | CALLABLE
        | {"fixed_rate": 0.045, "end": "2028-03-18", "fixed_frequency": "6M", "first_call": "2027-09-18"},
    )
    assert_simulated(found, simulated(in_range, ONE_FACTOR, "2028-03-18", "6M", days))


@pytest.mark.parametrize(
    ("terms", "config"),
    [
        (CMS | {"floor": 0.03, "cap": 0.06}, None),
        (CMS | {"product": "cms_range_accrual", "fixed_rate": 0.05, "range_high": 0.055, "end": "2029-03-18"}, None),
        (SPREAD, LGM2),
    ],
    ids=["cms", "range accrual", "spread"],
)
def test_adjusters_keep_the_callable_leg_at_its_replication(market, terms, config):
    """An option that is sure to be exercised at once is worth the whole swap, through the grid and the adjusters."""
    terms = terms | {"index": SOFR, "spread": 0.095}
    outright = price_one(market, config, **terms)
    sure = price_one(market, config, **terms | {"product": f"callable_{terms['product']}", "first_call": START})
    assert sure["swap_npv"] == pytest.approx(outright["npv"], abs=1e-6 * BP)
    assert sure["option_npv"] == pytest.approx(-outright["npv"], abs=0.05 * BP)


@pytest.mark.parametrize(("terms", "config"), [(CMS | {"cap": 0.05}, None), (SPREAD, LGM2)], ids=["cms", "spread"])
def test_greeks_equal_central_differences(market, terms, config):
    book = deals(terms | {"product": f"callable_{terms['product']}", "index": SOFR})
    risks = jaxlgm.risk(book, market, config)

    def npv(market):
        return jaxlgm.price(book, market, config)["npv"].to_numpy()

    np.testing.assert_allclose(
        totals(risks, "delta"), 50 * (npv(parallel(market, 1e-6)) - npv(parallel(market, -1e-6))), rtol=1e-3
    )
    for measure, quotes in (("vega", "vols"), ("smile_vega", "smiles")):
        up, down = (npv(market.moved(**{quotes: step})) for step in (1e-6, -1e-6))
        np.testing.assert_allclose(totals(risks, measure), 50 * (up - down), rtol=1e-3)


@pytest.mark.slow
def test_gamma_equals_a_difference_of_deltas(market):
    book = deals(CMS | {"product": "callable_cms", "index": SOFR, "cap": 0.05})
    up, down = (totals(jaxlgm.risk(book, parallel(market, step)), "delta") for step in (1e-6, -1e-6))
    np.testing.assert_allclose(totals(jaxlgm.risk(book, market, gamma=True), "gamma"), 50 * (up - down), rtol=1e-3)


def test_explain_shows_each_coupons_convexity(flat):
    coupons = jaxlgm.explain(deals(CMS), flat).coupons
    adjustments = (coupons["expected_rate"] - coupons["forward"]).to_numpy()
    assert len(adjustments) == 9
    assert np.all(np.diff(adjustments, prepend=0) > 0)
    assert coupons["value"].sum() == pytest.approx(cms_leg(flat))


def test_refusals(flat):
    assert "a spread needs two factors" in price_one(flat, **SPREAD)["message"]
    cap = CMS | {"product": "cms_cap", "side": None, "fixed_rate": "ATM"}
    assert "a cms_cap has no strike at the money" in price_one(flat, **cap)["message"]
    assert "is the same as cms_tenor" in price_one(flat, LGM2, **SPREAD | {"short_cms_tenor": "120M"})["message"]
    assert "cms_tenor" in price_one(flat, **CMS | {"cms_tenor": None})["message"]
    assert "not a tenor from 1M to 50Y" in price_one(flat, **CMS | {"cms_tenor": "2W"})["message"]
