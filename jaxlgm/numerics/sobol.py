"""Normal draws for paths, from scrambled Sobol sequences through a Brownian bridge."""

from collections import deque
from collections.abc import Iterator
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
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


def _normals(points: Float[Array, "paths dimensions"], bridge: Float[Array, "steps steps"]) -> Array:
    normals = 2**0.5 * lax.erf_inv(2 * points.T - (1 - 2.0**-30))  # the middle of each point's cell
    return jnp.matmul(bridge, normals.reshape(len(bridge), -1), precision="highest").reshape(len(bridge), -1, CHUNK)


def draws(
    steps: int, factors: int, paths: int, seed: tuple[int, ...]
) -> Iterator[Float[ndarray, "steps factors paths"]]:
    """One sequence, a chunk at a time. Sequences with different seeds are independent."""
    engine = qmc.Sobol(steps * factors, seed=np.random.default_rng(seed))
    for _ in range(-(-paths // CHUNK)):
        yield call(_normals, engine.random(CHUNK), bridge(steps))


def mean_and_error(replicates: Float[ndarray, "replicates ..."]) -> tuple[ndarray, ndarray]:
    return replicates.mean(0), replicates.std(0, ddof=1) / len(replicates) ** 0.5
