"""The engine of the market models: calibrate, train a rule of exercise on some paths, and follow it on others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np
import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import PerDeal
from jaxlgm.calibration.strategy import Strategy, Strikes
from jaxlgm.devices.chunks import map_deals
from jaxlgm.interfaces.slopes import ByCoefficient, LatticeName, Slopes, VolSlopes
from jaxlgm.interfaces.valuation import Batch, Engine, Scenarios, Valuation, days_of
from jaxlgm.market.market_data import CurveFactors, MarketData
from jaxlgm.models.lmm.calibration.fitting import MarketModelFit
from jaxlgm.models.lmm.calibration.methods import Method
from jaxlgm.models.lmm.dynamics.structure import Correlation
from jaxlgm.models.lmm.path_deals import Markets, PathDeal, Scheme, market_slopes, on_paths
from jaxlgm.models.lmm.paths.path_checks import check_paths
from jaxlgm.models.lmm.paths.simulator import Simulator, path_cost
from jaxlgm.models.lmm.simulation_settings import Simulation
from jaxlgm.numerics import sobol

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class PathEngine(Engine[PathDeal]):
    """Simulates the options of one number of rates together."""

    indices: tuple[str, ...]  # the domestic one, and then any foreign one
    strategy: Strategy
    simulation: Simulation
    factors: int
    upper_bound: bool
    moves_swap_rates: bool

    @property
    def vols(self) -> tuple[str, ...]:
        return self.strategy.vols

    @property
    def scheme(self) -> Scheme:
        """What its programs for the calibration depend on."""
        simulation = self.simulation
        method = Method(
            name=simulation.calibration,
            shift=simulation.displacement,
            priority=simulation.caplet_priority,
            penalties=tuple(simulation.penalties),
            of_swaps=self.moves_swap_rates,
        )
        return Scheme(
            method, at_the_money=self.strategy.strikes is Strikes.ATM, terminal=simulation.measure == "terminal"
        )

    def value(self, batch: Batch[PathDeal], market: MarketData, scenarios: Scenarios | None = None) -> Valuation:
        assert scenarios is None, "a run with a market model refuses scenarios"
        return PathValuation(self, batch, market)


class PathValuation(Valuation[PathDeal]):
    """The simulated values of a batch of options, with their standard errors."""

    def __init__(self, engine: PathEngine, batch: Batch[PathDeal], market: MarketData) -> None:
        super().__init__(batch, market)
        self._engine = engine
        self._pair = None  # the foreign currency and then the domestic one, such as EURUSD
        exchange = None
        if len(engine.indices) > 1:
            self._pair = "".join(market.indices[name].currency for name in reversed(engine.indices))
            exchange = market.exchanges[self._pair].exchange
        self._markets = Markets(tuple(market.index_markets[name] for name in engine.indices), exchange)

        periods = batch.deals.payoff.periods
        settings = engine.simulation
        correlation = Correlation(settings.correlation_floor, settings.correlation_decay, settings.correlation_power)
        self._correlations = np.array([correlation.roots(times, engine.factors) for times in periods.fixing])
        self._in_model = self._for_each_deal(on_paths)

        vanillas = tuple(fit.vanillas for fit in self._in_model.fits)
        self._simulator = Simulator(self._in_model.option, periods.is_call, settings, vanillas)
        self._checks = check_paths(self._simulator, self._in_model.fits)
        self.figures |= self._figures()
        self.notes.extend(self._notes())

    def slopes(self) -> Slopes:
        """Returns the derivatives along each path, with its date of exercise fixed."""
        by_option = jax.tree.map(lambda by_replicate: np.swapaxes(by_replicate, 0, 1), self._simulator.gradients())
        by_market = self._for_each_deal(market_slopes, by_option)

        def flat(slopes: ndarray) -> Float[ndarray, "deals replicates numbers"]:
            return slopes.reshape(*slopes.shape[:2], -1)

        curves = {}
        vols: dict[LatticeName, VolSlopes] = {}
        for index, factors in zip(self._engine.indices, by_market.indices, strict=True):
            curves[index] = np.concatenate([flat(curve) for curve in factors.curves], -1)
            for kind, lattices in factors.vols.items():
                vols |= {(index, kind, name): VolSlopes.everywhere(flat(nodes)) for name, nodes in lattices.items()}
        exchanges = {self._pair: by_market.exchange} if self._pair and by_market.exchange else {}
        return Slopes(curves, vols, exchanges=exchanges, is_simulated=True)

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        raise TypeError("a price along paths has no second derivative, so a run with a market model refuses gamma")

    def explanation(self) -> dict[str, pl.DataFrame]:
        tables = [
            self._instrument_table(index, check.fit)
            for index, check in zip(self._engine.indices, self._checks, strict=True)
        ]
        return {"instruments": pl.concat(tables)}

    def _for_each_deal(self, function: Callable[..., Result], *per_deal: object) -> Result:
        """Returns `function(scheme, markets, deal, correlations, *per_deal)` for each deal."""
        deals = self.batch.deals
        cost = path_cost(deals.payoff.periods.is_call.shape[1])
        static = (self._engine.scheme,)
        return map_deals(function, static, (self._markets,), deals, self._correlations, *per_deal, cost=cost)

    def _figures(self) -> dict[str, PerDeal]:
        weights = self.batch.weights
        fits = [check.fit for check in self._checks]
        value, error = sobol.mean_and_error(self._simulator.outcomes.value)
        europeans, european_errors = sobol.mean_and_error(self._simulator.outcomes.europeans)
        best = np.arange(len(weights)), np.argmax(europeans, -1)
        figures = {
            "option_npv": weights * value,
            "swap_npv": weights * self._in_model.option.held,
            "max_european": weights * europeans[best],
            "calibration_error": np.max([fit.misses_bp for fit in fits], (0, 2)),  # over currencies and series
            "standard_error": np.abs(weights) * error,
            "max_european_error": np.abs(weights) * european_errors[best],
            "displacement": fits[0].shift,
        }
        if self._engine.upper_bound:
            gap, gap_error = self._simulator.duality_gaps()
            figures["upper_bound"] = weights * (value + gap)
            figures["upper_bound_error"] = np.abs(weights) * np.hypot(error, gap_error)
        return figures

    def _notes(self) -> Iterator[Note]:
        rows = self.batch.rows
        for index, check in zip(self._engine.indices, self._checks, strict=True):
            if "caplet" not in self.market.vols[index]:
                text = f"the market has no {index} caplet vols, so its shortest swaptions stand in"
                yield Note(rows, text, fatal=False)
            yield from check.notes(index, rows)
        if self._in_model.missed_exchange_vols is not None:
            text = f"the rates alone give {self._pair} more than its quoted vol on some dates"
            yield Note(rows[self._in_model.missed_exchange_vols.any(-1)], text, fatal=False)

    def _instrument_table(self, index: str, fit: MarketModelFit) -> pl.DataFrame:
        """Returns one currency's swaptions and caplets. With two currencies, each series has its index before it."""
        used = np.nonzero(fit.used)
        deal, series, _ = used
        prefix = f"{index} " if self._pair else ""
        table = pl.DataFrame({
            "row": self.batch.rows[deal],
            "series": np.array([prefix + "diagonal", prefix + "caplets"])[series],
            "expiry": days_of(fit.pillars.expiry[used], self.market).astype("M8[D]"),
            "tenor": fit.pillars.tenor[used],
            "forward": fit.forward[used],
            "strike": fit.strike[used],
            "market_vol": fit.market_vol[used],
            "model_vol": fit.model_vol[used],
        })  # fmt: skip
        error_bp = 1e4 * (pl.col("model_vol") - pl.col("market_vol"))
        return table.with_columns(error_bp=error_bp, held_level=False, strike_limited=pl.lit(None, pl.Boolean))
