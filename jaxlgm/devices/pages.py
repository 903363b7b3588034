"""Deals of any length laid end to end on pages of a fixed size, so that one program serves them all.

A resolved tree holds a value for each deal, and `Lists` with several. A page takes as many whole deals as fit on every
axis, and goes to its device as one matrix for each axis.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.devices.placement import Site
from jaxlgm.numerics.lists import Listed, Slots

DEALS = "deals"  # the axis of the values that are in no list

_ALIGNMENT = 64  # bytes; XLA's CPU backend uses an array in place if it starts on such a boundary


class _Column(NamedTuple):
    axis: str
    shape: tuple[int, ...]  # of each item; () but for a few results
    dtype: np.dtype


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stacked:
    """A tree of columns as one matrix for each axis, since each array that goes to a device costs microseconds.

    Integers and flags are held as floats, which is exact.
    """

    matrices: dict[str, Float[Any, "rows slots"]]
    structure: Any = field(metadata={"static": True})
    columns: tuple[_Column, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, trees: dict[str, Any], dtype: Any) -> "Stacked":
        """Stacks a tree for each axis, within a program. Each array has that axis last."""
        leaves = {axis: jax.tree.leaves(trees[axis]) for axis in sorted(trees)}
        columns = tuple(_Column(axis, leaf.shape[:-1], leaf.dtype) for axis in leaves for leaf in leaves[axis])
        matrices = {
            axis: jnp.vstack(
                lax.optimization_barrier([leaf.reshape(-1, leaf.shape[-1]).astype(dtype) for leaf in each])
            )
            for axis, each in leaves.items()
            if each
        }
        return cls(matrices, jax.tree.structure(trees), columns)

    def unstacked(self) -> Any:
        """Returns the tree. Its floats have the type of the matrices."""
        leaves, next_row = [], dict.fromkeys(self.matrices, 0)
        for axis, shape, dtype in self.columns:
            first = next_row[axis]
            next_row[axis] += int(np.prod(shape))
            leaf = self.matrices[axis][first : next_row[axis]].reshape(*shape, -1)
            leaves.append(leaf if dtype.kind == "f" else leaf.astype(bool if dtype.kind == "b" else np.int32))
        return self.structure.unflatten(leaves)


def list_rows(tree: Any) -> dict[str, Ragged]:
    """Returns which deal each item belongs to, on each axis of a resolved tree."""
    return {leaf.axis: leaf.rows for leaf in jax.tree.leaves(tree) if isinstance(leaf, Lists)}


def joined(trees: Sequence[Any]) -> Any:
    """Returns the deals of several resolved trees of one structure as one tree."""

    def join(*parts: Any) -> Any:
        if not isinstance(parts[0], Lists):
            return np.concatenate(parts)
        rows = Ragged.of_counts(np.concatenate([part.rows.counts for part in parts]))
        return Lists(parts[0].axis, rows, joined([part.items for part in parts]), parts[0].padding)

    return trees[0] if len(trees) == 1 else jax.tree.map(join, *trees)


def opened(page: Stacked) -> Any:
    """Returns a page's tree of deals, within a program. It has `Listed` where the host's tree had `Lists`."""
    tree, slots = page.unstacked()

    def with_slots(node: Any) -> Any:
        return Listed(node.axis, node.items, slots[node.axis]) if isinstance(node, Listed) else node

    return jax.tree.map(with_slots, tree, is_leaf=lambda node: isinstance(node, Listed))


class Pages:
    """The pages of one resolved tree, and where each of its items lies on them."""

    def __init__(self, tree: Any, site: Site) -> None:
        self.site = site
        self.rows = list_rows(tree)
        deals = next(iter(self.rows.values())).lists
        # Where each deal's items begin on each axis, and where the last deal's end.
        edges = {axis: np.append(0, np.cumsum(rows.counts)) for axis, rows in self.rows.items()}
        edges[DEALS] = np.arange(deals + 1)
        self.sizes = {axis: site.page_size(int(each[-1]), is_list=axis != DEALS) for axis, each in edges.items()}
        breaks = _page_breaks(edges, self.sizes)
        self._edges = {axis: each[breaks] for axis, each in edges.items()}
        self._pages = self._filled(tree, breaks)

    def __len__(self) -> int:
        return len(self._pages)

    def slots(self, axis: str) -> Int[ndarray, "items"]:
        """Returns each item's place on an axis, when the pages' slots are counted end to end."""
        edges = self._edges[axis]
        return np.arange(edges[-1]) + np.repeat(self.sizes[axis] * np.arange(len(self)) - edges[:-1], np.diff(edges))

    def laid_out(self, axis: str, tree: Any) -> list[Any]:
        """Returns further inputs page by page. Each array has the items of one axis last."""
        edges, slots = self._edges[axis], np.arange(self.sizes[axis])
        places = np.minimum(edges[:-1, None] + slots, edges[1:, None] - 1)
        narrowed = self.site.narrowed(tree)
        return [jax.tree.map(lambda array, each=each: array.take(each, -1), narrowed) for each in places]

    def map(self, function: Callable[..., Any], static: tuple, shared: Any, *more: Sequence[Any]) -> list[Any]:
        """Returns `function(*static, shared, page, *more)` for each page, with `more` given page by page.

        Every page is sent before any result is awaited, and the results stay on the device.
        """
        shared = self.site.placed(shared)
        arguments = list(zip(self._pages, *more, strict=True))
        program = self.site.program(function, static, shared, *arguments[0])
        with self.site.precision():
            return [program(shared, *each) for each in arguments]

    def joined_columns(self, tables: Sequence[Any]) -> Any:
        """Returns a matrix for each page as one, with the pages' slots end to end. It stays on the device."""
        with self.site.precision():
            return self.site.arrays.concatenate(tables, -1)

    def collected(self, results: Sequence[Stacked]) -> Any:
        """Returns the pages' results on the host, in double precision, without their unused slots."""
        matrices = {}
        for axis in results[0].matrices:
            counts = np.diff(self._edges[axis])
            parts = [np.asarray(each.matrices[axis])[:, :count] for each, count in zip(results, counts, strict=True)]
            matrices[axis] = np.concatenate(parts, 1, dtype=np.float64)
        return Stacked(matrices, results[0].structure, results[0].columns).unstacked()

    def _filled(self, tree: Any, breaks: Int[ndarray, "pages+1"]) -> list[Stacked]:
        """Returns the pages. The slots after the last item repeat it, and the deals after the last have no items."""
        page_of_deal = np.repeat(np.arange(len(breaks) - 1), np.diff(breaks))
        deal_on_page = np.arange(breaks[-1]) - breaks[page_of_deal]
        slots = {
            axis: Slots(deal_on_page[rows.owner], rows.first - self._edges[axis][page_of_deal], rows.counts)  # type: ignore[arg-type]
            for axis, rows in self.rows.items()
        }

        def as_listed(node: Any) -> Any:
            return Listed(node.axis, node.items, None) if isinstance(node, Lists) else node  # type: ignore[arg-type]

        leaves, structure = jax.tree.flatten((jax.tree.map(as_listed, tree), slots))
        axes = [axis for node in jax.tree.leaves(tree) for axis in _axes(node)]
        axes += [each for axis in sorted(slots) for each in (axis, DEALS, DEALS)]
        columns = tuple(_Column(axis, (), _kind(leaf)) for axis, leaf in zip(axes, leaves, strict=True))
        by_axis = defaultdict(list)
        for axis, leaf in zip(axes, leaves, strict=True):
            by_axis[axis].append(leaf)

        stacks = {axis: self._stack(axis, each) for axis, each in by_axis.items()}
        counts = slice(1 - 2 * len(slots), None, 2)  # the last rows for the deals are each axis's `first` and `counts`
        for matrix, deals in zip(stacks[DEALS], np.diff(breaks), strict=True):
            matrix[counts, deals:] = 0
        pages = range(len(breaks) - 1)
        return [Stacked({axis: stack[page] for axis, stack in stacks.items()}, structure, columns) for page in pages]

    def _stack(self, axis: str, leaves: list[ndarray]) -> Float[ndarray, "pages rows slots"]:
        edges = self._edges[axis].tolist()
        stack = _aligned((len(edges) - 1, len(leaves), self.sizes[axis]), self.site.dtype)
        for matrix, first, end in zip(stack, edges, edges[1:], strict=False):
            count = end - first
            for row, leaf in zip(matrix, leaves, strict=True) if count else ():
                row[:count] = leaf[first:end]
            matrix[:, count:] = matrix[:, count - 1 : count] if count else 0
        return stack


def _axes(node: Any) -> list[str]:
    """Returns the axis of each array in one leaf of a resolved tree."""
    return [node.axis] * len(jax.tree.leaves(node.items)) if isinstance(node, Lists) else [DEALS]


def _kind(leaf: ndarray) -> np.dtype:
    """Returns one type for all floats and one for all integers, so that neither can make another program."""
    return np.dtype({"f": np.float64, "b": bool}.get(leaf.dtype.kind, np.int32))


def _page_breaks(edges: dict[str, Int[ndarray, "deals+1"]], sizes: dict[str, int]) -> Int[ndarray, "pages+1"]:
    """Returns the first deal of each page, and then the number of deals. Every deal must fit a page by itself."""
    breaks = [0]
    while (first := breaks[-1]) < len(edges[DEALS]) - 1:
        ends = (each.searchsorted(each[first] + sizes[axis], "right") - 1 for axis, each in edges.items())
        breaks.append(int(min(ends)))
        assert breaks[-1] > first
    return np.array(breaks)


def _aligned(shape: tuple[int, ...], dtype: type) -> ndarray:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)
