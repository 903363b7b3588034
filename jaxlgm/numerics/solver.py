"""What every rollback solver takes and gives.

A solver knows only the state's variance ζ on each call date, and the payoffs on its grid. The grid is in z = x / √ζ,
the state in deviations from zero, so the same nodes serve every date.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm._types import AnyArray

OnGrid = Float[Array, "points"]

# A grid keeps this many deviations beyond the centre of the furthest flow's weight, so it cuts off N(−4.9) = 5e-7 of
# that weight. The value is a judgement: a longer tail needs more points for the same spacing.
TAIL = 4.9

# A change of sign smaller than this is taken for rounding. It is a judgement: some fifty roundings of a payoff of one.
_LEAST_CROSSING = 1e-14


class Rollback(NamedTuple):
    """The value of an option today, and what the rollback learnt of its exercise boundaries."""

    value: Float[AnyArray, ""]
    boundary: Float[AnyArray, "calls"]  # in deviations of the state; infinite where the grid holds none
    direction: Float[AnyArray, "calls"]  # +1: exercise above the boundary; −1: below it
    kinks: Float[AnyArray, "calls"]  # the jump in slope at each boundary, times the density there
    stray: Float[AnyArray, ""]  # the same, summed over any further boundaries
    europeans: Float[AnyArray, "calls"] | None = None  # for a claim that has no closed form for them


class Crossing(NamedTuple):
    """The cell in which the gain from exercise changes sign, and the gain's size at the cell's two ends."""

    exists: Bool[Array, ""]
    cell: Int[Array, ""]  # it lies between the node of this number and the next
    before: Float[Array, ""]  # |gain| at the lower node; zero if there is no crossing
    after: Float[Array, ""]  # |gain| at the upper node; likewise
    gains_above: Bool[Array, ""]  # the gain is positive above the cell or, if there is no crossing, everywhere

    @property
    def size(self) -> Float[Array, ""]:
        """How much the gain changes across the cell. It is one if there is no crossing, so it is safe to divide by."""
        return jnp.where(self.exists, self.before + self.after, 1)


@dataclass(frozen=True)
class GridSolver(ABC):
    """A solver whose grid on each date is uniform in z = x / √ζ."""

    points: int
    width: float  # the grid covers this many deviations on each side

    @property
    def spacing(self) -> float:
        """The distance between two nodes, in deviations."""
        return 2 * self.width / self.points

    @property
    def nodes(self) -> Float[np.ndarray, "points"]:
        """The values of z, which are the middles of equal parts of the range from −width to +width."""
        return (np.arange(self.points) - (self.points - 1) / 2) * self.spacing

    @property
    def reach(self) -> float:
        """How many deviations from zero a flow's weight may lie."""
        return self.width - TAIL

    @property
    def density(self) -> Float[np.ndarray, "points"]:
        """The standard normal density at the nodes."""
        return np.exp(-(self.nodes**2) / 2) / np.sqrt(2 * np.pi)

    @property
    @abstractmethod
    def cost(self) -> int:
        """A rough count of the numbers held for each call, which decides how many deals share a batch."""

    @abstractmethod
    def rollback(self, zeta: Float[Array, "calls"], payoffs: Float[Array, "calls points"], roots: int = 1) -> Rollback:
        """Returns the value of the right to take one of the `payoffs`, each given on `nodes` · √ζ of its date.

        A solver that treats each exercise boundary apart looks for up to `roots` on a date.
        """

    @abstractmethod
    def expected(self, later: OnGrid, elapsed: Float[Array, ""]) -> OnGrid:
        """Returns the expectation of a date's values one step earlier. `elapsed_times` gives the step's length."""

    def mean(self, values: Float[Array, "*batch points"]) -> Float[Array, "*batch"]:
        """Returns the expectation of a date's values as seen from today."""
        return (values * jnp.asarray(self.density / self.density.sum(), values.dtype)).sum(-1)

    def accumulated(
        self, zeta: Float[Array, "calls"], flows: Float[Array, "calls points"]
    ) -> Float[Array, "calls points"]:
        """Returns for each date the value on its grid of its own flow and of all the later ones."""

        def step(later: OnGrid, date: tuple[OnGrid, Float[Array, ""]]) -> tuple[OnGrid, OnGrid]:
            flow, elapsed = date
            total = flow + self.expected(later, elapsed)
            return total, total

        _, totals = lax.scan(step, jnp.zeros_like(flows[0]), (flows, elapsed_times(zeta)), reverse=True)
        return totals

    def crossing(self, gain: OnGrid) -> Crossing:
        """Returns where the gain from exercise changes sign.

        Of several such cells it takes the one that matters most: that with the largest change times the density.
        """
        density = jnp.asarray(np.exp(-(self.nodes[1:] ** 2) / 2), gain.dtype)
        changes_sign = (gain[1:] > 0) != (gain[:-1] > 0)
        sizes = changes_sign * jnp.abs(jnp.diff(gain)) * density
        cell = jnp.argmax(sizes)
        exists = sizes.max() > _LEAST_CROSSING
        gains_above = jnp.where(exists, gain[cell + 1], gain[self.points // 2]) > 0
        return Crossing(
            exists=exists,
            cell=cell,
            before=exists * jnp.abs(gain[cell]),
            after=exists * jnp.abs(gain[cell + 1]),
            gains_above=gains_above,
        )

    def result(self, value: Float[Array, ""], crossings: Crossing) -> Rollback:
        """Returns the `Rollback` of a second-order solver, from its value and the crossings of all the dates, stacked.

        Each boundary is interpolated linearly within its cell. Such a solver does not measure its kinks.
        """
        root = self.nodes[0].item() + (crossings.cell + crossings.before / crossings.size) * self.spacing
        return Rollback(
            value=value,
            boundary=jnp.where(crossings.exists, root, jnp.where(crossings.gains_above, -jnp.inf, jnp.inf)),
            direction=jnp.where(crossings.gains_above | ~crossings.exists, 1.0, -1.0),
            kinks=jnp.zeros_like(root),
            stray=jnp.zeros_like(value),
        )


def elapsed_times(zeta: Float[Array, "calls"]) -> Float[Array, "calls"]:
    """Returns the length of the step from each date to the next, ½ log(ζ' / ζ), and zero for the last date.

    In z the state is an Ornstein-Uhlenbeck process, and this is that process's own time.
    """
    return 0.5 * jnp.log(jnp.append(zeta[1:], zeta[-1]) / zeta)


def inherited_shares(zeta: Float[Array, "calls"]) -> Float[Array, "calls"]:
    """Returns the share of each date's variance that the date before already has, and zero for the first date."""
    return jnp.pad(zeta[:-1], (1, 0)) / zeta
