"""Compiled programs, kept in memory and on disk.

JAX's own cache would still trace and lower every program in each new process. This one stores finished executables,
under a key of everything they depend on. A cache that is missing, read-only or corrupt only costs time.

No key can tell what a user's own code depends on, which may be any global of its module. So a program that holds such
code is traced again in each run, and is then looked up by the text that it lowers to and by its constants.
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
from functools import cache, partial
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.layout import Layout
from jax.sharding import Sharding
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jaxlgm._compiler import Effort, compile_for, granted
from jaxlgm._sources import source_digest, sources_are_unchanged

Program = Callable[..., PyTree]
Result = TypeVar("Result")
Code = TypeVar("Code")

_HOISTS_CONSTANTS = "jax_use_simplified_jaxpr_constants"
# Settings of JAX that change what a function is compiled to, without showing in the types of its arguments.
_TRACED_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    _HOISTS_CONSTANTS,
)
_LARGEST_CACHE = 2 << 30  # bytes; a judgement between the user's disk and compiling again
_MOST_IN_MEMORY = 96  # each takes hundreds of memory mappings, and a Linux process may have only 65,530
_CHECKSUM_BYTES = 32  # a file begins with the SHA-256 of the rest of it
_NAME_DIGITS = 32  # hexadecimal, in a file's name; two keys will not share 128 bits by chance
_ROOT_USER = 0
_USER_CODE = "<user code>"  # by which a key shows that it holds some

# Newer versions of JAX deprecate the class for a function that older ones lack.
on_one_device = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding

# JAX 0.12 compares this marker by identity, yet pickles a copy. The copy would spread from a loaded program's results
# to the types of a later trace, and fail it.
if pickle.loads(pickle.dumps(Layout.AUTO)) is not Layout.AUTO:
    copyreg.pickle(type(Layout.AUTO), lambda marker: (getattr, (Layout, "AUTO")))


class UserCode(Generic[Code]):
    """An object from outside the package, as a part of a program's name or of its arguments' structure."""

    def __init__(self, code: Code) -> None:
        self.code = code

    def __repr__(self) -> str:
        return _USER_CODE


class _Key(NamedTuple):
    """What tells one program from another within a process."""

    name: tuple[Hashable, ...]
    structure: PyTreeDef  # of the arguments
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]  # the shape and dtype of each array among them
    settings: tuple[Hashable, ...]  # the values of `_TRACED_SETTINGS`
    devices: tuple[jax.Device, ...]
    effort: Effort


_programs: dict[_Key, Program] = {}  # the least recently used first
_with_user_code: set[_Key] = set()  # the keys that are good only for this run
_being_compiled: set[int] = set()  # the threads that are at it
_locks: defaultdict[_Key, threading.Lock] = defaultdict(threading.Lock)  # so no two threads compile one program


def compiled(
    function: Callable[..., Result],
    name: tuple[Hashable, ...],
    *arguments: PyTree,
    shardings: tuple[Sharding, ...] = (),
    effort: Effort = Effort.FULL,
) -> Callable[..., Result]:
    """Returns `function`, compiled for the shapes of the `arguments`. The `name` must identify it, in any process.

    The `shardings` say where each argument lies. Without them, it runs on the thread's default device.
    """
    leaves, structure = jax.tree.flatten(arguments)
    if not shardings:
        shardings = (on_one_device(_default_device()),) * len(arguments)
    devices = tuple(sorted(shardings[0].device_set, key=lambda device: device.id))
    key = _Key(
        name=name,
        structure=structure,
        types=tuple((leaf.shape, leaf.dtype) for leaf in leaves),
        settings=_settings(),
        devices=devices,
        effort=granted(effort, devices[0]),
    )
    if key not in _programs and _USER_CODE in repr(key):
        _with_user_code.add(key)
        return _remembered(key, partial(_traced_again, function, key, arguments, shardings))
    return _remembered(key, partial(_loaded_or_compiled, key, lambda: _lowered(function, arguments, shardings)))


def forget_user_code() -> None:
    """Makes every program that holds a user's code be traced again. Each run calls this as it begins."""
    for key in list(_with_user_code):
        _with_user_code.discard(key)
        _programs.pop(key, None)
        _locks.pop(key, None)


