"""Exposure profiles against closed forms, prices, and a simulation that shares no code with them."""

import datetime
import re
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from polars.testing import assert_frame_equal

import jaxlgm
from jaxlgm.cli.main import run
from tests import quantlib
from tests.markets import BASE, BP, EURIBOR, NOTIONAL, SOFR, deals, npvs
from tests.products.g2_paths import G2Paths, fixing_date
from tests.quantlib import BOND

MODEL = {"mean_reversion": 0.03, "hw_volatility": 0.01}
END = BASE["end"]


def profile(market, *changes, dates=None, paths=16_384, options=None, **common):
    table = jaxlgm.exposure(deals(*changes, **MODEL | common), market, dates=dates, paths=paths, **options or {})
    assert table["mean"].null_count() == 0, table["message"].to_list()
    return table


def assert_within_errors(found, expected, errors, bias=0.05 * BP):
    np.testing.assert_array_less(np.abs(np.asarray(found) - np.asarray(expected)), 4 * np.asarray(errors) + bias)


def test_a_swaps_exposure_on_a_reset_date_is_its_swaption(flat):
    resets = ["2027-03-18", "2030-03-18", "2033-03-18", "2035-03-19"]
    swap = profile(flat, product="swap", dates=resets)[1:]
    curve = quantlib.flat_curve()
    engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, 0.03, 0.01))
    for column, side in (("epe", "payer"), ("ene", "receiver")):
        expected = []
        for reset in resets:
            option = ql.Swaption(
                quantlib.euribor_swap(curve, reset, END, side), ql.EuropeanExercise(quantlib.date(reset))
            )
            option.setPricingEngine(engine)
            expected.append(option.NPV())
        assert_within_errors(swap[column], expected, swap["standard_error"])
    assert (swap["standard_error"] < 0.015 * swap["epe"]).all()
    np.testing.assert_allclose(swap["mean"], swap["epe"] - swap["ene"])


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"call_frequency": "3M", "fee": 20_000, "notionals": "1e7|9e6|7e6", "side": "receiver"},
        {"product": "callable_swap", "position": "short", "call_frequency": "6M", "notice": "30D"},
        {"product": "callable_swap", "index": SOFR, "fixed_rate": 0.04, "call_frequency": "6M", "lookback": 2},
        {"product": "collar", "side": None, "floor": 0.02, "premium": 50_000, "premium_date": "2027-06-01"},
        {"product": "cap", "side": None, "index": SOFR, "fixed_rate": 0.04},
    ],
)
def test_the_mean_before_the_first_call_is_the_price(market, terms):
    found = profile(market, terms, dates=["1M", "6M", "2027-02-10"])
    (price,) = npvs(market, terms, **MODEL)
    assert found["mean"][0] == pytest.approx(price, abs=0.03 * BP)
    assert_within_errors(found["mean"], price, found["standard_error"])


@pytest.mark.parametrize("index", [EURIBOR, SOFR])
@pytest.mark.parametrize("terms", [{"product": "swap"}, {"product": "floor", "side": None, "frequency": "6M"}])
def test_the_mean_in_mid_period_is_the_value_of_the_coupons_left(market, terms, index):
    found = profile(market, terms, index=index, dates=["2031-08-01"]).row(1, named=True)
    (left,) = npvs(market, terms, index=index, start="2031-03-18", **MODEL)
    assert_within_errors(found["mean"], left, found["standard_error"])


def test_a_seasoned_swap_starts_at_its_price(market):
    terms = {"product": "swap", "index": SOFR, "start": "2025-09-18", "end": "2030-09-18"}
    found = profile(market, terms, dates=["3M"])
    assert_within_errors(found["mean"], npvs(market, terms, **MODEL)[0], found["standard_error"], bias=1e-6 * BP)


def test_offsetting_deals_net_to_zero(flat):
    """A swap with the right to enter its opposite is a callable swap, on every path."""
    callable_swap = {"product": "callable_swap", "first_call": "2028-03-18"}
    parts = [
        {"product": "swap", "side": "receiver"},
        {"side": "receiver", "position": "short", "first_call": "2028-03-18"},
    ]
    netted = profile(flat, callable_swap, *parts, paths=512)
    assert netted.select("epe", "ene", "pfe").to_numpy().max() < 0.005 * BP  # each is interpolated on its own grid
    assert profile(flat, {}, {"position": "short"}, paths=512).select("epe", "ene", "pfe").to_numpy().max() < 1e-9 * BP
    assert profile(flat, callable_swap, paths=512)["ene"].max() > 10 * BP


def test_a_straddle_is_a_payer_and_a_receiver_on_every_path(flat):
    premium = {"premium": 50_000, "premium_date": "2026-09-01"}
    straddle = profile(flat, premium, exercise="european", side="straddle", paths=512)
    both = profile(flat, premium, {"side": "receiver"}, exercise="european", paths=512)
    assert_frame_equal(straddle, both, rel_tol=1e-9, abs_tol=1e-4)
    settled = deals({"exercise": "european", "settlement": "par_yield"}, **MODEL)
    assert "settlement: an exposure does not cover" in jaxlgm.exposure(settled, flat, paths=512)["message"][0]


def test_a_set_is_warned_of_two_counterparties_and_of_another_model(flat):
    book = deals({"counterparty": "A"}, {"counterparty": "B"}, **MODEL)
    message = jaxlgm.exposure(book, flat, {"model": "qgm", "skew": 0.5}, paths=512)["message"][0]
    assert "it nets deals with A against deals with B" in message
    assert "simulated in LGM with one factor, and not in qgm" in message


