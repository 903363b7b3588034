"""The two-factor LGM, as a run and a compiled program see it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlgm._errors import InputError
from jaxlgm._types import PerCall
from jaxlgm.calibration.calibrate import instruments_of
from jaxlgm.calibration.problem import FittedModel, Problem, fit_of
from jaxlgm.calibration.strategy import Given, Strikes
from jaxlgm.engines.flows.engine import lay_out_on_flows
from jaxlgm.gaussian.factors import FactorPair, SecondFactor
from jaxlgm.gaussian.term_structures import ConstantReversion
from jaxlgm.interfaces.model import DealTraits, Model, Objection
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.interfaces.settings import Settings
from jaxlgm.market.market_data import MarketData
from jaxlgm.models.lgm2.calibration import fit_volatility
from jaxlgm.models.lgm2.parameters import PARAMETERS, SecondFactorSetting, read_second_factor
from jaxlgm.pricing.payoffs import Calibrated, Calibrator
from jaxlgm.pricing.plane_flows import PlaneFlows

_SMOOTHNESS = 1.0  # of σ(t) in the fit of a second factor that is not given, which is the default of the public fit


@dataclass(frozen=True, eq=False)
class Lgm2(Model):
    """Two Gaussian factors whose vols keep one ratio, with σ(t) calibrated to each deal's own instruments."""

    name = "lgm2"
    parameters = PARAMETERS
    has_second_factor = True

    is_given_by_deals: bool = False  # they have all its parameters in their own columns
    second: SecondFactorSetting | None = None  # for the parameters that a deal does not give
    remark: Objection | None = None  # on where that came from, or why there is none

    @classmethod
    def check_settings(cls, settings: Settings) -> None:
        if settings.second_factor is not None:
            if settings.model != cls.name:
                raise InputError('second_factor needs model = "lgm2"')
            read_second_factor(settings.second_factor)

    def for_deals(self, given: Collection[str]) -> Model:
        return replace(self, is_given_by_deals=len(given) == len(PARAMETERS))

    def on_market(self, market: MarketData, index: str) -> Model:
        if self.settings.second_factor is not None:
            return replace(self, second=read_second_factor(self.settings.second_factor))
        if self.is_given_by_deals:
            return self

        from jaxlgm.models.lgm2.matrix_fit import fit_to_matrix  # optax is slow to import

        try:
            fitted = fit_to_matrix(market, index, self.settings.mean_reversion, _SMOOTHNESS)
        except InputError as error:
            return replace(self, remark=Objection(f"{error}; give second_factor"))
        second = SecondFactorSetting(*map(float, fitted.second))
        text = (
            f"the second factor is fitted to the swaption matrix, and no risk moves it: κ {second.mean_reversion:.4f}, "
            f"ratio {second.volatility_ratio:.4f}, correlation {second.correlation:.4f}"
        )
        return replace(self, second=second, remark=Objection(text, fatal=False))

    def objections(self, deals: DealTraits) -> Iterator[Objection]:
        strategy = deals.strategy
        if not deals.suits_two_factors:
            yield Objection("two factors price only swaptions, callable swaps and the CMS products")
        elif strategy.given != (Given.KAPPA,):
            yield Objection("two factors fit only σ, so the strategy must be one series with a constant κ")
        elif strategy.strikes is Strikes.BOUNDARY or strategy.amortizer.is_basket:
            yield Objection("boundary strikes and baskets are for one factor")

    def lay_out(self, resolver: Resolver, options: Options) -> Iterator[Part]:
        if self.remark is not None:
            report = resolver.refuse if self.remark.fatal else resolver.warn
            report(options.signs != 0, self.remark.text)
        defaults = self.second.by_column() if self.second else {}
        own = resolver.terms.parameters.of_model
        filled = {name: np.where(np.isnan(own[name]), defaults.get(name, np.nan), own[name]) for name in own}
        return lay_out_on_flows(resolver, self, options, TwoFactorCalibrator(), of_model=filled)


@dataclass(frozen=True)
class TwoFactorCalibrator(Calibrator):
    """Fits σ(t) to one series of swaptions, or takes the deal's constant σ."""

    def calibrate(self, problem: Problem, shifts: PerCall) -> Calibrated:
        parameters = problem.parameters
        second = SecondFactor(*(jnp.asarray(parameters.of_model[one.column.name]) for one in PARAMETERS))
        kappa = jnp.asarray(parameters.mean_reversion)
        end = problem.flows.dates.end
        factors = FactorPair(kappa, second, end, ends=jnp.ones(1), variances=jnp.square(parameters.volatility)[None])
        fit = None
        if problem.strategy.series:
            (instruments,) = instruments_of(problem, shifts)
            factors, series_fit = fit_volatility(factors, instruments)
            fit = fit_of([series_fit])

        variance = _FirstVariance(factors)
        first_factor = FittedModel(
            ConstantReversion(kappa, end), variance, variance.at(problem.option.calls.expiry), fit
        )
        flows, axes = PlaneFlows.of(problem, factors)
        return Calibrated(first_factor, flows, two_factors=factors, plane_zeta=axes.zeta)


class _FirstVariance(NamedTuple):
    """The first factor's ζ, in the scale of `ConstantReversion`. It is what `explain` shows of the model."""

    factors: FactorPair

    def at(self, time: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Returns ζ at each time."""
        factors = self.factors
        scale = jnp.exp(2 * factors.mean_reversion * (time - factors.anchor))
        return scale * factors.move(jnp.zeros_like(time), time)[..., 0, 0]
