"""Paths of LGM's state in the risk-neutral measure, with a step for every day.

Money is rolled from each day to the next, so the state x drifts by −H dζ. On a path, a flow at T that is worth `value`
today is worth value · exp(−H(T) x − ½ H(T)² ζ + L) when it is discounted by that account. L is the logarithm of LGM's
numeraire over the account.

A day's random numbers depend only on the seed. So a deal has the same paths in any book, and on any machine.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray
from scipy.special import ndtri

from jaxlgm._types import AnyArray
from jaxlgm.gaussian.state import deviation

BLOCK = 512  # paths at a time, so that a piece's arrays stay in a core's cache
_PAIRS = BLOCK // 2  # the second half of a block mirrors the first
_DAYS_STEP = 4096  # a model's days are a multiple of this, so that few lengths need programs
_BLOCKS_KEPT = 24  # their random numbers are kept between batches, in 300 MB for thirty years

# A day's move is drawn from so many equally likely normal quantiles, scaled to a variance of one. That is five times as
# fast as exact draws. They reach 4.3 deviations, and every date of a profile is the sum of many days.
_QUANTILES = 1 << 16

OnPaths = Float[Array, "*days paths"]


class DailyModel(NamedTuple):
    """H and ζ on every day from today."""

    H: Float[AnyArray, "days"]
    zeta: Float[AnyArray, "days"]

    def up_to(self, last_day: int) -> "DailyModel":
        """Returns the model on no more days than it needs to reach one."""
        return DailyModel(*(by_day[: model_days(last_day)] for by_day in self))


def model_days(last_day: int) -> int:
    """Returns the number of days on which a model is held, so that it reaches a day."""
    return (last_day // _DAYS_STEP + 1) * _DAYS_STEP


class States(NamedTuple):
    """Some paths, on some days."""

    x: OnPaths
    L: OnPaths

    def log_growth(self, H: Float[Array, "days"], zeta: Float[Array, "days"]) -> OnPaths:
        """Returns the logarithm of the discounted growth of one flow on each day, given its H and that day's ζ."""
        return self.L - H[:, None] * (self.x + (H * zeta / 2)[:, None])


class Paths(NamedTuple):
    """A block of paths on some days, as a drift and a noise. Each noise serves two paths, with opposite signs."""

    drift: States  # with one column
    noise: States

    def on(self, places: Int[Array, "slots"]) -> States:
        """Returns the states on some of the days, by their places."""

        def both(drift: Array, noise: Array) -> Array:
            drift, noise = (jnp.take(table, places, axis=0, mode="clip") for table in (drift, noise))
            return jnp.hstack([drift + noise, drift - noise])

        return States(*map(both, self.drift, self.noise))

    def plus_slopes(self, places: Int[Array, "slots"], by_states: States) -> "Paths":
        """Returns these slopes in some paths, with those added that follow from slopes in what `on` gave."""
        by_drift = (slopes.sum(-1, keepdims=True) for slopes in by_states)
        by_noise = (slopes[:, :_PAIRS] - slopes[:, _PAIRS:] for slopes in by_states)
        added = Paths(States(*by_drift), States(*by_noise))
        return jax.tree.map(lambda table, rows: table.at[places].add(rows), self, added)


class Sampling(NamedTuple):
    """Which paths a run uses."""

    paths: int  # an even number
    seed: int

    @property
    def blocks(self) -> range:
        """The numbers of the blocks. The last may have more paths than are used."""
        return range(-(-self.paths // BLOCK))

    def normals(self, block: int, days: int) -> Float[ndarray, "days pairs"]:
        """Returns a standard normal number for each day and each pair of a block's paths."""
        return _normals(self.seed, block, days)

    def joined(self, by_block: Sequence[Float[ndarray, "rows block"]]) -> Float[ndarray, "rows paths"]:
        """Returns the paths that are used, with the two of each antithetic pair side by side."""
        rows = len(by_block[0])
        return np.stack(by_block, 1).reshape(rows, -1, 2, _PAIRS).swapaxes(2, 3).reshape(rows, -1)[:, : self.paths]

    def of_block(self, by_path: Float[ndarray, "rows paths"], block: int) -> Float[ndarray, "rows block"]:
        """Returns one block's columns as `joined` was given them, with zeros for any that are not used."""
        own = by_path[:, block * BLOCK : (block + 1) * BLOCK]
        own = np.pad(own, ((0, 0), (0, BLOCK - own.shape[1])))
        return np.hstack([own[:, ::2], own[:, 1::2]])


@cache
def _normal_quantiles() -> Float[ndarray, "quantiles"]:
    quantiles = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return np.asarray(quantiles / quantiles.std(), np.float32)


@lru_cache(maxsize=_BLOCKS_KEPT)
def _normals(seed: int, block: int, days: int) -> Float[ndarray, "days pairs"]:
    bits = np.random.PCG64([seed, block]).random_raw(days * _PAIRS // 4)  # each gives four draws of 16 bits
    return _normal_quantiles().take(bits.view(np.uint16), mode="wrap").reshape(days, _PAIRS)


def forget_normals() -> None:
    """Frees the memory of the random numbers that this process has kept."""
    _normals.cache_clear()


def simulate(model: DailyModel, normals: Float[Array, "days pairs"], days: Int[Array, "read"]) -> Paths:
    """Returns a block's paths on some rising days. Padding repeats the last, and gets no noise."""
    H = jnp.asarray(model.H)
    variances = jnp.maximum(jnp.diff(model.zeta, prepend=0), 0)
    roots = deviation(variances)

    drift_by_day = States(x=-H * variances, L=-(H**2) * variances / 2)
    drift = States(*(jnp.cumsum(by_day)[days, None] for by_day in drift_by_day))

    # Each day's sums overwrite the row of the next day that is read, so that no table of every day is ever made.
    def step(
        carry: tuple[States, States], day: tuple[Array, Array, Array, Array]
    ) -> tuple[tuple[States, States], None]:
        (sums, table), (H, root, draws, row) = carry, day
        sums = States(sums.x + root * draws, sums.L + H * root * draws)
        return (sums, jax.tree.map(lambda rows, own: rows.at[row].set(own), table, sums)), None

    nothing = jnp.zeros((len(days) + 1, _PAIRS))  # the days after the last that is read go in a spare row
    start = (States(nothing[0], nothing[0]), States(nothing, nothing))
    (_, table), _ = lax.scan(step, start, (H, roots, normals, jnp.searchsorted(days, jnp.arange(len(H)))))
    return Paths(drift, table)


def deflators(model: DailyModel, normals: Float[Array, "days pairs"], days: Int[Array, "dates"]) -> OnPaths:
    """Returns the discount factor along each path to some days, over today's discount factor."""
    states = simulate(model, normals, days).on(jnp.arange(len(days)))
    return jnp.exp(states.log_growth(jnp.asarray(model.H)[days], jnp.asarray(model.zeta)[days]))
