"""One long Bermudan under each calibration of the LMM: python -m experiments.market_models.calibrations MARKET.toml

All three match the co-terminal swaptions. The table sets each price beside what its calibration makes of the caplets.
"""

import argparse

import polars as pl

import jaxlgm
from experiments.benchmark import report

DEAL = {"id": "30nc5", "side": "payer", "notional": 10_000, "fixed_rate": 0.04, "start": "5Y", "end": "30Y"}
CALIBRATIONS = ("ametrano-joshi", "global", "coterminal")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("market")
    parser.add_argument("--index", default="USD-SOFR")
    parser.add_argument("--paths", type=int, default=131_072)
    options = parser.parse_args()
    market = jaxlgm.read_market(options.market)
    deals = [DEAL | {"index": options.index}]

    rows = []
    for calibration in CALIBRATIONS:
        settings = {"calibration": calibration, "paths": options.paths, "training_paths": 65_536}
        explained = jaxlgm.explain(deals, market, {"model": "lmm", "simulation": settings})
        price = explained.prices.row(0, named=True)
        misses = explained.instruments.filter(pl.col("series") == "caplets")["error_bp"]
        rows.append([calibration, f"{price['npv']:.1f} ± {price['standard_error']:.1f}", f"{misses.mean():.1f}"])
    one_factor = jaxlgm.price(deals, market, {"strategy": "diagonal+column"})["npv"][0]
    rows.append(["LGM, diagonal+column", f"{one_factor:.1f}", ""])
    print(report.table(["Calibration", "Value (bp)", "Mean caplet miss (bp of vol)"], rows))


if __name__ == "__main__":
    main()
