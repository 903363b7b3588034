import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from jaxlgm import _programs
from jaxlgm._compiler import Effort, drafts_allowed
from jaxlgm._pytrees import pytree
from jaxlgm.devices.chunks import map_deals


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    """Runs a small program as a new process would, and returns how often it has been traced."""
    monkeypatch.setenv("JAXLGM_CACHE", str(tmp_path / "cache"))
    traces = []

    def double(x):
        traces.append(x)
        return 2 * x

    def run(effort=Effort.FULL):
        monkeypatch.setattr(_programs, "_programs", {})
        x = np.arange(3, dtype=np.float32)
        assert _programs.compiled(lambda x: double(x), ("double",), x, effort=effort)(x).tolist() == [0, 2, 4]
        return len(traces)

    return run


def test_a_stored_program_is_not_traced_again(fresh):
    assert [fresh(), fresh()] == [1, 1]


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:99] + b"?" + data[100:]]
)
def test_a_corrupt_file_is_replaced(fresh, tmp_path, damage):
    fresh()
    (stored,) = (tmp_path / "cache").iterdir()
    stored.write_bytes(damage(stored.read_bytes()))
    assert [fresh(), fresh()] == [2, 2]


def test_a_cache_that_cannot_be_written_only_costs_time(fresh, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert [fresh(), fresh()] == [1, 2]


def test_a_program_that_cannot_be_serialised_only_costs_time(fresh, monkeypatch):
    def refuse(program):
        raise NotImplementedError("serialize_executables with const_args")

    monkeypatch.setattr(_programs.serialize_executable, "serialize", refuse)
    assert [fresh(), fresh()] == [1, 2]


def test_another_optax_does_not_share_programs(fresh, monkeypatch):
    fresh()
    monkeypatch.setattr(_programs.importlib.metadata, "version", lambda name: "99.0")
    assert [fresh(), fresh()] == [2, 3]  # a process that began before the upgrade stays off the disk
    monkeypatch.setattr(_programs, "_versions_at_import", _programs._versions())
    assert [fresh(), fresh()] == [4, 4]


def test_another_backend_version_has_another_file():
    def path(version):
        device = SimpleNamespace(device_kind="card", client=SimpleNamespace(platform_version=version))
        devices = type("Devices", (tuple,), {"__repr__": lambda self: "devices"})([device])
        return _programs._path(_programs._Key(("double",), None, (), (), devices, Effort.FULL))

    assert path("cuda 13.0") == path("cuda 13.0") != path("cuda 13.1")


RUN_AND_UPGRADE = """
import sys, pathlib, numpy, jaxlgm.formula
if sys.argv[1:]:
    pathlib.Path(jaxlgm.formula.__file__).write_text(sys.argv[1])
from jaxlgm._programs import call
print(call(jaxlgm.formula.formula, numpy.ones(())))
"""


def test_a_process_that_lives_through_an_upgrade_stores_no_old_code(tmp_path):
    shutil.copytree(Path(_programs.__file__).parent, tmp_path / "jaxlgm")
    (tmp_path / "jaxlgm" / "formula.py").write_text("def formula(x): return 2 * x")

    def run(*upgrade):
        command = [sys.executable, "-B", "-c", RUN_AND_UPGRADE, *upgrade]
        environment = os.environ | {"JAXLGM_CACHE": str(tmp_path / "cache")}
        return float(subprocess.check_output(command, cwd=tmp_path, env=environment))

    assert run("def formula(x): return 3 * x") == 2
    assert run() == 3


def test_a_draft_serves_only_a_command_and_a_finished_program_serves_both(fresh, monkeypatch, tmp_path):
    _programs._machine()  # it keeps the flags that XLA was started with
    monkeypatch.delenv("XLA_FLAGS")
    with drafts_allowed():
        assert [fresh(Effort.DRAFT), fresh(Effort.DRAFT)] == [1, 1]
    (draft,) = (tmp_path / "cache").iterdir()
    assert fresh(Effort.DRAFT) == 2
    draft.unlink()
    with drafts_allowed():
        assert fresh(Effort.DRAFT) == 2


@pytree
class Doubled:
    amount: float

    def worth(self):
        return 2 * self.amount


@pytree
class Tripled(Doubled):
    def worth(self):
        return 3 * self.amount


def test_records_with_the_same_fields_do_not_share_a_program():
    def worth(record):
        return record.worth()

    amounts = np.ones(3)
    assert map_deals(worth, (), (), Doubled(amounts), cost=1).tolist() == [2, 2, 2]
    assert map_deals(worth, (), (), Tripled(amounts), cost=1).tolist() == [3, 3, 3]
