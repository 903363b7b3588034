"""The second stage on moments: each option is rolled back on the coarsest grid that is accurate enough for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._types import PerDeal
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.fallbacks import check_rounding
from jaxlgm.devices.placement import Site
from jaxlgm.engines.moments.calibrated_pages import CalibratedPages
from jaxlgm.engines.moments.sweeps import DeviceTable, Sweep, Tracks
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.claims import EXTRAPOLATED_TOLERANCE
from jaxlgm.pricing.grids import SPECTRAL, CallSteps, Kinks, Rungs, step_deviations

PerBermudan = Float[ndarray, "bermudans"]


@dataclass(frozen=True)
class Bermudans:
    """The options of a batch that need a grid. Each has a track of all its calls, and may have a coarse one too."""

    deals: Int[ndarray, "bermudans"]  # their places in the batch
    tracks: Tracks
    coefficients: Float[ndarray, "2 bermudans"]  # of each one's full and coarse track in its value
    steps: CallSteps
    zeta: Float[ndarray, "calls"]

    @classmethod
    def of(cls, calibrated: CalibratedPages) -> "Bermudans | None":
        """Returns None if every option has a closed form, as a swaption with one call has."""
        rows = calibrated.rows
        needs_grid = (rows.counts > 1) | (not calibrated.deals.paged.exercises.has_europeans)
        deals = np.flatnonzero(needs_grid)
        if not len(deals):
            return None
        kept_calls = slice(None) if needs_grid.all() else needs_grid[rows.owner]
        full = Ragged.of_counts(rows.counts[deals])
        columns = calibrated.pages.slots("calls")[kept_calls]
        zeta = calibrated.calls.zeta[kept_calls]
        steps = CallSteps.of(full, zeta, rows.largest(calibrated.calls.reach)[deals])

        weight = calibrated.deals.extrapolation.weight[deals]
        is_coarse = (calibrated.deals.coarse_calls[kept_calls] > 0) & (weight > 0)[full.owner]
        coarse_steps = step_deviations(full.keep(is_coarse), zeta[is_coarse])
        tracks = Tracks.of(full, columns, is_coarse)._replace(step=np.append(steps.deviation, coarse_steps))
        return cls(deals, tracks, np.stack([1 + weight, -weight]), steps, zeta)

    def sweeps(self, rungs: Rungs, chosen: Bool[ndarray, "bermudans"], table: DeviceTable, site: Site) -> list[Sweep]:
        """Starts the rollbacks of the `chosen` options, with one sweep for each rung that any of them is on."""
        return [
            Sweep(self.tracks.of_deals(chosen & (rungs == rung)), cast(Spectral, SPECTRAL.solvers[rung]), table, site)
            for rung in np.flatnonzero(np.bincount(rungs[chosen]))
        ]

    def weights(self, sweep: Sweep) -> Float[ndarray, "tracks"]:
        """Returns the coefficient of each of a sweep's tracks in its option's value."""
        return self.coefficients[sweep.tracks.is_coarse.astype(np.int64), sweep.tracks.deal]

    def read(self, sweep: Sweep, option_values: PerBermudan, kinks: Kinks | None = None) -> None:
        """Awaits a sweep, and writes the values and the kinks of its options into their places."""
        tracks = sweep.tracks
        track_values, treated, stray = sweep.figures()
        option_values[tracks.deal] = 0
        np.add.at(option_values, tracks.deal, self.weights(sweep) * track_values)
        if kinks is None:
            return
        swept = tracks.deal[~tracks.is_coarse]  # the full tracks come first, and only their kinks count
        is_swept = np.zeros(len(option_values), bool)
        is_swept[swept] = True
        kinks.treated[is_swept[self.steps.calls.owner]] = treated[: tracks.rows.counts[: len(swept)].sum()]
        kinks.stray[swept] = tracks.rows.totals(stray)[: len(swept)]


class Refinement:
    """The values of calibrated options per unit of notional, and the rollbacks that gave them."""

    def __init__(self, calibrated: CalibratedPages, tolerance_bp: float) -> None:
        self.calibrated = calibrated
        self.bermudans = Bermudans.of(calibrated)
        self.allowance = np.where(calibrated.deals.is_extrapolated, EXTRAPOLATED_TOLERANCE, 1.0)  # times the tolerance
        self.best_european = np.maximum(calibrated.rows.largest(calibrated.calls.european), 0)
        self.values = self.best_european.copy()  # no option is worth less
        self.errors = np.zeros(len(self.values))
        self.sweeps: list[Sweep] = []  # an option that climbed is in several, of which the last counts
        if self.bermudans:
            self._refine(self.bermudans, 1e-4 * tolerance_bp * self.allowance[self.bermudans.deals])
        if calibrated.pages.site.single:
            rows = calibrated.rows
            largest_forward = rows.largest(np.abs(calibrated.calls.forward))
            check_rounding(self.values, self.errors, rows.counts, largest_forward, calibrated.calls.zeta[rows.first])

    @cached_property
    def table(self) -> DeviceTable:
        """The payoffs that give the prices."""
        return self.calibrated.table()

    @cached_property
    def resolving_rungs(self) -> Rungs:
        """The grid of each of the `bermudans` for second derivatives, which resolves every step."""
        assert self.bermudans
        return np.maximum(self.rungs, SPECTRAL.resolving(self.bermudans.steps, self.kinks))

    def values_of_set(self, payoff_set: int) -> PerDeal:
        """Returns the options' values for another set of their payoffs, on the same grids. All must have needed one."""
        assert self.bermudans
        option_values = np.zeros(len(self.values))
        every = np.ones(len(self.values), bool)
        table = self.calibrated.table(payoff_set)
        for sweep in self.bermudans.sweeps(self.rungs, every, table, self.calibrated.pages.site):
            self.bermudans.read(sweep, option_values)
        return option_values

    def _refine(self, bermudans: Bermudans, tolerance: PerBermudan) -> None:
        """Rolls each option back on ever finer grids, until its estimated error is within its tolerance."""
        self.rungs = SPECTRAL.first_rung(bermudans.steps, tolerance, points=0)
        self.kinks = Kinks(np.zeros(len(bermudans.zeta)), np.zeros(len(tolerance)))
        on_grids = np.zeros(len(tolerance))
        is_pending = np.ones(len(tolerance), bool)
        while is_pending.any():
            sweeps = bermudans.sweeps(self.rungs, is_pending, self.table, self.calibrated.pages.site)
            for sweep in sweeps:
                bermudans.read(sweep, on_grids, self.kinks)
            self.sweeps += sweeps
            needed, self.errors[bermudans.deals] = SPECTRAL.climb(self.rungs, bermudans.steps, self.kinks, tolerance)
            is_pending = needed > self.rungs
            self.rungs = needed
        self.values[bermudans.deals] = np.maximum(on_grids, self.values[bermudans.deals])
