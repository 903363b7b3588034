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

Flows = Float[Array, "calls flows"]

# A flow's Hermite series ends before the first term whose mean square is below this, so that term is about 1e-8 of the
# flow. It is a judgement between accuracy and the number of moments.
_NEGLIGIBLE_MEAN_SQUARE = 1e-16


def hull_white_h(
    mean_reversion: Float[ArrayLike, "*#shape"], time: Float[ArrayLike, "*#shape"]
) -> Float[Array, "*shape"]:
    """Returns the H of the Hull-White model: H(T) = (1 − exp(−κT)) / κ.

    Args:
        mean_reversion: κ, per year. It may have any sign, and may be zero.
        time: T, in years from today.

    Returns:
        H(T), in the shape that the arguments broadcast to. It is scaled to H(0) = 0 and H′(0) = 1.

    Example:
        >>> float(hull_white_h(0.0, 5.0))
        5.0
        >>> round(float(hull_white_h(0.03, 5.0)), 4)
        4.6431
    """
    time = jnp.asarray(time)
    return time * exprel(-time * mean_reversion)


def hull_white_zeta(
    mean_reversion: Float[ArrayLike, "*#shape"],
    volatility: Float[ArrayLike, "*#shape"],
    time: Float[ArrayLike, "*#shape"],
) -> Float[Array, "*shape"]:
    """Returns the ζ of the Hull-White model with a constant σ: ζ(t) = σ² (exp(2κt) − 1) / 2κ.

    Args:
        mean_reversion: κ, per year. It may have any sign, and may be zero.
        volatility: σ, the normal vol of the short rate. 0.01 is 100 bp a year.
        time: t, in years from today.

    Returns:
        ζ(t), in the shape that the arguments broadcast to, and in the scale that goes with `hull_white_h`.

    Example:
        >>> round(float(hull_white_zeta(0.0, 0.01, 4.0)), 6)
        0.0004
    """
    return jnp.square(volatility) * hull_white_h(-2 * jnp.asarray(mean_reversion), time)


class Exercises(NamedTuple):
    """What each exercise of an option delivers, in the model's terms. A flow of no value is padding."""

    values: Flows  # today's value of each flow, to the exerciser
    H: Flows  # at each flow's payment
    zeta: Float[Array, "calls"]  # on each call's notification date

    def centre(self) -> Float[Array, ""]:
        """Returns a shift of H that keeps every flow's weight near the middle of its date's grid.

        It is the middle of each call's range of H, averaged over the calls with ζ as the weight. No price depends on
        the shift, so it is not differentiated.
        """
        weights = self._is_call * self.zeta
        middles = (self.H.min(-1) + self.H.max(-1)) / 2
        return lax.stop_gradient((weights * middles).sum() / (weights.sum() + tiny(weights) ** 2))

    def exposures(self) -> Flows:
        """Returns for each flow the a in exp(−a z − ½ a²), its growth when the state is z deviations from zero.

        That growth times the normal density of z is a normal density about −a, which is the flow's *weight*.
        """
        return (self.H - self.centre()) * (self._is_call * deviation(self.zeta))[:, None]

    @property
    def _is_call(self) -> Bool[Array, "calls"]:
        """Whether each row has a flow, and so is not padding."""
        return jnp.abs(self.values).sum(-1) > 0

    def reach(self) -> Float[Array, ""]:
        """Returns how many deviations from zero the weight of the furthest flow lies."""
        return jnp.abs(self.exposures()).max()

    def payoffs(self, nodes: Float[np.ndarray, "points"], reach: float) -> Float[Array, "calls points"]:
        """Returns each exercise's value at `nodes` deviations, for exposures up to `reach`.

        exp(−a z − ½ a²) = Σ (−a)ⁿ Heₙ(z) / n!, so the flows collapse to a few moments and no exponential is taken.
        """
        basis = hermite_basis(tuple(nodes), reach)
        exposures = self.exposures()

        def next_order(terms: Flows, _: None) -> tuple[Flows, Float[Array, "calls"]]:
            """Returns the terms value · aⁿ⁺¹ from the terms value · aⁿ, and the sum of those, which is moment n."""
            return terms * exposures, terms.sum(-1)

        _, moments = lax.scan(next_order, self.values, length=len(basis), unroll=True)
        return jnp.matmul(moments.T, jnp.asarray(basis, moments.dtype), precision="highest")


def unpadded(
    values: Float[Array, "*batch flows"], H: Float[ArrayLike, "*#batch flows"]
) -> Float[Array, "*batch flows"]:
    """Returns H brought within its range over each row's real flows, so that whatever pads it cannot overflow.

    A row that has no real flows gets an H of zero.
    """
    H = jnp.broadcast_to(H, jnp.broadcast_shapes(jnp.shape(H), values.shape))
    is_real = values != 0

    def extreme(sign: int) -> Float[Array, "*batch 1"]:
        """Returns the largest H of a row's real flows if `sign` is +1, and the smallest if it is −1."""
        return lax.stop_gradient(sign * jnp.where(is_real, sign * H, -jnp.inf).max(-1, keepdims=True))

    low = extreme(-1)
    high = extreme(1)
    is_empty = low > high
    return jnp.where(is_empty, 0, jnp.where(low > H, low, jnp.where(high < H, high, H)))  # `clip` would halve slopes


def deviation(zeta: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Returns √ζ, with a finite derivative at zero."""
    return jnp.sqrt(zeta + tiny(zeta))


@cache
def hermite_basis(nodes: tuple[float, ...], reach: float) -> Float[np.ndarray, "terms points"]:
    """Returns (−1)ⁿ Heₙ / n! at the nodes, for as many orders n as matter to exposures up to `reach`."""

    def matters(order: int) -> bool:
        log_mean_square = 2 * order * math.log(reach) - math.lgamma(order + 1)  # term n has a mean square of a²ⁿ / n!
        return log_mean_square > math.log(_NEGLIGIBLE_MEAN_SQUARE)

    z = np.array(nodes)
    rows = [np.ones_like(z), -z]
    while matters(len(rows)):
        order = len(rows)
        rows.append((-z * rows[-1] - rows[-2]) / order)  # from Heₙ = z Heₙ₋₁ − (n − 1) Heₙ₋₂
    return np.array(rows)
