"""High-order quadrature of max(f, 0) on a uniform grid.

A plain sum over the nodes where f > 0 is only second order, because of the kink. The weights here integrate the
piecewise Lagrange interpolant of f from its root outward. They differ from 0 and 1 only on the nodes near the root.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy.polynomial import Polynomial

from jaxlgm.numerics.roots import tiny

_HALF = 8
_NODES = 2 * _HALF


class Kink(NamedTuple):
    weights: Float[Array, "points"]
    position: Float[Array, ""]  # of the root, in cells from the first node; infinite if there is none
    direction: Float[Array, ""]  # +1 if f is positive above the root, −1 if below
    corrected: Float[Array, ""]  # size of the kink that the weights treat
    uncorrected: Float[Array, ""]  # total size of the others


@cache
def _polynomials() -> tuple[Float[np.ndarray, "nodes powers"], Float[np.ndarray, "powers nodes"]]:
    """In the offset from the middle of a cell: the Lagrange basis, and the corrections to the 0/1 weights."""
    nodes = np.arange(_NODES) - _HALF + 0.5
    basis = [Polynomial.fromroots(np.delete(nodes, m)) for m in range(_NODES)]
    basis = [polynomial / polynomial(node) for polynomial, node in zip(basis, nodes, strict=True)]
    primitives = [polynomial.integ() for polynomial in basis]
    whole_cell = np.array([primitive(0.5) - primitive(-0.5) for primitive in primitives])
    constants = np.cumsum(whole_cell) - whole_cell - (nodes > 0)  # what the later cells give, less the plain weight
    corrections = [
        primitive(0.5) + constant - primitive for primitive, constant in zip(primitives, constants, strict=True)
    ]
    return np.array([p.coef for p in basis]), np.array([p.coef for p in corrections]).T


def _horner(coefficients: Float[Array, "powers ..."], x: Array) -> tuple[Array, Array]:
    value, slope = coefficients[-1], jnp.zeros_like(x)
    for coefficient in coefficients[-2::-1]:
        value, slope = value * x + coefficient, slope * x + value
    return value, slope


def _root_in_cell(values: Float[Array, "nodes *lanes"], rise: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """Newton steps from the chord. Only the last is differentiated, which makes the price's gamma exact."""
    coefficients = jnp.matmul(jnp.asarray(_polynomials()[0].T.copy(), values.dtype), values, precision="highest") / rise

    def newton(coefficients: Array, x: Array) -> Array:
        value, slope = _horner(coefficients, x)
        return jnp.clip(x - value / jnp.maximum(slope, 0.1), -0.6, 0.6)

    frozen = lax.stop_gradient(coefficients)
    chord = lax.stop_gradient(-0.5 - values[_HALF - 1] / rise)
    return newton(coefficients, newton(frozen, jnp.clip(chord, -0.5, 0.5)))


def positive_part(f: Float[Array, "points"], density: Float[Array, "points"], roots: int | None = 1) -> Kink:
    """Weights w such that Σ w g integrates any smooth g over the region where f is positive.

    Of several roots, those treated have the largest kinks: the step in f times the `density`. The first is reported.
    With `roots` of None, all of them are treated.
    """
    positive, cells = f > 0, jnp.arange(len(f) - 1)
    size = jnp.where(positive[1:] != positive[:-1], jnp.abs(jnp.diff(lax.stop_gradient(f))) * density[1:], 0)
    inner = jnp.where((cells >= _HALF - 1) & (cells < len(f) - _HALF), size, 0)
    cell, (near, position, direction, corrected, _) = _largest(f, inner)
    if roots is None:
        near, corrected = _every_correction(f, inner), inner.sum()
    for _ in range((roots or 1) - 1):
        cell, other = _largest(f, inner := jnp.where(cells == cell, 0, inner))
        near, corrected = near + other.weights, corrected + other.corrected
    middle = len(f) // 2
    divides = (direction != 0) & ((direction * (middle - position) > 0) == positive[middle])  # not a far ripple
    position = jnp.where(divides, position, jnp.where(positive[middle], -jnp.inf, jnp.inf))
    return Kink(positive + near, position, jnp.where(divides, direction, 1), corrected, size.sum() - corrected)


