import datetime
import math

import jax
import numpy as np
import pytest

import jaxlgm
from jaxlgm.market.bootstrap import bootstrap
from jaxlgm.market.curves import Knots
from tests import quantlib
from tests.markets import EURIBOR, NOTIONAL, SOFR, TODAY, deals, npvs, write_market

DATES = [TODAY + datetime.timedelta(int(days)) for days in np.geomspace(1, 60 * 365, 80)]


def test_bootstrapped_curves_equal_quantlibs(sample, market):
    for name, curve in zip([SOFR, "EUR-ESTR", EURIBOR], quantlib.sample_curves(sample), strict=True):
        expected = [curve.discount(quantlib.date(date)) for date in DATES]
        np.testing.assert_allclose(market.discount(name, DATES), expected, atol=1e-11, rtol=0)


@pytest.mark.parametrize("index", [SOFR, "EUR-ESTR", EURIBOR])
def test_quoted_swaps_are_worth_nothing(market, index):
    quotes = market._data.curves[index]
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
    quotes = market._data.curves[SOFR]
    discount = jax.jit(
        lambda rates: bootstrap(quotes.instruments, Knots.at(quotes.times), rates, None).discount(np.array(13.3))
    )
    bumps = 1e-6 * np.eye(len(quotes.rates))
    differences = [(discount(quotes.rates + bump) - discount(quotes.rates - bump)) / 2e-6 for bump in bumps]
    np.testing.assert_allclose(jax.jit(jax.grad(discount))(quotes.rates), differences, atol=1e-8)


def overnight_market(folder, index, quotes):
    text = "instrument,tenor,rate\n" + "".join(f"{kind},{tenor},{rate}%\n" for kind, tenor, rate in quotes)
    return write_market(folder, f'[curves.{index}]\nfile = "curve.csv"', curve=text)


# Spot is Wednesday 18 March. SOFR's swaps are paid two days after they end, and its deposits on the day.
CROWDED = [
    ("deposit", "ON", 3.6),
    ("swap", "1D", 3.61),
    ("swap", "2D", 3.63),
    ("swap", "5D", 3.62),
    ("swap", "1W", 3.66),
    ("deposit", "8D", 3.65),
    ("swap", "1Y", 3.5),
    ("swap", "10Y", 3.9),
]


def test_quotes_that_are_closer_than_the_payment_lag(tmp_path):
    market = jaxlgm.read_market(overnight_market(tmp_path, SOFR, CROWDED))
    spot = datetime.date(2026, 3, 18)
    for days, (_, _, rate) in zip((1, 2, 5, 7, 8), CROWDED[1:], strict=False):
        start, end = market.discount(SOFR, [spot, spot + datetime.timedelta(days)])
        assert start / end == pytest.approx(1 + rate / 100 * days / 360, abs=1e-13)

    swap = {"product": "swap", "index": SOFR, "start": "spot", "end": "10Y", "fixed_rate": "3.9%"}
    risks = jaxlgm.risk(deals(swap), market, theta=True)
    assert risks["measure"].to_list().count("theta") == 1 and risks["value"].is_finite().all()
    assert risks.filter(measure="npv")["value"].item() == pytest.approx(0, abs=1e-4)
    deltas = risks.filter(measure="delta")
    assert deltas.filter(deltas["value"].abs() > 1e-6)["tenor"].to_list() == ["10Y"]


@pytest.mark.parametrize(
    ("first", "second", "day"),
    [
        (("future", "Jun26", 96.4), ("swap", "6M", 3.6), "2026-09-16"),
        (("swap", "1W", 3.6), ("deposit", "1W", 3.6), "2026-03-23"),
    ],
)
def test_two_quotes_that_end_together_name_both_lines(tmp_path, first, second, day):
    text = "instrument,tenor,rate\nswap,10Y,3.9\n{},{},{}\n{},{},{}\n".format(*first, *second)
    settings = f'[curves.{SOFR}]\nfile = "curve.csv"\nunit = "percent"'
    with pytest.raises(jaxlgm.InputError, match=f"line 4, column tenor: matures on {day}, as line 3 does"):
        jaxlgm.read_market(write_market(tmp_path, settings, datetime.date(2026, 3, 12), curve=text))
