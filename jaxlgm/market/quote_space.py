"""The curves of one index as a function of their quotes, and its derivatives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._compiler import Effort
from jaxlgm._programs import call
from jaxlgm.market.bootstrap import ParInstruments
from jaxlgm.market.curves import Curves, Knots
from jaxlgm.market.market_data import CurveFactors, MarketData, build_curve

Recipe = tuple[tuple[ParInstruments | None, Knots], ...]  # the discount curve first


def _coefficients(recipe: Recipe, rates: Float[Array, "quotes"]) -> Float[Array, "coefficients"]:
    curves: list[Any] = []
    for instruments, knots in recipe:
        own, rates = jnp.split(rates, [len(knots.times) - 1])
        curves.append(build_curve(instruments, knots, own, curves[0] if curves else None)[0])
    return jnp.concatenate([curves[-1].coefficients.ravel(), curves[0].coefficients.ravel()])


def _jacobian(recipe: Recipe, rates: Array) -> Float[Array, "coefficients quotes"]:
    return jax.jacfwd(_coefficients, 1)(recipe, rates)


def _bend(recipe: Recipe, rates: Array, move: Array) -> Float[Array, "coefficients quotes"]:
    return jax.jvp(lambda rates: _jacobian(recipe, rates), (rates,), (move,))[1]


def _par_terms(instruments: ParInstruments, curves: Curves) -> tuple[Array, Array]:
    return instruments.par_rates(*curves), instruments.annuities(curves.discounting)


def par_terms(instruments: ParInstruments, curves: Curves) -> tuple[Float[ndarray, "quotes"], Float[ndarray, "quotes"]]:
    """The par rate and the annuity of each instrument."""
    return call(_par_terms, instruments, curves, effort=Effort.DRAFT)


def flattened(factors: CurveFactors) -> Float[ndarray, "deals coefficients"]:
    return np.concatenate([each.reshape(len(each), -1) for each in factors], -1)


@dataclass(frozen=True, eq=False)
class QuoteSpace:
    """The quotes of the discount curve, then those of the projection curve if it is another."""

    market: MarketData
    index: str

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        """The curve and the label of each quote."""
        return [(name, label) for name in self._names for label in self.market.curves[name].labels]

    @cached_property
    def jacobian(self) -> Float[ndarray, "coefficients quotes"]:
        return call(_jacobian, *self._inputs, effort=Effort.DRAFT)

    def bend(self, move: Float[ndarray, "quotes"]) -> Float[ndarray, "coefficients quotes"]:
        """How the Jacobian changes along a move of the quotes."""
        return call(_bend, *self._inputs, move)

    def direction(self, move: Float[ndarray, "quotes"]) -> CurveFactors:
        """The first-order change of both curves' coefficients."""
        projection, discounting = (curve.coefficients for curve in self.market.views[self.index].curves)
        first, second = np.split(self.jacobian @ move, [projection.size])
        return first.reshape(projection.shape), second.reshape(discounting.shape)

    @property
    def _names(self) -> list[str]:
        return self.market.curve_names(self.index)

    @cached_property
    def _inputs(self) -> tuple[Recipe, Float[ndarray, "quotes"]]:
        quotes = [self.market.curves[name] for name in self._names]
        recipe = tuple((each.instruments, each.knots) for each in quotes)
        return recipe, np.concatenate([each.rates for each in quotes])
