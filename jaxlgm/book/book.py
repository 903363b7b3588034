"""A book of deals, and the batches that it resolves to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.calibration.selection import InstrumentSettings, OwnSwaptions, Parameters
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.devices.placement import Placement
from jaxlgm.devices.rows import Rows, take
from jaxlgm.legs.terms import (
    BondTerms,
    CallTerms,
    Conventions,
    CouponTerms,
    CurrencyTerms,
    Family,
    Foreign,
    SwapTerms,
)
from jaxlgm.market.credit import Credit
from jaxlgm.market.market_data import IndexMarket, MarketData
from jaxlgm.pricing.paged.payoffs import PagedOptions
from jaxlgm.products.payoffs import American, BondQuotes

NOT_IN_MARKET = "the market has no"
FAR = 1.0  # years past the last quote at which extrapolation earns a warning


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
    selection: InstrumentSettings
    placement: Placement = field(default_factory=Placement)
    cluster: Any = None  # a Dask client, or the address of a scheduler
    by_moments: bool = True  # options are priced on moments wherever those serve; otherwise all are priced on flows

    def __len__(self) -> int:
        return len(self.kind)

    def on_flows(self) -> "Book":
        """Returns the book with every option to be priced on its flows, for work that needs those."""
        return replace(self, by_moments=False)

    def indices(self) -> list[str]:
        """Those of the usable deals."""
        kinds = [self.kinds[kind] for kind in np.unique(self.kind[self.usable])]
        return sorted({leg.conventions.index.name for kind in kinds for leg in (kind, kind.foreign) if leg})


class MomentOptions(NamedTuple):
    """Options that moments can price. Only `paged` goes to a device."""

    paged: PagedOptions
    american: American  # a weight of zero for the others
    is_american: Bool[ndarray, "deals"]
    quotes: BondQuotes | None = None
    credit: Credit | None = None


class Batch(NamedTuple):
    """Resolved swaps or options that one set of programs prices.

    Swaps, and options that moments can price, keep their lists end to end, to be laid on pages. Other options need
    a matrix of flows each, and are padded to one size class.
    """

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

    @property
    def is_paged(self) -> bool:
        return self.strategy is None or isinstance(self.deals, MomentOptions)

    def view(self, market: MarketData) -> IndexMarket:
        return market.views[self.index].only(self.strategy.vols if self.strategy else ())

    def only(self, members: Rows | slice) -> "Batch":
        rows, weights, deals, hedges = take((self.rows, self.weights, self.deals, self.hedges), members)
        return self._replace(rows=rows, weights=weights, deals=deals, hedges=hedges)
