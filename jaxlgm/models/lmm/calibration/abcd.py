"""A time-homogeneous shape of vol, from the implied vols of several expiries."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.models.lmm.dynamics.structure import Abcd
from jaxlgm.numerics.roots import divide

_START = np.array([0.0, 0.0, np.log(0.3), 1.0])
_PULL = np.array([1e-4, 1e-3, 1e-4, 1e-5])  # toward the start, so that flat vols still have one best fit
_STEPS = 12


def fit_abcd(expiries: Float[Array, "expiries"], vols: Float[Array, "expiries"]) -> Abcd:
    """Least squares, by damped Gauss-Newton steps."""
    level = vols.mean()

    def shape(x: Array, scale: Array | float) -> Abcd:
        return Abcd(scale * x[0], scale * x[1], jnp.exp(x[2]), scale * x[3])

    def misses(x: Array) -> Array:
        totals = jnp.cumsum(shape(x, 1.0).variance(jnp.pad(expiries[:-1], (1, 0)), expiries))
        return jnp.sqrt(totals / expiries) - vols / level

    def step(x: Array, _: None) -> tuple[Array, None]:
        slopes = jax.jacfwd(misses)(x)
        move = divide(slopes.T @ misses(x) + _PULL * (x - _START), slopes.T @ slopes + np.diag(3 * _PULL))
        return x - move / jnp.sqrt(1 + (move**2).sum()), None

    return shape(lax.scan(step, jnp.asarray(_START, vols.dtype), length=_STEPS)[0], level)
