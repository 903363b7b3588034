"""Jäckel's futures convexity and FX vols, by formula and by simulation: python -m experiments.market_models.jaeckel

Rates are quarterly, at 5% with a vol of 40%, and perfectly correlated within a currency. The reference figures are from
a separate Monte Carlo run of the settings of the paper's figures IV.1 to IV.3 and XIV.1.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from experiments.benchmark import report
from jaxlgm import lmm
from jaxlgm.models.lmm.dynamics.evolution import MarketModel
from jaxlgm.models.lmm.dynamics.structure import Rates
from jaxlgm.numerics import sobol
from jaxlgm.products.cross_currency.joint_model import CrossModel, joined_roots

FORWARD, VOL, ACCRUAL = 0.05, 0.4, 0.25
CONVEXITY_BP = {1.0: 78.96, 0.5: 55.25, 0.036: 48.70}  # by β, at five years
FX_VOLS = {1: 10.494, 3: 12.163, 5: 14.182, 7: 16.388}  # in percent, by expiry


def flat_model(steps: int, vol: float = VOL, shift: float = 0.0) -> MarketModel:
    rates = Rates(np.full(steps, FORWARD), np.full(steps, ACCRUAL), np.float64(shift))
    roots = np.triu(np.full((steps, steps), vol * ACCRUAL**0.5))[..., None]
    return jax.tree.map(jnp.asarray, MarketModel(rates, np.float64(1 / (1 + FORWARD * ACCRUAL)), roots))


def simulated(model: Any, seen: Callable[[Any, Any], jax.Array], paths: int) -> np.ndarray:
    """The mean of `seen(state, step)` after each step, for each replicate."""

    @jax.jit
    def means(normals: jax.Array) -> jax.Array:
        def advance(state: Any, draw: tuple) -> tuple:
            state = model.step(state, *draw)
            return state, seen(state, draw[0]).mean(-1)

        return jax.lax.scan(advance, model.start(sobol.CHUNK), (jnp.arange(len(normals)), normals))[1]

    draws = (sobol.draws(*model.shape, paths // sobol.REPLICATES, (1, each)) for each in range(sobol.REPLICATES))
    return np.array([np.mean([means(chunk) for chunk in chunks], 0) for chunks in draws])


def futures(beta: float, paths: int) -> tuple[float, float, float]:
    """The convexity in bp by formula and by simulation, and the second's standard error."""
    price = 2 * special.ndtr(VOL * 5**0.5 / 2) - 1
    shift, vol = FORWARD * (1 - beta) / beta, 2 * special.ndtri((1 + beta * price) / 2) / 5**0.5
    formula = lmm.futures_rate(np.full(21, FORWARD), ACCRUAL, vol**2 * ACCRUAL * np.arange(21), shift)
    mean, error = sobol.mean_and_error(simulated(flat_model(20, vol, shift), lambda state, _: state.shifted[-1], paths))
    return 1e4 * (formula - FORWARD), 1e4 * (mean[-1] - shift - FORWARD), 1e4 * error[-1]


def cross_model(steps: int, shift: float = 0.0) -> CrossModel:
    flat = flat_model(steps)
    domestic, foreign, own = joined_roots(flat.roots, flat.roots, jnp.array([0.3, 0.3, -0.3]))
    models = (MarketModel(flat.rates, flat.first_bond, roots) for roots in (domestic, foreign))
    return CrossModel(*models, jnp.array(1.0), jnp.array(shift), own * 0.1 / (1 + shift) * ACCRUAL**0.5)


def exchange_vols(model: CrossModel, paths: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Black's vols at the money after each step, in percent: by formula, by simulation, and their standard errors."""
    steps = np.arange(model.shape[0])
    times, scale = ACCRUAL * (steps + 1), 1 + float(model.shift)

    def straddle(state: Any, step: Any) -> jax.Array:
        return model.domestic.deflator(state.domestic, step) * jnp.abs(state.exchange - 1) / 2

    def black_vols(prices: np.ndarray) -> np.ndarray:
        return 200 * special.ndtri((1 + prices) / 2) / np.sqrt(times)

    variances = jax.jit(jax.vmap(model.option_variance, (0, None)))(steps, 1.0)
    prices = simulated(model, straddle, paths) * (1 + FORWARD * ACCRUAL) ** (steps + 1)
    return black_vols(scale * (2 * special.ndtr(np.sqrt(variances) / 2) - 1)), *sobol.mean_and_error(black_vols(prices))


def main() -> None:
    rows = [(beta, *futures(beta, 1 << 19), reference) for beta, reference in CONVEXITY_BP.items()]
    cells = [(beta, f"{a:.2f}", f"{b:.2f} ± {error:.2f}", f"{reference:.2f}") for beta, a, b, error, reference in rows]
    print(report.table(["β", "Convexity by formula (bp)", "Simulated", "Reference for the formula"], cells), "\n")
    cells = []
    for shift in (0.0, 1.0, -0.585):
        formula, mean, error = exchange_vols(cross_model(28, shift), 1 << 19)
        cells += [
            (shift, years, f"{formula[i]:.3f}", f"{mean[i]:.3f} ± {error[i]:.3f}", "" if shift else reference)
            for years, reference in FX_VOLS.items()
            for i in [4 * years - 1]
        ]
    print(report.table(["FX shift", "Years", "Vol by formula (%)", "Simulated", "Reference"], cells))


if __name__ == "__main__":
    with jax.enable_x64():
        main()
