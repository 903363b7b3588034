"""A claim is one deal's payoff in its calibrated model's terms. Grids and derivatives know only this interface."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray, DealFlags, PerCall
from jaxlgm.gaussian.state import Exercises, deviation
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times

# An extrapolated price may have so many times the run's grid error, since the extrapolation leaves more than that.
EXTRAPOLATED_TOLERANCE = 4.0

_NEVER_TAKEN = -1.0  # a payoff in place of a call that is not open; waiting is never worth less than zero


class ClosedForm(NamedTuple):
    """What is known of a claim without a grid."""

    least: Float[AnyArray, ""]  # the option's value if it needs no grid, and otherwise a lower bound
    reach: Float[AnyArray, ""]  # how many deviations from zero the weight of the furthest flow lies
    europeans: Float[AnyArray, "calls"] | None = None  # the value of each call alone


class GridNeeds(NamedTuple):
    """What a batch of claims asks of the grids. The two sizes set how many deals go in one call."""

    needs_grid: DealFlags
    numbers_per_point: int  # in one deal's largest array that runs over the grid
    fixed_numbers: int = 0  # in its largest array that does not
    least_points: int = 0
    tolerance: float = 1.0  # as a multiple of the run's
    dates: Int[ndarray, "deals"] | None = None  # on which each deal is rolled back, if those are not its calls


class Extrapolation(NamedTuple):
    """A value found from two Bermudans: V(all calls) + `weight` · (V(all calls) − V(coarse calls))."""

    coarse: Float[AnyArray, "calls"]  # one on the coarse calls, and zero on the others
    weight: Float[AnyArray, ""]


@pytree
class Claim(ABC):
    """A tree of floating-point arrays, so that a price can be differentiated by it.

    Within a program it is one deal. On the host it is a batch, with the deals on the first axis of every array, and
    only `held_value` and `needs` are asked of it.
    """

    zeta: Float[Array, "dates"]  # the variance of the state on each date of the rollback

    def held_value(self) -> Float[Array, ""] | float:
        """Returns the value of what comes with a long position in the option, and is part of its deal's swap."""
        return 0.0

    @abstractmethod
    def closed_form(self) -> ClosedForm:
        """Returns what is known without a grid."""

    @abstractmethod
    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        """Returns what a batch asks of the grids, given each deal's number of calls."""

    @abstractmethod
    def roll_back(self, solver: GridSolver) -> Rollback:
        """Returns the option's value on a grid, with what is needed to estimate that grid's error."""

    def exercise_gains(self, solver: GridSolver) -> Float[Array, "calls points"] | None:
        """Returns what each call gains over waiting, or None if one boundary on each call describes the exercise."""
        return None


def gains_over_waiting(
    solver: GridSolver, zeta: PerCall, payoffs: Float[Array, "calls points"]
) -> Float[Array, "calls points"]:
    """Returns what each call gains over waiting, from a rollback that takes the plain maximum."""

    def step(later: Array, call: tuple[Array, Array]) -> tuple[Array, Array]:
        payoff, elapsed = call
        waiting = solver.expected(later, elapsed)
        return jnp.maximum(payoff, waiting), payoff - waiting

    _, gains = lax.scan(step, jnp.zeros_like(payoffs[0]), (payoffs, elapsed_times(zeta)), reverse=True)
    return gains


@pytree
class ModelFlows(ABC):
    """The fixed flows that each exercise delivers, with how one model moves them. A flow of no value is padding."""

    boundaries: ClassVar[int]  # the most that a call on them can have

    values: Float[Array, "calls flows"]  # today's, to the exerciser
    H: Float[Array, "calls flows"]

    def exercises(self, zeta: PerCall) -> Exercises:
        """Returns the flows as LGM would move them."""
        return Exercises(self.values, self.H, zeta)

    def closed_form(self, zeta: PerCall) -> ClosedForm:
        """Returns the Europeans, of which the best bounds a Bermudan from below."""
        europeans = self.europeans(zeta)
        return ClosedForm(jnp.maximum(europeans.max(), 0), self.reach(zeta), europeans)

    def reach(self, zeta: PerCall) -> Float[Array, ""]:
        """Returns how many deviations from zero the weight of the furthest flow lies."""
        return self.exercises(zeta).reach()

    def roll_back(self, zeta: PerCall, solver: GridSolver, is_open: PerCall | None = None) -> Rollback:
        """Returns the value of the right to take one row of flows. `is_open` is zero on any call to be passed over."""
        return solver.rollback(deviation(zeta) ** 2, self.open_payoffs(zeta, solver, is_open), roots=self.boundaries)

    def open_payoffs(
        self, zeta: PerCall, solver: GridSolver, is_open: PerCall | None
    ) -> Float[Array, "calls points *across"]:
        """Returns the `payoffs`, with one that is never taken on each call that is not open."""
        payoffs = self.payoffs(zeta, solver)
        if is_open is None:
            return payoffs
        return jnp.where(jnp.expand_dims(is_open, range(1, payoffs.ndim)) > 0, payoffs, _NEVER_TAKEN)

    @abstractmethod
    def europeans(self, zeta: PerCall) -> PerCall:
        """Returns the value of each call alone."""

    @abstractmethod
    def payoffs(self, zeta: PerCall, solver: GridSolver) -> Float[Array, "calls points *across"]:
        """Returns each exercise's value on a grid, in units of the numeraire."""

    @abstractmethod
    def growth(self, zeta: PerCall, state: PerCall) -> Float[Array, "calls flows"]:
        """Returns the factor by which each flow has grown on its call, at so many deviations of the state."""

    @abstractmethod
    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        """Returns what a batch of Bermudans on these flows asks of the grids."""


@pytree
class Bermudan(Claim):
    """The right to take one of several sets of fixed flows."""

    flows: ModelFlows

    def closed_form(self) -> ClosedForm:
        return self.flows.closed_form(self.zeta)

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return self.flows.needs(calls)

    def roll_back(self, solver: GridSolver) -> Rollback:
        return self.flows.roll_back(self.zeta, solver)
