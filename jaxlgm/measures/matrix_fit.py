"""One model for a whole swaption matrix, by least squares."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import standard_instruments
from jaxlgm.calibration.swaptions import Swaptions, separate_swaptions
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.dates.tenors import Tenor
from jaxlgm.devices.grouping import take
from jaxlgm.devices.padding import padded
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.gaussian.vanillas import european
from jaxlgm.interfaces.valuation import days_of
from jaxlgm.market.market_data import IndexMarket, MarketData
from jaxlgm.numerics.black import implied_deviation

_MOST_STEPS = 3000  # of L-BFGS, which needs a few hundred unless there is almost no penalty
_MEMORY = 30  # steps that L-BFGS remembers; it is more than there are unknowns in a usual fit
_FLAT = 1e-5  # the gradient's norm at which the search stops
_NEARLY_FLAT = 100 * _FLAT  # a search that runs out of steps has still converged if it has come so far

# The units of the unknowns, in which a step of one is about as large for both.
_KAPPA_UNIT = 0.01
_LOG_VOL_UNIT = 0.1
_TYPICAL_VOL = 0.01  # the vol for an unknown of zero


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
        return bool(self.gradient_norm < _NEARLY_FLAT)


class _Unknowns(NamedTuple):
    kappa: Float[Array, "knots-1"]  # between the middles of H's segments
    log_vol: Float[Array, "expiries"]  # of the short rate, up to each expiry


class _Search(NamedTuple):
    unknowns: _Unknowns
    state: optax.OptState
    gradient_norm: Float[Array, ""] | float
    steps: Int[Array, ""] | int


def fit_whole_matrix(
    market: MarketData, name: str, knots: Sequence[float], smoothness: float
) -> tuple[list[tuple[str, str]], MatrixModel]:
    """Returns the expiry and tenor of each swaption of an index, and the model. ζ has a knot at each expiry."""
    matrix = market.vols[name]["swaption"].lattices["atm"]
    expiry_labels, tenor_labels = matrix.labels
    labels = list(itertools.product(expiry_labels, tenor_labels))
    expiries = matrix.axes[0]
    parameters = len(knots) - 1 + len(expiries)
    if parameters > len(labels):
        raise InputError(
            f"the fit has more parameters ({parameters}) than instruments ({len(labels)}); give fewer knots"
        )

    swaptions = _swaptions(market, name, np.repeat(expiries, len(tenor_labels)), [tenor for _, tenor in labels])
    model = call(_fit, market.index_markets[name], swaptions, np.array(knots, float), expiries, np.float64(smoothness))
    if not all(np.isfinite(array).all() for array in jax.tree.leaves(model)):
        raise InputError(f"no model fits the vols of {name}; lognormal vols need forwards above minus their shift")
    return labels, model


def _swaptions(market: MarketData, name: str, times: Float[ndarray, "swaptions"], tenors: Sequence[str]) -> Swaptions:
    """Returns standard swaptions, padded as if they were one deal's instruments."""
    index = market.indices[name]
    expiry = days_of(times, market)
    end = np.array([Tenor.parse(tenor).after(start) for tenor, start in zip(tenors, index.spot(expiry), strict=True)])
    lists = separate_swaptions(index, market.today, Ragged.of_counts(np.array([len(tenors)])), expiry, end, None)
    most_dates = cast(Lists, lists.strip).items.timeline.rows.counts.max()
    widths = {"calls": len(tenors), "dates": most_dates // 8 * 8 + 7}  # with the start, a multiple of eight
    return take(padded(lists, np.array([0]), widths), 0)


def _middles(times: Float[Array, "n"]) -> Float[Array, "n"]:
    return times - jnp.diff(times, prepend=0) / 2


def _curves(unknowns: _Unknowns, knots: Array, expiries: Array) -> tuple[Points, Points]:
    """Returns H and ζ. H′ decays at the rate κ, and the state's vol is the short rate's divided by H′."""
    log_slopes = -jnp.cumsum(jnp.pad(_KAPPA_UNIT * unknowns.kappa * jnp.diff(_middles(knots)), (1, 0)))
    log_slopes_by_expiry = jnp.interp(_middles(expiries), _middles(knots), log_slopes)
    state_vols = _TYPICAL_VOL * jnp.exp(_LOG_VOL_UNIT * unknowns.log_vol - log_slopes_by_expiry)
    H = Points(knots, jnp.cumsum(jnp.exp(log_slopes) * jnp.diff(knots, prepend=0)))
    zeta = Points(expiries, jnp.cumsum(state_vols**2 * jnp.diff(expiries, prepend=0)))
    return H, zeta


def _fit(market: IndexMarket, swaptions: Swaptions, knots: Array, expiries: Array, smoothness: Array) -> MatrixModel:
    instruments = standard_instruments(
        market.curves, market.vols["swaption"], swaptions, jnp.zeros_like(swaptions.pillars.expiry)
    )
    quotes = instruments.quotes
    times = instruments.pillars.expiry

    def vols_of(time_values: Array) -> Array:
        return implied_deviation(time_values, quotes.strike - quotes.forward, quotes.deviation) / jnp.sqrt(times)

    def model_vols(unknowns: _Unknowns) -> Array:
        H, zeta = _curves(unknowns, knots, expiries)
        return vols_of(european(instruments.values, instruments.legs.dates.map(H.joined().at), zeta.joined().at(times)))

    market_vols = vols_of(quotes.time_value)

    def loss(unknowns: _Unknowns) -> Array:
        roughness = sum((jnp.diff(curve) ** 2).sum() for curve in unknowns)
        return ((1e4 * (model_vols(unknowns) - market_vols)) ** 2).mean() + smoothness * roughness

    optimiser = optax.lbfgs(memory_size=_MEMORY)

    def step(search: _Search) -> _Search:
        value, gradient = optax.value_and_grad_from_state(loss)(search.unknowns, state=search.state)
        updates, state = optimiser.update(
            gradient, search.state, search.unknowns, value=value, grad=gradient, value_fn=loss
        )
        return _Search(
            optax.apply_updates(search.unknowns, updates), state, optax.tree.norm(gradient), search.steps + 1
        )

    def goes_on(search: _Search) -> Array | bool:
        return (search.gradient_norm > _FLAT) & (search.steps < _MOST_STEPS)

    mean_log_vol = jnp.log(market_vols.mean() / _TYPICAL_VOL) / _LOG_VOL_UNIT
    start = _Unknowns(kappa=jnp.zeros_like(knots[1:]), log_vol=jnp.full_like(expiries, mean_log_vol))
    search = lax.while_loop(goes_on, step, _Search(start, optimiser.init(start), gradient_norm=jnp.inf, steps=0))
    H, zeta = _curves(search.unknowns, knots, expiries)
    return MatrixModel(H, zeta, market_vols, model_vols(search.unknowns), jnp.asarray(search.gradient_norm))
