"""The quadratic Gaussian model of Sankovich and Zhu, "Modern Modeling and Pricing of Interest Rates Derivatives".

The state is LGM's. In units of the numeraire, a flow at T that is worth `value` today is worth

    value · exp(−(½ C x² + H x + ½ H² ζ) / (1 − C ζ)) / √(1 − C ζ)

with C and H taken at T. That is `value` times the density of x under the flow's own measure, over its density under
the numeraire's: its mean is −H ζ and its variance ζ (1 − C ζ). So C ζ must stay below one.

Prices do not change under H → H + c, nor under C → C − c with ζ → ζ / (1 − c ζ).

In the code below, a state is x / √ζ: a number of its own deviations.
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
PerRoot = Float[Array, "2 *batch"]  # for the root at which a sum of flows falls, then that at which it rises

# The least 1 − C ζ of a model that is accepted. It is a judgement: toward zero a bond is a spike in the state.
LEAST_WIDTH = 0.05
# A floor on 1 − C ζ that no accepted model reaches. It keeps the prices of the others finite until they are refused.
_LEAST_VARIANCE = LEAST_WIDTH / 10

_FURTHEST = 12.0  # the deviations within which roots are sought; the state's chance of being beyond is 4e-33
# Each step solves a parabola, which about triples the correct digits. Their number is a judgement.
_ROOT_STEPS = 5
# A root has derivatives only if the log ratio is this near to zero there, and its slope is not. It is a judgement: far
# above the rounding of double precision, and far below a miss that would move a price.
_ROOT_TOLERANCE = 1e-7


class Bonds(NamedTuple):
    """The bonds of some flows, each given by the moments of the state under its own measure, where that is normal."""

    mean: Flows
    variance: Flows

    @classmethod
    def of(cls, H: Flows, C: Flows, zeta: PerOption) -> "Bonds":
        """Returns the bonds of flows with these H and C, on a date when x has the variance `zeta`."""
        mean = -H * deviation(zeta)[..., None]
        variance = jnp.maximum(1 - C * zeta[..., None], _LEAST_VARIANCE)
        return cls(mean, variance)

    def at(self, state: Float[Array, "..."]) -> Float[Array, "..."]:
        """Returns the factor by which each flow's value has grown in a state, in units of the numeraire."""
        return jnp.exp((state**2 - (state - self.mean) ** 2 / self.variance) / 2) / jnp.sqrt(self.variance)

    def below(self, state: Float[Array, "..."]) -> Float[Array, "..."]:
        """Returns the share of each flow's value today that comes from the states below this one."""
        return cdf((state - self.mean) / jnp.sqrt(self.variance))


def is_feasible(C: Flows, zeta: PerOption) -> Bool[Array, "*batch"]:
    """Returns whether 1 − C ζ is above `LEAST_WIDTH` for all of an option's flows."""
    return C.max(-1) * zeta < 1 - LEAST_WIDTH


def european(values: Flows, H: Flows, C: Flows, zeta: PerOption) -> PerOption:
    """Returns today's value of the right to take some flows, whose sum may change sign never, once or twice.

    Two roots cut the states into three ranges, in each of which the sum keeps its sign. The right is worth the ranges
    whose value is positive.
    """
    # A constant in H changes no price, so H is centred, which keeps the roots near zero.
    centre = lax.stop_gradient(H.max(-1, keepdims=True) + H.min(-1, keepdims=True)) / 2
    bonds = Bonds.of(H - centre, C, zeta)
    falling, rising = _roots(values, bonds)
    below_falling, below_rising = (values * bonds.below(jnp.stack([falling, rising])[..., None])).sum(-1)

    falls_first = falling < rising
    below_first = jnp.where(falls_first, below_falling, below_rising)
    below_second = jnp.where(falls_first, below_rising, below_falling)
    ranges = (below_first, below_second - below_first, values.sum(-1) - below_second)
    lower, middle, upper = (jnp.where(value > 0, value, 0) for value in ranges)
    return lower + middle + upper


class _LogRatio(NamedTuple):
    """The logarithm of the flows received over the flows paid, and its first two derivatives in the state.

    It has the sign of the flows' sum, and unlike that sum it is nearly a parabola.
    """

    value: PerRoot
    slope: PerRoot
    bend: PerRoot


