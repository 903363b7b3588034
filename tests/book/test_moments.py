"""Prices on moments, pages and lanes, against the same deals priced on their flows."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import jaxlgm
from experiments.benchmark import mixed_book
from jaxlgm import _programs
from jaxlgm._api import inputs
from jaxlgm.book import runner
from jaxlgm.engines.moments import sweeps
from tests.markets import BP, SOFR, TODAY, deals, flat_market, totals

ODD = [  # every one fits the catch-all size class, so that the flows need few programs
    {"product": "callable_swap", "start": "2025-10-07", "end": "2035-10-07", "first_call": "2027-01-20", "fee": 1e4},
    {"float_frequency": "3M", "fixed_frequency": "6M", "call_frequency": "6M", "notice": "10BD", "spread": 0.002},
    {"side": "receiver", "fixed_rate": 0.09},
    {"fixed_rate": -0.01, "fee": 3e5, "end": "2041-03-18"},
    {"exercise": "european", "start": "2031-05-06", "end": "2051-05-06"},
    {"notionals": "1e7|9e6|7e6|4e6|1e6"},
    {"notionals": "1e7|1e7|1e7|0"},
    {"zero_coupon": "yes", "side": "receiver", "end": "2047-03-18"},
]


@pytest.fixture
def on_flows(monkeypatch):
    """Runs a public function with every option priced on its flows."""

    def run(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(inputs, "replace", lambda book, **changes: replace(book, **changes | {"by_moments": False}))
            return function(*arguments, **options)

    return run


@pytest.fixture
def fallbacks(monkeypatch):
    """The rows that were sent to their flows."""
    rows, original = [], runner.Job._on_flows
    monkeypatch.setattr(runner.Job, "_on_flows", lambda *all: rows.extend(all[-1]) or original(*all))
    return rows


def test_prices_and_risks_equal_those_on_flows(market, on_flows, fallbacks):
    book = deals(*ODD, index=SOFR, fixed_rate=0.04)
    found, expected = jaxlgm.risk_report(book, market), on_flows(jaxlgm.risk_report, book, market)
    assert not fallbacks and found.prices["message"].equals(expected.prices["message"])
    for column in ("option_npv", "max_european"):
        np.testing.assert_allclose(found.prices[column], expected.prices[column], atol=1e-4 * BP)
    np.testing.assert_allclose(found.prices["calibration_error"], expected.prices["calibration_error"], atol=1e-5)
    keys = ["id", "measure", "factor", "expiry", "tenor", "offset"]
    both = found.risks.join(expected.risks, on=keys, how="full", nulls_equal=True).fill_null(0)
    np.testing.assert_allclose(both["value"], both["value_right"], rtol=1e-4, atol=1e-4 * BP)


@pytest.mark.parametrize("vol", [0.0001, 0.01, 0.03])
def test_extreme_models_are_right_or_refused(tmp_path, on_flows, fallbacks, vol):
    market = flat_market(tmp_path, 0.04, vol, index=SOFR)
    terms = [{"mean_reversion": kappa, "end": end} for kappa in (-0.1, 0, 0.5) for end in ("2037-03-18", "2077-03-18")]
    book = deals(*terms, index=SOFR, fixed_rate=0.0405)
    found, expected = jaxlgm.price(book, market), on_flows(jaxlgm.price, book, market)
    assert found["status"].equals(expected["status"]) and found["npv"].gather_every(2).null_count() == 0
    np.testing.assert_allclose(found["npv"], expected["npv"], atol=0.001 * BP)
    assert bool(fallbacks) == (vol >= 0.01)  # the series of a long, volatile deal is not trusted


def test_a_deal_that_falls_back_leaves_its_neighbours_and_its_swap_alone(market, fallbacks):
    volatile = {"product": "callable_swap", "end": "2077-03-18", "mean_reversion": 0, "hw_volatility": 0.02}
    book = deals({}, volatile, {"side": "receiver"}, index=SOFR, hw_volatility=0.01)
    found = jaxlgm.price(book, market)
    assert fallbacks == [1] and set(found["status"]) == {"ok"}
    np.testing.assert_allclose(found["npv"].gather([0, 2]), jaxlgm.price(book[[0, 2]], market)["npv"], rtol=1e-12)
    swap = jaxlgm.price(deals({"product": "swap", "end": "2077-03-18"}, index=SOFR), market)
    assert found["swap_npv"][1] == pytest.approx(swap["npv"][0], rel=1e-12)


def test_a_mixed_book_needs_few_programs_and_another_needs_no_more(market, fallbacks, monkeypatch):
    books = [[deal.row() for deal in mixed_book.generate(TODAY, 500, seed)] for seed in (1, 2)]
    asked = []
    with monkeypatch.context() as patch:
        patch.setattr(_programs, "_programs", {})
        for book in books:
            assert "error" not in jaxlgm.price(book, market)["status"]
            asked.append(set(_programs._programs))
    assert not fallbacks and len(asked[0]) <= 10 and asked[1] == asked[0]


def test_risk_does_not_depend_on_a_deals_page_or_lane(market):
    book = pl.DataFrame([deal.row() for deal in mixed_book.generate(TODAY, 150, seed=3)], infer_schema_length=None)
    whole, rows = jaxlgm.risk(book, market), [149, 3, 77]
    few = jaxlgm.risk(book[rows], market)
    for measure in ("npv", "delta", "vega", "smile_vega", "kappa"):
        np.testing.assert_allclose(totals(few, measure), totals(whole, measure)[rows], rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("count", [1, 7, 64])
def test_lanes_hold_every_track_once_and_are_even(count):
    lengths = np.random.default_rng(count).choice([2, 9, 9, 9, 30, 116, 360], 1000)
    lane, end = sweeps._assigned_lanes(lengths, count)
    for own in (lane == each for each in range(count)):
        order = np.argsort(end[own])
        assert (np.cumsum(lengths[own][order]) == end[own][order]).all()
    assert end.max() <= lengths.sum() / count + 9
