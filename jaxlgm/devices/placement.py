"""Where a run's programs execute, and in what precision."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlgm._compiler import Effort
from jaxlgm._errors import InputError
from jaxlgm._programs import compiled, on_one_device
from jaxlgm.numerics.lists import BLOCK

CPU_NUMBERS = 1 << 16  # keeps a chunk's largest array in a core's cache
_CPU_CHUNK = 64
_LARGEST_CHUNK = 8192
_BYTES_PER_NUMBER = 8 * 100 * 4  # a reverse pass holds about a hundred such arrays, and a few chunks are in flight

LEAST_PAGE = 2048  # slots, on any device; on a CPU it is the size, since a page's arrays then fit a core's cache
_CPU_PAGE_DEALS = 256
_CPU_SEGMENT = 32  # steps of a rollback in one call, which then takes about a millisecond
_CPU_GRID_NUMBERS = 6000  # points × lanes; a step's arrays then stay near the first-level cache
_BYTES_PER_SLOT = 1 << 14  # of a page in a reverse pass, with room for a second batch in flight
_BYTES_PER_POINT = (
    8 * 16 * 4
)  # a reverse pass keeps about 16 numbers for each point and step, in a quarter of the memory
_LANE_DEPTHS = (1, 1.5, 2, 3, 5)  # steps on an accelerator, as multiples of those of the longest option
_SIZES_PER_DOUBLING = 8  # on an accelerator; rounding up to one of them adds at most 9%

_turns = itertools.count()


class ParcelSize(NamedTuple):
    deals: int
    calls: int
    hands: int = 1  # deals are dealt in turn to so many parcels, so that as many workers have the same work


# Enough calls to fill the lanes of every grid beside an American's hundreds of steps.
CPU_PARCEL = ParcelSize(4096, 1 << 17, hands=2)
# About 500 MB of pages, which bounds the host's memory.
ACCELERATOR_PARCEL = ParcelSize(20_480, 1 << 20)


@dataclass(frozen=True)
class Site:
    """One device and one precision: where all the programs of a batch of pages run.

    A CPU has shapes that suit its caches and never depend on the book. An accelerator has shapes that just hold the
    batch, so that it is kept busy by a few large calls.
    """

    device: Any
    single: bool = False  # float32
    effort: Effort = Effort.FULL

    @property
    def dtype(self) -> type:
        return np.float32 if self.single else np.float64

    @property
    def arrays(self) -> ModuleType:
        """The library that rearranges results between programs. NumPy shares a CPU's memory, and compiles nothing."""
        return np if memory_of(self.device) is None else jnp

    def page_size(self, items: int, is_list: bool) -> int:
        """Returns the slots that a page has on one axis, for a batch with so many items on it."""
        least = LEAST_PAGE if is_list else _CPU_PAGE_DEALS
        if (memory := memory_of(self.device)) is None:
            return least
        return max(least, _rounded_up(min(items, memory // _BYTES_PER_SLOT), BLOCK))

    def lane_counts(self, points: int, calls: int, longest: int) -> list[int]:
        """Returns the numbers of lanes to try in turn, for options with so many `calls` in all on a grid of `points`.

        An accelerator prefers many lanes and few steps, but fewer lanes are easier to fill evenly.
        """
        if memory_of(self.device) is None:
            return [int(np.clip(1 << (_CPU_GRID_NUMBERS // points - 1).bit_length(), 8, 64))]
        return [_rounded_down(int(calls / (depth * longest))) for depth in _LANE_DEPTHS]

    def segment_steps(self, points: int, lanes: int, needed: int) -> int:
        """Returns the steps in one call of a rollback, whose fullest lane has the `needed` steps."""
        if (memory := memory_of(self.device)) is None:
            return _CPU_SEGMENT
        segments = -(-needed * lanes * points * _BYTES_PER_POINT // memory)
        return _rounded_up(-(-needed // segments), 1)

    def precision(self) -> AbstractContextManager:
        return jax.enable_x64(not self.single)

    def narrowed(self, tree: Any) -> Any:
        """Returns a tree in NumPy, with integers of 32 bits and floats of this site's precision."""
        return jax.tree.map(lambda leaf: np.asarray(leaf, {"f": self.dtype, "i": np.int32}.get(leaf.dtype.kind)), tree)

    def placed(self, tree: Any) -> Any:
        """Returns a tree on the device."""
        with self.precision():
            leaves = jax.tree.leaves(tree)
            if not self.single and all(isinstance(each, jax.Array) and each.device == self.device for each in leaves):
                return tree
            return jax.device_put(self.narrowed(tree) if self.single else tree, self.device)

    def program(self, function: Callable[..., Any], static: tuple, *arguments: Any) -> Callable[..., Any]:
        """Returns `function`, with its `static` first arguments bound, compiled for arguments like the others."""
        shardings = (on_one_device(self.device),) * len(arguments)
        with self.precision():
            return compiled(
                partial(function, *static), (function, *static), *arguments, shardings=shardings, effort=self.effort
            )


def memory_of(device: Any) -> int | None:
    """Returns the bytes that an accelerator offers, or None for a CPU."""
    if device.platform == "cpu":
        return None
    return (device.memory_stats() or {}).get("bytes_limit", 4 << 30)


def _rounded_up(size: int, unit: int) -> int:
    """Returns one of a few sizes to each doubling, so that books of about the same size share programs."""
    step = math.ceil(_SIZES_PER_DOUBLING * math.log2(max(size / unit, 1)))
    return unit * math.ceil(2 ** (step / _SIZES_PER_DOUBLING))


def _rounded_down(size: int) -> int:
    return int(2 ** (math.floor(_SIZES_PER_DOUBLING * math.log2(max(size, 1))) / _SIZES_PER_DOUBLING))


@dataclass(frozen=True)
class Placement:
    device: str | None = None  # None for JAX's default kind
    single: bool = False  # float32
    is_brief: bool = False  # the run has so little to do on pages that compiling them is most of its time

    @property
    def devices(self) -> tuple[Any, ...]:
        return _devices(self.device)

    @property
    def is_cpu(self) -> bool:
        return memory_of(self.devices[0]) is None

    @property
    def scale(self) -> int:
        """How many times more deals than on one CPU device are handled together."""
        return len(self.devices) * (1 if self.is_cpu else _LARGEST_CHUNK // 1024)

    @property
    def parcel(self) -> ParcelSize:
        """How many deals are resolved and priced together."""
        return CPU_PARCEL if self.is_cpu else ACCELERATOR_PARCEL._replace(hands=len(self.devices))

    @property
    def page_effort(self) -> Effort:
        return Effort.DRAFT if self.is_brief else Effort.FULL

    def site(self) -> Site:
        """Returns the site for one more batch. The devices take turns."""
        return Site(self.devices[next(_turns) % len(self.devices)], self.single, self.page_effort)

    def chunk(self, cost: int, least: int, deals: int) -> int:
        """Returns how many of a batch's `deals` go in one call, given the size of one deal's largest array.

        On a CPU that never depends on the batch, so a new book needs no new program. An accelerator takes the batch in
        as few calls as its memory allows, all about as full.
        """
        most, devices = max(least, deals_per_device(self.devices[0], cost)), len(self.devices)
        if self.is_cpu or most == least:
            return devices * most
        calls = -(-deals // (devices * most))
        return devices * min(most, _rounded_up(-(-deals // (devices * calls)), 1))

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
current = _CURRENT.get


def deals_per_device(device: Any, cost: int) -> int:
    numbers, largest = CPU_NUMBERS, _CPU_CHUNK
    if (memory := memory_of(device)) is not None:
        numbers, largest = memory // _BYTES_PER_NUMBER, _LARGEST_CHUNK
    return int(np.clip(1 << (numbers // cost).bit_length() >> 1, 1, largest))


@cache
def _devices(name: str | None) -> tuple[Any, ...]:
    kind, _, number = (name or "").lower().partition(":")
    try:
        found = jax.local_devices(backend=kind or None)
        return (found[int(number)],) if number else tuple(found)
    except (RuntimeError, ValueError, IndexError):
        there = ", ".join(f"{each.platform}:{i}" for i, each in enumerate(jax.local_devices()))
        raise InputError(
            f"device = {name}: JAX finds only {there}; an NVIDIA GPU needs the extra jaxlgm[cuda]"
        ) from None
