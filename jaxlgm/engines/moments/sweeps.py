"""Rolling back the options of a batch of pages: which lane each takes, and the segments that this gives.

A track is one list of calls to roll back. A lane takes tracks one after the other, each from its last call to its
first, and all the lanes step together. A segment is the fixed number of steps that one call of the program takes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int, PyTree
from numpy import ndarray

from jaxlgm._programs import Program
from jaxlgm._types import AnyArray, DealFlags
from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.grouping import groups
from jaxlgm.devices.placement import Site
from jaxlgm.numerics.lanes import Carry, Flags, roll_segment
from jaxlgm.numerics.spectral import Spectral

Result = TypeVar("Result")
DeviceTable = Float[AnyArray, "ROWS columns"]  # a column for each call, on the device
BySegment = list[Float[AnyArray, "ROWS steps lanes"]]  # such columns, where the steps of each segment read them

# A number of lanes is accepted if all their steps are at most this many times the calls. It is a judgement between idle
# steps and the longer rollback that fewer lanes need.
_MOST_STEPS_PER_CALL = 1.2


class Tracks(NamedTuple):
    """Bermudans to roll back, each a list of calls. A deal has one, or more if its value is a sum of several."""

    rows: Ragged  # which track each call belongs to
    column: Int[ndarray, "calls"]  # of each call in the table
    step: Float[ndarray, "calls"]  # the deviation of the step up to each call, as in `CallSteps`
    deal: Int[ndarray, "tracks"]
    is_coarse: Bool[ndarray, "tracks"]  # it has only some of its deal's calls; these tracks come last

    @classmethod
    def of(cls, calls: Ragged, columns: Int[ndarray, "calls"], is_coarse: Bool[ndarray, "calls"]) -> "Tracks":
        """Returns a track of all its calls for each deal, and then one for each that has coarse calls.

        Every step is taken to be a whole deviation.
        """
        coarse_counts = calls.keep(is_coarse).counts
        extrapolated = np.flatnonzero(coarse_counts)
        rows = Ragged.of_counts(np.append(calls.counts, coarse_counts[extrapolated])) if len(extrapolated) else calls
        return cls(
            rows=rows,
            column=np.append(columns, columns[is_coarse]),
            step=np.ones(len(rows.owner)),
            deal=np.append(np.arange(calls.lists), extrapolated),
            is_coarse=np.arange(rows.lists) >= calls.lists,
        )

    def of_deals(self, chosen: DealFlags) -> "Tracks":
        """Returns the tracks of some deals. The deals keep their numbers."""
        kept_tracks = chosen[self.deal]
        if kept_tracks.all():
            return self
        kept_calls = kept_tracks[self.rows.owner]
        return Tracks(
            rows=Ragged.of_counts(self.rows.counts[kept_tracks]),
            column=self.column[kept_calls],
            step=self.step[kept_calls],
            deal=self.deal[kept_tracks],
            is_coarse=self.is_coarse[kept_tracks],
        )


class Schedule(NamedTuple):
    """What each lane does at each step. A step with no call repeats the table's first, and is ignored."""

    columns: Int[ndarray, "segments steps lanes"]  # of the table
    flags: list[Flags]  # for each segment
    place: Int[ndarray, "calls"]  # of each call of the tracks, in those arrays flattened

    @classmethod
    def of(cls, tracks: Tracks, grid: Spectral, site: Site) -> "Schedule":
        """Returns the schedule for the first of the site's numbers of lanes that is well filled, or else its last."""
        rows = tracks.rows
        calls = len(rows.owner)
        for lanes in site.lane_counts(grid.points, calls, int(rows.counts.max())):
            lane, end = _assigned_lanes(rows.counts, lanes)
            needed_steps = int(end.max())
            segment_steps = site.segment_steps(grid.points, lanes, needed_steps)
            segments = math.ceil(needed_steps / segment_steps)
            places = segments * segment_steps * lanes
            if places <= _MOST_STEPS_PER_CALL * calls:
                break

        # A track's first call takes its last step, and each later call the step before.
        place_of_first_call = (end - 1) * lanes + lane
        place = place_of_first_call[rows.owner] - lanes * rows.position

        columns = np.zeros(places, np.int32)
        columns[place] = tracks.column
        is_last = np.ones(places, bool)  # so a step with no call takes nothing from the one before
        is_last[place] = False
        is_last[place[rows.last]] = True
        is_smoothed = np.zeros(places, bool)
        is_smoothed[place] = grid.smooths(tracks.step)

        shape = (segments, segment_steps, lanes)
        flags = list(map(Flags, is_last.reshape(shape), is_smoothed.reshape(shape)))
        return cls(columns.reshape(shape), flags, place)


