"""Padding deals into size classes."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.ragged import Lists
from jaxlgm.devices.rows import Rows, groups

_LONG = (63, 127, 255, 511, 1023, 2047, 4095, 8191)
# Each class costs a compilation. With the start date, the dates make a multiple of eight, which vectorises well.
_CALLS_AND_DATES = np.array([
    *[(1, 63), (5, 7), (10, 15), (14, 15), (10, 23), (20, 23), (20, 47), (30, 31), (30, 63)],
    *[(10, 255), (60, 63), (60, 127)],
    *sorted(((calls, dates) for calls in (120, 240, 480, 960) for dates in _LONG), key=math.prod),
])  # fmt: skip
_WITHOUT_NARROW = np.array([pair for pair in _CALLS_AND_DATES.tolist() if pair not in ([5, 7], [14, 15])])
_CATCH_ALL = np.array([(30, 63), (120, 127)])
_FEW = 32  # in a small book, a class with fewer deals is not worth its own compilation, and joins a catch-all
_OTHER_AXES = {
    "coupons": (128, 512, 2048),
    "periods": (16, 40, 256, 4096),
    "observations": (24, 48, 128, 512, 1408, 2688, 5376, 8192, 16384),
    "payments": (64, 128, 256, 1024, 4096),
    "rates": range(1, 121),  # a market model is compiled for its own number
    "rights": (8, 16, 48, 128),
}


# For each axis, the most items that a deal may have, and what they are.
_LIMITS = {
    "calls": (int(_CALLS_AND_DATES[:, 0].max()), "calls"),
    "dates": (_LONG[-1], "payment dates"),
    "coupons": (_OTHER_AXES["coupons"][-1], "coupons on one leg"),
    "periods": (_OTHER_AXES["periods"][-1], "periods in a calibration swap"),
    "observations": (_OTHER_AXES["observations"][-1], "fixings still to come"),
    "payments": (_OTHER_AXES["payments"][-1], "payments and dates of recovery"),
    "rates": (_OTHER_AXES["rates"][-1], "calls and periods in a market model"),
    "rights": (_OTHER_AXES["rights"][-1], "rights left"),
}


def too_long(deals: Any, rows: Rows) -> Iterator[Note]:
    """Yields errors for those of the `rows` of a resolved tree that no size class can hold."""
    for axis, counts in _counts(deals):
        limit, items = _LIMITS.get(axis, _LIMITS["calls"])
        over = rows[counts[rows] > limit]
        yield Note(over, [f"{counts[row]:,} {items} are over the limit of {limit:,}" for row in over])


def size_classes(deals: Any, rows: Rows, is_small: bool) -> Iterator[tuple[Rows, Any]]:
    """The `rows` of a resolved tree by size class, each class padded."""
    if not len(rows):
        return
    counts = defaultdict(list)
    for axis, each in _counts(deals):
        counts[axis].append(each[rows])
    widths = _widths({axis: np.max(each, 0) for axis, each in counts.items()}, is_small)
    for members in groups(*widths.values()):
        shape = {axis: int(width[members[0]]) for axis, width in widths.items()}
        yield rows[members], padded(deals, rows[members], shape)


def _counts(tree: Any) -> Iterator[tuple[str, Rows]]:
    """How long each list is for each deal. Of lists within lists, the longest."""
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, Lists):
            yield leaf.axis, leaf.rows.counts
            for axis, inner in _counts(leaf.items):
                longest = np.zeros(leaf.rows.lists, int)
                np.maximum.at(longest, leaf.rows.owner, inner)
                yield axis, longest


def _widths(counts: dict[str, Rows], is_small: bool) -> dict[str, Rows]:
    """A small book has fewer classes, since its time goes on compiling or loading them."""
    classes, few = (_WITHOUT_NARROW, _FEW) if is_small else (_CALLS_AND_DATES, 0)
    widths = {
        axis: np.take(sizes, np.searchsorted(sizes, counts[axis]))
        for axis, sizes in _OTHER_AXES.items()
        if axis in counts
    }
    if "calls" not in counts:
        return widths
    pairs, pair = np.unique(counts["calls"] << 16 | counts["dates"], return_inverse=True)
    needed = np.stack([pairs >> 16, pairs & 0xFFFF], -1)[:, None]
    own, fits = np.argmax((needed <= classes).all(-1), -1), (needed <= _CATCH_ALL).all(-1)
    joins = (np.bincount(own[pair])[own] < few) & fits.any(-1)
    calls, dates = np.where(joins[:, None], _CATCH_ALL[np.argmax(fits, -1)], classes[own])[pair].T
    return widths | {"calls": calls, "dates": dates, "accrued": calls * (counts["accrued"] > 0)}


def padded(tree: Any, rows: Int[ndarray, "..."], widths: dict[str, int]) -> Any:
    def pad(leaf: Lists | ndarray) -> Any:
        if isinstance(leaf, Lists):
            return padded(leaf.items, leaf.rows.padded(rows, widths[leaf.axis]), widths)
        return leaf.take(rows, axis=0, mode="clip")  # the fastest mode; no row is out of range

    return jax.tree.map(pad, tree)
