"""The market models' dynamics, formulas and calibrations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from scipy import special

from experiments.market_models import ametrano_joshi as paper
from experiments.market_models import jaeckel as slides
from jaxlgm import lmm
from jaxlgm.models.lmm.calibration import ametrano_joshi, jaeckel
from jaxlgm.models.lmm.calibration.abcd import fit_abcd
from jaxlgm.models.lmm.dynamics.evolution import MarketModel, matrix_drift, recursive_drift
from jaxlgm.models.lmm.dynamics.structure import Abcd, Correlation, bonds, swap_rates, variances
from jaxlgm.numerics import sobol
from jaxlgm.products.cross_currency.exchange_vols import calibrate_exchange

pytestmark = pytest.mark.usefixtures("x64")

TIMES, STEPS = paper.TIMES, np.arange(9)


def within(replicates, expected, slack=0.0):
    mean, error = sobol.mean_and_error(replicates)
    assert np.all(np.abs(mean - expected) <= 3 * error + slack), (mean - expected) / error


@pytest.mark.parametrize("terminal", [False, True], ids=["spot", "terminal"])
@pytest.mark.parametrize("of_swaps", [False, True], ids=["lmm", "smm"])
def test_bonds_are_martingales_and_options_reprice(of_swaps, terminal):
    """Plain random paths. The slack is for the bonds that are exact, and so have no error."""
    model = jax.tree.map(jnp.asarray, MarketModel(paper.RATES, np.float64(0.955), paper.roots(3), of_swaps, terminal))
    forwards, accruals, _ = model.rates
    today, swaps = 0.955 * bonds(forwards, accruals), swap_rates(forwards, accruals)

    def advance(state, draw):
        state, step = model.step(state, *draw), draw[0]
        later = (step <= STEPS)[:, None]
        deflator, growths = model.deflator(state, step), model.growths(state)
        values = deflator / jnp.cumprod(jnp.where(later, growths, 1), 0)
        caplet = values[step] * (growths[step] - 1 - forwards[step])
        swaption = deflator - values[-1] - swaps[step] * (later * values).sum(0)
        return state, jnp.stack([deflator, values[-1], jnp.maximum(caplet, 0), jnp.maximum(swaption, 0)])

    draws = np.random.default_rng(2).standard_normal((9, 3, 40_000))
    paths = np.moveaxis(jax.jit(lambda: jax.lax.scan(advance, model.start(40_000), (STEPS, draws))[1])(), -1, 0)
    caplets, swaptions = (
        2 * special.ndtr(each**0.5 / 2) - 1 for each in (paper.CAPLET_VOLS**2 * TIMES, paper.TABLE_6.sum(-1))
    )
    expected = [today[:-1], np.full(9, today[-1]), today[1:] * forwards * caplets, (today[:-1] - today[-1]) * swaptions]
    within(paths, np.transpose(expected), slack=1e-12)


@pytest.mark.parametrize("terminal", [False, True])
def test_the_fast_drift_is_the_plain_one(terminal):
    random = np.random.default_rng(0)
    inputs = random.random((40, 5)), random.standard_normal((40, 2)), terminal
    np.testing.assert_allclose(recursive_drift(*inputs), matrix_drift(*inputs), atol=1e-12)


def test_the_bridge_is_a_rotation_that_sets_the_end_first():
    np.testing.assert_allclose(sobol.bridge(11) @ sobol.bridge(11).T, np.eye(11), atol=1e-14)
    np.testing.assert_allclose(sobol.bridge(11).sum(0), 11**0.5 * np.eye(11)[0], atol=1e-14)


def test_a_first_step_in_pieces_is_a_rotation_with_the_same_whole_steps():
    split = sobol.split_bridge(11, 4)
    np.testing.assert_allclose(split @ split.T, np.eye(14), atol=1e-14)
    joined = np.vstack([split[:4].sum(0) / 2, split[4:]])
    np.testing.assert_allclose(joined, np.pad(sobol.bridge(11), ((0, 0), (0, 3))), atol=1e-14)


def test_abcd_is_quantlibs_and_is_recovered():
    shape, expiries = (0.03, 0.06, 0.5, 0.09), jnp.array([0.5, 1, 2, 3, 5, 7, 10, 15.0])
    vols = jnp.array([ql.AbcdFunction(*shape).volatility(0, time, time) for time in expiries.tolist()])
    np.testing.assert_allclose(Abcd(*shape).step_variances(15.0, expiries).sum(), 15 * vols[-1] ** 2, rtol=1e-8)
    np.testing.assert_allclose(
        jax.jit(fit_abcd)(expiries, vols).variance(0 * expiries, expiries), vols**2 * expiries, rtol=0.01
    )


def test_stubs_keep_todays_value_and_are_jaeckels():
    rates, dates, time = jax.tree.map(jnp.asarray, paper.RATES), jnp.arange(1.0, 11), jnp.array(3.25)
    today, moved = bonds(rates.forwards, rates.accruals), bonds(1.5 * rates.forwards, rates.accruals)
    stub = rates.stubs(dates, time, value := today[2] * 0.99, 0)
    np.testing.assert_allclose([stub @ today, stub @ moved / moved[3] - 1], [value, 1.5 * (value / today[3] - 1)])


def test_the_papers_variances():
    assert np.abs(paper.table_6() - paper.TABLE_6).max() < 3e-4 and np.abs(paper.table_7() - paper.TABLE_7).max() < 2e-4
    np.testing.assert_allclose((paper.roots(3) ** 2).sum((0, 2))[:-1], (paper.CAPLET_VOLS**2 * TIMES)[:-1], rtol=1e-6)


@pytest.mark.parametrize("caplet", [1e-6, 3.0], ids=["an empty cylinder", "no intersection"])
def test_a_caplet_out_of_reach_leaves_the_swaptions_or_itself_matched(caplet):
    rates, swaptions = jax.tree.map(jnp.asarray, paper.RATES), paper.TABLE_6.sum(-1)
    caplets = np.where(STEPS == 7, caplet, paper.CAPLET_VOLS**2 * TIMES)
    fit = jax.jit(ametrano_joshi.calibrate)
    first, second = (
        fit(rates, Correlation().roots(TIMES, 3), paper.TABLE_6, swaptions, caplets, each) for each in (0.0, 1.0)
    )
    np.testing.assert_allclose(variances(rates.to_swaps(), first, STEPS), swaptions, rtol=1e-9)
    assert caplet < 1 or (second[:, 7] ** 2).sum().item() == pytest.approx(caplet, rel=1e-6)


def test_jaeckels_calibrations_for_any_number_of_swaptions():
    directions, to_swaps = Correlation(0, 0.1, 1).roots(TIMES, 3), jax.tree.map(jnp.asarray, paper.RATES).to_swaps()
    reference, rescaled = np.triu(np.full((9, 9), 0.13)), jax.jit(jaeckel.rescaled)
    own = jaeckel.Targets(to_swaps, STEPS, paper.TABLE_6.sum(-1), STEPS >= 0)
    caplets = (np.eye(9), STEPS, paper.CAPLET_VOLS**2 * TIMES, STEPS < 8)
    both = jaeckel.Targets(*map(jnp.concatenate, zip(own, caplets, strict=True)))

    def misses(roots, targets):
        return np.abs(variances(targets.weights, roots, targets.last) / targets.variances - 1)[targets.used]

    start = reference[..., None] * directions
    for targets in (own, own._replace(used=STEPS % 3 == 1)):
        assert misses(rescaled(start, targets), targets).max() < 1e-6
    assert 1e-3 < misses(rescaled(start, both), both).mean() < misses(start, both).mean() / 2
    fitted = jax.jit(jaeckel.fitted)
    free, even = (
        fitted(reference, directions, both, jaeckel.Penalties(1.0, weight, 0.0, 0.0)) for weight in (0.0, 10.0)
    )
    assert max(misses(each[..., None] * directions, both).max() for each in (free, even)) < 1e-3
    assert np.sum((even[1:, 1:] - even[:-1, :-1]) ** 2) < np.sum((free[1:, 1:] - free[:-1, :-1]) ** 2)


def test_skewed_vanillas_are_quantlibs():
    for power, strike in [(0.25, 0.04), (0.8, 0.07), (1.3, 0.05)]:
        vol = 0.3 * 0.05 ** (1 - power)
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(ql.Date(1, 1, 2031))
        )
        ql.Settings.instance().evaluationDate = today = ql.Date(1, 1, 2031) - 365
        option.setPricingEngine(
            ql.AnalyticCEVEngine(
                0.05, vol, power, ql.YieldTermStructureHandle(ql.FlatForward(today, 0, ql.Actual365Fixed()))
            )
        )
        assert lmm.cev_value(0.05, strike, 1.0, vol, power) == pytest.approx(option.NPV(), rel=1e-7)
    shift, vol = lmm.displaced_diffusion(0.05, 0.3, -1.5, 4.0)
    strikes = 0.05 + np.array([-1e-5, 0, 1e-5])
    prices = lmm.mixture_value(0.05, strikes, 4.0, [0.4, 0.6], [shift, shift], [vol, vol])
    vols = [
        ql.blackFormulaImpliedStdDev(ql.Option.Call, k, 0.05, p, 1, 0, 0.6, 1e-13) / 2
        for k, p in zip(strikes, prices, strict=True)
    ]
    np.testing.assert_allclose([vols[1], (vols[2] - vols[0]) / 2e-5], [0.3, -1.5], rtol=1e-5)


def test_futures_convexity():
    formula, simulated, _ = slides.futures(0.5, 16_384)
    assert formula == pytest.approx(55.25, abs=0.01) and simulated == pytest.approx(formula, abs=0.6)


def test_exchange_rate_options_and_foreign_bonds():
    model = slides.cross_model(12, shift=1.0)
    formula, simulated, error = slides.exchange_vols(model, 32_768)
    assert np.all(np.abs(formula - simulated) < 3 * error + 0.01)

    def foreign_unit(state, step):
        return (
            model.domestic.deflator(state.domestic, step) * state.exchange / model.foreign.growths(state.foreign)[step]
        )

    within(slides.simulated(model, foreign_unit, 32_768), 1.0125 ** -np.arange(2.0, 14), slack=1e-6)
    unit = model._replace(roots=model.roots / np.linalg.norm(model.roots, axis=-1, keepdims=True))
    fitted, missed = jax.jit(calibrate_exchange)(unit, 0.25 * np.arange(1, 13), formula / 100)
    assert not missed.any()
    np.testing.assert_allclose(fitted.roots, model.roots, atol=1e-7)
