"""Path-steps a second of the LMM, beside QuantLib's evolver. Both draw Sobol numbers through a Brownian bridge."""

import jax
import jax.numpy as jnp
import numpy as np
import QuantLib as ql

from experiments.benchmark import pinned, report
from experiments.benchmark.case import Case, announce
from experiments.benchmark.report import figure
from experiments.benchmark.timing import repeated
from jaxlgm._programs import compiled
from jaxlgm.models.lmm.dynamics.evolution import MarketModel
from jaxlgm.models.lmm.dynamics.structure import Abcd, Correlation, Rates
from jaxlgm.numerics import sobol

SETUPS = ((10, 3), (20, 3), (40, 3), (40, 10), (120, 3))  # rates, factors
FORWARD, SHIFT, ACCRUAL, ABCD, FLOOR, DECAY = 0.04, 0.02, 0.5, (0.02, 0.05, 0.6, 0.1), 0.5, 0.2


def _last_rate(model: MarketModel, normals: jax.Array) -> jax.Array:
    return model.run(normals).shifted[-1].mean()


def ours(rates: int, factors: int, paths: int) -> tuple[float, float]:
    """Seconds for each path-step: with the random numbers, and without them."""
    times = ACCRUAL * np.arange(1, rates + 1)
    with jax.enable_x64():
        variances = np.array([Abcd(*ABCD).step_variances(time, jnp.asarray(times)) for time in times]).T
        roots = np.sqrt(variances)[..., None] * Correlation(FLOOR, DECAY, 1.0).roots(times, factors)
        today = Rates(np.full(rates, FORWARD), np.full(rates, ACCRUAL), np.float64(SHIFT))
        model, chunks = (
            jax.device_put(MarketModel(today, np.float64(1), roots, terminal=True)),
            list(sobol.draws(rates, factors, paths, (1,))),
        )
        run = compiled(_last_rate, (_last_rate,), model, chunks[0])
        works = (lambda: sobol.draws(rates, factors, paths, (1,)), lambda: chunks)
        timed = [
            repeated(lambda work=work: jax.block_until_ready([run(model, each) for each in work()]))[1]
            for work in works
        ]
    return min(timed[0]) / (paths * rates), min(timed[1]) / (paths * rates)


def quantlibs(rates: int, factors: int, paths: int) -> float:
    """Less the time of as many calls that do nothing."""
    times = (ACCRUAL * np.arange(1, rates + 2)).tolist()
    evolution, correlation = ql.EvolutionDescription(times), ql.ExponentialForwardCorrelation(times, FLOOR, DECAY)
    model = ql.AbcdVol(*ABCD, [1.0] * rates, correlation, evolution, factors, [FORWARD] * rates, [SHIFT] * rates)
    evolver = ql.LogNormalFwdRateIpc(
        model, ql.SobolBrownianGeneratorFactory(ql.SobolBrownianGenerator.Diagonal), ql.terminalMeasure(evolution)
    )

    def run(start: object, advance: object) -> None:
        for _ in range(paths):
            start()
            for _ in range(rates):
                advance()

    busy = min(repeated(lambda: run(evolver.startNewPath, evolver.advanceStep))[1])
    return (busy - min(repeated(lambda: run(evolver.currentStep, evolver.currentStep))[1])) / (paths * rates)


def timings(steps: int) -> list[tuple]:
    rows = []
    for rates, factors in SETUPS:
        paths = sobol.CHUNK * max(2, 10 * steps // rates**2 // sobol.CHUNK)
        rows.append((rates, factors, *ours(rates, factors, paths), quantlibs(rates, factors, paths // 2)))
    return rows


def run(case: Case) -> str:
    announce("the LMM in jaxlgm and QuantLib")
    rows = [
        (
            rates,
            factors,
            figure(1e-6 / whole, 3),
            figure(1e-6 / theirs, 3),
            figure(theirs / whole, 2),
            figure(1e-6 / alone, 3),
        )
        for rates, factors, whole, alone, theirs in pinned.call("evolver_section.timings", case.scaled(1_000_000))
    ]
    header = ["Rates", "Factors", "jaxlgm", "QuantLib", "Ratio", "jaxlgm on shared numbers"]
    return (
        "## LMM evolution\n\nMillions of path-steps a second on one core, in the terminal measure.\n\n"
        + report.table(header, rows)
    )
