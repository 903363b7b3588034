"""A batch's many small arrays as one, since each array that goes to a device or comes back costs microseconds."""

import math
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Float, PyTree, Shaped
from numpy.typing import DTypeLike

from jaxlgm._types import AnyArray

# An array with more numbers than this for each deal travels by itself. It is a judgement between the cost of copying
# the array and that of one more transfer.
_LARGEST_PACKED = 128


class _Entry(NamedTuple):
    """What one array of a tree holds for each deal."""

    shape: tuple[int, ...]
    dtype: np.dtype


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """A tree of arrays that each have a row for each deal, with the small ones side by side in one matrix.

    Integers and flags are held there as floats, which is exact.
    """

    small: Float[AnyArray, "deals numbers"]
    large: list[Shaped[AnyArray, "deals ..."]]
    structure: PyTreeDef = field(metadata={"static": True})
    entries: tuple[_Entry, ...] = field(metadata={"static": True})  # one for each array, in the tree's order

    @classmethod
    def of(cls, tree: PyTree, dtype: DTypeLike, library: ModuleType) -> "Packed":
        """Returns a tree packed into a matrix of this `dtype`. The `library` is NumPy or `jax.numpy`."""
        leaves, structure = jax.tree.flatten(tree)
        deals = len(leaves[0])
        small = []
        large = []
        for leaf in leaves:
            size = math.prod(leaf.shape[1:])
            if size <= _LARGEST_PACKED:
                small.append(leaf.reshape(deals, size))
            else:
                large.append(leaf)
        no_columns = library.zeros((deals, 0), dtype)  # there is then a matrix even if no array is small
        return cls(
            small=library.concatenate([no_columns, *small], 1, dtype=dtype),
            large=large,
            structure=structure,
            entries=tuple(_Entry(leaf.shape[1:], leaf.dtype) for leaf in leaves),
        )

    def unpacked(self) -> PyTree:
        """Returns the tree, with each array in its own shape and type."""
        deals = len(self.small)
        large = iter(self.large)
        leaves = []
        next_column = 0
        for shape, dtype in self.entries:
            size = math.prod(shape)
            if size <= _LARGEST_PACKED:
                columns = self.small[:, next_column : next_column + size]
                leaves.append(columns.astype(dtype).reshape(deals, *shape))
                next_column += size
            else:
                leaves.append(next(large))
        return jax.tree.unflatten(self.structure, leaves)
