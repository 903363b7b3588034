"""Derivatives of options that are priced on moments: back through their rollbacks, and then through their pages."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.book.lanes import Sweep, Table
from jaxlgm.book.paged_options import Valued
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.pages import DEALS, Stacked, opened
from jaxlgm.market.market_data import CurveFactors, IndexMarket
from jaxlgm.numerics.lanes import ROWS
from jaxlgm.numerics.series import TERMS
from jaxlgm.pricing.grids import RESOLVED, SPECTRAL
from jaxlgm.pricing.paged import derivatives
from jaxlgm.pricing.paged.derivatives import DealSlopes, NodeSlopes, SwaptionSlopes
from jaxlgm.pricing.paged.payoffs import Conditions
from jaxlgm.sensitivities.slopes import sweeps
from jaxlgm.sensitivities.slopes.interface import ByCoefficient, Slopes, VolSlopes
from jaxlgm.sensitivities.slopes.issuers import IssuerSlopes

Moving = tuple[IndexMarket, CurveFactors]  # a market, and a direction in which its curves move


def slopes_page(rule: Strikes, market: IndexMarket, page: Stacked, conditions: Conditions, by_table: Table) -> Stacked:
    by_deal, by_swaption = derivatives.option_slopes(rule, market, opened(page), conditions, by_table)
    return Stacked.of({DEALS: by_deal, "swaptions": by_swaption}, by_table.dtype)


def table_change_page(
    rule: Strikes, moving: Moving, page: Stacked, conditions: Conditions, hazard_change: Any
) -> Table:
    return derivatives.table_change(rule, *moving, opened(page), conditions, hazard_change)


def changes_page(rule: Strikes, moving: Moving, page: Stacked, conditions: Conditions, *more: Any) -> Stacked:
    changes = derivatives.option_slope_changes(rule, *moving, opened(page), conditions, *more)
    return Stacked.of({DEALS: changes}, changes.curves.dtype)


class PagedSlopes:
    def __init__(self, valued: Valued) -> None:
        self._valued = valued
        self._calibrated = calibrated = valued.calibrated
        self._pages = calibrated.pages
        quotes, credit = calibrated.options.quotes, calibrated.options.credit
        has_issuers = quotes is not None and quotes.issuer.any()
        self._issuers = IssuerSlopes(calibrated.market.only(()), credit) if credit and has_issuers else None

    @cached_property
    def slopes(self) -> Slopes:
        by_deal, by_swaption = self._page_slopes
        slopes = Slopes(by_deal.curves.T, mean_reversion=by_deal.mean_reversion)
        if by_swaption:
            rows = self._pages.rows["swaptions"]
            vols = {("swaption", name): _summed(rows, each) for name, each in by_swaption.vols.items()}
            slopes = slopes._replace(vols=vols, time_values=by_swaption.time_value)
        if self._issuers and (quotes := self._calibrated.options.quotes):
            by_curves, by_credit = self._issuers.carried_back(by_deal.hazard)
            slopes = slopes._replace(curves=slopes.curves + by_curves, credit=by_credit, issuer=quotes.issuer)
        return slopes

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        calibrated, pages = self._calibrated, self._pages
        static, moving = (calibrated.rule,), (calibrated.market, direction)
        hazard = self._page_slopes[0].hazard
        hazard_change = None if hazard is None else np.zeros_like(hazard)
        if self._issuers:
            hazard_change = self._issuers.hazard_change(direction)
        inputs = (calibrated.conditions, pages.laid_out(DEALS, hazard_change))

        by_table_change = self._no_slopes()
        if self._valued.grids:
            table_change = pages.joined_columns(pages.map(table_change_page, static, moving, *inputs))
            by_table_change = self._by_table_change(table_change)
        found = pages.map(changes_page, static, moving, *inputs, self._by_table, by_table_change)
        changes: DealSlopes = pages.collected(found)[DEALS]
        if self._issuers:
            return changes.curves.T + self._issuers.carried_back_change(direction, hazard, changes.hazard)
        return changes.curves.T

    @cached_property
    def _page_slopes(self) -> tuple[DealSlopes, SwaptionSlopes | None]:
        calibrated, pages = self._calibrated, self._pages
        found = pages.map(slopes_page, (calibrated.rule,), calibrated.market, calibrated.conditions, self._by_table)
        collected = pages.collected(found)
        return collected[DEALS], collected["swaptions"]

    def _no_slopes(self) -> list[Table]:
        return [np.zeros((ROWS, self._pages.sizes["calls"]), self._pages.site.dtype)] * len(self._pages)

    @cached_property
    def _by_table(self) -> list[Table]:
        """The slopes of the options' values in each page's table, on the grids that gave their prices."""
        valued = self._valued
        if not (grids := valued.grids):
            return self._no_slopes()
        final_rungs = [valued.rungs[sweep.tracks.deal] == SPECTRAL.solvers.index(sweep.grid) for sweep in valued.sweeps]
        counted = [sweep for sweep, is_final in zip(valued.sweeps, final_rungs, strict=True) if is_final.any()]
        slopes = [sweeps.call_slopes(sweep, grids.weights(sweep)) for sweep in counted]
        return sweeps.by_column(counted, slopes, len(self._pages), self._pages.sizes["calls"])

    def _by_table_change(self, table_change: Table) -> list[Table]:
        """Returns the change in `_by_table`, on grids that resolve every step."""
        grids, (resolved, scale) = self._valued.grids, self._resolved
        assert grids
        with self._pages.site.precision():
            changes = [sweeps.call_slope_changes(each, grids.weights(each), table_change * scale) for each in resolved]
            by_page = sweeps.by_column(resolved, changes, len(self._pages), self._pages.sizes["calls"])
            return [page * each for page, each in zip(by_page, np.split(scale, len(by_page), 1), strict=True)]

    @cached_property
    def _resolved(self) -> tuple[list[Sweep], Float[ndarray, "ROWS columns"]]:
        """The rollbacks for second derivatives, and the factors by which their table was multiplied.

        Where ζ is level even on the finest grid, it is raised by a few parts in 10,000, to spread each kink over a
        cell. Otherwise two exercise boundaries within a few cells of each other make gamma swing by a tenth.
        """
        valued, grids = self._valued, self._valued.grids
        assert grids
        calls = grids.steps.calls
        rungs = np.maximum(valued.rungs, SPECTRAL.resolving(grids.steps, valued.kinks))
        spacing = np.array([grid.spacing for grid in SPECTRAL.solvers])[rungs]
        least_growth = np.where(rungs >= len(SPECTRAL.solvers) - 2, (RESOLVED * spacing) ** 2, 0)[calls.owner]
        growth = np.diff(np.log(grids.zeta + 1e-300), prepend=0)
        raised = np.cumsum(np.where(calls.position > 0, np.maximum(least_growth - growth, 0), 0))
        log_factor = np.zeros(valued.table.shape[1])
        log_factor[grids.tracks.column[: len(raised)]] = raised - raised[calls.first][calls.owner]

        # Term n of a payoff goes with ζ to the power n / 2, and the last row is the logarithm of ζ.
        scale = np.vstack([np.exp(np.arange(TERMS)[:, None] / 2 * log_factor), np.ones_like(log_factor)])
        with self._pages.site.precision():
            table = valued.table * scale + (np.arange(ROWS) == TERMS)[:, None] * log_factor
        unthinned = replace(grids, tracks=grids.tracks._replace(step=np.ones_like(grids.tracks.step)))
        return unthinned.sweeps(rungs, np.ones(len(rungs), bool), table, self._pages.site), scale


def _summed(swaptions: Ragged, found: NodeSlopes) -> VolSlopes:
    """Returns each deal's slopes in the nodes that any swaption reads, summed over its swaptions."""
    is_read = np.bincount(found.nodes.ravel()) > 0
    nodes, column = np.flatnonzero(is_read), np.cumsum(is_read) - 1
    cells = swaptions.owner * len(nodes) + column[found.nodes]
    sums = np.bincount(cells.ravel(), found.slopes.ravel(), swaptions.lists * len(nodes))
    return VolSlopes(nodes, sums.reshape(swaptions.lists, len(nodes)))
