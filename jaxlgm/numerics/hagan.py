"""The rollback of section 4 of Hagan, "Methodology for callable swaps and Bermudan exercise into swaptions".

Each step is a weighted sum of linearly interpolated values, with a correction for the kink. It is second order.
Equation numbers are those of the paper.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.numerics.normal import cdf, pdf
from jaxlgm.numerics.solver import Crossing, GridSolver, OnGrid, Rollback, inherited_shares

# The quadrature covers this many deviations on each side. Section 4.3 recommends 4 to 5.5.
_QUADRATURE_WIDTH = 5.5

# A step reads about points² / 2 values. It is a judgement to count points² over this as held at once: a larger divisor
# puts more deals in a batch, and takes more memory.
_COST_DIVISOR = 8

# These keep two square roots differentiable at zero: on the step from today, and where ζ is level. The sizes are
# judgements. The second is the larger because its root is divided by.
_LEAST_INHERITED_SHARE = 1e-30
_LEAST_STEP_VARIANCE = 1e-12


class _Transition(NamedTuple):
    """The normal distribution of z on one date, given each node of the date before."""

    mean: OnGrid
    deviation: Float[Array, ""]


@dataclass(frozen=True)
class Hagan(GridSolver):
    """Hagan's solver, which takes each expectation by quadrature. The points must be odd, so that one is at zero."""

    @property
    def cost(self) -> int:
        return self.points**2 // _COST_DIVISOR

    def expected(self, later: OnGrid, elapsed: Float[Array, ""]) -> OnGrid:
        return self._integrate(later, self._transition(jnp.exp(-2 * elapsed)))

    def rollback(self, zeta: Float[Array, "calls"], payoffs: Float[Array, "calls points"], roots: int = 1) -> Rollback:
        nodes = jnp.asarray(self.nodes, payoffs.dtype)

        def step(hold: OnGrid, call: tuple[OnGrid, Float[Array, ""]]) -> tuple[OnGrid, Crossing]:
            """Returns the value of holding the option on the date before a call, and that call's crossing."""
            payoff, inherited_share = call
            transition = self._transition(inherited_share)
            crossing = self.crossing(payoff - hold)
            integral = self._integrate(jnp.maximum(payoff, hold), transition)

            # In the cell of the kink, the interpolating chord lies above the maximum by this much on average (4.22a).
            excess = crossing.before * crossing.after / (2 * crossing.size)

            # The chance of landing in that cell is from the midpoint rule (4.22b), unless the cell is wide (4.22c).
            middle = (nodes[crossing.cell] + self.spacing / 2 - transition.mean) / transition.deviation
            span = self.spacing / transition.deviation
            chance = jnp.where(span <= 1, span * pdf(middle), cdf(middle + span / 2) - cdf(middle - span / 2))
            return integral - excess * chance, crossing

        calls = (payoffs, inherited_shares(zeta))
        today, crossings = lax.scan(step, jnp.zeros_like(nodes), calls, reverse=True)
        return self.result(today[self.points // 2], crossings)

    def _transition(self, inherited_share: Float[Array, ""]) -> _Transition:
        """Returns the distribution of a step, given the share of a date's variance that the date before already has."""
        return _Transition(
            mean=jnp.sqrt(inherited_share + _LEAST_INHERITED_SHARE) * jnp.asarray(self.nodes, inherited_share.dtype),
            deviation=jnp.sqrt(jnp.maximum(1 - inherited_share, _LEAST_STEP_VARIANCE)),
        )

    def _integrate(self, values: OnGrid, transition: _Transition) -> OnGrid:
        """Returns the expectation of `values` from each node. They are linear between nodes and flat outside (4.15)."""
        draws, weights = (jnp.asarray(array, values.dtype) for array in self._quadrature())
        landings = transition.mean[:, None] + transition.deviation * draws
        positions = jnp.clip((landings - self.nodes[0].item()) / self.spacing, 0, self.points - 1)
        left = jnp.minimum(positions.astype(jnp.int32), self.points - 2)
        interpolated = values[left] + (positions - left) * (values[left + 1] - values[left])
        return (interpolated * weights).sum(-1)

    def _quadrature(self) -> tuple[Float[np.ndarray, "draws"], Float[np.ndarray, "draws"]]:
        """Returns normal draws, half as dense as the grid, and their weights for a piecewise linear integrand."""
        spacing = 2 * self.spacing
        on_each_side = round(_QUADRATURE_WIDTH / spacing)
        draws = spacing * np.arange(-on_each_side, on_each_side + 1)

        # A draw's weight is the expectation of its hat function, which is a second difference of ramps (4.12).
        chances_below = np.array([math.erfc(-draw / math.sqrt(2)) / 2 for draw in draws])
        ramps = draws * chances_below + np.exp(-(draws**2) / 2) / math.sqrt(2 * math.pi)  # E[max(draw − Z, 0)]
        weights = np.diff(np.diff(ramps) / spacing, prepend=0, append=1)

        # A factor that is linear in the square of the draw makes both the total and the variance one (4.13).
        total, second, fourth = ((weights * draws**power).sum() for power in (0, 2, 4))
        return draws, weights * (fourth - second - (second - total) * draws**2) / (total * fourth - second**2)