def _remembered(key: _Key, make: Callable[[], Program]) -> Program:
    """Returns the program that this process holds for a key, having made it if there is none."""
    with _locks[key]:
        program = _programs.pop(key, None) or make()
        _programs[key] = program  # it goes in last, as the most recently used
    for oldest in list(_programs)[:-_MOST_IN_MEMORY]:
        _programs.pop(oldest, None)
    return program


def _lowered(
    function: Program, arguments: tuple, shardings: tuple[Sharding, ...], keep_unused: bool = False
) -> Lowered:
    return jax.jit(function, in_shardings=shardings, keep_unused=keep_unused).lower(*arguments)


def _loaded_or_compiled(key: _Key, lower: Callable[[], Lowered]) -> Program:
    """Returns a program from the cache on disk, or else compiles it and stores it there."""
    program = _load(key)
    if program is None and key.effort is Effort.DRAFT:  # the finished program will do, if it is there
        program = _load(key._replace(effort=Effort.FULL))
    if program is None:
        with _announced():
            program = compile_for(lower(), key.devices[0], key.effort)
        _store(key, program)
    return program


def _traced_again(function: Program, key: _Key, arguments: tuple, shardings: tuple[Sharding, ...]) -> Program:
    """Returns a program that holds a user's code as it is now. It is compiled only if that has changed.

    What is compiled takes and returns plain lists of arrays, so that none of the user's objects is kept with it.
    """
    structures = [jax.tree.structure(argument) for argument in arguments]
    result_structures = []

    def on_arrays(*arrays: list[jax.Array]) -> list[jax.Array]:
        results, structure = jax.tree.flatten(function(*map(jax.tree.unflatten, structures, arrays)))
        result_structures.append(structure)
        return results

    arrays = tuple(map(jax.tree.leaves, arguments))
    lowered = _lowered(on_arrays, arrays, shardings, keep_unused=True)
    program = _found_by_content(lowered, key._replace(structure=jax.tree.structure(arrays)))
    return lambda *given: jax.tree.unflatten(result_structures[0], program(*map(jax.tree.leaves, given)))


def _found_by_content(lowered: Lowered, key: _Key) -> Program:
    """Returns the compiled form of a lowered program, from the cache if one there has the same text and constants."""
    text = lowered.as_text()
    constants = _constants_beside_text(lowered)
    if "callback" in text or constants is None:
        # A call back to Python, or a constant that cannot be read, could change while the text stays the same.
        return compile_for(lowered, key.devices[0], key.effort)

    contents = (text.encode(), *constants)
    digests = tuple(hashlib.sha256(content).hexdigest() for content in contents)
    by_content = key._replace(name=digests)
    load_or_compile = partial(_loaded_or_compiled, by_content, lambda: lowered)
    if constants:
        # A program kept in memory may share these with the user's arrays, which can change. One on disk has copies.
        return load_or_compile()
    return _remembered(by_content, load_or_compile)


def _constants_beside_text(lowered: Lowered) -> list[bytes] | None:
    """Returns the large constants that JAX keeps out of a program's text, or None if they cannot be read."""
    if not getattr(jax.config, _HOISTS_CONSTANTS, False):
        return []
    try:
        constants = lowered._lowering.const_args  # noqa: SLF001  # JAX has no public way to them
        return [np.asarray(constant).tobytes() for constant in constants]
    except (AttributeError, TypeError):  # a later JAX may keep them elsewhere, and random keys do not convert to NumPy
        return None


def call_on_device(function: Callable[..., Result], *arguments: PyTree, effort: Effort = Effort.FULL) -> Result:
    """Runs a function of the package in double precision on the thread's default device, where its result stays."""
    with jax.enable_x64():
        arguments = jax.device_put(arguments, _default_device())
        return compiled(function, (function,), *arguments, effort=effort)(*arguments)


