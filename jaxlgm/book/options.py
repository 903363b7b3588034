"""Calibrating one padded batch of options on their flows, and noting what its model reports."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.book import Batch
from jaxlgm.book.config import Config
from jaxlgm.book.notes import FittedInstruments, grid_notes
from jaxlgm.book.solving import Solved
from jaxlgm.calibration.calibrate import Fit
from jaxlgm.calibration.strategy import Dynamics, Series
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.rows import take
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.models.qgm.calibration import LEAST_FORWARD, SKEWS
from jaxlgm.pricing.stages import Checks, Prepared, prepare


def cost(batch: Batch) -> int:
    """The size of one deal's matrix of flows."""
    option = batch.deals.option
    size = option.calls.expiry.shape[1] * (option.strip.timeline.annuity.shape[1] + 1)
    if read := getattr(batch.deals.payoff, "observations", None):
        return max(8 * size, read.pay.shape[1] * option.calls.expiry.shape[1])
    if batch.strategy and batch.strategy.amortizer.is_basket:
        return size * batch.deals.instruments[0].cuts.end.shape[1]
    return size if batch.kernel.is_plain else 8 * size


def prepare_batch(batch: Batch, market: IndexMarket) -> Prepared:
    return map_deals(prepare, (batch.kernel,), (market,), batch.deals, cost=cost(batch))


def is_call(batch: Batch) -> Bool[ndarray, "deals calls"]:
    option = batch.deals.option
    return np.arange(option.calls.expiry.shape[1]) < option.count[:, None]


def fitted_instruments(batch: Batch, fit: Fit) -> FittedInstruments:
    """Returns the instruments of a padded fit that are used."""
    assert batch.strategy
    deal, column = np.nonzero(fit.used)
    series = column // batch.deals.option.calls.expiry.shape[1]
    flat = take(fit._replace(strikes_settled=None), (deal, column))  # type: ignore[arg-type]
    return FittedInstruments(Ragged(deal, len(batch.rows)), series, flat)


def batch_notes(batch: Batch, config: Config, prepared: Prepared, solved: Solved) -> Iterator[Note]:
    """Yields why a price cannot be trusted, and every fallback behind it, but for those of its instruments."""
    if prepared.fit and prepared.fit.strikes_settled is not None:
        text = "the strikes did not converge to the exercise boundary; the last ones tried are used"
        yield Note(batch.rows[~prepared.fit.strikes_settled], text, fatal=False)
    yield from _model_notes(batch, prepared.checks)
    yield from grid_notes(batch.rows, config, solved.errors, solved.needs.tolerance)


def _model_notes(batch: Batch, checks: Checks) -> Iterator[Note]:
    if checks.hazard_valid is not None:
        text = "no positive hazard rate gives this issuer's quotes; they fall too steeply, or are too high"
        yield Note(batch.rows[~checks.hazard_valid], text, "issuer")
    if checks.skew is None:
        return
    yield Note(
        batch.rows[~checks.skew_feasible], "the skew is too large for this deal's vol and life: C(T) ζ(t) reaches 1"
    )
    yield Note(batch.rows[~checks.skew_settled], "no skew could be fitted to the smile; give one")
    text = f"forward rates under {LEAST_FORWARD:.0%} are taken as that in the skew"
    yield Note(batch.rows[checks.forward_floored & (checks.skew != 0)], text, fatal=False)
    if batch.kernel.dynamics is Dynamics.QGM_FITTED:
        at_limit = np.isclose(checks.skew[:, None], SKEWS).any(-1)
        yield Note(
            batch.rows[at_limit], "the fitted skew is limited to the range {:g} to {:g}".format(*SKEWS), fatal=False
        )


def series_of(batch: Batch) -> list[Series]:
    """The series of each column of a fit."""
    assert batch.strategy
    return [series for series in batch.strategy.series for _ in range(batch.deals.option.calls.expiry.shape[1])]
