"""Calibrating a batch of options on pages, and rolling each back on the coarsest grid that is accurate enough."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.book.book import Batch, MomentOptions
from jaxlgm.book.config import Config
from jaxlgm.book.issuers import hazards
from jaxlgm.book.lanes import Sweep, Table, Tracks
from jaxlgm.book.notes import FittedInstruments, normal_vegas
from jaxlgm.calibration.calibrate import Fit, normal_vols
from jaxlgm.calibration.moments.diagonal import SwaptionFit
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.fallbacks import NeedsDouble, NeedsFlows, check_rounding
from jaxlgm.devices.pages import DEALS, Pages, Stacked, list_rows, opened
from jaxlgm.devices.placement import LEAST_PAGE, current
from jaxlgm.devices.rows import take
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.pricing.claims import AMERICAN_TOLERANCE
from jaxlgm.pricing.grids import SPECTRAL, CallSteps, Kinks, Rungs, step_deviations
from jaxlgm.pricing.paged.payoffs import CallFigures, Conditions, payoffs

PerDeal = Float[ndarray, "deals"]

_INVERTED = 2048  # swaptions whose vols are found in one call


def payoff_page(
    rule: Strikes, market: IndexMarket, page: Stacked, conditions: Conditions
) -> tuple[tuple[Float[Array, "ROWS calls"], ...], Stacked]:
    """Returns a page's tables of payoffs, which stay on the device, and the figures that the host needs."""
    found = payoffs(rule, market, opened(page), conditions)
    figures = {"calls": found.calls, DEALS: found.held, "swaptions": (found.fit, found.is_fitted)}
    return tuple(found.table), Stacked.of(figures, found.table.dtype)


def lay_on_pages(batch: Batch) -> Pages:
    """Returns the pages of a batch of options, or raises `Unfit` for the deals that cannot go on any."""
    options: MomentOptions = batch.deals
    if current().single:
        NeedsDouble.raise_for(options.is_american | (not batch.kernel.is_plain) | (options.quotes is not None))
    NeedsFlows.raise_for(np.any([rows.counts > LEAST_PAGE for rows in list_rows(options.paged).values()], 0))
    return Pages(options.paged, current().site())


def _fitted_instruments(deals: Ragged, fit: SwaptionFit, is_normal: bool) -> FittedInstruments:
    """Returns the swaptions with their normal vols. Only those that are missed, or lognormal, need an inversion."""
    quotes, expiry = fit.quotes, fit.pillars.expiry
    market_vol = quotes.deviation / np.sqrt(expiry)
    model_vol = market_vol + (fit.time_value - quotes.time_value) / normal_vegas(expiry, quotes, market_vol) * 1e-4
    if len(inverted := np.flatnonzero(fit.held_level | (not is_normal))):
        inputs = take((fit.pillars, quotes, fit.time_value), inverted)
        market_vol[inverted], model_vol[inverted] = map_deals(
            normal_vols, (), (), *inputs, cost=1, least=_INVERTED, effort=current().page_effort
        )
    every = np.ones(len(expiry), bool)
    whole = Fit(fit.pillars, quotes, every, market_vol, model_vol, fit.held_level, ~every, every)
    return FittedInstruments(deals, np.zeros(len(expiry), np.int64), whole)


class Calibrated:
    """A batch of options in their calibrated models. Raises `Unfit` for the deals whose moments cannot be trusted."""

    def __init__(
        self,
        batch: Batch,
        market: IndexMarket,
        pages: Pages,
        layer: Int[ndarray, "deals"] | None = None,
        spread: PerDeal | None = None,
    ) -> None:
        """`layer` is each deal's, if the market is a stack. `spread` is added to a bond's discount rates."""
        self.options: MomentOptions = batch.deals
        self.market = market
        self.pages = pages
        self.rule = batch.kernel.strikes
        conditions, is_trusted = self._conditions(np.zeros_like(batch.rows) if layer is None else layer, spread)
        self.conditions = pages.laid_out(DEALS, conditions)
        self._tables, reports = zip(*pages.map(payoff_page, (self.rule,), market, self.conditions), strict=True)

        figures = pages.collected(reports)
        self.rows: Ragged = pages.rows["calls"]
        self.calls: CallFigures = figures["calls"]
        self.held: Float[ndarray, "sets deals"] = figures[DEALS]
        is_trusted &= ~self.rows.any(~self.calls.is_trusted)
        fit, is_fitted = figures["swaptions"]
        if fit:
            is_trusted &= ~pages.rows["swaptions"].any(~is_fitted)
        (NeedsDouble if pages.site.single else NeedsFlows).raise_for(~is_trusted)
        self.instruments = fit and _fitted_instruments(
            pages.rows["swaptions"], fit, market.vols["swaption"].shift is None
        )

    def table(self, which: int = 0) -> Table:
        """Returns one set of payoffs, with a column for each slot of each page."""
        return self.pages.joined_columns([tables[which] for tables in self._tables])

    def _conditions(
        self, layer: Int[ndarray, "deals"], spread: PerDeal | None
    ) -> tuple[Conditions, Bool[ndarray, "deals"]]:
        """Returns what the pages are priced under, and whether each deal's issuer has a survival curve."""
        if not (self.options.quotes and self.options.credit):
            return Conditions(layer), np.ones(len(layer), bool)
        hazard, is_valid = hazards(self.market.curves, layer, self.options.quotes.issuer, self.options.credit)
        return Conditions(layer, hazard, np.zeros(len(layer)) if spread is None else spread), is_valid


