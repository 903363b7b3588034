"""Settling a book's dates and grids, by pricing it once."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxlgm._errors import Note
from jaxlgm._types import DealFlags
from jaxlgm.dates.ragged import Lists
from jaxlgm.devices.grouping import Rows, take
from jaxlgm.devices.pages import joined
from jaxlgm.devices.snug import mixed_order
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.valuation import Gridded, Valuation


class Settlement(NamedTuple):
    """Some batches with their grids."""

    batches: list[Gridded]
    passing_notes: list[Note]  # those that other quotes might change


class Settle(Measure[Settlement, Settlement]):
    """Keeps each batch with the grids that priced it, and then joins the batches that can share one loop."""

    def take(self, valuation: Valuation) -> Settlement:
        standing = set(map(id, valuation.standing_notes))
        passing = [note for note in valuation.notes if id(note) not in standing]
        return Settlement([Gridded(replace(valuation.batch, extra=None), valuation.grids())], passing)

    def combine(self, parts: Sequence[Settlement], is_priced: DealFlags) -> Settlement:
        by_form = defaultdict(list)
        for part in parts:
            for gridded in part.batches:
                priced = np.flatnonzero(is_priced[gridded.batch.rows])
                if len(priced):
                    by_form[_form(gridded)].append(_only(gridded, priced))
        passing = [note for part in parts for note in part.passing_notes]
        return Settlement([_joined(alike) for alike in by_form.values()], passing)


def _form(gridded: Gridded) -> Hashable:
    """Returns what batches must share to be joined. Lists that lie end to end may have any lengths."""
    batch = gridded.batch
    leaves, structure = jax.tree.flatten(batch.deals)
    return batch.index, batch.engine, structure, tuple(leaf.shape[1:] for leaf in leaves if not isinstance(leaf, Lists))


def _only(gridded: Gridded, members: Rows) -> Gridded:
    return Gridded(gridded.batch.only(members), take(gridded.grids, members))


def _joined(alike: Sequence[Gridded]) -> Gridded:
    """Returns some batches as one, with long deals and short ones mixed so that its pages fill evenly."""
    rows, weights, deals, grids = joined([(batch.rows, batch.weights, batch.deals, grids) for batch, grids in alike])
    whole = Gridded(replace(alike[0].batch, rows=rows, weights=weights, deals=deals), grids)
    return _only(whole, mixed_order(len(rows)))
