"""Andersen and Broadie's upper bound on a Bermudan, as a gap above the value of following a rule.

For any martingale that starts at zero, the option is worth at most the mean over paths of the greatest payoff less the
martingale. Here the martingale is the change in the value of following the rule, where after each exercise the rule
starts afresh. Along an *outer* path, the value of going on from a date is found from *inner* paths that branch there.
"""

import math
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Key

from jaxlgm.models.lmm.dynamics.evolution import FIRST_MOVES, PerPath, Share, Step, moves
from jaxlgm.models.lmm.dynamics.structure import Scalar
from jaxlgm.models.lmm.paths.bermudan import PathOption, PathState
from jaxlgm.models.lmm.paths.rules import Rule


def duality_gaps(
    parametric: bool, inner_paths: int, seeds: Int[Array, "outer 2"], option: PathOption[PathState], rule: Rule
) -> Float[Array, "outer"]:
    """Returns, for each outer path, the most that foresight gains over the rule's martingale. Their mean is the gap.

    Each row of `seeds` is the run's seed and the path's number.
    """
    return lax.map(_NestedPaths(option, rule, parametric, inner_paths).gap, seeds)


class _NestedPaths(NamedTuple, Generic[PathState]):
    """One option and its rule, on outer and inner paths of pseudo-random numbers."""

    option: PathOption[PathState]
    rule: Rule
    parametric: bool
    inner_paths: int

    def gap(self, seed: Int[Array, "2"]) -> Scalar:
        """Returns the most that foresight gains over the rule's martingale on one outer path.

        On any date the martingale is the value of following the rule from there, plus what each earlier exercise
        gained over going on. Dates out of the money are never the best, so they need no inner paths (Joshi's
        refinement).
        """
        step_count, _ = self.option.model.shape
        path_key = jax.random.fold_in(jax.random.key(seed[0]), seed[1])
        outer_key, inner_key = jax.random.split(path_key)

        def take_move(
            carry: tuple[PathState, Scalar], move: tuple[Int[Array, ""], Step, Scalar]
        ) -> tuple[tuple[PathState, Scalar], Scalar]:
            state, earlier_gains = carry
            number, step, share = move
            move_key = jax.random.fold_in(outer_key, number)
            state, (payoff,), (rule_exercises,) = self._advance(state, step, move_key, paths=1, share=share)
            ends_step = number >= FIRST_MOVES - 1
            exercises = rule_exercises & ends_step
            is_candidate = (payoff > 0) & (self.rule.is_call[step] > 0) & ends_step

            inner_end = jnp.where(is_candidate, step_count, 0)  # an end of zero skips the inner paths
            gain = payoff - self._value_of_going_on(state, step, inner_end, jax.random.fold_in(inner_key, step))
            forgone = jnp.where(exercises, 0, gain)
            payoff_less_martingale = jnp.where(is_candidate, forgone - earlier_gains, -jnp.inf)
            return (state, earlier_gains + jnp.where(exercises, gain, 0)), payoff_less_martingale

        steps, shares = moves(step_count)
        start = (self.option.model.start(1), jnp.zeros_like(self.option.held))
        (_, all_gains), on_each_move = lax.scan(take_move, start, (jnp.arange(len(steps)), steps, shares))
        if_never_exercised = -all_gains
        return jnp.maximum(on_each_move.max(), if_never_exercised)

    def _value_of_going_on(self, state: PathState, now: Step, end: Step, key: Key[Array, ""]) -> Scalar:
        """Returns the mean payoff of following the rule from one path's state, in the steps between `now` and `end`."""

        def take_step(step: Step, carry: tuple[PathState, PerPath]) -> tuple[PathState, PerPath]:
            states, values = carry
            states, payoffs, exercises = self._advance(states, step, jax.random.fold_in(key, step), self.inner_paths)
            is_open = values == 0  # the rule exercises only in the money, so a path that has exercised is above zero
            return states, jnp.where(exercises & is_open, payoffs, values)

        branches = jax.tree.map(lambda on_one_path: jnp.repeat(on_one_path, self.inner_paths, -1), state)
        no_values = jnp.zeros(self.inner_paths, self.rule.scale.dtype)
        _, values = lax.fori_loop(now + 1, end, take_step, (branches, no_values))
        return values.mean()

    def _advance(
        self, state: PathState, step: Step, key: Key[Array, ""], paths: int, share: Share = 1.0
    ) -> tuple[PathState, PerPath, Bool[Array, "paths"]]:
        """Returns the state after a move on antithetic draws, each path's payoff, and whether the rule takes it."""
        _, factors = self.option.model.shape
        # Single precision is ample for a random draw, and needs half the random bits.
        half = jax.random.normal(key, (factors, math.ceil(paths / 2)), jnp.float32)
        draws = jnp.hstack([half, -half])[:, :paths].astype(self.rule.scale.dtype)
        state = self.option.model.step(state, step, draws, share)
        observed = self.option.seen(state, step)
        rule_on_date = jax.tree.map(lambda by_step: by_step[step], self.rule)
        exercises = rule_on_date.exercises(observed.coordinates, self.parametric)
        return state, observed.payoff, exercises
