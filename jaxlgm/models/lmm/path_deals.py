"""One deal as an option on paths: its market model calibrated, and its exercises as bonds on the model's dates."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import break_even_shifts
from jaxlgm.calibration.swaptions import Swaptions
from jaxlgm.legs.exercise import Option
from jaxlgm.legs.flows import exercise_flows
from jaxlgm.market.exchange import Exchange
from jaxlgm.market.market_data import Factors, IndexMarket
from jaxlgm.models.lmm.calibration.fitting import MarketModelFit, as_bond_amounts, calibrate, model_dates
from jaxlgm.models.lmm.calibration.methods import Method
from jaxlgm.models.lmm.dynamics.structure import Roots
from jaxlgm.models.lmm.forward_periods import ForwardPeriods
from jaxlgm.models.lmm.paths.bermudan import OneCurrency, PathOption

_REPLICATES_AT_ONCE = 4  # they share the work of retracing the calibration, but each takes its own memory


class Scheme(NamedTuple):
    """The choices that a program for the calibration depends on."""

    method: Method
    at_the_money: bool  # the instruments' strikes do not follow the deal's
    terminal: bool  # the numeraire is the last bond, and not money rolled from date to date


class Markets(NamedTuple):
    """All the quotes that a deal on paths reads."""

    indices: tuple[IndexMarket, ...]  # the domestic one, and then any foreign one
    exchange: Exchange | None = None


class OnPaths(NamedTuple):
    """One deal in its calibrated model."""

    option: PathOption
    fits: tuple[MarketModelFit, ...]  # of each currency
    missed_exchange_vols: Bool[AnyArray, "steps"] | None = None


@pytree
class PathPayoff(ABC):
    """What a product's options pay under a market model, resolved to dates."""

    periods: ForwardPeriods

    @abstractmethod
    def on_paths(self, scheme: Scheme, markets: Markets, deal: "PathDeal", correlations: Roots) -> OnPaths:
        """Returns the deal in its calibrated model, within a program."""


class PathDeal(NamedTuple):
    """One option, resolved to dates."""

    option: Option
    swaptions: tuple[Swaptions, ...]  # for each currency, one on the start of each period
    payoff: PathPayoff


@pytree
class PlainSwapOnPaths(PathPayoff):
    """An exercise enters or cancels a plain swap."""

    def on_paths(self, scheme: Scheme, markets: Markets, deal: PathDeal, correlations: Roots) -> OnPaths:
        periods = self.periods
        (market,) = markets.indices
        (swaptions,) = deal.swaptions
        flows = exercise_flows(market.curves, deal.option)
        shifts = jnp.zeros_like(flows.dates.start) if scheme.at_the_money else break_even_shifts(flows)
        model, fit = calibrate(scheme.method, market, periods, swaptions, shifts, correlations)

        times = flows.dates.map(lambda time: time)[periods.call]
        exercises = flows.values[periods.call] * periods.is_call[:, None]
        amounts = as_bond_amounts(market.curves.discounting, model.rates, model_dates(periods), times, exercises)
        model = replace(model, terminal=scheme.terminal)
        return OnPaths(OneCurrency(model, amounts, held=jnp.zeros_like(model.first_bond)), (fit,))


def on_paths(scheme: Scheme, markets: Markets, deal: PathDeal, correlations: Roots) -> OnPaths:
    """Returns a deal in its calibrated model. It is a function so that it can name a program."""
    return deal.payoff.on_paths(scheme, markets, deal, correlations)


class MarketSlopes(NamedTuple):
    """The slopes of a price in all that `Markets` holds."""

    indices: list[Factors]
    exchange: Exchange | None


def market_slopes(
    scheme: Scheme, markets: Markets, deal: PathDeal, correlations: Roots, by_option: PathOption
) -> MarketSlopes:
    """Returns each replicate's slopes in the markets, by carrying its slopes in the option through the calibration."""

    def option(factors: list[Factors], exchange: Exchange | None) -> PathOption:
        indices = tuple(market.with_factors(moved) for market, moved in zip(markets.indices, factors, strict=True))
        return on_paths(scheme, Markets(indices, exchange), deal, correlations).option

    _, carry_back = jax.vjp(option, [market.factors() for market in markets.indices], markets.exchange)
    return MarketSlopes(*lax.map(carry_back, by_option, batch_size=_REPLICATES_AT_ONCE))
