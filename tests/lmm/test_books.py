"""Deals priced under the market models."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import jaxlgm
from experiments.benchmark.mock_card import mock_card
from jaxlgm.market.handle import market_of
from tests.markets import BP, EURIBOR, NOTIONAL, SOFR, deals, moved, npvs, parallel, price_one, totals

LMM = {"model": "lmm"}
SHORT = {"index": SOFR, "end": "2031-03-18", "fixed_rate": 0.04}
CROSS = SHORT | {"product": "cross_currency_swaption", "foreign_index": EURIBOR, "foreign_notional": NOTIONAL / 1.15}
CROSS |= {"foreign_frequency": "1Y", "foreign_spread": 0}


@pytest.mark.parametrize(
    "config",
    [
        LMM,
        {"model": "smm", "simulation": {"calibration": "coterminal", "rule": "parametric"}},
        LMM | {"simulation": {"calibration": "global", "measure": "terminal"}},
    ],
    ids=["default", "smm", "global"],
)
def test_bounds_are_close_and_europeans_are_the_markets(market, config):
    called = {"product": "callable_swap", "position": "short", "side": "receiver", "fixed_rate": 0.045, "fee": 2e4}
    book = deals(
        {}, {"side": "receiver", "fixed_rate": 0.035}, {"call_dates": "2027-03-18|2029-03-18"}, called, **SHORT
    )
    found, lgm = jaxlgm.price(book, market, config | {"upper_bound": True}), jaxlgm.price(book, market)
    if config.get("simulation", {}).get("calibration") == "coterminal":  # which leaves the caplets free
        instruments = jaxlgm.explain(book, market, config).instruments
        worst = instruments.group_by("series").agg(pl.col("error_bp").abs().max())
        assert worst.filter(series="diagonal")["error_bp"][0] < 0.01
        assert worst.filter(series="caplets")["error_bp"][0] == pytest.approx(found["calibration_error"].max())
        assert found["calibration_error"].min() > 0.5 and found["message"].str.contains("caplets are missed").all()
    else:
        assert set(found["status"]) == {"ok"} and found["calibration_error"].max() < 0.01
    gaps = (found["upper_bound"] / found["option_npv"] - 1).to_numpy()
    assert np.all((gaps >= 0) & (gaps < 0.01)) and found["swap_npv"].equals(lgm["swap_npv"])
    assert ((found["max_european"] - lgm["max_european"]).abs() < 3 * found["max_european_error"] + 0.15 * BP).all()
    np.testing.assert_allclose(found["option_npv"], lgm["option_npv"], rtol=0.02)


def test_pathwise_risks_equal_differences_on_the_same_paths(market):
    """The moves are too small to change any path's date of exercise."""
    book, keys = deals(SHORT), {"vega": (SOFR, "swaption", "atm"), "caplet_vega": (SOFR, "caplet", "strikes")}
    risks = jaxlgm.risk(book, market, LMM)
    for measure in ("delta", *keys):
        moves = (
            moved(market, vols={keys[measure]: size}) if measure in keys else parallel(market, size)
            for size in (1e-9, -1e-9)
        )
        up, down = (jaxlgm.price(book, each, LMM)["npv"][0] for each in moves)
        assert totals(risks, measure)[0] == pytest.approx((up - down) * 5e4, rel=1e-4)
    largest = risks.filter(measure="delta").sort(pl.col("value").abs())[-1]
    assert 0 < largest["standard_error"][0] < 0.02 * abs(largest["value"][0])


def test_exchange_rate_risks_equal_differences_on_the_same_paths(market):
    book, quotes = deals(CROSS), market._data.exchanges["EURUSD"]
    risks, pair = jaxlgm.risk(book, market, LMM), quotes.exchange
    bumps = {
        "fx_delta": lambda size: pair._replace(spot=pair.spot * (1 + 0.01 * size)),
        "fx_basis": lambda size: pair._replace(basis=pair.basis + 1e-4 * size),
        "fx_vega": lambda size: pair._replace(vols=pair.vols + 0.01 * size),
    }
    for measure, bump in bumps.items():
        markets = (
            market_of(replace(market._data, exchanges={"EURUSD": replace(quotes, exchange=bump(size))}))
            for size in (1e-6, -1e-6)
        )
        up, down = (jaxlgm.price(book, each, LMM)["npv"][0] for each in markets)
        assert abs(up - down) > 1e-6 and totals(risks, measure)[0] == pytest.approx((up - down) / 2e-6, rel=1e-4)


