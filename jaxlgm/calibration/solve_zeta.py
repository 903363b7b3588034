"""ζ from one swaption per date, with H given."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Bool, Float

from jaxlgm.gaussian.state import hull_white_h, unpadded
from jaxlgm.gaussian.vanillas import implied_zeta
from jaxlgm.numerics.black import implied_deviation

PerDate = Float[Array, "dates"]


class Calibration(NamedTuple):
    """ζ on each date, whether it was held level there, and whether that date's swaption could be solved."""

    zeta: PerDate
    held_level: Bool[Array, "dates"]
    converged: Bool[Array, "dates"]


def fit_zeta(
    values: Float[Array, "dates flows"], H: Float[Array, "dates flows"], target: PerDate, guess: PerDate
) -> tuple[Calibration, PerDate]:
    """Matches each swaption's time value, holding ζ level where it would fall. Also gives the model's time values."""
    zeta, fitted, held = implied_zeta(values, H, target, guess)
    matched = matches(fitted, target, guess)
    return Calibration(zeta, held & ~matched, matched | (held & (fitted > target))), fitted


def matches(fitted: PerDate, target: PerDate, scale: PerDate) -> Bool[Array, "dates"]:
    slack = jnp.sqrt(jnp.finfo(fitted.dtype).eps) * 10
    return jnp.abs(fitted - target) <= slack * (target + slack * scale)


def calibrate_diagonal(
    values: Float[ArrayLike, "dates flows"],
    times: Float[ArrayLike, "#dates flows"],
    prices: Float[ArrayLike, "dates"],
    mean_reversion: Float[ArrayLike, ""],
) -> Calibration:
    """The ζ that reprices one swaption per expiry, with H = `hull_white_h(mean_reversion, ·)`.

    Row j of `values` holds today's values of the flows that swaption j's holder would take, paid at `times`, with
    zeros as padding. Rows are in order of expiry. Where ζ would fall it is held level.

    >>> receiver = jnp.array([[-0.97, 0.03 * 0.94, 1.03 * 0.91]])
    >>> fit = calibrate_diagonal(receiver, jnp.array([1.0, 2.0, 3.0]), jnp.array([0.00557]), 0.0)
    >>> round(float(fit.zeta[0]) ** 0.5, 4), bool(fit.converged[0])
    (0.01, True)
    """
    values = jnp.asarray(values)
    forward = values.sum(-1)
    target = jnp.asarray(prices) - jnp.maximum(forward, 0)
    H = unpadded(values, hull_white_h(mean_reversion, times))
    return fit_zeta(values, H, target, lax.stop_gradient(implied_deviation(target, forward)))[0]
