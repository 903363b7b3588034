"""From blocks of deals to batches of dated flows. Nothing here depends on a quote."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxlgm._errors import Note, failed
from jaxlgm.book.blocks import Block, Parcel
from jaxlgm.dates.days import to_date
from jaxlgm.dates.schedules import Periods
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.devices.grouping import Rows, take
from jaxlgm.devices.padding import size_classes, too_long
from jaxlgm.devices.pages import joined, layout_of
from jaxlgm.interfaces.columns import NumberList
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import FAR_YEARS, NO_CALL_LEFT, Part, Resolver
from jaxlgm.interfaces.valuation import Batch
from jaxlgm.market.market_data import MarketData

_NOTHING_LEFT = "nothing is left to pay or to exercise after the valuation date, so the deal is worth zero"


class Resolved(NamedTuple):
    """The batches of the deals that can be priced, and the notes on all the deals."""

    batches: list[Batch]
    notes: list[Note]  # their rows are places in the book


def resolve(block: Block, market: MarketData, measure: Measure | None = None) -> Resolved:
    """Returns the batches of a block, for a `measure` or else for its prices.

    Each part of it is one batch on pages, or a padded batch for each size class.
    """
    kind = block.kind
    resolver = Resolver(
        block.terms, kind.conventions, kind.strategy, block.instrument_settings, market, block.by_moments
    )
    parts = list(
        measure.parts(kind.product, resolver, kind.model) if measure else kind.product.resolve(resolver, kind.model)
    )

    notes = resolver.notes
    notes.append(_finished(resolver, parts))
    notes.extend(_schedule_errors(resolver, kind.product))
    for index in kind.indices:
        notes.extend(_market_warnings(resolver, parts, index))
        if fault := market.why_lacking("fixings", index):
            notes[:] = [_with_fixings_fault(note, index, fault) for note in notes]
    for part in parts:
        if not part.engine.is_paged:
            notes.extend(too_long(part.deals, _members(part, notes)))

    batches = [batch for part in parts for batch in _batches(block, part, _members(part, notes))]
    return Resolved(batches, [note._replace(rows=block.rows[note.rows]) for note in notes if len(note.rows)])


def resolve_parcel(parcel: Parcel, market: MarketData, measure: Measure | None = None) -> Resolved:
    """Returns the batches of some blocks, with those that can share their pages joined."""
    batches = []
    notes = []
    on_like_pages = defaultdict(list)
    for block in parcel:
        resolved = resolve(block, market, measure)
        notes += resolved.notes
        for batch in resolved.batches:
            if batch.engine.is_paged:
                on_like_pages[batch.index, batch.engine, layout_of((batch.deals, batch.extra))].append(batch)
            else:
                batches.append(batch)
    for alike in on_like_pages.values():
        rows, weights, deals, extra = joined([(batch.rows, batch.weights, batch.deals, batch.extra) for batch in alike])
        batches.append(replace(alike[0], rows=rows, weights=weights, deals=deals, extra=extra))
    return Resolved(batches, notes)


def _members(part: Part, notes: Sequence[Note]) -> Rows:
    """Returns the places in the block of a part's deals that have no error."""
    return np.flatnonzero((part.signs != 0) & ~failed(notes, len(part.signs)))


def _batches(block: Block, part: Part, members: Rows) -> Iterator[Batch]:
    if not len(members):
        return
    if not part.engine.is_paged:
        pieces = list(size_classes(part.deals, members, block.is_whole_kind))
    else:
        pieces = [(members, part.deals if len(members) == len(block.rows) else take(part.deals, members))]
    for rows, deals in pieces:
        weights = part.signs[rows] * block.terms.size[rows]
        yield Batch(
            block.kind.conventions.index.name, part.engine, block.rows[rows], weights, deals, take(part.extra, rows)
        )


def _finished(resolver: Resolver, parts: Sequence[Part]) -> Note:
    """Returns a warning for the deals that are worth zero by their dates alone, and have not yet been told why."""
    swaps = resolver.swaps
    is_paid = np.all(
        [leg.periods.pay[leg.periods.legs.last] <= swaps.since for leg in (swaps.fixed, swaps.floating)], 0
    )
    is_finished = is_paid | ~np.any([part.signs != 0 for part in parts], 0)
    for note in resolver.notes:
        if note.fatal or note.text is NO_CALL_LEFT:
            is_finished[note.rows] = False
    return Note(np.flatnonzero(is_finished), _NOTHING_LEFT, fatal=False)


def _schedule_errors(resolver: Resolver, product: Product) -> Iterator[Note]:
    """Yields errors for the deals that list more values than they have periods, or pay two periods on one day."""
    swap = resolver.terms.swap
    fixed_lists = {"notionals": swap.notionals, "fixed_rate": swap.fixed_rates, "spread": swap.spreads}
    for column in product.columns:
        if isinstance(column, NumberList) and column.per_period:
            fixed_lists[column.name] = resolver.terms.product[column]
    floating_lists = {
        "float_notionals": swap.float_notionals,
        "float_spreads": swap.float_spreads,
        "float_gearing": swap.float_gearings,
    }
    yield from _leg_errors("fixed", resolver.swaps.fixed.periods, fixed_lists)
    yield from _leg_errors("floating", resolver.swaps.floating.periods, floating_lists)


def _leg_errors(leg: str, periods: Periods, lists: Mapping[str, StepLists | None]) -> Iterator[Note]:
    counts = periods.legs.counts
    for column, given in lists.items():
        if given is not None:
            rows = np.flatnonzero(given.counts > counts)
            yield Note(rows, [f"{given.counts[row]} values for {counts[row]} {leg} periods" for row in rows], column)
    repeats_a_payment = np.diff(periods.legs.keys(periods.pay), prepend=-1) == 0
    rows = np.flatnonzero(periods.legs.any(repeats_a_payment))
    yield Note(rows, f"two {leg} periods are paid on one day; use a long stub", "stub")


def _with_fixings_fault(note: Note, index: str, fault: str) -> Note:
    """Returns a note as it is or, if it asks for a fixing of an index, with the fault that left all of those out."""
    asks_for_fixing = any(text.startswith(f"no {index} fixing") for text in note.texts()[:1])
    return note._replace(text=fault) if asks_for_fixing else note


def _market_warnings(resolver: Resolver, parts: Sequence[Part], index: str) -> Iterator[Note]:
    """Yields warnings for the deals that outlive an index's curves, or that read quotes of it which are in doubt."""
    market = resolver.market
    every_deal = np.arange(len(resolver.terms.size))
    for name in market.curve_names(index):
        if warning := market.curves[name].warning:
            yield Note(every_deal, warning, fatal=False)
        last_node = market.today + round(365 * market.curves[name].times[-1])
        text = f"ends over a year after the last node of {name} ({to_date(last_node)}), whose last forward is extended"
        yield Note(np.flatnonzero(resolver.terms.swap.end > last_node + 365 * FAR_YEARS), text, fatal=False)
    for kind, quotes in market.vols.get(index, {}).items():
        for part in parts:
            if quotes.warning and kind in part.engine.vols:
                yield Note(np.flatnonzero(part.signs), quotes.warning, fatal=False)
