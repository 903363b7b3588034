"""A book of deals, and its resolution to dated flows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note, failed
from jaxlgm.book.batches import Rows, groups, size_classes, take
from jaxlgm.book.placement import Placement
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.calibration.selection import Chooser, OwnSwaptions, Parameters, Selection
from jaxlgm.calibration.strategy import Series, Strategy
from jaxlgm.dates.days import Days, to_date
from jaxlgm.market.market import IndexMarket, Market
from jaxlgm.products.coupons import Swaps, held_swaps
from jaxlgm.products.options import call_dates, options
from jaxlgm.products.terms import CallTerms, Conventions, SwapTerms

MOST_CALLS = 960
NOT_IN_MARKET = "the market has no"
FAR = 1.0  # years past the last quote at which extrapolation earns a warning
_BLOCK = 2560  # deals resolved at a time


class Columns(NamedTuple):
    held: Float[ndarray, "deals"]  # +1 if we receive fixed in a running swap, −1 if we pay, 0 if there is none
    owned: Float[ndarray, "deals"]  # +1 if we own an option, −1 if we sold it, 0 if there is none
    size: Float[ndarray, "deals"]  # the largest notional
    swap: SwapTerms
    calls: CallTerms
    parameters: Parameters
    own: OwnSwaptions | None = None  # for the custom strategies
    hedges: OwnSwaptions | None = None  # for the external adjuster


@dataclass(frozen=True)
class Book:
    columns: Columns
    kinds: Sequence[tuple[Conventions, Strategy]]
    kind: Int[ndarray, "deals"]
    usable: Bool[ndarray, "deals"]
    selection: Selection
    placement: Placement = field(default_factory=Placement)
    cluster: Any = None  # a Dask client, or the address of a scheduler

    def __len__(self) -> int:
        return len(self.kind)

    def indices(self) -> list[str]:
        """Those of the usable deals."""
        return sorted({self.kinds[kind][0].index.name for kind in np.unique(self.kind[self.usable])})


class Batch(NamedTuple):
    """Swaps or options of one size class, padded."""

    index: str  # type: ignore[assignment]
    strategy: Strategy | None  # None for swaps
    rows: Rows
    weights: Float[ndarray, "rows"]  # the signed size of each position
    deals: Any
    hedges: Any = None

    @property
    def kernel(self) -> Strategy:
        assert self.strategy
        return self.strategy.kernel

    def view(self, market: Market) -> IndexMarket:
        return market._views[self.index].only(series.vols for series in (self.strategy.series if self.strategy else ()))

    def only(self, members: Rows | slice) -> "Batch":
        return Batch(self.index, self.strategy, *take(self[2:], members))


@dataclass(frozen=True)
class Block:
    """Some deals that share their conventions and strategy."""

    rows: Rows
    columns: Columns
    conventions: Conventions
    strategy: Strategy
    selection: Selection
    is_small: bool  # it holds all the book's deals of its kind

    def resolve(self, market: Market) -> tuple[list[Batch], list[Note]]:
        """Nothing here depends on a quote."""
        batches, notes = _resolve(self, market)
        in_book = [note._replace(rows=self.rows[note.rows]) for note in notes if len(note.rows)]
        return [batch._replace(rows=self.rows[batch.rows]) for batch in batches], in_book


def blocks(book: Book, scale: int = 1) -> Iterator[Block]:
    """A block of like deals has few size classes, and so few part-filled chunks.

    The shortest deals come first, so that pricing starts soon; then the rest from the longest, for an even finish.
    """
    usable, swap = np.flatnonzero(book.usable), book.columns.swap
    lengths = (swap.start - swap.end) // (30 * book.columns.calls.months)
    for members in groups(book.kind[usable]):
        rows = usable[members]
        parts = np.array_split(
            rows[np.argsort(lengths[rows].astype(np.int16), kind="stable")], -(-len(rows) // (_BLOCK * scale))
        )
        conventions, strategy = book.kinds[book.kind[rows[0]]]
        for part in parts[-1:] + parts[:-1]:
            yield Block(part, take(book.columns, part), conventions, strategy, book.selection, len(parts) == 1)


def _note(where: Bool[ndarray, "deals"], text: str, column: str | None = None, fatal: bool = True) -> Note:
    return Note(np.flatnonzero(where), text, column, fatal)


def _resolve(block: Block, market: Market) -> tuple[list[Batch], list[Note]]:
    columns, conventions, strategy = block.columns, block.conventions, block.strategy
    index, today = conventions.index, market._today
    fixings = market._fixings.get(index.name, {})
    swaps = Swaps.of(columns.swap, conventions, today, market._since or today)
    calls = call_dates(swaps, columns.swap, columns.calls, columns.owned != 0)
    option, notes = options(swaps, columns.calls, calls, fixings)
    held, lacking = held_swaps(swaps, columns.held != 0, fixings) if columns.held.any() else (None, [])
    chooser = Chooser(index, today, calls, columns.swap, swaps, block.selection)
    deal = Deal(option, chooser.instruments(strategy, columns.own), chooser.parameters(strategy, columns.parameters))
    hedges = columns.hedges and chooser.custom(columns.hedges)

    counts = calls.rows.counts
    notes += [*lacking, *_list_lengths(columns.swap, swaps), *_extrapolation(columns.swap.end, index.name, market)]
    notes.append(_note(counts > MOST_CALLS, f"more than the limit of {MOST_CALLS} calls", "call_frequency"))
    for series in strategy.series:
        if series.vols not in market._vols.get(index.name, {}):
            section = f"[{'vols' if series.vols == 'swaption' else 'caplets'}.{index.name}]"
            notes.append(_note(counts > 0, f"{NOT_IN_MARKET} {section}; add it, or give hw_volatility", "index"))
    if columns.own and Series.CUSTOM in strategy.series:
        notes.append(_note((counts > 0) & (columns.own.expiry.counts == 0), "instruments has no row for this deal"))
        notes.append(_note(columns.own.expiry.any_step(np.equal), "two of its instruments expire on the same day"))
    if columns.hedges:
        notes.append(_note((counts > 0) & (columns.hedges.expiry.counts == 0), "hedges has no row for this deal"))
        notes.append(
            _note((counts > 0) & ("swaption" not in market._vols.get(index.name, {})), "hedges need swaption vols")
        )
    usable = ~failed(notes, len(counts))

    def batches(trees: tuple, strategy: Strategy | None, signs: ndarray) -> Iterator[Batch]:
        for rows, padded in size_classes(trees, np.flatnonzero(usable & (signs != 0)), block.is_small):
            yield Batch(index.name, strategy, rows, signs[rows] * columns.size[rows], *padded)

    return [
        *batches((deal, hedges), strategy, columns.owned * (counts > 0)),
        *batches((held,), None, columns.held),
    ], notes


def _list_lengths(terms: SwapTerms, swaps: Swaps) -> Iterator[Note]:
    lists: dict[str, dict[str, Any]] = {
        "fixed": {"notionals": terms.notionals, "fixed_rate": terms.fixed_rates, "spread": terms.spreads},
        "floating": {"float_notionals": terms.float_notionals, "float_spreads": terms.float_spreads},
    }
    for leg, columns in lists.items():
        periods = getattr(swaps, leg).periods
        counts = periods.legs.counts
        for name, steps in columns.items():
            rows = np.flatnonzero(steps.counts > counts)
            yield Note(rows, [f"{steps.counts[row]} values for {counts[row]} {leg} periods" for row in rows], name)
        together = np.unique(periods.legs.owner[np.diff(periods.legs.keys(periods.pay), prepend=-1) == 0])
        yield Note(together, f"two {leg} periods are paid on one day; use a long stub", "stub")


def _extrapolation(end: Days, index: str, market: Market) -> Iterator[Note]:
    for name in market._curve_names(index):
        last = market._today + round(365 * market._curves[name].times[-1])
        text = f"ends over a year after the last node of {name} ({to_date(last)}), whose last forward is extended"
        yield _note(end > last + 365 * FAR, text, fatal=False)
