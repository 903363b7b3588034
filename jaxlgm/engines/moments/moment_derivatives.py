"""Derivatives of options that are priced on moments: back through their rollbacks, and then through their pages."""

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.calibration.strategy import Strikes
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.pages import DEALS, Stacked, opened
from jaxlgm.engines.moments import sweep_derivatives
from jaxlgm.engines.moments.issuers import IssuerDerivatives
from jaxlgm.engines.moments.raised_zeta import ZetaRaises, raised_table
from jaxlgm.engines.moments.sweeps import DeviceTable, Sweep
from jaxlgm.engines.moments.track_refinement import Bermudans, Refinement
from jaxlgm.interfaces.slopes import ByCoefficient, CreditSlopes, Slopes, VolSlopes
from jaxlgm.market.market_data import CurveFactors, IndexMarket
from jaxlgm.numerics.lanes import ROWS
from jaxlgm.pricing.grids import SPECTRAL
from jaxlgm.pricing.paged import page_derivatives
from jaxlgm.pricing.paged.exercises import Conditions, PayoffTable
from jaxlgm.pricing.paged.page_derivatives import DealSlopes, NodeSlopes, SwaptionSlopes

Moving = tuple[IndexMarket, CurveFactors]  # a market, and a direction in which its curves move
HazardChange = Float[Array, "knots deals"] | None

_TINY_ZETA = 1e-300  # keeps the logarithm of a ζ of zero finite


def slopes_page(
    rule: Strikes, market: IndexMarket, page: Stacked, conditions: Conditions, by_table: PayoffTable
) -> Stacked:
    """Returns the slopes of a page's options, given those of their rollbacks in the table of payoffs."""
    by_deal, by_swaption = page_derivatives.option_slopes(rule, market, opened(page), conditions, by_table)
    return Stacked.of({DEALS: by_deal, "swaptions": by_swaption}, by_table.dtype)


def table_change_page(
    rule: Strikes, moving: Moving, page: Stacked, conditions: Conditions, hazard_change: HazardChange
) -> PayoffTable:
    """Returns how a page's table of payoffs changes as the curves move."""
    return page_derivatives.table_change(rule, *moving, opened(page), conditions, hazard_change)


def changes_page(
    rule: Strikes,
    moving: Moving,
    page: Stacked,
    conditions: Conditions,
    hazard_change: HazardChange,
    by_table: PayoffTable,
    by_table_change: PayoffTable,
) -> Stacked:
    """Returns how the slopes of a page's options change as the curves move."""
    changes = page_derivatives.option_slope_changes(
        rule, *moving, opened(page), conditions, hazard_change, by_table, by_table_change
    )
    return Stacked.of({DEALS: changes}, changes.curves.dtype)


