"""The options of a compiled book that are priced on moments.

Each batch is calibrated on its own pages. Their tables of payoffs are then joined, so that each grid has one rollback.
"""

from collections.abc import Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool

from jaxlgm._pytrees import pytree, static
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.pages import DEALS, joined
from jaxlgm.devices.snug import SnugPages
from jaxlgm.engines.moments.moment_deals import MomentDeals
from jaxlgm.engines.moments.settled_pages import SettledPages
from jaxlgm.engines.moments.settled_sweeps import SettledCalls, SettledSweeps, rolled_with_slopes
from jaxlgm.engines.settled_deals import snug_site, with_price_checks
from jaxlgm.interfaces.settled import Calibrations, Outcome, Repricing, Settled, has_failed
from jaxlgm.interfaces.valuation import DealGrids, Gridded


@pytree
class SettledMoments(Settled):
    """The pages of every batch, and the rollbacks of them all."""

    batches: tuple[SettledPages, ...]
    sweeps: SettledSweeps
    tolerance_bp: float = static()

    @classmethod
    def of(
        cls, batches: Sequence[Gridded[MomentDeals]], rules: Sequence[Strikes], tolerance_bp: float
    ) -> "SettledMoments":
        """Returns some batches as one function, given the rule that sets the strikes of each."""
        site = snug_site()
        all_pages = [SnugPages(batch.deals.paged, site) for batch, _ in batches]
        calls = _all_calls(batches, all_pages)
        columns = sum(len(pages) * pages.sizes["calls"] for pages in all_pages)
        swaptions = [pages.rows["swaptions"].counts.max() for pages in all_pages if "swaptions" in pages.rows]
        return cls(
            most_dates=int(calls.rows.counts.max()),
            most_instruments=int(max(swaptions, default=0)),
            batches=tuple(map(SettledPages.of, (batch for batch, _ in batches), all_pages, rules)),
            sweeps=SettledSweeps.of(calls, columns, site),
            tolerance_bp=tolerance_bp,
        )

    def outcomes(self, repricing: Repricing, with_slopes: bool) -> list[Outcome]:
        calibrated = [batch.calibrated(repricing) for batch in self.batches]
        tables = [jnp.swapaxes(figures.tables, 0, 1) for figures in calibrated]  # with their rows first
        table = jnp.concatenate([by_page.reshape(len(by_page), -1) for by_page in tables], -1)
        by_tables: Sequence[Array | None] = [None] * len(tables)
        if with_slopes:
            steps, by_table = rolled_with_slopes(self.sweeps, table)
            by_tables = [jnp.swapaxes(by_page, 0, 1) for by_page in _split_like(by_table, tables)]
        else:
            steps = self.sweeps.rolled(table)

        reaches = [figures.reach for figures in calibrated]
        reach = jnp.concatenate([by_page.ravel() for by_page in reaches])
        on_grids, errors = self.sweeps.values_and_errors(*lax.stop_gradient((table, steps, reach)))

        outcomes = []
        by_batch = (calibrated, _split_like(on_grids, reaches), _split_like(errors, reaches), by_tables)
        for batch, figures, on_grid, grid_errors, by_own_tables in zip(self.batches, *by_batch, strict=True):
            values = figures.held + jnp.maximum(on_grid, figures.best_european)  # no option is worth less
            checks = with_price_checks(figures.checks, values, grid_errors, self.tolerance_bp, batch.allowance)
            slopes = None
            if by_own_tables is not None:
                slopes = batch.slopes(repricing, ~has_failed(checks), by_own_tables)
            outcomes.append(Outcome(batch.positions, values, grid_errors, checks, slopes))
        return outcomes

    def calibrations(self, repricing: Repricing, is_priced: Bool[Array, "book"]) -> list[Calibrations]:
        return [batch.calibrations(repricing, is_priced) for batch in self.batches]


def _all_calls(batches: Sequence[Gridded[MomentDeals]], all_pages: Sequence[SnugPages]) -> SettledCalls:
    """Returns the calls of every batch, with the pages of all the batches counted end to end."""
    columns = []
    slots = []
    first_column = first_slot = 0
    for pages in all_pages:
        columns.append(first_column + pages.slots("calls"))
        slots.append(first_slot + pages.slots(DEALS))
        first_column += len(pages) * pages.sizes["calls"]
        first_slot += len(pages) * pages.sizes[DEALS]
    rows = Ragged.of_counts(np.concatenate([pages.rows["calls"].counts for pages in all_pages]))
    weight = np.concatenate([batch.deals.extrapolation.weight for batch, _ in batches])
    coarse_calls = np.concatenate([batch.deals.coarse_calls for batch, _ in batches])
    return SettledCalls(
        rows=rows,
        column=np.concatenate(columns),
        is_coarse=(coarse_calls > 0) & (weight > 0)[rows.owner],
        slot=np.concatenate(slots),
        extrapolation=weight,
        grids=cast(DealGrids, joined([grids for _, grids in batches])),
    )


def _split_like(whole: Array, parts: Sequence[Array]) -> list[Array]:
    """Returns the pieces of an array in which the last two axes of some parts were flattened and joined."""
    ends = np.cumsum([part.shape[-2] * part.shape[-1] for part in parts])
    return [piece.reshape(part.shape) for piece, part in zip(jnp.split(whole, ends[:-1], -1), parts, strict=True)]
