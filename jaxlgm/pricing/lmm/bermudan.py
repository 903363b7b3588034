"""A Bermudan on paths: what each date shows, the value of following a rule, and the Andersen-Broadie duality gap."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.models.lmm.currencies import CrossModel, CrossState
from jaxlgm.models.lmm.evolution import FIRST_MOVES, MarketModel, PerPath, Share, State, moves
from jaxlgm.models.lmm.repricing import Vanillas, VanillaValues
from jaxlgm.models.lmm.structure import bond_sum
from jaxlgm.pricing.lmm.rules import Rule

Normals = Float[Array, "moves factors paths"]
Coordinates = Float[Array, "coordinates paths"]
Amounts = Float[Array, "steps dates"]


def _coordinates(model: MarketModel, state: State, step: Int[Array, ""], amounts: Amounts) -> Coordinates:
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
        return self.model.deflator(state, step), _coordinates(self.model, state, step, self.amounts)

    def repriced(self, state: State, step: Int[Array, ""], vanillas: tuple[Vanillas, ...]) -> list[VanillaValues]:
        return [each.on_paths(self.model, state, self.model.deflator(state, step), step) for each in vanillas]


class TwoCurrencies(NamedTuple):
    model: CrossModel
    domestic: Amounts
    foreign: Amounts
    held: Float[Array, ""]

    def seen(self, state: CrossState, step: Int[Array, ""]) -> tuple[PerPath, Coordinates]:
        own = _coordinates(self.model.domestic, state.domestic, step, self.domestic)
        other = _coordinates(self.model.foreign, state.foreign, step, self.foreign)
        coordinates = jnp.stack(
            [own[0] + state.exchange * other[0], own[1], own[2], other[1], other[2], state.exchange]
        )
        return self.model.domestic.deflator(state.domestic, step), coordinates

    def repriced(self, state: CrossState, step: Int[Array, ""], vanillas: tuple[Vanillas, ...]) -> list[VanillaValues]:
        """Foreign claims are converted on each path and back at spot, so they check the exchange rate's drift too."""
        deflator = self.model.domestic.deflator(state.domestic, step)
        currencies = [
            (self.model.domestic, state.domestic, deflator),
            (self.model.foreign, state.foreign, deflator * state.exchange / self.model.spot),
        ]
        return [each.on_paths(*currency, step) for each, currency in zip(vanillas, currencies, strict=False)]


Option = OneCurrency | TwoCurrencies


class Outcome(NamedTuple):
    """Means over some paths."""

    value: Float[AnyArray, "*batch"]  # of following the rule
    europeans: Float[AnyArray, "*batch steps"]
    vanillas: list[VanillaValues]  # of each currency


def _on_each_date(look: Callable[[Any, Array], Any], normals: Normals, option: Option) -> Any:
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
    normals: Normals, option: Option
) -> tuple[Float[Array, "steps paths"], Float[Array, "steps coordinates paths"]]:
    """The deflators and the coordinates on every date."""
    return _on_each_date(option.seen, normals, option)


def follow(parametric: bool, normals: Normals, option: Option, rule: Rule, vanillas: tuple[Vanillas, ...]) -> Outcome:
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


def gradient(parametric: bool, normals: Normals, option: Option, rule: Rule) -> Option:
    return jax.grad(lambda option: follow(parametric, normals, option, rule, ()).value + option.held)(option)


def duality_gaps(
    parametric: bool, inner: int, seeds: Int[Array, "outer 2"], option: Option, rule: Rule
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
