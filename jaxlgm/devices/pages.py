"""Deals of any length laid end to end on pages of a fixed size, so that one program serves them all.

A resolved tree holds a value for each deal, and `Lists` with several. Each kind of list, such as calls or coupons, has
an axis, on which a page has a fixed number of slots. A page takes as many whole deals as fit on every axis, and goes to
its device as one matrix for each axis.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import PyTreeDef
from jaxtyping import Float, Int, PyTree, Shaped
from numpy import ndarray
from numpy.typing import DTypeLike

from jaxlgm._types import AnyArray
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.devices.placement import Site
from jaxlgm.numerics.lists import Listed, Slots

Tree = TypeVar("Tree")
Result = TypeVar("Result")
Breaks = Int[ndarray, "pages+1"]  # the first deal of each page, and then the number of deals

DEALS = "deals"  # the axis of the values that are in no list

_ALIGNMENT = 64  # bytes; XLA's CPU backend uses an array in place if it starts on such a boundary

# Lists on one axis have the same slots, so a page holds those once, beside its tree. `opened` puts them in place.
_SLOTS_TO_COME = cast(Slots, None)


class _Column(NamedTuple):
    """What is needed to take one array of a tree out of its axis's matrix."""

    axis: str
    shape: tuple[int, ...]  # of each item; () but for a few results
    dtype: np.dtype


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stacked:
    """A tree of columns as one matrix for each axis, since each array that goes to a device costs microseconds.

    Integers and flags are held as floats, which is exact.
    """

    matrices: dict[str, Float[AnyArray, "rows slots"]]
    structure: PyTreeDef = field(metadata={"static": True})
    columns: tuple[_Column, ...] = field(metadata={"static": True})  # one for each array, in the tree's order

    @classmethod
    def of(cls, trees: dict[str, PyTree], dtype: DTypeLike) -> "Stacked":
        """Returns a tree for each axis, stacked within a program. Each array has its tree's axis last."""
        columns: list[_Column] = []
        matrices = {}
        for axis in sorted(trees):  # which is the order in which JAX flattens a dict
            leaves = jax.tree.leaves(trees[axis])
            columns.extend(_Column(axis, leaf.shape[:-1], leaf.dtype) for leaf in leaves)
            if leaves:
                rows = [leaf.reshape(-1, leaf.shape[-1]).astype(dtype) for leaf in leaves]
                matrices[axis] = jnp.vstack(lax.optimization_barrier(rows))
        return cls(matrices, jax.tree.structure(trees), tuple(columns))

    def unstacked(self) -> PyTree:
        """Returns the tree. Its floats have the type of the matrices, and its integers have 32 bits."""
        leaves = []
        next_row = dict.fromkeys(self.matrices, 0)
        for axis, shape, dtype in self.columns:
            first_row = next_row[axis]
            next_row[axis] += int(np.prod(shape))
            leaf = self.matrices[axis][first_row : next_row[axis]].reshape(*shape, -1)
            if dtype.kind != "f":
                leaf = leaf.astype(_standard_dtype(dtype))
            leaves.append(leaf)
        return jax.tree.unflatten(self.structure, leaves)


def list_rows(tree: PyTree) -> dict[str, Ragged]:
    """Returns which deal each item belongs to, on each axis of a resolved tree."""
    return {leaf.axis: leaf.rows for leaf in jax.tree.leaves(tree) if isinstance(leaf, Lists)}


def layout_of(tree: object) -> Hashable:
    """Returns what trees must share to be joined: their structure, and that of the items of their lists."""
    lists = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, Lists)]
    return jax.tree.structure((tree, [own.items for own in lists]))


def joined(trees: Sequence[Tree]) -> Tree:
    """Returns the deals of several resolved trees of one structure as one tree."""

    def join(*parts: PyTree) -> ndarray | Lists:
        first = parts[0]
        if not isinstance(first, Lists):
            return np.concatenate(parts)
        rows = Ragged.of_counts(np.concatenate([part.rows.counts for part in parts]))
        items = joined([part.items for part in parts])
        return Lists(axis=first.axis, rows=rows, items=items, padding=first.padding)

    return trees[0] if len(trees) == 1 else jax.tree.map(join, *trees)


