import openpyxl
import polars as pl
import pytest

import jaxlgm
from jaxlgm.cli.main import run
from jaxlgm.io.results import output
from jaxlgm.io.sources import read_table
from tests.markets import SOFR, deals

IDS = ["=1+1", "@SUM(A1)", "-2+3", "+cmd", "-0.01", "plain"]


@pytest.fixture(scope="module")
def prices(market):
    return jaxlgm.price(deals(*({"id": name} for name in IDS), product="swap"), market)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "json"])
def test_each_format_reads_back_and_is_the_same_every_time(prices, tmp_path, suffix):
    first, second = (tmp_path / f"{name}.{suffix}" for name in "ab")
    for path in (first, second):
        output.write_table(prices, path)
    cells = read_table(first).cells
    assert cells["id"].to_list() == IDS and cells["npv"].cast(float).to_list() == pytest.approx(
        prices["npv"].to_list(), rel=1e-15
    )
    assert first.read_bytes() == second.read_bytes()


def test_text_that_begins_like_a_formula_stays_text(prices, tmp_path):
    for name in ("out.csv", "out.xlsx"):
        output.write_table(prices.with_columns(pl.lit("x").alias("=header")), tmp_path / name)
    written = pl.read_csv(tmp_path / "out.csv")
    assert written["id"].to_list() == ["'" + name for name in IDS[:4]] + IDS[4:] and written.columns[-1] == "'=header"
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]} == {"s"}


def test_an_interrupted_write_leaves_the_earlier_file_whole(prices, tmp_path, monkeypatch):
    def interrupted(self, file, **_):
        file.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "out.csv").write_text("earlier")
    monkeypatch.setattr(pl.DataFrame, "write_csv", interrupted)
    with pytest.raises(KeyboardInterrupt):
        output.write_table(prices, tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_check_lists_every_problem_at_once(sample, tmp_path, capsys):
    for path in sample.iterdir():
        (tmp_path / path.name).write_text(
            path.read_text().replace("deposit,ON,1.95", "deposit,ON,x").replace("\n1M,", "\nsoon,")
        )
    book = deals(
        {"side": "?", "notional": "x"},
        {},
        {"index": SOFR, "product": "swap", "start": "2020-01-06", "frequency": "20Y"},
    )
    book.write_csv(tmp_path / "book.csv")
    assert run(["check", str(tmp_path / "book.csv"), "--market", str(tmp_path / "market.toml")]) == 2
    lines = capsys.readouterr().out.splitlines()
    causes = [
        "estr.csv, line 2",
        "sofr_vols.csv",
        "euribor6m_vols.csv",
        "sofr_caplets.csv",
        "column side",
        "column notional",
        "no USD-SOFR fixing",
    ]
    assert all(cause in line for cause, line in zip(causes, lines, strict=True))
    assert run(["check", str(tmp_path / "book.csv"), "--market", str(sample / "market.toml")]) == 1
    assert run(["check", str(sample / "deals.csv"), "--market", str(sample / "market.toml")]) == 0
