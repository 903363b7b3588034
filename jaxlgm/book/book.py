"""A book of deals that have been read, and not yet resolved to dates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped
from numpy import ndarray

from jaxlgm._errors import Note, failed
from jaxlgm._types import DealFlags
from jaxlgm.calibration.selection import InstrumentSettings
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.devices.placement import Placement
from jaxlgm.interfaces.deal_terms import DealTerms
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.product import Product
from jaxlgm.legs.terms import Conventions


class Kind(NamedTuple):
    """What deals must share to be resolved together."""

    product: Product
    conventions: Conventions
    strategy: Strategy
    model: Model

    @property
    def indices(self) -> tuple[str, ...]:
        """The indices that its deals depend on."""
        return self.conventions.index.name, *self.product.other_indices

    @property
    def suits_moments(self) -> bool:
        """Whether its options can be priced on moments."""
        return self.product.suits_moments and self.model.suits_moments and self.strategy.suits_moments


@dataclass(frozen=True, kw_only=True)
class Book:
    """Every row of a deals table, with where and how they are to be priced."""

    terms: DealTerms
    kinds: Sequence[Kind]
    kind: Int[ndarray, "deals"]  # a position in `kinds`
    usable: DealFlags  # the others are not priced, and their terms may mean nothing
    model: Model  # the run's, of which each kind's is a special case
    instrument_settings: InstrumentSettings
    placement: Placement = field(default_factory=Placement)
    cluster: object = None  # a Dask client, or the address of a scheduler
    by_moments: bool = True  # options are priced on moments wherever those serve; otherwise all are priced on flows
    is_all_paged: bool = False  # the measure under way lays every deal on pages

    def __len__(self) -> int:
        return len(self.kind)

    def on_flows(self) -> "Book":
        """Returns the book with every option to be priced on its flows, for work that needs those."""
        return replace(self, by_moments=False)

    def without_failed(self, notes: Sequence[Note]) -> "Book":
        """Returns the book without the deals that have an error among the `notes`."""
        return replace(self, usable=self.usable & ~failed(notes, len(self)))

    def by_kind(self, read: Callable[[Kind], object]) -> Shaped[ndarray, "deals"]:
        """Returns, for each deal, what a function reads from its kind."""
        return np.array([read(kind) for kind in self.kinds])[self.kind]

    def indices(self) -> list[str]:
        """Returns the indices that the usable deals depend on."""
        return sorted({index for kind in np.unique(self.kind[self.usable]) for index in self.kinds[kind].indices})
