"""The rollbacks of a compiled book's options on moments: one loop over segments for each grid, within its program."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.placement import Site
from jaxlgm.engines.moments.raised_zeta import ZetaRaises, raised_table
from jaxlgm.engines.moments.sweeps import Schedule, Tracks
from jaxlgm.interfaces.valuation import NO_GRID, DealGrids
from jaxlgm.numerics.lanes import Carry, Flags, roll_segment
from jaxlgm.numerics.series import TERMS
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.grids import SPECTRAL, Kinks, Rungs, grid_error

Table = Float[Array, "ROWS columns"]
PerStep = Float[Array, "segments steps lanes"]
PerSlot = Float[Array, "slots"]  # the deals' slots of every page, end to end


class SettledCalls(NamedTuple):
    """The calls of some options, and where they lie on the pages of a whole book."""

    rows: Ragged
    column: Int[ndarray, "calls"]
    is_coarse: Bool[ndarray, "calls"]
    slot: Int[ndarray, "deals"]
    extrapolation: Float[ndarray, "deals"]  # the weight, which is zero for most
    grids: DealGrids


class StepFigures(NamedTuple):
    """What a rollback finds on each step, as `roll_segment` describes."""

    value: PerStep
    kink: PerStep
    stray_kinks: PerStep


@pytree
class SettledSweep:
    """The tracks that one grid rolls back, step by step."""

    columns: Int[AnyArray, "segments steps lanes"]  # of the table
    is_last: Bool[AnyArray, "segments steps lanes"]
    slot: Int[AnyArray, "segments steps lanes"]  # of each step's deal
    weight: Float[AnyArray, "segments steps lanes"]  # of each step's value in its deal's; zero but on a first call
    is_full: Bool[AnyArray, "segments steps lanes"]  # the step is on a track of all its deal's calls
    grid: Spectral = static()

    @classmethod
    def of(cls, calls: SettledCalls, tracks: Tracks, grid: Spectral, site: Site) -> "SettledSweep":
        schedule = Schedule.of(tracks, grid, site)

        def by_step(per_call: ndarray) -> ndarray:
            steps = np.zeros(schedule.columns.shape, per_call.dtype)
            steps.flat[schedule.place] = per_call
            return steps

        track = tracks.rows.owner
        extrapolation = calls.extrapolation[tracks.deal]
        weight = np.where(tracks.is_coarse, -extrapolation, 1 + extrapolation)
        return cls(
            columns=schedule.columns,
            is_last=np.stack([flags.is_last for flags in schedule.flags]),
            slot=by_step(calls.slot[tracks.deal][track].astype(np.int32)),
            weight=by_step(weight[track] * (tracks.rows.position == 0)),
            is_full=by_step(~tracks.is_coarse[track]),
            grid=grid,
        )

    def rolled(self, table: Table, is_smoothed: Bool[Array, "segments steps lanes"]) -> StepFigures:
        """Returns the figures of every step. A reverse pass keeps only each segment's inputs."""

        @jax.checkpoint
        def segment(carry: Carry, inputs: tuple[Array, Flags]) -> tuple[Carry, Array]:
            return roll_segment(self.grid, carry, *inputs)

        calls = jnp.moveaxis(jnp.take(table, self.columns, axis=1, mode="clip"), 0, 1)
        start = Carry.empty(self.grid, self.columns.shape[-1], np.float64)
        _, figures = lax.scan(segment, start, (calls, Flags(self.is_last, is_smoothed)))
        return StepFigures(*jnp.moveaxis(figures, 1, 0))

    def step_deviations(self, table: Table) -> PerStep:
        """Returns the deviation of the step up to each call, as in `CallSteps`. The call before is the lane's next."""
        lanes = self.columns.shape[-1]
        log_zeta = jnp.take(lax.stop_gradient(table[TERMS]), self.columns, mode="clip").reshape(-1, lanes)
        is_first_call = jnp.roll(self.is_last.reshape(-1, lanes), -1, 0)
        inherited = jnp.where(is_first_call, 0, jnp.exp(jnp.roll(log_zeta, -1, 0) - log_zeta))
        return jnp.sqrt(jnp.maximum(1 - inherited, 0)).reshape(self.columns.shape)

    def by_slot(self, per_step: PerStep, slots: int) -> PerSlot:
        """Returns the sum of a figure over each deal's steps."""
        return jax.ops.segment_sum(per_step.ravel(), self.slot.ravel(), slots)