def opened(page: Stacked) -> PyTree:
    """Returns a page's tree of deals, within a program. It has `Listed` where the host's tree had `Lists`."""
    tree, slots = page.unstacked()

    def with_slots(node: PyTree) -> PyTree:
        return Listed(node.axis, node.items, slots[node.axis]) if isinstance(node, Listed) else node

    return jax.tree.map(with_slots, tree, is_leaf=lambda node: isinstance(node, Listed))


class Pages:
    """The pages of one resolved tree, and where each of its items lies on them."""

    def __init__(self, tree: PyTree, site: Site) -> None:
        self.site = site
        self.rows = list_rows(tree)
        deals = next(iter(self.rows.values())).lists

        # Where each deal's items begin on each axis, and where the last deal's end.
        deal_edges = {axis: np.append(0, np.cumsum(rows.counts)) for axis, rows in self.rows.items()}
        deal_edges[DEALS] = np.arange(deals + 1)
        self.sizes = self._sizes(deal_edges)

        breaks = _page_breaks(deal_edges, self.sizes)
        self.page_edges = {axis: edges[breaks] for axis, edges in deal_edges.items()}  # the same, for each page
        self.pages = self._filled(tree, breaks)

    def __len__(self) -> int:
        return len(self.pages)

    def slots(self, axis: str) -> Int[ndarray, "items"]:
        """Returns each item's place on an axis, when the pages' slots are counted end to end."""
        edges = self.page_edges[axis]
        unused_before_page = self.sizes[axis] * np.arange(len(self)) - edges[:-1]
        return np.arange(edges[-1]) + np.repeat(unused_before_page, np.diff(edges))

    def laid_out(self, axis: str, tree: Tree) -> list[Tree]:
        """Returns further inputs page by page. Each array has the items of one axis last."""
        edges = self.page_edges[axis]
        last_item = edges[1:, None] - 1
        items_by_page = np.minimum(edges[:-1, None] + np.arange(self.sizes[axis]), last_item)
        narrowed = self.site.narrowed(tree)

        def on_page(items: Int[ndarray, "slots"]) -> Tree:
            return jax.tree.map(lambda array: array.take(items, -1), narrowed)

        return [on_page(items) for items in items_by_page]

    def map(
        self, function: Callable[..., Result], static: tuple[Hashable, ...], shared: PyTree, *more: Sequence[PyTree]
    ) -> list[Result]:
        """Returns `function(*static, shared, page, *more)` for each page, with `more` given page by page.

        Every page is sent before any result is awaited, and the results stay on the device.
        """
        shared = self.site.placed(shared)
        arguments_by_page = list(zip(self.pages, *more, strict=True))
        program = self.site.program(function, static, shared, *arguments_by_page[0])
        with self.site.precision():
            return [program(shared, *arguments) for arguments in arguments_by_page]

    def joined_columns(self, tables: Sequence[Float[AnyArray, "rows slots"]]) -> Float[AnyArray, "rows pages*slots"]:
        """Returns a matrix for each page as one, with the pages' slots end to end. It stays on the device."""
        with self.site.precision():
            return self.site.arrays.concatenate(tables, -1)

    def collected(self, results: Sequence[Stacked]) -> dict[str, PyTree]:
        """Returns the pages' results on the host, by axis, in double precision and without their unused slots."""
        matrices = {}
        for axis in results[0].matrices:
            counts = np.diff(self.page_edges[axis])
            used = [np.asarray(page.matrices[axis])[:, :count] for page, count in zip(results, counts, strict=True)]
            matrices[axis] = np.concatenate(used, 1, dtype=np.float64)
        return Stacked(matrices, results[0].structure, results[0].columns).unstacked()

    def _sizes(self, deal_edges: Mapping[str, Int[ndarray, "deals+1"]]) -> dict[str, int]:
        """Returns the slots that a page has on each axis."""
        return {axis: self.site.page_size(int(edges[-1]), axis != DEALS) for axis, edges in deal_edges.items()}

    def _filled(self, tree: PyTree, breaks: Breaks) -> list[Stacked]:
        """Returns the pages. The slots after the last item repeat it, and the deals after the last have no items.

        A page holds a pair: the tree, and the `Slots` of each axis.
        """
        slots = self._slots_by_axis(breaks)
        leaves, structure = jax.tree.flatten((jax.tree.map(_as_listed, tree), slots))
        leaf_axes = [axis for node in jax.tree.leaves(tree) for axis in _axes(node)]
        for axis in sorted(slots):
            leaf_axes += [axis, DEALS, DEALS]  # those of its `owner`, `first` and `counts`

        columns = tuple(
            _Column(axis, (), _standard_dtype(leaf.dtype)) for axis, leaf in zip(leaf_axes, leaves, strict=True)
        )
        leaves_by_axis = defaultdict(list)
        for axis, leaf in zip(leaf_axes, leaves, strict=True):
            leaves_by_axis[axis].append(leaf)
        stacks = {axis: self._stack(axis, arrays) for axis, arrays in leaves_by_axis.items()}

        count_rows = slice(1 - 2 * len(slots), None, 2)  # the deals' last rows are each axis's `first` and `counts`
        for matrix, deals in zip(stacks[DEALS], np.diff(breaks), strict=True):
            matrix[count_rows, deals:] = 0
        pages = range(len(breaks) - 1)
        return [Stacked({axis: stack[page] for axis, stack in stacks.items()}, structure, columns) for page in pages]

    def _slots_by_axis(self, breaks: Breaks) -> dict[str, Slots]:
        """Returns the slots of the whole batch, with deals and items numbered from the start of their own page."""
        page_of_deal = np.repeat(np.arange(len(breaks) - 1), np.diff(breaks))
        deal_on_page = np.arange(breaks[-1]) - breaks[page_of_deal]
        slots = {}
        for axis, rows in self.rows.items():
            owner: AnyArray = deal_on_page[rows.owner]
            first: AnyArray = rows.first - self.page_edges[axis][page_of_deal]
            counts: AnyArray = rows.counts
            slots[axis] = Slots(owner, first, counts)
        return slots

    def _stack(self, axis: str, leaves: list[Shaped[ndarray, "items"]]) -> Float[ndarray, "pages rows slots"]:
        """Returns each page's matrix for one axis, with a row for each of the `leaves`."""
        edges = self.page_edges[axis].tolist()
        stack = aligned((len(edges) - 1, len(leaves), self.sizes[axis]), self.site.dtype)
        for matrix, (first, end) in zip(stack, pairwise(edges), strict=True):
            count = end - first
            if count == 0:
                matrix[:] = 0
                continue
            for row, leaf in zip(matrix, leaves, strict=True):
                row[:count] = leaf[first:end]
            matrix[:, count:] = matrix[:, count - 1 : count]
        return stack


