"""Where a run's programs execute, and in what precision."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np

from jaxlgm._errors import InputError

_CPU_NUMBERS = 1 << 16  # keeps a chunk's largest array in a core's cache
_CPU_CHUNK = 64
_LARGEST_CHUNK = 8192
_BYTES_PER_NUMBER = 8 * 100 * 4  # a reverse pass holds about a hundred such arrays, and a few chunks are in flight


@dataclass(frozen=True)
class Placement:
    device: str | None = None  # None for JAX's default kind
    single: bool = False  # float32

    @property
    def devices(self) -> tuple[Any, ...]:
        return _devices(self.device)

    @property
    def scale(self) -> int:
        """How many times more deals than on one CPU device are handled together."""
        return len(self.devices) * (1 if self.devices[0].platform == "cpu" else _LARGEST_CHUNK // 1024)

    def chunk(self, cost: int, least: int = 1) -> int:
        """The deals in one call. It never depends on the book's size, so a new book needs no new program."""
        return len(self.devices) * max(least, deals_per_device(self.devices[0], cost))

    @contextmanager
    def active(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


_CURRENT = ContextVar("placement", default=Placement())  # noqa: B039 (it is frozen)
current = _CURRENT.get


def deals_per_device(device: Any, cost: int) -> int:
    numbers, largest = _CPU_NUMBERS, _CPU_CHUNK
    if device.platform != "cpu":
        numbers, largest = (
            (device.memory_stats() or {}).get("bytes_limit", 4 << 30) // _BYTES_PER_NUMBER,
            _LARGEST_CHUNK,
        )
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
