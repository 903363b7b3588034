import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxlgm
from jaxlgm import _programs
from jaxlgm.devices import placement
from tests.markets import deals, price_one


@pytest.fixture(scope="module")
def priced(sample, market):
    return pl.read_csv(sample / "deals.csv"), jaxlgm.price(sample / "deals.csv", market)


def test_the_sample_book(priced):
    inputs, prices = priced
    assert len(prices) >= 1000 and prices["id"].equals(inputs["id"]) and set(prices["status"]) == {"ok"}
    assert prices.columns[:5] == ["id", "status", "npv", "currency", "option_npv"]
    assert prices["calibration_error"].max() < 1e-6
    assert (prices["switch_value"] * prices["option_npv"] >= 0).all()


def test_a_price_does_not_depend_on_the_other_deals(priced, market):
    inputs, prices = priced
    for rows in ([7], [900, 3, 511], np.random.default_rng(0).permutation(len(inputs))[:300]):
        names = [*prices.columns[:9], "message"]  # the others depend on which products the book has
        assert_frame_equal(jaxlgm.price(inputs[rows], market)[names], prices[rows][names], rel_tol=1e-12, abs_tol=1e-7)


def test_blocks_change_nothing(priced, market, monkeypatch):
    monkeypatch.setattr(placement, "CPU_PARCEL", placement.ParcelSize(400, 3000))
    assert_frame_equal(jaxlgm.price(priced[0], market), priced[1], rel_tol=1e-12, abs_tol=1e-7)


def test_a_new_book_compiles_nothing(priced, market):
    programs = set(_programs._programs)
    jaxlgm.price(priced[0].reverse()[3:].with_columns(pl.col("fixed_rate") + 1e-4), market)
    assert set(_programs._programs) == programs


def test_an_empty_book(flat):
    assert jaxlgm.price(deals().clear(), flat).shape == (0, 10)


def test_the_configuration_gives_the_default_mean_reversion(flat, tmp_path):
    (tmp_path / "run.toml").write_text('mean_reversion = "1%"')
    assert price_one(flat, tmp_path / "run.toml") == price_one(flat, mean_reversion=0.01) != price_one(flat)
    assert price_one(flat) == price_one(flat, jaxlgm.Config(mean_reversion=0.01), mean_reversion=0.03)


def test_far_extrapolation_is_reported(market):
    assert price_one(market, start="2066-03-25", end="2076-03-25", hw_volatility=0.008)["status"] == "ok"
    message = price_one(market, start="2070-03-18", end="2080-03-18")["message"]
    assert "last node of EUR-ESTR" in message and "expiry is over a year past the last vol" in message


def test_jax_settings_are_left_alone(sample):
    code = f"import jax, jaxlgm; jaxlgm.read_market({str(sample / 'market.toml')!r}); print(jax.numpy.ones(1).dtype)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "float32\n"


@pytest.mark.slow
def test_fully_optimised_programs_give_the_same_risk(sample, market, tmp_path):
    deals(index="USD-SOFR").write_csv(tmp_path / "book.csv")
    code = "import jaxlgm, sys; jaxlgm.risk(*sys.argv[1:3]).write_csv(sys.argv[3])"
    files = [tmp_path / "book.csv", sample / "market.toml", tmp_path / "risk.csv"]
    subprocess.run([sys.executable, "-c", code, *files], check=True, env=os.environ | {"XLA_FLAGS": ""})
    expected = jaxlgm.risk(tmp_path / "book.csv", market)["value"]
    np.testing.assert_allclose(pl.read_csv(tmp_path / "risk.csv")["value"], expected, rtol=1e-9, atol=1e-6)
