"""Paths of LGM's state in the risk-neutral measure, with a step for every day.

Money is rolled from each day to the next, so the state x drifts by −H dζ. On a path, a flow at T that is worth `value`
today is worth value · exp(−H(T) x − ½ H(T)² ζ + L) when it is discounted by that account. L is the logarithm of LGM's
numeraire over the account.

A day's random numbers depend only on the seed. So a deal has the same paths in any book, and on any machine.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray
from scipy.special import ndtri

from jaxlgm._types import AnyArray
from jaxlgm.devices.pages import aligned
from jaxlgm.gaussian.state import deviation

BLOCK = 512  # paths at a time, so that a piece's arrays stay in a core's cache
_PAIRS = BLOCK // 2  # the second half of a block mirrors the first
_DAYS_STEP = 4096  # a model's days are a multiple of this, so that few lengths need programs
_BLOCKS_KEPT = 24  # their random numbers are kept between batches, in 300 MB for thirty years

# A day's move is drawn from so many equally likely normal quantiles, scaled to a variance of one. That is five times as
# fast as exact draws. They reach 4.3 deviations, and every date of a profile is the sum of many days.
_QUANTILES = 1 << 16

OnPaths = Float[Array, "*days paths"]
ByRow = Float[Array, "rows paths"]  # a row for each netting set and date
Normals = Float[Array, "days pairs"]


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

    def log_growth(self, H: Float[Array, "*days"], zeta: Float[Array, "*days"]) -> OnPaths:
        """Returns the logarithm of the discounted growth of one flow on each day, given its H and that day's ζ."""
        return self.L - H[..., None] * (self.x + (H * zeta / 2)[..., None])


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
    draws = bits.view(np.uint16).reshape(days, _PAIRS)
    return _normal_quantiles().take(draws, mode="wrap", out=aligned(draws.shape, np.float32))


def forget_normals() -> None:
    """Frees the memory of the random numbers that this process has kept."""
    _normals.cache_clear()


def simulate(model: DailyModel, normals: Normals, days: Int[Array, "read"]) -> States:
    """Returns a block's paths on some rising days, the last of which may be repeated."""
    H = jnp.asarray(model.H)
    variances = jnp.maximum(jnp.diff(model.zeta, prepend=0), 0)
    roots = deviation(variances)

    drift_by_day = States(x=-H * variances, L=-(H**2) * variances / 2)
    drift = States(*(jnp.cumsum(by_day)[days] for by_day in drift_by_day))

    # Each day's move is added to the row of the next day that is read, so that no table of every day is ever made.
    # If it overwrote that row with a running sum, the reverse pass would copy the table on every day.
    def add_day(moves: States, day: tuple[Array, Array, Array, Array]) -> tuple[States, None]:
        H, root, draws, row = day
        return States(moves.x.at[row].add(root * draws), moves.L.at[row].add(H * root * draws)), None

    nothing = jnp.zeros((len(days) + 1, _PAIRS))  # the days after the last that is read go in a spare row
    next_read = jnp.searchsorted(days, jnp.arange(len(H)))
    moves, _ = lax.scan(add_day, States(nothing, nothing), (H, roots, normals, next_read))
    return States(*map(_mirrored, drift, moves))


def _mirrored(drift: Float[Array, "read"], moves: Float[Array, "read+1 pairs"]) -> OnPaths:
    """Returns the drift plus the running sum of the moves, and beside that the drift less it."""

    def step(noise: Array, day: tuple[Array, Array]) -> tuple[Array, Array]:
        drift, move = day
        noise += move
        return noise, jnp.append(drift + noise, drift - noise)

    _, paths = lax.scan(step, jnp.zeros(_PAIRS), (drift, moves[:-1]))
    return paths


def deflators(model: DailyModel, normals: Normals, days: Int[Array, "dates"]) -> OnPaths:
    """Returns the discount factor along each path to some days, over today's discount factor."""
    states = simulate(model, normals, days)
    return jnp.exp(states.log_growth(jnp.asarray(model.H)[days], jnp.asarray(model.zeta)[days]))
