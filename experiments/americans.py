"""Americans against a plain rollback with a call on every business day: python -m experiments.americans"""

import datetime
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from scipy import interpolate, signal

import jaxlgm
from experiments.claims import claims_on_flows
from jaxlgm.interfaces.resolver import MOST_CALLS
from jaxlgm.io.example import write_example

POINTS = 1 << 13
LEVELS = {"USD-SOFR": 0.04, "EUR-EURIBOR-6M": 0.029}
COMMON = {"id": "a", "notional": 1e4, "start": "2027-03-18", "end": "2036-03-18", "hw_volatility": 0.01}
CASES = [  # side, strike less the forward, other terms
    ("payer", 0, {}),
    ("receiver", 0.005, {}),
    ("payer", -0.012, {"start": "2026-03-18"}),
    ("receiver", 0, {"start": "2026-03-18", "end": "2029-03-18"}),
    ("receiver", 0, {"product": "callable_swap", "start": "2026-06-15", "first_call": "2027-06-15"}),
    ("payer", 0, {"product": "callable_swap", "notice": "30D"}),
    ("receiver", 0, {"end": "2056-03-18"}),
    ("payer", 0, {"notice": "0BD"}),
    ("receiver", 0, {"notice": "3BD"}),
    ("payer", 0, {"notice": "5BD"}),
    ("payer", 0, {"notice": "10D", "frequency": "3M", "fee": 20}),
    ("receiver", 0, {"notionals": "10000|9000|8000|6000|3000", "notice": "1BD"}),
    ("payer", 0.007, {"start": "2028-09-12", "end": "2035-09-12", "hw_volatility": 0.013}),
    ("receiver", -0.004, {"start": "2027-01-07", "end": "2042-01-07", "hw_volatility": 0.007}),
    ("payer", -0.003, {"start": "2026-08-20", "end": "2031-08-20", "frequency": "6M"}),
    ("receiver", 0.01, {"start": "2030-05-06", "end": "2050-05-06", "notice": "4BD"}),
    ("payer", 0.002, {"product": "callable_swap", "start": "2026-11-03", "end": "2038-11-03", "notice": "14D"}),
]


def random_cases(seed: int, count: int = 25) -> list[tuple[str, float, dict]]:
    random, cases = np.random.default_rng(seed), []
    for _ in range(count):
        start = datetime.date(2026, 3, 18) + datetime.timedelta(
            int(random.choice([0, 90, 400, 1500]) + random.integers(9))
        )
        terms = {
            "start": str(start),
            "end": str(start.replace(year=start.year + int(random.choice([2, 3, 4, 5, 7, 10, 15])))),
            "notice": str(random.choice(["1BD", "2BD", "2BD", "4BD", "5BD", "10BD", "30D"])),
            "frequency": str(random.choice(["1Y", "6M", "3M"])),
            "hw_volatility": random.uniform(0.008, 0.012),
        }
        cases.append((str(random.choice(["payer", "receiver"])), random.uniform(-0.012, 0.012), terms))
    return cases


def daily_calls(deal: dict, market: jaxlgm.Market) -> list[tuple]:
    """The flows, H and ζ of each business day's call, taken from Bermudans that share the days out."""
    span = np.array([deal.get("first_call", deal["start"]), deal["end"]], "M8[D]").astype(int)
    days, calls = market._data.indices[deal["index"]].calendar.business_days(*span).astype("M8[D]"), []
    for some in np.array_split(days, len(days) // MOST_CALLS + 1):
        bermudan = deal | {"first_call": None, "call_dates": "|".join(map(str, some))}
        ((_, _, claim),) = claims_on_flows([bermudan], market)
        calls += zip(claim.flows.values, claim.flows.H, claim.zeta, strict=True)
    return calls


def rolled_back(calls: list[tuple]) -> float:
    zeta = np.array([call[2] for call in calls])
    x = np.linspace(-1, 1, POINTS + 1) * (6.5 * zeta[-1] ** 0.5 + max(np.abs(H).max() * z for _, H, z in calls))
    value = np.zeros_like(x)
    for (flows, H, variance), step in zip(calls[::-1], np.diff(zeta, prepend=0)[::-1], strict=True):
        payoff = flows @ np.exp(-np.outer(H, x[::32]) - H[:, None] ** 2 * variance / 2)
        value = np.maximum(value, interpolate.CubicSpline(x[::32], payoff)(x))
        if step > 0:
            kernel = np.exp(-(x[x**2 < 81 * step] ** 2) / (2 * step))
            value = signal.fftconvolve(value, kernel / kernel.sum(), mode="same")
    return value[POINTS // 2]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_example(Path(folder), deals=1)
        market = jaxlgm.read_market(Path(folder) / "market.toml")
    rows = []
    for index, level in LEVELS.items():
        for side, offset, terms in CASES + random_cases(seed=len(rows)):
            deal = COMMON | {"index": index, "side": side, "fixed_rate": level + offset} | terms
            found = jaxlgm.price([deal | {"exercise": "american"}], market)["option_npv"][0]
            daily = 1e4 * rolled_back(daily_calls(deal, market))
            case = {"index": index, "side": side, "terms": str(terms)}
            rows.append(case | {"daily_bp": daily, "error_bp": found - daily})
    with pl.Config(tbl_rows=-1, float_precision=3):
        print(table := pl.DataFrame(rows))
        print(
            table.select(worst=pl.col("error_bp").abs().max(), root_mean_square=(pl.col("error_bp") ** 2).mean().sqrt())
        )


if __name__ == "__main__":
    main()
