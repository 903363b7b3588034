"""A rollback's step for two Gaussian states.

The grid has two axes, each in deviations of its own coordinate. The exercise boundary crosses the first, *along* which
kinks are integrated to high order. The second, *across*, is chosen so that the move into each date is independent on
the two. A step is then an ordinary one on each axis, and an interpolation to the axes of the date before.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm.numerics.interpolation import USUAL_ORDER, lagrange
from jaxlgm.numerics.kink import Kink, positive_part
from jaxlgm.numerics.solver import GridSolver
from jaxlgm.numerics.spectral import Spectral

OnPlane = Float[Array, "points across"]
PerDate = Float[Array, "*dates"]

_WIDTH_ACROSS = 5.5  # in deviations
_ORDER_ALONG = 8  # of the interpolation on the first axis, where a kink has been smoothed by only one step


class Turn(NamedTuple):
    """How the first axis turns: the next date's expected coordinate is `scale` · along + `tilt` · across."""

    scale: PerDate
    tilt: PerDate


class StepAcross(NamedTuple):
    """The step to the next date on the second axis. Each expected coordinate is in its own deviations."""

    elapsed: PerDate  # as `elapsed_times` measures it
    stretch: PerDate  # the expected coordinate is `stretch` · across + `shear` · the expected one along
    shear: PerDate
    turn: Turn | None = None  # None if the first axis keeps its direction


@dataclass(frozen=True)
class Plane:
    """A grid of two axes. With one point across, it is the first axis alone."""

    along: GridSolver
    points_across: int

    @property
    def across(self) -> Spectral:
        """The grid of the second axis."""
        return Spectral(self.points_across, _WIDTH_ACROSS)

    def expected(self, later: OnPlane, elapsed: Float[Array, ""], step: StepAcross | None) -> OnPlane:
        """Returns the expectation of a date's values one step earlier. `elapsed` is the step on the first axis."""
        values = jax.vmap(self.along.expected, (1, None), 1)(later, elapsed)
        if step is None:
            return values
        along, across = (jnp.asarray(grid.nodes, values.dtype) for grid in (self.along, self.across))
        values = jax.vmap(self.across.expected, (0, None))(values, step.elapsed)
        values = _along_rows(values, self.across, step.stretch * across + step.shear * along[:, None])
        if step.turn is None:
            return values
        wanted = step.turn.scale * along + step.turn.tilt * across[:, None]
        return _along_rows(values.T, self.along, wanted, order=_ORDER_ALONG).T

    def positive_part(self, gain: OnPlane, roots: int = 1) -> Kink:
        """Returns the kink of each line along the first axis, with those lines on the last axis of every field."""
        density = jnp.asarray(self.along.density, gain.dtype)
        return jax.vmap(partial(positive_part, roots=roots), (1, None), -1)(gain, density)

    def mean_across(self, values: Float[Array, "*shape across"]) -> Float[Array, "*shape"]:
        """Returns the expectation over the second axis alone."""
        return values[..., 0] if self.points_across == 1 else self.across.mean(values)


def _along_rows(
    values: Float[Array, "rows nodes"], grid: GridSolver, wanted: Float[Array, "rows points"], order: int = USUAL_ORDER
) -> Float[Array, "rows points"]:
    """Returns each row of values, which are on a grid's nodes, at that row's `wanted` deviations."""
    positions = (wanted - grid.nodes[0].item()) / grid.spacing
    return jax.vmap(partial(lagrange, order=order))(values[..., None], positions)[..., 0]


def sum_of_exponentials(
    weights: Float[Array, "dates flows"],
    along: Float[Array, "dates flows points"],
    across: Float[Array, "dates flows across"],
) -> Float[Array, "dates points across"]:
    """Returns Σ weight · exp(−along − across) over each date's flows, which is a matrix product."""
    return jnp.einsum("dfi,dfj->dij", jnp.exp(-along), weights[..., None] * jnp.exp(-across), precision="highest")
