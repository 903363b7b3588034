"""The terms of many deals once they are read, with an array for each term."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._pytrees import pytree, static
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.calibration.rule import CustomSwaptions
from jaxlgm.calibration.selection import Parameters
from jaxlgm.interfaces.columns import Cells, ParsedColumn, Value, Variant
from jaxlgm.legs.terms import CallTerms, Conventions, SwapTerms
from jaxlgm.market.market_data import MarketData


@pytree
class ProductTerms:
    """Which variant each deal is, and the values of the columns that the products of the book declare."""

    variant: Int[ndarray, "deals"]  # a position in `variant_names`
    variant_names: tuple[str, ...] = static()
    by_column: Mapping[str, object]

    def __getitem__(self, column: ParsedColumn[Value]) -> Value:
        """Returns every deal's value in a column that its product declares."""
        return cast(Value, self.by_column[column.name])

    def is_variant(self, *variants: Variant) -> DealFlags:
        """Returns which deals are one of some variants."""
        wanted = [variant.name for variant in variants]
        return np.isin(self.variant_names, wanted)[self.variant]


class DealTerms(NamedTuple):
    """All that is known of some deals before their dates are resolved. Amounts are per unit of `size`."""

    swap_sign: PerDeal  # +1 if we receive fixed in a running swap, −1 if we pay it, and 0 if there is none
    option_sign: PerDeal  # +1 if we own an option or a bond, −1 if we have sold it, and 0 if there is none
    size: PerDeal  # the largest notional
    swap: SwapTerms
    calls: CallTerms
    parameters: Parameters
    product: ProductTerms
    instruments: CustomSwaptions | None = None  # for the custom strategies
    hedges: CustomSwaptions | None = None  # for the external adjuster


@dataclass(frozen=True)
class DealRows:
    """The rows of a deals table, as one product sees them while they are read. Every array covers the whole table."""

    cells: Cells
    market: MarketData
    is_mine: DealFlags  # the deal is of this product
    is_american: DealFlags
    size: PerDeal
    swap: SwapTerms
    calls: CallTerms
    product: ProductTerms
    conventions: Sequence[Conventions]
    convention: Int[ndarray, "deals"]  # a position in `conventions`

    def refuse(self, where: DealFlags, column: str, cause: str, fatal: bool = True) -> None:
        """Fails some of the product's own deals, or warns them. A `{}` in the cause stands for the cell."""
        self.cells.refuse(where & self.is_mine, column, cause, fatal)
