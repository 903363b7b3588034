"""The rollback as pure functions of arrays, for use under a caller's own jit, vmap and grad."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float

from jaxlgm.gaussian.state import deviation, unpadded
from jaxlgm.numerics.solver import TAIL
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.claims import Bermudan


def _grid(points: int, width: float) -> Spectral:
    if points < 32 or width <= TAIL:
        raise ValueError(f"the grid needs at least 32 points and a width above {TAIL}, not {points} and {width}")
    return Spectral(points + points % 2, width)  # the modes are found on half of the grid


def _if_rising(zeta: Float[Array, "calls"], value: Float[Array, ""]) -> Float[Array, ""]:
    return jnp.where(jnp.all(jnp.diff(zeta, prepend=0) >= -4 * jnp.finfo(zeta.dtype).eps * zeta), value, jnp.nan)


def rollback(
    payoff: Callable[[Float[Array, "calls points"]], Float[Array, "calls points"]],
    zeta: Float[ArrayLike, "calls"],
    *,
    points: int = 256,
    width: float = 7.0,
) -> Float[Array, ""]:
    """Today's value of the right to take one of several payoffs: Vⱼ = max(Pⱼ, E[Vⱼ₊₁]).

    The state has no drift, and variance `zeta[j]` on date j. `payoff` maps states, a row per date, to payoffs in
    units of the numeraire. The grid has `points` nodes over ±`width` deviations. The result is NaN if ζ falls.

    A date may have any number of exercise boundaries, and each is integrated to high order. A kink within a payoff
    that is taken costs an error of second order in the grid's spacing.

    >>> round(float(rollback(lambda x: x, jnp.array([1.0]))), 4)  # E[max(x, 0)] = 1 / √2π
    0.3989
    """
    grid, zeta = _grid(points, width), jnp.asarray(zeta)
    std = deviation(zeta)
    payoffs = payoff(std[:, None] * jnp.asarray(grid.nodes, zeta.dtype))
    return _if_rising(zeta, grid.rollback(std**2, payoffs, roots=None).value)


def bermudan_value(
    values: Float[ArrayLike, "calls flows"],
    H: Float[ArrayLike, "#calls flows"],
    zeta: Float[ArrayLike, "calls"],
    *,
    points: int = 256,
    width: float = 7.0,
) -> Float[Array, ""]:
    """Today's value of the right to take one row of flows, each row on its own date.

    The arguments are those of `swaption_value`, a row per call. Zeros pad both rows and columns. The result is NaN
    if ζ falls, or if the flows are so volatile that the grid needs more `width`.

    >>> receivers = jnp.array([[-0.97, 0.03 * 0.94, 1.03 * 0.91], [0.0, -0.94, 1.03 * 0.91]])
    >>> round(float(bermudan_value(receivers, jnp.array([1.0, 2.0, 3.0]), jnp.array([1e-4, 2e-4]))), 4)
    0.0065
    """
    values = jnp.asarray(values)
    exercises = Bermudan(values, unpadded(values, H), jnp.asarray(zeta))
    grid = _grid(points, width)
    payoffs = exercises.payoffs(grid.nodes, grid.reach)
    value = _if_rising(exercises.zeta, grid.rollback(deviation(exercises.zeta) ** 2, payoffs, roots=None).value)
    return jnp.where(exercises.reach() <= width - TAIL, value, jnp.nan)
