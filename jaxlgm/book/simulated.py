"""Pricing a batch under a market model: calibrate, train a rule on some paths, and follow it on others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import polars as pl
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.batches import take
from jaxlgm.book.book import Batch
from jaxlgm.book.chunks import map_deals
from jaxlgm.book.config import Config, Simulation
from jaxlgm.book.options import days_of
from jaxlgm.book.prices import Priced
from jaxlgm.calibration.lmm.methods import Method
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.market.market import Market
from jaxlgm.models.lmm.structure import Correlation
from jaxlgm.numerics import sobol
from jaxlgm.pricing.lmm import bermudan, rules
from jaxlgm.pricing.lmm.bermudan import Option
from jaxlgm.pricing.lmm.deals import Laid, Markets, Scheme, lay_out
from jaxlgm.products.payoffs import CrossCurrency, Tenors

PerDeal = Float[ndarray, "deals"]

ALONE = 1 << 40  # a cost at which every device takes one deal at a time
_TRAINING, _VALUING, _NESTING = range(3)
_OUTER_CHUNK = 64
_MISSED_BP = 0.5  # of normal vol


@dataclass(frozen=True)
class Simulator:
    """Some options of one shape, on the same random numbers. Each call to a device holds one chunk of paths."""

    options: Option
    is_call: Bool[ndarray, "deals steps"]
    settings: Simulation

    @property
    def parametric(self) -> bool:
        return self.settings.rule == "parametric"

    @cached_property
    def rules(self) -> rules.Rule:
        def trained(deal: int) -> rules.Rule:
            option, draws = (
                take(self.options, slice(deal, deal + 1)),
                self._draws(self.settings.training_paths, _TRAINING),
            )
            seen = [map_deals(bermudan.observe, (), (each,), option, cost=ALONE) for each in draws]
            deflators, coordinates = (np.concatenate(each, -1)[0] for each in zip(*seen, strict=True))
            return rules.train(deflators, coordinates, self.is_call[deal], self.parametric)

        return jax.tree.map(lambda *each: np.stack(each), *map(trained, range(len(self.is_call))))

    def replicates(self, function: Callable[..., Any]) -> Iterator[Any]:
        """The mean of `function(parametric, normals, option, rule)` over each independent share of the paths."""
        for replicate in range(sobol.REPLICATES):
            total, count = None, 0
            for normals in self._draws(self.settings.paths // sobol.REPLICATES, _VALUING, replicate):
                found = map_deals(function, (self.parametric,), (normals,), self.options, self.rules, cost=ALONE)
                total, count = jax.tree.map(np.add, total, found) if count else found, count + 1
            yield jax.tree.map(lambda each, count=count: each / count, total)

    def lower_bounds(self) -> tuple[Float[ndarray, "replicates deals"], Float[ndarray, "replicates deals steps"]]:
        """Also gives the Europeans."""
        values, europeans = zip(*self.replicates(bermudan.follow), strict=True)
        return np.array(values), np.array(europeans)

    def gaps(self) -> tuple[PerDeal, PerDeal]:
        """What the upper bound adds, and its standard error."""
        paths = np.arange(-(-self.settings.outer_paths // _OUTER_CHUNK) * _OUTER_CHUNK)
        seeds = np.stack([np.full_like(paths, self.settings.seed), paths], -1).reshape(-1, _OUTER_CHUNK, 2)
        static, inputs = (self.parametric, self.settings.inner_paths), (self.options, self.rules)
        found = [map_deals(bermudan.duality_gaps, static, (each,), *inputs, cost=ALONE) for each in seeds]
        return sobol.mean_and_error(np.hstack(found).T)

    def _draws(self, paths: int, *purpose: int) -> Iterator[ndarray]:
        return sobol.draws(*self.options.model.shape, paths, (self.settings.seed, *purpose))


@dataclass(frozen=True)
class Simulated:
    market: Market
    config: Config
    batch: Batch

    @property
    def tenors(self) -> Tenors:
        payoff = self.batch.deals.payoff
        return payoff.tenors if isinstance(payoff, CrossCurrency) else payoff

    @cached_property
    def inputs(self) -> tuple[Scheme, Markets, Any, ndarray]:
        """The arguments of `lay_out`."""
        config, settings, batch = self.config, self.config.simulation, self.batch
        method = Method(
            settings.calibration,
            settings.displacement,
            settings.caplet_priority,
            tuple(settings.penalties),
            config.model == "lmm",
        )
        terminal = settings.measure == "terminal" or (settings.measure is None and config.model == "smm")
        scheme = Scheme(method, batch.kernel.strikes is Strikes.ATM, config.model == "smm", terminal)
        exchange = self.market._exchanges[self.pair].exchange if batch.foreign else None
        markets = Markets(tuple(self.market._views[name] for name in self.indices), exchange)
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
        return "".join(self.market._indices[name].currency for name in reversed(self.indices))

    @cached_property
    def laid(self) -> Laid:
        scheme, markets, *each = self.inputs
        return map_deals(lay_out, (scheme,), (markets,), *each, cost=ALONE)

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.laid.option, self.tenors.is_call, self.config.simulation)

    def priced(self) -> Priced:
        weights, fits, notes = self.batch.weights, self.laid.fits, list(self._notes())
        values, europeans = self.simulator.lower_bounds()
        value, error = sobol.mean_and_error(values)
        europeans, european_errors = sobol.mean_and_error(europeans)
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
        return Priced(columns, notes)

    def instruments(self) -> pl.DataFrame:
        """As `explain` shows them."""
        parts = []
        for name, fit in zip(self.indices, self.laid.fits, strict=True):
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
        for name, fit in zip(self.indices, self.laid.fits, strict=True):
            if "caplet" not in self.market._vols[name]:
                yield Note(
                    rows, f"the market has no {name} caplet vols, so its shortest swaptions stand in", fatal=False
                )
            misses = fit.misses_bp
            cause = "no market model has these forwards and vols; a forward or strike may be below the displacement"
            yield Note(rows[np.isnan(misses).any(-1)], cause)
            for kind, miss in zip(("swaptions", "caplets"), misses.T, strict=True):
                texts = [f"{name} {kind} are missed by up to {each:.1f} bp of vol" for each in miss[miss > _MISSED_BP]]
                yield Note(rows[miss > _MISSED_BP], texts, fatal=False)
        if self.laid.missed_exchange_vols is not None:
            text = f"the rates alone give {self.pair} more than its quoted vol on some dates"
            yield Note(rows[self.laid.missed_exchange_vols.any(-1)], text, fatal=False)
