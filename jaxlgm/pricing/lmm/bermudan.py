"""A Bermudan on paths: what each date shows, the value of following a rule, and the Andersen-Broadie duality gap."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.models.lmm.currencies import CrossModel, CrossState
from jaxlgm.models.lmm.evolution import MarketModel, Paths, PerPath, State
from jaxlgm.pricing.lmm.rules import Rule

Normals = Float[Array, "steps factors paths"]
Coordinates = Float[Array, "coordinates paths"]
Amounts = Float[Array, "steps dates"]


def _coordinates(model: MarketModel, state: State, step: Int[Array, ""], amounts: Amounts) -> Coordinates:
    """The value on the step's date of its row of `amounts`; the shortest forward; and the swap rate after that."""
    growths, accruals, rates = model.growths(state), model.rates.accruals, jnp.arange(len(amounts))
    discounts = 1 / growths

    def worth(payments: Float[Array, "dates"], first: Array) -> PerPath:
        ones: Paths = jnp.where((rates >= first)[:, None], discounts, 1)
        total = payments[-1]
        for rate in reversed(range(len(rates))):  # written out, so that it is one pass over the paths
            total = payments[rate] + total * ones[rate]
        return total

    later = rates > jnp.minimum(step, rates[-1] - 1)
    annuity = worth(jnp.pad(accruals * later, (1, 0)), step + 1)
    swap = (1 - worth(jnp.zeros(len(rates) + 1).at[-1].set(1), step + 1)) / jnp.where(annuity != 0, annuity, 1)
    return jnp.stack([worth(amounts[step], step), (growths[step] - 1) / accruals[step], swap])


class OneCurrency(NamedTuple):
    """Each exercise delivers `amounts` of the bonds on the model's dates."""

    model: MarketModel
    amounts: Amounts
    held: Float[Array, ""]  # as for any claim

    def seen(self, state: State, step: Int[Array, ""]) -> tuple[PerPath, Coordinates]:
        return self.model.deflator(state, step), _coordinates(self.model, state, step, self.amounts)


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


Option = OneCurrency | TwoCurrencies


def observe(
    normals: Normals, option: Option
) -> tuple[Float[Array, "steps paths"], Float[Array, "steps coordinates paths"]]:
    """The deflators and the coordinates on every date."""

    def advance(state: Any, draw: tuple[Array, Array]) -> tuple[Any, tuple[PerPath, Coordinates]]:
        state = option.model.step(state, *draw)
        return state, option.seen(state, draw[0])

    start = option.model.start(normals.shape[-1])
    return lax.scan(jax.checkpoint(advance), start, (jnp.arange(len(normals)), normals))[1]


def follow(
    parametric: bool, normals: Normals, option: Option, rule: Rule
) -> tuple[Float[Array, ""], Float[Array, "steps"]]:
    """The mean value of following a rule, and that of each European. Derivatives keep each path's date of exercise."""
    deflators, coordinates = observe(normals, option)
    exercises = jax.vmap(Rule.exercises, (0, 0, None))(rule, lax.stop_gradient(coordinates), parametric)
    payoffs = deflators * coordinates[:, 0]
    value = lax.scan(
        lambda later, date: (jnp.where(*date, later), None), 0 * payoffs[0], (exercises, payoffs), reverse=True
    )[0]
    return value.mean(), rule.is_call * jnp.maximum(payoffs, 0).mean(-1)


def gradient(parametric: bool, normals: Normals, option: Option, rule: Rule) -> Option:
    return jax.grad(lambda option: follow(parametric, normals, option, rule)[0] + option.held)(option)


def duality_gaps(
    parametric: bool, inner: int, seeds: Int[Array, "outer 2"], option: Option, rule: Rule
) -> Float[Array, "outer"]:
    """For each of some paths, the most that foresight gains over the rule's own martingale. Their mean is the gap.

    The value of going on is found from `inner` further paths. Dates out of the money need none (Joshi's refinement).
    """
    steps, factors = option.model.shape

    def advance(state: Any, step: Array, key: Array, paths: int) -> tuple[Any, PerPath, Array]:
        draws = jax.random.normal(jax.random.fold_in(key, step), (factors, -(-paths // 2)), jnp.float32)
        state = option.model.step(state, step, jnp.hstack([draws, -draws])[:, :paths].astype(rule.scale.dtype))
        deflator, coordinates = option.seen(state, step)
        exercises = jax.tree.map(lambda each: each[step], rule).exercises(coordinates, parametric)
        return state, deflator * coordinates[0], exercises

    def going_on(state: Any, now: Array, until: Array, key: Array) -> Float[Array, ""]:
        def later(step: Array, carry: tuple[Any, PerPath]) -> tuple[Any, PerPath]:
            state, payoff, exercises = advance(carry[0], step, key, inner)
            return state, jnp.where(exercises & (carry[1] == 0), payoff, carry[1])

        spread = jax.tree.map(lambda each: jnp.repeat(each, inner, -1), state)
        return lax.fori_loop(now + 1, until, later, (spread, jnp.zeros(inner, rule.scale.dtype)))[1].mean()

    def gap(seed: Array) -> Float[Array, ""]:
        own, nested = jax.random.split(jax.random.fold_in(jax.random.key(seed[0]), seed[1]))

        def date(carry: tuple[Any, Array], step: Array) -> tuple[tuple[Any, Array], Array]:
            state, (payoff,), (exercises,) = advance(carry[0], step, own, 1)
            counts = (payoff > 0) & (rule.is_call[step] > 0)
            gain = payoff - going_on(state, step, jnp.where(counts, steps, 0), jax.random.fold_in(nested, step))
            regret = jnp.where(counts, jnp.where(exercises, 0, gain) - carry[1], -jnp.inf)
            return (state, carry[1] + jnp.where(exercises, gain, 0)), regret

        (_, taken), regrets = lax.scan(date, (option.model.start(1), 0 * option.held), jnp.arange(steps))
        return jnp.maximum(regrets.max(), -taken)

    return lax.map(gap, seeds)
