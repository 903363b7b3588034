"""Paths of LGM's state in the risk-neutral measure, with a step for every day.

Money is rolled from each day to the next, so the state x drifts by −H dζ. On a path, a flow at T that is worth `value`
today is worth value · exp(−H(T) x − ½ H(T)² ζ + L) when it is discounted by that account. L is the logarithm of LGM's
numeraire over the account.

A day's random numbers depend only on the seed. So a deal has the same paths in any book, and on any machine.
"""

from functools import lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.gaussian.state import deviation

BLOCK = 512  # paths at a time, in antithetic pairs; a block's table for thirty years then takes 100 MB
_DAYS_STEP = 4096  # a table's days are a multiple of this, so that few lengths need programs
_BLOCKS_KEPT = 24  # their random numbers are kept between batches, in 300 MB for thirty years

OnPaths = Float[Array, "*days paths"]


class DailyModel(NamedTuple):
    """H and ζ on every day from today."""

    H: Float[AnyArray, "days"]
    zeta: Float[AnyArray, "days"]

    def up_to(self, last_day: int) -> "DailyModel":
        """Returns the model on no more days than a table needs to reach one."""
        return DailyModel(*(by_day[: table_days(last_day)] for by_day in self))


def table_days(last_day: int) -> int:
    """Returns the number of days in a table that reaches a day."""
    return (last_day // _DAYS_STEP + 1) * _DAYS_STEP


class States(NamedTuple):
    """Some paths, on some days."""

    x: OnPaths
    L: OnPaths

    def on(self, days: Int[Array, "*days"]) -> "States":
        """Returns the rows of a whole table for some days."""
        return States(*(jnp.take(table, days, axis=0, mode="clip") for table in self))

    def log_growth(self, H: Float[Array, "days"], zeta: Float[Array, "days"]) -> OnPaths:
        """Returns the logarithm of the discounted growth of one flow on each day, given its H and that day's ζ."""
        return self.L - H[:, None] * (self.x + (H * zeta / 2)[:, None])


class Sampling(NamedTuple):
    """Which paths a run uses."""

    paths: int  # an even number; neighbours are antithetic
    seed: int

    @property
    def blocks(self) -> list[slice]:
        """The paths of each block. The last may reach beyond those that are used."""
        return [slice(first, first + BLOCK) for first in range(0, self.paths, BLOCK)]

    @property
    def padded_paths(self) -> int:
        """The number of paths in all the blocks."""
        return BLOCK * len(self.blocks)

    def normals(self, block: slice, days: int) -> Float[ndarray, "days pairs"]:
        """Returns a standard normal number for each day and each pair of a block's paths."""
        return _normals(self.seed, block.start, days)


@lru_cache(maxsize=_BLOCKS_KEPT)
def _normals(seed: int, first_path: int, days: int) -> Float[ndarray, "days pairs"]:
    return np.random.default_rng([seed, first_path]).standard_normal((days, BLOCK // 2), np.float32)


def forget_normals() -> None:
    """Frees the memory of the random numbers that this process has kept."""
    _normals.cache_clear()


def simulate(model: DailyModel, normals: Float[Array, "days pairs"]) -> States:
    """Returns the table of a block's paths on every day."""
    variances = jnp.maximum(jnp.diff(model.zeta, prepend=0), 0)

    def step(states: States, day: tuple[Array, Array, Array, Array]) -> tuple[States, States]:
        H, variance, root, draws = day
        move = root * jnp.stack([draws, -draws], -1).ravel()
        moved = States(states.x + move - H * variance, states.L + H * (move - H * variance / 2))
        return moved, moved

    today = jnp.zeros(BLOCK, variances.dtype)
    _, table = lax.scan(step, States(today, today), (model.H, variances, deviation(variances), normals))
    return table


def deflators(model: DailyModel, normals: Float[Array, "days pairs"], days: Int[Array, "dates"]) -> OnPaths:
    """Returns the discount factor along each path to some days, over today's discount factor."""
    states = simulate(model, normals).on(days)
    return jnp.exp(states.log_growth(jnp.asarray(model.H)[days], jnp.asarray(model.zeta)[days]))
