"""Compiled programs, kept in memory and on disk.

JAX's own cache would still trace and lower every program in each new process. This one stores finished executables,
under a key of everything they depend on. A cache that is missing, read-only or corrupt only costs time.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

Program = Callable[..., Any]

_PACKAGE = Path(__file__).parent
_NOT_COMPILED = ("_api", "cli", "io", "ore", "report")
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",  # short sums fuse better in XLA
}

_programs: dict[Hashable, Program] = {}
_locks: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)


def compiled(function: Program, name: tuple[Hashable, ...], *arguments: Any) -> Program:
    """`function`, compiled for the shapes of the `arguments`. The `name` must identify it, in any process."""
    leaves, structure = jax.tree.flatten(arguments)
    key = (name, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
    with _locks[key]:
        if key not in _programs:
            path = _path(key)
            program = path and _load(path)
            _programs[key] = program or _compile(function, arguments, path)
    return _programs[key]


def call(function: Program, *arguments: Any) -> Any:
    """Runs a function of the package in double precision, and gives NumPy arrays."""
    with jax.enable_x64():
        return jax.tree.map(np.asarray, compiled(function, (function,), *arguments)(*arguments))


def _compile(function: Program, arguments: tuple, path: Path | None) -> Program:
    program = jax.jit(function).lower(*arguments).compile(_options())
    if path:
        _store(path, program)
    return program


@cache
def _options() -> dict[str, Any]:
    """The tuning options that this version of XLA knows."""

    def known(option: tuple[str, Any]) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile(dict([option]))
        except (jax.errors.JaxRuntimeError, ValueError, TypeError):
            return False
        return True

    return dict(filter(known, _CPU_OPTIONS.items())) if jax.default_backend() == "cpu" else {}


def _path(key: tuple) -> Path | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.environ.get("JAXLGM_CACHE", os.path.join(home, "jaxlgm"))
    if not folder or jax.config.values["jax_compilation_cache_dir"]:  # what JAX's cache loads cannot be stored again
        return None
    name = [f"{part.__module__}.{part.__qualname__}" if hasattr(part, "__qualname__") else part for part in key[0]]
    return Path(folder, hashlib.sha256(repr((_environment(), name, key[1:])).encode()).hexdigest()[:32])


@cache
def _environment() -> tuple:
    """What a compiled program depends on, beyond its name and shapes."""
    sources = sorted(path for path in _PACKAGE.rglob("*.py") if path.parent.name not in _NOT_COMPILED)
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = (sys.version, jax.__version__, jaxlib.__version__)
    return code, processor, versions, jax.devices()[0].device_kind, os.environ.get("XLA_FLAGS")


def _load(path: Path) -> Program | None:
    try:
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32] or not _is_ours(path):
            return None
        code, inputs, outputs = pickle.loads(stored[32:])
        return serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1])
    except Exception:  # whatever is wrong with the file, compiling afresh is right
        return None


def _is_ours(path: Path) -> bool:
    """The file holds code that will run, so no other user may have written it."""
    return not hasattr(os, "geteuid") or path.stat().st_uid in (0, os.geteuid())


def _store(path: Path, program: Any) -> None:
    draft = path.with_suffix(f".{os.getpid()}")
    with contextlib.suppress(OSError, ValueError, pickle.PicklingError):
        payload = pickle.dumps(serialize_executable.serialize(program))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        draft.replace(path)