def call(function: Program, *arguments: PyTree, effort: Effort = Effort.FULL) -> PyTree:
    """Runs a function as `call_on_device` does, and returns NumPy arrays."""
    return jax.tree.map(np.asarray, call_on_device(function, *arguments, effort=effort))


def compiling() -> int:
    """Returns how many programs this process is compiling at the moment."""
    return len(_being_compiled)


@contextlib.contextmanager
def _announced() -> Iterator[None]:
    """Counts this thread among those that are compiling, for as long as the context lasts."""
    _being_compiled.add(threading.get_ident())
    try:
        yield
    finally:
        _being_compiled.discard(threading.get_ident())


def _default_device() -> jax.Device:
    """Returns this thread's default device. JAX's setting may hold a device, the name of a kind, or nothing."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]  # JAX adds its settings at run time
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def _settings() -> tuple[Hashable, ...]:
    """Returns the values that the settings in `_TRACED_SETTINGS` have in this thread."""
    return tuple(getattr(jax.config, name, None) for name in _TRACED_SETTINGS)


def _path(key: _Key) -> Path | None:
    """Returns the file that holds a program, or None if this process must not use the cache on disk."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.environ.get("JAXLGM_CACHE", os.path.join(home, "jaxlgm"))
    uses_jax_cache = jax.config.values["jax_compilation_cache_dir"]  # what that loads cannot be stored again
    if not folder or uses_jax_cache or not _is_current():
        return None
    lasting_key = key._replace(name=tuple(map(_lasting_name, key.name)))
    device = key.devices[0]
    backend = (device.device_kind, device.client.platform_version)
    identity = (source_digest(), _versions_at_import, _machine(), backend, lasting_key)
    digest = hashlib.sha256(repr(identity).encode()).hexdigest()
    return Path(folder, digest[:_NAME_DIGITS] + ".program")


def _lasting_name(part: Hashable) -> Hashable:
    """Returns a part of a program's name in a form that prints alike in every process, as a function does not."""
    return f"{part.__module__}.{part.__qualname__}" if hasattr(part, "__qualname__") else part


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
    processor = platform.machine() + platform.node()  # where those cannot be read, only this host shares programs
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    return processor, os.environ.get("XLA_FLAGS")


def _load(key: _Key) -> Program | None:
    """Returns a program from the cache on disk, or None if there is none that can be used."""
    path = _path(key)
    if path is None:
        return None
    try:
        stored = path.read_bytes()
        checksum = stored[:_CHECKSUM_BYTES]
        payload = stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum or not _is_ours(path):
            return None
        code, inputs, outputs = pickle.loads(payload)
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=key.devices[0].client, execution_devices=key.devices
        )
    except Exception:  # whatever is wrong with the file, compiling afresh is right
        return None


def _is_ours(path: Path) -> bool:
    """Returns whether a file is this user's or root's. It holds code that will run, so no other may have written it."""
    if not hasattr(os, "geteuid"):  # as on Windows
        return True
    return path.stat().st_uid in (_ROOT_USER, os.geteuid())


def _store(key: _Key, program: Compiled) -> None:
    """Writes a program to the cache on disk, if it can. Another process sees either the whole file or none."""
    path = _path(key)  # asked again, since tracing may have imported modules from a later version
    if path is None:
        return
    unfinished = path.with_suffix(f".{os.getpid()}")
    with contextlib.suppress(Exception):  # whatever stops a program from being stored, it can still be run
        payload = pickle.dumps(serialize_executable.serialize(program))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
        unfinished.replace(path)
        _prune(path.parent)


def _prune(folder: Path) -> None:
    """Deletes the oldest programs once the cache is over its size."""
    status = {path: path.stat() for path in folder.glob("*.program")}
    newest_first = sorted(status, key=lambda path: -status[path].st_mtime)
    total_bytes = 0
    for path in newest_first:
        total_bytes += status[path].st_size
        if total_bytes > _LARGEST_CACHE:
            path.unlink()
