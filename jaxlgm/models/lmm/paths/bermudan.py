"""A Bermudan on paths: what each date shows, and the value of following a rule of exercise."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxlgm._types import AnyArray
from jaxlgm.models.lmm.dynamics.evolution import FIRST_MOVES, Draws, MarketModel, PerPath, Share, State, Step, moves
from jaxlgm.models.lmm.dynamics.repricing import Vanillas, VanillaValues
from jaxlgm.models.lmm.dynamics.structure import Scalar, bond_sum
from jaxlgm.models.lmm.paths.rules import EXERCISE_VALUE, Rule

Normals = Float[Array, "moves factors paths"]
Coordinates = Float[Array, "coordinates paths"]  # what a rule of exercise reads on one date
Amounts = Float[Array, "steps dates"]  # of the bonds on a model's dates, which the exercise in each step delivers

PathState = TypeVar("PathState")  # a tree of arrays whose last axis is the paths
Result = TypeVar("Result")


class Observation(NamedTuple):
    """What the paths show at the end of one step, or of each."""

    deflator: Float[AnyArray, "*steps paths"]  # today's value of one unit paid on the step's date
    coordinates: Float[AnyArray, "*steps coordinates paths"]

    @property
    def payoff(self) -> Float[AnyArray, "*steps paths"]:
        """Today's value of exercising, which is negative out of the money."""
        return self.deflator * self.coordinates[..., EXERCISE_VALUE, :]


class PathModel(Protocol[PathState]):
    """A model that moves a state along many paths at once."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of steps and of factors."""

    def start(self, paths: int) -> PathState:
        """Returns today's state, repeated for each path."""

    def step(self, state: PathState, step: Step, normals: Draws, share: Share = 1.0) -> PathState:
        """Returns the state after a step, or after a share of the first."""


class PathOption(Protocol[PathState]):
    """One deal in its calibrated market model. It is a tree of arrays, so that a price can be differentiated by it."""

    @property
    def model(self) -> PathModel[PathState]:
        """The model that moves the state along the paths."""

    @property
    def held(self) -> Scalar:
        """The value of what comes with a long position in the option, and is part of its deal's swap."""

    def seen(self, state: PathState, step: Step) -> Observation:
        """Returns each path's deflator at the end of a step, and the coordinates that a rule of exercise reads."""

    def repriced(self, state: PathState, step: Step, vanillas: tuple[Vanillas, ...]) -> list[VanillaValues]:
        """Returns the values of each currency's vanillas that expire at the end of a step."""


def exercise_coordinates(model: MarketModel, state: State, step: Step, amounts: Amounts) -> Coordinates:
    """Returns the value on a step's date of its row of `amounts`, the shortest forward, and the swap rate after that.

    In the last step no swap follows the forward, and its rate is given as zero.
    """
    growths = model.growths(state)
    accruals = model.rates.accruals
    periods = jnp.arange(len(amounts))
    discounts = 1 / growths

    is_in_swap = periods > jnp.minimum(step, periods[-1] - 1)
    annuity = bond_sum(jnp.pad(accruals * is_in_swap, (1, 0)), discounts, step + 1)
    unit_on_last_date = jnp.zeros(len(periods) + 1).at[-1].set(1)
    last_bond = bond_sum(unit_on_last_date, discounts, step + 1)
    next_swap_rate = (1 - last_bond) / jnp.where(annuity != 0, annuity, 1)

    exercise_value = bond_sum(amounts[step], discounts, step)
    shortest_forward = (growths[step] - 1) / accruals[step]
    return jnp.stack([exercise_value, shortest_forward, next_swap_rate])


