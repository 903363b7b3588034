import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import polars as pl
import pytest

import jaxlgm
from experiments.benchmark.mock_card import mock_card
from jaxlgm import _programs
from jaxlgm.devices import chunks, placement
from jaxlgm.devices.placement import deals_per_device
from tests.markets import BP, SOFR, deals, totals

BOOK = deals(
    *({"fixed_rate": 0.03 + 0.001 * i, "end": f"{2031 + i}-03-18"} for i in range(23)), {"product": "swap"}, index=SOFR
)


def test_three_devices_give_what_one_does(sample, market, tmp_path):
    BOOK.write_csv(tmp_path / "book.csv")
    command = ["risk", tmp_path / "book.csv", "--market", sample / "market.toml", "--out", tmp_path / "risk.parquet"]
    code = (
        "import jax, sys; from jaxlgm.cli.main import run; assert len(jax.devices()) == 3; sys.exit(run(sys.argv[1:]))"
    )
    subprocess.run(
        [sys.executable, "-c", code, *command, "--device", "cpu"],
        check=True,
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"},
    )
    np.testing.assert_allclose(
        pl.read_parquet(tmp_path / "risk.parquet")["value"], jaxlgm.risk(BOOK, market)["value"], rtol=1e-9, atol=1e-6
    )


@pytest.mark.parametrize("device", ["tpu", "cpu:9", "cpu:x"])
def test_a_device_that_is_not_there(market, device):
    with pytest.raises(jaxlgm.InputError, match="JAX finds only"):
        jaxlgm.price(deals(), market, jaxlgm.Config(device=device))


def test_a_gpus_chunks_follow_its_memory():
    small, large = (
        SimpleNamespace(platform="gpu", memory_stats=lambda size=size: {"bytes_limit": size << 30}) for size in (8, 32)
    )
    assert deals_per_device(small, 30 * 32) >= 2000 and deals_per_device(large, 360 * 64) == 4 * deals_per_device(
        small, 360 * 64
    )


@pytest.mark.parametrize("strategy", ["diagonal", "column"], ids=["on moments", "on flows"])
def test_the_price_and_risk_programs_lower_for_cuda(market, monkeypatch, strategy):
    lowered = {}

    def exporting(function, name, *arguments, **options):
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        lowered[name[0].__name__] = exported.mlir_module()
        return _programs.compiled(function, name, *arguments, **options)

    for module in (placement, chunks):
        monkeypatch.setattr(module, "compiled", exporting)
    jaxlgm.risk(deals(index=SOFR, product="callable_swap", strategy=strategy), market)
    assert len(lowered) >= 5 and not [name for name, text in lowered.items() if "callback" in text]


def test_a_large_card_gets_a_few_full_calls_and_the_same_risk(market):
    book = deals(*({"fixed_rate": 0.03 + 1e-5 * i, "end": f"{2032 + i % 6}-03-18"} for i in range(1500)), index=SOFR)
    with mock_card() as counts:
        found = jaxlgm.risk(book, market)
    assert counts.calls.total() <= 6 and max(counts.padding("pages"), counts.padding("rollback")) < 0.3
    assert counts.calls["segment_slopes"] == counts.calls["roll_segment"] > 0
    expected = jaxlgm.risk(book, market)
    for measure in ("npv", "delta", "vega"):
        np.testing.assert_allclose(totals(found, measure), totals(expected, measure), rtol=1e-9)


def test_the_chosen_device_runs_every_program(sample, tmp_path):
    deals({"product": "callable_swap"}, index=SOFR).write_csv(tmp_path / "book.csv")
    command = ["risk", tmp_path / "book.csv", "--market", sample / "market.toml", "--theta", "--device", "cpu:1"]
    code = (
        "import sys; from jaxlgm.cli.main import run; from jaxlgm._programs import _programs; run(sys.argv[1:]);"
        "print(len(_programs), {device.id for key in _programs for device in key.devices})"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code, *command], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    )
    count, devices = printed.decode().splitlines()[-1].split(" ", 1)
    assert int(count) > 6 and devices == "{1}"


def test_float32_holds_a_tenth_of_a_bp_or_falls_back(market):
    book = pl.concat(
        [BOOK, deals({"id": "strong", "mean_reversion": 0.3, "end": "2056-03-18"}, index=SOFR)], how="diagonal"
    )
    single, double = (jaxlgm.risk(book, market, jaxlgm.Config(precision=each)) for each in ("float32", "float64"))
    errors = np.abs(totals(single, "npv") - totals(double, "npv"))
    assert 1e-6 * BP < errors.max() < 0.1 * BP and errors[-1] < 1e-6 * BP
    assert single.drop_nulls("message")["id", "message"].rows() == [
        ("strong", "priced in float64, as float32 would not hold 0.1 bp")
    ]
    for measure in ("delta", "vega"):
        np.testing.assert_allclose(totals(single, measure), totals(double, measure), rtol=1e-3, atol=1e-3 * BP)
