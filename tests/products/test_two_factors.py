"""The two-factor LGM against one factor, QuantLib's G2++, and differences."""

import re

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.markets import BASE, BP, EURIBOR, FALLING, SOFR, deals, flat_market, npvs, parallel, price_one, totals
from tests.quantlib import A365

SECOND = {"mean_reversion": 0.5, "volatility_ratio": 0.9, "correlation": -0.7}
LGM2 = {"model": "lgm2", "second_factor": SECOND}


def g2(kappa=0.03, sigma=0.01, mean_reversion=0.5, volatility_ratio=0.9, correlation=-0.7):
    return ql.G2(quantlib.flat_curve(), kappa, sigma, mean_reversion, sigma * volatility_ratio, correlation)


def test_it_is_lgm_when_the_second_vol_is_zero(flat, tmp_path):
    changes = [{}, {"side": "receiver", "fixed_rate": 0.02}, {"product": "callable_swap", "fee": 20_000}]
    for market in (flat, flat_market(tmp_path, vols=FALLING)):
        one = jaxlgm.price(deals(*changes), market)
        two = jaxlgm.price(deals(*changes, second_volatility_ratio=0), market, LGM2)
        np.testing.assert_allclose(two["npv"], one["npv"], atol=0.02 * BP)
        assert two["message"].to_list() == one["message"].to_list()
    assert "held level" in two["message"][0]


def test_it_is_lgm_when_both_factors_have_one_mean_reversion(flat):
    """The axes of the plane then do not turn, so every step is interpolated exactly on the nodes."""
    changes = [
        {"mean_reversion": kappa, "end": end} for kappa in (0.0, 0.03, 0.1) for end in ("2031-03-18", "2037-03-18")
    ]
    same = [own | {"second_mean_reversion": own["mean_reversion"], "second_correlation": 0} for own in changes]
    np.testing.assert_allclose(npvs(flat, *same, config=LGM2), npvs(flat, *changes), atol=0.01 * BP)


def test_an_american_is_lgms_when_the_second_vol_is_zero(flat):
    terms = {"exercise": "american", "end": "2029-03-19", "hw_volatility": 0.01}
    assert npvs(flat, terms, second_volatility_ratio=0, config=LGM2) == pytest.approx(npvs(flat, terms), abs=0.02 * BP)


@pytest.mark.parametrize("second", [SECOND, {"mean_reversion": 0.1, "volatility_ratio": 1.5, "correlation": -0.95}])
def test_europeans_equal_quantlibs(flat, second):
    """Its engine starts the swap on the expiry, and counts the fixed leg's days as the curve does."""
    cases = [("payer", 0.03), ("receiver", 0.02), ("payer", 0.05)]
    terms = {"start": "2031-03-18", "exercise": "european", "notice": "0BD", "hw_volatility": 0.01}
    terms["fixed_day_count"] = "ACT/365F"
    changes = [{"side": side, "fixed_rate": strike} for side, strike in cases]
    found = npvs(flat, *changes, config={"model": "lgm2", "second_factor": second}, **terms)
    for price, (side, strike) in zip(found, cases, strict=True):
        swap = quantlib.euribor_swap(quantlib.flat_curve(), "2031-03-18", BASE["end"], side, strike, basis=A365)
        option = ql.Swaption(swap, ql.EuropeanExercise(swap.startDate()))
        option.setPricingEngine(ql.G2SwaptionEngine(g2(**second), 8, 2000))
        assert price == pytest.approx(option.NPV(), abs=1e-4 * BP)


@pytest.mark.parametrize(("side", "strike"), [("payer", 0.03), ("receiver", 0.025)])
def test_bermudans_equal_quantlibs_finite_differences(flat, side, strike):
    swap = quantlib.euribor_swap(quantlib.flat_curve(), BASE["start"], BASE["end"], side, strike)
    expected = quantlib.swaption(swap, ql.FdG2SwaptionEngine(g2(), 200, 150, 300))
    found = price_one(flat, LGM2, side=side, fixed_rate=strike, hw_volatility=0.01)
    assert found["npv"] == pytest.approx(expected, abs=0.05 * BP)


def test_each_calibration_swaption_has_its_market_price(market):
    terms = {"index": SOFR, "fixed_rate": 0.05}
    two, one = (jaxlgm.explain(deals(terms), market, config) for config in (LGM2, None))
    assert two.prices["calibration_error"][0] < 1e-6
    np.testing.assert_allclose(two.calls["european"], one.calls["european"], atol=1e-3 * BP)
    assert abs(two.prices["npv"][0] - one.prices["npv"][0]) > 5 * BP


