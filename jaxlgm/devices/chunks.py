"""Running a function of one deal over a padded batch, in chunks of a fixed size, on one device or several."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxlgm._compiler import Effort
from jaxlgm._programs import compiled, on_one_device
from jaxlgm.devices.packing import Packed
from jaxlgm.devices.placement import current

_DEALS = PartitionSpec("deals")


def batched(function: Callable[..., Any], static: tuple) -> Callable[[tuple, tuple], Any]:
    return jax.vmap(lambda shared, deal: function(*static, *shared, *deal), in_axes=(None, 0))


def _packed(program: Callable[[tuple, tuple], Any]) -> Callable[[tuple, Packed], Packed]:
    return lambda shared, deals: Packed.of(program(shared, deals.unpacked()), deals.small.dtype, jnp)


def map_deals(
    function: Callable[..., Any],
    static: tuple,
    shared: tuple,
    *batch: Any,
    cost: int,
    least: int = 1,
    effort: Effort = Effort.FULL,
) -> Any:
    """`function(*static, *shared, *deal)` for each deal of a batch, as NumPy arrays in double precision.

    `cost` is the size of one deal's largest intermediate array, and `least` the fewest deals in a chunk. Every chunk
    is sent before any result is awaited.
    """
    placement, program = current(), _packed(batched(function, static))
    size, devices = placement.chunk(cost, least, len(jax.tree.leaves(batch)[0])), placement.devices
    everywhere = split = on_one_device(devices[0])
    if len(devices) > 1:  # each device runs its own deals' loops, with no word between them
        mesh = Mesh(np.array(devices), ("deals",))
        program = jax.shard_map(
            program, mesh=mesh, in_specs=(PartitionSpec(), _DEALS), out_specs=_DEALS, check_vma=False
        )
        everywhere, split = NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, _DEALS)
    leaves, structure = jax.tree.flatten(Packed.of(batch, np.float64, np))
    count, results = len(leaves[0]), list[Any]()
    with jax.enable_x64():
        if not all(isinstance(leaf, jax.Array) and leaf.sharding == everywhere for leaf in jax.tree.leaves(shared)):
            shared = jax.device_put(shared, everywhere)
        for first in range(0, count, size):
            rows = (
                slice(first, first + size) if first + size <= count else np.minimum(np.arange(size) + first, count - 1)
            )
            chunk = jax.tree.unflatten(structure, [leaf[rows] for leaf in leaves])
            if not results:
                run = compiled(
                    program, (function, *static), shared, chunk, shardings=(everywhere, split), effort=effort
                )
            results.append(run(shared, chunk))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results).unpacked()
