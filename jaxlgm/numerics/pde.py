"""A finite-difference rollback: Crank-Nicolson, damped by implicit half steps after each kink.

In z = x / √ζ and τ = ½ log ζ the value solves −∂V/∂τ = V″ − z V′. The scheme is second order in both.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm.numerics.solver import Crossing, GridSolver, OnGrid, Rollback, elapsed_times

# Crank-Nicolson does not damp the ripples that a kink starts. So this many steps back from each call are each taken as
# two implicit half steps, which do. That is Rannacher's start, with its usual length.
_DAMPED_STEPS = 2

# It is a judgement to count this many arrays as held for each time step: fewer would put more deals in a batch, and
# take more memory.
_ARRAYS_PER_STEP = 4


class _Reduction(NamedTuple):
    """One pass of cyclic reduction, which adds to each equation multiples of those `shift` rows before and after it."""

    shift: int
    of_earlier: OnGrid
    of_later: OnGrid


def _tridiagonal_solver(below: OnGrid, diagonal: OnGrid, above: OnGrid) -> Callable[[OnGrid], OnGrid]:
    """Returns a function that solves a tridiagonal system for any right side.

    It uses parallel cyclic reduction. Each pass doubles the distance from the diagonal to the other two bands, so after
    log₂ n passes, each of them one vector operation, only the diagonal is left.
    """
    reductions = []
    for level in range(math.ceil(math.log2(len(diagonal)))):
        shift = 1 << level
        of_earlier = -below / jnp.roll(diagonal, shift)
        of_later = -above / jnp.roll(diagonal, -shift)
        diagonal = diagonal + of_earlier * jnp.roll(above, shift) + of_later * jnp.roll(below, -shift)
        bands = (of_earlier * jnp.roll(below, shift), of_later * jnp.roll(above, -shift))
        below, above = lax.optimization_barrier(bands)
        reductions.append(_Reduction(shift, of_earlier, of_later))

    def solve(right_side: OnGrid) -> OnGrid:
        for shift, of_earlier, of_later in reductions:
            reduced = right_side + of_earlier * jnp.roll(right_side, shift) + of_later * jnp.roll(right_side, -shift)
            right_side = lax.optimization_barrier(reduced)
        return right_side / diagonal

    return solve


@dataclass(frozen=True)
class CrankNicolson(GridSolver):
    """The finite-difference solver, with central differences in z and reflecting edges."""

    steps: int  # in time, between two calls

    @property
    def cost(self) -> int:
        return _ARRAYS_PER_STEP * self.points * self.steps

    def expected(self, later: OnGrid, elapsed: Float[Array, ""]) -> OnGrid:
        nodes = jnp.asarray(self.nodes, later.dtype)
        half_step = elapsed / self.steps / 2

        # These are the weights of each node's two neighbours in V″ − z V′. Nothing passes the edges.
        diffusion = 1 / self.spacing**2
        below = (diffusion + nodes / (2 * self.spacing)).at[0].set(0)
        above = (diffusion - nodes / (2 * self.spacing)).at[-1].set(0)
        implicit_half_step = _tridiagonal_solver(
            below=-half_step * below, diagonal=1 + half_step * (below + above), above=-half_step * above
        )

        def advance(value: OnGrid, is_damped: Bool[Array, ""]) -> tuple[OnGrid, None]:
            """Takes an implicit half step, or the Crank-Nicolson step that is its extrapolation."""
            halfway = implicit_half_step(value)
            return jnp.where(is_damped, halfway, 2 * halfway - value), None

        are_damped = jnp.arange(self.steps + _DAMPED_STEPS) < 2 * _DAMPED_STEPS
        earlier, _ = lax.scan(advance, later, are_damped)
        return earlier

    def rollback(self, zeta: Float[Array, "calls"], payoffs: Float[Array, "calls points"], roots: int = 1) -> Rollback:
        node_numbers = jnp.arange(self.points)

        def step(later: OnGrid, call: tuple[OnGrid, Float[Array, ""]]) -> tuple[OnGrid, Crossing]:
            """Returns the option's value on a call date, from that on the next, and the call's crossing."""
            payoff, elapsed = call
            hold = self.expected(later, elapsed)
            crossing = self.crossing(payoff - hold)

            # The node nearest the boundary takes the mean over the half cell on each side of it, so that the price is
            # smooth in the boundary. That adds the area of the triangle that lies beyond the boundary.
            offset = crossing.before / crossing.size  # of the boundary from the lower node, in cells
            triangle = crossing.exists * crossing.size * (jnp.minimum(offset, 1 - offset) - 0.5) ** 2 / 2
            best = jnp.maximum(payoff, hold)
            nearest_node = crossing.cell + (offset > 0.5)
            return best + triangle * (node_numbers == nearest_node), crossing

        after_last_call = jnp.zeros_like(payoffs[0])
        on_first_call, crossings = lax.scan(step, after_last_call, (payoffs, elapsed_times(zeta)), reverse=True)
        return self.result(self.mean(on_first_call), crossings)