@pytree
class SettledSweeps:
    """The rollbacks of all the options that need a grid."""

    for_prices: tuple[SettledSweep, ...]
    for_gamma: tuple[SettledSweep, ...]
    raises: ZetaRaises

    @classmethod
    def of(cls, calls: SettledCalls, columns: int, site: Site) -> "SettledSweeps":
        """Returns the rollbacks of some options, for a table with so many `columns`."""
        tracks = Tracks.of(calls.rows, calls.column, calls.is_coarse)

        def sweeps(rungs: Rungs) -> tuple[SettledSweep, ...]:
            return tuple(
                SettledSweep.of(calls, tracks.of_deals(rungs == rung), cast(Spectral, SPECTRAL.solvers[rung]), site)
                for rung in np.unique(rungs[rungs != NO_GRID])
            )

        raises = ZetaRaises.of(calls.rows, calls.column, calls.grids.gamma, columns)
        return cls(sweeps(calls.grids.price), sweeps(calls.grids.gamma), raises)

    def rolled(self, table: Table) -> list[StepFigures]:
        """Returns the figures of each sweep that gives prices."""
        return [sweep.rolled(table, sweep.grid.smooths(sweep.step_deviations(table))) for sweep in self.for_prices]

    def values_and_errors(self, table: Table, figures: list[StepFigures], reach: PerSlot) -> tuple[PerSlot, PerSlot]:
        """Returns each option's value and estimated error, which are zero for one that needs no grid."""
        values = errors = jnp.zeros_like(reach)
        for sweep, steps in zip(self.for_prices, figures, strict=True):

            def totals(per_step: PerStep, sweep: SettledSweep = sweep) -> PerSlot:
                return sweep.by_slot(jnp.where(sweep.is_full, per_step, 0), len(reach))

            values += sweep.by_slot(jnp.where(sweep.weight != 0, sweep.weight * steps.value, 0), len(reach))
            kinks = Kinks(steps.kink, totals(steps.stray_kinks))
            on_this_grid = grid_error(jnp, sweep.grid, totals, sweep.step_deviations(table), reach, kinks)
            errors = jnp.where(totals(jnp.ones_like(steps.value)) > 0, on_this_grid, errors)
        return values, errors


@jax.custom_jvp
def rolled_with_slopes(sweeps: SettledSweeps, table: Table) -> tuple[list[StepFigures], Table]:
    """Returns the figures of each sweep, and the slope in each number of the table of the option that it belongs to.

    The slopes are those of the prices on their own grids, but their derivatives come from grids that resolve every
    step. So a first derivative is that of `risk`, and a second that of its gamma. The figures have no derivative.
    """

    def total(table: Table) -> tuple[Float[Array, ""], list[StepFigures]]:
        figures = sweeps.rolled(table)
        return _total(sweeps.for_prices, figures), figures

    slopes, figures = jax.grad(total, has_aux=True)(table)
    return figures, slopes


@rolled_with_slopes.defjvp
def _rolled_with_slopes_jvp(
    primals: tuple[SettledSweeps, Table], tangents: tuple[object, Table]
) -> tuple[tuple, tuple]:
    sweeps, table = primals
    _, table_change = tangents
    figures, slopes = rolled_with_slopes(sweeps, table)

    def total(table: Table) -> Float[Array, ""]:
        # Every kink is treated, since no step is now too thin to smooth it.
        figures = [sweep.rolled(table, jnp.ones_like(sweep.is_last)) for sweep in sweeps.for_gamma]
        return _total(sweeps.for_gamma, figures)

    log_factors = sweeps.raises.log_factors(jnp, lax.stop_gradient(table[TERMS]))
    raised, scale = raised_table(jnp, table, log_factors)
    _, slope_changes = jax.jvp(jax.grad(total), (raised,), (table_change * scale,))
    return (figures, slopes), (jax.tree.map(jnp.zeros_like, figures), slope_changes * scale)


def _total(sweeps: tuple[SettledSweep, ...], figures: list[StepFigures]) -> Float[Array, ""]:
    """Returns the sum of the values of all the options."""
    values = ((sweep.weight * steps.value).sum() for sweep, steps in zip(sweeps, figures, strict=True))
    return sum(values, jnp.zeros(()))
