"""Strikes from moments in time: the parallel shift that brings an exercise to the money, and a swap's rate after it.

The rule is that of `calibration/instruments.py`. A shift λ multiplies a flow by exp(−λ x), with x the time on a
`TimeClock`, so the value of any flows is the power series Σ Mₙ (−λ)ⁿ in their moments.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from jaxlgm.calibration.instruments import LARGEST_SHIFT, SHIFT_SCALE
from jaxlgm.calibration.moments.clocks import LARGEST_GROWTH
from jaxlgm.legs.moments import LegMoments
from jaxlgm.numerics.roots import implicit, iterate_each, tiny
from jaxlgm.numerics.series import Series, Values, power_slope, power_sum

_SHORTEST_LIFE = 1  # years; it only keeps a division finite, since `LARGEST_SHIFT` is the nearer bound up to five


def _shifted_value(moments: Series, shift: Values) -> Values:
    """Returns the value of some flows after a parallel shift, but for a factor that is common to the whole deal."""
    return power_sum(moments, -shift)


def break_even_shifts(moments: Series, life: Values) -> tuple[Values, Bool[Array, "n"]]:
    """Returns the parallel shift that brings each exercise to the money, and whether the series could find it.

    `life` is the time from each exercise's start to the deal's end. An exercise with no flows has no shift. A search
    that stops at `LARGEST_SHIFT` counts as a success, as it would on flows; one that the series' reach stops does not.
    """
    frozen = lax.stop_gradient(moments)
    bound = jnp.minimum(LARGEST_SHIFT, LARGEST_GROWTH / jnp.maximum(life, _SHORTEST_LIFE))
    slope_at_zero = -frozen[1] - life * frozen[0]
    side = jnp.where(slope_at_zero < 0, -1, 1).astype(frozen.dtype)  # +1 if the exercise gains as rates rise

    def step(shift: Values) -> tuple[Values, Values]:
        """Takes Newton's step for the value as of the exercise's start, where it is a bond less a constant.

        That value is the series times exp(−shift · life). It is monotonic, so the slope is held to its `side`.
        """
        value = _shifted_value(frozen, shift)
        slope = -power_slope(frozen, -shift) - life * value
        moved = jnp.clip(shift - side * value / jnp.maximum(side * slope, tiny(slope)), -bound, bound)
        return moved, SHIFT_SCALE * (moved - shift)

    shift, converged = iterate_each(step, jnp.zeros_like(life))
    is_inside = jnp.abs(shift) < bound
    has_flows = frozen[1] != 0
    shift = implicit(lambda shift: _shifted_value(moments, shift), shift, is_inside & has_flows)
    return shift, converged & (is_inside | (bound == LARGEST_SHIFT))


def shifted_forward(legs: LegMoments, shift: Values) -> Values:
    """Returns the strike at which each swap is at the money after a parallel shift."""
    return _shifted_value(legs.floating, shift) / _shifted_value(legs.fixed, shift)
