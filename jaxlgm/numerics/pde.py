"""A finite-difference rollback: Crank-Nicolson, damped by implicit half steps after each kink.

In z = x / √ζ and τ = ½ log ζ the value solves −∂V/∂τ = V″ − z V′. It is second order in both.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.numerics.solver import Crossing, GridSolver, Rollback, elapsed_times

Column = Float[Array, "points"]

_DAMPED_STEPS = 2


def _tridiagonal(below: Column, diagonal: Column, above: Column) -> Callable[[Column], Column]:
    """A solver by parallel cyclic reduction, whose log₂ n passes are each one vector operation."""
    passes = []
    for shift in (1 << level for level in range(math.ceil(math.log2(len(diagonal))))):
        down, up = -below / jnp.roll(diagonal, shift), -above / jnp.roll(diagonal, -shift)
        diagonal = diagonal + down * jnp.roll(above, shift) + up * jnp.roll(below, -shift)
        below, above = lax.optimization_barrier((down * jnp.roll(below, shift), up * jnp.roll(above, -shift)))
        passes.append((shift, down, up))

    def solve(right: Column) -> Column:
        for shift, down, up in passes:
            right = lax.optimization_barrier(right + down * jnp.roll(right, shift) + up * jnp.roll(right, -shift))
        return right / diagonal

    return solve


@dataclass(frozen=True)
class CrankNicolson(GridSolver):
    steps: int  # between two calls

    @property
    def cost(self) -> int:
        return 4 * self.points * self.steps

    def expected(self, later: Column, elapsed: Float[Array, ""]) -> Column:
        z, h, half = jnp.asarray(self.nodes, later.dtype), self.spacing, elapsed / self.steps / 2
        below, above = (1 / h**2 + z / (2 * h)).at[0].set(0), (1 / h**2 - z / (2 * h)).at[-1].set(0)  # reflecting edges
        implicit = _tridiagonal(-half * below, 1 + half * (below + above), -half * above)

        def advance(value: Column, damped: Array) -> tuple[Column, None]:
            """An implicit half step, or the Crank-Nicolson step that is its extrapolation."""
            halfway = implicit(value)
            return jnp.where(damped, halfway, 2 * halfway - value), None

        return lax.scan(advance, later, jnp.arange(self.steps + _DAMPED_STEPS) < 2 * _DAMPED_STEPS)[0]

    def rollback(self, zeta: Float[Array, "calls"], payoffs: Float[Array, "calls points"], roots: int = 1) -> Rollback:
        points = jnp.arange(self.points)

        def step(later: Column, call: tuple[Column, Array]) -> tuple[Column, Crossing]:
            payoff, hold = call[0], self.expected(later, call[1])
            crossing = self.crossing(payoff - hold)
            # The node nearest the boundary takes its cell's mean, so that the price is smooth in the boundary.
            share = crossing.before / crossing.size
            mean = crossing.found * crossing.size * (jnp.minimum(share, 1 - share) - 0.5) ** 2 / 2
            return jnp.maximum(payoff, hold) + mean * (points == crossing.cell + (share > 0.5)), crossing

        first, crossings = lax.scan(step, jnp.zeros_like(payoffs[0]), (payoffs, elapsed_times(zeta)), reverse=True)
        return self.result(self.mean(first), crossings)
