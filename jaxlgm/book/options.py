"""Calibrating one batch of options, and noting what went wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.book import FAR, Batch
from jaxlgm.book.chunks import map_deals
from jaxlgm.book.config import Config
from jaxlgm.book.solving import Solved
from jaxlgm.calibration.calibrate import Fit
from jaxlgm.calibration.quadratic import LEAST_FORWARD, SKEWS
from jaxlgm.calibration.strategy import Dynamics, Series
from jaxlgm.dates.days import Days
from jaxlgm.market.market import IndexMarket, Market
from jaxlgm.pricing.stages import Checks, Prepared, prepare

_PROMISED_ERROR = 1e-6  # 0.01 bp of notional
_DATES_SHOWN = 8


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


def days_of(times: Any, market: Market) -> Days:
    return market._today + np.round(365 * np.asarray(times)).astype(np.int64)


def batch_notes(batch: Batch, market: Market, config: Config, prepared: Prepared, solved: Solved) -> list[Note]:
    """Why a price cannot be trusted, and every fallback behind it."""
    notes = list(_fit_notes(batch, market, prepared.fit)) if prepared.fit else []
    notes += _model_notes(batch, prepared.checks)
    text = "rates are too volatile over this deal's life for any grid; check its vol and mean reversion"
    notes.append(Note(batch.rows[np.isinf(solved.errors)], text))
    rough = solved.errors > max(1e-4 * config.tolerance_bp, _PROMISED_ERROR) * solved.needs.tolerance
    texts = [f"the finest grid may leave an error of {1e4 * error:.2g} bp" for error in solved.errors[rough]]
    notes.append(Note(batch.rows[rough], texts, fatal=False))
    return notes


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


def _fit_notes(batch: Batch, market: Market, fit: Fit) -> Iterator[Note]:
    live, quotes, expiry = fit.used, fit.quotes, days_of(fit.pillars.expiry, market)
    unquotable, negative = live & ~quotes.quotable, live & quotes.quotable & (quotes.deviation <= 0)
    for row in np.flatnonzero(unquotable.any(-1)):
        j = np.argmax(unquotable[row])
        text = (
            f"the swaption expiring on {expiry[row, j].astype('M8[D]')} has a negative forward, "
            f'{quotes.forward[row, j]:.3%}, which its vol cannot quote; use "shifted_lognormal" with a larger shift'
        )
        yield Note([batch.rows[row]], text)

    def dated(where: Any, text: str, fatal: bool) -> Note:
        deal, call = np.nonzero(where)
        return Note(*_listed_dates(batch.rows[deal], expiry[deal, call], text), fatal=fatal)

    yield dated(negative, "the smile takes the vol to zero or below for the swaptions expiring on {}", True)
    unsolved = live & ~fit.converged & ~(unquotable | negative).any(-1, keepdims=True)
    which = "model" if batch.kernel.dynamics is Dynamics.LGM else "QGM with this skew and C(T) ζ(t) < 1"
    yield dated(unsolved, f"no {which} gives the market price of the swaptions expiring on {{}}", True)
    yield dated(live & fit.held_level, "ζ held level on {}", False)
    yield dated(live & quotes.limited, "calibration strike limited to 3 deviations from the forward on {}", False)
    text = "H or ζ would have to fall, so the nearest feasible model misses the instruments expiring on {}"
    yield dated(live & fit.infeasible, text, False)
    if fit.strikes_settled is not None:
        text = "the strikes did not converge to the exercise boundary; the last ones tried are used"
        yield Note(batch.rows[~fit.strikes_settled], text, fatal=False)
    kinds = series_of(batch)
    for kind in dict.fromkeys(series.vols for series in kinds):
        lattice = next(iter(market._vols[batch.index][kind].lattices.values()))
        own = live & np.array([series.vols == kind for series in kinds])
        for name, pillars, axis in zip(lattice.names, fit.pillars, lattice.axes, strict=True):
            text = (
                f"a calibration {name} is over a year past the last vol ({axis[-1]:.3g} years), which is extended flat"
            )
            yield Note(batch.rows[(own & (pillars > axis[-1] + FAR) & (name != "offset")).any(-1)], text, fatal=False)


def series_of(batch: Batch) -> list[Series]:
    """The series of each column of a fit."""
    assert batch.strategy
    return [series for series in batch.strategy.series for _ in range(batch.deals.option.calls.expiry.shape[1])]


def _listed_dates(rows: Int[ndarray, "n"], days: Days, text: str) -> tuple[Any, list[str]]:
    if not len(rows):
        return [], []
    dates = pl.col("day").cast(pl.Date).cast(pl.String)
    more = (
        pl.when(pl.len() > _DATES_SHOWN)
        .then(pl.format(" and {} later dates", pl.len() - _DATES_SHOWN))
        .otherwise(pl.lit(""))
    )
    listed = pl.format(text, dates.head(_DATES_SHOWN).str.join(", ") + more)
    lists = pl.DataFrame({"row": rows, "day": days}).unique().sort("day").group_by("row").agg(text=listed)
    return lists["row"].to_numpy(), lists["text"].to_list()
