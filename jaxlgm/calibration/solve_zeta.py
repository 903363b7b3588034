"""Calibration of ζ to one swaption on each date, with H given.

A swaption's price depends on ζ only at its own expiry, so each gives one equation in one unknown. But ζ is a variance
and cannot fall. Where a swaption asks for less than the one before it, ζ is held level and that swaption is missed.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import ArrayLike, Bool, Float

from jaxlgm.gaussian.state import hull_white_h, unpadded
from jaxlgm.gaussian.vanillas import implied_zeta
from jaxlgm.numerics.black import implied_deviation

PerDate = Float[Array, "dates"]

# A price matches if it is within this many times √ε of its target: 1.5e-7 of it in double precision, and 0.35% in
# single. The solvers aim at two thirds of the digits, so half of them and a factor of ten is a judgement that leaves
# room for rounding, and still shows any miss that matters.
_SLACK_IN_ROOT_EPSILONS = 10


class Calibration(NamedTuple):
    """The result of `calibrate_diagonal`, with one entry in each array for each swaption.

    Attributes:
        zeta: ζ on the swaption's expiry. It never falls from one expiry to the next.
        held_level: Whether the swaption is missed because its own ζ would have been below the one before it. The model
            then prices it too high.
        converged: Whether the swaption could be solved: it is either repriced, or priced too high at a level ζ.

    Example:
        The second swaption is on the same flows as the first but is cheaper, which no rising ζ can give.

        >>> receivers = jnp.array([[-0.97, 0.03 * 0.94, 1.03 * 0.91]] * 2)
        >>> fit = calibrate_diagonal(receivers, jnp.array([1.0, 2.0, 3.0]), jnp.array([0.00557, 0.004]), 0.0)
        >>> fit.held_level.tolist(), fit.converged.tolist(), bool(fit.zeta[1] == fit.zeta[0])
        ([False, True], [True, True], True)
    """

    zeta: PerDate
    held_level: Bool[Array, "dates"]
    converged: Bool[Array, "dates"]


def fit_zeta(
    values: Float[Array, "dates flows"], H: Float[Array, "dates flows"], target: PerDate, guess: PerDate
) -> tuple[Calibration, PerDate]:
    """Returns the ζ that gives each swaption its `target` time value, and the time values that the model then gives.

    ζ is held level where it would fall. `guess` is roughly the standard deviation of each row's sum at its expiry.
    """
    zeta, time_value, is_held = implied_zeta(values, H, target, guess)
    is_matched = matches(time_value, target, guess)
    calibration = Calibration(
        zeta=zeta,
        held_level=is_held & ~is_matched,
        converged=is_matched | (is_held & (time_value > target)),
    )
    return calibration, time_value


def matches(fitted: PerDate, target: PerDate, scale: PerDate) -> Bool[Array, "dates"]:
    """Returns whether each `fitted` time value is its `target`, as nearly as a solver can be expected to make it.

    `scale` is the order of the time value at the money. It lets a target of nearly zero be missed by a rounding error.
    """
    slack = jnp.sqrt(jnp.finfo(fitted.dtype).eps) * _SLACK_IN_ROOT_EPSILONS
    return jnp.abs(fitted - target) <= slack * (target + slack * scale)


def calibrate_diagonal(
    values: Float[ArrayLike, "dates flows"],
    times: Float[ArrayLike, "#dates flows"],
    prices: Float[ArrayLike, "dates"],
    mean_reversion: Float[ArrayLike, ""],
) -> Calibration:
    """Returns the ζ that reprices one swaption on each expiry, with H = `hull_white_h(mean_reversion, ·)`.

    Where ζ would fall it is held level.

    Args:
        values: Today's values of the flows that each swaption's holder would take, with zeros as padding. There is one
            row for each swaption, in order of expiry.
        times: When those flows are paid, in years from today. One row may serve all the swaptions.
        prices: Today's price of each swaption, in the units of `values`.
        mean_reversion: The constant κ. It may be zero or negative.

    Returns:
        ζ on each expiry, where it was held level, and whether each swaption could be solved.

    Example:
        A receiver swaption, one year into two at 3%, whose price implies that √ζ is 1%:

        >>> receiver = jnp.array([[-0.97, 0.03 * 0.94, 1.03 * 0.91]])
        >>> fit = calibrate_diagonal(receiver, jnp.array([1.0, 2.0, 3.0]), jnp.array([0.00557]), 0.0)
        >>> round(float(fit.zeta[0]) ** 0.5, 4), bool(fit.converged[0])
        (0.01, True)
    """
    values = jnp.asarray(values)
    swap_value = values.sum(-1)
    time_value = jnp.asarray(prices) - jnp.maximum(swap_value, 0)
    H = unpadded(values, hull_white_h(mean_reversion, times))
    guess = lax.stop_gradient(implied_deviation(time_value, swap_value))
    calibration, _ = fit_zeta(values, H, time_value, guess)
    return calibration
