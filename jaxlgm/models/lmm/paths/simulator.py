"""Running options over paths: train a rule on some, and follow it on others."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.grouping import take
from jaxlgm.devices.placement import CPU_NUMBERS, current_placement
from jaxlgm.models.lmm.dynamics.evolution import FIRST_MOVES
from jaxlgm.models.lmm.dynamics.repricing import Vanillas
from jaxlgm.models.lmm.paths import bermudan
from jaxlgm.models.lmm.paths.bermudan import Observation, Outcome, PathOption
from jaxlgm.models.lmm.paths.duality import duality_gaps
from jaxlgm.models.lmm.paths.rules import Rule, train
from jaxlgm.models.lmm.simulation_settings import Simulation
from jaxlgm.numerics import sobol

PerDeal = Float[ndarray, "deals"]
Tree = TypeVar("Tree")  # of arrays

_TRAINING, _VALUING, _CONFIRMING = range(3)  # each purpose has its own random numbers
# The outer paths of the upper bound that one call to a device takes. A fixed number lets one program serve any count.
# It is a judgement, between the cost of a call and the paths that are added to fill the last.
_OUTER_CHUNK = 64


def path_cost(rates: int, paths: int = sobol.CHUNK) -> int:
    """Returns the size of one deal's largest array, its rates on every date and path, as `map_deals` takes it.

    It is never so small that a CPU would take two deals at once, since one already fills its vectors with paths.
    """
    return max(rates**2 * paths, CPU_NUMBERS)


@dataclass(frozen=True)
class Simulator:
    """Some options of one shape, on the same random numbers. Each call to a device holds one chunk of paths.

    The paths that value them are shared among independent *replicates*, whose spread gives the standard errors.
    """

    options: PathOption  # each of its arrays has a first axis of deals
    is_call: Bool[ndarray, "deals steps"]
    settings: Simulation
    vanillas: tuple[Vanillas, ...] = ()  # of each currency, to be valued on the same paths

    @property
    def parametric(self) -> bool:
        """Whether the rule of exercise is a parametric boundary, and not a regression."""
        return self.settings.rule == "parametric"

    @cached_property
    def rules(self) -> Rule:
        """Each deal's rule of exercise, trained on paths that serve nothing else."""
        deal_count = len(self.is_call)
        group_size = current_placement().chunk_size(
            self._cost, 1, deal_count
        )  # only so many deals' training paths are held at a time
        rules = []
        for first in range(0, deal_count, group_size):
            group = slice(first, first + group_size)
            observed = self._training_paths(take(self.options, group))
            deals = zip(observed.deflator, observed.coordinates, self.is_call[group], strict=True)
            for deflators, coordinates, is_call in deals:
                rules.append(train(deflators, coordinates, is_call, self.parametric))
        return _stacked(rules)

    @cached_property
    def outcomes(self) -> Outcome:
        """The values of the options, their Europeans and the vanillas, by replicate and then by deal."""
        return self._replicates(bermudan.follow, _VALUING, self.options, self.rules, self.vanillas)

    def fresh_outcomes(self, deals: Int[ndarray, "chosen"]) -> Outcome:
        """Returns the `outcomes` of some deals, on as many paths again that are independent of the first."""
        options, rules, vanillas = take((self.options, self.rules, self.vanillas), deals)
        return self._replicates(bermudan.follow, _CONFIRMING, options, rules, vanillas)

    def gradients(self) -> PathOption:
        """Returns each value's gradient in its option, on the paths of `outcomes`, by replicate and then by deal."""
        return self._replicates(bermudan.gradient, _VALUING, self.options, self.rules)

    def duality_gaps(self) -> tuple[PerDeal, PerDeal]:
        """Returns what the upper bound adds to each value, and the standard error of that."""
        chunk_count = math.ceil(self.settings.outer_paths / _OUTER_CHUNK)
        path_numbers = np.arange(chunk_count * _OUTER_CHUNK).reshape(chunk_count, _OUTER_CHUNK)
        seeds = np.stack([np.full_like(path_numbers, self.settings.seed), path_numbers], -1)
        static = (self.parametric, self.settings.inner_paths)
        cost = path_cost(self.is_call.shape[1], _OUTER_CHUNK * self.settings.inner_paths)
        gaps = [map_deals(duality_gaps, static, (chunk,), self.options, self.rules, cost=cost) for chunk in seeds]
        return sobol.mean_and_error(np.hstack(gaps).T)

    @property
    def _cost(self) -> int:
        return path_cost(self.is_call.shape[1])

    def _training_paths(self, options: PathOption) -> Observation:
        """Returns what all the training paths show of some options, by deal."""
        chunks = [
            map_deals(bermudan.observe, (), (normals,), options, cost=self._cost)
            for normals in self._draws(self.settings.training_paths, _TRAINING)
        ]
        return jax.tree.map(lambda *parts: np.concatenate(parts, -1), *chunks)

    def _replicates(self, function: Callable[..., Tree], purpose: int, *batch: object) -> Tree:
        """Returns the mean of `function(parametric, normals, *deal)` over each replicate's paths, stacked."""

        def mean(replicate: int) -> Tree:
            draws = self._draws(self.settings.paths // sobol.REPLICATES, purpose, replicate)
            return _mean(
                map_deals(function, (self.parametric,), (normals,), *batch, cost=self._cost) for normals in draws
            )

        return _stacked([mean(replicate) for replicate in range(sobol.REPLICATES)])

    def _draws(self, paths: int, *labels: int) -> Iterator[Float[ndarray, "moves factors paths"]]:
        """Returns the chunks of one Sobol sequence. Sequences with different `labels` are independent."""
        steps, factors = self.options.model.shape
        return sobol.draws(steps, factors, paths, (self.settings.seed, *labels), FIRST_MOVES)


def _mean(trees: Iterator[Tree]) -> Tree:
    """Returns the mean of each array over some like trees, which are summed as they come so that few are held."""
    total = next(trees)
    count = 1
    for tree in trees:
        total = jax.tree.map(np.add, total, tree)
        count += 1
    return jax.tree.map(lambda array: array / count, total)


def _stacked(trees: list[Tree]) -> Tree:
    """Returns one tree whose arrays are those of some like trees, stacked along a new first axis."""
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)
