"""The discounted value of some pieces on a block of paths, summed by row; and the derivatives of that sum."""

from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.legs.commitments import Roles, days_from_today
from jaxlgm.measures.exposure.paths import BLOCK, DailyModel, Paths, States, simulate
from jaxlgm.measures.exposure.pieces import Piece, Slots
from jaxlgm.measures.exposure.tables import GRID, Tables
from jaxlgm.numerics.interpolation import lagrange

Item = TypeVar("Item")
ByRow = Float[Array, "rows paths"]
Normals = Float[Array, "days pairs"]

# A path within this many deviations of a boundary is exercised in part. Then a derivative along the paths includes the
# move of the boundary, which a sharp rule would lose. A narrower band would make that term noisier. This one holds one
# or two paths in a hundred, and lowers an exposure by under 0.1%.
_BAND = 0.02

_ORDER = 4  # of the interpolation between nodes, whose error is then far below the grid's


class Layout(NamedTuple):
    """The days and the rules by which the paths read one piece's tables. A chunk has each day's place instead."""

    dates: Slots
    notification: Int[AnyArray, "calls"]
    running: Slots
    fixing: Int[AnyArray, "running"]  # this and the next are no later than the payment's own date
    end: Int[AnyArray, "running"]
    roles: Roles
    compounds: Float[AnyArray, "running"]
    option: Float[AnyArray, "running"]

    @classmethod
    def of(cls, pieces: Piece) -> "Layout":
        """Returns the layouts of some pieces, on the host."""
        deal = pieces.deal
        by_payment = (
            deal.fixing,
            days_from_today(deal.payments.coupons.end),
            deal.payments.roles,
            deal.compounds,
            deal.payments.option,
        )
        fixing, end, roles, compounds, option = jax.tree.map(
            lambda column: np.take_along_axis(column, np.asarray(pieces.payment), 1), by_payment
        )
        day = pieces.running.day
        return cls(
            pieces.dates,
            deal.notification,
            pieces.running,
            np.minimum(fixing, day),
            np.minimum(end, day),
            roles,
            compounds,
            option,
        )

    def among(self, days: Int[np.ndarray, "read"]) -> "Layout":
        """Returns the layouts with each day's place among some rising days, on the host."""
        places = _Read(*(np.searchsorted(days, own).astype(np.int32) for own in self.days))
        dates, running = self.dates._replace(day=places.dates), self.running._replace(day=places.running)
        return self._replace(
            dates=dates, notification=places.calls, running=running, fixing=places.fixings, end=places.ends
        )

    @property
    def days(self) -> "_Read[Int[AnyArray, 'slots']]":
        """The days on which it reads the paths."""
        return _Read(self.dates.day, self.notification, self.running.day, self.fixing, self.end)

    @property
    def rows(self) -> Int[Array, "slots"]:
        """The row of each of its values, or −1."""
        return jnp.append(self.dates.row, self.running.row)


class _Read(NamedTuple, Generic[Item]):
    """Something for each kind of day that a piece reads."""

    dates: Item
    calls: Item
    running: Item
    fixings: Item
    ends: Item


class Chunk(NamedTuple):
    """Some pieces, each array with those on a first axis."""

    count: Int[AnyArray, ""]  # the others are padding
    tables: Tables
    layouts: Layout

    def piece(self, number: Int[Array, ""]) -> tuple[Tables, Layout]:
        return jax.tree.map(lambda array: array[number], (self.tables, self.layouts))


def _values(has_caplets: bool, layout: Layout, tables: Tables, read: _Read[States]) -> Float[Array, "slots paths"]:
    """Returns a piece's value on each of its dates, and then that of each running payment."""
    alive = _alive(tables, read.calls.x)
    zeta = tables.zeta
    centre = jnp.full_like(zeta, tables.centre)
    z = (read.dates.x + (centre * zeta)[:, None]) * lax.rsqrt(zeta)[:, None]
    on_paths = jax.vmap(partial(lagrange, order=_ORDER))(tables.by_state, (z - GRID.nodes[0]) / GRID.spacing)
    in_numeraire = on_paths[..., 0] + alive[layout.dates.notified] * on_paths[..., 1]
    tabled = in_numeraire * jnp.exp(read.dates.log_growth(centre, zeta))

    roles = layout.roles
    after_its_calls = jnp.maximum(jnp.minimum(roles.last_call + 1, layout.running.notified), roles.first_call)
    weights = roles.held[:, None] + roles.delivered[:, None] * (alive[roles.first_call] - alive[after_its_calls])
    return jnp.vstack([tabled, weights * _running_values(has_caplets, layout, tables, read)])


def _alive(tables: Tables, x: Float[Array, "calls paths"]) -> Float[Array, "calls+1 paths"]:
    """Returns the share of each path that has not been exercised before each call, and then after the last."""
    within = jnp.clip((x - tables.boundary[:, None]) * tables.per_deviation[:, None] / _BAND, -1, 1)
    passes = (2 - within * (3 - within**2)) / 4  # the cubic from one to zero that is level at both ends

    def step(alive: Array, passing: Array) -> tuple[Array, Array]:
        return alive * passing, alive

    after_last, before_each = lax.scan(step, jnp.ones_like(x[0]), passes)
    return jnp.vstack([before_each, after_last])