class MomentDerivatives:
    """The first and second derivatives of one batch. What they share is found once."""

    def __init__(self, refinement: Refinement) -> None:
        self._refinement = refinement
        self._calibrated = refinement.calibrated
        self._pages = refinement.calibrated.pages
        issuers = self._calibrated.deals.issuers
        self._issuers = None
        if issuers is not None and issuers.place.any():
            self._issuers = IssuerDerivatives(self._calibrated.market.only(()), issuers.credit)

    def slopes(self, index: str) -> Slopes:
        """Returns the first derivatives of the options, which are on this `index`."""
        by_deal, by_swaption = self._page_slopes
        assert by_deal.mean_reversion is not None
        by_curves = by_deal.curves.T
        credit = None
        if self._issuers and (issuers := self._calibrated.deals.issuers):
            through_survival, by_credit = self._issuers.carried_back(by_deal.hazard)
            by_curves = by_curves + through_survival
            credit = CreditSlopes(issuers.place, by_credit)

        slopes = Slopes({index: by_curves}, parameters={"mean_reversion": by_deal.mean_reversion}, credit=credit)
        if by_swaption is None:
            return slopes
        swaptions = self._pages.rows["swaptions"]
        vols = {(index, "swaption", name): _by_node(swaptions, nodes) for name, nodes in by_swaption.vols.items()}
        return slopes._replace(vols=vols, instruments=by_swaption.time_value)

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        """Returns how the slopes in the curves' coefficients change as those move in a `direction`."""
        pages = self._pages
        rule = (self._calibrated.rule,)
        moving = (self._calibrated.market, direction)
        by_deal, _ = self._page_slopes
        if self._issuers:
            hazard_change = self._issuers.hazard_change(direction)
        else:
            hazard_change = jax.tree.map(np.zeros_like, by_deal.hazard)  # None for deals that can have no issuer
        by_page = (self._calibrated.conditions, pages.laid_out(DEALS, hazard_change))

        by_table_change = self._no_slopes()
        if bermudans := self._refinement.bermudans:
            table_change = pages.joined_columns(pages.map(table_change_page, rule, moving, *by_page))
            by_table_change = self._by_table_change(bermudans, table_change)
        results = pages.map(changes_page, rule, moving, *by_page, self._by_table, by_table_change)
        changes: DealSlopes = pages.collected(results)[DEALS]
        if self._issuers:
            return changes.curves.T + self._issuers.carried_back_change(direction, by_deal.hazard, changes.hazard)
        return changes.curves.T

    @cached_property
    def _page_slopes(self) -> tuple[DealSlopes, SwaptionSlopes | None]:
        calibrated = self._calibrated
        by_page = (calibrated.conditions, self._by_table)
        collected = self._pages.collected(self._pages.map(slopes_page, (calibrated.rule,), calibrated.market, *by_page))
        return collected[DEALS], collected["swaptions"]

    def _no_slopes(self) -> list[DeviceTable]:
        return [np.zeros((ROWS, self._pages.sizes["calls"]), self._pages.site.dtype)] * len(self._pages)

    @cached_property
    def _by_table(self) -> list[DeviceTable]:
        """The slopes of the options' values in each page's table, on the grids that gave their prices."""
        refinement = self._refinement
        if refinement.bermudans is None:
            return self._no_slopes()
        counted = [
            sweep
            for sweep in refinement.sweeps
            if (refinement.rungs[sweep.tracks.deal] == SPECTRAL.solvers.index(sweep.grid)).any()
        ]
        slopes = [sweep_derivatives.call_slopes(sweep, refinement.bermudans.weights(sweep)) for sweep in counted]
        return sweep_derivatives.by_column(counted, slopes, len(self._pages), self._pages.sizes["calls"])

    def _by_table_change(self, bermudans: Bermudans, table_change: DeviceTable) -> list[DeviceTable]:
        """Returns the change in `_by_table`, on grids that resolve every step."""
        sweeps, scale = self._resolving_sweeps
        with self._pages.site.precision():
            changes = [
                sweep_derivatives.call_slope_changes(sweep, bermudans.weights(sweep), table_change * scale)
                for sweep in sweeps
            ]
            by_page = sweep_derivatives.by_column(sweeps, changes, len(self._pages), self._pages.sizes["calls"])
            return [page * factors for page, factors in zip(by_page, np.split(scale, len(by_page), 1), strict=True)]

    @cached_property
    def _resolving_sweeps(self) -> tuple[list[Sweep], Float[ndarray, "ROWS columns"]]:
        """The rollbacks for second derivatives, and the factors by which their table was multiplied."""
        refinement = self._refinement
        bermudans = refinement.bermudans
        assert bermudans
        rungs = refinement.resolving_rungs
        columns = bermudans.tracks.column[: len(bermudans.zeta)]
        log_zeta = np.zeros(refinement.table.shape[1])
        log_zeta[columns] = np.log(bermudans.zeta + _TINY_ZETA)
        raises = ZetaRaises.of(bermudans.steps.calls, columns, rungs, width=len(log_zeta))
        with self._pages.site.precision():
            table, scale = raised_table(np, refinement.table, raises.log_factors(np, log_zeta))
        # Every kink is treated, since no step is now too thin to smooth it.
        all_smoothed = replace(bermudans, tracks=bermudans.tracks._replace(step=np.ones_like(bermudans.tracks.step)))
        return all_smoothed.sweeps(rungs, np.ones(len(rungs), bool), table, self._pages.site), scale


def _by_node(swaptions: Ragged, corners: NodeSlopes) -> VolSlopes:
    """Returns each deal's slopes in the nodes that any swaption reads, summed over its swaptions."""
    is_read = np.bincount(corners.nodes.ravel()) > 0
    nodes = np.flatnonzero(is_read)
    column_of_node = np.cumsum(is_read) - 1
    cells = swaptions.owner * len(nodes) + column_of_node[corners.nodes]
    sums = np.bincount(cells.ravel(), corners.slopes.ravel(), swaptions.lists * len(nodes))
    return VolSlopes(nodes, sums.reshape(swaptions.lists, len(nodes)))
