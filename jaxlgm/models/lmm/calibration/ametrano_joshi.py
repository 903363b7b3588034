"""Ametrano and Joshi, "Smooth simultaneous calibration of the LMM to caplets and coterminal swaptions".

Take a swap rate's deviations in the steps as the coordinates of a point. It lies on a sphere if the rate's swaption is
matched. It lies on a cylinder if the caplet before it is matched: that caplet expires a step sooner, and so leaves the
last coordinate free. Each rate in turn takes the point on both that is nearest to its time-homogeneous shape.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm.models.lmm.dynamics.structure import TINY_VARIANCE, PerRate, Rates, Roots, Scalar
from jaxlgm.numerics.roots import divide, implicit

Deviations = Float[Array, "steps"]  # of one shifted log swap rate, in each step

_BISECTIONS = 50  # which leave π / 2⁵⁰ of an angle, or 3e-15: about the limit of double precision
_TILT = 1e-5  # the slope of a slight ramp added to a shape, which decides between points that are equally near

# Floors under two squared lengths, which a caplet that is out of reach can make negative. They keep the square roots
# and their derivatives finite, and are too small to count as variances.
_LEAST_SQUARED_RADIUS = 1e-24
_LEAST_LAST_VARIANCE = 1e-30


class _SwapTarget(NamedTuple):
    """What is asked of one swap rate after the first.

    In the chopped approximation, the forward before it is w₀ · the previous swap rate + w₁ · this one, all as shifted
    logarithms (equations 3.1 to 3.3).
    """

    last: Int[Array, ""]  # the step at whose end it is fixed
    shape: Deviations  # the time-homogeneous ones that match its swaption
    correlations: Float[Array, "steps"]  # with the previous swap rate
    weight_ratio: Scalar  # w₀ / w₁
    caplet_variance: Scalar  # of the forward before it, over w₁²


class _Cylinder(NamedTuple):
    """The deviations that match a caplet: those whose earlier steps are at `radius` from `centre` (equation 7.1)."""

    centre: Deviations
    radius: Scalar


class _Point(NamedTuple):
    """Deviations in the three dimensions that hold the cylinder's centre, the shape, and the last step."""

    along: Scalar  # toward the cylinder's centre
    across: Scalar  # at a right angle to that, within the earlier steps, on the shape's side
    last: Scalar


class _Bracket(NamedTuple):
    low: Scalar
    high: Scalar


def calibrate(
    rates: Rates,
    correlations: Roots,
    shapes: Float[Array, "rates steps"],
    swaptions: PerRate,
    caplets: PerRate,
    priority: Scalar | float = 0.0,
) -> Roots:
    """Returns roots for the forwards that match the co-terminal swaptions and the caplets.

    Args:
        rates: Today's forwards.
        correlations: Roots of the forwards' correlations, with rows of length one.
        shapes: Each swap rate's time-homogeneous variance in each step, on any scale.
        swaptions: The total variance of each shifted log swap rate.
        caplets: The total variance of each shifted log forward. They are matched in the chopped approximation of
            section 3. The last is not read, since that caplet is the last swaption.
        priority: The weight that a caplet has, from 0 to 1, where it cannot be matched with the next swaption.
    """
    to_swaps = rates.to_swaps()
    steps = jnp.arange(len(swaptions))
    to_forwards = divide(jnp.eye(len(steps)), to_swaps)

    # The swap rates' correlations are those that they would have if all the forwards had the same vol.
    directions = to_swaps @ correlations
    directions = directions / _length(directions)[..., None]
    neighbour_correlations = (directions[:, :-1] * directions[:, 1:]).sum(-1).T

    scaled_shapes = shapes * (swaptions / shapes.sum(-1))[:, None]
    homogeneous = (steps <= steps[:, None]) * jnp.sqrt(scaled_shapes + TINY_VARIANCE)

    # Chopping moves a forward's small weights on all the later swap rates to the swap rate that starts with it.
    next_swap_weights = jnp.diagonal(to_forwards, 1)
    own_swap_weights = to_forwards.sum(-1)[:-1] - next_swap_weights
    targets = _SwapTarget(
        last=steps[1:],
        shape=homogeneous[1:],
        correlations=neighbour_correlations,
        weight_ratio=own_swap_weights / next_swap_weights,
        caplet_variance=caplets[:-1] / next_swap_weights**2,
    )

    def fit_next(previous: Deviations, target: _SwapTarget) -> tuple[Deviations, Deviations]:
        centre = -target.weight_ratio * previous * target.correlations * (steps < target.last)
        squared_radius = target.caplet_variance - target.weight_ratio**2 * (previous**2).sum() + (centre**2).sum()
        cylinder = _Cylinder(centre, radius=jnp.sqrt(jnp.maximum(squared_radius, _LEAST_SQUARED_RADIUS)))
        fitted = _nearest(target.shape, target.last, cylinder, priority)
        return fitted, fitted

    # The first swap rate has one step, so its swaption leaves it no choice.
    _, later_deviations = lax.scan(fit_next, homogeneous[0], targets)
    deviations = jnp.vstack([homogeneous[:1], later_deviations])
    swap_roots = deviations.T[..., None] * directions
    is_alive = steps >= steps[:, None]
    return to_forwards @ swap_roots * is_alive[..., None]