def simulated_bermudan(date, is_physical):
    """The discounted value on a date of a payer Bermudan with three calls, by regression on the state."""
    fixed, floating = (list(pairwise(quantlib.schedule("2027-03-18", "2030-03-18", tenor))) for tenor in ("1Y", "6M"))
    calls = [fixing_date(start) for start, _ in fixed]
    paths = G2Paths([date, *(fixing_date(start) for start, _ in floating)], (0.03, 0.5), (0.01, 0.0), 0.0)

    def swap(first, now):
        value = -sum(
            0.03 * BOND.yearFraction(*period) * paths.bond(now, period[1])
            for period in fixed[first:]
            if period[1] > now
        )
        for start, end in floating[2 * first :]:
            fixing = min(fixing_date(start), now)
            value += (
                (end > now) * (paths.bond(fixing, start) / paths.bond(fixing, end) - 1) * paths.bond(now, max(end, now))
            )
        return NOTIONAL * value * paths.discounts[now]

    def expected(later, now):
        return paths.regression(later / paths.discounts[now], now) * paths.discounts[now]

    payoff, value = 0.0, 0.0
    for number, call in reversed(list(enumerate(calls))):
        exercise = swap(number, call)
        is_taken = expected(exercise - payoff, call) > 0 if number < len(calls) - 1 else exercise > 0
        payoff = np.where(is_taken, exercise, payoff)
        value = expected(payoff, date) if call > date else np.where(is_taken, is_physical * swap(number, date), value)
    return paths, value


@pytest.mark.parametrize("settlement", ["physical", "cash"])
def test_each_path_carries_its_exercise_and_its_fixings(flat, settlement):
    dates = ["2027-08-02", "2028-12-01", "2030-01-15"]
    found = profile(flat, end="2030-03-18", settlement=settlement, dates=dates, paths=65_536)[1:]
    for date, row in zip(dates, found.iter_rows(named=True), strict=True):
        paths, values = simulated_bermudan(quantlib.date(date), settlement == "physical")
        for column, part in (("epe", np.maximum(values, 0)), ("ene", np.maximum(-values, 0))):
            mean, error = paths.mean_and_error(part + np.zeros(len(paths.discounts[quantlib.date(date)])))
            assert_within_errors(row[column], mean, np.hypot(error, row["standard_error"]), bias=0.1 * BP)
        pfe = np.quantile(np.maximum(values, 0) / paths.discounts[quantlib.date(date)], 0.95)
        assert_within_errors(row["pfe"], pfe, 1.5 * row["pfe_error"], bias=0.5 * BP)
    assert (found["ene"].max() > 5 * BP) == (settlement == "physical")


def test_collateral_leaves_only_the_move_over_the_margin_period(flat):
    def collateralised(**terms):
        table = pl.DataFrame({"netting_set": ["EUR"], **{name: [value] for name, value in terms.items()}})
        return profile(flat, product="swap", dates=["2026-09-16"], options={"netting_sets": table}).row(1, named=True)

    bare = profile(flat, product="swap", dates=["2026-09-16"]).row(1, named=True)
    lagged = collateralised(threshold=0, own_threshold=0, margin_period="14D")
    assert lagged["epe"] == pytest.approx((bare["epe"] + bare["ene"]) / 2 * np.sqrt(14 / 184), rel=0.04)
    capped = collateralised(threshold=100_000, margin_period="0D")
    assert capped["pfe"] == pytest.approx(100_000)
    assert capped["ene"] == pytest.approx(bare["ene"])


def test_a_deal_has_the_same_paths_in_any_book(flat):
    alone = profile(flat, netting_set="A", paths=1000)
    beside = profile(flat, {"netting_set": "A"}, {"netting_set": "B", "end": "2041-03-18"}, paths=1000)
    assert_frame_equal(beside.filter(netting_set="A"), alone, rel_tol=1e-9, abs_tol=1e-4)
    assert alone["date"][0] == datetime.date(2026, 3, 16)
    assert alone["epe"][-1] == 0


def test_sets_fail_by_name_and_the_others_are_written(sample, tmp_path, capsys):
    book = deals(
        {"netting_set": "good"},
        {"netting_set": "two currencies"},
        {"netting_set": "two currencies", "index": SOFR},
        {"netting_set": "exotic"},
        {"netting_set": "exotic", "exercise": "american"},
        {"netting_set": "slip", "fixed_rate": "3..0"},
        **MODEL,
    )
    book.write_csv(tmp_path / "book.csv")
    out = tmp_path / "out.csv"
    assert (
        run(
            [
                "exposure",
                str(tmp_path / "book.csv"),
                "--market",
                str(sample / "market.toml"),
                "--paths",
                "512",
                "--out",
                str(out),
            ]
        )
        == 1
    )
    errors = capsys.readouterr().err
    assert "two currencies: its deals are in EUR and USD" in errors
    assert "exotic: it has no exposure without d4 (an exposure covers" in errors
    assert "slip: it has no exposure without d5 (fixed_rate" in errors
    written = pl.read_csv(out)
    assert written.columns[:7] == ["netting_set", "date", "mean", "epe", "ene", "pfe", "standard_error"]
    assert set(written.drop_nulls("epe")["netting_set"]) == {"good"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"paths": 1001}, "must be an even number"),
        ({"quantile": 95}, "95% is written 0.95"),
        ({"dates": ["2020-01-01"]}, "is not from the valuation date"),
        ({"netting_sets": pl.DataFrame({"netting_set": ["EUR"], "treshold": [0]})}, "unknown column treshold"),
        ({"netting_sets": pl.DataFrame({"netting_set": ["EUR"], "counterparty": ["X"]})}, "no [credit.X]"),
        ({"netting_sets": pl.DataFrame({"netting_set": ["EUR"], "margin_period": ["2W"]})}, "margin_period needs one"),
    ],
)
def test_bad_options(flat, options, cause):
    with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
        jaxlgm.exposure(deals(), flat, **options)