def _log_ratio(values: Flows, bonds: Bonds, states: PerRoot) -> _LogRatio:
    """Returns the log ratio of some flows in two states."""
    # Each flow's log growth is a parabola in the state. A term that all the flows share cancels in the ratio, so a
    # typical curvature and the largest logarithm are taken off, which keeps the exponentials in range.
    states = states[..., None]
    curvatures = 1 / bonds.variance - 1 / lax.stop_gradient(bonds.variance).mean(-1, keepdims=True)
    slopes_at_zero = bonds.mean / bonds.variance
    logs = states * (slopes_at_zero - curvatures * states / 2) - slopes_at_zero * bonds.mean / 2
    grown = values * jnp.exp(logs - lax.stop_gradient(logs).max(-1, keepdims=True)) / jnp.sqrt(bonds.variance)
    slopes = slopes_at_zero - curvatures * states

    sides = jnp.maximum(jnp.stack([grown, -grown]), 0)  # the flows received, then those paid
    totals = sides.sum(-1) + tiny(grown)
    # These are the first and second derivatives of each side's total, relative to that total.
    first = (sides * slopes).sum(-1) / totals
    second = (sides * (slopes**2 - curvatures)).sum(-1) / totals

    def received_less_paid(by_side: Float[Array, "2 2 *batch"]) -> PerRoot:
        return by_side[0] - by_side[1]

    return _LogRatio(
        value=received_less_paid(jnp.log(totals)),
        slope=received_less_paid(first),
        bend=received_less_paid(second - first**2),
    )


def _roots(values: Flows, bonds: Bonds) -> PerRoot:
    """Returns the state at which the flows' sum falls through zero, and that at which it rises.

    Each step goes to a root of the parabola that matches the log ratio, or to its vertex if it has none. A root that
    does not exist ends where it does no harm, since it only cuts a range of one sign in two.
    """
    batch_shape = values.shape[:-1]
    wanted_signs = jnp.array([-1.0, 1.0], values.dtype).reshape(2, *[1] * len(batch_shape))  # of the slope at each root
    frozen_values, frozen_bonds = lax.stop_gradient((values, bonds))

    def improve(_: int, states: PerRoot) -> PerRoot:
        value, slope, bend = _log_ratio(frozen_values, frozen_bonds, states)
        discriminant = slope**2 - 2 * value * bend
        slope_at_root = wanted_signs * jnp.sqrt(jnp.maximum(discriminant, 0))
        # The quadratic formula has two forms. That for a root on this side of the vertex holds even with no bend.
        is_near = (wanted_signs * slope > 0) & (discriminant > 0)
        far_move = (slope_at_root - slope) / jnp.where(jnp.abs(bend) > tiny(bend), bend, tiny(bend))
        near_move = -2 * value / (slope + slope_at_root)
        return jnp.clip(states + jnp.where(is_near, near_move, far_move), -_FURTHEST, _FURTHEST)

    roots = lax.fori_loop(0, _ROOT_STEPS, improve, jnp.zeros((2, *batch_shape), values.dtype))
    return _with_derivatives(values, bonds, roots)


@jax.custom_jvp
def _with_derivatives(values: Flows, bonds: Bonds, roots: PerRoot) -> PerRoot:
    """Returns the roots unchanged, but with their implicit derivatives in the values and the bonds."""
    return roots


@_with_derivatives.defjvp
def _root_changes(
    primals: tuple[Flows, Bonds, PerRoot], tangents: tuple[Flows, Bonds, PerRoot]
) -> tuple[PerRoot, PerRoot]:
    """Returns the roots, and the changes in them that keep the log ratio at zero. One that is no true root stays put.

    A price is stationary in its roots, so these matter only to its second derivatives.
    """
    values, bonds, _ = primals
    value_changes, bond_changes, _ = tangents
    roots = _with_derivatives(*primals)
    ratio, ratio_change = jax.jvp(
        lambda values, bonds: _log_ratio(values, bonds, roots), (values, bonds), (value_changes, bond_changes)
    )
    crosses_zero = (jnp.abs(ratio.value) < _ROOT_TOLERANCE) & (jnp.abs(ratio.slope) > _ROOT_TOLERANCE)
    is_root = crosses_zero & (jnp.abs(roots) < _FURTHEST)
    safe_slope = jnp.where(is_root, ratio.slope, 1)
    return roots, ratio_change.value * jnp.where(is_root, -1 / safe_slope, 0)
