"""Where a run's programs execute, in what precision, and on arrays of what size.

The sizes here trade speed against memory and against the number of programs to compile. They change a price only by
rounding.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxlgm._compiler import Effort
from jaxlgm._errors import InputError
from jaxlgm._programs import compiled, on_one_device
from jaxlgm.numerics.lists import BLOCK

Tree = TypeVar("Tree")
Result = TypeVar("Result")

# Chunks of padded deals.
CPU_NUMBERS = 1 << 16  # keeps a chunk's largest array, of 512 kB, in a core's cache
# The most deals in a chunk are judgements: more spread the cost of a call, but a small batch pays for a whole chunk.
_CPU_CHUNK = 64
_ACCELERATOR_CHUNK = 8192
_ACCELERATOR_SCALE = 8  # a judgement of how many times more deals an accelerator needs than a CPU, to be kept busy
_BYTES_PER_NUMBER = 8 * 100 * 4  # a reverse pass holds about a hundred such arrays, and a few chunks are in flight

# Pages.
LEAST_PAGE = 2048  # slots, on any device; on a CPU it is the size, since a page's arrays then fit a core's cache
_CPU_PAGE_DEALS = 256  # so deals with eight items or more on some axis can fill a page
_BYTES_PER_SLOT = 1 << 14  # of a page in a reverse pass, with room for a second batch in flight

# Rollbacks in lanes.
_CPU_SEGMENT = 32  # steps of a rollback in one call, which then takes about a millisecond
_CPU_GRID_NUMBERS = 6000  # points × lanes; a step's arrays then stay near the first-level cache
_FEWEST_CPU_LANES = 8  # the doubles in a vector register of 512 bits
_MOST_CPU_LANES = 64  # a judgement: more lanes spread the cost of a step, but are harder to fill
# A reverse pass keeps about 16 doubles for each point and step, and may take a quarter of the memory.
_BYTES_PER_POINT = 8 * 16 * 4
_LANE_DEPTHS = (1, 1.5, 2, 3, 5)  # steps on an accelerator, as multiples of those of the longest option

_SIZES_PER_DOUBLING = 8  # on an accelerator; rounding up to one of them adds at most 9%
_ASSUMED_MEMORY = 4 << 30  # bytes, for an accelerator that does not tell its own; a cautious guess

_turns = itertools.count()  # of the batches, which go to the devices in turn


class ParcelSize(NamedTuple):
    """The most deals and calls that are resolved and priced together."""

    deals: int
    calls: int
    parcels_per_round: int = 1  # deals are dealt in turn to so many parcels, which gives as many workers the same work


# Enough calls to fill the lanes of every grid beside an American's hundreds of steps.
CPU_PARCEL = ParcelSize(deals=4096, calls=1 << 17, parcels_per_round=2)
# About 500 MB of pages, which bounds the host's memory.
ACCELERATOR_PARCEL = ParcelSize(deals=20_480, calls=1 << 20)


@dataclass(frozen=True)
class Site:
    """One device and one precision: where all the programs of a batch of pages run.

    A CPU has shapes that suit its caches and never depend on the book. An accelerator has shapes that just hold the
    batch, so that it is kept busy by a few large calls.
    """

    device: jax.Device
    single: bool = False  # float32
    effort: Effort = Effort.FULL

    @property
    def dtype(self) -> type:
        """The type of every float in the site's programs."""
        return np.float32 if self.single else np.float64

    @property
    def arrays(self) -> ModuleType:
        """The library that rearranges results between programs. NumPy shares a CPU's memory, and compiles nothing."""
        return np if memory_of(self.device) is None else jnp

    def page_size(self, items: int, is_list: bool) -> int:
        """Returns the slots that a page has on one axis, for a batch with so many items on it."""
        least = LEAST_PAGE if is_list else _CPU_PAGE_DEALS
        memory = memory_of(self.device)
        if memory is None:
            return least
        most = memory // _BYTES_PER_SLOT
        return max(least, _rounded_up(min(items, most), BLOCK))

    def lane_counts(self, points: int, calls: int, longest: int) -> list[int]:
        """Returns the numbers of lanes to try in turn, for options with so many `calls` in all on a grid of `points`.

        An accelerator prefers many lanes and few steps, but fewer lanes are easier to fill evenly.
        """
        if memory_of(self.device) is None:
            lanes = _power_of_two_at_least(_CPU_GRID_NUMBERS // points)
            return [int(np.clip(lanes, _FEWEST_CPU_LANES, _MOST_CPU_LANES))]
        return [_rounded_down(int(calls / (depth * longest))) for depth in _LANE_DEPTHS]

    def segment_steps(self, points: int, lanes: int, needed: int) -> int:
        """Returns the steps in one call of a rollback, whose fullest lane has the `needed` steps."""
        memory = memory_of(self.device)
        if memory is None:
            return _CPU_SEGMENT
        segments = math.ceil(needed * lanes * points * _BYTES_PER_POINT / memory)
        return _rounded_up(math.ceil(needed / segments))

    def precision(self) -> AbstractContextManager:
        """Returns a context in which JAX works in this site's precision."""
        return jax.enable_x64(not self.single)

    def narrowed(self, tree: Tree) -> Tree:
        """Returns a tree in NumPy, with integers of 32 bits and floats of this site's precision."""
        dtype_of_kind = {"f": self.dtype, "i": np.int32}  # any other kind keeps its type
        return jax.tree.map(lambda leaf: np.asarray(leaf, dtype_of_kind.get(leaf.dtype.kind)), tree)

    def placed(self, tree: Tree) -> Tree:
        """Returns a tree on the device."""
        with self.precision():
            if self.single:
                return jax.device_put(self.narrowed(tree), self.device)
            if all(isinstance(leaf, jax.Array) and leaf.device == self.device for leaf in jax.tree.leaves(tree)):
                return tree
            return jax.device_put(tree, self.device)

    def program(
        self, function: Callable[..., Result], static: tuple[Hashable, ...], *arguments: PyTree
    ) -> Callable[..., Result]:
        """Returns `function`, with its `static` first arguments bound, compiled for arguments like the others."""
        name = (function, *static)
        shardings = (on_one_device(self.device),) * len(arguments)
        with self.precision():
            return compiled(partial(function, *static), name, *arguments, shardings=shardings, effort=self.effort)


@dataclass(frozen=True)
class Placement:
    """The devices and the precision of a whole run."""

    device: str | None = None  # a kind such as "gpu", or one such as "gpu:1"; None for JAX's default kind
    single: bool = False  # float32
    is_brief: bool = False  # the run has so little to do on pages that compiling them is most of its time

    @property
    def devices(self) -> tuple[jax.Device, ...]:
        """The devices of the run, which are all of one kind."""
        return _devices(self.device)

    @property
    def is_cpu(self) -> bool:
        """Whether the devices are CPUs."""
        return memory_of(self.devices[0]) is None

    @property
    def scale(self) -> int:
        """How many times more deals than on one CPU device are handled together."""
        return len(self.devices) * (1 if self.is_cpu else _ACCELERATOR_SCALE)

    @property
    def parcel(self) -> ParcelSize:
        """How many deals are resolved and priced together."""
        return CPU_PARCEL if self.is_cpu else ACCELERATOR_PARCEL._replace(parcels_per_round=len(self.devices))

    @property
    def page_effort(self) -> Effort:
        """How hard the compiler is asked to work on the programs of pages."""
        return Effort.DRAFT if self.is_brief else Effort.FULL

    def site(self) -> Site:
        """Returns the site for one more batch. The devices take turns."""
        device = self.devices[next(_turns) % len(self.devices)]
        return Site(device, self.single, self.page_effort)

    def chunk_size(self, cost: int, least: int, deals: int) -> int:
        """Returns how many of a batch's `deals` go in one call, given the size of one deal's largest array.

        On a CPU that never depends on the batch, so a new book needs no new program. An accelerator takes the batch in
        as few calls as its memory allows, all about as full.
        """
        devices = len(self.devices)
        most_per_device = max(least, deals_per_device(self.devices[0], cost))
        if self.is_cpu or most_per_device == least:
            return devices * most_per_device
        calls = math.ceil(deals / (devices * most_per_device))
        even_share = math.ceil(deals / (devices * calls))
        return devices * min(most_per_device, _rounded_up(even_share))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Makes this the placement of every program that the thread runs, those that build a market included."""
        token = _CURRENT.set(self)
        try:
            with jax.default_device(self.devices[0]):
                yield
        finally:
            _CURRENT.reset(token)


_CURRENT = ContextVar("placement", default=Placement())  # noqa: B039 (it is frozen)


def current_placement() -> Placement:
    """Returns the placement that is active in this thread, or else the default one."""
    return _CURRENT.get()


def memory_of(device: jax.Device) -> int | None:
    """Returns the bytes that an accelerator offers, or None for a CPU."""
    if device.platform == "cpu":
        return None
    statistics = device.memory_stats()
    if not statistics:
        return _ASSUMED_MEMORY
    return statistics.get("bytes_limit", _ASSUMED_MEMORY)


def deals_per_device(device: jax.Device, cost: int) -> int:
    """Returns the most deals that a device takes in one call, if each one's largest array has `cost` numbers."""
    memory = memory_of(device)
    if memory is None:
        numbers = CPU_NUMBERS
        most = _CPU_CHUNK
    else:
        numbers = memory // _BYTES_PER_NUMBER
        most = _ACCELERATOR_CHUNK
    return int(np.clip(_power_of_two_at_most(numbers // cost), 1, most))


@cache
def _devices(name: str | None) -> tuple[jax.Device, ...]:
    """Returns the devices that a setting such as "gpu" or "gpu:1" names. With none, they are of JAX's default kind."""
    kind, _, number = (name or "").lower().partition(":")
    try:
        of_kind = jax.local_devices(backend=kind or None)
        return (of_kind[int(number)],) if number else tuple(of_kind)
    except (RuntimeError, ValueError, IndexError):
        available = ", ".join(f"{device.platform}:{place}" for place, device in enumerate(jax.local_devices()))
        raise InputError(
            f"device = {name}: JAX finds only {available}; an NVIDIA GPU needs the extra jaxlgm[cuda]"
        ) from None


def _rounded_up(size: int, unit: int = 1) -> int:
    """Returns the next of a few sizes to each doubling, so that books of about the same size share programs.

    It is a multiple of the `unit`.
    """
    step = math.ceil(_SIZES_PER_DOUBLING * math.log2(max(size / unit, 1)))
    return unit * math.ceil(2 ** (step / _SIZES_PER_DOUBLING))


def _rounded_down(size: int) -> int:
    """Returns the last of a few sizes to each doubling that is not above `size`, but at least one."""
    step = math.floor(_SIZES_PER_DOUBLING * math.log2(max(size, 1)))
    return int(2 ** (step / _SIZES_PER_DOUBLING))


def _power_of_two_at_least(number: int) -> int:
    """Returns the smallest power of two that is not below a positive number."""
    return 1 << (number - 1).bit_length()


def _power_of_two_at_most(number: int) -> int:
    """Returns the largest power of two that is not above a number, or zero for zero."""
    return (1 << number.bit_length()) // 2
