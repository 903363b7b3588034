"""One model for a whole swaption matrix, by least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import Instruments
from jaxlgm.engines.swaption_matrix import LOG_VOL_UNIT, TYPICAL_VOL, SwaptionMatrix, matrix_labels, normal_vols_of
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.gaussian.vanillas import european
from jaxlgm.market.market_data import IndexMarket, MarketData
from jaxlgm.numerics.minimise import NEARLY_FLAT, minimise

_KAPPA_UNIT = 0.01  # of the unknowns for κ, in which a step of one is about as large as it is for a vol


class MatrixModel(NamedTuple):
    """A fitted model, and how it prices the matrix."""

    H: Points
    zeta: Points
    market_vol: Float[AnyArray, "swaptions"]
    model_vol: Float[AnyArray, "swaptions"]
    gradient_norm: Float[AnyArray, ""]

    @property
    def converged(self) -> bool:
        """Whether the search ended at a minimum."""
        return bool(self.gradient_norm < NEARLY_FLAT)


class _Unknowns(NamedTuple):
    kappa: Float[Array, "knots-1"]  # between the middles of H's segments
    log_vol: Float[Array, "expiries"]  # of the short rate, up to each expiry


def fit_whole_matrix(
    market: MarketData, name: str, knots: Sequence[float], smoothness: float
) -> tuple[list[tuple[str, str]], MatrixModel]:
    """Returns the expiry and tenor of each swaption of an index, and the model. ζ has a knot at each expiry."""
    labels = matrix_labels(market, name)
    matrix = SwaptionMatrix.of(market, name)
    parameters = len(knots) - 1 + len(matrix.expiries)
    if parameters > len(labels):
        raise InputError(
            f"the fit has more parameters ({parameters}) than instruments ({len(labels)}); give fewer knots"
        )

    view = market.index_markets[name].only(["swaption"])
    model = call(_fit, view, matrix, np.array(knots, float), np.float64(smoothness))
    if not all(np.isfinite(array).all() for array in jax.tree.leaves(model)):
        raise InputError(f"no model fits the vols of {name}; lognormal vols need forwards above minus their shift")
    return labels, model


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
    knots: Float[Array, "knots"]
    smoothness: Float[Array, ""]

    def market_vols(self) -> Float[Array, "swaptions"]:
        return normal_vols_of(self.instruments, self.instruments.quotes.time_value)

    def model_vols(self, unknowns: _Unknowns) -> Float[Array, "swaptions"]:
        instruments = self.instruments
        H, zeta = _curves(unknowns, self.knots, self.expiries)
        on_flows = instruments.legs.dates.map(H.at)
        return normal_vols_of(instruments, european(instruments.values, on_flows, zeta.at(instruments.pillars.expiry)))

    def loss(self, unknowns: _Unknowns, market_vols: Float[Array, "swaptions"]) -> Float[Array, ""]:
        roughness = sum((jnp.diff(curve) ** 2).sum() for curve in unknowns)
        return ((1e4 * (self.model_vols(unknowns) - market_vols)) ** 2).mean() + self.smoothness * roughness


def _fit(market: IndexMarket, matrix: SwaptionMatrix, knots: Array, smoothness: Array) -> MatrixModel:
    problem = _Problem(matrix.quoted(market), jnp.asarray(matrix.expiries), knots, smoothness)
    market_vols = problem.market_vols()
    mean_log_vol = jnp.log(market_vols.mean() / TYPICAL_VOL) / LOG_VOL_UNIT
    start = _Unknowns(kappa=jnp.zeros_like(knots[1:]), log_vol=jnp.full_like(problem.expiries, mean_log_vol))
    unknowns, gradient_norm = minimise(lambda unknowns: problem.loss(unknowns, market_vols), start)
    H, zeta = _curves(unknowns, knots, problem.expiries)
    return MatrixModel(H, zeta, market_vols, problem.model_vols(unknowns), gradient_norm)
