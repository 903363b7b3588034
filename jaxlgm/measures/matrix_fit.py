"""One model for a whole swaption matrix, by least squares."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import Instruments
from jaxlgm.engines.swaption_matrix import LOG_VOL_UNIT, TYPICAL_VOL, SwaptionMatrix, normal_vols_of
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.gaussian.vanillas import european
from jaxlgm.market.market_data import Factors, IndexMarket, MarketData
from jaxlgm.numerics.minimise import NEARLY_FLAT, minimise
from jaxlgm.numerics.roots import divide

_KAPPA_UNIT = 0.01  # of the unknowns for κ, in which a step of one is about as large as it is for a vol


USUAL_KNOTS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 60)  # in years: the usual tenors, out to 30Y into 30Y


class FitTerms(NamedTuple):
    """What shapes a fit, beside the market."""

    knots: Float[AnyArray, "knots"]  # between which H is linear
    smoothness: Float[AnyArray, ""]  # the weight of the squared steps in the unknowns
    kappa_tie: Float[AnyArray, ""]  # that of each κ's squared distance from the usual one
    usual_kappa: Float[AnyArray, ""]

    @classmethod
    def of(cls, knots: Sequence[float], smoothness: float, kappa_tie: float = 0, usual_kappa: float = 0) -> "FitTerms":
        """Returns the terms as arrays."""
        return cls(*(np.array(term, float) for term in (knots, smoothness, kappa_tie, usual_kappa)))


class _Unknowns(NamedTuple):
    kappa: Float[Array, "knots-1"]  # between the middles of H's segments
    log_vol: Float[Array, "expiries"]  # of the short rate, up to each expiry


class MatrixModel(NamedTuple):
    """A fitted model, and how it prices the matrix."""

    H: Points
    zeta: Points
    market_vol: Float[AnyArray, "swaptions"]
    model_vol: Float[AnyArray, "swaptions"]
    gradient_norm: Float[AnyArray, ""]
    unknowns: _Unknowns

    @property
    def converged(self) -> bool:
        """Whether the search ended at a minimum."""
        return bool(self.gradient_norm < NEARLY_FLAT)


def parameter_count(knots: int, expiries: int) -> int:
    """Returns how many numbers a fit finds: a κ between each two knots of H, and a vol for each expiry."""
    return knots - 1 + expiries


def market_to_fit(market: MarketData, name: str) -> IndexMarket:
    """Returns all that a fit reads of an index: its curves and its swaption vols, without SABR's parameters."""
    return market.index_markets[name].only(["swaption"])._replace(sabr=None)


def fit_whole_matrix(market: MarketData, name: str, terms: FitTerms) -> MatrixModel:
    """Returns the model for the swaptions of an index. ζ has a knot at each expiry."""
    model = call(_fit, market_to_fit(market, name), SwaptionMatrix.of(market, name), terms)
    if not all(np.isfinite(array).all() for array in jax.tree.leaves(model)):
        raise InputError(f"no model fits the vols of {name}; lognormal vols need forwards above minus their shift")
    return model


def _middles(times: Float[Array, "n"]) -> Float[Array, "n"]:
    return times - jnp.diff(times, prepend=0) / 2


def _curves(unknowns: _Unknowns, knots: Array, expiries: Array) -> tuple[Points, Points]:
    """Returns H and ζ. H′ decays at the rate κ, and the state's vol is the short rate's divided by H′."""
    log_slopes = -jnp.cumsum(jnp.pad(_KAPPA_UNIT * unknowns.kappa * jnp.diff(_middles(knots)), (1, 0)))
    log_slopes_by_expiry = jnp.interp(_middles(expiries), _middles(knots), log_slopes)
    state_vols = TYPICAL_VOL * jnp.exp(LOG_VOL_UNIT * unknowns.log_vol - log_slopes_by_expiry)
    H = Points(knots, jnp.cumsum(jnp.exp(log_slopes) * jnp.diff(knots, prepend=0)))
    zeta = Points(expiries, jnp.cumsum(state_vols**2 * jnp.diff(expiries, prepend=0)))
    return H, zeta


class _Problem(NamedTuple):
    """What one model is fitted to, within a program."""

    instruments: Instruments
    expiries: Float[Array, "expiries"]
    terms: FitTerms

    @classmethod
    def of(cls, market: IndexMarket, matrix: SwaptionMatrix, terms: FitTerms) -> "_Problem":
        return cls(matrix.quoted(market), jnp.asarray(matrix.expiries), terms)

    def curves(self, unknowns: _Unknowns) -> tuple[Points, Points]:
        return _curves(unknowns, jnp.asarray(self.terms.knots), self.expiries)

    def market_vols(self) -> Float[Array, "swaptions"]:
        return normal_vols_of(self.instruments, self.instruments.quotes.time_value)

    def model_vols(self, unknowns: _Unknowns) -> Float[Array, "swaptions"]:
        instruments = self.instruments
        H, zeta = self.curves(unknowns)
        on_flows = instruments.legs.dates.map(H.at)
        return normal_vols_of(instruments, european(instruments.values, on_flows, zeta.at(instruments.pillars.expiry)))

    def loss(self, unknowns: _Unknowns, market_vols: Float[Array, "swaptions"]) -> Float[Array, ""]:
        roughness = sum((jnp.diff(curve) ** 2).sum() for curve in unknowns)
        misses = 1e4 * (self.model_vols(unknowns) - market_vols)
        distances = unknowns.kappa - self.terms.usual_kappa / _KAPPA_UNIT
        return (misses**2).mean() + self.terms.smoothness * roughness + self.terms.kappa_tie * (distances**2).sum()


def _fit(market: IndexMarket, matrix: SwaptionMatrix, terms: FitTerms) -> MatrixModel:
    problem = _Problem.of(market, matrix, terms)
    market_vols = problem.market_vols()
    mean_log_vol = jnp.log(market_vols.mean() / TYPICAL_VOL) / LOG_VOL_UNIT
    start = _Unknowns(kappa=jnp.zeros_like(terms.knots[1:]), log_vol=jnp.full_like(problem.expiries, mean_log_vol))
    unknowns, gradient_norm = minimise(lambda unknowns: problem.loss(unknowns, market_vols), start)
    return MatrixModel(*problem.curves(unknowns), market_vols, problem.model_vols(unknowns), gradient_norm, unknowns)


def slopes_through_fit(
    market: IndexMarket, matrix: SwaptionMatrix, terms: FitTerms, fit: MatrixModel, by_h: Points, by_zeta: Points
) -> Factors:
    """Returns the slopes in the market that follow from some in a fit's curves, within a program.

    As the market moves, the unknowns move so as to keep the loss's gradient at zero.
    """
    best, as_unknowns = ravel_pytree(fit.unknowns)

    def gradient(flat: Array, factors: Factors) -> Array:
        problem = _Problem.of(market.with_factors(factors), matrix, terms)
        return jax.grad(lambda flat: problem.loss(as_unknowns(flat), problem.market_vols()))(flat)

    _, pull_back_curves = jax.vjp(lambda flat: _Problem.of(market, matrix, terms).curves(as_unknowns(flat)), best)
    (by_unknowns,) = pull_back_curves((by_h, by_zeta))
    _, pull_back = jax.vjp(gradient, best, market.factors())
    hessian = lax.map(lambda unit: pull_back(unit)[0], jnp.eye(len(best)))
    _, by_factors = pull_back(-divide(by_unknowns, hessian))
    return cast(Factors, by_factors)
