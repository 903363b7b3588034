"""Reads the examples that come with ORE, and prices some of them beside ORE itself. Needs Linux.

Run it with the folder Examples of ORE's repository: python -m experiments.ore_examples PATH/Examples

It counts the distinct trades of each kind that are read. It then converts ORE's two main market files, and prices the
euro trades with both engines; ORE discounts the others on cross-currency curves. ORE uses its own conventions, curves
and engines, so a gap holds the differences of the markets and of the calibrations. `ore_import` has neither.
"""

import contextlib
import io
import re
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import polars as pl

import jaxlgm
from experiments.benchmark import pinned, report
from jaxlgm.cli.main import run
from jaxlgm.dates.indices import INDICES
from jaxlgm.io.ore import words
from jaxlgm.io.sources import read_table

KINDS = ("Swaption", "CallableSwap", "CapFloor", "CallableBond", "Bond", "Swap")
PRICED = ("Swaption", "CallableSwap", "CapFloor", "Swap")
LARGEST_FILE = 3_000_000  # bytes; the larger portfolios only repeat one trade


class Setup(NamedTuple):
    """One of ORE's main markets: a folder of Examples, and the files in it."""

    date: str
    folder: str
    quotes: str
    fixings: str
    curves: tuple[str, ...]  # the ids of its euro curves
    has_smile: bool


SETUPS = (
    Setup(
        "2016-02-05",
        "Input",
        "market_20160205.txt",
        "fixings_20160205.txt",
        ("EUR1D", "EUR1M", "EUR3M", "EUR6M"),
        False,
    ),
    Setup("2025-02-10", "Products/Input", "marketdata.csv", "fixings.csv", ("EUR-ESTER", "EUR-EURIBOR-3M"), True),
)


class Trade(NamedTuple):
    kind: str
    file: Path
    element: ElementTree.Element

    @property
    def is_on_built_in_indices(self) -> bool:
        legs = {leg.text for leg in self.element.iter("LegType")}
        indices = {words.index_name(index.text or "") for index in self.element.iter("Index")}
        return legs <= {"Fixed", "Floating"} and indices <= set(INDICES)


def distinct_trades(examples: Path) -> list[Trade]:
    """Returns one of each trade that the portfolios hold. A copy beside a file of reference data is preferred."""
    trades: dict[str, Trade] = {}
    for file in sorted(examples.rglob("*.xml"), key=lambda file: "Input" not in file.parts):
        if "ExpectedOutput" in file.parts or file.stat().st_size > LARGEST_FILE:
            continue
        with contextlib.suppress(ElementTree.ParseError):
            for element in ElementTree.fromstring(file.read_text(errors="ignore").lstrip()).findall("Trade"):
                kind = element.findtext("TradeType", "")
                if kind in KINDS and (data := element.find(f"{kind}Data")) is not None:
                    terms = re.sub(r"\s", "", ElementTree.tostring(data, encoding="unicode"))
                    trades.setdefault(terms, Trade(kind, file, element))
    return list(trades.values())


def read_ones(trades: list[Trade]) -> Iterator[Trade]:
    by_file = defaultdict(list)
    for trade in trades:
        by_file[trade.file].append(trade)
    for file, own in by_file.items():
        table = read_table(file)
        refused = {table.cells["id"][int(row)] for note in table.faults if note.fatal for row in note.rows}
        yield from (trade for trade in own if trade.element.get("id") not in refused)


def counts(trades: list[Trade], read: list[Trade]) -> str:
    def count(some: list[Trade], kind: str, built_in: bool) -> str:
        return str(sum(trade.kind == kind and trade.is_on_built_in_indices >= built_in for trade in some))

    rows = [[kind, *(count(some, kind, only) for only in (False, True) for some in (trades, read))] for kind in KINDS]
    return report.table(["Kind", "Distinct", "Read", "On built-in indices", "Read"], rows)


