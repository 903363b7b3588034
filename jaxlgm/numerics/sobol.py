"""Normal draws for paths, from scrambled Sobol sequences through a Brownian bridge.

A Sobol sequence is most even in its first dimensions. The bridge spends those on the broad shape of a path.
"""

import math
from collections import deque
from collections.abc import Iterator
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray
from scipy.stats import qmc

from jaxlgm._programs import call

# The paths of a simulation are shared among this many independent sequences, whose spread gives the standard error. It
# is a judgement: more would measure the error better, but shorter sequences are less even.
REPLICATES = 16

# This many paths are drawn and simulated at once. Sobol points are balanced in runs of a power of two. Which power is a
# judgement between memory and the cost of each call.
CHUNK = 1024

# SciPy's Sobol points have 30 bits, so each is the lower end of a cell of this width.
_CELL_WIDTH = 2.0**-30


@cache
def bridge(steps: int) -> Float[ndarray, "steps steps"]:
    """Returns the rotation from draws that set a path's end, then its middle, and so on, to its equal steps."""
    levels = np.zeros((steps + 1, steps))  # the path after each number of steps, as a weight on each draw
    levels[steps, 0] = steps**0.5
    next_draw = 1
    spans = deque([(0, steps)])  # whose two ends are set, in the order in which they are halved
    while spans:
        low, high = spans.popleft()
        middle = (low + high) // 2
        if middle == low:
            continue
        # Given its ends, a Brownian path lies on the line between them, plus a draw of this variance.
        share = (middle - low) / (high - low)
        variance = share * (high - middle)
        levels[middle] = (1 - share) * levels[low] + share * levels[high]
        levels[middle, next_draw] = variance**0.5
        next_draw += 1
        spans += [(low, middle), (middle, high)]
    return np.diff(levels, axis=0)


@cache
def split_bridge(steps: int, pieces: int) -> Float[ndarray, "moves moves"]:
    """Returns the rotation of `bridge`, with its first step cut into equal pieces.

    The draws that cut it matter least, so they come last.
    """
    whole = bridge(steps)
    cut = bridge(pieces)
    first_step = [cut[:, :1] * whole[:1], cut[:, 1:]]
    later_steps = [whole[1:], np.zeros((steps - 1, pieces - 1))]
    return np.block([first_step, later_steps])


def _dimensions(steps: int, factors: int, moves: int) -> Int[ndarray, "draws"]:
    """Returns the Sobol dimension of each draw of the bridge, and within it of each factor.

    The first step is the longest, so the few draws that set it take the first dimensions, a factor at a time. Later
    dimensions are less even together: on them, a 25-step path's first step has the same error on 8,192 points as on
    1,024.
    """
    sets_first_step = np.pad(~np.isclose(bridge(steps)[0], 0), (0, moves - steps))
    places = np.arange(moves * factors).reshape(moves, factors)
    by_importance = np.append(places[sets_first_step].T, places[~sets_first_step])
    return np.argsort(by_importance)


def _normals(
    points: Float[Array, "paths draws"], dimensions: Int[Array, "draws"], rotation: Float[Array, "moves moves"]
) -> Float[Array, "moves factors paths"]:
    """Returns the standard normal moves of a chunk of paths, from their uniform Sobol `points`."""
    # N⁻¹(u) = √2 erf⁻¹(2u − 1). It is taken in the middle of each point's cell, so a point at zero is finite too.
    normals = 2**0.5 * lax.erf_inv(2 * points.T[dimensions] - (1 - _CELL_WIDTH))
    moves = len(rotation)
    return jnp.matmul(rotation, normals.reshape(moves, -1), precision="highest").reshape(moves, -1, CHUNK)


def draws(
    steps: int, factors: int, paths: int, seed: tuple[int, ...], first_moves: int = 1
) -> Iterator[Float[ndarray, "moves factors paths"]]:
    """Yields the standard normal moves of one sequence, a chunk at a time, until there are at least `paths`.

    Sequences with different seeds are independent. Each step is one move, but for the first, which is `first_moves`.
    """
    rotation = split_bridge(steps, first_moves)
    dimensions = _dimensions(steps, factors, len(rotation))
    engine = qmc.Sobol(len(dimensions), seed=np.random.default_rng(seed))
    for _ in range(math.ceil(paths / CHUNK)):
        yield call(_normals, engine.random(CHUNK), dimensions, rotation)


def mean_and_error(replicates: Float[ndarray, "replicates ..."]) -> tuple[Float[ndarray, "..."], Float[ndarray, "..."]]:
    """Returns the mean of independent estimates, and its standard error."""
    return replicates.mean(0), replicates.std(0, ddof=1) / len(replicates) ** 0.5
