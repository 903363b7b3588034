"""The two-factor rollback's error on random deals, and its speed beside QuantLib's: python -m experiments.two_factors

Run it on one core, as with `taskset -c 0`.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import QuantLib as ql

import jaxlgm
from experiments.benchmark.report import duration, environment, table
from experiments.benchmark.timing import repeated, timed
from jaxlgm.io.example import write_example
from tests import quantlib
from tests.markets import BASE, BP, deals, flat_market

SECOND = {"mean_reversion": 0.5, "volatility_ratio": 0.9, "correlation": -0.7}
CONFIG = {"model": "lgm2", "second_factor": SECOND}
FINEST = CONFIG | {"tolerance_bp": 5e-5}
QUANTLIB_GRIDS = [(50, 25), (100, 50), (200, 100), (400, 200), (600, 300)]  # time steps, and points on each axis


def random_deals(count: int, product: str, seed: int = 1) -> pl.DataFrame:
    """Returns deals of a notional of 10,000, so that values are in bp, each with a second factor of its own."""
    draw = np.random.default_rng(seed)
    rows = []
    for number in range(count):
        years = int(draw.choice([3, 5, 10, 15, 30]))
        terms = {"id": str(number), "product": product, "index": "USD-SOFR", "notional": 1e4, "start": "2026-06-15"}
        terms |= {"end": f"{2026 + years}-06-15", "first_call": f"{2026 + draw.integers(1, 1 + years // 2)}-06-15"}
        terms |= {"side": draw.choice(["payer", "receiver"]), "mean_reversion": draw.uniform(-0.01, 0.1)}
        terms |= {"second_mean_reversion": draw.uniform(0.1, 1.5), "second_volatility_ratio": draw.uniform(0.2, 2)}
        terms |= {
            "second_correlation": draw.uniform(-0.95, 0.3),
            "frequency": draw.choice(["1Y", "6M"] if years < 30 else ["1Y"]),
        }
        if product == "callable_swap":
            terms |= {"fixed_rate": draw.uniform(0.025, 0.055)}
        elif product == "callable_cms":
            terms |= {"cms_tenor": "10Y", "fixed_rate": draw.uniform(-0.005, 0.005), "floor": 0.02, "cap": 0.06}
        else:
            terms |= {"cms_tenor": "10Y", "short_cms_tenor": "2Y", "gearing": 4, "fixed_rate": 0.025, "floor": 0.0}
        rows.append(terms)
    return pl.DataFrame(rows)


def grid_errors(market: jaxlgm.Market, products: list[str], count: int = 32) -> str:
    """Returns a table of the gaps between the default tolerance and one that is sixty times tighter."""
    rows = []
    for product in products:
        book = random_deals(count, product)
        jaxlgm.price(book, market, CONFIG)
        usual, seconds = timed(lambda book=book: jaxlgm.price(book, market, CONFIG))
        gaps = (usual["npv"] - jaxlgm.price(book, market, FINEST)["npv"]).abs()
        rows.append([product, gaps.count(), f"{gaps.median():.4f}", f"{gaps.max():.4f}", duration(seconds / count)])
    return table(["Product", "Deals", "Median gap, bp", "Largest", "Time a deal"], rows)


def beside_quantlib(market: jaxlgm.Market, copies: int = 128) -> str:
    """Returns a table of both engines' errors and times for a 10NC1 Bermudan under G2++."""
    one = deals(hw_volatility=0.01)
    exact = jaxlgm.price(one, market, FINEST)["npv"][0]
    book = pl.concat([one] * copies).with_columns(id=pl.int_range(copies))
    jaxlgm.price(book, market, CONFIG)
    prices, seconds = repeated(lambda: jaxlgm.price(book, market, CONFIG))
    ours = float(np.median(seconds)) / copies
    rows = [["jaxlgm", f"{(prices['npv'][0] - exact) / BP:.4f}", duration(ours), 1]]

    curve = quantlib.flat_curve()
    model = ql.G2(curve, 0.03, 0.01, SECOND["mean_reversion"], 0.01 * SECOND["volatility_ratio"], SECOND["correlation"])
    swap = quantlib.euribor_swap(curve, BASE["start"], BASE["end"])
    for steps, points in QUANTLIB_GRIDS:
        engine = ql.FdG2SwaptionEngine(model, steps, points, points)
        price, took = timed(lambda engine=engine: quantlib.swaption(swap, engine))
        name = f"FdG2SwaptionEngine, {steps} × {points} × {points}"
        rows.append([name, f"{(price - exact) / BP:.4f}", duration(took), round(took / ours)])
    return table(["Engine", "Error, bp", "Time a deal", "Times ours"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_example(folder, deals=1)
        products = sys.argv[1:] or ["callable_swap", "callable_cms", "callable_cms_spread"]
        print(grid_errors(jaxlgm.read_market(folder / "market.toml"), products), end="\n\n", flush=True)
        if "callable_swap" in products:
            print(beside_quantlib(flat_market(folder / "flat")), end="\n\n")
    print(environment())
