"""What every rollback solver takes and gives. A solver knows only variances, and payoffs on its grid."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray

TAIL = 4.9  # deviations of grid kept beyond the furthest flow's weight


class Rollback(NamedTuple):
    value: Float[AnyArray, ""]
    boundary: Float[AnyArray, "calls"]  # in deviations of the state; infinite where the grid holds none
    direction: Float[AnyArray, "calls"]  # +1: exercise above the boundary; −1: below it
    kinks: Float[AnyArray, "calls"]  # the jump in slope at each boundary, times the density there
    stray: Float[AnyArray, ""]  # the same, summed over any further boundaries
    europeans: Float[AnyArray, "calls"] | None = None  # for a claim that has no closed form for them


class Crossing(NamedTuple):
    """The cell in which the gain from exercise changes sign, and its size at the cell's two ends."""

    found: Bool[Array, ""]
    cell: Int[Array, ""]
    before: Float[Array, ""]
    after: Float[Array, ""]
    above: Bool[Array, ""]  # the gain is positive above the cell; with none found, everywhere

    @property
    def size(self) -> Float[Array, ""]:
        return jnp.where(self.found, self.before + self.after, 1)


@dataclass(frozen=True)
class GridSolver(ABC):
    """A solver whose grid on each date is uniform in z = x / √ζ."""

    points: int
    width: float  # the grid covers this many deviations on each side

    @property
    def spacing(self) -> float:
        return 2 * self.width / self.points

    @property
    def nodes(self) -> Float[np.ndarray, "points"]:
        return (np.arange(self.points) - (self.points - 1) / 2) * self.spacing

    @property
    def reach(self) -> float:
        """How many deviations from zero a flow's weight may lie."""
        return self.width - TAIL

    @property
    def density(self) -> Float[np.ndarray, "points"]:
        return np.exp(-(self.nodes**2) / 2) / np.sqrt(2 * np.pi)

    @property
    @abstractmethod
    def cost(self) -> int:
        """Roughly the numbers held for each call."""

    @abstractmethod
    def rollback(self, zeta: Float[Array, "calls"], payoffs: Float[Array, "calls points"], roots: int = 1) -> Rollback:
        """The value of the right to take one of the `payoffs`, each given on `nodes` · √ζ of its date.

        A solver that treats each exercise boundary apart looks for up to `roots` on a date.
        """

    @abstractmethod
    def expected(self, later: Float[Array, "points"], elapsed: Float[Array, ""]) -> Float[Array, "points"]:
        """One step back, of a length that `elapsed_times` gives."""

    def mean(self, values: Float[Array, "*batch points"]) -> Float[Array, "*batch"]:
        """All the way back to today."""
        return (values * jnp.asarray(self.density / self.density.sum(), values.dtype)).sum(-1)

    def accumulated(self, zeta: Float[Array, "calls"], flows: Float[Array, "calls points"]) -> Array:
        """On each date, the value of its own flow and of all the later ones."""

        def step(later: Array, date: tuple[Array, Array]) -> tuple[Array, Array]:
            return (date[0] + self.expected(later, date[1]),) * 2

        return lax.scan(step, jnp.zeros_like(flows[0]), (flows, elapsed_times(zeta)), reverse=True)[1]

    def crossing(self, gain: Float[Array, "points"]) -> Crossing:
        """Of several, the one that matters most."""
        density = jnp.asarray(np.exp(-(self.nodes[1:] ** 2) / 2), gain.dtype)
        sizes = ((gain[1:] > 0) != (gain[:-1] > 0)) * jnp.abs(jnp.diff(gain)) * density
        cell, found = jnp.argmax(sizes), sizes.max() > 1e-14
        above = jnp.where(found, gain[cell + 1], gain[self.points // 2]) > 0
        return Crossing(found, cell, found * jnp.abs(gain[cell]), found * jnp.abs(gain[cell + 1]), above)

    def result(self, value: Float[Array, ""], crossings: Crossing) -> Rollback:
        root = self.nodes[0].item() + (crossings.cell + crossings.before / crossings.size) * self.spacing
        boundary = jnp.where(crossings.found, root, jnp.where(crossings.above, -jnp.inf, jnp.inf))
        direction = jnp.where(crossings.above | ~crossings.found, 1.0, -1.0)
        return Rollback(value, boundary, direction, jnp.zeros_like(root), jnp.zeros_like(value))


def elapsed_times(zeta: Float[Array, "calls"]) -> Float[Array, "calls"]:
    """In z the state is an Ornstein-Uhlenbeck process. This is its own time from each date to the next."""
    return 0.5 * jnp.log(jnp.append(zeta[1:], zeta[-1]) / zeta)