def _assigned_lanes(
    lengths: Int[ndarray, "tracks"], lanes: int
) -> tuple[Int[ndarray, "tracks"], Int[ndarray, "tracks"]]:
    """Returns each track's lane, and the step after its end. The longest go first, each to the emptiest lane.

    Tracks of one length are placed many at a time. The lanes that are less than that length ahead of the emptiest each
    take one. Once that is true of every lane it stays true, and all the rest are dealt out in rounds.
    """
    lane = np.zeros_like(lengths)
    end = np.zeros_like(lengths)
    loads = np.zeros(lanes, np.int64)  # the steps that each lane has so far
    for waiting in reversed(groups(lengths)):
        length = lengths[waiting[0]]
        while len(waiting):
            open_lanes = np.flatnonzero(loads < loads.min() + length)
            open_lanes = open_lanes[np.argsort(loads[open_lanes], kind="stable")]
            dealt = waiting if len(open_lanes) == lanes else waiting[: len(open_lanes)]
            earlier_rounds, turn = np.divmod(np.arange(len(dealt)), len(open_lanes))
            lane[dealt] = open_lanes[turn]
            end[dealt] = loads[lane[dealt]] + (earlier_rounds + 1) * length
            loads += length * np.bincount(lane[dealt], minlength=lanes)
            waiting = waiting[len(dealt) :]
    return lane, end


class SweepFigures(NamedTuple):
    """What a rollback finds. The size of a kink is its jump in slope times the density there."""

    values: Float[ndarray, "tracks"]
    treated_kinks: Float[ndarray, "calls"]  # the size of the kink at each exercise boundary
    stray_kinks: Float[ndarray, "calls"]  # that of any others


class Sweep:
    """The rollback of some tracks on one grid. It is started at once, and awaited when its figures are read.

    It keeps the inputs of every segment, from which derivatives are found.
    """

    def __init__(self, tracks: Tracks, grid: Spectral, table: DeviceTable, site: Site) -> None:
        self.tracks = tracks
        self.grid = grid
        self.site = site
        self.schedule = Schedule.of(tracks, grid, site)
        self.segments = self.arranged(table)
        lanes = self.schedule.columns.shape[-1]
        self.carries = [Carry.empty(grid, lanes, site.dtype)]  # before each segment, and after the last
        self._figures: list[Float[AnyArray, "3 steps lanes"]] = []
        self._programs: dict[Program, Program] = {}  # each function that has been run, compiled
        for calls, flags in zip(self.segments, self.schedule.flags, strict=True):
            carry, figures = self.run(roll_segment, self.carries[-1], calls, flags)
            self.carries.append(carry)
            self._figures.append(figures)

    def run(self, function: Callable[..., Result], *arguments: PyTree) -> Result:
        """Returns `function(grid, *arguments)` for one segment, without waiting for it."""
        if function not in self._programs:
            self._programs[function] = self.site.program(function, (self.grid,), *arguments)
        with self.site.precision():
            return self._programs[function](*arguments)

    def arranged(self, table: DeviceTable) -> BySegment:
        """Returns the columns of a table that each segment takes."""
        with self.site.precision():
            return [self.site.arrays.take(table, columns, axis=1, mode="clip") for columns in self.schedule.columns]

    def figures(self) -> SweepFigures:
        """Returns each track's value, and for each call the sizes of its treated kink and of its others."""
        by_step = np.concatenate(self._figures, 1, dtype=np.float64)
        values, treated_kinks, stray_kinks = by_step.reshape(len(by_step), -1)
        place = self.schedule.place
        return SweepFigures(values[place[self.tracks.rows.first]], treated_kinks[place], stray_kinks[place])
