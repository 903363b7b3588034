"""Laws of the model, on random swaps."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxlgm

pytestmark = pytest.mark.usefixtures("x64")

CALLS = 8
TIMES = 1.0 + np.arange(CALLS + 1)
european, bermudan = jax.jit(jaxlgm.swaption_value), jax.jit(jaxlgm.bermudan_value)
calibrate = jax.jit(jaxlgm.calibrate_diagonal)


def swaps(rate, strike, sign=1):
    """Today's values of the flows of co-terminal receiver swaps."""
    j, i = np.arange(CALLS)[:, None], np.arange(CALLS + 1)
    return sign * (strike * (i > j) + (i == CALLS) - 1.0 * (i == j)) * jnp.exp(-rate * TIMES)


@st.composite
def models(draw):
    rate, kappa = draw(st.floats(-0.01, 0.08)), draw(st.floats(-0.05, 0.3))
    values = swaps(rate, rate + draw(st.floats(-0.015, 0.015)), draw(st.sampled_from([-1, 1])))
    sigmas = np.array(draw(st.lists(st.floats(0.005, 0.015), min_size=CALLS, max_size=CALLS)))
    return values, jaxlgm.hull_white_h(kappa, TIMES), np.cumsum(sigmas**2 * np.exp(2 * kappa * TIMES[:-1]))


@given(models())
def test_parity(model):
    values, H, zeta = model
    np.testing.assert_allclose(european(values, H, zeta) - european(-values, H, zeta), values.sum(-1), atol=1e-13)


@given(models(), st.floats(-50, 50), st.floats(0.01, 100), st.sampled_from([-1, 1]))
def test_both_invariances(model, shift, scale, sign):
    values, H, zeta = model
    for value in (european, bermudan):
        np.testing.assert_allclose(value(values, H + shift, zeta), value(*model), atol=1e-12)
        np.testing.assert_allclose(value(values, sign * scale * H, zeta / scale**2), value(*model), atol=1e-12)


@given(models())
def test_a_bermudan_lies_between_its_best_european_and_their_sum(model):
    assert european(*model).max() - 1e-10 <= bermudan(*model) <= european(*model).sum() + 1e-10


@given(models(), st.integers(0, CALLS - 1))
def test_one_call_is_the_closed_form(model, j):
    values, H, zeta = model
    assert bermudan(values[j : j + 1], H, zeta[j : j + 1]) == pytest.approx(float(european(*model)[j]), abs=1e-10)


@given(models())
def test_padding_changes_nothing(model):
    values, H, zeta = model
    padded = np.pad(values, ((0, 3), (0, 5))), np.pad(H, (0, 5)), np.pad(zeta, (0, 3), mode="edge")
    assert bermudan(*padded) == pytest.approx(float(bermudan(*model)), abs=1e-11)
    np.testing.assert_allclose(european(*padded), np.pad(european(*model), (0, 3)), atol=1e-14)


@given(models(), st.floats(-0.05, 0.3))
def test_calibration_recovers_zeta(model, kappa):
    values, _, zeta = model
    fit = calibrate(values, TIMES, european(values, jaxlgm.hull_white_h(kappa, TIMES), 4 * zeta), kappa)
    assert fit.converged.all() and not fit.held_level.any()
    np.testing.assert_allclose(fit.zeta, 4 * zeta, rtol=1e-7)


def test_zeta_is_held_level_where_it_would_fall():
    values, zeta = swaps(0.03, 0.03), 1e-4 * np.array([1, 2, 1.5, 1.9, 3, 4, 3.5, 5])
    fit = calibrate(values, TIMES, european(values, TIMES, zeta), 0.0)
    np.testing.assert_allclose(fit.zeta, np.maximum.accumulate(zeta), rtol=1e-9)
    assert np.flatnonzero(fit.held_level).tolist() == [2, 3, 6] and fit.converged.all()


def test_an_impossible_price_is_reported():
    assert not calibrate(swaps(0.03, 0.03), TIMES, np.full(CALLS, 5.0), 0.0).converged.any()


