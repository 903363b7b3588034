"""The two measures that read the tables of deals along paths: the netted values, and the slopes of sums of those."""

from abc import ABC
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import cast

import jax
import numpy as np

from jaxlgm._types import DealFlags
from jaxlgm.dates.ragged import Lists
from jaxlgm.devices.grouping import Rows
from jaxlgm.interfaces.measure import Measure, Result, Taken
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import Part, Resolver
from jaxlgm.interfaces.valuation import Valuation
from jaxlgm.measures.exposure.engine import Plan, SetValues, SumSlopes, TabledDeals, TableEngine
from jaxlgm.measures.exposure.pieces import MOST_PAYMENTS


class _AlongPaths(Measure[Taken, Result], ABC):
    """A measure of deals in their netting sets' model, in place of each one's own."""

    is_paged = True
    most_paged = 256  # enough to repay what a batch spends on its paths, with tables of about 30 MB

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._engines = {has_caplets: TableEngine(plan, has_caplets) for has_caplets in (False, True)}

    def parts(self, product: Product, resolver: Resolver, model: Model) -> Iterator[Part]:
        for deals in product.commitments(resolver):
            counts = cast(Lists, deals.payments).rows.counts - 1  # the last is a spare
            resolver.refuse(counts > MOST_PAYMENTS, f"an exposure can follow at most {MOST_PAYMENTS:,} payments")
            yield Part(self._engines[product.has_coupon_options], 1.0 * (counts > 0), deals)


class NettedValues(_AlongPaths[tuple[Rows, SetValues], SetValues]):
    """The discounted value of each netting set on every date and path. That of a set with a failed deal is no use."""

    def take(self, valuation: Valuation) -> tuple[Rows, SetValues]:
        tabled_deals = cast(TabledDeals, valuation)
        return tabled_deals.sets, tabled_deals.values()

    def merged(self, parts: list[tuple[Rows, SetValues]]) -> list[tuple[Rows, SetValues]]:
        if len(parts) < 2:
            return parts
        return [(np.arange(self._plan.sets), self.combine(parts, is_priced=np.ones(0, bool)))]

    def combine(self, parts: Sequence[tuple[Rows, SetValues]], is_priced: DealFlags) -> SetValues:
        totals = np.zeros((self._plan.sets, len(self._plan.days), self._plan.sampling.paths))
        for sets, values in parts:
            totals[sets] += values
        return totals


class WeightedSums(_AlongPaths[list[SumSlopes], list[SumSlopes]]):
    """The slopes of some weighted sums of `NettedValues`, and each deal's share of others. No deal may fail."""

    def __init__(self, plan: Plan, weights: Sequence[tuple[SetValues, SetValues]], with_slopes: bool) -> None:
        """`weights` has, for each sum, those for its slopes and those for its shares."""
        super().__init__(plan)
        self._weights = weights
        self._with_slopes = with_slopes

    def take(self, valuation: Valuation) -> list[SumSlopes]:
        return [cast(TabledDeals, valuation).slopes_of_sum(*pair, self._with_slopes) for pair in self._weights]

    def merged(self, parts: list[list[SumSlopes]]) -> list[list[SumSlopes]]:
        return [self.combine(parts, is_priced=np.ones(0, bool))]

    def combine(self, parts: Sequence[list[SumSlopes]], is_priced: DealFlags) -> list[SumSlopes]:
        plan = self._plan
        nothing = SumSlopes({}, jax.tree.map(np.zeros_like, plan.model), np.zeros(len(plan.set_of_deal)))
        return [
            reduce(SumSlopes.plus, (part[number] for part in parts), nothing) for number in range(len(self._weights))
        ]
