"""Gamma, theta, scenarios and P&L beyond plain Bermudans under LGM, each against repricing."""

import numpy as np
import polars as pl
import pytest

import jaxlgm
from tests.markets import BP, SOFR, deals, moved, parallel, totals
from tests.sensitivities.test_scenarios import next_day

SHORT = {"index": SOFR, "fixed_rate": 0.04, "start": "2026-06-15", "end": "2031-06-15", "first_call": "2027-06-15"}
CASES = {
    "american": ({"exercise": "american", "end": "2029-06-15"}, {}),
    "structured": ({"product": "callable_capped_floater", "fixed_rate": 0.006, "cap": 0.05, "frequency": "6M"}, {}),
    "bond": ({"product": "callable_bond", "side": None, "fixed_rate": 0.055, "issuer": "ACME"}, {}),
    "qgm": ({}, {"model": "qgm", "skew": 0.5}),
}

# On a later date an American keeps today's grid of calls, while a fresh price lays out another.
SAME_PRICE = 0.001 * BP


@pytest.fixture(scope="module", params=CASES)
def case(request):
    terms, config = CASES[request.param]
    return deals(SHORT | terms), config


def npv(case, market):
    book, config = case
    return jaxlgm.price(book, market, config)["npv"][0]


@pytest.fixture(scope="module")
def risks(case, market):
    return jaxlgm.risk(case[0], market, case[1], gamma=True, theta=True)


def test_gamma_is_the_change_in_delta(case, market, risks):
    """The move is too small for a strike to cross one of the smile's quotes, where the price has a kink."""
    up, down = (totals(jaxlgm.risk(case[0], parallel(market, step), case[1]), "delta") for step in (1e-6, -1e-6))
    np.testing.assert_allclose(totals(risks, "gamma"), (up - down) / 0.02, rtol=0.01)


def test_theta_is_tomorrows_price_on_the_same_quotes(case, sample, market, risks, tmp_path):
    expected = npv(case, next_day(sample, tmp_path)) - npv(case, market)
    assert abs(expected) > 0.01 * BP
    np.testing.assert_allclose(totals(risks, "theta"), expected, atol=SAME_PRICE)


def test_scenarios_equal_a_repricing(case, market):
    moves = pl.DataFrame({"scenario": ["up", "vols"], "type": ["parallel", "vol"], "shift": ["50bp", "10bp"]})
    vols = {(index, "swaption", "atm"): 0.001 for index in market._data.vols}
    expected = [npv(case, each) - npv(case, market) for each in (parallel(market, 0.005), moved(market, vols=vols))]
    assert np.abs(expected).min() > BP
    np.testing.assert_allclose(jaxlgm.scenarios(case[0], market, case[1], moves=moves).pnl["pnl"], expected, atol=1e-6)


def test_pnl_is_explained(case, sample, market, risks, tmp_path):
    later = next_day(sample, tmp_path, rate_move=0.02, vol_move=0.5)
    found = jaxlgm.explain_pnl(case[0], market, later, case[1]).row(0, named=True)
    assert found["pnl"] == pytest.approx(npv(case, later) - npv(case, market), abs=SAME_PRICE)
    assert found["vega"] == pytest.approx(0.5 * totals(risks, "vega")[0], rel=1e-6)
    assert abs(found["unexplained"]) < 0.01 * (abs(found["delta"]) + abs(found["vega"]))
