"""Cutting a book into blocks of like deals, which are resolved together, and parcels of blocks, which are priced so."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._types import DealFlags
from jaxlgm.book.book import Book, Kind
from jaxlgm.calibration.selection import InstrumentSettings
from jaxlgm.devices.grouping import Rows, groups, take
from jaxlgm.devices.placement import CPU_PARCEL, LEAST_PAGE, ParcelSize
from jaxlgm.interfaces.deal_terms import DealTerms

_WORTH_SHARING = 0.125  # parcels; less work than this takes longer on two threads than on one
_BRIEF = 1 << 15  # calls, which take a draft about half a second
_HEAVY_SHARE = 16  # a padded block has so many times fewer deals of a heavy product, which bounds its memory
_ROUNDING = 1e-9  # of a sum of shares, so that a book of exactly one parcel does not make two


@dataclass(frozen=True)
class Block:
    """Some deals of one kind."""

    rows: Rows  # their places in the book
    terms: DealTerms
    kind: Kind
    instrument_settings: InstrumentSettings
    is_whole_kind: bool  # it holds all the book's deals of its kind
    by_moments: bool

    def on_flows(self, chosen: DealFlags) -> "Block":
        """Returns some of the deals, to be priced on their flows."""
        members = np.flatnonzero(chosen)
        return replace(
            self, rows=self.rows[members], terms=take(self.terms, members), is_whole_kind=True, by_moments=False
        )


Parcel = tuple[Block, ...]


def deals_in(parcel: Parcel) -> int:
    """Returns the number of deals in a parcel."""
    return sum(len(block.rows) for block in parcel)


def parcels(book: Book, size: ParcelSize = CPU_PARCEL) -> Iterator[Parcel]:
    """Yields the usable deals in parcels of at most about one `size`.

    Deals that go on pages share a parcel whatever their conventions. Like strategies and like lengths are kept
    together, which fills the pages and the lanes. Padded deals have a parcel for each block.

    The parcels do not depend on the number of cores or workers, and so neither does the rounding of any price.
    """
    usable = np.flatnonzero(book.usable)
    lengths = _rough_lengths(book)
    by_kind = [usable[members] for members in groups(book.kind[usable])]
    by_kind.sort(key=lambda rows: _programs_needed(_kind_of(book, rows)))
    paged = []
    for rows in by_kind:
        longest_first = rows[np.argsort(-lengths[rows].astype(np.int16), kind="stable")]  # 16 bits sort by radix
        if book.is_all_paged or (book.by_moments and _kind_of(book, rows).suits_moments):
            paged.append(longest_first)
        else:
            yield from _padded_parcels(book, longest_first, size)
    if paged:
        rows = np.concatenate(paged)
        yield from _paged_parcels(book, rows, lengths[rows], size)


def blocks(book: Book) -> Iterator[Block]:
    """Yields every block, for work that needs only the deals' dates."""
    return (block for parcel in parcels(book) for block in parcel)


def is_brief(book: Book) -> bool:
    """Returns whether a book is so short that programs which compile quickly and run slowly would finish it sooner."""
    return bool(_rough_lengths(book)[book.usable].sum() <= _BRIEF)


def _padded_parcels(book: Book, rows: Rows, size: ParcelSize) -> Iterator[Parcel]:
    """Yields the deals of one kind, with one block in each parcel."""
    most = max(1, size.deals // _HEAVY_SHARE) if _kind_of(book, rows).product.is_heavy else size.deals
    parts = np.array_split(rows, math.ceil(len(rows) / most))
    for part in parts:
        yield (_block(book, part, is_whole_kind=len(parts) == 1, by_moments=False),)


def _paged_parcels(book: Book, rows: Rows, lengths: Int[ndarray, "rows"], size: ParcelSize) -> Iterator[Parcel]:
    """Yields parcels of deals of any kinds.

    The deals are cut into rounds of equal work. Each round is dealt out, like cards, to a few parcels, which therefore
    take about the same time.
    """
    load = np.cumsum(np.maximum(lengths / size.calls, 1 / size.deals))  # in parcels
    per_round = size.parcels_per_round if load[-1] > _WORTH_SHARING else 1
    rounds = math.ceil(load[-1] / per_round - _ROUNDING)
    round_ends = np.searchsorted(load, load[-1] * np.arange(1, rounds) / rounds, "right")
    is_only_parcel = rounds * per_round == 1
    for one_round in np.split(rows, round_ends):
        for turn in range(min(per_round, len(one_round))):
            dealt = one_round[turn::per_round]
            by_kind = np.split(dealt, np.flatnonzero(np.diff(book.kind[dealt])) + 1)
            yield tuple(_block(book, alike, is_whole_kind=is_only_parcel, by_moments=True) for alike in by_kind)


def _kind_of(book: Book, rows: Rows) -> Kind:
    return book.kinds[book.kind[rows[0]]]


def _block(book: Book, rows: Rows, is_whole_kind: bool, by_moments: bool) -> Block:
    return Block(
        rows, take(book.terms, rows), _kind_of(book, rows), book.instrument_settings, is_whole_kind, by_moments
    )


def _programs_needed(kind: Kind) -> tuple[str, bool, str, str]:
    """Returns a key by which kinds that share their programs sort together."""
    return kind.conventions.index.name, not kind.product.is_plain, repr(kind.strategy), type(kind.product).__name__


def _rough_lengths(book: Book) -> Int[ndarray, "deals"]:
    """Returns roughly the length of each deal's longest list: of its calls, or of its coupons."""
    coupon_months = book.by_kind(lambda kind: min(kind.conventions.fixed.months, kind.conventions.floating.months))
    usual = 12 / np.minimum(coupon_months, book.terms.calls.months)
    declared = book.by_kind(lambda kind: kind.product.calls_a_year or 0.0)
    years = (book.terms.swap.end - book.terms.swap.start) / 365
    return np.clip(years * np.where(declared > 0, declared, usual), 1, LEAST_PAGE).astype(np.int64)
