"""The second factor that brings one model nearest to a whole swaption matrix, by least squares."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm._types import AnyArray
from jaxlgm.engines.swaption_matrix import LOG_VOL_UNIT, TYPICAL_VOL, SwaptionMatrix, normal_vols_of
from jaxlgm.gaussian.factors import FactorPair, SecondFactor
from jaxlgm.market.market_data import IndexMarket, MarketData
from jaxlgm.models.lgm2.calibration import SwaptionRisks
from jaxlgm.models.lgm2.parameters import HIGHEST, LOWEST
from jaxlgm.numerics.minimise import minimise

# The search starts from a factor that gives vols a hump, as most markets have, and is tied to it with this weight. So
# a matrix that one factor would fit still has one best second factor. Moving halfway to a bound costs about 0.001 bp².
_TYPICAL = np.array([0.5, 0.9, -0.7])
_TIE = 1e-3

# The bounds of the search are those of the settings, but for the correlation's, since a fit often runs to that one.
_BOUNDS = np.array([[0.0, LOWEST.volatility_ratio, -0.95], [HIGHEST.mean_reversion, HIGHEST.volatility_ratio, 0.95]])

# The search uses each swap rate's variance to first order, times a ratio that makes it exact where the last search
# ended. That ratio is within 1% of one and hardly moves, so a few rounds settle it.
_ROUNDS = 3
_LEAST_TENORS = 4  # one on each expiry sets σ, and the second factor has three parameters


class SecondFactorModel(NamedTuple):
    """A fitted second factor, and how its model prices the matrix."""

    second: SecondFactor
    market_vol: Float[AnyArray, "swaptions"]
    model_vol: Float[AnyArray, "swaptions"]
    gradient_norm: Float[AnyArray, ""]


class _Unknowns(NamedTuple):
    second: Float[Array, "3"]  # the log odds of each parameter's place between its bounds
    log_vol: Float[Array, "expiries"]  # σ, up to each expiry


def fit_to_matrix(market: MarketData, name: str, mean_reversion: float, smoothness: float) -> SecondFactorModel:
    """Returns the best second factor beside a first of a given κ, or raises `InputError` if there is none."""
    quotes = market.vols.get(name, {}).get("swaption")
    if quotes is None or name not in market.curves or len(quotes.lattices["atm"].axes[1]) < _LEAST_TENORS:
        raise InputError(
            f"a second factor can be fitted only to {name} swaption vols of {_LEAST_TENORS} tenors or more"
        )
    view = market.index_markets[name].only(["swaption"])
    model = call(_fit, view, SwaptionMatrix.of(market, name), np.float64(mean_reversion), np.float64(smoothness))
    if not all(np.isfinite(array).all() for array in jax.tree.leaves(model)):
        raise InputError(f"no model fits the vols of {name}; lognormal vols need forwards above minus their shift")
    return model


def _fit(market: IndexMarket, matrix: SwaptionMatrix, kappa: Array, smoothness: Array) -> SecondFactorModel:
    instruments = matrix.quoted(market)
    market_vols = normal_vols_of(instruments, instruments.quotes.time_value)
    lowest, highest = _BOUNDS
    typical = jnp.log((_TYPICAL - lowest) / (highest - _TYPICAL))

    def model_of(unknowns: _Unknowns) -> FactorPair:
        second = SecondFactor(*(lowest + (highest - lowest) * jax.nn.sigmoid(unknowns.second)))
        variances = (TYPICAL_VOL * jnp.exp(LOG_VOL_UNIT * unknowns.log_vol)) ** 2
        return FactorPair(kappa, second, instruments.legs.dates.end, jnp.asarray(matrix.expiries), variances)

    def rough_vols(model: FactorPair) -> Array:
        variances = (SwaptionRisks.of(model, instruments).variances_by_piece() * model.variances).sum(-1)
        return jnp.sqrt(variances / instruments.pillars.expiry)

    def search(state: tuple[_Unknowns, Array], _: None) -> tuple[tuple[_Unknowns, Array], tuple[Array, Array]]:
        start, ratios = state

        def loss(unknowns: _Unknowns) -> Array:
            misses = 1e4 * (ratios * rough_vols(model_of(unknowns)) - market_vols)
            roughness = (jnp.diff(unknowns.log_vol) ** 2).sum()
            return (misses**2).mean() + smoothness * roughness + _TIE * ((unknowns.second - typical) ** 2).sum()

        unknowns, gradient_norm = minimise(loss, start)
        model = model_of(unknowns)
        vols = normal_vols_of(instruments, SwaptionRisks.of(model, instruments).time_values(model.variances))
        return (unknowns, vols / rough_vols(model)), (vols, gradient_norm)

    mean_log_vol = jnp.log(market_vols.mean() / TYPICAL_VOL) / LOG_VOL_UNIT
    start = _Unknowns(typical, jnp.full_like(matrix.expiries, mean_log_vol))
    (unknowns, _), (vols, gradient_norms) = lax.scan(search, (start, jnp.ones_like(market_vols)), length=_ROUNDS)
    return SecondFactorModel(model_of(unknowns).second, market_vols, vols[-1], gradient_norms[-1])
