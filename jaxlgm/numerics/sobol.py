"""Normal draws for paths, from scrambled Sobol sequences through a Brownian bridge."""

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

REPLICATES = 16
CHUNK = 1024  # paths


@cache
def bridge(steps: int) -> Float[ndarray, "steps steps"]:
    """The rotation from draws that set a path's end, then its middle, and so on, to its equal steps."""
    levels, spans = np.zeros((steps + 1, steps)), deque([(0, steps)])
    levels[steps, 0], draw = steps**0.5, 1
    while spans:
        low, high = spans.popleft()
        if (middle := (low + high) // 2) > low:
            share = (middle - low) / (high - low)
            levels[middle] = (1 - share) * levels[low] + share * levels[high]
            levels[middle, draw], draw = (share * (high - middle)) ** 0.5, draw + 1
            spans += [(low, middle), (middle, high)]
    return np.diff(levels, axis=0)


@cache
def split_bridge(steps: int, pieces: int) -> Float[ndarray, "moves moves"]:
    """`bridge`, with its first step cut into equal pieces. The draws that cut it matter least, so they come last."""
    whole = bridge(steps)
    cut = bridge(pieces)
    return np.block([[cut[:, :1] * whole[:1], cut[:, 1:]], [whole[1:], np.zeros((steps - 1, pieces - 1))]])


def _dimensions(steps: int, factors: int, moves: int) -> Int[ndarray, "draws"]:
    """The Sobol dimension of each draw of the bridge, and within it of each factor.

    The first step is the longest, so the few draws that set it take the first dimensions, a factor at a time. Later
    dimensions are less even together: on them, a 25-step path's first step has the same error on 8,192 points as on
    1,024.
    """
    sets_first_step = np.pad(~np.isclose(bridge(steps)[0], 0), (0, moves - steps))
    places = np.arange(moves * factors).reshape(moves, factors)
    return np.argsort(np.append(places[sets_first_step].T, places[~sets_first_step]))


def _normals(
    points: Float[Array, "paths dimensions"], order: Int[Array, "dimensions"], bridge: Float[Array, "moves moves"]
) -> Array:
    normals = 2**0.5 * lax.erf_inv(2 * points.T[order] - (1 - 2.0**-30))  # the middle of each point's cell
    return jnp.matmul(bridge, normals.reshape(len(bridge), -1), precision="highest").reshape(len(bridge), -1, CHUNK)


def draws(
    steps: int, factors: int, paths: int, seed: tuple[int, ...], first_moves: int = 1
) -> Iterator[Float[ndarray, "moves factors paths"]]:
    """One sequence, a chunk at a time. Sequences with different seeds are independent.

    Each step is one move, but for the first, which is `first_moves`.
    """
    rotation = split_bridge(steps, first_moves)
    dimensions = _dimensions(steps, factors, len(rotation))
    engine = qmc.Sobol(len(dimensions), seed=np.random.default_rng(seed))
    for _ in range(-(-paths // CHUNK)):
        yield call(_normals, engine.random(CHUNK), dimensions, rotation)


def mean_and_error(replicates: Float[ndarray, "replicates ..."]) -> tuple[ndarray, ndarray]:
    return replicates.mean(0), replicates.std(0, ddof=1) / len(replicates) ** 0.5
