"""The cost of each product beyond plain Bermudans, beside a plain Bermudan's in the same run."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import jaxlgm
from experiments.benchmark import pinned, report
from experiments.benchmark.case import Case, announce
from experiments.benchmark.report import duration, figure
from experiments.benchmark.timing import repeated
from jaxlgm.io.example import sample_exotics, write_example

PLAIN = {"id": "bermudan", "product": "swaption", "side": "payer", "exercise": None}


def timings(count: int) -> dict[str, float]:
    """The sample's deals, each repeated with other strikes."""
    with tempfile.TemporaryDirectory() as folder:
        write_example(Path(folder), deals=1)
        market = jaxlgm.read_market(Path(folder) / "market.toml")
    deals, found = sample_exotics().to_dicts(), {}
    plain = deals[1] | PLAIN | dict.fromkeys(["frequency", "first_call", "floor"]) | {"fixed_rate": 0.04}
    for deal in [plain, *deals]:
        rates = deal["fixed_rate"] + np.linspace(-0.003, 0.003, count * (32 if deal is plain else 1))
        book = pl.DataFrame([deal | {"id": str(i), "fixed_rate": rate} for i, rate in enumerate(rates)])
        assert "error" not in jaxlgm.price(book, market)["status"]
        found[deal["id"]] = min(repeated(lambda book=book: jaxlgm.price(book, market))[1]) / len(book)
    bermudans = pl.DataFrame([plain | {"id": str(i), "fixed_rate": 0.03 + 2e-5 * i} for i in range(16 * count)])
    for name, config in [("QGM, given skew", {"model": "qgm", "skew": 0.5}), ("QGM, fitted skew", {"model": "qgm"})]:
        assert "error" not in jaxlgm.price(bermudans, market, config)["status"]
        found[name] = min(repeated(lambda config=config: jaxlgm.price(bermudans, market, config))[1]) / len(bermudans)
    return found


def run(case: Case) -> str:
    announce("jaxlgm on each product")
    found = pinned.call("products_section.timings", case.scaled(64))
    rows = [(name, duration(took), figure(took / found["bermudan"], 3)) for name, took in found.items()]
    return "## Products\n\n" + report.table(["Deal", "Time per deal on one core", "Times a Bermudan"], rows)
