"""The default rollback: exact Gaussian steps on a grid that scales with the state's deviation.

On each date the grid holds z = x / √ζ. In z the state is an Ornstein-Uhlenbeck process, run for the time
½ log(ζ' / ζ) between two dates, and its generator is the same for every deal and date. Weighted by exp(−z²/4) the
generator is symmetric, so a step is a constant orthogonal matrix, a decay of each mode, and the transpose.
"""

from dataclasses import dataclass
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.numerics.kink import Kink, positive_part
from jaxlgm.numerics.solver import Rollback, Uniform, elapsed_times


@dataclass(frozen=True)
class Spectral(Uniform):
    @property
    def cost(self) -> int:
        return self.points // 4

    def rollback(
        self, zeta: Float[Array, "calls"], payoffs: Float[Array, "calls points"], roots: int | None = 1
    ) -> Rollback:
        weight = jnp.asarray(np.exp(-(self.nodes**2) / 4), payoffs.dtype)
        density = weight / np.sqrt(2 * np.pi).item()

        def step(later: Array, call: tuple[Array, Array]) -> tuple[Array, Kink]:
            payoff, elapsed = call
            hold = self._diffuse(later, elapsed)
            kink = positive_part(payoff - hold, density, roots)
            return hold + (payoff - hold) * kink.weights, kink

        calls = (payoffs * weight, elapsed_times(zeta))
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
        rates, modes = (jnp.asarray(array, weighted.dtype) for array in _modes(self))
        decayed = jnp.matmul(weighted, modes, precision="highest") * jnp.exp(-rates * elapsed)
        return jnp.matmul(decayed, modes.T, precision="highest")


@cache
def _modes(grid: Spectral) -> tuple[Float[np.ndarray, "points"], Float[np.ndarray, "points points"]]:
    """Eigenvalues and eigenvectors of −d²/dz² + z²/4 − ½, on cosines, with the state reflected at the edges."""
    n = grid.points

    def cosines(cells: np.ndarray) -> np.ndarray:
        return np.cos(np.pi * np.outer(cells, np.arange(n)) / n) * np.sqrt(np.where(np.arange(n), 2, 1) / n)

    basis, frequencies = cosines(np.arange(n) + 0.5), np.pi * np.arange(n) / (2 * grid.width)
    edges = cosines(np.array([0, n])) @ basis.T
    reflection = grid.width / (2 * grid.spacing) * edges.T @ edges
    return np.linalg.eigh((basis * frequencies**2) @ basis.T + np.diag(grid.nodes**2 / 4 - 0.5) + reflection)
