"""Padding deals to size classes, for the engines that give each deal arrays of its own.

Each class costs a compilation.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.ragged import Lists, Padding
from jaxlgm.devices.grouping import Rows, groups

Tree = TypeVar("Tree")  # whose arrays and `Lists` each run over the deals

# Calls and payment dates are padded together, since a deal's matrix of flows has a row and a column for them. With the
# start date, the dates of each class make a multiple of eight, which vectorises well.
_LONG_DATES = (63, 127, 255, 511, 1023, 2047, 4095, 8191)
_LONG_CALLS = (120, 240, 480, 960)
_CLASSES = np.array([
    *[(1, 63), (5, 7), (10, 15), (14, 15), (10, 23), (20, 23), (20, 47), (30, 31), (30, 63)],
    *[(10, 255), (60, 63), (60, 127)],
    *sorted(itertools.product(_LONG_CALLS, _LONG_DATES), key=math.prod),
])  # fmt: skip

# A small book's time goes on compiling or loading programs, so it has fewer classes.
_SMALL_BOOK_CLASSES = np.array([pair for pair in _CLASSES.tolist() if pair not in ([5, 7], [14, 15])])
_CATCH_ALL_CLASSES = np.array([(30, 63), (120, 127)])
_FEW_DEALS = 32  # in a small book, a class with fewer is not worth its own compilation, and joins a catch-all

_DATE_BITS = 16  # every count of dates is below 2**16, so a pair of counts fits one integer

_JOINT_PADDING = {
    "calls": Padding(_LONG_CALLS, "calls"),
    "accrued": Padding(_LONG_CALLS, "calls"),  # a deal has one for each call, or none
    "dates": Padding(_LONG_DATES, "payment dates"),
}


class _Lengths(NamedTuple):
    """How long one list of a tree is for each deal."""

    lists: Lists
    counts: Int[ndarray, "deals"]


def too_long(deals: object, rows: Rows) -> Iterator[Note]:
    """Yields errors for those of the `rows` of a resolved tree that no size class can hold."""
    for lists, counts in _lengths(deals):
        padding = lists.padding or _JOINT_PADDING[lists.axis]
        limit = padding.widths[-1]
        over = rows[counts[rows] > limit]
        yield Note(over, [f"{counts[row]:,} {padding.items} are over the limit of {limit:,}" for row in over])


def size_classes(deals: Tree, rows: Rows, is_small_book: bool) -> Iterator[tuple[Rows, Tree]]:
    """Yields some `rows` of a resolved tree class by class, each with those deals padded to it."""
    if not len(rows):
        return
    longest: dict[str, Rows] = {}
    paddings: dict[str, Padding] = {}
    for lists, counts in _lengths(deals):
        longest[lists.axis] = np.maximum(longest.get(lists.axis, 0), counts[rows])
        if lists.padding:
            paddings[lists.axis] = lists.padding

    widths = {
        axis: np.take(padding.widths, np.searchsorted(padding.widths, longest[axis]))
        for axis, padding in paddings.items()
    }
    widths["calls"], widths["dates"] = _joint_widths(longest["calls"], longest["dates"], is_small_book)
    widths["accrued"] = np.where(longest["accrued"] > 0, widths["calls"], 0)
    for members in groups(*widths.values()):
        shape = {axis: int(width[members[0]]) for axis, width in widths.items()}
        yield rows[members], padded(deals, rows[members], shape)


def padded(tree: Tree, rows: Int[ndarray, "..."], widths: Mapping[str, int]) -> Tree:
    """Returns some deals of a tree, with each list an array of its axis's width. A short list repeats its last item."""

    def pad(leaf: Lists | ndarray) -> object:
        if isinstance(leaf, Lists):
            return padded(leaf.items, leaf.rows.padded(rows, widths[leaf.axis]), widths)
        return leaf.take(rows, axis=0, mode="clip")  # the fastest mode; no row is out of range

    return jax.tree.map(pad, tree)


def _lengths(tree: object) -> Iterator[_Lengths]:
    """Yields the lengths of every list in a tree. Of lists within lists, each deal has its longest."""
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, Lists):
            yield _Lengths(leaf, leaf.rows.counts)
            for inner in _lengths(leaf.items):
                longest = np.zeros(leaf.rows.lists, int)
                np.maximum.at(longest, leaf.rows.owner, inner.counts)
                yield _Lengths(inner.lists, longest)


def _joint_widths(calls: Rows, dates: Rows, is_small_book: bool) -> Int[ndarray, "2 rows"]:
    """Returns the widths of each deal's calls and dates: those of the first class that holds both."""
    keys, pair_of_deal = np.unique(calls << _DATE_BITS | dates, return_inverse=True)
    pairs = np.stack(np.divmod(keys, 1 << _DATE_BITS), -1)[:, None]

    classes = _SMALL_BOOK_CLASSES if is_small_book else _CLASSES
    class_of_pair = np.argmax((pairs <= classes).all(-1), -1)
    widths = classes[class_of_pair]
    if is_small_book:
        is_rare = np.bincount(class_of_pair[pair_of_deal])[class_of_pair] < _FEW_DEALS
        fits_catch_all = (pairs <= _CATCH_ALL_CLASSES).all(-1)
        joins = is_rare & fits_catch_all.any(-1)
        widths = np.where(joins[:, None], _CATCH_ALL_CLASSES[np.argmax(fits_catch_all, -1)], widths)
    return widths[pair_of_deal].T
