from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.calibration.test_strategies import assert_vega_is_a_difference
from tests.markets import BASE, BP, EURIBOR, NOTIONAL, SOFR, deals, flat_market, moved, npvs

SLOPED = "expiry,1Y,15Y\n1Y,0.0095,0.007\n10Y,0.009,0.0068\n"
AMORTIZING, ACCRETING = NOTIONAL * np.linspace(1, 0.2, 9), NOTIONAL * 1.08 ** np.arange(9)
METHODS = ["payoff", "ratio", "basket-a", "basket-b"]


def listed(notionals):
    return {"notionals": "|".join(map(str, notionals))}


@pytest.fixture(scope="module")
def sloped(tmp_path_factory):
    return flat_market(tmp_path_factory.mktemp("sloped"), vols=SLOPED)


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_notional_gives_the_diagonals_price(sloped, method):
    book = [{"fixed_rate": 0.035}, {"side": "receiver", "call_frequency": "6M", "spread": 0.001}]
    plain, with_margin = np.abs(npvs(sloped, *book, amortizer=method) - npvs(sloped, *book)) / BP
    assert plain < 1e-6
    assert with_margin < (0.001 if method == "payoff" else 0.1)  # the others match a margin with other instruments


def test_payoff_matching_with_a_payment_lag_and_a_smile(market):
    np.testing.assert_allclose(*npvs(market, {}, {"amortizer": "payoff"}, index=SOFR, fixed_rate=0.045), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_vega(sloped, method):
    assert_vega_is_a_difference(sloped, [listed(AMORTIZING), listed(ACCRETING)], jaxlgm.Config(amortizer=method))


def test_the_methods_agree_far_better_than_the_plain_diagonal(sloped):
    plain, default, *others = (
        npvs(sloped, {"amortizer": each}, **listed(AMORTIZING))[0] for each in ["none", "auto", *METHODS]
    )
    assert default == others[0] and np.abs(np.array(others[2:]) - default).max() < 0.2 * abs(plain - default)
    assert abs(others[1] - default) < abs(plain - default)


@pytest.mark.parametrize("notionals", [AMORTIZING, ACCRETING])
def test_payoff_matching_agrees_with_quantlibs_delta_gamma_basket(sloped, notionals):
    """QuantLib rounds each maturity down to a month. Tolerances: 0.2 years, 3 bp of strike and 0.5% of the price."""
    curve, amounts = quantlib.flat_curve(), notionals.tolist()
    fixed, floating = (quantlib.schedule(BASE["start"], BASE["end"], tenor) for tenor in ("1Y", "6M"))
    legs = (fixed, [0.035] * 9, quantlib.BOND, floating, ql.Euribor6M(curve), [1.0] * 18, [0.0] * 18, quantlib.A360)
    swap = ql.NonstandardSwap(ql.Swap.Payer, amounts, np.repeat(amounts, 2).tolist(), *legs)
    notices = [quantlib.TARGET.advance(date, -2, ql.Days) for date in fixed][:-1]
    option = ql.NonstandardSwaption(swap, ql.BermudanExercise(notices))
    model = ql.Gsr(curve, notices[:-1], [ql.makeQuoteHandle(0.008) for _ in notices], [ql.makeQuoteHandle(0.01)], 30)
    option.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(model, 128, 7.0))
    periods = [[ql.Period(label) for label in axis] for axis in (("1Y", "10Y"), ("1Y", "15Y"))]
    quotes = ql.Matrix([[0.0095, 0.007], [0.009, 0.0068]])
    vols = ql.SwaptionVolatilityMatrix(
        quantlib.TARGET, ql.ModifiedFollowing, *periods, quotes, quantlib.A365, True, ql.Normal
    )
    vols.enableExtrapolation()
    basket = option.calibrationBasket(
        ql.EuriborSwapIsdaFixA(ql.Period("10Y"), curve), vols, "MaturityStrikeByDeltaGamma"
    )
    for helper in basket:
        helper.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 128, 7.0))
    model.calibrateVolatilitiesIterative(basket, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 10, 1e-8, 1e-8, 1e-8))

    found = jaxlgm.explain(deals(fixed_rate=0.035, mean_reversion=0.01, **listed(notionals)), sloped)
    helpers = list(map(ql.as_swaption_helper, basket))
    tenors = [(each.swaptionMaturityDate() - each.swaptionExpiryDate()) / 365.25 for each in helpers]
    np.testing.assert_allclose(found.instruments["tenor"], tenors, atol=0.2)
    np.testing.assert_allclose(found.instruments["strike"], [each.swaptionStrike() for each in helpers], atol=3e-4)
    assert found.prices["npv"][0] == pytest.approx(option.NPV(), rel=0.005)


@pytest.mark.slow
def test_payoff_matching_is_continuous_in_the_market(sloped):
    shifts = np.linspace(-0.02, 0.02, 81)
    sweep = [jaxlgm.explain(deals(**listed(AMORTIZING)), moved(sloped, {EURIBOR: shift})) for shift in shifts]
    tenors = np.array([each.instruments["tenor"].to_numpy() for each in sweep])
    assert np.abs(np.diff(tenors, axis=0)).max() < 0.01 < np.ptp(tenors[:, 0])
    assert np.abs(np.diff([each.prices["npv"][0] for each in sweep], 4)).max() < 0.01 * BP


def test_a_zero_coupon_swap_is_one_bond_against_a_par_floater(sloped):
    dates = quantlib.schedule(BASE["start"], BASE["end"], "1Y").dates()
    growth = np.cumprod([1, *(1 + 0.04 * quantlib.BOND.yearFraction(a, b) for a, b in pairwise(dates))])
    swap, option, accreting = npvs(
        sloped,
        {"product": "swap", "zero_coupon": "yes"},
        {"zero_coupon": "yes"},
        listed(NOTIONAL * growth[:-1]),
        fixed_rate=0.04,
    )
    curve = quantlib.flat_curve()
    assert swap == pytest.approx(
        NOTIONAL * (curve.discount(dates[0]) - growth[-1] * curve.discount(dates[-1])), abs=1e-6 * BP
    )
    assert option == pytest.approx(accreting, abs=0.003 * BP)
