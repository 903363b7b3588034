import os
import signal
import time

import polars as pl
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from polars.testing import assert_frame_equal

import jaxlgm
from jaxlgm.book import book
from jaxlgm.cli.main import run
from tests.markets import SOFR, deals

BOOK = deals(
    *({"fixed_rate": 0.03 + 0.001 * i} for i in range(20)), {"product": "callable_swap"}, {"side": "?"}, index=SOFR
)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None, "silence_logs": 100}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        yield client


def test_prices_risks_and_scenarios_equal_the_local_ones(client, sample, market, tmp_path):
    moves, remote = (
        pl.DataFrame({"scenario": ["up", "down"], "type": "parallel", "shift": [1e-3, -1e-3]}),
        jaxlgm.Config(cluster=client),
    )
    for work in (jaxlgm.price, jaxlgm.risk, lambda *inputs: jaxlgm.scenarios(*inputs, moves=moves).pnl):
        assert_frame_equal(work(BOOK, market, None), work(BOOK, market, remote), check_exact=True)
    BOOK.write_csv(tmp_path / "book.csv")
    command = [
        "price",
        str(tmp_path / "book.csv"),
        "--market",
        str(sample / "market.toml"),
        "--out",
        str(tmp_path / "out.csv"),
    ]
    assert run([*command, "--cluster", client.scheduler.address]) == 1
    assert pl.read_csv(tmp_path / "out.csv")["npv"].equals(jaxlgm.price(BOOK, market)["npv"])


class DiesOnce(WorkerPlugin):
    """Kills the first worker that has finished two tasks, as it starts another."""

    def __init__(self, marker):
        self.marker, self.finished = marker, 0

    def transition(self, key, start, finish, **_):
        self.finished += finish == "memory"
        if finish == "executing" and self.finished >= 2 and not self.marker.exists():
            self.marker.write_text(str(time.time()))
            os.kill(os.getpid(), signal.SIGKILL)


def test_a_worker_killed_in_mid_run_changes_nothing(client, market, tmp_path, monkeypatch):
    monkeypatch.setattr(book, "_BLOCK", 2)
    expected = jaxlgm.price(BOOK, market)
    client.register_plugin(DiesOnce(tmp_path / "killed"))
    assert_frame_equal(jaxlgm.price(BOOK, market, jaxlgm.Config(cluster=client)), expected, check_exact=True)
    assert (tmp_path / "killed").exists()


def test_a_bad_address(market):
    with pytest.raises(jaxlgm.InputError, match="cluster = "):
        jaxlgm.price(BOOK, market, jaxlgm.Config(cluster="nonsense://127.0.0.1"))
