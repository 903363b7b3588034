"""The errors and warnings that a calibration and a rollback give rise to, however they were found."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.book import FAR, Batch
from jaxlgm.book.config import Config
from jaxlgm.calibration.calibrate import Fit
from jaxlgm.calibration.instruments import Quotes
from jaxlgm.calibration.strategy import Dynamics
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.rows import Rows
from jaxlgm.market.market_data import MarketData

_PROMISED_ERROR = 1e-6  # 0.01 bp of notional
_DATES_SHOWN = 8


class FittedInstruments(NamedTuple):
    """The calibration instruments of a batch, end to end, deal by deal."""

    deals: Ragged
    series: Int[ndarray, "swaptions"]  # the place of each one's series in the batch's strategy
    fit: Fit

    def worst_miss(self) -> Float[ndarray, "deals"]:
        """Returns each deal's largest gap between the model's normal vol and the market's, in bp."""
        return 1e4 * self.deals.largest(np.abs(self.fit.model_vol - self.fit.market_vol))


def normal_vegas(expiry: ndarray, quotes: Quotes, vol: ndarray) -> Float[ndarray, "*swaptions"]:
    """Returns the change in each time value, per unit of annuity, for +1 bp of its normal vol."""
    root_time = np.sqrt(expiry)
    distance = (quotes.strike - quotes.forward) / (vol * root_time)
    return 1e-4 * root_time * np.exp(-0.5 * distance**2) / np.sqrt(2 * np.pi)


def days_of(times: Any, market: MarketData) -> Days:
    """Returns the dates that are so many years from the valuation date."""
    return market.today + np.round(365 * np.asarray(times)).astype(np.int64)


def grid_notes(
    rows: Rows, config: Config, errors: Float[ndarray, "deals"], tolerance: Float[ndarray, "deals"] | float
) -> Iterator[Note]:
    """Yields notes on the deals whose estimated errors are large. `tolerance` is a multiple of the run's."""
    text = "rates are too volatile over this deal's life for any grid; check its vol and mean reversion"
    yield Note(rows[np.isinf(errors)], text)
    is_rough = errors > max(1e-4 * config.tolerance_bp, _PROMISED_ERROR) * tolerance
    texts = [f"the finest grid may leave an error of {1e4 * error:.2g} bp" for error in errors[is_rough]]
    yield Note(rows[is_rough], texts, fatal=False)


def fit_notes(batch: Batch, market: MarketData, instruments: FittedInstruments) -> Iterator[Note]:
    """Yields the errors of the instruments that could not be fitted, and a warning for every fallback."""
    assert batch.strategy
    deals, fit, quotes = instruments.deals, instruments.fit, instruments.fit.quotes
    unquotable = np.flatnonzero(~quotes.quotable)
    for first in unquotable[np.unique(deals.owner[unquotable], return_index=True)[1]]:
        text = (
            f"the swaption expiring on {days_of(fit.pillars.expiry[first], market).astype('M8[D]')} has a negative "
            f"forward, {quotes.forward[first]:.3%}, which its vol cannot quote; "
            'use "shifted_lognormal" with a larger shift'
        )
        yield Note([batch.rows[deals.owner[first]]], text)

    def dated(where: Bool[ndarray, "swaptions"], text: str, fatal: bool) -> Note:
        rows, expiries = batch.rows[deals.owner[where]], days_of(fit.pillars.expiry[where], market)
        return Note(*_listed_dates(rows, expiries, text), fatal=fatal)

    is_negative = quotes.quotable & (quotes.deviation <= 0)
    yield dated(is_negative, "the smile takes the vol to zero or below for the swaptions expiring on {}", True)
    is_unsolved = ~fit.converged & ~deals.any(~quotes.quotable | is_negative)[deals.owner]
    which = "model" if batch.strategy.dynamics is Dynamics.LGM else "QGM with this skew and C(T) ζ(t) < 1"
    yield dated(is_unsolved, f"no {which} gives the market price of the swaptions expiring on {{}}", True)
    yield dated(fit.held_level, "ζ held level on {}", False)
    yield dated(quotes.limited, "calibration strike limited to 3 deviations from the forward on {}", False)
    text = "H or ζ would have to fall, so the nearest feasible model misses the instruments expiring on {}"
    yield dated(fit.infeasible, text, False)
    yield from _extrapolation_notes(batch, market, instruments)


def _extrapolation_notes(batch: Batch, market: MarketData, instruments: FittedInstruments) -> Iterator[Note]:
    assert batch.strategy
    kinds = [series.vols for series in batch.strategy.series]
    for kind in dict.fromkeys(kinds):
        lattice = next(iter(market.vols[batch.index][kind].lattices.values()))
        reads_it = (np.array(kinds) == kind)[instruments.series]
        for name, pillars, axis in zip(lattice.names, instruments.fit.pillars, lattice.axes, strict=True):
            if name != "offset":
                is_far = instruments.deals.any(reads_it & (pillars > axis[-1] + FAR))
                last_vol = f"the last vol ({axis[-1]:.3g} years)"
                text = f"a calibration {name} is over a year past {last_vol}, which is extended flat"
                yield Note(batch.rows[is_far], text, fatal=False)


def _listed_dates(rows: Int[ndarray, "n"], days: Days, text: str) -> tuple[Any, list[str]]:
    """Returns each distinct row, and the text with its first dates in place of `{}`."""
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
