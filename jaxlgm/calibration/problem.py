"""What a calibration of one deal on its flows is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._types import AnyArray, PerCall
from jaxlgm.calibration import survival
from jaxlgm.calibration.instruments import Instruments, Quotes
from jaxlgm.calibration.selection import Parameters
from jaxlgm.calibration.strategy import Strategy, Strikes
from jaxlgm.calibration.swaptions import Pillars, Swaptions
from jaxlgm.gaussian.state import Exercises
from jaxlgm.gaussian.term_structures import Points, TermStructure
from jaxlgm.legs.exercise import Option
from jaxlgm.legs.flows import Flows
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.numerics.black import implied_deviation


@dataclass(frozen=True)
class Problem:
    """One deal in today's market, within a compiled program."""

    strategy: Strategy  # in its `canonical` form, so that like strategies share programs
    market: IndexMarket
    option: Option
    instruments: tuple[Swaptions, ...]  # one for each series of the strategy
    parameters: Parameters
    flows: Flows  # today's value of each plain flow of each exercise
    is_plain: bool  # those flows are all that an exercise delivers
    own_H: TermStructure | None = None  # that of a user's model, in place of the one that κ gives

    @property
    def strikes_follow_deal(self) -> bool:
        """Whether there are instruments, and their strikes depend on the deal's own."""
        return bool(self.strategy.series) and self.strategy.strikes is not Strikes.ATM

    @cached_property
    def hazard(self) -> tuple[Points, Bool[Array, ""]]:
        """The integral of the hazard rate of the deal's issuer, and whether it is a valid one."""
        assert self.parameters.credit, "the deal has no issuer"
        return survival.hazard(self.parameters.credit, self.market.curves.discounting)

    def on_calls(self, variance: Points) -> PerCall:
        """Returns ζ on each call, given ζ on the expiries of the first series of instruments."""
        has_one_on_each_call = self.instruments[0].roles is None
        return variance.values if has_one_on_each_call else variance.at(self.option.calls.expiry)


class Fit(NamedTuple):
    """How the model prices its instruments, one series after the other."""

    pillars: Pillars
    quotes: Quotes
    used: Bool[AnyArray, "swaptions"]  # the others are padding
    market_vol: Float[AnyArray, "swaptions"]  # normal, whatever the market quotes
    model_vol: Float[AnyArray, "swaptions"]
    held_level: Bool[AnyArray, "swaptions"]  # it is missed, because ζ would have fallen
    infeasible: Bool[AnyArray, "swaptions"]  # it is missed, because H or ζ would have fallen
    converged: Bool[AnyArray, "swaptions"]
    strikes_settled: Bool[AnyArray, ""] | None = None  # None unless the strikes are iterated to the boundary


class FittedModel(NamedTuple):
    """The two functions of time that a calibration finds."""

    H: TermStructure
    variance: TermStructure  # ζ at any time
    zeta: PerCall
    fit: Fit | None  # None if the model was given

    def exercises(self, problem: Problem) -> Exercises:
        """Returns the deal's plain flows in the model's terms, with none on the calls that are padding."""
        is_call = jnp.arange(len(self.zeta)) < problem.option.count
        flow_values = jnp.where(is_call[:, None], problem.flows.values, 0)
        return Exercises(flow_values, problem.flows.dates.map(self.H.at), self.zeta)


class SeriesFit(NamedTuple):
    """How the model prices one series of instruments. The flags are those of `Fit`."""

    instruments: Instruments
    time_value: Float[Array, "swaptions"]  # in the model, per unit of annuity
    held_level: Bool[Array, "swaptions"]
    infeasible: Bool[Array, "swaptions"]
    converged: Bool[Array, "swaptions"]


def fit_of(series: Sequence[SeriesFit]) -> Fit:
    """Returns the fits of a strategy's series as one, with their prices turned to normal vols."""
    without_flows = [one._replace(instruments=one.instruments._replace(legs=None)) for one in series]  # type: ignore[arg-type]
    if any(one.instruments.quotes.negative_density is not None for one in series):
        without_flows = list(map(_with_density_flags, without_flows))
    whole: SeriesFit = jax.tree.map(lambda *columns: jnp.concatenate(columns), *without_flows)
    instruments = whole.instruments
    market_vol, model_vol = normal_vols(instruments.pillars, instruments.quotes, whole.time_value)
    return Fit(
        pillars=instruments.pillars,
        quotes=instruments.quotes,
        used=instruments.used,
        market_vol=market_vol,
        model_vol=model_vol,
        held_level=whole.held_level,
        infeasible=whole.infeasible,
        converged=whole.converged,
    )


def _with_density_flags(fit: SeriesFit) -> SeriesFit:
    """Returns the fit of a series with flags for negative densities, which caplets lack, so that it can be joined."""
    quotes = fit.instruments.quotes
    if quotes.negative_density is None:
        quotes = quotes._replace(negative_density=jnp.zeros_like(quotes.limited))
    return fit._replace(instruments=fit.instruments._replace(quotes=quotes))


def normal_vols(pillars: Pillars, quotes: Quotes, model_time_value: Array) -> tuple[Array, Array]:
    """Returns the market's and the model's normal vol of each swaption."""
    prices = jnp.stack([quotes.time_value, model_time_value])
    deviations = implied_deviation(prices, quotes.strike - quotes.forward, jnp.stack([quotes.deviation] * 2))
    market_vol, model_vol = deviations / jnp.sqrt(pillars.expiry)
    return market_vol, model_vol


def normal_vegas(expiry: ndarray, quotes: Quotes, vol: ndarray) -> Float[ndarray, "*swaptions"]:
    """Returns the change in each time value, per unit of annuity, for +1 bp of its normal vol. It is for the host."""
    root_time = np.sqrt(expiry)
    distance = (quotes.strike - quotes.forward) / (vol * root_time)
    return 1e-4 * root_time * np.exp(-0.5 * distance**2) / np.sqrt(2 * np.pi)
