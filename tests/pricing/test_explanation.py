import numpy as np
import pytest

import jaxlgm
from tests.markets import TODAY, deals


def years(dates):
    return np.array([(date - TODAY).days / 365 for date in dates])


def test_a_given_hull_white_model_is_reported_back(flat):
    found = jaxlgm.explain(deals(mean_reversion=0.05, hw_volatility=0.009), flat)
    t = years(found.model["date"])
    np.testing.assert_allclose(found.model["H"], (1 - np.exp(-0.05 * t)) / 0.05, rtol=1e-12)
    np.testing.assert_allclose(found.model["zeta"], 0.009**2 * np.expm1(0.1 * t) / 0.1, rtol=1e-12)
    np.testing.assert_allclose(found.model["hw_volatility"], 0.009, rtol=1e-10)
    np.testing.assert_allclose(found.model["hw_mean_reversion"], 0.05, rtol=1e-10)
    assert found.instruments.is_empty()


def test_the_europeans_and_the_boundary(flat):
    found = jaxlgm.explain(deals({}, {"side": "receiver", "position": "short"}), flat)
    for sign, price, calls in zip(
        (1, -1), found.prices.iter_rows(named=True), found.calls.partition_by("id"), strict=True
    ):
        assert price["max_european"] == sign * (sign * calls["european"]).max()
        assert calls["boundary_rate"][-1] == pytest.approx(0.03, abs=1e-8)  # the last call is exercised at the strike
        assert (sign * np.diff(calls["boundary_rate"]) < 0).all()
    assert found.instruments["error_bp"].abs().max() < 1e-6


def test_probabilities_equal_a_simulation(flat):
    found = jaxlgm.explain(deals(), flat)
    steps, H = np.diff(found.model["zeta"], prepend=0), found.model["H"].to_numpy()
    noise = np.random.default_rng(0).standard_normal((400_000, len(steps)))
    crossed = np.cumsum(np.sqrt(steps) * noise - H * steps, 1) > found.calls["boundary_state"].to_numpy()
    first = crossed & (np.cumsum(crossed, 1) == 1)
    np.testing.assert_allclose(found.calls["probability"], first.mean(0), atol=0.002)


def test_certain_and_impossible_exercise(flat):
    calls = jaxlgm.explain(deals({"fixed_rate": -0.1}, {"fixed_rate": 0.24}, hw_volatility=0.005), flat).calls
    np.testing.assert_allclose(calls["probability"], [1] + [0] * 17, atol=1e-5)
