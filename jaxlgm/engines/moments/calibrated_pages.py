"""The first stage on moments: every page of a batch is calibrated, and its payoffs are left on the device."""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.calibration.moments.diagonal import SwaptionFit
from jaxlgm.calibration.problem import Fit, normal_vegas, normal_vols
from jaxlgm.calibration.strategy import Strategy, Strikes
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.fallbacks import NeedsDouble, NeedsFlows
from jaxlgm.devices.grouping import take
from jaxlgm.devices.pages import DEALS, Pages, Stacked, opened
from jaxlgm.devices.placement import current_placement
from jaxlgm.engines.moments.issuers import hazards
from jaxlgm.engines.moments.moment_deals import MomentDeals
from jaxlgm.engines.moments.sweeps import DeviceTable
from jaxlgm.interfaces.slopes import FittedInstruments
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.pricing.paged.exercises import Conditions, PayoffTable
from jaxlgm.pricing.paged.page_payoffs import CallFigures, page_payoffs

_SWAPTIONS_INVERTED = 2048  # whose vols are found in one call; it is a page's worth


def payoff_page(
    rule: Strikes, market: IndexMarket, page: Stacked, conditions: Conditions
) -> tuple[tuple[PayoffTable, ...], Stacked]:
    """Returns a page's tables of payoffs, which stay on the device, and the figures that the host needs."""
    payoffs = page_payoffs(rule, market, opened(page), conditions)
    figures = {"calls": payoffs.calls, DEALS: payoffs.held, "swaptions": (payoffs.fit, payoffs.is_fitted)}
    return tuple(payoffs.tables), Stacked.of(figures, payoffs.tables.dtype)


class CalibratedPages:
    """A batch of options in their calibrated models. Raises `Unfit` for the deals whose moments cannot be trusted."""

    def __init__(
        self,
        strategy: Strategy,
        deals: MomentDeals,
        market: IndexMarket,
        pages: Pages,
        layer: Int[ndarray, "deals"],
        spread: PerDeal | None,
    ) -> None:
        """`layer` is each deal's, if the market is a stack. `spread` is added to the rates of deals with issuers."""
        self.deals = deals
        self.market = market
        self.pages = pages
        self.rule = strategy.strikes
        self.rows: Ragged = pages.rows["calls"]
        conditions, is_trusted = self._conditions(layer, spread)
        self.conditions = pages.laid_out(DEALS, conditions)
        self._tables, reports = zip(*pages.map(payoff_page, (self.rule,), market, self.conditions), strict=True)

        figures = pages.collected(reports)
        self.calls: CallFigures = figures["calls"]
        self.held: Float[ndarray, "sets deals"] = figures[DEALS]
        fit, is_fitted = figures["swaptions"]
        is_trusted &= ~self.rows.any(~self.calls.is_trusted)
        if fit:
            is_trusted &= ~pages.rows["swaptions"].any(~is_fitted)
        fallback = NeedsDouble if pages.site.single else NeedsFlows
        fallback.raise_for(~is_trusted)
        self.instruments = self._fitted_instruments(strategy, fit) if fit else None

    def table(self, payoff_set: int = 0) -> DeviceTable:
        """Returns one set of payoffs, with a column for each slot of each page."""
        return self.pages.joined_columns([tables[payoff_set] for tables in self._tables])

    def _conditions(self, layer: Int[ndarray, "deals"], spread: PerDeal | None) -> tuple[Conditions, DealFlags]:
        """Returns what the pages are priced under, and whether each deal's issuer has a survival curve."""
        if self.deals.issuers is None:
            return Conditions(layer), np.ones(len(layer), bool)
        hazard, is_valid = hazards(self.market.curves, layer, self.deals.issuers)
        return Conditions(layer, hazard, np.zeros(len(layer)) if spread is None else spread), is_valid

    def _fitted_instruments(self, strategy: Strategy, fit: SwaptionFit) -> FittedInstruments:
        """Returns the swaptions with their normal vols. Only those that are missed, or lognormal, need an inversion."""
        quotes = fit.quotes
        expiry = fit.pillars.expiry
        market_vol = quotes.deviation / np.sqrt(expiry)
        miss_bp = (fit.time_value - quotes.time_value) / normal_vegas(expiry, quotes, market_vol)
        model_vol = market_vol + miss_bp * 1e-4

        is_lognormal = self.market.vols["swaption"].shift is not None
        inverted = np.flatnonzero(fit.held_level | is_lognormal)
        if len(inverted):
            inputs = take((fit.pillars, quotes, fit.time_value), inverted)
            market_vol[inverted], model_vol[inverted] = map_deals(
                normal_vols, (), (), *inputs, cost=1, least=_SWAPTIONS_INVERTED, effort=current_placement().page_effort
            )
        every = np.ones(len(expiry), bool)
        whole = Fit(
            pillars=fit.pillars,
            quotes=quotes,
            used=every,
            market_vol=market_vol,
            model_vol=model_vol,
            held_level=fit.held_level,
            infeasible=~every,
            converged=every,  # the others have been sent to their flows
        )
        return FittedInstruments(self.pages.rows["swaptions"], strategy, np.zeros(len(expiry), np.int64), whole)
