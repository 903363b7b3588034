"""Terms that may change from one period, or one call, to the next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.dates.ragged import Ragged


class StepLists(NamedTuple):
    """A list of values for each deal, whose last value repeats."""

    values: ndarray
    first: Int[ndarray, "deals"]
    counts: Int[ndarray, "deals"]

    @classmethod
    def constant(cls, values: Float[ndarray, "deals"]) -> "StepLists":
        return cls(values, np.arange(len(values)), np.ones(len(values), np.int64))

    def at(self, deal: Int[ndarray, "n"], position: Int[ndarray, "n"]) -> ndarray:
        return self.values[self.first[deal] + np.minimum(position, self.counts[deal] - 1)]

    def take(self, deals: Int[ndarray, "n"]) -> "StepLists":
        """With only their own values."""
        if not len(self.values):
            return StepLists(self.values, self.counts[deals], self.counts[deals])
        rows, values = StepLists(self.values, self.first[deals], self.counts[deals]).flattened()
        return StepLists(values, rows.first, rows.counts)

    def over(self, rows: Ragged, otherwise: ndarray) -> ndarray:
        """The value for each item of the deals that have a list."""
        if not len(self.values):
            return otherwise
        found, has = otherwise.copy(), self.counts[rows.owner] > 0
        found[has] = self.at(rows.owner[has], rows.position[has])
        return found

    def flattened(self) -> tuple[Ragged, ndarray]:
        rows = Ragged.of_counts(self.counts)
        return rows, self.values[self.first[rows.owner] + rows.position]

    def replaced(self, where: Bool[ndarray, "deals"], other: "StepLists") -> "StepLists":
        first = np.where(where, other.first + len(self.values), self.first)
        return StepLists(np.append(self.values, other.values), first, np.where(where, other.counts, self.counts))

    def any(self, test: Callable[[ndarray], ndarray]) -> Bool[ndarray, "deals"]:
        if not test(self.values).any():
            return np.zeros(len(self.counts), bool)
        rows, listed = self.flattened()
        return rows.keep(test(listed)).counts > 0

    def any_step(self, compare: Callable[[ndarray, ndarray], ndarray]) -> Bool[ndarray, "deals"]:
        """Whether some value of each deal compares so with the one before it."""
        if self.counts.max(initial=0) < 2:
            return np.zeros(len(self.counts), bool)
        rows, values = self.flattened()
        return rows.keep(compare(values, np.roll(values, 1)) & (rows.position > 0)).counts > 0
