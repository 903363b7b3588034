"""Pricing a batch under a market model: calibrate, train a rule on some paths, and follow it on others."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.book import Batch
from jaxlgm.book.config import Config
from jaxlgm.book.notes import days_of
from jaxlgm.book.prices import Priced
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.devices.chunks import map_deals
from jaxlgm.market.market_data import MarketData
from jaxlgm.models.lmm.calibration.methods import Method
from jaxlgm.models.lmm.dynamics.structure import Correlation
from jaxlgm.models.lmm.forward_periods import ForwardPeriods
from jaxlgm.models.lmm.path_deals import Laid, Markets, Scheme, lay_out
from jaxlgm.models.lmm.paths.path_checks import PathCheck, check_paths
from jaxlgm.models.lmm.paths.simulator import Simulator, path_cost
from jaxlgm.numerics import sobol
from jaxlgm.products.payoffs import CrossCurrency


@dataclass(frozen=True)
class Simulated:
    market: MarketData
    config: Config
    batch: Batch

    @property
    def tenors(self) -> ForwardPeriods:
        payoff = self.batch.deals.payoff
        return payoff.tenors if isinstance(payoff, CrossCurrency) else payoff

    @cached_property
    def inputs(self) -> tuple[Scheme, Markets, Any, ndarray]:
        """The arguments of `lay_out`."""
        config, settings, batch = self.config, self.config.simulation, self.batch
        method = Method(
            name=settings.calibration,
            shift=settings.displacement,
            priority=settings.caplet_priority,
            penalties=tuple(settings.penalties),
            of_swaps=config.model == "smm",
        )
        scheme = Scheme(method, batch.kernel.strikes is Strikes.ATM, terminal=settings.measure == "terminal")
        exchange = self.market.exchanges[self.pair].exchange if batch.foreign else None
        markets = Markets(tuple(self.market.views[name] for name in self.indices), exchange)
        correlation = Correlation(settings.correlation_floor, settings.correlation_decay, settings.correlation_power)
        return (
            scheme,
            markets,
            batch.deals,
            np.array([correlation.roots(each, config.factors) for each in self.tenors.fixing]),
        )

    @property
    def indices(self) -> list[str]:
        return [self.batch.index, *filter(None, [self.batch.foreign])]

    @property
    def pair(self) -> str:
        return "".join(self.market.indices[name].currency for name in reversed(self.indices))

    @cached_property
    def laid(self) -> Laid:
        scheme, markets, *each = self.inputs
        return map_deals(lay_out, (scheme,), (markets,), *each, cost=path_cost(self.tenors.is_call.shape[1]))

    @cached_property
    def simulator(self) -> Simulator:
        vanillas = tuple(fit.vanillas for fit in self.laid.fits)
        return Simulator(self.laid.option, self.tenors.is_call, self.config.simulation, vanillas)

    @cached_property
    def checks(self) -> list[PathCheck]:
        """What the paths show of each currency's calibration."""
        return check_paths(self.simulator, self.laid.fits)

    def priced(self) -> Priced:
        weights = self.batch.weights
        fits = [check.fit for check in self.checks]
        value, error = sobol.mean_and_error(self.simulator.outcomes.value)
        europeans, european_errors = sobol.mean_and_error(self.simulator.outcomes.europeans)
        best = np.arange(len(weights)), np.argmax(europeans, -1)
        misses = np.max([fit.misses_bp for fit in fits], (0, 2))
        columns = {
            "option_npv": weights * value,
            "swap_npv": weights * self.laid.option.held,
            "max_european": weights * europeans[best],
            "calibration_error": misses,
            "standard_error": np.abs(weights) * error,
            "max_european_error": np.abs(weights) * european_errors[best],
            "displacement": fits[0].shift,
        }
        if self.config.upper_bound:
            gap, gap_error = self.simulator.gaps()
            columns |= {
                "upper_bound": weights * (value + gap),
                "upper_bound_error": np.abs(weights) * np.hypot(error, gap_error),
            }
        return Priced(columns, list(self._notes()))

    def instruments(self) -> pl.DataFrame:
        """As `explain` shows them."""
        parts = []
        for name, check in zip(self.indices, self.checks, strict=True):
            fit = check.fit
            (deal, kind, _), prefix = (used := np.nonzero(fit.used)), f"{name} " * bool(self.batch.foreign)
            columns = {
                "tenor": fit.pillars.tenor,
                **{key: getattr(fit, key) for key in ("forward", "strike", "market_vol", "model_vol")},
            }
            head = {"row": self.batch.rows[deal], "series": np.array([prefix + "diagonal", prefix + "caplets"])[kind]}
            dates = days_of(fit.pillars.expiry[used], self.market).astype("M8[D]")
            parts.append(pl.DataFrame(head | {"expiry": dates} | {key: each[used] for key, each in columns.items()}))
        errors = 1e4 * (pl.col("model_vol") - pl.col("market_vol"))
        return pl.concat(parts).with_columns(error_bp=errors, held_level=False, strike_limited=pl.lit(None, pl.Boolean))

    def _notes(self) -> Iterator[Note]:
        rows = self.batch.rows
        for name, check in zip(self.indices, self.checks, strict=True):
            if "caplet" not in self.market.vols[name]:
                yield Note(
                    rows, f"the market has no {name} caplet vols, so its shortest swaptions stand in", fatal=False
                )
            yield from check.notes(name, rows)
        if self.laid.missed_exchange_vols is not None:
            text = f"the rates alone give {self.pair} more than its quoted vol on some dates"
            yield Note(rows[self.laid.missed_exchange_vols.any(-1)], text, fatal=False)
