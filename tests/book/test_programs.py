import numpy as np
import pytest

from jaxlgm import _programs


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    """Runs a small program as a new process would, and returns how often it has been traced."""
    monkeypatch.setenv("JAXLGM_CACHE", str(tmp_path / "cache"))
    traces = []

    def double(x):
        traces.append(x)
        return 2 * x

    def run():
        monkeypatch.setattr(_programs, "_programs", {})
        x = np.arange(3, dtype=np.float32)
        assert _programs.compiled(lambda x: double(x), ("double",), x)(x).tolist() == [0, 2, 4]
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
