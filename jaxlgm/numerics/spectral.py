"""The default rollback: exact Gaussian steps on a grid that scales with the state's deviation.

On each date the grid holds z = x / √ζ. In z the state is an Ornstein-Uhlenbeck process, run for the time
½ log(ζ' / ζ) between two dates, and its generator is the same for every deal and date. Weighted by exp(−z²/4) the
generator is symmetric, so a step is a constant orthogonal matrix, a decay of each mode, and the transpose.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.numerics.kink import Kink, positive_part
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times

# A kink is corrected only if the step up to its date spans this share of a cell. From 0.05 to 0.5 the errors are about
# the same; with no limit, those of deals with a level ζ are twenty times as large.
_THINNEST = 0.3


@dataclass(frozen=True)
class Spectral(GridSolver):
    @property
    def cost(self) -> int:
        return self.points // 4

    def smooths(self, step: Any) -> Any:
        """Returns whether a step of so many deviations is wide enough for the kink at its end to be corrected.

        A correction ripples over 16 nodes. If no step smooths it, the next date corrects the ripples, and they grow.
        """
        return step > _THINNEST * self.spacing

    def rollback(
        self, zeta: Float[Array, "calls"], payoffs: Float[Array, "calls points"], roots: int | None = 1
    ) -> Rollback:
        weight = jnp.asarray(np.exp(-(self.nodes**2) / 4), payoffs.dtype)
        density = weight / np.sqrt(2 * np.pi).item()

        def step(later: Array, call: tuple[Array, Array, Array]) -> tuple[Array, Kink]:
            payoff, elapsed, is_smoothed = call
            hold = self._diffuse(later, elapsed)
            kink = positive_part(payoff - hold, density, roots)
            return hold + (payoff - hold) * jnp.where(is_smoothed, kink.weights, payoff > hold), kink

        steps = jnp.sqrt(jnp.maximum(1 - lax.stop_gradient(jnp.pad(zeta[:-1], (1, 0)) / zeta), 0))
        calls = (payoffs * weight, elapsed_times(zeta), self.smooths(steps))
        first, kinks = lax.scan(step, jnp.zeros_like(weight), calls, reverse=True)
        h = self.spacing
        boundary = self.nodes[0].item() + kinks.position * h
        return Rollback(
            h * (first * density).sum(), boundary, kinks.direction, kinks.corrected / h, kinks.uncorrected.sum() / h
        )

    def expected(self, later: Float[Array, "points"], elapsed: Float[Array, ""]) -> Float[Array, "points"]:
        weight = jnp.asarray(np.exp(-(self.nodes**2) / 4), later.dtype)
        return self._diffuse(later * weight, elapsed) / weight

    def first_passage(self, zeta: Float[Array, "calls"], regions: Float[Array, "calls points"]) -> Array:
        """The probability that each date is the first on which the state is where `regions` is positive."""
        weight = jnp.asarray(np.exp(-(self.nodes**2) / 4), regions.dtype)
        density = weight / np.sqrt(2 * np.pi).item()

        def step(alive: Array, call: tuple[Array, Array]) -> tuple[Array, Array]:
            stopped = alive * positive_part(call[0], density * weight, roots=2).weights
            return self._diffuse(alive - stopped, call[1]), self.spacing * (stopped * density).sum()

        return lax.scan(step, weight, (regions, elapsed_times(zeta)))[1]

    def _diffuse(self, weighted: Float[Array, "points"], elapsed: Float[Array, ""]) -> Float[Array, "points"]:
        rates, shapes = (jnp.asarray(array, weighted.dtype) for array in _whole_modes(self))
        decayed = jnp.matmul(weighted, shapes, precision="highest") * jnp.exp(-rates * elapsed)
        return jnp.matmul(decayed, shapes.T, precision="highest")


class Modes(NamedTuple):
    """The modes of the state's generator, which are even or odd. Each is given on the lower half of the grid."""

    rates: Float[np.ndarray, "2 modes"]  # of decay; the even modes first
    shapes: Float[np.ndarray, "2 half modes"]  # of norm one over the whole grid


@cache
def modes(grid: Spectral) -> Modes:
    """Returns the eigenvalues and eigenvectors of −d²/dz² + z²/4 − ½, on cosines, reflected at the edges."""
    n, half = grid.points, grid.points // 2

    def cosines(cells: np.ndarray) -> np.ndarray:
        return np.cos(np.pi * np.outer(cells, np.arange(n)) / n) * np.sqrt(np.where(np.arange(n), 2, 1) / n)

    basis, frequencies = cosines(np.arange(n) + 0.5), np.pi * np.arange(n) / (2 * grid.width)
    edges = cosines(np.array([0, n])) @ basis.T
    reflection = grid.width / (2 * grid.spacing) * edges.T @ edges
    generator = (basis * frequencies**2) @ basis.T + np.diag(grid.nodes**2 / 4 - 0.5) + reflection
    near, mirrored = generator[:half, :half], generator[:half, : half - 1 : -1]
    rates, shapes = np.linalg.eigh(np.stack([near + mirrored, near - mirrored]))
    return Modes(rates, shapes / np.sqrt(2))


@cache
def _whole_modes(grid: Spectral) -> tuple[Float[np.ndarray, "points"], Float[np.ndarray, "points points"]]:
    """Returns the rates and the shapes of all the modes, over the whole grid."""
    rates, (even, odd) = modes(grid)
    return rates.ravel(), np.block([[even, odd], [even[::-1], -odd[::-1]]])
