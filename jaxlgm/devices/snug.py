"""Pages and lanes that are shaped to one book, for a program that serves no other and loops over them itself."""

import math
from collections.abc import Mapping
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from jaxlgm.devices.grouping import Rows
from jaxlgm.devices.pages import DEALS, Pages, Stacked
from jaxlgm.devices.placement import Site
from jaxlgm.numerics.lists import BLOCK

Tree = TypeVar("Tree")

# Deals are never split, so several pages each get this many times their even share of an axis. It is a judgement
# between empty slots on every axis, and pages that are closed early by one.
_SLACK = 1.1

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples are the most evenly spread modulo one


class SnugSite(Site):
    """A site whose rollbacks have no more lanes or steps than their options can fill."""

    def lane_counts(self, points: int, calls: int, longest: int) -> list[int]:
        return [min(lanes, calls // longest) for lanes in super().lane_counts(points, calls, longest)]

    def segment_steps(self, points: int, lanes: int, needed: int) -> int:
        segments = math.ceil(needed / super().segment_steps(points, lanes, needed))
        return math.ceil(needed / segments)


class SnugPages(Pages):
    """Pages whose axes are in the proportions of their deals' lists. The deals should be in `mixed_order`."""

    @property
    def stack(self) -> Stacked:
        """All the pages as one, with the pages on a first axis of each array."""
        return _stacked(self.pages)

    @property
    def is_deal(self) -> Bool[ndarray, "pages deals"]:
        """Whether each slot on the axis of deals holds one, and is not padding."""
        return np.arange(self.sizes[DEALS]) < np.diff(self.page_edges[DEALS])[:, None]

    def by_page(self, per_deal: Tree) -> Tree:
        """Returns a value for each deal with the axes of pages and of their deals. Padding repeats a page's last."""
        return _stacked(self.laid_out(DEALS, per_deal))

    def _sizes(self, deal_edges: Mapping[str, Int[ndarray, "deals+1"]]) -> dict[str, int]:
        usual = super()._sizes(deal_edges)
        pages = max(math.ceil(edges[-1] / usual[axis]) for axis, edges in deal_edges.items())
        sizes = {}
        for axis, edges in deal_edges.items():
            share = edges[-1] if pages == 1 else _SLACK * edges[-1] / pages
            needed = max(share, np.diff(edges).max(), 1)
            sizes[axis] = math.ceil(needed) if axis == DEALS else BLOCK * math.ceil(needed / BLOCK)
        return sizes


def mixed_order(deals: int) -> Rows:
    """Returns an order in which any run of deals is a fair sample of them all, however they were sorted before."""
    return np.argsort(np.arange(deals) * _GOLDEN_RATIO % 1)


def _stacked(trees: list[Tree]) -> Tree:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)
