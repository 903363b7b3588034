"""Hagan's linear Gauss Markov model.

The state x starts at zero, has no drift, and has variance ζ(t). A flow at T that is worth `value` today is worth

    value · exp(−H(T) x − ½ H(T)² ζ(t))

at t, in units of the numeraire. Prices do not change under H → H + c, nor under H → k H with ζ → ζ / k².
"""

import math
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import ArrayLike, Bool, Float

from jaxlgm.numerics.black import exprel
from jaxlgm.numerics.roots import tiny


def hull_white_h(mean_reversion: Float[ArrayLike, "*#shape"], time: Float[ArrayLike, "*#shape"]) -> Array:
    """H(T) = (1 − exp(−κT)) / κ, for any κ, zero included.

    >>> float(hull_white_h(0.0, 5.0))
    5.0
    """
    time = jnp.asarray(time)
    return time * exprel(-time * mean_reversion)


def hull_white_zeta(
    mean_reversion: Float[ArrayLike, "*#shape"],
    volatility: Float[ArrayLike, "*#shape"],
    time: Float[ArrayLike, "*#shape"],
) -> Array:
    """ζ(t) = σ² (exp(2κt) − 1) / 2κ: with `hull_white_h`, the Hull-White model of constant σ.

    >>> round(float(hull_white_zeta(0.0, 0.01, 4.0)), 6)
    0.0004
    """
    return jnp.square(volatility) * hull_white_h(-2 * jnp.asarray(mean_reversion), time)


class Exercises(NamedTuple):
    """What each exercise of an option delivers, in the model's terms. A flow of no value is padding."""

    values: Float[Array, "calls flows"]  # today's value of each flow, to the exerciser
    H: Float[Array, "calls flows"]
    zeta: Float[Array, "calls"]

    def centre(self) -> Float[Array, ""]:
        """A shift of H that keeps every flow's weight near the middle of its date's grid."""
        weights = self._is_call * self.zeta
        middles = (self.H.min(-1) + self.H.max(-1)) / 2
        return lax.stop_gradient((weights * middles).sum() / (weights.sum() + tiny(weights) ** 2))

    def exposures(self) -> Float[Array, "calls flows"]:
        """The a in exp(−a z − ½ a²), each flow's growth when the state is z deviations from zero."""
        return (self.H - self.centre()) * (self._is_call * deviation(self.zeta))[:, None]

    @property
    def _is_call(self) -> Bool[Array, "calls"]:
        return jnp.abs(self.values).sum(-1) > 0

    def reach(self) -> Float[Array, ""]:
        """How many deviations from zero the weight of the furthest flow lies."""
        return jnp.abs(self.exposures()).max()

    def payoffs(self, nodes: Float[np.ndarray, "points"], reach: float) -> Float[Array, "calls points"]:
        """Each exercise's value at `nodes` deviations, for exposures up to `reach`.

        exp(−a z − ½ a²) = Σ (−a)ⁿ Heₙ(z) / n!, so the flows collapse to a few moments and no exponential is taken.
        """
        basis = _hermite(tuple(nodes), reach)
        exposures = self.exposures()
        moments = lax.scan(
            lambda terms, _: (terms * exposures, terms.sum(-1)), self.values, length=len(basis), unroll=True
        )[1]
        return jnp.matmul(moments.T, jnp.asarray(basis, moments.dtype), precision="highest")


def unpadded(values: Float[Array, "*batch flows"], H: Float[ArrayLike, "*#batch flows"]) -> Array:
    """H brought within its range over each row's real flows, so that whatever pads it cannot overflow."""
    H, real = jnp.broadcast_to(H, jnp.broadcast_shapes(jnp.shape(H), values.shape)), values != 0
    low, high = (
        lax.stop_gradient(sign * jnp.where(real, sign * H, -jnp.inf).max(-1, keepdims=True)) for sign in (-1, 1)
    )
    return jnp.where(low > high, 0, jnp.where(low > H, low, jnp.where(high < H, high, H)))


def deviation(zeta: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """√ζ, with a finite derivative at zero."""
    return jnp.sqrt(zeta + tiny(zeta))


@cache
def _hermite(nodes: tuple[float, ...], reach: float) -> Float[np.ndarray, "terms points"]:
    """(−1)ⁿ Heₙ / n!, for as many n as matter: term n has a mean square of a²ⁿ / n!."""
    z = np.array(nodes)
    rows = [np.ones_like(z), -z]
    while 2 * (n := len(rows)) * math.log(reach) - math.lgamma(n + 1) > math.log(1e-16):
        rows.append((-z * rows[-1] - rows[-2]) / n)
    return np.array(rows)
