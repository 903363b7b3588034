"""Compiled programs, kept in memory and on disk.

JAX's own cache would still trace and lower every program in each new process. This one stores finished executables,
under a key of everything they depend on. A cache that is missing, read-only or corrupt only costs time.
"""

import contextlib
import copyreg
import hashlib
import importlib.metadata
import os
import pickle
import platform
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.layout import Layout

from jaxlgm._compiler import Effort, compile_for, granted
from jaxlgm._sources import source_digest, sources_are_unchanged

Program = Callable[..., Any]

# Settings of JAX that change what a function is compiled to, without showing in the types of its arguments.
_TRACED_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_use_simplified_jaxpr_constants",
)
_LARGEST_CACHE = 2 << 30  # bytes
_MOST_IN_MEMORY = 96  # each takes hundreds of memory mappings, and a Linux process may have only 65,530

# Newer versions of JAX deprecate the class for a function that older ones lack.
on_one_device = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding

# JAX 0.12 compares this marker by identity, yet pickles a copy. The copy would spread from a loaded program's results
# to the types of a later trace, and fail it.
if pickle.loads(pickle.dumps(Layout.AUTO)) is not Layout.AUTO:
    copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


class _Key(NamedTuple):
    """What tells one program from another within a process."""

    name: tuple[Hashable, ...]
    structure: Any  # of the arguments
    types: tuple  # the shape and dtype of each array among them
    settings: tuple
    devices: tuple
    effort: Effort


_programs: dict[Hashable, Program] = {}  # the least recently used first
_being_compiled: set[int] = set()  # the threads that are at it
_locks: defaultdict[Hashable, threading.Lock] = defaultdict(threading.Lock)


def compiled(
    function: Program, name: tuple[Hashable, ...], *arguments: Any, shardings: tuple = (), effort: Effort = Effort.FULL
) -> Program:
    """Returns `function`, compiled for the shapes of the `arguments`. The `name` must identify it, in any process.

    Without `shardings`, it runs on the thread's default device.
    """
    leaves, structure = jax.tree.flatten(arguments)
    shardings = shardings or (on_one_device(_default_device()),) * len(arguments)
    devices = tuple(sorted(shardings[0].device_set, key=lambda device: device.id))
    types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    key = _Key(name, structure, types, _settings(), devices, granted(effort, devices[0]))
    with _locks[key]:
        program = _programs.pop(key, None) or _load(key)
        if not program and key.effort is Effort.DRAFT:  # the finished program will do, if it is there
            program = _load(key._replace(effort=Effort.FULL))
        if not program:
            with _announced():
                lowered = jax.jit(function, in_shardings=shardings).lower(*arguments)
                program = compile_for(lowered, devices[0], key.effort)
            _store(key, program)
        _programs[key] = program
    for oldest in list(_programs)[:-_MOST_IN_MEMORY]:
        _programs.pop(oldest, None)
    return program


def call_on_device(function: Program, *arguments: Any, effort: Effort = Effort.FULL) -> Any:
    """Runs a function of the package in double precision on the thread's default device, where its result stays."""
    with jax.enable_x64():
        arguments = jax.device_put(arguments, _default_device())
        return compiled(function, (function,), *arguments, effort=effort)(*arguments)


def call(function: Program, *arguments: Any, effort: Effort = Effort.FULL) -> Any:
    """Runs a function as `call_on_device` does, and returns NumPy arrays."""
    return jax.tree.map(np.asarray, call_on_device(function, *arguments, effort=effort))


def compiling() -> int:
    """Returns how many programs this process is compiling at the moment."""
    return len(_being_compiled)


@contextlib.contextmanager
def _announced() -> Iterator[None]:
    _being_compiled.add(threading.get_ident())
    try:
        yield
    finally:
        _being_compiled.discard(threading.get_ident())


def _default_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def _settings() -> tuple:
    """Returns the values that the settings in `_TRACED_SETTINGS` have in this thread."""
    return tuple(getattr(jax.config, name, None) for name in _TRACED_SETTINGS)


def _path(key: _Key) -> Path | None:
    """Returns the file that holds a program, or None if this process must not use the cache on disk."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.environ.get("JAXLGM_CACHE", os.path.join(home, "jaxlgm"))
    uses_jax_cache = jax.config.values["jax_compilation_cache_dir"]  # what that loads cannot be stored again
    if not folder or uses_jax_cache or not _is_current():
        return None
    name = [f"{part.__module__}.{part.__qualname__}" if hasattr(part, "__qualname__") else part for part in key.name]
    device = key.devices[0]
    backend = (device.device_kind, device.client.platform_version)
    identity = (source_digest(), _versions_at_import, _machine(), backend, key._replace(name=tuple(name)))
    return Path(folder, hashlib.sha256(repr(identity).encode()).hexdigest()[:32] + ".program")


def _versions() -> tuple[str, ...]:
    """Returns the versions of Python and of the libraries whose code ends up in programs."""
    try:
        optax_version = importlib.metadata.version("optax")  # importing it would slow every start
    except importlib.metadata.PackageNotFoundError:
        optax_version = ""
    return sys.version, jax.__version__, jaxlib.__version__, np.__version__, optax_version


_versions_at_import = _versions()


def _is_current() -> bool:
    """Returns whether the code on disk is still the code that this process started with."""
    return sources_are_unchanged() and _versions() == _versions_at_import


@cache
def _machine() -> tuple[str, str | None]:
    """Returns the processor's instruction sets, and the flags that XLA was given."""
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    return processor, os.environ.get("XLA_FLAGS")


def _load(key: _Key) -> Program | None:
    """Returns a program from the cache on disk, or None if there is none that can be used."""
    if not (path := _path(key)):
        return None
    try:
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32] or not _is_ours(path):
            return None
        code, inputs, outputs = pickle.loads(stored[32:])
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=key.devices[0].client, execution_devices=key.devices
        )
    except Exception:  # whatever is wrong with the file, compiling afresh is right
        return None


def _is_ours(path: Path) -> bool:
    """The file holds code that will run, so no other user may have written it."""
    return not hasattr(os, "geteuid") or path.stat().st_uid in (0, os.geteuid())


def _store(key: _Key, program: Any) -> None:
    if not (path := _path(key)):  # asked again, since tracing may have imported modules from a later version
        return
    draft = path.with_suffix(f".{os.getpid()}")
    with contextlib.suppress(Exception):  # whatever stops a program from being stored, it can still be run
        payload = pickle.dumps(serialize_executable.serialize(program))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        draft.replace(path)
        _prune(path.parent)


def _prune(folder: Path) -> None:
    """Deletes the oldest programs once the cache is over its size."""
    stored = sorted(((path.stat(), path) for path in folder.glob("*.program")), key=lambda each: -each[0].st_mtime)
    for total, (_, path) in zip(accumulate(status.st_size for status, _ in stored), stored, strict=True):
        if total > _LARGEST_CACHE:
            path.unlink()
