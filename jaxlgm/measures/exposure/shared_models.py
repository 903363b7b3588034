"""The one LGM in which all the deals of a netting set move: fitted to a swaption matrix, or given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlgm._programs import call
from jaxlgm.engines.swaption_matrix import SwaptionMatrix
from jaxlgm.gaussian.term_structures import ConstantReversion, ConstantVolatility, Points, TermStructure
from jaxlgm.market.curves import DAYS_PER_YEAR
from jaxlgm.market.market_data import Factors, IndexMarket, MarketData
from jaxlgm.measures.exposure.paths import DailyModel
from jaxlgm.measures.matrix_fit import (
    USUAL_KNOTS,
    FitTerms,
    MatrixModel,
    fit_whole_matrix,
    market_to_fit,
    parameter_count,
    slopes_through_fit,
)

Times = Float[Array, "days"]

_SMOOTHNESS = 1.0  # as in `fit_matrix`

# A matrix with too few quotes to fix every κ has them tied to the run's with this weight, for each square of a percent.
# It is small beside the square of a miss in bp.
_KAPPA_TIE = 0.01


class SharedModel(ABC):
    """H and ζ for some netting sets. Equal ones serve the same sets."""

    @property
    @abstractmethod
    def description(self) -> str:
        """What the table of netting sets calls it."""

    @abstractmethod
    def daily(self, days: int) -> DailyModel:
        """Returns the model on so many days from today. Raises `InputError` if there is none."""

    def slopes(self, by_model: DailyModel) -> tuple[str, Factors] | None:
        """Returns an index, and what slopes in the model add to those in its market. None if no quote moves it."""
        return None


def _on_days(H: TermStructure, zeta: TermStructure, times: Times) -> DailyModel:
    return DailyModel(H.at(times), zeta.at(times))


def _times(days: int) -> np.ndarray:
    return np.arange(days) / DAYS_PER_YEAR


@dataclass(frozen=True)
class HullWhite(SharedModel):
    """A constant κ and σ."""

    mean_reversion: float
    volatility: float

    @property
    def description(self) -> str:
        return f"Hull-White, κ {self.mean_reversion:g}, σ {self.volatility:g}"

    def daily(self, days: int) -> DailyModel:
        kappa, sigma, anchor = np.array([self.mean_reversion, self.volatility, days / DAYS_PER_YEAR])
        return call(_on_days, ConstantReversion(kappa, anchor), ConstantVolatility(kappa, sigma, anchor), _times(days))


@dataclass(frozen=True, eq=False)
class GivenCurves(SharedModel):
    """The run's `h_curve` and `zeta_curve`."""

    H: Points
    zeta: Points

    @property
    def description(self) -> str:
        return "given"

    def daily(self, days: int) -> DailyModel:
        return call(_on_days, self.H, self.zeta, _times(days))


@dataclass(frozen=True)
class FittedToMatrix(SharedModel):
    """The model of `fit_matrix` for one index."""

    market: MarketData
    index: str
    mean_reversion: float

    @property
    def description(self) -> str:
        worst_miss = 1e4 * np.abs(self._fit.model_vol - self._fit.market_vol).max()
        return f"fitted to the {self.index} matrix, within {worst_miss:.1f} bp of vol"

    def daily(self, days: int) -> DailyModel:
        return call(_on_days, self._fit.H, self._fit.zeta, _times(days))

    def slopes(self, by_model: DailyModel) -> tuple[str, Factors]:
        view = market_to_fit(self.market, self.index)
        return self.index, call(_fit_slopes, view, self._matrix, self._terms, self._fit, by_model)

    @cached_property
    def _matrix(self) -> SwaptionMatrix:
        return SwaptionMatrix.of(self.market, self.index)

    @cached_property
    def _terms(self) -> FitTerms:
        is_sparse = parameter_count(len(USUAL_KNOTS), len(self._matrix.expiries)) > self._matrix.swaptions.count
        return FitTerms.of(USUAL_KNOTS, _SMOOTHNESS, _KAPPA_TIE * is_sparse, self.mean_reversion)

    @cached_property
    def _fit(self) -> MatrixModel:
        return fit_whole_matrix(self.market, self.index, self._terms)


def _fit_slopes(
    market: IndexMarket, matrix: SwaptionMatrix, terms: FitTerms, fit: MatrixModel, by_model: DailyModel
) -> Factors:
    times = jnp.arange(len(by_model.H)) / DAYS_PER_YEAR
    _, pull_back = jax.vjp(lambda H, zeta: _on_days(H, zeta, times), fit.H, fit.zeta)
    return slopes_through_fit(market, matrix, terms, fit, *pull_back(by_model))
