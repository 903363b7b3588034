import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import polars as pl
import pytest

import jaxlgm
from jaxlgm._api.inputs import load
from jaxlgm.book.book import blocks
from jaxlgm.book.chunks import batched
from jaxlgm.book.placement import deals_per_device
from jaxlgm.book.resolution import resolve
from jaxlgm.pricing import derivatives, stages
from jaxlgm.pricing.grids import SPECTRAL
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


def test_the_price_and_risk_programs_lower_for_cuda(market, x64):
    (batch,), _ = resolve(next(blocks(load(deals(index=SOFR), market, None).book)), market)
    shared, grid = (batch.view(market),), (SPECTRAL.solvers[0],)
    exercises = jax.eval_shape(batched(stages.prepare, (batch.kernel,)), shared, (batch.deals,)).claim
    for function, static, *arguments in [
        (stages.prepare, (batch.kernel,), shared, (batch.deals,)),
        (stages.solve, grid, (), (exercises,)),
        (derivatives.rollback_gradient, grid, (), (exercises,)),
        (derivatives.option_gradient, (batch.kernel,), shared, (batch.deals, exercises)),
    ]:
        exported = jax.export.export(jax.jit(batched(function, static)), platforms=["cuda"])(*arguments)
        assert exported.platforms == ("cuda",) and "callback" not in exported.mlir_module()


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
