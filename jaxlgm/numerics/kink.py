"""High-order quadrature of max(f, 0) on a uniform grid, where f is the gain from exercise.

A plain sum over the nodes where f > 0 is only second order, because of the kink. The weights here integrate the
piecewise Lagrange interpolant of f from its root outward. They differ from 0 and 1 only on the nodes near the root.

Cell i lies between nodes i and i + 1. A cell's *window* is the 16 nodes around it, and an *offset* is a distance from
its middle, in cells. The *size* of a kink is the change in f across its cell, times the density there.
"""

from functools import cache
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy.polynomial import Polynomial

from jaxlgm.numerics.roots import tiny

# A window has this many nodes on each side of its cell. It is a judgement: more would raise the order of the
# quadrature, but a root is treated only if its whole window is on the grid.
_HALF_WINDOW = 8
_WINDOW = 2 * _HALF_WINDOW

# These are the places in a window of the two ends of its cell, whose offsets are ∓½.
_LOWER_END = _HALF_WINDOW - 1
_UPPER_END = _HALF_WINDOW

# These two judgements keep Newton's method in bounds where f is not smooth, and do not bind where it is. The slope is
# taken to be at least a tenth of the chord's. The root may pass its cell's ends a little, so that one that lies on a
# node keeps its derivative.
_LEAST_SLOPE = 0.1
_LARGEST_OFFSET = 0.6


class Kink(NamedTuple):
    """The quadrature weights for the positive part of a function, and its main root."""

    weights: Float[Array, "points"]
    position: Float[Array, ""]  # of the root, in cells from the first node; infinite if there is none
    direction: Float[Array, ""]  # +1 if f is positive above the root, −1 if below
    corrected: Float[Array, ""]  # size of the kink that the weights treat
    uncorrected: Float[Array, ""]  # total size of the others


class _Polynomials(NamedTuple):
    """Two polynomials in the offset for each node of a window, as coefficients from the lowest power up."""

    basis: Float[np.ndarray, "window powers"]  # Lagrange's: one at that node and zero at the others
    corrections: Float[np.ndarray, "powers window"]  # to its weight of 0 or 1, if f is positive above that offset


@cache
def _polynomials() -> _Polynomials:
    """Returns the Lagrange basis of a window, and the corrections to the plain weights as functions of the root.

    A node's weight is the integral of its basis polynomial from the root to the end of the cell, plus what it gets from
    the later cells. In each later cell's window the node stands one place lower, so that is a cumulative sum.
    """
    offsets = np.arange(_WINDOW) - _HALF_WINDOW + 0.5
    unscaled = [Polynomial.fromroots(np.delete(offsets, node)) for node in range(_WINDOW)]
    basis = [polynomial / polynomial(offset) for polynomial, offset in zip(unscaled, offsets, strict=True)]
    primitives = [polynomial.integ() for polynomial in basis]
    from_whole_cell = np.array([primitive(0.5) - primitive(-0.5) for primitive in primitives])
    from_later_cells = np.cumsum(from_whole_cell) - from_whole_cell
    plain_weights = offsets > 0
    corrections = [
        primitive(0.5) + constant - primitive
        for primitive, constant in zip(primitives, from_later_cells - plain_weights, strict=True)
    ]
    return _Polynomials(
        basis=np.array([polynomial.coef for polynomial in basis]),
        corrections=np.array([polynomial.coef for polynomial in corrections]).T,
    )


def _horner(coefficients: Float[Array, "powers ..."], offset: Array) -> tuple[Array, Array]:
    """Returns the value and the slope of polynomials at an offset."""
    value = coefficients[-1]
    slope = jnp.zeros_like(offset)
    for coefficient in coefficients[-2::-1]:
        next_value = value * offset + coefficient
        slope = slope * offset + value
        value = next_value
    return value, slope


