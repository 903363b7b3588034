"""Pricing one batch of options."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.batches import groups, map_deals, take
from jaxlgm.book.book import FAR, Batch
from jaxlgm.book.config import Config
from jaxlgm.calibration.strategies import Fit
from jaxlgm.dates.days import Days
from jaxlgm.market.market import IndexMarket, Market
from jaxlgm.models.lgm import Exercises
from jaxlgm.numerics.spectral import Rollback
from jaxlgm.pricing import grids
from jaxlgm.pricing.bermudan import Prepared, prepare, solve

_PROMISED_ERROR = 1e-6  # 0.01 bp of notional
_DATES_SHOWN = 8


class Grids(NamedTuple):
    """The solver of each deal of a batch."""

    ladder: Sequence[Any]
    rungs: Int[ndarray, "deals"]

    def map(self, function: Any, exercises: Exercises, *more: Any) -> Any:
        """`function(solver, exercises, *more)` for each deal."""
        members, results = groups(self.rungs), []
        calls, flows = exercises.values.shape[1:]
        for rows in members:
            solver = self.ladder[self.rungs[rows[0]]]
            chosen = (exercises, *more) if len(members) == 1 else take((exercises, *more), rows)
            size = calls * max(flows, solver.cost if solver else 0)
            results.append(map_deals(function, (solver,), (), *chosen, cost=size))
        if len(members) == 1:
            return results[0]
        order = np.argsort(np.concatenate(members))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[order], *results)


class Solved(NamedTuple):
    grids: Grids
    rollback: Rollback | None  # None where the closed form served
    error: Float[ndarray, "deals"]


def cost(batch: Batch) -> int:
    """The size of one deal's matrix of flows."""
    option = batch.deals.option
    return option.calls.expiry.shape[1] * (option.strip.timeline.annuity.shape[1] + 1)


def prepare_batch(batch: Batch, market: IndexMarket) -> Prepared:
    return map_deals(prepare, (batch.strategy,), (market,), batch.deals, cost=cost(batch))


def solve_batch(prepared: Prepared, config: Config) -> Solved:
    """Rolls each deal back on the coarsest grid whose estimated error meets the tolerance."""
    exercises, reach = prepared.exercises, np.nan_to_num(np.asarray(prepared.reach))
    zeta = np.asarray(exercises.zeta)
    rungs = grids.first_rung(zeta.shape[1], reach)
    rollback, error = Grids(grids.LADDER, rungs).map(solve, exercises), np.zeros(len(reach))
    pending = np.arange(len(reach))
    while len(pending):
        before = rungs.copy()
        for members in groups(rungs[pending]):
            rows = pending[members]
            rung, found = rungs[rows[0]], (take(rollback, rows), zeta[rows], reach[rows])
            error[rows] = grids.error(grids.LADDER[rung], *found)
            rungs[rows] = grids.next_rung(rung, *found, 1e-4 * config.tolerance_bp)
        if len(pending := np.flatnonzero(rungs > before)):
            for whole, part in zip(
                rollback, Grids(grids.LADDER, rungs[pending]).map(solve, take(exercises, pending)), strict=True
            ):
                whole[pending] = part
    return Solved(Grids(grids.LADDER, rungs), rollback, error)


def option_values(prepared: Prepared, config: Config) -> tuple[Float[ndarray, "deals"], Solved]:
    """Per unit of notional. One call has a closed form, and no Bermudan is worth less than a European inside it."""
    best = np.maximum(np.max(prepared.europeans, -1), 0)
    if prepared.europeans.shape[1] == 1:
        return best, Solved(Grids([None], np.zeros(len(best), int)), None, np.zeros(len(best)))
    solved = solve_batch(prepared, config)
    assert solved.rollback
    return np.maximum(solved.rollback.value, best), solved


def is_call(batch: Batch) -> Bool[ndarray, "deals calls"]:
    option = batch.deals.option
    return np.arange(option.calls.expiry.shape[1]) < option.count[:, None]


def days_of(times: Any, market: Market) -> Days:
    return market._today + np.round(365 * np.asarray(times)).astype(np.int64)


def batch_notes(batch: Batch, market: Market, config: Config, prepared: Prepared, solved: Solved) -> list[Note]:
    """Why a price cannot be trusted, and every fallback behind it."""
    notes = list(_fit_notes(batch, market, prepared.fit)) if prepared.fit else []
    if solved.rollback:
        text = "rates are too volatile over this deal's life for any grid; check its vol and mean reversion"
        notes.append(Note(batch.rows[prepared.reach > grids.FURTHEST_REACH], text))
        rough = solved.error > max(1e-4 * config.tolerance_bp, _PROMISED_ERROR)
        texts = [f"the finest grid may leave an error of {1e4 * error:.2g} bp" for error in solved.error[rough]]
        notes.append(Note(batch.rows[rough], texts, fatal=False))
    return notes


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
    yield dated(unsolved, "no ζ gives the market price of the swaptions expiring on {}", True)
    yield dated(live & fit.held_level, "ζ held level on {}", False)
    yield dated(live & quotes.limited, "calibration strike limited to 3 deviations from the forward on {}", False)
    axes = market._vols[batch.index]["swaption"].lattices["atm"].axes
    for name, pillars, axis in zip(fit.pillars._fields, fit.pillars, axes, strict=True):
        text = f"a calibration {name} is over a year past the last vol ({axis[-1]:.3g} years), which is extended flat"
        yield Note(batch.rows[(pillars > axis[-1] + FAR).any(-1)], text, fatal=False)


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
    lists = pl.DataFrame({"row": rows, "day": days}).group_by("row").agg(text=listed)
    return lists["row"].to_numpy(), lists["text"].to_list()
