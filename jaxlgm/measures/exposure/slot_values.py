"""What one call, one date or one running payment of a piece comes to on a block of paths."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.measures.exposure.layouts import Chunk, Layout, RunningSlots
from jaxlgm.measures.exposure.paths import BLOCK, States
from jaxlgm.measures.exposure.pieces import Slots
from jaxlgm.measures.exposure.tables import GRID, Boundaries, Dated, Running
from jaxlgm.numerics.interpolation import lagrange_by_column

Tree = TypeVar("Tree")
Number = Int[Array, ""]
ByPath = Float[Array, "paths"]
Alive = Float[Array, "calls+1 paths"]  # the share of each path that is not exercised before each call, or at all

# A path within this many deviations of a boundary is exercised in part. Then a derivative along the paths includes the
# move of the boundary, which a sharp rule would lose. A narrower band would make that term noisier. This one holds one
# or two paths in a hundred, and lowers an exposure by under 0.1%.
_BAND = 0.02

_ORDER = 4  # of the interpolation between nodes, whose error is then far below the grid's


def row(tree: Tree, number: Number) -> Tree:
    """Returns one row of every array of a tree. The number is not negative, which saves a test in the inner loops."""
    return jax.tree.map(
        lambda array: lax.dynamic_index_in_dim(array, number, keepdims=False, allow_negative_indices=False), tree
    )


def with_row(tree: Tree, number: Number, rows: Tree) -> Tree:
    """Returns a tree with one row of every array replaced."""
    update = partial(lax.dynamic_update_index_in_dim, index=number, axis=0, allow_negative_indices=False)
    return cast(Tree, jax.tree.map(update, tree, rows))


def plus_row(tree: Tree, number: Number, rows: Tree) -> Tree:
    """Returns a tree with something added to one row of every array."""
    return with_row(tree, number, jax.tree.map(jnp.add, row(tree, number), rows))


class Sources(NamedTuple):
    """All that the values of one piece depend on, or the slopes in that."""

    paths: States
    alive: Alive
    dated: Dated
    boundaries: Boundaries
    running: Running

    def of_date(self, number: Number, slot: Slots) -> tuple[Dated, ByPath, States]:
        """Returns the arguments of `tabled_value` for one of the piece's dates."""
        return row(self.dated, number), row(self.alive, slot.notified), row(self.paths, slot.day)

    def of_running(self, number: Number, slot: RunningSlots) -> tuple[Running, list[ByPath], list[States]]:
        """Returns the last three arguments of `running_value` for one of the piece's running payments."""
        on_calls = [row(self.alive, call) for call in slot.calls]
        on_days = [row(self.paths, day) for day in slot.days]
        return row(self.running, number), on_calls, on_days


def still_alive(boundary: Boundaries, alive: ByPath, x: ByPath) -> ByPath:
    """Returns the share of each path that is not exercised after a call, given that before it and the state."""
    within = jnp.clip((x - boundary.state) * (boundary.per_deviation / _BAND), -1, 1)
    return alive * (2 - within * (3 - within**2)) / 4  # the cubic from one to zero that is level at both ends


def decided(paths: States, layout: Layout, boundaries: Boundaries, alive: Alive) -> Alive:
    """Returns another piece's `alive`, overwritten for the calls that are notified by this one's last date."""

    def decide(call: Number, alive: Alive) -> Alive:
        x = row(paths.x, row(layout.notification, call))
        return with_row(alive, call + 1, still_alive(row(boundaries, call), row(alive, call), x))

    return jnp.asarray(lax.fori_loop(0, layout.notified, decide, alive))


def none_exercised(chunk: Chunk) -> Alive:
    """Returns what `decided` starts from."""
    return jnp.ones((chunk.layouts.notification.shape[1] + 1, BLOCK))


def tabled_value(table: Dated, alive: ByPath, states: States) -> ByPath:
    """Returns the discounted value on one date of all that is in its table."""
    z = (states.x + table.centre * table.zeta) * lax.rsqrt(table.zeta)
    if_exercised, added_if_not = lagrange_by_column(table.by_state, (z - GRID.nodes[0]) / GRID.spacing, _ORDER)
    return (if_exercised + alive * added_if_not) * jnp.exp(states.log_growth(table.centre, table.zeta))


def running_value(
    has_caplets: bool, slot: RunningSlots, payment: Running, alive: Sequence[ByPath], states: Sequence[States]
) -> ByPath:
    """Returns the discounted value of one running payment, as far as it is ours on each path.

    `alive` is read at the slot's `calls`, and `states` on its `days`. The notional at the payment's start earns the
    overnight rate, which leaves its discounted value as it was. For a term rate it buys the bond to the period's end.
    """
    legs = payment.legs
    on_date, on_fixing, on_end = states
    at_start, at_end, at_pay = legs.H
    zeta_at_fixing = jnp.where(slot.fixing < slot.date.day, legs.zeta_at_fixing, payment.zeta)
    zeta_at_end = jnp.where(slot.end < slot.date.day, legs.zeta_at_end, payment.zeta)

    log_end = on_end.log_growth(at_end, zeta_at_end)
    since_fixing = (1 - slot.compounds) * (log_end - on_fixing.log_growth(at_end, zeta_at_fixing))
    start = jnp.exp(on_fixing.log_growth(at_start, zeta_at_fixing) + since_fixing)
    end = jnp.exp(log_end)
    pay = jnp.exp(on_date.log_growth(at_pay, payment.zeta))

    start_value, end_value, pay_value = legs.values
    value = start_value * start + end_value * end + pay_value * pay
    if has_caplets:
        value = jnp.where(slot.option != 0, pay * legs.caplets(start / end, payment.variance_left, slot.option), value)
    before_its_calls, after_its_calls = alive
    return (slot.roles.held + slot.roles.delivered * (before_its_calls - after_its_calls)) * value