@pytest.mark.parametrize("strike", [-0.005, 0.03, 0.07])
def test_the_closed_form_equals_integration(strike):
    values, std = np.array(swaps(0.03, strike)[2]), 0.02

    def integrand(z):
        return max((values * np.exp(-TIMES * std * z - 0.5 * (TIMES * std) ** 2)).sum(), 0) * stats.norm.pdf(z)

    expected = sum(integrate.quad(integrand, a, b, epsabs=1e-14)[0] for a, b in pairwise(np.linspace(-10, 10, 41)))
    assert european(values, TIMES, std**2) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("values", [[0.5, 0.2], [-0.5, -0.2], [0.0, 0.0], [-1e-9, 1.0], [0.0, -1.0]])
def test_flows_that_never_change_sign_have_their_intrinsic_value(values):
    value, slopes = jax.value_and_grad(european, (0, 1, 2))(jnp.array(values), TIMES[:2], 1e-4)
    assert value == pytest.approx(max(sum(values), 0), abs=1e-15)
    assert all(np.isfinite(slope).all() for slope in slopes)


@given(st.floats(-0.01, 0.06), st.floats(-0.01, 0.06), st.floats(0, 0.003), st.booleans())
def test_a_caplet_is_a_swaption_of_one_period(forward, strike, basis, floor):
    flows = 0.9 * np.array([1 + 0.5 * (forward - basis), -1 - 0.5 * (strike - basis)]) * (-1 if floor else 1)
    found = jaxlgm.caplet_value(forward, strike, 0.5, 0.9, 0.45, 3e-4, basis=basis, floor=floor)
    assert found == pytest.approx(float(european(flows, np.array([3.0, 3.45]), 3e-4)), abs=1e-14)


def calibrated_price(inputs):
    rate, strike, vol, kappa = inputs
    values = swaps(rate, strike)
    prices = jaxlgm.swaption_value(values, TIMES, vol**2 * TIMES[:-1])
    zeta = jaxlgm.calibrate_diagonal(values, TIMES, prices, kappa).zeta
    return jaxlgm.bermudan_value(values, jaxlgm.hull_white_h(kappa, TIMES), zeta)


def test_calibration_and_rollback_under_jit_vmap_and_grad():
    kappas = [0.0, 1e-12, -1e-12, 1e-8, -1e-8, -0.02, 0.05]
    points, bumps = np.array([[0.03, 0.032, 0.008, kappa] for kappa in kappas]), 1e-6 * np.eye(4)
    both = jax.jit(jax.vmap(jax.value_and_grad(calibrated_price)))
    (prices, slopes), up, down = both(points), [both(points + b) for b in bumps], [both(points - b) for b in bumps]
    first, second = (np.stack([(a[k] - b[k]) / 2e-6 for a, b in zip(up, down, strict=True)], 1) for k in (0, 1))
    np.testing.assert_allclose(slopes, first, rtol=1e-5)
    np.testing.assert_allclose(prices[:5], prices[0], atol=1e-9)
    np.testing.assert_allclose(slopes[:5], np.tile(slopes[0], (5, 1)), rtol=1e-6)
    np.testing.assert_allclose(jax.jit(jax.hessian(calibrated_price))(points[0]), second[0], rtol=1e-4, atol=1e-4)


def test_a_coupon_of_zero_keeps_its_derivative():
    def value(strike):
        return bermudan(swaps(0.0, strike), TIMES, 1e-4 * TIMES[:-1]) + european(swaps(0.0, strike), TIMES, 1e-4).sum()

    assert jax.grad(value)(0.0) == pytest.approx(float(value(1e-7) - value(-1e-7)) / 2e-7, rel=1e-6)


def test_kernels_follow_their_inputs_precision():
    inputs = swaps(0.03, 0.03), TIMES, 1e-4 * TIMES[:-1]
    for value in (european, bermudan):
        single = value(*(jnp.asarray(each, jnp.float32) for each in inputs))
        assert single.dtype == jnp.float32
        np.testing.assert_allclose(single, value(*inputs), atol=2e-6)


def test_the_rollback_of_any_payoff():
    values, zeta = swaps(0.03, 0.03), 1e-4 * TIMES[:-1]

    def payoff(x):
        bonds = jnp.exp(-TIMES[:, None] * x[:, None] - 0.5 * TIMES[:, None] ** 2 * zeta[:, None, None])
        return (values[..., None] * bonds).sum(1)

    assert jaxlgm.rollback(payoff, zeta) == pytest.approx(float(bermudan(values, TIMES, zeta)), abs=1e-9)
    assert np.isnan(bermudan(values, TIMES, zeta[::-1]))
    assert np.isnan(bermudan(values, TIMES, 1e4 * zeta))
