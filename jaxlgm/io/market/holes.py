"""Fills the holes in a matrix or a cube of quotes, which are NaN, from the quotes around them."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.market.quotes import LatticeQuotes

# Each pass fills what it can along some axes: between two quotes only, or also flat beyond the last. A smile is curved
# along its third axis, so the same offset of a neighbouring swaption is the better guide.
_PASSES = (((0, 1), False), ((2,), False), ((0, 1), True), ((0, 1), True), ((2,), True))


def without_holes(lattice: LatticeQuotes, source: str, warnings: list[str]) -> LatticeQuotes:
    """Returns a lattice with its holes filled, and adds a warning if it had any.

    Raises `InputError` if most of it is missing, which a mistyped label is more likely to have caused.
    """
    is_hole = np.isnan(lattice.values)
    if not is_hole.any():
        return lattice
    first_hole = zip(lattice.names, lattice.labels, np.argwhere(is_hole)[0], strict=True)
    node = ", ".join(f"{name} {labels[position]}" for name, labels, position in first_hole)
    holes = f"{source}: no quote for {node} ({is_hole.sum():,} of {lattice.is_quote.sum():,} are missing)"
    if 2 * is_hole.sum() > lattice.is_quote.sum():
        raise InputError(f"{holes}; that is too many to interpolate")
    warnings.append(f"{holes}; these are interpolated")

    filled = lattice.values
    for axes, may_extend in _PASSES:
        estimates = np.array([_along(filled, lattice, axis, may_extend) for axis in axes if axis < filled.ndim])
        if len(estimates):
            counts = np.sum(~np.isnan(estimates), 0)
            means = np.nansum(estimates, 0) / np.where(counts > 0, counts, np.nan)
            filled = np.where(np.isnan(filled), means, filled)
    unwritten = np.setdiff1d(np.flatnonzero(is_hole), lattice.written)
    order = np.append(lattice.written, unwritten) if len(unwritten) else lattice.written
    return replace(lattice, values=filled, file_order=order)


def _along(
    quotes: Float[ndarray, "*nodes"], lattice: LatticeQuotes, axis: int, may_extend: bool
) -> Float[ndarray, "*nodes"]:
    """Returns the quotes interpolated linearly along one axis, with NaN where that gives nothing."""
    nodes = lattice.axes[axis]
    beyond = None if may_extend else np.nan

    def interpolated(line: Float[ndarray, "nodes"]) -> Float[ndarray, "nodes"]:
        is_known = ~np.isnan(line)
        return np.interp(nodes, nodes[is_known], line[is_known], beyond, beyond) if is_known.any() else line

    return np.apply_along_axis(interpolated, axis, quotes)
