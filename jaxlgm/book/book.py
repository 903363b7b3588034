"""A book of deals, its blocks, and the padded batches that they resolve to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.book.batches import Rows, groups, take
from jaxlgm.book.placement import Placement
from jaxlgm.calibration.selection import OwnSwaptions, Parameters, Selection
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.market.market import IndexMarket, Market
from jaxlgm.products.terms import (
    BondTerms,
    CallTerms,
    Conventions,
    CouponTerms,
    CurrencyTerms,
    Family,
    Foreign,
    SwapTerms,
)

NOT_IN_MARKET = "the market has no"
FAR = 1.0  # years past the last quote at which extrapolation earns a warning
_BLOCK = 2560  # deals resolved at a time
_HEAVY = (Family.AMERICAN, Family.RANGE)  # these have hundreds of dates each


class Columns(NamedTuple):
    held: Float[ndarray, "deals"]  # +1 if we receive fixed in a running swap, −1 if we pay, 0 if there is none
    owned: Float[ndarray, "deals"]  # +1 if we own an option, −1 if we sold it, 0 if there is none
    size: Float[ndarray, "deals"]  # the largest notional
    swap: SwapTerms
    calls: CallTerms
    parameters: Parameters
    coupons: CouponTerms | None = None  # if any deal is more than a plain swap or an option on one
    bonds: BondTerms | None = None
    currencies: CurrencyTerms | None = None
    own: OwnSwaptions | None = None  # for the custom strategies
    hedges: OwnSwaptions | None = None  # for the external adjuster


class Kind(NamedTuple):
    """What deals must share to be resolved together."""

    conventions: Conventions
    strategy: Strategy
    family: Family
    foreign: Foreign | None = None


@dataclass(frozen=True)
class Book:
    columns: Columns
    kinds: Sequence[Kind]
    kind: Int[ndarray, "deals"]
    usable: Bool[ndarray, "deals"]
    selection: Selection
    placement: Placement = field(default_factory=Placement)
    cluster: Any = None  # a Dask client, or the address of a scheduler

    def __len__(self) -> int:
        return len(self.kind)

    def indices(self) -> list[str]:
        """Those of the usable deals."""
        kinds = [self.kinds[kind] for kind in np.unique(self.kind[self.usable])]
        return sorted({leg.conventions.index.name for kind in kinds for leg in (kind, kind.foreign) if leg})


class Batch(NamedTuple):
    """Swaps or options of one size class, padded."""

    index: str  # type: ignore[assignment]
    strategy: Strategy | None  # None for swaps
    rows: Rows
    weights: Float[ndarray, "rows"]  # the signed size of each position
    deals: Any
    hedges: Any = None
    foreign: str | None = None  # the other index of a cross-currency swap

    @property
    def kernel(self) -> Strategy:
        assert self.strategy
        return self.strategy.kernel

    def view(self, market: Market) -> IndexMarket:
        return market._views[self.index].only(self.strategy.vols if self.strategy else ())

    def only(self, members: Rows | slice) -> "Batch":
        rows, weights, deals, hedges = take(self[2:6], members)
        return self._replace(rows=rows, weights=weights, deals=deals, hedges=hedges)


@dataclass(frozen=True)
class Block:
    """Some deals of one kind."""

    rows: Rows
    columns: Columns
    kind: Kind
    selection: Selection
    is_small: bool  # it holds all the book's deals of its kind


def blocks(book: Book, scale: int = 1) -> Iterator[Block]:
    """A block of like deals has few size classes, and so few part-filled chunks.

    The shortest deals come first, so that pricing starts soon; then the rest from the longest, for an even finish.
    """
    usable, swap = np.flatnonzero(book.usable), book.columns.swap
    lengths = (swap.start - swap.end) // (30 * book.columns.calls.months)
    for members in groups(book.kind[usable]):
        rows = usable[members]
        size = _BLOCK // 16 if book.kinds[book.kind[rows[0]]].family in _HEAVY else _BLOCK * scale
        parts = np.array_split(rows[np.argsort(lengths[rows].astype(np.int16), kind="stable")], -(-len(rows) // size))
        for part in parts[-1:] + parts[:-1]:
            yield Block(part, take(book.columns, part), book.kinds[book.kind[part[0]]], book.selection, len(parts) == 1)