def _as_listed(node: ndarray | Lists) -> ndarray | Listed:
    """Returns one leaf of a resolved tree in the form in which a page holds it."""
    return Listed(node.axis, node.items, _SLOTS_TO_COME) if isinstance(node, Lists) else node


def _axes(node: ndarray | Lists) -> list[str]:
    """Returns the axis of each array in one leaf of a resolved tree."""
    if isinstance(node, Lists):
        return [node.axis] * len(jax.tree.leaves(node.items))
    return [DEALS]


def _standard_dtype(dtype: np.dtype) -> np.dtype:
    """Returns one type for all floats and one for all integers, so that neither can make another program."""
    if dtype.kind == "f":
        return np.dtype(np.float64)
    return np.dtype(bool if dtype.kind == "b" else np.int32)


def _page_breaks(deal_edges: dict[str, Int[ndarray, "deals+1"]], sizes: dict[str, int]) -> Breaks:
    """Returns the first deal of each page, and then the number of deals. Every deal must fit a page by itself."""
    deals = len(deal_edges[DEALS]) - 1
    breaks = [0]
    while breaks[-1] < deals:
        first = breaks[-1]
        # On each axis, the first deal that would not fit a page which begins with the deal `first`.
        ends = (edges.searchsorted(edges[first] + sizes[axis], "right") - 1 for axis, edges in deal_edges.items())
        end = int(min(ends))
        assert end > first
        breaks.append(end)
    return np.array(breaks)


def aligned(shape: tuple[int, ...], dtype: type) -> ndarray:
    """Returns an empty array whose address is a multiple of `_ALIGNMENT`."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)