class OneCurrency(NamedTuple):
    """A `PathOption` in one currency. Each exercise delivers `amounts` of the bonds on the model's dates."""

    model: MarketModel
    amounts: Amounts
    held: Scalar

    def seen(self, state: State, step: Step) -> Observation:
        """Returns each path's deflator at the end of a step, and its `exercise_coordinates`."""
        deflator = self.model.deflator(state, step)
        return Observation(deflator, exercise_coordinates(self.model, state, step, self.amounts))

    def repriced(self, state: State, step: Step, vanillas: tuple[Vanillas, ...]) -> list[VanillaValues]:
        """Returns the values of the vanillas that expire at the end of a step, if any are given."""
        return [claims.on_paths(self.model, state, self.model.deflator(state, step), step) for claims in vanillas]


class Outcome(NamedTuple):
    """Today's values, as means over some paths."""

    value: Float[AnyArray, "*batch"]  # of following the rule
    europeans: Float[AnyArray, "*batch steps"]  # of each call alone; zero in a step that ends on none
    vanillas: list[VanillaValues]  # of each currency


def observe(normals: Normals, option: PathOption[PathState]) -> Observation:
    """Returns the deflators and the coordinates on every date, from which a rule can be trained."""
    return _on_each_date(option.seen, normals, option)


def follow(
    parametric: bool, normals: Normals, option: PathOption[PathState], rule: Rule, vanillas: tuple[Vanillas, ...]
) -> Outcome:
    """Returns the value of following a rule, and those of the Europeans and of any `vanillas` on the same paths.

    Its derivatives keep each path's date of exercise fixed.
    """

    def look(state: PathState, step: Step) -> tuple[Observation, list[VanillaValues]]:
        return option.seen(state, step), option.repriced(state, step, vanillas)

    observed, repriced = _on_each_date(look, normals, option)
    exercises_on_each_date = jax.vmap(Rule.exercises, in_axes=(0, 0, None))
    exercises = exercises_on_each_date(rule, lax.stop_gradient(observed.coordinates), parametric)
    payoffs = observed.payoff
    return Outcome(
        value=_first_exercised(exercises, payoffs).mean(),
        europeans=rule.is_call * jnp.maximum(payoffs, 0).mean(-1),
        vanillas=jax.tree.map(jnp.transpose, repriced),  # which puts the steps last
    )


def gradient(parametric: bool, normals: Normals, option: PathOption[PathState], rule: Rule) -> PathOption[PathState]:
    """Returns the gradient in each of the option's arrays of the deal's value, which includes what is `held`."""

    def deal_value(option: PathOption[PathState]) -> Scalar:
        return follow(parametric, normals, option, rule, vanillas=()).value + option.held

    return jax.grad(deal_value)(option)


def _on_each_date(look: Callable[[PathState, Step], Result], normals: Normals, option: PathOption[PathState]) -> Result:
    """Runs the paths, and returns what `look` gives at the end of each step, stacked along a new first axis."""
    step_count, _ = option.model.shape
    steps, shares = moves(step_count)

    def advance(state: PathState, move: tuple[Step, Draws, Scalar]) -> tuple[PathState, Result]:
        step, draws, share = move
        state = option.model.step(state, step, draws, share)
        return state, look(state, step)

    start = option.model.start(normals.shape[-1])
    _, after_each_move = lax.scan(jax.checkpoint(advance), start, (steps, normals, shares))
    # Of the first step's moves, only the last ends on a date.
    return jax.tree.map(lambda by_move: by_move[FIRST_MOVES - 1 :], after_each_move)


def _first_exercised(exercises: Bool[Array, "steps paths"], payoffs: Float[Array, "steps paths"]) -> PerPath:
    """Returns each path's payoff on the first date on which it exercises, or zero if it never does."""

    def step_back(later_value: PerPath, date: tuple[Array, PerPath]) -> tuple[PerPath, None]:
        is_exercised, payoff = date
        return jnp.where(is_exercised, payoff, later_value), None

    # This is a product, and not plain zeros, so that a model that has failed is worth NaN: its paths never exercise.
    never_exercised = 0 * payoffs[0]
    values, _ = lax.scan(step_back, never_exercised, (exercises, payoffs), reverse=True)
    return values
