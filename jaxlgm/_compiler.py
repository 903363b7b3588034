"""How hard XLA works on a program for a CPU."""

import contextlib
import os
from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import Any

import jax

_TUNING: dict[str, Any] = {
    "xla_backend_optimization_level": 1,  # higher levels unroll the short loops, and then run slower
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",  # short sums fuse better in XLA
    # Each core prices its own deals, so splitting one operation between cores would only cost hand-overs.
    # Under JAX 0.10 the second pass drops optimisation barriers too early to keep a look-up out of a vector loop.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # half the scratch memory, for the cache
}
# JAX 0.10 still has XLA's older code generator, which takes half the time.
_OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_UNOPTIMISED = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
_REFUSALS = (jax.errors.JaxRuntimeError, ValueError, TypeError)  # of an option, by one version of XLA or another

_drafts_allowed = False


class Effort(Enum):
    """What a program is compiled for."""

    FULL = "full"
    # For little work on pages. It compiles two to five times as fast, and runs nine times as slowly.
    DRAFT = "draft"


_OPTIONS = {Effort.FULL: _TUNING, Effort.DRAFT: _TUNING | _OLDER_GENERATOR | _UNOPTIMISED}


@contextlib.contextmanager
def drafts_allowed() -> Iterator[None]:
    """Lets every thread compile drafts. That pays only in a process which runs once, and so never in a library call."""
    global _drafts_allowed
    _drafts_allowed = "xla_backend_optimization_level" not in os.environ.get("XLA_FLAGS", "")
    try:
        yield
    finally:
        _drafts_allowed = False


def granted(effort: Effort, device: Any) -> Effort:
    """Returns the effort with which a program is compiled when it asks for this one."""
    return effort if _drafts_allowed and device.platform == "cpu" else Effort.FULL


def compile_for(lowered: Any, device: Any, effort: Effort) -> Any:
    """Returns the executable. On a CPU it has the effort's options, but for those that the user set or XLA lacks."""
    if device.platform != "cpu":
        return lowered.compile()
    options = {name: value for name, value in _OPTIONS[effort].items() if name not in os.environ.get("XLA_FLAGS", "")}
    try:
        return lowered.compile(options)
    except _REFUSALS:
        return lowered.compile({name: value for name, value in options.items() if _is_known(name, value)})


@cache
def _is_known(option: str, value: Any) -> bool:
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            jax.jit(lambda: 0).lower().compile({option: value})
    except _REFUSALS:
        return False
    return True
