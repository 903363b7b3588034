"""The rollback of section 4 of Hagan, "Methodology for callable swaps and Bermudan exercise into swaptions".

Each step is a weighted sum of linearly interpolated values, with a correction for the kink. It is second order.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.solver import Crossing, GridSolver, Rollback

_WEIGHTS_WIDTH = 5.5


@dataclass(frozen=True)
class Hagan(GridSolver):
    @property
    def cost(self) -> int:
        return self.points**2 // 8

    def weights(self) -> tuple[Float[np.ndarray, "nodes"], Float[np.ndarray, "nodes"]]:
        """Gaussian nodes, half as dense as the grid, and weights for a piecewise linear integrand (4.12, 4.13)."""
        h = 2 * self.spacing
        y = h * np.arange(-round(_WEIGHTS_WIDTH / h), round(_WEIGHTS_WIDTH / h) + 1)
        below = np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in y])
        ramps = y * below + np.exp(-(y**2) / 2) / math.sqrt(2 * math.pi)
        w = np.diff(np.diff(ramps) / h, prepend=0, append=1)
        m0, m2, m4 = ((w * y**power).sum() for power in (0, 2, 4))
        return y, w * (m4 - m2 - (m2 - m0) * y**2) / (m0 * m4 - m2**2)

    def expected(self, later: Float[Array, "points"], elapsed: Float[Array, ""]) -> Float[Array, "points"]:
        return self._summed(later, *self._transition(jnp.exp(-2 * elapsed)))

    def _transition(self, kept: Float[Array, ""]) -> tuple[Float[Array, "points"], Float[Array, ""]]:
        """The mean and deviation of a step, given the share of a date's variance that the date before already has."""
        return jnp.sqrt(kept + 1e-30) * jnp.asarray(self.nodes, kept.dtype), jnp.sqrt(jnp.maximum(1 - kept, 1e-12))

    def _summed(self, value: Float[Array, "points"], mean: Float[Array, "points"], std: Float[Array, ""]) -> Array:
        y, w = (jnp.asarray(each, value.dtype) for each in self.weights())
        cells = jnp.clip((mean[:, None] + std * y - self.nodes[0].item()) / self.spacing, 0, self.points - 1)
        left = jnp.minimum(cells.astype(jnp.int32), self.points - 2)
        return ((value[left] + (cells - left) * (value[left + 1] - value[left])) * w).sum(-1)

    def rollback(self, zeta: Float[Array, "calls"], payoffs: Float[Array, "calls points"], roots: int = 1) -> Rollback:
        z = jnp.asarray(self.nodes, payoffs.dtype)

        def step(hold: Array, call: tuple[Array, Array]) -> tuple[Array, Crossing]:
            payoff, (mean, std) = call[0], self._transition(call[1])
            crossing, summed = self.crossing(payoff - hold), self._summed(jnp.maximum(payoff, hold), mean, std)
            excess = crossing.before * crossing.after / (2 * crossing.size)  # of the chord over the maximum (4.22)
            middle, span = (z[crossing.cell] + self.spacing / 2 - mean) / std, self.spacing / std
            chance = jnp.where(span <= 1, span * pdf(middle), cdf(middle + span / 2) - cdf(middle - span / 2))
            return summed - excess * chance, crossing

        calls = (payoffs, jnp.pad(zeta[:-1], (1, 0)) / zeta)
        today, crossings = lax.scan(step, jnp.zeros_like(z), calls, reverse=True)
        return self.result(today[self.points // 2], crossings)
