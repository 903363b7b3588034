"""The slopes of a weighted sum of the values of a batch's pieces, on one block of paths.

Each date, running payment and call is differentiated alone, and its slopes are added to one row of a table in place.
Left to itself, JAX would make a whole table of the paths for each.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import lax

from jaxlgm._types import AnyArray
from jaxlgm.measures.exposure.layouts import Chunk, Chunks, Layout
from jaxlgm.measures.exposure.paths import ByRow, DailyModel, Normals, States, simulate
from jaxlgm.measures.exposure.slot_values import (
    Alive,
    ByPath,
    Number,
    Sources,
    Tree,
    decided,
    none_exercised,
    plus_row,
    row,
    running_value,
    still_alive,
    tabled_value,
    with_row,
)
from jaxlgm.measures.exposure.tables import Tables


class BlockSlopes(NamedTuple):
    """What a block of paths adds to the slopes of a sum."""

    model: DailyModel  # through the paths alone
    tables: tuple[Tables, ...]  # for each chunk


def value_slopes(has_caplets: bool, model: DailyModel, normals: Normals, pieces: Chunks, by_row: ByRow) -> BlockSlopes:
    """Returns the slopes of Σ `by_row` · `summed_values`."""
    paths, through_paths = jax.vjp(lambda model: simulate(model, normals, jnp.asarray(pieces.days)), model)

    def add_piece(chunk: Chunk, piece: Number, so_far: tuple[States, Tables, Alive]) -> tuple[States, Tables, Alive]:
        by_paths, by_tables, alive = so_far
        tables, layout = chunk.piece(piece)
        alive = decided(paths, layout, tables.boundaries, alive)
        sources = Sources(paths, alive, *tables)
        slopes = jax.tree.map(jnp.zeros_like, sources)._replace(paths=by_paths)
        slopes = _PieceSlopes(has_caplets, layout, sources, by_row).added_to(slopes)
        return slopes.paths, with_row(by_tables, piece, Tables(slopes.dated, slopes.boundaries, slopes.running)), alive

    by_paths = jax.tree.map(jnp.zeros_like, paths)
    by_chunk = []
    for chunk in pieces.chunks:
        start = (by_paths, jax.tree.map(jnp.zeros_like, chunk.tables), none_exercised(chunk))
        by_paths, by_tables, _ = lax.fori_loop(0, chunk.count, partial(add_piece, chunk), start)
        by_chunk.append(by_tables)
    (by_model,) = through_paths(by_paths)
    return BlockSlopes(by_model, tuple(by_chunk))


class _PieceSlopes(NamedTuple):
    """The reverse pass of one piece."""

    has_caplets: bool
    layout: Layout
    sources: Sources
    by_row: ByRow

    def added_to(self, slopes: Sources) -> Sources:
        """Returns some slopes with those of the piece added."""
        slopes = lax.fori_loop(0, self.layout.dates.used, self._through_date, slopes)
        slopes = lax.fori_loop(0, self.layout.running.date.used, self._through_running, slopes)
        return cast(Sources, lax.fori_loop(0, self.layout.notified, self._through_call, slopes))

    def _through_date(self, number: Number, slopes: Sources) -> Sources:
        slot = row(self.layout.dates, number)
        inputs = self.sources.of_date(number, slot)
        by_table, by_alive, by_states = _pulled_back(tabled_value, inputs, row(self.by_row, slot.row))
        return slopes._replace(
            dated=with_row(slopes.dated, number, by_table),
            alive=plus_row(slopes.alive, slot.notified, by_alive),
            paths=plus_row(slopes.paths, slot.day, by_states),
        )

    def _through_running(self, number: Number, slopes: Sources) -> Sources:
        slot = row(self.layout.running, number)
        value = partial(running_value, self.has_caplets, slot)
        inputs = self.sources.of_running(number, slot)
        by_payment, by_calls, by_days = _pulled_back(value, inputs, row(self.by_row, slot.date.row))
        return slopes._replace(
            running=with_row(slopes.running, number, by_payment),
            alive=_plus_rows(slopes.alive, slot.calls, by_calls),
            paths=_plus_rows(slopes.paths, slot.days, by_days),
        )

    def _through_call(self, from_last: Number, slopes: Sources) -> Sources:
        sources = self.sources
        call = self.layout.notified - 1 - from_last
        day = row(self.layout.notification, call)
        inputs = (row(sources.boundaries, call), row(sources.alive, call), row(sources.paths.x, day))
        by_boundary, by_alive, by_x = _pulled_back(still_alive, inputs, row(slopes.alive, call + 1))
        return slopes._replace(
            boundaries=with_row(slopes.boundaries, call, by_boundary),
            alive=plus_row(slopes.alive, call, by_alive),
            paths=slopes.paths._replace(x=plus_row(slopes.paths.x, day, by_x)),
        )


def _pulled_back(function: Callable[..., ByPath], inputs: tuple, by_result: ByPath) -> tuple:
    """Returns the slopes in a function's inputs that follow from those in its result."""
    _, pull_back = jax.vjp(function, *inputs)
    return tuple(pull_back(by_result))


def _plus_rows(tree: Tree, numbers: Sequence[AnyArray], rows: Sequence[Tree]) -> Tree:
    """Returns what `plus_row` would for each number in turn. XLA would copy the arrays between those calls."""
    places = jnp.stack(numbers)
    return cast(Tree, jax.tree.map(lambda array, *own: array.at[places].add(jnp.stack(own)), tree, *rows))
