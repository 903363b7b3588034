"""Tables 6, 7 and 10 to 13 of Ametrano and Joshi: python -m experiments.market_models.ametrano_joshi

Table 4 is taken as given, since a fit to Table 3 does not give it. The paper's later tables follow only if the first
row of Table 6 is the first calendar step, not the last, so that order is used here. The paper omits the first discount
factor; 0.955 fits its prices.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

from experiments.benchmark import report
from jaxlgm.models.lmm.calibration import ametrano_joshi
from jaxlgm.models.lmm.dynamics.evolution import MarketModel
from jaxlgm.models.lmm.dynamics.structure import Abcd, Correlation, Rates
from jaxlgm.models.lmm.paths.bermudan import OneCurrency
from jaxlgm.models.lmm.paths.simulator import Simulator
from jaxlgm.models.lmm.simulation_settings import Simulation
from jaxlgm.numerics.sobol import mean_and_error

TIMES, FIRST_BOND = np.arange(1.0, 10.0), 0.955
RATES = Rates(np.array([4.37, 4.39, 4.43, 4.48, 4.55, 4.66, 4.74, 4.86, 4.92]) / 100, np.ones(9), np.float64(0))
CAPLET_VOLS = np.array([14.6, 14.3, 14.0, 13.6, 13.2, 12.8, 12.5, 12.1, 11.8]) / 100
COTERMINAL_VOLS = np.array([13.0, 12.8, 12.6, 12.5, 12.3, 12.2, 12.0, 11.9, 11.8]) / 100
ABCD = np.array([  # by tenor
    [0.057, 0.064, 0.067, 0.067, 0.066, 0.060, 0.055, 0.050, 0.048],
    [0.047, 0.027, 0.012, -0.0032, 7.44e-6, 4.412e-5, 8.31e-6, -5.41e-6, 2.51e-6],
    [0.500, 0.427, 0.356, 0.213, 0.306, 0.296, 0.278, 0.259, 0.236],
    [0.084, 0.084, 0.085, 0.087, 0.089, 0.089, 0.089, 0.088, 0.088],
])  # fmt: skip


def _by_rate(*rows: list[int]) -> np.ndarray:
    """From the paper's rows of steps and columns of tenors."""
    return np.array([np.pad(row, (0, 9 - len(row))) for row in rows]).T[::-1] / 1e5


TABLE_6 = _by_rate(
    [2123, 2129, 2132, 2134, 2108, 1996, 1860, 1768, 1690], [2066, 1921, 1811, 1753, 1696, 1637, 1557, 1508],
    [1789, 1662, 1550, 1483, 1421, 1393, 1346], [1496, 1425, 1346, 1290, 1235, 1224], [1257, 1233, 1189, 1150, 1106],
    [1081, 1087, 1071, 1047], [956, 978, 981], [871, 900], [813],
)  # fmt: skip
TABLE_7 = _by_rate(
    [2101, 1991, 2119, 2010, 2115, 1941, 1875, 1673, 1690], [2044, 1941, 1758, 1779, 1625, 1728, 1432, 1604],
    [1793, 1611, 1593, 1380, 1487, 1187, 1456], [1457, 1479, 1266, 1395, 1126, 1395], [1261, 1132, 1255, 1010, 1212],
    [1019, 1180, 918, 1282], [997, 760, 1172], [745, 1241], [1036],
)  # fmt: skip
STRIKES, FACTORS = (0.04, 0.05, 0.06, 0.07), (1, 2, 3, 4, 9)
BOUNDS = np.array([  # in bp, by strike, then factors: SMM lower, LMM lower, SMM upper, LMM upper
    [[500, 500, 503, 507], [501, 501, 504, 508], [501, 502, 505, 508], [501, 501, 505, 509], [501, 501, 504, 507]],
    [[200, 200, 206, 208], [201, 201, 208, 210], [202, 202, 207, 210], [202, 202, 209, 210], [202, 202, 208, 209]],
    [[82, 82, 86, 87], [83, 83, 87, 88], [83, 83, 87, 89], [83, 83, 88, 87], [83, 83, 87, 88]],
    [[35, 35, 36, 36], [35, 35, 37, 37], [35, 35, 36, 36], [35, 35, 37, 37], [35, 35, 37, 37]],
])  # fmt: skip