def test_greeks_equal_central_differences(market):
    book = deals({"fixed_rate": 0.033}, {"side": "receiver", "product": "callable_swap"})
    risks = jaxlgm.risk(book, market, LGM2, gamma=True)

    def npv(market=market, **columns):
        return jaxlgm.price(book.with_columns(**columns), market, LGM2)["npv"].to_numpy()

    up, down = npv(parallel(market, 1e-4)), npv(parallel(market, -1e-4))
    np.testing.assert_allclose(totals(risks, "delta"), (up - down) / 2, rtol=1e-4)
    np.testing.assert_allclose(totals(risks, "gamma"), up + down - 2 * npv(), rtol=0.02)
    vega = (npv(market.moved(vols=1e-5)) - npv(market.moved(vols=-1e-5))) * 5
    np.testing.assert_allclose(totals(risks, "vega"), vega, rtol=1e-4)
    parameters = [("kappa", "mean_reversion", 0.03)]
    parameters += [(f"second_{name}", f"second_{name}", level) for name, level in SECOND.items()]
    for measure, column, level in parameters:
        up, down = (npv(**{column: pl.lit(level + step)}) for step in (1e-3, -1e-3))
        np.testing.assert_allclose(totals(risks, measure), 5 * (up - down), rtol=2e-3)


def test_a_known_second_factor_is_recovered_from_quantlibs_matrix(tmp_path):
    """QuantLib starts each swap on its expiry, and counts days as the curve does, so the index is made to."""
    curve = quantlib.flat_curve()
    expiries, tenors = ["1Y", "2Y", "5Y", "10Y"], ["1Y", "2Y", "5Y", "10Y", "20Y"]
    second = {"mean_reversion": 0.35, "volatility_ratio": 1.2, "correlation": -0.6}
    rows = [["expiry", *tenors]]
    for expiry in expiries:
        start = quantlib.TARGET.advance(curve.referenceDate(), ql.Period(expiry), ql.ModifiedFollowing)
        rows.append([expiry])
        for tenor in tenors:
            dates = (start.ISO(), (start + ql.Period(tenor)).ISO())
            forward = quantlib.euribor_swap(curve, *dates, basis=A365).fairRate()
            swap = quantlib.euribor_swap(curve, *dates, rate=forward, basis=A365)
            option = ql.Swaption(swap, ql.EuropeanExercise(start))
            option.setPricingEngine(ql.G2SwaptionEngine(g2(**second), 6, 500))
            rows[-1].append(
                option.NPV() / abs(1e4 * swap.fixedLegBPS()) * np.sqrt(2 * np.pi / curve.timeFromReference(start))
            )
    as_quantlib = f'type = "normal"\n[indices.{EURIBOR}]\nspot_lag = 0\nfixed_day_count = "ACT/365F"'
    market = flat_market(tmp_path, kind=as_quantlib, vols="\n".join(",".join(map(str, row)) for row in rows))
    fit = jaxlgm.fit_second_factor(market, EURIBOR)
    assert fit.converged
    assert fit.second_factor == pytest.approx(second, abs=0.02)
    assert fit.errors["error_bp"].abs().max() < 0.1

    fitted_in_run = price_one(market, {"model": "lgm2"})
    assert "the second factor is fitted" in fitted_in_run["message"]
    assert fitted_in_run["npv"] == price_one(market, {"model": "lgm2", "second_factor": fit.second_factor})["npv"]


def test_refusals(flat):
    assert "two factors price only" in price_one(flat, LGM2, product="cap", side=None)["message"]
    assert "one series with a constant κ" in price_one(flat, LGM2, strategy="diagonal+row")["message"]
    assert "second_correlation" in price_one(flat, LGM2, second_correlation=-70)["message"]
    assert "give second_factor" in price_one(flat, {"model": "lgm2"})["message"]
    for settings, cause in [
        ({"second_factor": SECOND}, 'needs model = "lgm2"'),
        ({"model": "lgm2", "second_factor": SECOND | {"correlation": 2}}, "correlation = 2.0 is not from -1 to 1"),
        ({"model": "lgm2", "second_factor": {"mean_reversion": 0.5}}, "volatility_ratio"),
    ]:
        with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
            jaxlgm.Config(**settings)
