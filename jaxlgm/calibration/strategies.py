"""Calibration strategies. Each resolves its instruments to dates in NumPy, then fits the model to them in JAX."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.calibration.bootstrap import fit_zeta
from jaxlgm.calibration.instruments import (
    Pillars,
    Quotes,
    Series,
    break_even_shifts,
    diagonal,
    market_quotes,
    shifted_forward,
)
from jaxlgm.cashflows.legs import Flows, strip_legs
from jaxlgm.dates.days import Days
from jaxlgm.dates.indices import Index
from jaxlgm.market.market import IndexMarket
from jaxlgm.models.lgm import ConstantReversion, hull_white_h
from jaxlgm.numerics.black import implied_deviation
from jaxlgm.products.options import CallDates, Option


class Parameters(NamedTuple):
    """What the user gives for each deal."""

    mean_reversion: Float[AnyArray, ""]
    volatility: Float[AnyArray, ""]
    bumps: Float[AnyArray, "swaptions"] | None = None  # added to the instruments' time values, to differentiate by


class Deal(NamedTuple):
    option: Option
    instruments: Any  # as its strategy resolves them
    parameters: Parameters


class Fit(NamedTuple):
    """How the model prices its instruments."""

    pillars: Pillars
    quotes: Quotes
    market_vol: Float[AnyArray, "swaptions"]  # normal, whatever the market quotes
    model_vol: Float[AnyArray, "swaptions"]
    used: Bool[AnyArray, "swaptions"]
    held_level: Bool[AnyArray, "swaptions"]
    converged: Bool[AnyArray, "swaptions"]


class Model(NamedTuple):
    H: Any  # a function of time
    zeta: Float[Array, "calls"]
    fit: Fit | None


class Strategy(Protocol):
    def resolve(self, index: Index, today: int, calls: CallDates, end: Days) -> Any: ...

    def calibrate(self, market: IndexMarket, deal: Deal, flows: Flows) -> Model: ...


@dataclass(frozen=True)
class GivenVolatility:
    """The Hull-White model of constant κ and σ, with nothing to fit."""

    def resolve(self, index: Index, today: int, calls: CallDates, end: Days) -> None:
        return None

    def calibrate(self, market: IndexMarket, deal: Deal, flows: Flows) -> Model:
        (kappa, sigma, *_), expiry = deal.parameters, deal.option.calls.expiry
        H = ConstantReversion(kappa, flows.dates.end)
        return Model(H, sigma**2 * jnp.exp(2 * kappa * (expiry - H.anchor)) * hull_white_h(2 * kappa, expiry), None)


@dataclass(frozen=True)
class Diagonal:
    """Constant κ, and ζ from one co-terminal swaption per call, struck as far from the money as the call."""

    def resolve(self, index: Index, today: int, calls: CallDates, end: Days) -> Series:
        return diagonal(index, today, calls, end)

    def calibrate(self, market: IndexMarket, deal: Deal, flows: Flows) -> Model:
        pillars, strip = deal.instruments
        legs = strip_legs(market.curves, strip)
        quotes = market_quotes(market.vols["swaption"], pillars, legs, shifted_forward(legs, break_even_shifts(flows)))
        if deal.parameters.bumps is not None:
            quotes = quotes._replace(time_value=quotes.time_value + deal.parameters.bumps)
        used = jnp.arange(len(pillars.expiry)) < deal.option.count
        H = ConstantReversion(deal.parameters.mean_reversion, flows.dates.end)
        swaptions = legs.receiver(quotes.strike) / quotes.annuity[:, None]
        calibration, fitted = fit_zeta(swaptions, legs.dates.map(H.__call__), quotes.time_value, quotes.deviation)
        prices, guesses = jnp.stack([quotes.time_value, fitted]), jnp.stack([quotes.deviation] * 2)
        market_vol, model_vol = implied_deviation(prices, quotes.strike - quotes.forward, guesses) / jnp.sqrt(
            pillars.expiry
        )
        return Model(H, calibration.zeta, Fit(pillars, quotes, market_vol, model_vol, used, *calibration[1:]))
