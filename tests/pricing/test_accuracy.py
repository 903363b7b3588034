import numpy as np
import pytest

import jaxlgm
from experiments.claims import claims_on_flows
from tests.markets import BP, FALLING, SOFR, deals, flat_market, price_one
from tests.pricing import brute_force


def errors_in_bp(deals, market):
    """Prices by moments, against a brute-force rollback of the flows in a model that is calibrated on flows."""
    prices = jaxlgm.price(deals, market)["option_npv"]
    for row, size, claim in claims_on_flows(deals, market):
        yield 1e4 * abs(prices[row] / size - brute_force.bermudan(claim.flows.values, claim.flows.H, claim.zeta))


def test_level_steps_fees_and_imminent_calls(tmp_path):
    changes = [
        {"side": side, "fixed_rate": strike, "mean_reversion": kappa, **more}
        for side in ("payer", "receiver")
        for strike, kappa in [(0.03, 0), (0.02, 0.03), (0.045, -0.02), (0.15, 0.03), (-0.05, 0.03), (0.03, 0.25)]
        for more in ({}, {"fee": 3e5}, {"start": "2026-03-19", "end": "2035-03-19"})
    ]
    errors = list(errors_in_bp(deals(*changes), flat_market(tmp_path, vols=FALLING)))
    assert len(errors) == 36 and max(errors) < 0.005


def test_long_deals(market):
    changes = [{"side": side, "mean_reversion": kappa} for side in ("payer", "receiver") for kappa in (-0.03, 0, 0.1)]
    errors = list(errors_in_bp(deals(*changes, index=SOFR, fixed_rate=0.04, end="2056-03-18"), market))
    assert len(errors) == 6 and max(errors) < 0.005


def test_monthly_calls(tmp_path):
    book = deals({}, {"side": "receiver"}, call_frequency="1M", end="2031-03-18")
    errors = list(errors_in_bp(book, flat_market(tmp_path, vols=FALLING)))
    assert len(errors) == 2 and max(errors) < 0.005


def test_falling_variance_is_held_level_and_reported(tmp_path):
    market, later = flat_market(tmp_path, vols=FALLING), {"start": "2031-03-18"}
    found, other = jaxlgm.price(deals({}, later), market).iter_rows(named=True)
    assert (other["status"], other["npv"]) == ("ok", price_one(market, **later)["npv"])
    assert (found["status"], found["message"]) == ("warning", "ζ held level on 2028-03-16")
    assert found["calibration_error"] == pytest.approx(100 / 2**0.5 - 60, abs=2)


@pytest.mark.parametrize("strike", [0.15, -0.05])
def test_a_limited_strike_is_reported(flat, strike):
    found = jaxlgm.explain(deals(fixed_rate=strike), flat)
    assert "strike limited" in found.prices["message"][0] and np.isfinite(found.prices["npv"][0])
    first = found.instruments.row(0, named=True)
    assert abs(first["strike"] - first["forward"]) == pytest.approx(3 * 0.008, rel=1e-9)


@pytest.mark.parametrize("kappa", [0.5, 0.95])
def test_strong_mean_reversion_still_calibrates(market, kappa):
    found = price_one(market, index=SOFR, fixed_rate=0.04, end="2056-03-18", mean_reversion=kappa)
    assert found["status"] == "ok" and found["calibration_error"] < 1e-6 and found["switch_value"] > 0


def test_a_model_too_volatile_for_any_grid_is_refused(flat):
    found = price_one(flat, index="EUR-EURIBOR-6M", mean_reversion=-0.9, hw_volatility=0.1)
    assert (found["status"], found["npv"]) == ("error", None) and "too volatile" in found["message"]


def test_the_last_days_and_notionals_that_run_out(flat):
    assert 0 < price_one(flat, call_dates="2036-03-08")["npv"] < 5 * BP
    short = price_one(flat, end="2030-03-18", hw_volatility=0.008)["npv"]
    assert price_one(flat, notionals="1e7|1e7|1e7|0", hw_volatility=0.008)["npv"] == pytest.approx(
        short, abs=0.002 * BP
    )
    calibrated = price_one(flat, end="2030-03-18")["npv"]  # payoff matching must find this deal's own swaptions
    assert price_one(flat, notionals="1e7|1e7|1e7|0")["npv"] == pytest.approx(calibrated, abs=0.002 * BP)
    assert price_one(flat, start="2016-06-10", end="2026-06-10")["npv"] == 0


def test_negative_rates(tmp_path):
    market, book = flat_market(tmp_path, -0.00478, 0.005), deals({}, {"side": "receiver"}, fixed_rate=-0.005)
    found = jaxlgm.price(book, market)
    assert set(found["status"]) == {"ok"} and found["calibration_error"].max() < 1e-6
    assert max(errors_in_bp(book, market)) < 0.005
