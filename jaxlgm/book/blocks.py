"""Cutting a book into blocks of like deals, which are resolved together, and parcels of blocks, which are priced so."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from jaxlgm.book.book import Book, Columns, Kind
from jaxlgm.calibration.selection import InstrumentSettings
from jaxlgm.devices.placement import CPU_PARCEL, ParcelSize
from jaxlgm.devices.rows import Rows, groups, take
from jaxlgm.legs.terms import Family
from jaxlgm.products.americans import CALLS_A_YEAR

_ON_PAGES = (Family.PLAIN, Family.AMERICAN, Family.BOND)  # the families whose exercises are fixed flows
_HEAVY = (Family.AMERICAN, Family.RANGE)  # these have hundreds of dates each
_WORTH_SHARING = 0.125  # parcels; less work than this takes longer on two threads than on one
_BRIEF = 1 << 15  # calls, which take a draft about half a second
_HEAVY_SHARE = 16  # so a padded block has this many times fewer of them


@dataclass(frozen=True)
class Block:
    """Some deals of one kind."""

    rows: Rows
    columns: Columns
    kind: Kind
    selection: InstrumentSettings
    is_small: bool  # it holds all the book's deals of its kind
    by_moments: bool

    def on_flows(self, chosen: Bool[ndarray, "deals"]) -> "Block":
        """Returns some of the deals, to be priced on their flows."""
        members = np.flatnonzero(chosen)
        return replace(
            self, rows=self.rows[members], columns=take(self.columns, members), is_small=True, by_moments=False
        )


Parcel = tuple[Block, ...]


def deals_in(parcel: Parcel) -> int:
    return sum(len(block.rows) for block in parcel)


def parcels(book: Book, size: ParcelSize = CPU_PARCEL) -> Iterator[Parcel]:
    """Yields the usable deals in parcels of at most about one `size`.

    Deals that go on pages share a parcel whatever their conventions. Like strategies and like lengths are kept
    together, which fills the pages and the lanes. Padded deals have a parcel for each block.

    The parcels do not depend on the number of cores or workers, and so neither does the rounding of any price.
    """
    usable, slots = np.flatnonzero(book.usable), _slots(book)
    by_kind = [usable[members] for members in groups(book.kind[usable])]
    by_kind.sort(key=lambda rows: _programs_needed(book.kinds[book.kind[rows[0]]]))
    paged = []
    for rows in by_kind:
        rows, kind = rows[np.argsort(-slots[rows].astype(np.int16), kind="stable")], book.kinds[book.kind[rows[0]]]
        if book.by_moments and kind.family in _ON_PAGES and kind.strategy.suits_moments:
            paged.append(rows)
            continue
        most = max(1, size.deals // _HEAVY_SHARE) if kind.family in _HEAVY else size.deals
        parts = np.array_split(rows, -(-len(rows) // most))
        for part in parts:
            yield (_block(book, part, is_small=len(parts) == 1, by_moments=False),)
    if not paged:
        return
    rows = np.concatenate(paged)
    load = np.cumsum(np.maximum(slots[rows] / size.calls, 1 / size.deals))  # in parcels
    hands = size.hands if load[-1] > _WORTH_SHARING else 1
    rounds = int(np.ceil(load[-1] / hands - 1e-9))
    for stretch in np.split(rows, np.searchsorted(load, load[-1] * np.arange(1, rounds) / rounds, "right")):
        for hand in range(min(hands, len(stretch))):
            part = stretch[hand::hands]
            alike = np.split(part, np.flatnonzero(np.diff(book.kind[part])) + 1)
            yield tuple(_block(book, each, is_small=rounds * hands == 1, by_moments=True) for each in alike)


def is_brief(book: Book) -> bool:
    """Returns whether a draft of the programs for pages would run the book in less time than it saves in compiling."""
    return bool(_slots(book)[book.usable].sum() <= _BRIEF)


def blocks(book: Book) -> Iterator[Block]:
    """Yields every block, for work that needs only the deals' dates."""
    return (block for parcel in parcels(book) for block in parcel)


def _block(book: Book, rows: Rows, is_small: bool, by_moments: bool) -> Block:
    return Block(rows, take(book.columns, rows), book.kinds[book.kind[rows[0]]], book.selection, is_small, by_moments)


def _programs_needed(kind: Kind) -> tuple[str, ...]:
    """Returns a key by which kinds that share their programs sort together."""
    return kind.conventions.index.name, str(kind.family is Family.BOND), repr(kind.strategy), kind.family.name


def _slots(book: Book) -> Int[ndarray, "deals"]:
    """Returns roughly the length of each deal's longest list: of its calls, or of its coupons."""
    swap, calls = book.columns.swap, book.columns.calls
    legs = [min(kind.conventions.fixed.months, kind.conventions.floating.months) for kind in book.kinds]
    is_american = np.array([kind.family is Family.AMERICAN for kind in book.kinds], bool)[book.kind]
    per_year = np.where(is_american, CALLS_A_YEAR, 12 / np.minimum(np.array(legs)[book.kind], calls.months))
    return np.clip((swap.end - swap.start) / 365 * per_year, 1, 2048).astype(np.int64)