def _nearest(shape: Deviations, last: Int[Array, ""], cylinder: _Cylinder, priority: Scalar | float) -> Deviations:
    """Returns the point nearest to `shape` that is on the cylinder, and as far from zero as `shape` (sections 7 to 9).

    If the sphere and the cylinder do not meet, it returns a point between them: the sphere's nearest to the cylinder
    for a `priority` of zero, and the cylinder's nearest to the sphere for one.
    """
    steps = jnp.arange(len(shape))
    is_earlier = steps < last
    sphere_radius = _length(shape)
    centre_distance = _length(cylinder.centre)

    earlier_shape = shape * is_earlier
    toward_centre = cylinder.centre / centre_distance
    tilted_shape = earlier_shape + _TILT * sphere_radius * steps * is_earlier
    sideways = tilted_shape - (tilted_shape @ toward_centre) * toward_centre
    goal = _Point(along=earlier_shape @ toward_centre, across=_length(sideways), last=shape[last])

    near_side = centre_distance - cylinder.radius  # where the cylinder crosses the line to its centre
    they_meet = jnp.abs(near_side) < sphere_radius
    # Where they do not meet, a cylinder through zero stands in, so that the unused branch has finite derivatives.
    safe_radius = jnp.where(they_meet, cylinder.radius, centre_distance)
    intersection = _Intersection(sphere_radius, centre_distance, safe_radius)

    # With one earlier step the cylinder is two lines, so the only angles are 0 and π.
    is_round = last > 1
    angle_if_round = intersection.nearest_angle(goal, is_round)
    takes_far_line = (centre_distance + cylinder.radius < sphere_radius) & (goal.along > centre_distance)
    point = intersection.at(jnp.where(is_round, angle_if_round, jnp.pi * takes_far_line))
    on_both = (
        point.along * toward_centre + is_round * point.across * sideways / goal.across + point.last * (steps == last)
    )

    between = (1 - priority) * jnp.sign(near_side) * sphere_radius + priority * near_side
    return jnp.where(they_meet, on_both, between * toward_centre)


class _Intersection(NamedTuple):
    """The curve on which a sphere about zero meets a cylinder, as a function of the angle around the cylinder."""

    sphere_radius: Scalar
    centre_distance: Scalar
    cylinder_radius: Scalar

    def at(self, angle: Scalar) -> _Point:
        """Returns the curve's point at an angle, which is 0 on the cylinder's near side and π on its far side."""
        along = self.centre_distance - self.cylinder_radius * jnp.cos(angle)
        across = self.cylinder_radius * jnp.sin(angle)
        last_variance = self.sphere_radius**2 - along**2 - across**2
        return _Point(along, across, last=jnp.sqrt(jnp.maximum(last_variance, _LEAST_LAST_VARIANCE)))

    def nearest_angle(self, goal: _Point, is_needed: Bool[Array, ""]) -> Scalar:
        """Returns the angle of the point nearest to `goal`, by bisection. It has derivatives only if it `is_needed`."""

        def approach(angle: Scalar) -> Scalar:
            """Returns a positive multiple of the slope of goal · point: positive while a larger angle comes nearer."""
            gain = (goal.along * jnp.sin(angle) + goal.across * jnp.cos(angle)) * self.at(angle).last
            return gain - goal.last * self.centre_distance * jnp.sin(angle)

        def halve(_: int, bracket: _Bracket) -> _Bracket:
            middle = (bracket.low + bracket.high) / 2
            is_beyond = lax.stop_gradient(approach(middle)) > 0
            return _Bracket(jnp.where(is_beyond, middle, bracket.low), jnp.where(is_beyond, bracket.high, middle))

        half_turn = _Bracket(low=jnp.zeros_like(self.sphere_radius), high=jnp.full_like(self.sphere_radius, jnp.pi))
        bracket = lax.fori_loop(0, _BISECTIONS, halve, half_turn)
        return implicit(approach, bracket.low, is_needed)


def _length(vectors: Float[Array, "*batch axes"]) -> Float[Array, "*batch"]:
    """Returns the Euclidean length along the last axis, with a finite derivative at zero."""
    return jnp.sqrt((vectors**2).sum(-1) + TINY_VARIANCE)