def convert(quotes: Path, fixings: Path, folder: Path) -> None:
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        status = run(["convert-ore", str(quotes), str(folder), "--fixings", str(fixings)])
    if status:
        raise RuntimeError(f"{quotes} was not converted")


def configured_quotes(inputs: Path, setup: Setup) -> str:
    """Returns a market file without the swaps and the smiles that ORE's configuration passes over."""
    curves = ElementTree.parse(inputs / "curveconfig.xml").iter("YieldCurve")
    used = {
        quote.text for curve in curves if curve.findtext("CurveId") in setup.curves for quote in curve.iter("Quote")
    }

    def is_unused(line: str) -> bool:
        swap = re.search(r"IR_SWAP/RATE/EUR/[^\s,]+", line)
        return swap[0] not in used if swap else "/Smile/" in line and not setup.has_smile

    return "\n".join(line for line in (inputs / setup.quotes).read_text().splitlines() if not is_unused(line))


def comparison(examples: Path, setup: Setup, trades: list[Trade], scratch: Path) -> str:
    """Returns the gaps between the two engines on one market, in bp of notional, by kind of trade."""
    inputs = examples / setup.folder
    market = scratch / setup.date
    convert(inputs / setup.quotes, inputs / setup.fixings, scratch / f"whole-{setup.date}")
    (scratch / "quotes.txt").write_text(configured_quotes(inputs, setup))
    convert(scratch / "quotes.txt", inputs / setup.fixings, market)
    root = ElementTree.Element("Portfolio")
    for number, trade in enumerate(trades):
        trade.element.set("id", f"{trade.kind}-{number}")
        root.append(trade.element)
    portfolio = ElementTree.tostring(root, encoding="unicode")
    (scratch / "portfolio.xml").write_text(portfolio)

    theirs = pinned.call("ore_engine.price_example", portfolio, str(inputs), setup.date, setup.quotes, setup.fixings)
    kappa = re.search(
        r'"BermudanSwaption".*?"Reversion">([^<]+)', (inputs / "pricingengine.xml").read_text(), re.DOTALL
    )
    prices = jaxlgm.price(scratch / "portfolio.xml", market / "market.toml", {"mean_reversion": float(kappa[1])})
    notionals = read_table(scratch / "portfolio.xml").cells["notional"].cast(float)
    prices = prices.with_columns(notional=notionals, ore=pl.col("id").replace_strict(theirs, default=None))
    prices = prices.filter(
        pl.col("npv") != 0, pl.col("ore") != 0, currency="EUR"
    )  # which also drops those that either refused
    gaps = defaultdict(list)
    for row in prices.iter_rows(named=True):
        trade = trades[int(row["id"].split("-")[1])]
        name = f"{trade.element.findtext('.//Style', '')} {trade.kind}".strip()
        gaps[name].append(
            (1e4 * abs(row["ore"]) / row["notional"], 1e4 * abs(row["npv"] - row["ore"]) / row["notional"])
        )
    rows = []
    for name, pairs in sorted(gaps.items()):
        size, gap = np.transpose(pairs)
        rows.append([name, str(len(gap)), f"{np.median(size):.0f}", f"{np.median(gap):.2f}", f"{gap.max():.2f}"])
    return report.table(["Trades", "Priced by both", "Median price", "Median gap", "Largest gap"], rows)


def main() -> None:
    examples = Path(sys.argv[1]).resolve()
    trades = distinct_trades(examples)
    read = list(read_ones(trades))
    print(f"{counts(trades, read)}\n")
    with tempfile.TemporaryDirectory(prefix="ore-examples-") as scratch:
        for setup in SETUPS:
            is_products = setup.folder.startswith("Products")
            sample = [
                trade
                for trade in read
                if trade.kind in PRICED
                and trade.is_on_built_in_indices
                and ("Products" in trade.file.parts) == is_products
            ]
            print(f"On {setup.quotes}, in bp of notional:\n\n{comparison(examples, setup, sample, Path(scratch))}\n")
    print(report.environment())


if __name__ == "__main__":
    main()
