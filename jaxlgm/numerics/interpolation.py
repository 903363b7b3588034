"""Interpolation: multilinear on a lattice, and of high order on a uniform grid."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

Values = Float[Array, "*shape"]


class Lattice(NamedTuple):
    """Values on a rectangular lattice: linear along each axis, and flat outside.

    The values may be a stack of several, such as scenarios. `layer` then says which one each point is read on.
    """

    axes: tuple[Float[Array, "_"], ...]
    values: Float[Array, "..."]
    layer: Int[Array, "*shape"] | None = None

    def stencil(self, *point: Values) -> tuple[Int[Array, "corners *shape"], Float[Array, "corners *shape"]]:
        """The flat positions of the values that each point reads, and their weights."""
        corner = jnp.arange(2 ** len(self.axes), dtype=jnp.int32).reshape(-1, *[1] * point[0].ndim)
        positions, weights = jnp.zeros_like(corner), jnp.ones((), self.values.dtype)
        for bit, (axis, x) in enumerate(zip(self.axes, point, strict=True)):
            below, share = _bracket(axis, x)
            upper = (corner >> bit) & 1
            positions, weights = positions * len(axis) + below + upper, weights * jnp.where(upper, share, 1 - share)
        return positions, weights

    def at(self, *point: Values) -> Values:
        positions, weights = self.stencil(*point)
        if self.layer is not None:
            positions += self.layer * self.values[0].size
        return (jnp.take(self.values.ravel(), positions, mode="clip") * weights).sum(0)


def _bracket(nodes: Float[Array, "n"], x: Values) -> tuple[Int[Array, "*shape"], Values]:
    below = (x[..., None] >= nodes[1:-1]).astype(x.dtype).sum(-1).astype(jnp.int32)
    low, high = jnp.take(nodes, below, mode="clip"), jnp.take(nodes, below + 1, mode="clip")
    share = (x - low) * (1 / (high - low))  # zero toward a node at infinity
    return below, jnp.where(share < 0, 0, jnp.where(share > 1, 1, share))  # `clip` would halve the slope on a node


def lagrange(
    values: Float[Array, "points columns"], position: Values, order: int = 6
) -> Float[Array, "*shape columns"]:
    """Between equally spaced rows, at a `position` counted from the first. Flat outside."""
    position = jnp.clip(position, 0, len(values) - 1)
    first = jnp.clip(position.astype(jnp.int32) - order // 2 + 1, 0, len(values) - order)
    offset = (position - first)[..., None]
    return sum(  # type: ignore[return-value]
        math.prod((offset - m) / (k - m) for m in range(order) if m != k) * jnp.take(values, first + k, 0, mode="clip")
        for k in range(order)
    )


def linear_weights(points: Float[np.ndarray, "points"], nodes: Float[np.ndarray, "nodes"]) -> np.ndarray:
    """The matrix that takes values at rising `nodes` to `points`, linear between them and flat outside."""
    return np.transpose([np.interp(points, nodes, unit) for unit in np.eye(len(nodes))])
