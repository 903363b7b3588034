"""Running a function of one deal over a padded batch, in chunks of a fixed size, on one device or several."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding
from jaxtyping import PyTree

from jaxlgm._compiler import Effort
from jaxlgm._programs import compiled, on_one_device
from jaxlgm.devices.packing import Packed
from jaxlgm.devices.placement import current_placement

_ChunkProgram = Callable[[tuple, Packed], Packed]  # from what all deals share and a chunk of deals, to its results

_WHOLE = PartitionSpec()
_BY_DEAL = PartitionSpec("deals")


class _Shardings(NamedTuple):
    """How the two arguments of a chunk's program lie on the devices."""

    shared: Sharding  # each device has all of it
    deals: Sharding  # each device has some of them


def map_deals(
    function: Callable[..., PyTree],
    static: tuple[Hashable, ...],
    shared: tuple[PyTree, ...],
    *batch: PyTree,
    cost: int,
    least: int = 1,
    effort: Effort = Effort.FULL,
) -> PyTree:
    """Returns `function(*static, *shared, *deal)` for each deal of a batch, as NumPy arrays in double precision.

    Every array of the `batch` has a row for each deal. `cost` is the size of one deal's largest intermediate array, and
    `least` the fewest deals in a chunk. Every chunk is sent before any result is awaited.
    """
    placement = current_placement()
    deals = len(jax.tree.leaves(batch)[0])
    chunk_size = placement.chunk_size(cost, least, deals)
    program, shardings = _spread_over(placement.devices, _chunk_program(function, static))
    arrays, structure = jax.tree.flatten(Packed.of(batch, np.float64, np))

    results: list[Packed] = []
    with jax.enable_x64():
        if not _is_placed(shared, shardings.shared):
            shared = jax.device_put(shared, shardings.shared)
        for first in range(0, deals, chunk_size):
            rows = _chunk_rows(first, chunk_size, deals)
            chunk = jax.tree.unflatten(structure, [array[rows] for array in arrays])
            if first == 0:  # all chunks have the shapes of this one
                name = (function, *static)
                run = compiled(program, name, shared, chunk, shardings=tuple(shardings), effort=effort)
            results.append(run(shared, chunk))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:deals], *results).unpacked()


def _chunk_program(function: Callable[..., PyTree], static: tuple[Hashable, ...]) -> _ChunkProgram:
    """Returns a function of one deal as a function of a packed chunk, whose results are packed too."""

    def of_deal(shared: tuple, deal: tuple) -> PyTree:
        return function(*static, *shared, *deal)

    def of_chunk(shared: tuple, chunk: Packed) -> Packed:
        results = jax.vmap(of_deal, in_axes=(None, 0))(shared, chunk.unpacked())
        return Packed.of(results, chunk.small.dtype, jnp)

    return of_chunk


def _spread_over(devices: tuple[jax.Device, ...], program: _ChunkProgram) -> tuple[_ChunkProgram, _Shardings]:
    """Returns a program that shares a chunk's deals among the devices, and where its arguments must lie.

    Each device runs the loops of its own deals, with no word between them.
    """
    if len(devices) == 1:
        sharding = on_one_device(devices[0])
        return program, _Shardings(shared=sharding, deals=sharding)
    mesh = Mesh(np.array(devices), ("deals",))
    spread = jax.shard_map(program, mesh=mesh, in_specs=(_WHOLE, _BY_DEAL), out_specs=_BY_DEAL, check_vma=False)
    return spread, _Shardings(shared=NamedSharding(mesh, _WHOLE), deals=NamedSharding(mesh, _BY_DEAL))


def _is_placed(tree: PyTree, sharding: Sharding) -> bool:
    """Returns whether every array of a tree already lies on the devices as `sharding` says."""
    return all(isinstance(leaf, jax.Array) and leaf.sharding == sharding for leaf in jax.tree.leaves(tree))


def _chunk_rows(first: int, size: int, deals: int) -> slice | np.ndarray:
    """Returns the rows of the chunk that begins at `first`. The last chunk is filled with copies of the last deal."""
    if first + size <= deals:
        return slice(first, first + size)
    return np.minimum(np.arange(size) + first, deals - 1)
