"""Derivatives of held swaps."""

from functools import cached_property

from jaxlgm.book.book import Batch
from jaxlgm.devices.pages import DEALS, Pages, Stacked, opened
from jaxlgm.devices.placement import current
from jaxlgm.market.market_data import CurveFactors, IndexMarket
from jaxlgm.pricing.paged import derivatives
from jaxlgm.sensitivities.slopes.interface import ByCoefficient, Slopes


def slopes_page(market: IndexMarket, page: Stacked) -> Stacked:
    slopes = derivatives.swap_slopes(market, opened(page)).curves
    return Stacked.of({DEALS: slopes}, slopes.dtype)


def changes_page(moving: tuple[IndexMarket, CurveFactors], page: Stacked) -> Stacked:
    changes = derivatives.swap_slope_changes(*moving, opened(page)).curves
    return Stacked.of({DEALS: changes}, changes.dtype)


class SwapSlopes:
    def __init__(self, batch: Batch, market: IndexMarket) -> None:
        self._market = market
        self._pages = Pages(batch.deals, current().site())

    @cached_property
    def slopes(self) -> Slopes:
        return Slopes(self._pages.collected(self._pages.map(slopes_page, (), self._market))[DEALS].T)

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        return self._pages.collected(self._pages.map(changes_page, (), (self._market, direction)))[DEALS].T
