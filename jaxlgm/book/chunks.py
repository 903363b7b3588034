"""Running a function of one deal over a padded batch, in chunks of a fixed size, on one device or several."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxlgm._programs import compiled
from jaxlgm.book.packing import Packed
from jaxlgm.book.placement import current

_DEALS = PartitionSpec("deals")
# Newer versions of JAX deprecate the class for a function that older ones lack.
_on_one_device = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding


def batched(function: Callable[..., Any], static: tuple) -> Callable[[tuple, tuple], Any]:
    return jax.vmap(lambda shared, deal: function(*static, *shared, *deal), in_axes=(None, 0))


def _packed(program: Callable[[tuple, tuple], Any]) -> Callable[[tuple, Packed], Packed]:
    return lambda shared, deals: Packed.of(program(shared, deals.unpacked()), deals.small.dtype, jnp)


def map_deals(
    function: Callable[..., Any], static: tuple, shared: tuple, *batch: Any, cost: int, least: int = 1
) -> Any:
    """`function(*static, *shared, *deal)` for each deal of a batch, as NumPy arrays.

    `cost` is the size of one deal's largest intermediate array, and `least` the fewest deals in a chunk. Every chunk
    is sent before any result is awaited.
    """
    placement, program = current(), _packed(batched(function, static))
    size, devices = placement.chunk(cost, least), placement.devices
    everywhere = split = _on_one_device(devices[0])
    if len(devices) > 1:  # each device runs its own deals' loops, with no word between them
        mesh = Mesh(np.array(devices), ("deals",))
        program = jax.shard_map(
            program, mesh=mesh, in_specs=(PartitionSpec(), _DEALS), out_specs=_DEALS, check_vma=False
        )
        everywhere, split = NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, _DEALS)
    if placement.single:
        shared, batch = jax.tree.map(_narrowed, (shared, batch))
    leaves, structure = jax.tree.flatten(Packed.of(batch, np.float32 if placement.single else np.float64, np))
    count, results = len(leaves[0]), list[Any]()
    with jax.enable_x64(not placement.single):
        if not all(isinstance(leaf, jax.Array) and leaf.sharding == everywhere for leaf in jax.tree.leaves(shared)):
            shared = jax.device_put(shared, everywhere)
        for first in range(0, count, size):
            rows = (
                slice(first, first + size) if first + size <= count else np.minimum(np.arange(size) + first, count - 1)
            )
            chunk = jax.tree.unflatten(structure, [leaf[rows] for leaf in leaves])
            if not results:
                run = compiled(program, (function, *static), shared, chunk, shardings=(everywhere, split))
            results.append(run(shared, chunk))
    joined = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results).unpacked()
    return jax.tree.map(_widened, joined) if placement.single else joined


def _narrowed(leaf: Any) -> np.ndarray:
    return np.asarray(leaf, {"f": np.float32, "i": np.int32}.get(leaf.dtype.kind))


def _widened(leaf: np.ndarray) -> np.ndarray:
    return leaf.astype(np.float64) if leaf.dtype == np.float32 else leaf