@dataclass(frozen=True)
class Grids:
    """The options of a batch that need a grid, as tracks: all its calls for each, and an American's coarse ones too."""

    deals: Int[ndarray, "bermudans"]  # their places in the batch
    tracks: Tracks
    coefficients: Float[ndarray, "2 bermudans"]  # of each one's two tracks in its value
    steps: CallSteps
    zeta: Float[ndarray, "calls"]

    @classmethod
    def of(cls, calibrated: Calibrated) -> "Grids | None":
        """Returns None if every option has a closed form, as a swaption with one call has."""
        rows, american = calibrated.rows, calibrated.options.american
        needs_grid = (rows.counts > 1) | (calibrated.options.quotes is not None)
        if not len(deals := np.flatnonzero(needs_grid)):
            return None
        kept = slice(None) if needs_grid.all() else needs_grid[rows.owner]
        fine, columns = Ragged.of_counts(rows.counts[deals]), calibrated.pages.slots("calls")[kept]
        zeta, weight = calibrated.calls.zeta[kept], american.weight[deals]
        steps = CallSteps.of(fine, zeta, rows.largest(calibrated.calls.reach)[deals])

        is_coarse = (american.coarse.items[kept] > 0) & (weight > 0)[fine.owner]
        coarse_counts = fine.keep(is_coarse).counts
        extrapolated = np.flatnonzero(coarse_counts)
        tracks = Tracks(
            rows=Ragged.of_counts(np.append(fine.counts, coarse_counts[extrapolated])) if len(extrapolated) else fine,
            column=np.append(columns, columns[is_coarse]),
            step=np.append(steps.deviation, step_deviations(fine.keep(is_coarse), zeta[is_coarse])),
            deal=np.append(np.arange(len(deals)), extrapolated),
            is_coarse=np.arange(len(deals) + len(extrapolated)) >= len(deals),
        )
        return cls(deals, tracks, np.stack([1 + weight, -weight]), steps, zeta)

    def sweeps(self, rungs: Rungs, chosen: Bool[ndarray, "bermudans"], table: Table, site: Any) -> list[Sweep]:
        """Starts the rollbacks of the `chosen` options, each on its rung."""
        return [
            Sweep(self.tracks.of_deals(chosen & (rungs == rung)), SPECTRAL.solvers[rung], table, site)  # type: ignore[arg-type]
            for rung in np.flatnonzero(np.bincount(rungs[chosen]))
        ]

    def weights(self, sweep: Sweep) -> Float[ndarray, "tracks"]:
        """Returns the coefficient of each of a sweep's tracks in its option's value."""
        return self.coefficients[sweep.tracks.is_coarse.astype(np.int64), sweep.tracks.deal]

    def read(self, sweep: Sweep, values: PerDeal, kinks: Kinks | None = None) -> None:
        """Awaits a sweep, and writes the values and the kinks of its options into their places."""
        tracks = sweep.tracks
        track_values, treated, stray = sweep.figures()
        values[tracks.deal] = 0
        np.add.at(values, tracks.deal, self.weights(sweep) * track_values)
        if kinks:
            fine = tracks.deal[~tracks.is_coarse]
            is_swept = np.zeros(len(values), bool)
            is_swept[fine] = True
            kinks.treated[is_swept[self.steps.calls.owner]] = treated[: tracks.rows.counts[: len(fine)].sum()]
            kinks.stray[fine] = tracks.rows.totals(stray)[: len(fine)]


class Valued:
    """The values of calibrated options per unit of notional, and the rollbacks that gave them."""

    def __init__(self, calibrated: Calibrated, config: Config) -> None:
        self.calibrated = calibrated
        self.grids = Grids.of(calibrated)
        self.tolerance = np.where(calibrated.options.is_american, AMERICAN_TOLERANCE, 1.0)  # times the run's
        self.best_european = np.maximum(calibrated.rows.largest(calibrated.calls.european), 0)
        self.values = self.best_european.copy()  # no option is worth less
        self.errors = np.zeros(len(self.values))
        self.sweeps: list[Sweep] = []  # an option that climbed is in several, of which the last counts
        if self.grids:
            self._refine(self.grids, 1e-4 * config.tolerance_bp * self.tolerance[self.grids.deals])
        if calibrated.pages.site.single:
            rows, calls = calibrated.rows, calibrated.calls
            check_rounding(
                self.values, self.errors, rows.counts, rows.largest(np.abs(calls.forward)), calls.zeta[rows.first]
            )

    @cached_property
    def table(self) -> Table:
        return self.calibrated.table()

    def shifted_values(self, which: int) -> PerDeal:
        """Returns the values of bonds' options for another set of their payoffs, on the same grids."""
        assert self.grids
        values, every = np.zeros(len(self.values)), np.ones(len(self.values), bool)
        for sweep in self.grids.sweeps(self.rungs, every, self.calibrated.table(which), self.calibrated.pages.site):
            self.grids.read(sweep, values)
        return values

    def _refine(self, grids: Grids, tolerance: PerDeal) -> None:
        """Rolls each option back on ever finer grids, until its estimated error is within its tolerance."""
        self.rungs = SPECTRAL.first_rung(grids.steps, tolerance, points=0)
        self.kinks = Kinks(np.zeros(len(grids.zeta)), np.zeros(len(tolerance)))
        values, is_pending = np.zeros(len(tolerance)), np.ones(len(tolerance), bool)
        while is_pending.any():
            sweeps = grids.sweeps(self.rungs, is_pending, self.table, self.calibrated.pages.site)
            for sweep in sweeps:
                grids.read(sweep, values, self.kinks)
            self.sweeps += sweeps
            needed, self.errors[grids.deals] = SPECTRAL.climb(self.rungs, grids.steps, self.kinks, tolerance)
            is_pending, self.rungs = needed > self.rungs, needed
        self.values[grids.deals] = np.maximum(values, self.values[grids.deals])
