"""Interpolation: multilinear on a lattice, and of high order on a uniform grid."""

import math
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray

Values = Float[Array, "*shape"]

# `lagrange` reads this many rows for each position unless told otherwise, which is exact for a polynomial of degree
# five. It is a judgement between accuracy and the number of look-ups.
USUAL_ORDER = 6


class Lattice(NamedTuple):
    """Values on a rectangular lattice, which are linear along each axis and flat outside.

    The values may be a stack of several, such as scenarios. `layer` then says which one each point is read on.
    """

    axes: tuple[Float[AnyArray, "_"], ...]
    values: Float[AnyArray, "..."]
    layer: Int[Array, "*shape"] | None = None

    def on_layer(self, layer: Int[Array, "*shape"]) -> "Lattice":
        """Returns the lattice with a layer for each point to be read, if it is a stack; and otherwise as it is."""
        return self._replace(layer=layer) if self.values.ndim > len(self.axes) else self

    def stencil(self, *point: Values) -> tuple[Int[Array, "corners *shape"], Float[Array, "corners *shape"]]:
        """Returns the flat positions of the values that each point reads, and their weights.

        A point has one coordinate for each axis, and reads the corners of the box around it. Each bit of a corner's
        number says whether it is at the upper end of one axis.
        """
        corners = jnp.arange(2 ** len(self.axes), dtype=jnp.int32).reshape(-1, *[1] * point[0].ndim)
        positions = jnp.zeros_like(corners)
        weights = jnp.ones((), self.values.dtype)
        for bit, (axis, coordinate) in enumerate(zip(self.axes, point, strict=True)):
            below, share = _bracket(axis, coordinate)
            is_upper = (corners >> bit) & 1
            positions = positions * len(axis) + below + is_upper
            weights = weights * jnp.where(is_upper, share, 1 - share)
        return positions, weights

    def at(self, *point: Values) -> Values:
        """Returns the interpolated value at each point, which has one coordinate for each axis."""
        positions, weights = self.stencil(*point)
        if self.layer is not None:
            positions += self.layer * self.values[0].size
        return (jnp.take(self.values.ravel(), positions, mode="clip") * weights).sum(0)


def _bracket(nodes: Float[Array, "nodes"], coordinate: Values) -> tuple[Int[Array, "*shape"], Values]:
    """Returns the node at the lower end of each coordinate's interval, and its share of the way to the next, 0 to 1."""
    below = (coordinate[..., None] >= nodes[1:-1]).astype(coordinate.dtype).sum(-1).astype(jnp.int32)
    low = jnp.take(nodes, below, mode="clip")
    high = jnp.take(nodes, below + 1, mode="clip")
    share = (coordinate - low) * (1 / (high - low))  # zero toward a node at infinity
    return below, jnp.where(share < 0, 0, jnp.where(share > 1, 1, share))  # `clip` would halve the slope on a node


def lagrange(
    values: Float[Array, "points columns"], position: Values, order: int = USUAL_ORDER
) -> Float[Array, "*shape columns"]:
    """Returns `values` interpolated between their equally spaced rows, at a `position` counted from the first.

    The polynomial passes through the `order` rows nearest to the position. Outside the rows the result is flat.
    """
    first_row, offset = _first_rows(position, len(values), order)
    weights = _lagrange_weights(offset[..., None], order)
    terms = (weight * jnp.take(values, first_row + node, 0, mode="clip") for node, weight in enumerate(weights))
    return cast(Array, sum(terms))


def lagrange_by_column(values: Float[Array, "points columns"], position: Values, order: int) -> list[Values]:
    """Returns each column of what `lagrange` does. It is the faster for a few columns and many positions.

    Each node of each column has a table of its own, so that all look-ups share one index and the loop is vectorised.
    """
    first_row, offset = _first_rows(position, len(values), order)
    count = len(values) - order + 1
    tables = [[column[node : node + count] for node in range(order)] for column in values.T]
    tables = lax.optimization_barrier(tables)
    weights = _lagrange_weights(offset, order)

    def interpolated(by_node: list[Array]) -> Values:
        rows = (jnp.take(table, first_row, mode="clip") for table in by_node)
        return cast(Array, sum(weight * row for weight, row in zip(weights, rows, strict=True)))

    return [interpolated(by_node) for by_node in tables]


def _first_rows(position: Values, points: int, order: int) -> tuple[Int[Array, "*shape"], Values]:
    """Returns the first of the rows that each position reads, and the position counted from that."""
    position = jnp.clip(position, 0, points - 1)
    first_row = jnp.clip(position.astype(jnp.int32) - order // 2 + 1, 0, points - order)
    # XLA would work out the row once for the look-up and again for the weights. Those can round differently, and a
    # position on a node would then be read a whole row off.
    first_row = lax.optimization_barrier(first_row)
    return first_row, position - first_row


def _lagrange_weights(offset: Values, order: int) -> list[Values]:
    nodes = range(order)
    factors = ([(offset - other) / (node - other) for other in nodes if other != node] for node in nodes)
    return [cast(Array, math.prod(own)) for own in factors]


def linear_weights(
    points: Float[np.ndarray, "points"], nodes: Float[np.ndarray, "nodes"]
) -> Float[np.ndarray, "points nodes"]:
    """Returns the matrix that takes values at rising `nodes` to `points`, linear between them and flat outside."""
    return np.transpose([np.interp(points, nodes, unit) for unit in np.eye(len(nodes))])
