"""Sums of the discounted values of a batch's pieces, on one block of paths.

The loops take one date or one running payment at a time, and skip the padding. Their arrays then stay in a core's
nearest cache, which is more than twice as fast as a whole piece at a time.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxlgm.measures.exposure.layouts import Chunk, Chunks
from jaxlgm.measures.exposure.paths import BLOCK, ByRow, DailyModel, Normals, States, simulate
from jaxlgm.measures.exposure.slot_values import (
    Alive,
    ByPath,
    Number,
    Sources,
    decided,
    none_exercised,
    plus_row,
    row,
    running_value,
    tabled_value,
)

# Adds one value to some totals. It is given those, the number of the piece, the value's row, and the value.
Add = Callable[[Array, Number, Number, ByPath], Array]


def summed_values(has_caplets: bool, rows: int, model: DailyModel, normals: Normals, pieces: Chunks) -> ByRow:
    """Returns the sum in each row of the values of all the pieces."""

    def add(totals: ByRow, _: Number, place: Number, values: ByPath) -> ByRow:
        return plus_row(totals, place, values)

    paths = simulate(model, normals, jnp.asarray(pieces.days))
    totals = jnp.zeros((rows, BLOCK))
    for chunk in pieces.chunks:
        totals = _added(has_caplets, paths, chunk, add, totals)
    return totals


def shares(
    has_caplets: bool, model: DailyModel, normals: Normals, pieces: Chunks, weights: ByRow
) -> list[Float[Array, "pieces"]]:
    """Returns, for each chunk, each piece's part of Σ `weights` · `summed_values`."""

    def add(totals: Float[Array, "pieces paths"], piece: Number, place: Number, values: ByPath) -> Array:
        return plus_row(totals, piece, row(weights, place) * values)

    paths = simulate(model, normals, jnp.asarray(pieces.days))
    return [
        _added(has_caplets, paths, chunk, add, jnp.zeros((len(chunk.layouts.notification), BLOCK))).sum(1)
        for chunk in pieces.chunks
    ]


def _added(has_caplets: bool, paths: States, chunk: Chunk, add: Add, totals: Array) -> Array:
    """Returns some totals after every value of a chunk has been added to them."""

    def add_piece(piece: Number, so_far: tuple[Array, Alive]) -> tuple[Array, Alive]:
        totals, alive = so_far
        tables, layout = chunk.piece(piece)
        alive = decided(paths, layout, tables.boundaries, alive)
        sources = Sources(paths, alive, *tables)

        def add_date(number: Number, totals: Array) -> Array:
            slot = row(layout.dates, number)
            values = tabled_value(*sources.of_date(number, slot))
            return add(totals, piece, slot.row, values)

        def add_running(number: Number, totals: Array) -> Array:
            slot = row(layout.running, number)
            values = running_value(has_caplets, slot, *sources.of_running(number, slot))
            return add(totals, piece, slot.date.row, values)

        totals = lax.fori_loop(0, layout.dates.used, add_date, totals)
        return lax.fori_loop(0, layout.running.date.used, add_running, totals), alive

    totals, _ = lax.fori_loop(0, chunk.count, add_piece, (totals, none_exercised(chunk)))
    return jnp.asarray(totals)
