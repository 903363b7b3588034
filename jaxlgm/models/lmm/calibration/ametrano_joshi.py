"""Ametrano and Joshi, "Smooth simultaneous calibration of the LMM to caplets and coterminal swaptions".

A swap rate's deviations over the steps lie on a sphere if its swaption is matched, and on a cylinder if the caplet
before it is. Each rate in turn takes the point on both that is nearest to its time-homogeneous shape.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.models.lmm.dynamics.structure import PerRate, Rates, Roots
from jaxlgm.numerics.roots import divide, implicit

Scalar = Float[Array, ""]

_BISECTIONS = 50
_TILT = 1e-5  # of a ramp added to a shape, which decides between points that are equally near


def _length(vectors: Array) -> Array:
    return jnp.sqrt((vectors**2).sum(-1) + 1e-60)


def calibrate(
    rates: Rates,
    correlations: Roots,
    shapes: Float[Array, "rates steps"],
    swaptions: PerRate,
    caplets: PerRate,
    priority: Scalar | float = 0.0,
) -> Roots:
    """The forwards' roots, from unit roots of their `correlations` and each swap rate's `shapes` of variance by step.

    The targets are total variances, and the last caplet is the last swaption. Caplets are matched in the chopped
    approximation of section 3. Where one cannot be matched with the next swaption, it has the weight `priority`.
    """
    to_swaps, steps = rates.to_swaps(), jnp.arange(len(swaptions))
    to_forwards = divide(jnp.eye(len(steps)), to_swaps)
    directions = to_swaps @ correlations
    directions = directions / _length(directions)[..., None]
    neighbours = (directions[:, :-1] * directions[:, 1:]).sum(-1).T
    wanted = (steps <= steps[:, None]) * jnp.sqrt(shapes * (swaptions / shapes.sum(-1))[:, None] + 1e-60)
    on_next = jnp.diagonal(to_forwards, 1)
    on_own = to_forwards.sum(-1)[:-1] - on_next

    def next_rate(before: Array, rate: tuple[Array, ...]) -> tuple[Array, Array]:
        last, shape, correlation, ratio, caplet = rate
        centre = -ratio * before * correlation * (steps < last)
        squared_radius = caplet - ratio**2 * (before**2).sum() + (centre**2).sum()
        found = _nearest(shape, last, centre, jnp.sqrt(jnp.maximum(squared_radius, 1e-24)), priority)
        return found, found

    each = (steps[1:], wanted[1:], neighbours, on_own / on_next, caplets[:-1] / on_next**2)
    deviations = jnp.vstack([wanted[:1], lax.scan(next_rate, wanted[0], each)[1]])
    return to_forwards @ (deviations.T[..., None] * directions) * (steps >= steps[:, None])[..., None]


def _nearest(shape: Array, last: Array, centre: Array, radius: Scalar, priority: Scalar | float) -> Array:
    """Sections 7 to 9, on three axes: toward the cylinder's centre, across that, and the last step."""
    steps, size, distance = jnp.arange(len(shape)), _length(shape), _length(centre)
    earlier, toward = shape * (steps < last), centre / distance
    across = earlier + _TILT * size * steps * (steps < last)
    across -= (across @ toward) * toward
    goal = (earlier @ toward, _length(across), shape[last])
    meets = jnp.abs(distance - radius) < size
    safe = jnp.where(meets, radius, distance)

    def point(angle: Array) -> tuple[Array, Array, Array]:
        along, aside = distance - safe * jnp.cos(angle), safe * jnp.sin(angle)
        return along, aside, jnp.sqrt(jnp.maximum(size**2 - along**2 - aside**2, 1e-30))

    def approach(angle: Array) -> Array:
        """Positive while a larger angle comes nearer."""
        return (goal[0] * jnp.sin(angle) + goal[1] * jnp.cos(angle)) * point(angle)[2] - goal[2] * distance * jnp.sin(
            angle
        )

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        further = lax.stop_gradient(approach(middle)) > 0
        return jnp.where(further, middle, ends[0]), jnp.where(further, ends[1], middle)

    angle = implicit(approach, lax.fori_loop(0, _BISECTIONS, halve, (0 * size, 0 * size + jnp.pi))[0], last > 1)
    far_side = (distance + radius < size) & (goal[0] > distance)  # with one earlier step the cylinder is two lines
    along, aside, final = point(jnp.where(last > 1, angle, jnp.pi * far_side))
    on_both = along * toward + (last > 1) * aside * across / goal[1] + final * (steps == last)
    between = (1 - priority) * jnp.sign(distance - radius) * size + priority * (distance - radius)
    return jnp.where(meets, on_both, between * toward)
