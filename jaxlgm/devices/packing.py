"""A batch's many small arrays as one, since each array that goes to a device or comes back costs microseconds."""

import math
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import jax
import numpy as np

_SMALL = 128  # numbers for each deal; a larger array is not worth copying


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """Every array has a row per deal. Integers and flags are held as floats, which is exact."""

    small: Any
    large: list[Any]
    structure: Any = field(metadata={"static": True})
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any, dtype: Any, library: Any) -> "Packed":
        """`library` is NumPy or `jax.numpy`."""
        leaves, structure = jax.tree.flatten(tree)
        deals, sizes = len(leaves[0]), [math.prod(leaf.shape[1:]) for leaf in leaves]
        rows = [leaf.reshape(deals, size) for leaf, size in zip(leaves, sizes, strict=True) if size <= _SMALL]
        return cls(
            library.concatenate([library.zeros((deals, 0), dtype), *rows], 1, dtype=dtype),
            [leaf for leaf, size in zip(leaves, sizes, strict=True) if size > _SMALL],
            structure,
            tuple((leaf.shape[1:], leaf.dtype) for leaf in leaves),
        )

    def unpacked(self) -> Any:
        sizes, large = [math.prod(shape) for shape, _ in self.leaves], iter(self.large)
        ends = accumulate(size * (size <= _SMALL) for size in sizes)
        return self.structure.unflatten(
            self.small[:, end - size : end].astype(dtype).reshape(len(self.small), *shape)
            if size <= _SMALL
            else next(large)
            for (shape, dtype), size, end in zip(self.leaves, sizes, ends, strict=True)
        )
