"""Picking and grouping the deals of a batch."""

from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm.dates.ragged import Lists
from jaxlgm.dates.step_lists import StepLists

Rows = Int[ndarray, "rows"]  # positions of deals
Tree = TypeVar("Tree")

_LARGEST_KEY = 1 << 30  # a larger key is renumbered, so that multiplying it by a count of codes cannot overflow


def groups(*codes: Int[ndarray, "rows"]) -> list[Rows]:
    """Returns the positions that share each combination of small non-negative codes, in order of the codes."""
    first, *others = codes
    if not len(first):
        return []
    key = first.astype(np.int64)
    for code in others:
        if key.max() > _LARGEST_KEY:
            _, key = np.unique(key, return_inverse=True)
        key = key * (int(code.max()) + 1) + code
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def take(tree: Tree, rows: Rows | slice | int | tuple[Rows, ...]) -> Tree:
    """Returns some deals of a tree whose arrays and lists each run over the deals."""

    def is_list(column: object) -> bool:
        return isinstance(column, StepLists | Lists)

    return jax.tree.map(lambda column: column.take(rows) if is_list(column) else column[rows], tree, is_leaf=is_list)
