import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import polars as pl
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from polars.testing import assert_frame_equal

import jaxlgm
from jaxlgm.book import cluster
from jaxlgm.cli.main import run
from jaxlgm.devices import placement
from tests.markets import SOFR, deals

BOOK = deals(
    *({"fixed_rate": 0.03 + 0.001 * i} for i in range(20)), {"product": "callable_swap"}, {"side": "?"}, index=SOFR
)


# Given no dashboard address, a scheduler still serves HTTP, on port 8787 of every interface.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "worker_dashboard_address": "127.0.0.1:0",
    "silence_logs": 100,
}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as local, Client(local) as client:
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


def test_exposures_and_their_shares_equal_the_local_ones(client, market):
    book = deals({}, {"product": "swap", "side": "receiver"}, index=SOFR, hw_volatility=0.01, netting_set="ACME")
    local, remote = (
        jaxlgm.exposure_report(book, market, config, paths=512) for config in (None, jaxlgm.Config(cluster=client))
    )
    assert local.deals["cva"].abs().min() > 0
    assert_frame_equal(local.profiles, remote.profiles)
    assert_frame_equal(local.deals, remote.deals)


def small_parcels(monkeypatch, deals):
    for module in (placement, cluster):
        monkeypatch.setattr(module, "CPU_PARCEL", placement.ParcelSize(deals, 1000))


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
    small_parcels(monkeypatch, 2)
    expected = jaxlgm.price(BOOK, market)
    client.register_plugin(DiesOnce(tmp_path / "killed"))
    assert_frame_equal(jaxlgm.price(BOOK, market, jaxlgm.Config(cluster=client)), expected, check_exact=True)
    assert (tmp_path / "killed").exists()


def test_a_bad_address(market):
    with pytest.raises(jaxlgm.InputError, match="cluster = "):
        jaxlgm.price(BOOK, market, jaxlgm.Config(cluster="nonsense://127.0.0.1"))


@pytest.fixture
def empty(monkeypatch):
    """A cluster with no worker yet. Its workers are threads of this process, so they need compile nothing."""
    small_parcels(monkeypatch, 1)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK) as local:
        yield local


class Gate:
    """Holds each block on its worker until the gate is opened."""

    def __init__(self, monkeypatch):
        self.opened, self.entered = threading.Event(), threading.Semaphore(0)
        whole = cluster.Job.whole

        def held(job, block):
            self.entered.release()
            assert self.opened.wait(60)
            return whole(job, block)

        monkeypatch.setattr(cluster.Job, "whole", held)

    def holds(self, blocks):
        return all(self.entered.acquire(timeout=20) for _ in range(blocks))


@pytest.fixture
def gate(monkeypatch):
    gate = Gate(monkeypatch)
    yield gate
    gate.opened.set()


@pytest.fixture
def command(empty, sample, tmp_path):
    """Starts `jaxlgm price` on the cluster in another thread, and gives the future of its exit status."""
    BOOK.head(20).write_csv(tmp_path / "book.csv")
    files = [str(tmp_path / "book.csv"), "--market", str(sample / "market.toml"), "--out", str(tmp_path / "out.csv")]
    with ThreadPoolExecutor(1) as pool:
        yield lambda: pool.submit(run, ["price", *files, "--cluster", empty.scheduler_address])


def test_an_adaptive_cluster_starts_from_no_workers(empty, market):
    empty.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
    found = jaxlgm.price(BOOK, market, jaxlgm.Config(cluster=empty.scheduler_address))
    assert_frame_equal(found, jaxlgm.price(BOOK, market), check_exact=True)


def test_workers_that_join_late_are_given_blocks(empty, command, gate, monkeypatch):
    monkeypatch.setattr(cluster, "_LEAST_PARCELS", 1)
    empty.scale(1)
    status = command()
    assert gate.holds(1)
    empty.scale(6)
    assert gate.holds(5)
    gate.opened.set()
    assert status.result(60) == 0


def test_a_run_ends_when_every_worker_has_left(empty, command, gate, tmp_path, capsys):
    empty.scale(1)
    empty.wait_for_workers(1)
    with dask.config.set({"jaxlgm.worker-timeout": "200ms"}):
        status = command()
        assert gate.holds(1)
        (worker,) = empty.workers.values()
        empty.sync(worker.close, executor_wait=False)
        assert status.result(60) == 2
    assert "no worker for 0.2 seconds" in capsys.readouterr().err and not (tmp_path / "out.csv").exists()


def test_a_lost_scheduler_gives_status_two(empty, command, tmp_path, capsys):
    status = command()
    while not empty.scheduler.tasks and not status.done():
        time.sleep(0.01)
    empty.sync(empty.scheduler.close)
    assert status.result(60) == 2 and not (tmp_path / "out.csv").exists()
    with dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        empty.close()  # or it would spend 30 seconds calling its scheduler
    said = capsys.readouterr().err
    assert "the scheduler was lost" in said and "Traceback" not in said


def test_an_error_in_a_block_is_not_taken_for_a_lost_scheduler(empty, market, monkeypatch):
    def fail(job, block):
        raise TimeoutError("on the worker")

    monkeypatch.setattr(cluster.Job, "whole", fail)
    empty.scale(1)
    with pytest.raises(TimeoutError, match="on the worker"):
        jaxlgm.price(BOOK, market, jaxlgm.Config(cluster=empty.scheduler_address))
