"""The rollback as pure functions of arrays, for use under a caller's own jit, vmap and grad."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float

from jaxlgm.gaussian.state import Exercises, deviation, unpadded
from jaxlgm.numerics.solver import TAIL
from jaxlgm.numerics.spectral import Spectral

# The default grid is a judgement between time and accuracy. Its width holds flows whose weight lies up to
# 7 − TAIL = 2.1 deviations from zero.
_DEFAULT_POINTS = 256
_DEFAULT_WIDTH = 7.0

# An exercise boundary is treated only if it has eight nodes on each side. On this many points, that is so over the
# middle half of the grid.
_FEWEST_POINTS = 32

# ζ may fall by this many roundings and still count as level. It is a judgement, which allows for a few operations in
# computing ζ.
_ROUNDINGS_IN_ZETA = 4


def _grid(points: int, width: float) -> Spectral:
    """Returns the spectral grid of a given size, or raises a ValueError if that is too small."""
    if points < _FEWEST_POINTS or width <= TAIL:
        raise ValueError(
            f"the grid needs at least {_FEWEST_POINTS} points and a width above {TAIL}, not {points} and {width}"
        )
    even_points = points + points % 2  # the modes are found on half of the grid
    return Spectral(even_points, width)


def _nan_if_zeta_falls(zeta: Float[Array, "calls"], value: Float[Array, ""]) -> Float[Array, ""]:
    """Returns the value, or NaN if ζ is negative or falls. Under jit, an error cannot depend on an array's values."""
    rises = jnp.diff(zeta, prepend=0)
    least_rises = -_ROUNDINGS_IN_ZETA * jnp.finfo(zeta.dtype).eps * zeta
    return jnp.where(jnp.all(rises >= least_rises), value, jnp.nan)


def rollback(
    payoff: Callable[[Float[Array, "calls points"]], Float[Array, "calls points"]],
    zeta: Float[ArrayLike, "calls"],
    *,
    points: int = _DEFAULT_POINTS,
    width: float = _DEFAULT_WIDTH,
) -> Float[Array, ""]:
    """Returns today's value of the right to take one of several payoffs: Vⱼ = max(Pⱼ, E[Vⱼ₊₁]).

    A date may have any number of exercise boundaries, and each is integrated to high order. A kink within a payoff
    that is taken costs an error of second order in the grid's spacing.

    Args:
        payoff: A function from states, with a row for each date, to the payoffs there in units of the numeraire.
        zeta: The state's variance on each date. The state starts at zero and has no drift.
        points: The number of nodes on each date. An odd number is rounded up.
        width: How many deviations of the state the nodes cover on each side of zero.

    Returns:
        The value, or NaN if ζ falls.

    Raises:
        ValueError: If there are fewer than 32 points, or the width is not above 4.9.

    Example:
        >>> round(float(rollback(lambda x: x, jnp.array([1.0]))), 4)  # E[max(x, 0)] = 1 / √2π
        0.3989
    """
    grid = _grid(points, width)
    zeta = jnp.asarray(zeta)
    deviations = deviation(zeta)
    payoffs = payoff(deviations[:, None] * jnp.asarray(grid.nodes, zeta.dtype))
    positive_zeta = deviations**2  # the solver divides by it
    return _nan_if_zeta_falls(zeta, grid.rollback(positive_zeta, payoffs, roots=None).value)


def bermudan_value(
    values: Float[ArrayLike, "calls flows"],
    H: Float[ArrayLike, "#calls flows"],
    zeta: Float[ArrayLike, "calls"],
    *,
    points: int = _DEFAULT_POINTS,
    width: float = _DEFAULT_WIDTH,
) -> Float[Array, ""]:
    """Returns today's value of the right to take one row of flows, each row on its own date.

    The first three arguments are those of `swaption_value`, with a row for each call.

    Args:
        values: Today's value of each flow that each call delivers, signed for the holder. Zeros pad both rows and
            columns.
        H: The model's H at each flow's payment date. One row may serve all the calls.
        zeta: The model's ζ at each call's notification date.
        points: The number of nodes on each date. An odd number is rounded up.
        width: How many deviations of the state the nodes cover on each side of zero.

    Returns:
        The value, in the units of `values`. It is NaN if ζ falls, or if the flows are so volatile that the grid needs
        more `width`.

    Raises:
        ValueError: If there are fewer than 32 points, or the width is not above 4.9.

    Example:
        The right to pay 1, in one year or in two, for a bond with a coupon of 3% that ends in three:

        >>> receivers = jnp.array([[-0.97, 0.03 * 0.94, 1.03 * 0.91], [0.0, -0.94, 1.03 * 0.91]])
        >>> round(float(bermudan_value(receivers, jnp.array([1.0, 2.0, 3.0]), jnp.array([1e-4, 2e-4]))), 4)
        0.0065
    """
    values = jnp.asarray(values)
    exercises = Exercises(values, unpadded(values, H), jnp.asarray(zeta))
    grid = _grid(points, width)
    payoffs = exercises.payoffs(grid.nodes, grid.reach)
    positive_zeta = deviation(exercises.zeta) ** 2  # the solver divides by it
    value = _nan_if_zeta_falls(exercises.zeta, grid.rollback(positive_zeta, payoffs, roots=None).value)
    return jnp.where(exercises.reach() <= grid.reach, value, jnp.nan)
