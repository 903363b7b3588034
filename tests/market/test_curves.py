import datetime
import math

import jax
import numpy as np
import pytest

import jaxlgm
from jaxlgm.market.bootstrap import bootstrap
from jaxlgm.market.curves import Knots
from tests import quantlib
from tests.markets import EURIBOR, NOTIONAL, SOFR, TODAY, npvs, write_market

DATES = [TODAY + datetime.timedelta(int(days)) for days in np.geomspace(1, 60 * 365, 80)]


def test_bootstrapped_curves_equal_quantlibs(sample, market):
    for name, curve in zip([SOFR, "EUR-ESTR", EURIBOR], quantlib.sample_curves(sample), strict=True):
        expected = [curve.discount(quantlib.date(date)) for date in DATES]
        np.testing.assert_allclose(market.discount(name, DATES), expected, atol=1e-11, rtol=0)


@pytest.mark.parametrize("index", [SOFR, "EUR-ESTR", EURIBOR])
def test_quoted_swaps_are_worth_nothing(market, index):
    quotes = market._curves[index]
    swaps = [
        {"end": f"{2026 + int(label[:-1])}-03-18", "fixed_rate": rate}
        for label, rate in zip(quotes.labels, quotes.rates, strict=True)
        if label.endswith("Y") and int(label[:-1]) > 1
    ]
    market_values = npvs(market, *swaps, product="swap", index=index, start="2026-03-18")
    assert np.abs(market_values).max() < 1e-12 * NOTIONAL


def test_negative_rates_and_short_swaps(tmp_path):
    text = "instrument,tenor,rate\ndeposit,ON,-0.5\nswap,1W,-0.51\nswap,3M,-0.55\nswap,18M,-0.6\nswap,10Y,-0.1\n"
    path = write_market(tmp_path, '[curves.EUR-ESTR]\nfile = "estr.csv"\nunit = "percent"', estr=text)
    quantlib.set_today()
    curve = quantlib.ois_curve(tmp_path / "estr.csv", quantlib.ql.Estr(), 1)
    expected = [curve.discount(quantlib.date(date)) for date in DATES]
    np.testing.assert_allclose(jaxlgm.read_market(path).discount("EUR-ESTR", DATES), expected, atol=1e-11, rtol=0)


def test_zero_rates_are_log_linear_with_the_last_forward_extended(tmp_path):
    year = [TODAY + datetime.timedelta(365 * n) for n in range(6)]
    text = f"date,zero_rate\n{year[3]},3%\n{year[1]},100bp\n"
    market = jaxlgm.read_market(write_market(tmp_path, '[curves.USD-SOFR]\nfile = "zero.csv"', zero=text))
    expected = [math.exp(-log) for log in (0, 0.01, 0.05, 0.09, 0.13, 0.17)]
    np.testing.assert_allclose(market.discount(SOFR, year), expected, rtol=1e-14)


def test_bootstrap_derivatives_equal_differences(market, x64):
    quotes = market._curves[SOFR]
    discount = jax.jit(
        lambda rates: bootstrap(quotes.instruments, Knots.at(quotes.times), rates, None).discount(np.array(13.3))
    )
    bumps = 1e-6 * np.eye(len(quotes.rates))
    differences = [(discount(quotes.rates + bump) - discount(quotes.rates - bump)) / 2e-6 for bump in bumps]
    np.testing.assert_allclose(jax.jit(jax.grad(discount))(quotes.rates), differences, atol=1e-8)
