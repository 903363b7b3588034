"""Lists of unequal length, one per deal, stored end to end in flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from jaxlgm.dates.days import Days

Items = TypeVar("Items")

_DAY_BITS = 17  # every day in the date tables is below 2**17


class Ragged:
    """Which list each item of a flat array belongs to. Items of one list are adjacent."""

    def __init__(self, owner: Int[ndarray, "items"], lists: int) -> None:
        self.owner = owner
        self.lists = lists

    @classmethod
    def of_counts(cls, counts: Int[ndarray, "lists"]) -> "Ragged":
        rows = cls(np.repeat(np.arange(len(counts)), counts), len(counts))
        rows.counts = counts
        return rows

    @cached_property
    def counts(self) -> Int[ndarray, "lists"]:
        return np.bincount(self.owner, minlength=self.lists)

    @cached_property
    def first(self) -> Int[ndarray, "lists"]:
        return np.cumsum(self.counts) - self.counts

    @property
    def last(self) -> Int[ndarray, "lists"]:
        return self.first + self.counts - 1

    @cached_property
    def position(self) -> Int[ndarray, "items"]:
        """Each item's place in its own list."""
        return np.arange(len(self.owner)) - self.first[self.owner]

    def keep(self, kept: Bool[ndarray, "items"]) -> "Ragged":
        return self if kept.all() else Ragged(self.owner[kept], self.lists)

    def following(self, values: ndarray, last: ndarray | float) -> ndarray:
        """The value of the next item in each item's list, or `last` where there is none."""
        return np.where(self.position == self.counts[self.owner] - 1, last, np.roll(values, -1))

    def totals(self, values: ndarray) -> ndarray:
        """Returns the sum over each list."""
        return np.bincount(self.owner, values, self.lists)

    def largest(self, values: ndarray) -> ndarray:
        """Returns the largest value in each list. No list may be empty."""
        return np.maximum.reduceat(values, self.first)

    def smallest(self, values: ndarray) -> ndarray:
        """Returns the smallest value in each list. No list may be empty."""
        return np.minimum.reduceat(values, self.first)

    def any(self, flags: Bool[ndarray, "items"]) -> Bool[ndarray, "lists"]:
        """Returns whether each list has an item with its flag set."""
        found = np.zeros(self.lists, bool)
        found[self.owner[flags]] = True
        return found

    def padded(self, lists: Int[ndarray, "rows"], width: int) -> Int[ndarray, "rows width"]:
        """The items of some lists as rows of one width; a short list repeats its last item."""
        return self.first[lists, None] + np.minimum(np.arange(width), self.counts[lists, None] - 1)

    def keys(self, days: Days) -> Int[ndarray, "items"]:
        """Integers that order the items by list, then by date."""
        return (self.owner << _DAY_BITS) | days

    @classmethod
    def of_keys(cls, keys: Int[ndarray, "items"], lists: int) -> tuple["Ragged", Days]:
        return cls(keys >> _DAY_BITS, lists), keys & ((1 << _DAY_BITS) - 1)


class Padding(NamedTuple):
    """How the lists of one axis are padded, where each deal needs arrays of its own."""

    widths: Sequence[int]  # a list is padded to the first that holds it; each costs a compiled program
    items: str  # what the lists hold, for the error of a deal that has too many


@dataclass(frozen=True)
class Lists:
    """A tree of flat arrays that holds one list per deal. Lists on the same `axis` are padded to the same length."""

    axis: str
    rows: Ragged
    items: Any
    padding: Padding | None = None  # None for calls and payment dates, which are padded together, and on pages

    def take(self, lists: Int[ndarray, "chosen"] | slice) -> "Lists":
        """Returns some of the lists, in the order given."""
        rows = Ragged.of_counts(self.rows.counts[lists])
        items = np.arange(len(rows.owner)) + (self.rows.first[lists] - rows.first)[rows.owner]
        return Lists(self.axis, rows, jax.tree.map(lambda column: column[items], self.items), self.padding)


def in_lists(axis: str, rows: Ragged, items: Items, padding: Padding | None = None) -> Items:
    """Returns `Lists` under the type of their items.

    A record's field is typed for the program that reads it. Before a program sees it, padding has replaced the lists
    by their items, with a row for each deal.
    """
    return cast(Items, Lists(axis, rows, items, padding))
