"""The default rollback: exact Gaussian steps on a grid that scales with the state's deviation.

On each date the grid holds z = x / √ζ. In z the state is an Ornstein-Uhlenbeck process, run for the time
½ log(ζ' / ζ) between two dates, and its generator is the same for every deal and date. Weighted by exp(−z²/4) the
generator is symmetric, so a step is a constant orthogonal matrix, a decay of each mode, and the transpose.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm.numerics.kink import Kink, positive_part
from jaxlgm.numerics.solver import GridSolver, OnGrid, Rollback, elapsed_times, inherited_shares

HostOrDevice = TypeVar("HostOrDevice", np.ndarray, Array)

# A kink is corrected only if the step up to its date spans this share of a cell. From 0.05 to 0.5 the errors are about
# the same; with no limit, those of deals with a level ζ are twenty times as large.
THINNEST_SMOOTHING_STEP = 0.3

_SQRT_TWO_PI = np.sqrt(2 * np.pi).item()


class _Call(NamedTuple):
    """What the rollback reads on one call date."""

    weighted_payoff: OnGrid
    elapsed: Float[Array, ""]  # until the next call
    is_smoothed: Bool[Array, ""]  # by the step up to this call


@dataclass(frozen=True)
class Spectral(GridSolver):
    """The solver that steps in the modes of the state's generator. The number of points must be even."""

    @property
    def cost(self) -> int:
        """A quarter of the points. It is a judgement: a lower cost puts more deals in a batch, for more memory."""
        return self.points // 4

    @property
    def weight(self) -> Float[np.ndarray, "points"]:
        """exp(−z²/4) at the nodes. Values are held multiplied by it, so they carry half of the normal density."""
        return np.exp(-(self.nodes**2) / 4)

    def smooths(self, step: HostOrDevice) -> HostOrDevice:
        """Returns whether a step of so many deviations is wide enough for the kink at its end to be corrected.

        A correction ripples over 16 nodes. If no step smooths it, the next date corrects the ripples, and they grow.
        """
        return step > THINNEST_SMOOTHING_STEP * self.spacing

    def rollback(
        self, zeta: Float[Array, "calls"], payoffs: Float[Array, "calls points"], roots: int | None = 1
    ) -> Rollback:
        """Returns the value of the right to take one of the `payoffs`, each given on `nodes` · √ζ of its date.

        Up to `roots` exercise boundaries on a date are integrated to high order, or all of them if it is None.
        """
        weight = jnp.asarray(self.weight, payoffs.dtype)
        rest_of_density = weight / _SQRT_TWO_PI

        def step(later: OnGrid, call: _Call) -> tuple[OnGrid, Kink]:
            payoff = call.weighted_payoff
            hold = self._diffuse(later, call.elapsed)
            kink = positive_part(payoff - hold, rest_of_density, roots)
            return hold + (payoff - hold) * jnp.where(call.is_smoothed, kink.weights, payoff > hold), kink

        step_deviations = jnp.sqrt(jnp.maximum(1 - lax.stop_gradient(inherited_shares(zeta)), 0))
        calls = _Call(payoffs * weight, elapsed_times(zeta), self.smooths(step_deviations))
        on_first_call, kinks = lax.scan(step, jnp.zeros_like(weight), calls, reverse=True)
        boundary = self.nodes[0].item() + kinks.position * self.spacing
        return Rollback(
            value=self.spacing * (on_first_call * rest_of_density).sum(),
            boundary=boundary,
            direction=kinks.direction,
            kinks=kinks.corrected / self.spacing,
            stray=kinks.uncorrected.sum() / self.spacing,
        )

    def expected(self, later: OnGrid, elapsed: Float[Array, ""]) -> OnGrid:
        weight = jnp.asarray(self.weight, later.dtype)
        return self._diffuse(later * weight, elapsed) / weight

    def first_passage(
        self, zeta: Float[Array, "calls"], regions: Float[Array, "calls points"]
    ) -> Float[Array, "calls"]:
        """Returns the probability that each date is the first on which the state is where `regions` is positive.

        The chance of not having stopped is carried forward in time. The weighted generator is symmetric, so the step
        is the same as the one that carries values back. A region may have two edges.
        """
        weight = jnp.asarray(self.weight, regions.dtype)
        rest_of_density = weight / _SQRT_TWO_PI

        def step(alive: OnGrid, date: tuple[OnGrid, Float[Array, ""]]) -> tuple[OnGrid, Float[Array, ""]]:
            region, elapsed = date
            stopped = alive * positive_part(region, rest_of_density * weight, roots=2).weights
            return self._diffuse(alive - stopped, elapsed), self.spacing * (stopped * rest_of_density).sum()

        _, probabilities = lax.scan(step, weight, (regions, elapsed_times(zeta)))
        return probabilities

    def _diffuse(self, weighted: OnGrid, elapsed: Float[Array, ""]) -> OnGrid:
        """Returns weighted values after a step: they are split into modes, which decay and are summed again."""
        rates, shapes = (jnp.asarray(array, weighted.dtype) for array in _whole_modes(self))
        decayed = jnp.matmul(weighted, shapes, precision="highest") * jnp.exp(-rates * elapsed)
        return jnp.matmul(decayed, shapes.T, precision="highest")


