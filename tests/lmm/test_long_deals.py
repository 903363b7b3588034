"""Long swaptions, on which a market model's approximations are weakest. LGM gives each European's market price."""

import numpy as np
import pytest

import jaxlgm
from tests.markets import BP, SOFR, deals, moved, npvs, price_one

LMM = {"model": "lmm", "factors": 1}
LONG = {"index": SOFR, "start": "2036-03-18", "end": "2056-03-18", "exercise": "european"}


def assert_at_the_markets_prices(found, expected):
    assert not found["message"].str.contains("swaptions are missed|paths miss").any(), found["message"].to_list()
    errors = (found["npv"].to_numpy() - expected) / found["standard_error"].to_numpy()
    assert np.abs(errors).max() < 3, errors


def test_a_long_european_has_the_markets_price_at_every_strike(market):
    receivers = [{"side": "receiver", "fixed_rate": strike} for strike in (0.0, 0.02)]
    payers = [{"fixed_rate": strike} for strike in (0.04, 0.06, 0.08)]
    found = jaxlgm.price(deals(*receivers, *payers, **LONG), market, LMM)
    assert_at_the_markets_prices(found, npvs(market, *receivers, *payers, **LONG))
    assert found["standard_error"].max() < BP and found["standard_error"][2] < 0.001 * found["npv"][2]


@pytest.mark.parametrize("measure", [None, pytest.param("terminal", marks=pytest.mark.slow)])
def test_the_smm_prices_a_distant_expiry(market, measure):
    """The rates are nearly lognormal, so their drift changes much over the 20 years of the first step."""
    terms = LONG | {"start": "2046-03-18", "end": "2066-03-18"}
    options = [{"fixed_rate": 0.03}, {"fixed_rate": 0.03, "side": "receiver"}, {"fixed_rate": 0.05}]
    config = {"model": "smm", "factors": 1, "simulation": {"displacement": 0.04, "measure": measure}}
    found = jaxlgm.price(deals(*options, **terms), market, config)
    assert_at_the_markets_prices(found, npvs(market, *options, **terms))
    assert measure or found["standard_error"].max() < BP


@pytest.mark.slow
def test_the_displacement_gives_long_swaptions_the_markets_skew(market):
    """Calibrated at the money, the model must find a risk reversal's value from its skew alone.

    One displacement serves all the co-terminals, so the longest keeps some excess. The SMM's, which counts nothing
    for the swaps' moving weights, leaves the LMM far more.
    """
    wings = [{"fixed_rate": 0.05}, {"fixed_rate": 0.03, "side": "receiver"}]

    def excess(displacement):
        config = LMM | {"strikes": "atm", "simulation": {"paths": 131_072, "displacement": displacement}}
        payer, receiver = npvs(market, *wings, config=config, **LONG) - npvs(market, *wings, **LONG)
        return payer - receiver

    of_the_smm = price_one(market, {"model": "smm", "factors": 1}, **LONG, fixed_rate=0.04)["displacement"]
    assert abs(excess(None)) < excess(of_the_smm) / 2


@pytest.mark.slow
def test_the_global_calibration_keeps_a_deals_own_swaptions_in_a_rough_matrix(market):
    key = SOFR, "swaption", "atm"
    shape = market._data.vols[SOFR]["swaption"].lattices["atm"].values.shape
    rough = moved(market, vols={key: 3e-4 * np.random.default_rng(0).standard_normal(shape)})
    config = {"model": "lmm", "simulation": {"calibration": "global"}}
    row = price_one(rough, config, **LONG | {"exercise": "bermudan", "fixed_rate": 0.04})
    assert row["status"] != "error" and "swaptions are missed" not in (row["message"] or "")
