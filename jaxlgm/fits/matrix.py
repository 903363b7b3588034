"""One model for a whole swaption matrix."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import standard
from jaxlgm.calibration.swaptions import Swaptions, separate
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.tenors import Tenor
from jaxlgm.devices.padding import padded
from jaxlgm.devices.rows import take
from jaxlgm.gaussian.term_structures import Points
from jaxlgm.gaussian.vanillas import european
from jaxlgm.market.market_data import IndexMarket, MarketData
from jaxlgm.numerics.black import implied_deviation

_MOST_STEPS = 3000
_FLAT = 1e-5  # the gradient's norm at a minimum


class Fitted(NamedTuple):
    H: Points
    zeta: Points
    market_vol: Float[AnyArray, "swaptions"]
    model_vol: Float[AnyArray, "swaptions"]
    gradient: Float[AnyArray, ""]

    @property
    def converged(self) -> bool:
        return bool(self.gradient < 100 * _FLAT)


def _middles(times: Float[Array, "n"]) -> Float[Array, "n"]:
    return times - jnp.diff(times, prepend=0) / 2


def _fit(market: IndexMarket, swaptions: Swaptions, knots: Array, expiries: Array, smoothness: Array) -> Fitted:
    """The unknowns are κ between H's segments, in percent, and ten times the log of the short rate's vol."""
    instruments = standard(market.curves, market.vols["swaption"], swaptions, jnp.zeros_like(swaptions.pillars.expiry))
    quotes, times = instruments.quotes, instruments.pillars.expiry

    def vols(time_values: Array) -> Array:
        return implied_deviation(time_values, quotes.strike - quotes.forward, quotes.deviation) / jnp.sqrt(times)

    def model(unknowns: tuple[Array, Array]) -> tuple[Points, Points, Array]:
        log_slopes = -jnp.cumsum(jnp.pad(0.01 * unknowns[0] * jnp.diff(_middles(knots)), (1, 0)))
        state_vols = 0.01 * jnp.exp(0.1 * unknowns[1] - jnp.interp(_middles(expiries), _middles(knots), log_slopes))
        H = Points(knots, jnp.cumsum(jnp.exp(log_slopes) * jnp.diff(knots, prepend=0)))
        zeta = Points(expiries, jnp.cumsum(state_vols**2 * jnp.diff(expiries, prepend=0)))
        return (
            H,
            zeta,
            vols(european(instruments.values, instruments.legs.dates.map(H.joined().at), zeta.joined().at(times))),
        )

    def loss(unknowns: tuple[Array, Array]) -> Array:
        roughness = sum((jnp.diff(each) ** 2).sum() for each in unknowns)
        return ((1e4 * (model(unknowns)[2] - market_vols)) ** 2).mean() + smoothness * roughness

    def step(carry: tuple) -> tuple:
        unknowns, state, _, count = carry
        value, gradient = optax.value_and_grad_from_state(loss)(unknowns, state=state)
        updates, state = optimiser.update(gradient, state, unknowns, value=value, grad=gradient, value_fn=loss)
        return optax.apply_updates(unknowns, updates), state, optax.tree.norm(gradient), count + 1

    market_vols, optimiser = vols(quotes.time_value), optax.lbfgs(memory_size=30)
    start = jnp.zeros_like(knots[1:]), jnp.full_like(expiries, 10 * jnp.log(100 * market_vols.mean()))
    begun = (start, optimiser.init(start), jnp.inf, 0)
    unknowns, _, gradient, _ = lax.while_loop(lambda carry: (carry[2] > _FLAT) & (carry[3] < _MOST_STEPS), step, begun)
    H, zeta, model_vols = model(unknowns)
    return Fitted(H, zeta, market_vols, model_vols, gradient)


def fit_matrix(
    market: MarketData, name: str, knots: Sequence[float], smoothness: float
) -> tuple[list[tuple[str, str]], Fitted]:
    """The labels of the swaptions, and the fit. ζ has a knot at each expiry, and H at `knots`."""
    index, matrix = market.indices[name], market.vols[name]["swaption"].lattices["atm"]
    labels = [(expiry, tenor) for expiry in matrix.labels[0] for tenor in matrix.labels[1]]
    parameters = len(knots) - 1 + len(matrix.axes[0])
    if parameters > len(labels):
        raise InputError(
            f"the fit has more parameters ({parameters}) than instruments ({len(labels)}); give fewer knots"
        )
    expiry = market.today + np.round(365 * np.repeat(matrix.axes[0], len(matrix.axes[1]))).astype(np.int64)
    end: ndarray = np.array(
        [Tenor.parse(tenor).after(day) for (_, tenor), day in zip(labels, index.spot(expiry), strict=True)]
    )
    lists = separate(index, market.today, Ragged.of_counts(np.array([len(labels)])), expiry, end, None)
    dates = lists.strip.items.timeline.rows.counts.max() // 8 * 8 + 7  # type: ignore[attr-defined]
    swaptions = take(padded(lists, np.array([0]), {"calls": len(labels), "dates": dates}), 0)
    found = call(_fit, market.views[name], swaptions, np.array(knots, float), matrix.axes[0], np.float64(smoothness))
    if not all(np.isfinite(each).all() for each in jax.tree.leaves(found)):
        raise InputError(f"no model fits the vols of {name}; lognormal vols need forwards above minus their shift")
    return labels, found
