"""Picking and grouping the deals of a batch."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm.dates.ragged import Lists
from jaxlgm.dates.step_lists import StepLists

Rows = Int[ndarray, "rows"]


def groups(*codes: Int[ndarray, "rows"]) -> list[Rows]:
    """The positions that share each combination of small non-negative codes."""
    if not len(codes[0]):
        return []
    key = codes[0].astype(np.int64)
    for code in codes[1:]:
        key = (np.unique(key, return_inverse=True)[1] if key.max() > 1 << 30 else key) * (int(code.max()) + 1) + code
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def take(tree: Any, rows: Rows | slice | int) -> Any:
    """Returns some deals of a tree whose arrays and lists each run over the deals."""

    def is_list(column: Any) -> bool:
        return isinstance(column, StepLists | Lists)

    return jax.tree.map(lambda column: column.take(rows) if is_list(column) else column[rows], tree, is_leaf=is_list)
