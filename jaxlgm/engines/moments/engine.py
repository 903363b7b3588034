"""Laying options out for their moments, and valuing them so."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from jaxlgm._types import PerDeal
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.dates.ragged import in_lists
from jaxlgm.devices.fallbacks import NeedsDouble, NeedsFlows
from jaxlgm.devices.pages import Pages, list_rows
from jaxlgm.devices.placement import LEAST_PAGE, current_placement
from jaxlgm.engines.moments.calibrated_pages import CalibratedPages
from jaxlgm.engines.moments.moment_deals import MomentDeals
from jaxlgm.engines.moments.moment_derivatives import MomentDerivatives
from jaxlgm.engines.moments.settled import SettledMoments
from jaxlgm.engines.moments.track_refinement import Refinement
from jaxlgm.engines.option_valuation import OptionValuation
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.interfaces.settled import Settled
from jaxlgm.interfaces.slopes import ByCoefficient, Slopes
from jaxlgm.interfaces.valuation import NO_GRID, Batch, DealGrids, Engine, Gridded, Scenarios, Valuation, layered_view
from jaxlgm.market.market_data import CurveFactors, MarketData
from jaxlgm.pricing.claims import Extrapolation
from jaxlgm.pricing.paged.exercises import ListedExercises
from jaxlgm.pricing.paged.page_payoffs import PagedOptions


@dataclass(frozen=True)
class MomentEngine(Engine[MomentDeals]):
    """Calibrates LGM on pages, and rolls the options back in lanes."""

    is_paged = True

    strategy: Strategy
    tolerance_bp: float

    @property
    def vols(self) -> tuple[str, ...]:
        return self.strategy.vols

    def value(self, batch: Batch[MomentDeals], market: MarketData, scenarios: Scenarios | None = None) -> Valuation:
        issuers = batch.deals.issuers
        if scenarios is not None and issuers is not None:
            moved = issuers._replace(credit=scenarios.moved_credit(issuers.credit, issuers.place))
            batch = replace(batch, deals=batch.deals._replace(issuers=moved))
        return MomentValuation(self, batch, market, scenarios)

    def mean_reversions(self, deals: MomentDeals) -> PerDeal:
        return deals.paged.mean_reversion

    @classmethod
    def settle(cls, batches: Sequence[Gridded[MomentDeals]]) -> Settled:
        engines = [cast(MomentEngine, gridded.batch.engine) for gridded in batches]
        return SettledMoments.of(batches, [engine.strategy.strikes for engine in engines], engines[0].tolerance_bp)


def lay_out_on_moments(
    resolver: Resolver,
    model: Model,
    options: Options,
    exercises: ListedExercises,
    extrapolation: Extrapolation | None = None,
) -> Part[MomentDeals]:
    """Returns the part for some options, given their exercises as lists of flows. The resolver must allow moments."""
    strategy = options.strategy
    calls = options.calls.rows
    diagonal = options.chooser.diagonal_for_moments(strategy.amortizer) if strategy.series else None
    parameters = options.chooser.parameters(strategy, resolver.terms.parameters)
    paged = PagedOptions(exercises, diagonal, parameters.mean_reversion, parameters.volatility)

    is_extrapolated = np.full(calls.lists, extrapolation is not None)
    if extrapolation is None:  # zeros in its place let both kinds of deal share a batch
        extrapolation = Extrapolation(in_lists("calls", calls, np.zeros(len(calls.owner))), np.zeros(calls.lists))
    resolver.check_options(options.signs != 0, options.calls, strategy)
    deals = MomentDeals(paged, extrapolation, is_extrapolated, options.issuers)
    return Part(MomentEngine(strategy, model.settings.tolerance_bp), options.signs, deals)


class MomentValuation(OptionValuation[MomentDeals]):
    """The values of a batch of options on pages."""

    def __init__(
        self, engine: MomentEngine, batch: Batch[MomentDeals], market: MarketData, scenarios: Scenarios | None
    ) -> None:
        super().__init__(batch, market)
        self._engine = engine
        self._view, self._layer = layered_view(batch, market, scenarios)
        self._pages = _on_pages(batch.deals, engine.strategy)
        self.refinement = self.at_spread(None)

        calibrated = self.refinement.calibrated
        best_european = self.refinement.best_european if batch.deals.paged.exercises.has_europeans else None
        self.set_figures(self.refinement.values, calibrated.held[0], best_european)
        if calibrated.instruments:
            self.report_fit(calibrated.instruments, sought="model")
        self.report_grids(self.refinement.errors, engine.tolerance_bp, self.refinement.allowance)

    def at_spread(self, spread: PerDeal | None) -> Refinement:
        """Returns the options calibrated and rolled back, with a spread on the discount rates of those with issuers."""
        engine = self._engine
        calibrated = CalibratedPages(engine.strategy, self.batch.deals, self._view, self._pages, self._layer, spread)
        return Refinement(calibrated, engine.tolerance_bp)

    def slopes(self) -> Slopes:
        return self._derivatives.slopes(self.batch.index)

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        return self._derivatives.curve_slope_changes(direction)

    def grids(self) -> DealGrids:
        grids = DealGrids(*np.full((2, len(self.batch.rows)), NO_GRID))
        if bermudans := self.refinement.bermudans:
            grids.price[bermudans.deals] = self.refinement.rungs
            grids.gamma[bermudans.deals] = self.refinement.resolving_rungs
        return grids

    @cached_property
    def _derivatives(self) -> MomentDerivatives:
        return MomentDerivatives(self.refinement)


def _on_pages(deals: MomentDeals, strategy: Strategy) -> Pages:
    """Returns the pages of a batch, or raises `Unfit` for the deals that cannot go on any."""
    if current_placement().single:  # float32 is checked only for plain options under the plain strategies
        NeedsDouble.raise_for(deals.is_extrapolated | (not strategy.is_plain) | (deals.issuers is not None))
    is_too_long = [rows.counts > LEAST_PAGE for rows in list_rows(deals.paged).values()]
    NeedsFlows.raise_for(np.any(is_too_long, 0))
    return Pages(deals.paged, current_placement().site())
