"""The curves of one index as a function of their quotes, and that function's derivatives.

Deals are differentiated by the curves' coefficients. The chain rule then takes those derivatives to the quotes, with
one Jacobian for all the deals on the index. A flat vector of coefficients is in the order of `CurveFactors`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._compiler import Effort
from jaxlgm._programs import call
from jaxlgm.market.bootstrap import ParInstruments
from jaxlgm.market.curves import Curve, Curves, Knots
from jaxlgm.market.market_data import CurveFactors, MarketData, build_curve, coefficients_of
from jaxlgm.market.sabr_source import SabrSource
from jaxlgm.market.vols import VolCube


class _Recipe(NamedTuple):
    """All that it takes to build a curve, apart from its quoted rates."""

    instruments: ParInstruments | None
    knots: Knots


class _Recipes(NamedTuple):
    """All that it takes to find an index's coefficients, apart from its curves' quoted rates."""

    curves: tuple[_Recipe, ...]  # the discount curve's, then the projection curve's if that is another
    smiles: tuple[SabrSource, VolCube] | None


def _coefficients(recipes: _Recipes, rates: Float[Array, "quotes"]) -> Float[Array, "coefficients"]:
    """Returns the flat coefficients, given the quoted rates of all the recipes end to end."""
    curves: list[Curve] = []
    for recipe in recipes.curves:
        quote_count = len(recipe.knots.times) - 1  # The knot at time zero has no quote.
        curve_rates, rates = jnp.split(rates, [quote_count])
        discounting = curves[0] if curves else None
        curve, _ = build_curve(recipe.instruments, recipe.knots, curve_rates, discounting)
        curves.append(curve)
    pair = Curves(projection=curves[-1], discounting=curves[0])
    sabr = None
    if recipes.smiles is not None:
        source, quotes = recipes.smiles
        sabr = source.surface(pair, quotes)
    return jnp.concatenate([array.ravel() for array in coefficients_of(pair, sabr)])


def _jacobian(recipes: _Recipes, rates: Float[Array, "quotes"]) -> Float[Array, "coefficients quotes"]:
    """Returns the derivative of each coefficient by each quote."""
    return jax.jacfwd(_coefficients, argnums=1)(recipes, rates)


def _bend(
    recipes: _Recipes, rates: Float[Array, "quotes"], move: Float[Array, "quotes"]
) -> Float[Array, "coefficients quotes"]:
    """Returns the derivative of the Jacobian along a move of the quotes."""
    _, change = jax.jvp(lambda rates: _jacobian(recipes, rates), (rates,), (move,))
    return change


class ParTerms(NamedTuple):
    """What a pair of curves gives for each quoted instrument."""

    rates: Float[ndarray, "quotes"]
    annuities: Float[ndarray, "quotes"]


def _par_terms(instruments: ParInstruments, curves: Curves) -> tuple[Float[Array, "quotes"], Float[Array, "quotes"]]:
    return instruments.par_rates(curves.projection, curves.discounting), instruments.annuities(curves.discounting)


def par_terms(instruments: ParInstruments, curves: Curves) -> ParTerms:
    """Returns the par rate and the annuity of each instrument."""
    rates, annuities = call(_par_terms, instruments, curves, effort=Effort.DRAFT)
    return ParTerms(rates, annuities)


def flattened(factors: CurveFactors) -> Float[ndarray, "deals coefficients"]:
    """Returns each deal's derivatives by the coefficients as one row, in the order of the Jacobian's rows."""
    return np.concatenate([by_curve.reshape(len(by_curve), -1) for by_curve in factors], -1)


@dataclass(frozen=True, eq=False)
class QuoteSpace:
    """The quotes behind an index's curves: the discount curve's, then the projection curve's if that is another."""

    market: MarketData
    index: str

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        """The curve and the label of each quote."""
        return [(name, label) for name in self._curve_names for label in self.market.curves[name].labels]

    @cached_property
    def jacobian(self) -> Float[ndarray, "coefficients quotes"]:
        """The derivative of each of the curves' coefficients by each quote."""
        return call(_jacobian, self._recipes, self._rates, effort=Effort.DRAFT)

    def jacobian_change(self, move: Float[ndarray, "quotes"]) -> Float[ndarray, "coefficients quotes"]:
        """Returns how the Jacobian changes along a move of the quotes, which is the bootstrap's part of a gamma."""
        return call(_bend, self._recipes, self._rates, move)

    def coefficient_change(self, move: Float[ndarray, "quotes"]) -> CurveFactors:
        """Returns the first-order change of the coefficients under a move of the quotes."""
        arrays = self.market.index_markets[self.index].factors().curves
        changes = np.split(self.jacobian @ move, np.cumsum([array.size for array in arrays[:-1]]))
        return tuple(change.reshape(array.shape) for change, array in zip(changes, arrays, strict=True))

    @property
    def _curve_names(self) -> list[str]:
        return self.market.curve_names(self.index)

    @cached_property
    def _recipes(self) -> _Recipes:
        curves = [self.market.curves[name] for name in self._curve_names]
        vols = self.market.sabr_quotes(self.index)
        smiles = (vols.sabr, vols.cube()) if vols and vols.sabr else None
        return _Recipes(tuple(_Recipe(quotes.instruments, quotes.knots) for quotes in curves), smiles)

    @cached_property
    def _rates(self) -> Float[ndarray, "quotes"]:
        return np.concatenate([self.market.curves[name].rates for name in self._curve_names])
