"""The quadratic Gaussian model of Sankovich and Zhu, "Modern Modeling and Pricing of Interest Rates Derivatives".

The state is LGM's. In units of the numeraire, a flow at T that is worth `value` today is worth

    value · exp(−(½ C x² + H x + ½ H² ζ) / (1 − C ζ)) / √(1 − C ζ)

with C and H taken at T. That is `value` times the density of x under the flow's own measure, over its density under
the numeraire's: its mean is −H ζ and its variance ζ (1 − C ζ). So C ζ must stay below one.

Prices do not change under H → H + c, nor under C → C − c with ζ → ζ / (1 − c ζ).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm.gaussian.state import deviation
from jaxlgm.numerics.normal import cdf
from jaxlgm.numerics.roots import tiny

Flows = Float[Array, "*batch flows"]
PerOption = Float[Array, "*batch"]

LEAST_WIDTH = 0.05  # of 1 − C ζ
_FURTHEST = 12.0  # deviations
_ROOT_STEPS = 5


class Bonds(NamedTuple):
    """Under each flow's measure the state is normal, with these moments in its own deviations."""

    mean: Flows
    variance: Flows

    @classmethod
    def of(cls, H: Flows, C: Flows, zeta: PerOption) -> "Bonds":
        return cls(-H * deviation(zeta)[..., None], jnp.maximum(1 - C * zeta[..., None], LEAST_WIDTH / 10))

    def at(self, state: Float[Array, "..."]) -> Float[Array, "..."]:
        """What each flow's value has grown by."""
        return jnp.exp((state**2 - (state - self.mean) ** 2 / self.variance) / 2) / jnp.sqrt(self.variance)

    def below(self, state: Float[Array, "..."]) -> Float[Array, "..."]:
        return cdf((state - self.mean) / jnp.sqrt(self.variance))


def is_feasible(C: Flows, zeta: PerOption) -> Bool[Array, "*batch"]:
    return C.max(-1) * zeta < 1 - LEAST_WIDTH


def european(values: Flows, H: Flows, C: Flows, zeta: PerOption) -> PerOption:
    """Today's value of the right to take some flows, whose sum may change sign never, once or twice."""
    bonds = Bonds.of(H - lax.stop_gradient(H.max(-1, keepdims=True) + H.min(-1, keepdims=True)) / 2, C, zeta)
    falling, rising = _roots(values, bonds)
    low, high = (values * bonds.below(jnp.stack([falling, rising])[..., None])).sum(-1)
    low, high = jnp.where(falling < rising, low, high), jnp.where(falling < rising, high, low)
    return sum(jnp.where(part > 0, part, 0) for part in (low, high - low, values.sum(-1) - high))  # type: ignore[return-value]


def _log_ratio(values: Flows, bonds: Bonds, state: Float[Array, "2 *batch"]) -> tuple[Array, ...]:
    """log(gains / losses) and its first two derivatives. It is nearly a parabola."""
    bend = 1 / bonds.variance - 1 / lax.stop_gradient(bonds.variance).mean(-1, keepdims=True)
    slope = bonds.mean / bonds.variance
    logs = state[..., None] * (slope - bend * state[..., None] / 2) - slope * bonds.mean / 2
    terms = values * jnp.exp(logs - lax.stop_gradient(logs).max(-1, keepdims=True)) / jnp.sqrt(bonds.variance)
    slope, parts = slope - bend * state[..., None], jnp.maximum(jnp.stack([terms, -terms]), 0)
    total = parts.sum(-1) + tiny(terms)
    first, second = ((parts * each).sum(-1) / total for each in (slope, slope**2 - bend))
    return tuple(each[0] - each[1] for each in (jnp.log(total), first, second - first**2))


def _roots(values: Flows, bonds: Bonds) -> Float[Array, "2 *batch"]:
    """Where the sum falls through zero, and where it rises. One that does not exist ends where it does no harm."""
    signs = jnp.array([-1.0, 1.0], values.dtype).reshape(2, *[1] * (values.ndim - 1))
    frozen = lax.stop_gradient((values, bonds))

    def step(_: int, state: Array) -> Array:
        value, slope, bend = _log_ratio(*frozen, state)
        square = slope**2 - 2 * value * bend
        root, is_near = signs * jnp.sqrt(jnp.maximum(square, 0)), (signs * slope > 0) & (square > 0)
        far = (root - slope) / jnp.where(jnp.abs(bend) > tiny(bend), bend, tiny(bend))
        return jnp.clip(state + jnp.where(is_near, -2 * value / (slope + root), far), -_FURTHEST, _FURTHEST)

    roots = lax.fori_loop(0, _ROOT_STEPS, step, jnp.zeros((2, *values.shape[:-1]), values.dtype))
    return _with_derivatives(values, bonds, roots)


@jax.custom_jvp
def _with_derivatives(values: Flows, bonds: Bonds, roots: Array) -> Array:
    return roots


@_with_derivatives.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """A price is stationary in its roots, so these matter only to its second derivatives."""
    roots = _with_derivatives(*primals)
    (value, slope, _), (change, *_) = jax.jvp(
        lambda values, bonds: _log_ratio(values, bonds, roots), primals[:2], tangents[:2]
    )
    found = (jnp.abs(value) < 1e-7) & (jnp.abs(slope) > 1e-7) & (jnp.abs(roots) < _FURTHEST)
    return roots, change * jnp.where(found, -1 / jnp.where(found, slope, 1), 0)
