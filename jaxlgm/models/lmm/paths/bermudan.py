"""A Bermudan on paths: what each date shows, the value of following a rule, and the Andersen-Broadie duality gap."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.models.lmm.dynamics.evolution import FIRST_MOVES, MarketModel, PerPath, Share, State, moves
from jaxlgm.models.lmm.dynamics.repricing import Vanillas, VanillaValues
from jaxlgm.models.lmm.dynamics.structure import bond_sum
from jaxlgm.models.lmm.paths.rules import Rule

Normals = Float[Array, "moves factors paths"]
Coordinates = Float[Array, "coordinates paths"]
Amounts = Float[Array, "steps dates"]


def exercise_coordinates(model: MarketModel, state: State, step: Int[Array, ""], amounts: Amounts) -> Coordinates:
    """The value on the step's date of its row of `amounts`; the shortest forward; and the swap rate after that."""
    growths, accruals, rates = model.growths(state), model.rates.accruals, jnp.arange(len(amounts))
    discounts = 1 / growths
    later = rates > jnp.minimum(step, rates[-1] - 1)
    annuity = bond_sum(jnp.pad(accruals * later, (1, 0)), discounts, step + 1)
    last_bond = bond_sum(jnp.zeros(len(rates) + 1).at[-1].set(1), discounts, step + 1)
    swap = (1 - last_bond) / jnp.where(annuity != 0, annuity, 1)
    return jnp.stack([bond_sum(amounts[step], discounts, step), (growths[step] - 1) / accruals[step], swap])


class OneCurrency(NamedTuple):
    """Each exercise delivers `amounts` of the bonds on the model's dates."""

    model: MarketModel
    amounts: Amounts
    held: Float[Array, ""]  # as for any claim

    def seen(self, state: State, step: Int[Array, ""]) -> tuple[PerPath, Coordinates]:
        return self.model.deflator(state, step), exercise_coordinates(self.model, state, step, self.amounts)

    def repriced(self, state: State, step: Int[Array, ""], vanillas: tuple[Vanillas, ...]) -> list[VanillaValues]:
        return [each.on_paths(self.model, state, self.model.deflator(state, step), step) for each in vanillas]


class PathOption(Protocol):
    """One deal in its calibrated market model. It is a tree of arrays, so that a price can be differentiated by it."""

    @property
    def model(self) -> Any:
        """The model that moves the state along the paths, with `shape`, `start` and `step`."""

    @property
    def held(self) -> Float[Array, ""]:
        """The value of what comes with a long position in the option, and is part of its deal's swap."""

    def seen(self, state: Any, step: Int[Array, ""]) -> tuple[PerPath, Coordinates]:
        """Returns each path's deflator at the end of a step, and the coordinates that a rule of exercise reads."""

    def repriced(self, state: Any, step: Int[Array, ""], vanillas: tuple[Vanillas, ...]) -> list[VanillaValues]:
        """Returns the values of each currency's vanillas that expire at the end of a step."""


class Outcome(NamedTuple):
    """Means over some paths."""

    value: Float[AnyArray, "*batch"]  # of following the rule
    europeans: Float[AnyArray, "*batch steps"]
    vanillas: list[VanillaValues]  # of each currency


def _on_each_date(look: Callable[[Any, Array], Any], normals: Normals, option: PathOption) -> Any:
    """What `look(state, step)` gives at the end of each step, stacked."""
    steps, shares = moves(option.model.shape[0])

    def advance(state: Any, move: tuple[Array, Array, Array]) -> tuple[Any, Any]:
        step, draws, share = move
        state = option.model.step(state, step, draws, share)
        return state, look(state, step)

    start = option.model.start(normals.shape[-1])
    _, found = lax.scan(jax.checkpoint(advance), start, (steps, normals, shares))
    return jax.tree.map(lambda each: each[FIRST_MOVES - 1 :], found)


def observe(
    normals: Normals, option: PathOption
) -> tuple[Float[Array, "steps paths"], Float[Array, "steps coordinates paths"]]:
    """The deflators and the coordinates on every date."""
    return _on_each_date(option.seen, normals, option)


