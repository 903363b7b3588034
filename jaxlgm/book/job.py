"""Valuing and measuring the batches of one parcel, on a thread or on another machine."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Generic

import numpy as np

from jaxlgm._errors import Note
from jaxlgm._types import PerDeal
from jaxlgm.book.blocks import Parcel
from jaxlgm.book.resolve import Resolved, resolve_parcel
from jaxlgm.devices.fallbacks import NeedsDouble, NeedsFlows
from jaxlgm.devices.grouping import Rows
from jaxlgm.devices.placement import Placement
from jaxlgm.interfaces.measure import Measure, Taken
from jaxlgm.interfaces.valuation import Batch
from jaxlgm.market.market_data import MarketData

_IN_DOUBLE = "priced in float64, as float32 would not hold 0.1 bp"


@dataclass
class Done(Generic[Taken]):
    """What is kept of some batches once their valuations are dropped."""

    figures: list[tuple[Rows, Mapping[str, PerDeal]]] = field(default_factory=list)
    taken: list[Taken] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def add(self, other: "Done[Taken]") -> None:
        """Appends the results of further batches."""
        self.figures += other.figures
        self.taken += other.taken
        self.notes += other.notes


@dataclass(frozen=True)
class Job(Generic[Taken]):
    """All that a thread, or another machine, needs beside a parcel of deals."""

    measure: Measure[Taken, object]
    market: MarketData
    placement: Placement

    def pieces(self, parcel: Parcel) -> Resolved:
        """Returns a parcel's batches, cut to size, and the notes from resolving it.

        The first piece of every batch comes first, so that different programs compile side by side.
        """
        resolved = resolve_parcel(parcel, self.market, self.measure)
        rounds = zip_longest(*map(self._cut, resolved.batches))
        return resolved._replace(batches=[piece for pieces in rounds for piece in pieces if piece is not None])

    def do(self, parcel: Parcel, batch: Batch, may_be_single: bool = True) -> Done[Taken]:
        """Returns the results of one of a parcel's batches.

        The deals that turn out to be unfit for a quick method are done again by a slower one, apart from the rest.
        """
        is_single = may_be_single and self.placement.single and batch.engine.prices_options
        try:
            with replace(self.placement, single=is_single).active():
                valuation = batch.value(self.market)
                taken = self.measure.take(valuation)
            return Done([(batch.rows, valuation.figures)], [taken], valuation.notes)
        except NeedsDouble as unfit:
            is_unfit = unfit.deals
            redone = self.do(parcel, batch.only(np.flatnonzero(is_unfit)), may_be_single=False)
            redone.notes.insert(0, Note(batch.rows[is_unfit], _IN_DOUBLE, fatal=False))
        except NeedsFlows as unfit:
            is_unfit = unfit.deals
            redone = self._on_flows(parcel, batch.rows[is_unfit])
        if not is_unfit.all():
            redone.add(self.do(parcel, batch.only(np.flatnonzero(~is_unfit)), is_single))
        return redone

    def whole(self, parcel: Parcel) -> Done[Taken]:
        """Returns the results of all of a parcel's batches."""
        resolved = self.pieces(parcel)
        done: Done[Taken] = Done(notes=resolved.notes)
        for piece in resolved.batches:
            done.add(self.do(parcel, piece))
        return done

    def _cut(self, batch: Batch) -> list[Batch]:
        most = self.measure.most_paged if batch.engine.is_paged else self.measure.most_padded
        size = len(batch.rows) if most is None else most * self.placement.scale
        if len(batch.rows) <= size:
            return [batch]
        return [batch.only(slice(first, first + size)) for first in range(0, len(batch.rows), size)]

    def _on_flows(self, parcel: Parcel, rows: Rows) -> Done[Taken]:
        """Returns the results of some deals' options on their flows. Their swaps and warnings are already known."""
        chosen = [np.isin(block.rows, rows) for block in parcel]
        parcel = tuple(block.on_flows(deals) for block, deals in zip(parcel, chosen, strict=True) if deals.any())
        resolved = self.pieces(parcel)
        done: Done[Taken] = Done(notes=[note for note in resolved.notes if note.fatal])
        for piece in resolved.batches:
            if piece.engine.prices_options:
                done.add(self.do(parcel, piece, may_be_single=False))
        return done
