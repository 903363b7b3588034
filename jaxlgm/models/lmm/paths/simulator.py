"""Running options over paths: train a rule on some, and follow it on others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.placement import CPU_NUMBERS, current
from jaxlgm.devices.rows import take
from jaxlgm.models.lmm.dynamics.evolution import FIRST_MOVES
from jaxlgm.models.lmm.dynamics.repricing import Vanillas
from jaxlgm.models.lmm.paths import bermudan, rules
from jaxlgm.models.lmm.paths.bermudan import Outcome, PathOption
from jaxlgm.models.lmm.simulation_settings import Simulation
from jaxlgm.numerics import sobol

PerDeal = Float[ndarray, "deals"]

_TRAINING, _VALUING, _CONFIRMING = range(3)  # each purpose has its own random numbers
_OUTER_CHUNK = 64


def path_cost(rates: int, paths: int = sobol.CHUNK) -> int:
    """Returns the size of one deal's largest array, its rates on every date and path, as `map_deals` takes it.

    It is never so small that a CPU would take two deals at once, since one already fills its vectors with paths.
    """
    return max(rates**2 * paths, CPU_NUMBERS)


@dataclass(frozen=True)
class Simulator:
    """Some options of one shape, on the same random numbers. Each call to a device holds one chunk of paths."""

    options: PathOption
    is_call: Bool[ndarray, "deals steps"]
    settings: Simulation
    vanillas: tuple[Vanillas, ...] = ()  # of each currency, to be valued on the same paths

    @property
    def parametric(self) -> bool:
        return self.settings.rule == "parametric"

    @cached_property
    def rules(self) -> rules.Rule:
        deals, found = len(self.is_call), []
        together = current().chunk(self._cost, 1, deals)  # only so many deals' training paths are held at a time
        for first in range(0, deals, together):
            options = take(self.options, slice(first, first + together))
            draws = self._draws(self.settings.training_paths, _TRAINING)
            seen = [map_deals(bermudan.observe, (), (each,), options, cost=self._cost) for each in draws]
            deflators, coordinates = (np.concatenate(each, -1) for each in zip(*seen, strict=True))
            for deal in zip(deflators, coordinates, self.is_call[first:], strict=False):
                found.append(rules.train(*deal, self.parametric))
        return _stacked(found)

    @cached_property
    def outcomes(self) -> Outcome:
        """The values of the options, their Europeans and the vanillas, by replicate and then by deal."""
        return self._replicates(bermudan.follow, _VALUING, self.options, self.rules, self.vanillas)

    def fresh_outcomes(self, deals: Int[ndarray, "chosen"]) -> Outcome:
        """The `outcomes` of some deals, on as many paths again that are independent of the first."""
        return self._replicates(bermudan.follow, _CONFIRMING, *take((self.options, self.rules, self.vanillas), deals))

    def gradients(self) -> PathOption:
        """The gradient of each value in its option, on the paths of `outcomes`, by replicate and then by deal."""
        return self._replicates(bermudan.gradient, _VALUING, self.options, self.rules)

    def gaps(self) -> tuple[PerDeal, PerDeal]:
        """What the upper bound adds, and its standard error."""
        paths = np.arange(-(-self.settings.outer_paths // _OUTER_CHUNK) * _OUTER_CHUNK)
        seeds = np.stack([np.full_like(paths, self.settings.seed), paths], -1).reshape(-1, _OUTER_CHUNK, 2)
        static, inputs = (self.parametric, self.settings.inner_paths), (self.options, self.rules)
        cost = path_cost(self.is_call.shape[1], _OUTER_CHUNK * self.settings.inner_paths)
        found = [map_deals(bermudan.duality_gaps, static, (each,), *inputs, cost=cost) for each in seeds]
        return sobol.mean_and_error(np.hstack(found).T)

    @property
    def _cost(self) -> int:
        return path_cost(self.is_call.shape[1])

    def _replicates(self, function: Callable[..., Any], purpose: int, *batch: Any) -> Any:
        """The mean of `function(parametric, normals, *deal)` over each independent share of the paths, stacked."""

        def mean(replicate: int) -> Any:
            total, count = None, 0
            for normals in self._draws(self.settings.paths // sobol.REPLICATES, purpose, replicate):
                found = map_deals(function, (self.parametric,), (normals,), *batch, cost=self._cost)
                total = jax.tree.map(np.add, total, found) if count else found
                count += 1
            return jax.tree.map(lambda each: each / count, total)

        return _stacked([mean(replicate) for replicate in range(sobol.REPLICATES)])

    def _draws(self, paths: int, *purpose: int) -> Iterator[ndarray]:
        steps, factors = self.options.model.shape
        return sobol.draws(steps, factors, paths, (self.settings.seed, *purpose), FIRST_MOVES)


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *each: np.stack(each), *trees)