def follow(
    parametric: bool, normals: Normals, option: PathOption, rule: Rule, vanillas: tuple[Vanillas, ...]
) -> Outcome:
    """The value of following a rule, and of any `vanillas` on the same paths. Derivatives keep the exercise dates."""

    def look(state: Any, step: Array) -> tuple[PerPath, Coordinates, list[VanillaValues]]:
        return *option.seen(state, step), option.repriced(state, step, vanillas)

    deflators, coordinates, repriced = _on_each_date(look, normals, option)
    exercises = jax.vmap(Rule.exercises, (0, 0, None))(rule, lax.stop_gradient(coordinates), parametric)
    payoffs = deflators * coordinates[:, 0]
    value = lax.scan(
        lambda later, date: (jnp.where(*date, later), None), 0 * payoffs[0], (exercises, payoffs), reverse=True
    )[0]
    europeans = rule.is_call * jnp.maximum(payoffs, 0).mean(-1)
    return Outcome(value.mean(), europeans, jax.tree.map(jnp.transpose, repriced))


def gradient(parametric: bool, normals: Normals, option: PathOption, rule: Rule) -> PathOption:
    return jax.grad(lambda option: follow(parametric, normals, option, rule, ()).value + option.held)(option)


def duality_gaps(
    parametric: bool, inner: int, seeds: Int[Array, "outer 2"], option: PathOption, rule: Rule
) -> Float[Array, "outer"]:
    """For each of some paths, the most that foresight gains over the rule's own martingale. Their mean is the gap.

    The value of going on is found from `inner` further paths. Dates out of the money need none (Joshi's refinement).
    """
    steps, factors = option.model.shape

    def advance(state: Any, step: Array, key: Array, paths: int, share: Share = 1.0) -> tuple[Any, PerPath, Array]:
        draws = jax.random.normal(key, (factors, -(-paths // 2)), jnp.float32)
        state = option.model.step(state, step, jnp.hstack([draws, -draws])[:, :paths].astype(rule.scale.dtype), share)
        deflator, coordinates = option.seen(state, step)
        exercises = jax.tree.map(lambda each: each[step], rule).exercises(coordinates, parametric)
        return state, deflator * coordinates[0], exercises

    def going_on(state: Any, now: Array, until: Array, key: Array) -> Float[Array, ""]:
        def later(step: Array, carry: tuple[Any, PerPath]) -> tuple[Any, PerPath]:
            state, payoff, exercises = advance(carry[0], step, jax.random.fold_in(key, step), inner)
            return state, jnp.where(exercises & (carry[1] == 0), payoff, carry[1])

        spread = jax.tree.map(lambda each: jnp.repeat(each, inner, -1), state)
        return lax.fori_loop(now + 1, until, later, (spread, jnp.zeros(inner, rule.scale.dtype)))[1].mean()

    def gap(seed: Array) -> Float[Array, ""]:
        own, nested = jax.random.split(jax.random.fold_in(jax.random.key(seed[0]), seed[1]))

        def date(carry: tuple[Any, Array], move: tuple[Array, Array, Array]) -> tuple[tuple[Any, Array], Array]:
            number, step, share = move
            state, (payoff,), (exercises,) = advance(carry[0], step, jax.random.fold_in(own, number), 1, share)
            ends_step = number >= FIRST_MOVES - 1
            exercises &= ends_step
            counts = (payoff > 0) & (rule.is_call[step] > 0) & ends_step
            gain = payoff - going_on(state, step, jnp.where(counts, steps, 0), jax.random.fold_in(nested, step))
            regret = jnp.where(counts, jnp.where(exercises, 0, gain) - carry[1], -jnp.inf)
            return (state, carry[1] + jnp.where(exercises, gain, 0)), regret

        owners, shares = moves(steps)
        start = option.model.start(1), 0 * option.held
        (_, taken), regrets = lax.scan(date, start, (jnp.arange(len(owners)), owners, shares))
        return jnp.maximum(regrets.max(), -taken)

    return lax.map(gap, seeds)
