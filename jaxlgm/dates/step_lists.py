"""Terms that may change from one period, or one call, to the next, such as an amortizing notional or a fee."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy import ndarray

from jaxlgm.dates.ragged import PerItem, Ragged


class StepLists(NamedTuple):
    """A list of values for each deal, whose last value repeats. A deal with an empty list does not give the term.

    The lists may lie in `values` in any order, and there may be values that no deal uses.
    """

    values: Shaped[ndarray, "values"]
    first: Int[ndarray, "deals"]  # where each deal's list begins
    counts: Int[ndarray, "deals"]  # the length of each deal's list

    @classmethod
    def constant(cls, values: Float[ndarray, "deals"]) -> "StepLists":
        """Returns lists that hold one value for each deal."""
        return cls(values, first=np.arange(len(values)), counts=np.ones(len(values), np.int64))

    def at(self, deal: Int[ndarray, "n"], position: Int[ndarray, "n"]) -> Shaped[ndarray, "n"]:
        """Returns the value at a position in a deal's list, or its last value if the list is shorter."""
        return self.values[self.first[deal] + np.minimum(position, self.counts[deal] - 1)]

    def first_or(self, otherwise: Shaped[ndarray, "deals"]) -> Shaped[ndarray, "deals"]:
        """Returns the first value of each deal's list, or its entry of `otherwise` if that list is empty."""
        deals = len(self.counts)
        return self.over(Ragged(np.arange(deals), deals), otherwise)

    def take(self, deals: Int[ndarray, "n"]) -> "StepLists":
        """Returns the lists of some deals, holding only the values that those deals use."""
        if not len(self.values):
            zeros = self.counts[deals]  # every list is empty
            return StepLists(self.values, first=zeros, counts=zeros)
        rows, values = StepLists(self.values, self.first[deals], self.counts[deals]).flattened()
        return StepLists(values, rows.first, rows.counts)

    def over(self, rows: Ragged, otherwise: PerItem) -> PerItem:
        """Returns a value for each item of `rows`: from its deal's list, or from `otherwise` if that list is empty."""
        if not len(self.values):
            return otherwise
        has_list = self.counts[rows.owner] > 0
        values = otherwise.copy()
        values[has_list] = self.at(rows.owner[has_list], rows.position[has_list])
        return values

    def flattened(self) -> tuple[Ragged, PerItem]:
        """Returns the layout and the values of the lists, end to end in the order of the deals."""
        rows = Ragged.of_counts(self.counts)
        return rows, self.values[self.first[rows.owner] + rows.position]

    def replaced(self, where: Bool[ndarray, "deals"], other: "StepLists") -> "StepLists":
        """Returns the lists of `other` for the deals for which `where` holds, and these lists for the rest."""
        return StepLists(
            values=np.append(self.values, other.values),
            first=np.where(where, other.first + len(self.values), self.first),
            counts=np.where(where, other.counts, self.counts),
        )

    def any(self, test: Callable[[PerItem], Bool[ndarray, "items"]]) -> Bool[ndarray, "deals"]:
        """Returns whether some value in each deal's list passes a `test`."""
        if not test(self.values).any():
            return np.zeros(len(self.counts), bool)
        rows, values = self.flattened()
        return rows.keep(test(values)).counts > 0

    def any_step(self, compare: Callable[[PerItem, PerItem], Bool[ndarray, "items"]]) -> Bool[ndarray, "deals"]:
        """Returns whether `compare(value, the value before it)` holds anywhere in each deal's list."""
        if self.counts.max(initial=0) < 2:
            return np.zeros(len(self.counts), bool)
        rows, values = self.flattened()
        holds = compare(values, np.roll(values, 1)) & (rows.position > 0)
        return rows.keep(holds).counts > 0
