"""The quadratic Gaussian model: its laws, and books priced under it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jaxlgm
from experiments.claims import claims_on_flows
from jaxlgm.models.qgm import quadratic
from tests.markets import BP, SOFR, deals, flat_market, moved, npvs, parallel, price_one, totals

GIVEN, FITTED = jaxlgm.Config(model="qgm", skew=0.6), jaxlgm.Config(model="qgm")


def bond(x, H, C, zeta):
    """As Sankovich and Zhu print it."""
    return np.exp(-(C * x**2 / 2 + H * x + H**2 * zeta / 2) / (1 - C * zeta)) / np.sqrt(1 - C * zeta)


@pytest.mark.parametrize("C", [-200.0, 0.0, 400.0])
def test_bonds_are_martingales(x64, C):
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def value(x, zeta):
        return quadratic.Bonds.of(jnp.array([7.0]), jnp.array([C]), jnp.array(zeta)).at(x / zeta**0.5)

    later = value(0.02 + (9e-4 - 4e-4) ** 0.5 * nodes, 9e-4) @ weights / weights.sum()
    np.testing.assert_allclose([later, value(0.02, 4e-4)[0]], bond(0.02, 7.0, C, 4e-4), rtol=1e-12)


def test_europeans_equal_direct_integration(x64):
    times, zeta, z = np.arange(10.0, 21.0), 1e-3, np.linspace(-12, 12, 400_001)
    cases = [
        (gamma, strike, side) for gamma in (-1, 0, 0.3, 1.2) for strike in (-0.02, 0.02, 0.03, 0.09) for side in (1, -1)
    ]
    values = np.array([side * np.exp(-0.03 * times) * [-1, *[strike] * 9, 1 + strike] for _, strike, side in cases])
    C = np.array([gamma * (times - 20 * (gamma < 0)) / 0.03 for gamma, *_ in cases])
    found = jax.jit(quadratic.european)(values, np.broadcast_to(times, C.shape), C, np.full(len(cases), zeta))
    payoffs = [each @ bond(z * zeta**0.5, times[:, None], c[:, None], zeta) for each, c in zip(values, C, strict=True)]
    assert {np.count_nonzero(np.diff(payoff[abs(z) < 4] > 0)) for payoff in payoffs} == {0, 1, 2}
    expected = np.maximum(payoffs, 0) @ np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_no_skew_is_lgm(market):
    book = [{"side": side, "fixed_rate": rate} for side in ("payer", "receiver") for rate in (0.025, 0.04, 0.055)]
    book += [{"exercise": "european"}, {"product": "callable_swap", "first_call": "2029-03-18"}]
    found = npvs(market, *book, config=GIVEN, index=SOFR, skew=0)
    np.testing.assert_allclose(found, npvs(market, *book, index=SOFR), atol=0.003 * BP)


def test_a_bermudan_equals_a_plain_rollback(market):
    book = deals({"skew": 1.2, "side": "receiver", "fixed_rate": 0.03}, {"skew": -0.8, "fixed_rate": 0.05}, index=SOFR)
    prices = jaxlgm.price(book, market, GIVEN)
    assert prices["calibration_error"].max() < 1e-6
    for row, _, claim in claims_on_flows(book, market, GIVEN):
        values, H, C, zeta = claim.flows.values, claim.flows.H, claim.flows.C, claim.zeta
        x, value = np.linspace(-8, 8, 16_385) * zeta[-1] ** 0.5, 0
        for j, step in reversed(list(enumerate(np.diff(zeta, prepend=0)))):
            value = np.maximum(value, values[j] @ bond(x, H[j, :, None], C[j, :, None], zeta[j]))
            if step > 0:
                value = signal.fftconvolve(value, (kernel := np.exp(-(x**2) / step / 2)) / kernel.sum(), mode="same")
        assert prices["npv"][int(row)] / BP == pytest.approx(1e4 * value[len(x) // 2], abs=0.003)


def test_the_fitted_skew_follows_the_smile(market, tmp_path):
    """A flat lognormal vol is a γ of about one, and the sample's smile rises with the strike."""
    lognormal = flat_market(tmp_path, vol=0.2, kind='type = "lognormal"')
    row = price_one(lognormal, FITTED)
    assert row["skew"] == pytest.approx(1, abs=0.1) and "fitted to a flat one" in row["message"]
    key = (SOFR, "swaption", "smile")
    flat = moved(market, vols={key: -market._data.vols[SOFR]["swaption"].lattices["smile"].values})
    assert abs(price_one(flat, FITTED, index=SOFR)["skew"]) < 0.05 < price_one(market, FITTED, index=SOFR)["skew"]


def test_risks_pass_through_the_fitted_skew(market):
    book, key = deals({"fixed_rate": 0.05}, {"side": "receiver"}, index=SOFR), (SOFR, "swaption", "smile")
    risks, lattice = jaxlgm.risk(book, market, FITTED), market._data.vols[SOFR]["swaption"].lattices["smile"]
    tilt = np.broadcast_to(lattice.axes[2] > 0, lattice.values.shape)
    above = risks.filter(~risks["offset"].str.starts_with("-"))
    for found, move in [
        (totals(risks, "delta"), lambda size: parallel(market, size)),
        (totals(above, "smile_vega"), lambda size: moved(market, vols={key: size * tilt})),
    ]:
        up, down = (jaxlgm.price(book, move(size), FITTED)["npv"].to_numpy() for size in (1e-6, -1e-6))
        np.testing.assert_allclose(found, (up - down) * 50, rtol=1e-3)


def test_too_much_skew_is_refused(tmp_path):
    """γ = 0.5, f₀ = 2%, σ = 1% and κ = 0 give C ζ = 1 at twenty years."""
    book = deals({"end": "2036-03-18"}, {"end": "2048-03-18"}, hw_volatility=0.01, mean_reversion=0, skew=0.5)
    found = jaxlgm.price(book, flat_market(tmp_path, rate=0.02), GIVEN)
    assert found["status"].to_list() == ["ok", "error"] and "C(T) ζ(t) reaches 1" in found["message"][1]


def test_what_qgm_cannot_price_is_named(market):
    book = deals({"product": "cap"}, {"strategy": "diagonal+row"}, {"hw_volatility": 0.01}, {"skew": 5}, index=SOFR)
    messages = jaxlgm.check(book, market, FITTED).filter(severity="error")["message"]
    for message, cause in zip(messages, ["plain swaps only", "fits only ζ", "give skew", "from −3 to 3"], strict=True):
        assert cause in message


def test_a_european_has_the_risk_of_a_bermudan_whose_other_call_is_worthless(market):
    once = {"exercise": "european"}
    twice = {"call_dates": "2027-03-18|2035-03-18", "fee": "0|9m"}
    vegas = totals(jaxlgm.risk(deals(once, twice, index=SOFR, fixed_rate=0.04, skew=0.5), market, GIVEN), "vega")
    assert vegas[0] > 0 and vegas[0] == pytest.approx(vegas[1], rel=1e-3)