def _largest(f: Float[Array, "points"], sizes: Float[Array, "points-1"]) -> tuple[Float[Array, ""], Kink]:
    """The cell with the largest kink, and what that kink adds to the plain weights."""
    size, cells = jnp.max(sizes), jnp.arange(len(sizes), dtype=f.dtype)
    cell = jnp.max(jnp.where(sizes == size, cells, 0))  # several times faster than `argmax`
    found = size > tiny(f)
    first = cell.astype(jnp.int32) - _HALF + 1
    values = lax.dynamic_slice(f, (first,), (_NODES,))
    rise = jnp.where(found, values[_HALF] - values[_HALF - 1], 1)
    offset = _root_in_cell(values, rise)
    direction = jnp.where(found, jnp.sign(rise), 0)
    corrections = direction * _horner(jnp.asarray(_polynomials()[1], f.dtype), offset)[0]
    near = lax.dynamic_update_slice(jnp.zeros_like(f), corrections, (first,))
    return cell, Kink(near, cell + 0.5 + offset, direction, size, jnp.zeros_like(size))


def _every_correction(f: Float[Array, "points"], sizes: Float[Array, "points-1"]) -> Float[Array, "points"]:
    """Returns what the kinks in all the cells that have one add to the plain weights."""
    windows = np.arange(len(f) - _NODES + 1)[:, None] + np.arange(_NODES)
    found = sizes[windows[:, _HALF - 1]] > tiny(f)
    values = f[windows]
    rise = jnp.where(found, values[:, _HALF] - values[:, _HALF - 1], 1)
    offsets = jax.vmap(_root_in_cell)(values, rise)
    corrections = _horner(jnp.asarray(_polynomials()[1], f.dtype), offsets[:, None])[0]
    return jnp.zeros_like(f).at[windows].add(jnp.where(found, jnp.sign(rise), 0)[:, None] * corrections)


class LaneKinks(NamedTuple):
    """As `Kink`, for many functions side by side."""

    weights: Float[Array, "points lanes"]
    corrected: Float[Array, "lanes"]
    uncorrected: Float[Array, "lanes"]


def positive_parts(
    f: Float[Array, "points lanes"], density: Float[Array, "points"], wanted: Bool[Array, "lanes"]
) -> LaneKinks:
    """Returns what `positive_part` does with one root, for each column of f. The points are a multiple of 16.

    Where no correction is `wanted`, the weights are plain. Every operation runs along the lanes, so that it fills the
    processor's vectors.
    """
    points, lanes = f.shape
    frozen = lax.stop_gradient(f)
    positive = frozen > 0
    sizes = jnp.where(positive[1:] != positive[:-1], jnp.abs(frozen[1:] - frozen[:-1]) * density[1:, None], 0)
    size, cell = _largest_cells(sizes)
    first = cell - _HALF + 1

    def by_lane(table: Array, rows: Array) -> Array:
        return jnp.take(table.ravel(), rows * lanes + jnp.arange(lanes, dtype=jnp.int32), mode="clip")

    window = jnp.arange(_NODES, dtype=jnp.int32)[:, None]
    values = by_lane(f, first + window)
    found = wanted & (size > tiny(f))
    rise = jnp.where(found, values[_HALF] - values[_HALF - 1], 1)
    offset = lax.optimization_barrier(_root_in_cell(values, rise))  # or XLA finds the root again for each weight
    polynomials = jnp.asarray(_polynomials()[1], f.dtype)[..., None]
    corrections = jnp.where(found, jnp.sign(rise), 0) * _horner(polynomials, offset)[0]

    # A node's number modulo 16 gives its place in the window. So the corrections are turned once, and not scattered.
    turned = lax.optimization_barrier(by_lane(corrections, (window - first) % _NODES))
    place = jnp.arange(points, dtype=jnp.int32).reshape(-1, _NODES, 1) - first
    near = jnp.where((place >= 0) & (place < _NODES), turned, 0).reshape(points, lanes)
    return LaneKinks(positive + near, size, jnp.maximum(sizes.sum(0) - size, 0))


def _largest_cells(sizes: Float[Array, "cells lanes"]) -> tuple[Float[Array, "lanes"], Int[Array, "lanes"]]:
    """Returns each lane's largest size, and its cell, among the cells that have room for a window.

    Positive floats are ordered as their bits are, so one maximum finds both if the last bits hold the cell's number.
    """
    integer = jnp.int64 if sizes.dtype == jnp.float64 else jnp.int32
    cells = jnp.arange(len(sizes), dtype=integer)[:, None]
    last_bits = (1 << len(sizes).bit_length()) - 1
    inner = jnp.where((cells >= _HALF - 1) & (cells <= len(sizes) - _HALF), sizes, 0)
    best = ((lax.bitcast_convert_type(inner, integer) & ~last_bits) | cells).max(0)
    return lax.bitcast_convert_type(best & ~last_bits, sizes.dtype), (best & last_bits).astype(jnp.int32)