def table_6() -> np.ndarray:
    shapes = np.array([Abcd(*column).variance(TIMES - 1, TIMES) for column in ABCD.T[::-1]]) * np.tri(9)
    return shapes * (COTERMINAL_VOLS**2 * TIMES / shapes.sum(-1))[:, None]


@jax.jit
def _calibrated(correlations: jax.Array) -> jax.Array:
    def correct(caplets: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        roots = ametrano_joshi.calibrate(
            jax.tree.map(jnp.asarray, RATES), correlations, TABLE_6, TABLE_6.sum(-1), caplets
        )
        return caplets * CAPLET_VOLS**2 * TIMES / (roots**2).sum((0, 2)), roots

    return jax.lax.scan(correct, CAPLET_VOLS**2 * TIMES, length=4)[1][-1]


def roots(factors: int) -> np.ndarray:
    return np.asarray(_calibrated(Correlation(0.5, 0.2, 0.5).roots(TIMES, factors)))


def table_7() -> np.ndarray:
    return ((np.asarray(jax.jit(Rates.to_swaps)(RATES)) @ roots(9)) ** 2).sum(-1).T * np.tri(9)


def payers(model: MarketModel, strikes: tuple[float, ...]) -> OneCurrency:
    dates, starts = np.arange(10), np.arange(9)[:, None]
    amounts = [(dates == starts) * 1.0 - strike * (dates > starts) - (dates == 9) for strike in strikes]
    return jax.tree.map(lambda *each: np.stack(each), *(OneCurrency(model, each, np.float64(0)) for each in amounts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1 << 19)
    parser.add_argument("--nested", type=int, default=512, help="outer and inner paths; the paper has 1024")
    options = parser.parse_args()
    for name, found, printed in (("6", table_6(), TABLE_6), ("7", table_7(), TABLE_7)):
        cells = [
            [f"{a:.5f} ({b:.5f})" if b else "" for a, b in zip(*rows, strict=True)]
            for rows in zip(found[::-1].T, printed[::-1].T, strict=True)
        ]
        print(f"Table {name}, with the paper's in brackets. The worst gap is {np.abs(found - printed).max():.1e}.\n")
        print(report.table([f"{tenor}Y" for tenor in range(1, 10)], cells), "\n")

    settings = Simulation(
        paths=options.paths, training_paths=65_536, outer_paths=options.nested, inner_paths=options.nested
    )
    found = np.zeros((2, *BOUNDS.shape))  # each figure, and its standard error
    for i, factors in enumerate(FACTORS):
        for j, of_swaps in enumerate((True, False)):
            model = MarketModel(RATES, np.float64(FIRST_BOND), roots(factors), of_swaps, terminal=of_swaps)
            simulator = Simulator(payers(model, STRIKES), np.ones((len(STRIKES), 9), bool), settings)
            (lower, error), (gap, gap_error) = mean_and_error(simulator.outcomes.value), simulator.duality_gaps()
            found[:, :, i, j], found[:, :, i, j + 2] = (lower, error), (lower + gap, np.hypot(error, gap_error))
    values, errors = 1e4 * found
    rows = [
        [
            f"{strike:.0%}",
            factors,
            *(f"{a:.1f} ± {e:.1f} ({b})" for a, e, b in zip(values[k, i], errors[k, i], BOUNDS[k, i], strict=True)),
        ]
        for k, strike in enumerate(STRIKES)
        for i, factors in enumerate(FACTORS)
    ]
    print("Tables 10 to 13, in bp, with the printed values in brackets.\n")
    print(report.table(["Strike", "Factors", "SMM lower", "LMM lower", "SMM upper", "LMM upper"], rows))
    print(f"\nThe worst gap in a lower bound is {np.abs(values - BOUNDS)[..., :2].max():.2f} bp.")


if __name__ == "__main__":
    with jax.enable_x64():
        main()
