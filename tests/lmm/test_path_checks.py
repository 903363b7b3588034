"""Each deal checks its own paths. These tests spoil the random numbers, by amounts whose effect is known."""

import numpy as np
import pytest

import jaxlgm
from jaxlgm.numerics import sobol
from tests.lmm.test_books import CROSS, LMM, SHORT
from tests.markets import BP, deals, npvs, price_one


def spoil(monkeypatch, change, sequences=np.inf):
    """Applies `change` to the normal draws of the first few Sobol sequences, or of all."""
    original = sobol.draws
    begun = []

    def draws(*arguments):
        begun.append(arguments)
        return map(change if len(begun) <= sequences else np.asarray, original(*arguments))

    monkeypatch.setattr(sobol, "draws", draws)
    return begun


def test_paths_with_too_much_vol_show_in_the_calibration_error(market, monkeypatch):
    spoil(monkeypatch, lambda normals: 1.05 * normals)
    explained = jaxlgm.explain(deals(SHORT), market, LMM)
    row = explained.prices.row(0, named=True)
    assert row["status"] == "warning"
    assert "swaptions are missed" in row["message"] and "caplets are missed" in row["message"]
    instruments = explained.instruments
    np.testing.assert_allclose(instruments["model_vol"] / instruments["market_vol"], 1.05, atol=0.005)
    assert row["calibration_error"] == pytest.approx(instruments["error_bp"].max())


def test_paths_that_drift_miss_the_bonds_and_swaps(market, monkeypatch):
    """A European payer less its receiver is the swap, whose miss the warning must cover."""
    spoil(monkeypatch, lambda normals: normals + 0.01)
    european = SHORT | {"exercise": "european"}
    found = jaxlgm.price(deals({}, {"side": "receiver"}, **european), market, LMM)
    parity_miss = abs(found["npv"][0] - found["npv"][1] - npvs(market, SHORT | {"product": "swap"})[0]) / BP
    reported = found["message"].str.extract(r"bonds or swaps by up to ([\d.]+) bp").cast(float)
    assert 1 < parity_miss < reported.min() + 0.5 and reported.max() < 3 * parity_miss


def test_a_miss_that_fresh_paths_do_not_repeat_is_taken_for_chance(market, monkeypatch):
    training_and_valuing = 1 + sobol.REPLICATES
    begun = spoil(monkeypatch, lambda normals: 1.05 * normals, training_and_valuing)
    row = price_one(market, LMM, **SHORT)
    assert len(begun) == training_and_valuing + sobol.REPLICATES
    assert row["status"] == "ok" and row["calibration_error"] < 0.01


def test_healthy_deals_do_not_warn_on_any_seed(market):
    """The strikes reach so far from the money that only a few paths end beyond them."""
    book = deals({}, {"fixed_rate": 0.1}, {"fixed_rate": -0.01, "side": "receiver"}, **SHORT)
    for seed in range(8):
        found = jaxlgm.price(book, market, LMM | {"simulation": {"seed": seed, "paths": 16_384}})
        assert set(found["status"]) == {"ok"}, found["message"].to_list()


def test_both_currencies_are_checked(market, monkeypatch):
    assert "miss" not in (price_one(market, LMM, **CROSS)["message"] or "")
    spoil(monkeypatch, lambda normals: normals + 0.02)
    message = price_one(market, LMM, **CROSS)["message"]
    assert "today's USD-SOFR bonds" in message and "today's EUR-EURIBOR-6M bonds" in message