def test_a_large_card_takes_deals_of_one_size_together(market):
    book = deals(*({"fixed_rate": 0.035 + 0.005 * i} for i in range(3)), **SHORT)
    with mock_card() as three:
        found = jaxlgm.price(book, market, LMM)
    assert three.calls["on_paths"] == 1 and three.calls["observe"] == 16  # one for each chunk of training paths
    np.testing.assert_allclose(found["npv"], jaxlgm.price(book, market, LMM)["npv"], rtol=1e-9)


def test_negative_rates_and_no_caplet_vols(market):
    falling = parallel(market, -0.035)
    terms = {"end": "2029-03-18", "fixed_rate": -0.008}
    row = price_one(falling, LMM, **terms)
    assert "no EUR-EURIBOR-6M caplet vols, so its shortest swaptions stand in" in row["message"]
    assert row["npv"] == pytest.approx(npvs(falling, terms)[0], rel=0.02)
    assert (
        "below the displacement" in price_one(falling, LMM | {"simulation": {"displacement": 0.0}}, **terms)["message"]
    )


def test_cross_currency_limits(market):
    """Against a foreign floater at par, it is nearly a plain Bermudan. One call on fixed legs obeys parity."""
    par = jaxlgm.price(deals(CROSS | {"foreign_notional": 1}), market, LMM)["npv"][0]
    assert par == pytest.approx(price_one(market, LMM | {"strikes": "deal"}, **SHORT)["npv"], rel=0.01)

    once = CROSS | {"foreign_rate": 0.025, "foreign_spread": None, "exercise": "european", "exchange_on_call": "no"}
    held = once | {"product": "callable_cross_currency_swap", "side": "receiver"}
    earlier = held | {"start": "2026-03-18", "first_call": "2027-03-18"}
    found = jaxlgm.price(deals(once | {"side": "receiver"}, once, held, earlier), market, LMM)
    start = pl.Series(["2027-03-18"]).str.to_date().to_list()
    lent = NOTIONAL * (market.discount(SOFR, start) - market.discount("EUR-ESTR", start) * np.exp(0.001 * 367 / 365))[0]
    assert found["npv"][0] - found["npv"][1] == pytest.approx(
        found["swap_npv"][2] + lent, abs=3 * found["standard_error"][:2].sum()
    )
    assert found["option_npv"][3] == pytest.approx(found["npv"][1]) and found["npv"][:2].min() > 100 * BP


def test_what_a_market_model_cannot_do_is_named(market):
    cases = {
        "options on swaps only": {"exercise": "american"},
        "has its own calibration": {"hw_volatility": 0.01},
        "limit of 120": {"call_frequency": "1M", "end": "2046-03-18"},
        "starts no period of the USD leg": CROSS | {"call_frequency": "6M"},
        "give either this": CROSS | {"foreign_spread": None},
        "the market has no [fx.USDEUR]": CROSS | {"index": EURIBOR, "foreign_index": SOFR},
    }
    found = jaxlgm.check(deals(*cases.values()), market, LMM).filter(severity="error")
    for i, cause in enumerate(cases):
        assert any(cause in message for message in found.filter(id=f"d{i}")["message"]), cause
    assert "needs --model lmm" in price_one(market, **CROSS)["message"]
    with pytest.raises(jaxlgm.InputError, match="first-order risks"):
        jaxlgm.risk(deals(), market, LMM, gamma=True)
    with pytest.raises(jaxlgm.InputError, match="unknown setting path"):
        jaxlgm.price(deals(), market, LMM | {"simulation": {"path": 1}})


def test_lgm_imports_no_market_model():
    code = "import sys, jaxlgm._api.pricing, jaxlgm._api.risk, jaxlgm.cli.main; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "jaxlgm.book.prices" in modules
    assert not [name for name in modules if name.startswith(("jaxlgm.models.lmm.dynamics", "scipy.stats", "optax"))]
