"""The engine for swaps that are held, which needs no model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import PerDeal
from jaxlgm.devices.pages import DEALS, Pages, Stacked, opened
from jaxlgm.devices.placement import current_placement
from jaxlgm.devices.snug import SnugPages
from jaxlgm.engines.settled_deals import positions_on, snug_site
from jaxlgm.interfaces.resolver import Part, Resolver
from jaxlgm.interfaces.settled import Outcome, PointSlopes, Positions, Repricing, Settled
from jaxlgm.interfaces.slopes import ByCoefficient, Slopes
from jaxlgm.interfaces.valuation import Batch, Engine, Gridded, Scenarios, Valuation, layered_view
from jaxlgm.legs.swaps import HeldSwap, Swaps, held_swaps
from jaxlgm.market.market_data import CurveFactors, Factors, IndexMarket, MarketData
from jaxlgm.pricing.paged import page_derivatives
from jaxlgm.pricing.paged.swap_values import receiver_values


@dataclass(frozen=True)
class SwapEngine(Engine[HeldSwap]):
    """Discounts the coupons that are still to be paid."""

    is_paged = True
    prices_options = False

    @property
    def vols(self) -> tuple[str, ...]:
        return ()

    def value(self, batch: Batch[HeldSwap], market: MarketData, scenarios: Scenarios | None = None) -> Valuation:
        return SwapValuation(batch, market, scenarios)

    @classmethod
    def settle(cls, batches: Sequence[Gridded[HeldSwap]]) -> Settled:
        groups = []
        for batch, _ in batches:
            pages = SnugPages(batch.deals, snug_site())
            groups.append((positions_on(pages, batch), pages.stack))
        return SettledSwaps(most_dates=0, most_instruments=0, groups=tuple(groups))


@dataclass(frozen=True)
class PremiumEngine(SwapEngine):
    """Discounts premiums. It is an engine of its own so that they are not batched with the swaps of the same deals."""

    def value(self, batch: Batch[HeldSwap], market: MarketData, scenarios: Scenarios | None = None) -> Valuation:
        valuation = super().value(batch, market, scenarios)
        valuation.figures["premium_npv"] = valuation.figures["swap_npv"]
        return valuation


def hold_swaps(resolver: Resolver, swaps: Swaps, signs: PerDeal) -> Iterator[Part]:
    """Yields the part for some running swaps. `signs` are +1 where we receive fixed, −1 where we pay it, or 0."""
    if signs.any():
        legs, lacking_fixings = held_swaps(swaps, signs != 0, resolver.fixings)
        resolver.notes.extend(lacking_fixings)
        yield Part(SwapEngine(), signs, legs)


class SwapValuation(Valuation[HeldSwap]):
    """The values of a batch of swaps."""

    def __init__(self, batch: Batch[HeldSwap], market: MarketData, scenarios: Scenarios | None) -> None:
        super().__init__(batch, market)
        self._view, layer = layered_view(batch, market, scenarios)
        self._pages = Pages(batch.deals, current_placement().site())
        layers = self._pages.laid_out(DEALS, layer)
        self.figures["swap_npv"] = batch.weights * self._on_pages(swap_page, self._view, layers)

    def slopes(self) -> Slopes:
        return Slopes(curves={self.batch.index: self._on_pages(swap_slopes_page, self._view).T})

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        return self._on_pages(swap_changes_page, (self._view, direction)).T

    def _on_pages(self, program: Callable[..., Stacked], shared: object, *by_page: Sequence[object]) -> ndarray:
        """Returns what a program gives for each deal, with the deals on the last axis."""
        return self._pages.collected(self._pages.map(program, (), shared, *by_page))[DEALS]


def swap_page(market: IndexMarket, page: Stacked, layer: Int[Array, "deals"]) -> Stacked:
    """Returns the value of each swap of a page, to the receiver of its fixed leg."""
    worth = receiver_values(market.curves, layer, opened(page))
    return Stacked.of({DEALS: worth}, worth.dtype)


def swap_slopes_page(market: IndexMarket, page: Stacked) -> Stacked:
    """Returns the slopes of those values in the curves' coefficients."""
    slopes = page_derivatives.swap_slopes(market, opened(page)).curves
    return Stacked.of({DEALS: slopes}, slopes.dtype)


def swap_changes_page(moving: tuple[IndexMarket, CurveFactors], page: Stacked) -> Stacked:
    """Returns how those slopes change, given a market and a direction in which its curves move."""
    market, direction = moving
    changes = page_derivatives.swap_slope_changes(market, direction, opened(page)).curves
    return Stacked.of({DEALS: changes}, changes.dtype)


@pytree
class SettledSwaps(Settled):
    """The swaps of a compiled book."""

    groups: tuple[tuple[Positions, Stacked], ...]  # the deals on each index, with their pages

    def outcomes(self, repricing: Repricing, with_slopes: bool) -> list[Outcome]:
        return [
            _outcome(repricing.market(positions), positions, pages, with_slopes) for positions, pages in self.groups
        ]


def _outcome(market: IndexMarket, positions: Positions, pages: Stacked, with_slopes: bool) -> Outcome:
    def of_page(page: Stacked) -> tuple[Float[Array, "deals"], PointSlopes | None]:
        swaps = opened(page)
        values = receiver_values(market.curves, jnp.zeros_like(swaps.fixed.slots.first), swaps)
        if not with_slopes:
            return values, None
        return values, PointSlopes(Factors(page_derivatives.swap_curve_slopes(market, swaps), vols={}))

    values, slopes = lax.map(of_page, pages)
    return Outcome(positions, values, grid_errors=jnp.zeros_like(values), checks=(), slopes=slopes)
