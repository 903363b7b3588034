"""Lists of unequal length, one per deal, stored end to end in flat arrays.

One NumPy operation on such an array serves every deal of a book, with no loop over the deals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy import ndarray

from jaxlgm.dates.days import Days

Items = TypeVar("Items")
PerItem = Shaped[ndarray, "items"]
PerList = Shaped[ndarray, "lists"]

# A key holds a day in its last bits, and the number of its list above them. Every day in the date tables is below 2¹⁷.
_DAY_BITS = 17
_DAY_MASK = (1 << _DAY_BITS) - 1


class Ragged:
    """Which list each item of a flat array belongs to. The items of one list are adjacent, and the lists are in order.

    Attributes:
        owner: The number of each item's list.
        lists: How many lists there are, the empty ones included.
    """

    def __init__(self, owner: Int[ndarray, "items"], lists: int) -> None:
        self.owner = owner
        self.lists = lists

    @classmethod
    def of_counts(cls, counts: Int[ndarray, "lists"]) -> "Ragged":
        """Returns the layout of lists that have the given lengths."""
        rows = cls(np.repeat(np.arange(len(counts)), counts), len(counts))
        rows.counts = counts  # so that they are not counted again
        return rows

    @cached_property
    def counts(self) -> Int[ndarray, "lists"]:
        """The length of each list."""
        return np.bincount(self.owner, minlength=self.lists)

    @cached_property
    def first(self) -> Int[ndarray, "lists"]:
        """Where each list's first item is in the flat array."""
        return np.cumsum(self.counts) - self.counts

    @property
    def last(self) -> Int[ndarray, "lists"]:
        """Where each list's last item is in the flat array."""
        return self.first + self.counts - 1

    @cached_property
    def position(self) -> Int[ndarray, "items"]:
        """Each item's place in its own list."""
        return np.arange(len(self.owner)) - self.first[self.owner]

    def keep(self, kept: Bool[ndarray, "items"]) -> "Ragged":
        """Returns the layout of the same lists with only the `kept` items."""
        return self if kept.all() else Ragged(self.owner[kept], self.lists)

    def following(self, values: PerItem, last: PerItem | float) -> PerItem:
        """Returns the value of the next item in each item's list, or `last` where there is none."""
        is_last = self.position == self.counts[self.owner] - 1
        return np.where(is_last, last, np.roll(values, -1))

    def totals(self, values: PerItem) -> Float[ndarray, "lists"]:
        """Returns the sum over each list."""
        return np.bincount(self.owner, weights=values, minlength=self.lists)

    def largest(self, values: PerItem) -> PerList:
        """Returns the largest value in each list. No list may be empty."""
        return np.maximum.reduceat(values, self.first)

    def smallest(self, values: PerItem) -> PerList:
        """Returns the smallest value in each list. No list may be empty."""
        return np.minimum.reduceat(values, self.first)

    def any(self, flags: Bool[ndarray, "items"]) -> Bool[ndarray, "lists"]:
        """Returns whether each list has an item with its flag set."""
        has_flag = np.zeros(self.lists, bool)
        has_flag[self.owner[flags]] = True
        return has_flag

    def padded(self, lists: Int[ndarray, "rows"], width: int) -> Int[ndarray, "rows width"]:
        """Returns where the items of some lists are, as rows of one width. A short list repeats its last item."""
        return self.first[lists, None] + np.minimum(np.arange(width), self.counts[lists, None] - 1)

    def keys(self, days: Days) -> Int[ndarray, "items"]:
        """Returns integers that order the items by list and then by date, so that one search serves every list."""
        return (self.owner << _DAY_BITS) | days

    @classmethod
    def of_keys(cls, keys: Int[ndarray, "items"], lists: int) -> tuple["Ragged", Days]:
        """Returns the layout and the dates that some sorted `keys` stand for."""
        return cls(keys >> _DAY_BITS, lists), keys & _DAY_MASK


class Padding(NamedTuple):
    """How the lists of one axis are padded, where each deal needs arrays of its own."""

    widths: Sequence[int]  # a list is padded to the first that holds it; each costs a compiled program
    items: str  # what the lists hold, for the error of a deal that has too many


@dataclass(frozen=True)
class Lists:
    """A tree of flat arrays that holds one list per deal. Lists on the same `axis` are padded to the same length."""

    axis: str
    rows: Ragged
    items: Any  # any tree of arrays with an entry for each item; it may hold further `Lists`
    padding: Padding | None = None  # None for calls and payment dates, which are padded together, and on pages

    def take(self, lists: Int[ndarray, "chosen"] | slice) -> "Lists":
        """Returns some of the lists, in the order given."""
        rows = Ragged.of_counts(self.rows.counts[lists])
        shifts = self.rows.first[lists] - rows.first  # from where each list will be, to where it is
        sources = np.arange(len(rows.owner)) + shifts[rows.owner]
        items = jax.tree.map(lambda column: column[sources], self.items)
        return Lists(axis=self.axis, rows=rows, items=items, padding=self.padding)


def in_lists(axis: str, rows: Ragged, items: Items, padding: Padding | None = None) -> Items:
    """Returns `Lists` under the type of their items.

    A record's field is typed for the program that reads it. Before a program sees it, padding has replaced the lists
    by their items, with a row for each deal.
    """
    return cast(Items, Lists(axis, rows, items, padding))