def _root_in_cell(values: Float[Array, "window *lanes"], rise: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """Returns the offset at which the interpolant of a window's `values` is zero. `rise` is their change over the cell.

    It takes two Newton steps from the chord's root. Only the last is differentiated, which makes the price's gamma
    exact.
    """
    to_coefficients = jnp.asarray(_polynomials().basis.T.copy(), values.dtype)
    coefficients = jnp.matmul(to_coefficients, values, precision="highest") / rise  # so the chord's slope is one

    def newton(polynomial: Float[Array, "powers *lanes"], offset: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
        value, slope = _horner(polynomial, offset)
        return jnp.clip(offset - value / jnp.maximum(slope, _LEAST_SLOPE), -_LARGEST_OFFSET, _LARGEST_OFFSET)

    frozen = lax.stop_gradient(coefficients)
    chord_root = lax.stop_gradient(-0.5 - values[_LOWER_END] / rise)
    return newton(coefficients, newton(frozen, jnp.clip(chord_root, -0.5, 0.5)))


def positive_part(gain: Float[Array, "points"], density: Float[Array, "points"], roots: int | None = 1) -> Kink:
    """Returns weights w such that Σ w g integrates any smooth g over the region where `gain` is positive.

    Of several roots, those treated have the largest kinks: the step in the gain times the `density`. The largest is
    reported. With `roots` of None, all of them are treated.
    """
    is_positive = gain > 0
    cells = jnp.arange(len(gain) - 1)
    changes_sign = is_positive[1:] != is_positive[:-1]
    sizes = jnp.where(changes_sign, jnp.abs(jnp.diff(lax.stop_gradient(gain))) * density[1:], 0)
    has_window = (cells >= _LOWER_END) & (cells < len(gain) - _HALF_WINDOW)
    treatable = jnp.where(has_window, sizes, 0)

    treated = jax.vmap(_treated_kink, (None, 0))(gain, _largest_kinks(treatable, roots or 1))
    main = jax.tree.map(itemgetter(0), treated)
    if roots is None:
        corrections = _every_correction(gain, treatable)
        corrected = treatable.sum()
    else:
        corrections = treated.corrections.sum(0)
        corrected = treated.size.sum()

    # A root is the boundary only if it explains the sign in the middle of the grid. Otherwise it is a far ripple, and
    # that sign is reported as holding everywhere.
    middle = len(gain) // 2
    is_boundary = (main.direction != 0) & ((main.direction * (middle - main.position) > 0) == is_positive[middle])
    position = jnp.where(is_boundary, main.position, jnp.where(is_positive[middle], -jnp.inf, jnp.inf))
    return Kink(
        weights=is_positive + corrections,
        position=position,
        direction=jnp.where(is_boundary, main.direction, 1),
        corrected=corrected,
        uncorrected=sizes.sum() - corrected,
    )


class _Cell(NamedTuple):
    """Where a kink is, and its size, which is zero if there is none."""

    number: Float[Array, "*roots"]  # a whole number
    size: Float[Array, "*roots"]


class _TreatedKink(NamedTuple):
    """One kink, and what it adds to the plain weights."""

    corrections: Float[Array, "points"]
    position: Float[Array, ""]  # of the root, in cells from the first node
    direction: Float[Array, ""]  # as in `Kink`, but zero if there is no root
    size: Float[Array, ""]


def _largest_kinks(sizes: Float[Array, "points-1"], count: int) -> _Cell:
    """Returns the `count` cells with the largest `sizes`, from the largest down."""
    numbers = jnp.arange(len(sizes), dtype=sizes.dtype)
    found = []
    for _ in range(count):
        size = jnp.max(sizes)
        number = jnp.max(jnp.where(sizes == size, numbers, 0))  # several times faster than `argmax`
        found.append(_Cell(number, size))
        sizes = jnp.where(numbers == number, 0, sizes)
    return jax.tree.map(lambda *by_root: jnp.stack(by_root), *found)


def _treated_kink(gain: Float[Array, "points"], kink: _Cell) -> _TreatedKink:
    """Returns the kink in one cell. Its corrections are zero if it has no size."""
    cell, size = kink
    exists = size > tiny(gain)
    first_node = cell.astype(jnp.int32) - _HALF_WINDOW + 1
    values = lax.dynamic_slice(gain, (first_node,), (_WINDOW,))
    rise = jnp.where(exists, values[_UPPER_END] - values[_LOWER_END], 1)
    offset = _root_in_cell(values, rise)
    direction = jnp.where(exists, jnp.sign(rise), 0)
    if_rising, _ = _horner(jnp.asarray(_polynomials().corrections, gain.dtype), offset)
    in_window = direction * if_rising
    return _TreatedKink(
        corrections=lax.dynamic_update_slice(jnp.zeros_like(gain), in_window, (first_node,)),
        position=cell + 0.5 + offset,
        direction=direction,
        size=size,
    )


def _every_correction(gain: Float[Array, "points"], sizes: Float[Array, "points-1"]) -> Float[Array, "points"]:
    """Returns what the kinks in all the cells that have one add to the plain weights."""
    windows = np.arange(len(gain) - _WINDOW + 1)[:, None] + np.arange(_WINDOW)  # a row of node numbers for each
    has_kink = sizes[windows[:, _LOWER_END]] > tiny(gain)
    values = gain[windows]
    rise = jnp.where(has_kink, values[:, _UPPER_END] - values[:, _LOWER_END], 1)
    offsets = jax.vmap(_root_in_cell)(values, rise)
    if_rising, _ = _horner(jnp.asarray(_polynomials().corrections, gain.dtype), offsets[:, None])
    return jnp.zeros_like(gain).at[windows].add(jnp.where(has_kink, jnp.sign(rise), 0)[:, None] * if_rising)


class LaneKinks(NamedTuple):
    """The weights and sizes of a `Kink`, for many functions side by side."""

    weights: Float[Array, "points lanes"]
    corrected: Float[Array, "lanes"]
    uncorrected: Float[Array, "lanes"]


def positive_parts(
    gain: Float[Array, "points lanes"], density: Float[Array, "points"], wanted: Bool[Array, "lanes"]
) -> LaneKinks:
    """Returns what `positive_part` does with one root, for each column of `gain`. The points are a multiple of 16.

    Where no correction is `wanted`, the weights are plain. Every operation runs along the lanes, so that it fills the
    processor's vectors.
    """
    points, lanes = gain.shape
    frozen = lax.stop_gradient(gain)
    is_positive = frozen > 0
    changes_sign = is_positive[1:] != is_positive[:-1]
    sizes = jnp.where(changes_sign, jnp.abs(frozen[1:] - frozen[:-1]) * density[1:, None], 0)
    size, cell = _largest_cells(sizes)
    first_node = cell - _HALF_WINDOW + 1

    places = jnp.arange(_WINDOW, dtype=jnp.int32)[:, None]
    values = _take_by_lane(gain, first_node + places)
    is_treated = wanted & (size > tiny(gain))
    rise = jnp.where(is_treated, values[_UPPER_END] - values[_LOWER_END], 1)
    offset = lax.optimization_barrier(_root_in_cell(values, rise))  # or XLA finds the root again for each weight
    polynomials = jnp.asarray(_polynomials().corrections, gain.dtype)[..., None]
    direction = jnp.where(is_treated, jnp.sign(rise), 0)
    if_rising, _ = _horner(polynomials, offset)
    in_window = direction * if_rising

    # A node's number modulo 16 gives its place in the window. So the corrections are rotated once and repeated along
    # the grid, which needs no scatter.
    rotated = lax.optimization_barrier(_take_by_lane(in_window, (places - first_node) % _WINDOW))
    place_of_node = jnp.arange(points, dtype=jnp.int32).reshape(-1, _WINDOW, 1) - first_node
    corrections = jnp.where((place_of_node >= 0) & (place_of_node < _WINDOW), rotated, 0).reshape(points, lanes)
    return LaneKinks(weights=is_positive + corrections, corrected=size, uncorrected=jnp.maximum(sizes.sum(0) - size, 0))


def _take_by_lane(table: Float[Array, "rows lanes"], rows: Int[Array, "taken lanes"]) -> Float[Array, "taken lanes"]:
    """Returns from each lane of a table the rows that are asked for in that lane."""
    lanes = table.shape[-1]
    return jnp.take(table.ravel(), rows * lanes + jnp.arange(lanes, dtype=jnp.int32), mode="clip")


def _largest_cells(sizes: Float[Array, "cells lanes"]) -> tuple[Float[Array, "lanes"], Int[Array, "lanes"]]:
    """Returns each lane's largest size, and its cell, among the cells that have room for a window.

    Positive floats are ordered as their bits are, so one maximum finds both if the last bits hold the cell's number.
    """
    integer = jnp.int64 if sizes.dtype == jnp.float64 else jnp.int32
    cells = jnp.arange(len(sizes), dtype=integer)[:, None]
    cell_bits = (1 << len(sizes).bit_length()) - 1
    has_window = (cells >= _LOWER_END) & (cells <= len(sizes) - _HALF_WINDOW)
    treatable = jnp.where(has_window, sizes, 0)
    best = ((lax.bitcast_convert_type(treatable, integer) & ~cell_bits) | cells).max(0)
    return lax.bitcast_convert_type(best & ~cell_bits, sizes.dtype), (best & cell_bits).astype(jnp.int32)