def _running_values(has_caplets: bool, layout: Layout, tables: Tables, read: _Read[States]) -> ByRow:
    """Returns each running payment's discounted value.

    The notional at its start earns the overnight rate, which leaves its discounted value as it was. For a term rate it
    buys the bond to the period's end instead.
    """
    legs, zeta, variance_left = tables.running
    at_start, at_end, at_pay = legs.H.T
    zeta_at_fixing = jnp.where(layout.fixing < layout.running.day, legs.zeta_at_fixing, zeta)
    zeta_at_end = jnp.where(layout.end < layout.running.day, legs.zeta_at_end, zeta)
    log_end = read.ends.log_growth(at_end, zeta_at_end)
    since_fixing = (1 - layout.compounds)[:, None] * (log_end - read.fixings.log_growth(at_end, zeta_at_fixing))
    log_start = read.fixings.log_growth(at_start, zeta_at_fixing) + since_fixing
    start, end, pay = jnp.exp(log_start), jnp.exp(log_end), jnp.exp(read.running.log_growth(at_pay, zeta))
    linear = legs.values[:, :1] * start + legs.values[:, 1:2] * end + legs.values[:, 2:] * pay
    if not has_caplets:
        return linear
    return jnp.where(layout.option[:, None] != 0, pay * legs.caplets(start / end, variance_left, layout.option), linear)


def _read(paths: Paths, layout: Layout) -> _Read[States]:
    return _Read(*(paths.on(jnp.asarray(places)) for places in layout.days))


class Chunks(NamedTuple):
    """All the pieces of a batch."""

    days: Int[AnyArray, "read"]  # that any of them reads, in order
    chunks: tuple[Chunk, ...]  # one for each size class


def summed_values(has_caplets: bool, rows: int, model: DailyModel, normals: Normals, pieces: Chunks) -> ByRow:
    """Returns the sum in each row of the values of all the pieces, on one block of paths."""
    paths = simulate(model, normals, jnp.asarray(pieces.days))
    totals = jnp.zeros((rows + 1, BLOCK))  # padding goes in the last
    for chunk in pieces.chunks:

        def add_piece(number: Int[Array, ""], totals: ByRow, chunk: Chunk = chunk) -> ByRow:
            tables, layout = chunk.piece(number)
            return totals.at[layout.rows].add(_values(has_caplets, layout, tables, _read(paths, layout)))

        totals = lax.fori_loop(0, chunk.count, add_piece, totals)
    return totals[:-1]


class BlockSlopes(NamedTuple):
    """What a block of paths adds to the slopes of a weighted sum of the rows, and to each piece's share of another."""

    model: DailyModel  # through the paths alone
    tables: tuple[Tables, ...]  # for each chunk
    shares: tuple[Float[AnyArray, "pieces"], ...]


def value_slopes(
    has_caplets: bool,
    model: DailyModel,
    normals: Normals,
    pieces: Chunks,
    by_row: ByRow,
    share_weights: ByRow,
) -> BlockSlopes:
    """Returns the slopes of Σ `by_row` · `summed_values`, and each piece's part of Σ `share_weights` · the same.

    Each piece is differentiated alone, and its slopes in the paths are added to one table in place. Left to itself, JAX
    would make a whole table for every piece.
    """
    paths, through_paths = jax.vjp(lambda model: simulate(model, normals, jnp.asarray(pieces.days)), model)
    by_row, share_weights = (jnp.pad(weights, ((0, 1), (0, 0))) for weights in (by_row, share_weights))
    by_paths = jax.tree.map(jnp.zeros_like, paths)
    by_chunk = []
    for chunk in pieces.chunks:

        def add_piece(number: Int[Array, ""], so_far: tuple, chunk: Chunk = chunk) -> tuple[Paths, Tables, Array]:
            by_paths, by_tables, shares = so_far
            tables, layout = chunk.piece(number)
            values, pull_back = jax.vjp(partial(_values, has_caplets, layout), tables, _read(paths, layout))
            by_own_tables, by_read = pull_back(by_row[layout.rows])
            by_states = jax.tree.map(lambda *parts: jnp.vstack(parts), *by_read)
            return (
                by_paths.plus_slopes(jnp.concatenate(layout.days), by_states),
                jax.tree.map(lambda whole, own: whole.at[number].set(own), by_tables, by_own_tables),
                shares.at[number].set((share_weights[layout.rows] * values).sum()),
            )

        nothing = (by_paths, jax.tree.map(jnp.zeros_like, chunk.tables), jnp.zeros_like(chunk.tables.centre))
        by_paths, *found = lax.fori_loop(0, chunk.count, add_piece, nothing)
        by_chunk.append(found)
    (by_model,) = through_paths(by_paths)
    return BlockSlopes(by_model, *zip(*by_chunk, strict=True))
