import asyncio
import subprocess
import sys
import threading

import polars as pl
import pytest

import jaxlgm
from jaxlgm.cli.main import run
from jaxlgm.io import progress
from tests.markets import deals, price_one


@pytest.fixture
def command(sample, tmp_path, capsys):
    def invoke(verb, book, *more):
        book.write_csv(tmp_path / "book.csv")
        status = run([verb, str(tmp_path / "book.csv"), "--market", str(sample / "market.toml"), *map(str, more)])
        return status, *capsys.readouterr()

    return invoke


def test_price_prints_a_table(command, market):
    status, out, err = command("price", deals())
    assert status == 0 and f"{price_one(market)['npv']:,.2f}" in out and "1 of 1 deals priced" in err


def test_a_failed_deal_gives_status_one_and_the_rest_are_written(command, market, tmp_path):
    status, out, err = command("price", deals({"side": "?"}, {}), "--out", tmp_path / "out.csv")
    assert (status, out) == (1, "") and "line 2, column side" in err
    assert pl.read_csv(tmp_path / "out.csv")["npv"].to_list() == [None, price_one(market)["npv"]]


@pytest.mark.parametrize(
    ("verb", "book", "more", "cause"),
    [
        ("price", deals().drop("notional"), [], "no column notional"),
        ("price", deals(), ["--config", "absent.toml"], "absent.toml"),
        ("price", deals(), ["--out", "absent/out.csv"], "does not exist"),
        ("price", deals(), ["--colour"], "colour"),
        ("price", deals(), ["--model", "qmg"], "model = 'qmg' is not one of lgm, lgm2, qgm"),
        ("price", deals(), ["--solver", "tree"], "solver = 'tree' is not one of spectral"),
        ("price", deals(), ["--skew", "0.5"], 'needs model = "qgm"'),
        ("price", deals(), ["--date-order", "ymd"], "date_order"),
        ("explain", deals({}, {}), [], "--id"),
        ("explain", deals(), ["--id", "x"], "no deal has the id x"),
    ],
)
def test_nothing_could_run(command, verb, book, more, cause):
    status, out, err = command(verb, book, *more)
    assert (status, out) == (2, "") and cause in err and "Traceback" not in err


def test_explain(command):
    status, out, _ = command("explain", deals({"side": "?"}, {}), "--id", "d1")
    assert status == 0
    assert all(word in out for word in ("switch_value", "boundary_rate", "probability", "error_bp", "hw_volatility"))


def test_example_keeps_files_that_were_changed(tmp_path, capsys):
    assert [run(["example", str(tmp_path)]) for _ in range(2)] == [0, 0]
    (tmp_path / "deals.csv").write_text("mine")
    assert run(["example", str(tmp_path)]) == 2 and (tmp_path / "deals.csv").read_text() == "mine"


def test_help_imports_nothing_heavy():
    code = "import sys; from jaxlgm.cli.main import run; run(['--help']); "
    code += "print({'jax', 'polars', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")


def test_risk(command, tmp_path):
    status, out, _ = command("risk", deals())
    assert status == 0 and "EUR-ESTR" in out and "Totals" in out
    names = ["out", "totals", "swap-hedges", "swaption-hedges", "report"]
    assert (
        command("risk", deals({}, {"side": "?"}), "--theta", *(f"--{name}={tmp_path / name}" for name in names))[0] == 1
    )
    assert pl.read_csv(tmp_path / "out").columns[:7] == [
        "id",
        "measure",
        "factor",
        "expiry",
        "tenor",
        "offset",
        "value",
    ]
    assert "theta" in pl.read_csv(tmp_path / "totals")["measure"] and all((tmp_path / name).exists() for name in names)


def test_scenarios_and_pnl(command, sample, tmp_path):
    (tmp_path / "moves.csv").write_text("scenario,type,shift\nup,parallel,10bp\ndown,parallel,-10bp\n")
    status, out, _ = command(
        "scenarios", deals(product="swap"), "--moves", tmp_path / "moves.csv", "--out", tmp_path / "pnl.csv"
    )
    assert status == 0 and f"{-pl.read_csv(tmp_path / 'pnl.csv')['pnl'][1]:,.2f}" in out.split("expected_shortfall")[1]
    status, out, _ = command("pnl", deals(product="swap"), "--to", sample / "market.toml")
    assert status == 0 and "unexplained" in out


def test_progress_goes_to_standard_error(command, monkeypatch):
    monkeypatch.setattr(progress, "_BETWEEN_LINES", 0)
    _, out, err = command("price", deals({}, {"product": "callable_swap"}))
    assert "Pricing: 100%" in err and "Pricing" not in out


@pytest.mark.parametrize(
    ("settings", "flags", "expected"),
    [
        ("skew = 0.5", ["--model", "qgm"], {"model": "qgm", "skew": 0.5}),
        ('model = "qgm"', ["--skew", "0.5"], {"model": "qgm", "skew": 0.5}),
        ("upper_bound = true", ["--model", "smm"], {"model": "smm", "upper_bound": True}),
        ("simulation.seed = 2", ["--model", "lmm"], {"model": "lmm", "simulation": {"seed": 2}}),
        ('solver = "tree"', ["--solver", "pde"], {"solver": "pde"}),
        ('carry = ["a"]', [], {"carry": ("a",)}),
        ("", ["--carry", "a", "--carry", "b"], {"carry": ("a", "b")}),
    ],
)
def test_a_file_and_the_flags_are_checked_together(command, monkeypatch, tmp_path, settings, flags, expected):
    configs = []
    monkeypatch.setattr(jaxlgm, "check", lambda *inputs: configs.append(inputs[2]) or pl.DataFrame({"severity": []}))
    (tmp_path / "run.toml").write_text(settings)
    assert command("check", deals(), "--config", tmp_path / "run.toml", *flags)[0] == 0
    assert configs == [jaxlgm.Config(**expected)]


def test_carry_silences_unread_columns(command):
    book = deals(mtm=1e5, Haircut="2%")
    assert "mtm" in command("check", book)[1]
    assert command("check", book, "--carry", "mtm, haircut")[:2] == (0, "")


@pytest.mark.parametrize("error", [IndexError, MemoryError, asyncio.CancelledError, pl.exceptions.PanicException])
def test_an_unexpected_failure_gives_status_two(command, monkeypatch, error):
    def fail(*_, **__):
        raise error("the cause")

    monkeypatch.setattr(jaxlgm, "price", fail)
    status, out, err = command("price", deals())
    assert (status, out) == (2, "") and err.endswith(f"stopped unexpectedly: {error.__name__}: the cause\n")


def test_the_progress_line_says_when_it_is_compiling(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    seen = threading.Event()
    monkeypatch.setattr(progress, "compiling", lambda: seen.set() or 1)
    with progress.progress_bar("Pricing", wanted=True):
        assert seen.wait(60)
    assert capsys.readouterr().err.startswith("Pricing: 0% (compiling programs")