class Modes(NamedTuple):
    """The modes of the state's generator, which are even or odd. Each is given on the lower half of the grid."""

    rates: Float[np.ndarray, "2 modes"]  # of decay; the even modes first
    shapes: Float[np.ndarray, "2 half modes"]  # of norm one over the whole grid


@cache
def modes(grid: Spectral) -> Modes:
    """Returns the eigenvalues and eigenvectors of the weighted generator.

    The generator is symmetric about z = 0, so the even and the odd modes are each found on half of the grid.
    """
    half = grid.points // 2
    lower_rows = _generator(grid)[:half]
    same_side = lower_rows[:, :half]
    mirrored = lower_rows[:, half:][:, ::-1]
    rates, shapes = np.linalg.eigh(np.stack([same_side + mirrored, same_side - mirrored]))
    return Modes(rates, shapes / np.sqrt(2))  # the lower half holds half of a mode's squared norm


def _generator(grid: Spectral) -> Float[np.ndarray, "points points"]:
    """Returns the matrix of −d²/dz² + z²/4 − ½ on the nodes, for a state that is reflected at the grid's edges.

    The second derivative is taken on cosines. Reflection means that the unweighted value has no slope at an edge, so
    the weighted one, u, has u′ = −z u / 2 there. Integration by parts turns that into ½ width · u² at each edge.
    """
    points = grid.points
    orders = np.arange(points)
    norms = np.sqrt(np.where(orders > 0, 2, 1) / points)

    def cosines(positions: Float[np.ndarray, "positions"]) -> Float[np.ndarray, "positions orders"]:
        """Returns the orthonormal cosines at some positions, which are counted in cells from the lower edge."""
        return np.cos(np.pi * np.outer(positions, orders) / points) * norms

    basis = cosines(np.arange(points) + 0.5)
    frequencies = np.pi * orders / (2 * grid.width)
    to_edges = cosines(np.array([0, points])) @ basis.T
    reflection = grid.width / (2 * grid.spacing) * to_edges.T @ to_edges
    return (basis * frequencies**2) @ basis.T + np.diag(grid.nodes**2 / 4 - 0.5) + reflection


@cache
def _whole_modes(grid: Spectral) -> tuple[Float[np.ndarray, "points"], Float[np.ndarray, "points points"]]:
    """Returns the rates and the shapes of all the modes, over the whole grid."""
    rates, (even, odd) = modes(grid)
    return rates.ravel(), np.block([[even, odd], [even[::-1], -odd[::-1]]])
