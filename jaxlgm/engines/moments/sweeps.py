"""Rolling back the options of a batch of pages: which lane each takes, and the segments that this gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.dates.ragged import Ragged
from jaxlgm.devices.placement import Site
from jaxlgm.devices.rows import groups
from jaxlgm.numerics.lanes import Carry, Flags, roll_segment
from jaxlgm.numerics.spectral import Spectral

DeviceTable = Float[Any, "ROWS columns"]  # a column for each call, on the device

_FULL_ENOUGH = 1.2  # steps in all the lanes, for each call


class Tracks(NamedTuple):
    """Bermudans to roll back, each a list of calls. A deal has one, or more if its value is a sum of several."""

    rows: Ragged
    column: Int[ndarray, "calls"]  # of each call in the table
    step: Float[ndarray, "calls"]  # the deviation of the step up to each call, as in `CallSteps`
    deal: Int[ndarray, "tracks"]
    is_coarse: Bool[ndarray, "tracks"]  # it has only some of its deal's calls; these tracks come last

    def of_deals(self, chosen: Bool[ndarray, "deals"]) -> "Tracks":
        kept = chosen[self.deal]
        if kept.all():
            return self
        rows = Ragged.of_counts(self.rows.counts[kept])
        calls = kept[self.rows.owner]
        return Tracks(rows, self.column[calls], self.step[calls], self.deal[kept], self.is_coarse[kept])


class Schedule(NamedTuple):
    """What each lane does at each step. A step with no call repeats the table's first, and is ignored."""

    columns: Int[ndarray, "segments steps lanes"]
    flags: list[Flags]  # for each segment
    place: Int[ndarray, "calls"]  # of each call of the tracks, in those arrays flattened

    @classmethod
    def of(cls, tracks: Tracks, grid: Spectral, site: Site) -> "Schedule":
        rows = tracks.rows
        for lanes in site.lane_counts(grid.points, len(rows.owner), int(rows.counts.max())):
            lane, end = _packed(rows.counts, lanes)
            steps = site.segment_steps(grid.points, lanes, int(end.max()))
            size = -(-int(end.max()) // steps) * steps * lanes
            if size <= _FULL_ENOUGH * len(rows.owner):
                break
        place = ((end - 1) * lanes + lane)[rows.owner] - lanes * rows.position
        columns, is_last = np.zeros(size, np.int32), np.ones(size, bool)
        columns[place] = tracks.column
        is_last[place] = False
        is_last[place[rows.last]] = True
        is_smoothed = np.zeros(size, bool)
        is_smoothed[place] = grid.smooths(tracks.step)
        by_segment = (-1, steps, lanes)
        flags = list(map(Flags, is_last.reshape(by_segment), is_smoothed.reshape(by_segment)))
        return cls(columns.reshape(by_segment), flags, place)


def _packed(lengths: Int[ndarray, "tracks"], lanes: int) -> tuple[Int[ndarray, "tracks"], Int[ndarray, "tracks"]]:
    """Returns each track's lane, and the step after its end. The longest go first, each to the emptiest lane."""
    lane, end, loads = np.zeros_like(lengths), np.zeros_like(lengths), np.zeros(lanes, np.int64)
    for alike in reversed(groups(lengths)):
        length = lengths[alike[0]]
        while len(alike):
            roomy = np.flatnonzero(loads < loads.min() + length)  # a whole round of these leaves them as even
            roomy = roomy[np.argsort(loads[roomy], kind="stable")]
            now = alike if len(roomy) == lanes else alike[: len(roomy)]
            rounds, turn = np.divmod(np.arange(len(now)), len(roomy))
            lane[now] = roomy[turn]
            end[now] = loads[lane[now]] + (rounds + 1) * length
            loads += length * np.bincount(lane[now], minlength=lanes)
            alike = alike[len(now) :]
    return lane, end


class Sweep:
    """The rollback of some tracks on one grid. It is started at once, and awaited when its figures are read."""

    def __init__(self, tracks: Tracks, grid: Spectral, table: DeviceTable, site: Site) -> None:
        self.tracks = tracks
        self.grid = grid
        self.site = site
        self.schedule = Schedule.of(tracks, grid, site)
        self.segments = self.arranged(table)
        self.carries = [Carry.empty(grid, self.schedule.columns.shape[-1], site.dtype)]  # before each segment
        self._figures = []
        self._programs: dict[Callable[..., Any], Callable[..., Any]] = {}
        for calls, flags in zip(self.segments, self.schedule.flags, strict=True):
            carry, figures = self.run(roll_segment, self.carries[-1], calls, flags)
            self.carries.append(carry)
            self._figures.append(figures)

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Returns `function(grid, *arguments)` for one segment, without waiting for it."""
        if function not in self._programs:
            self._programs[function] = self.site.program(function, (self.grid,), *arguments)
        with self.site.precision():
            return self._programs[function](*arguments)

    def arranged(self, table: DeviceTable) -> list[Float[Any, "ROWS steps lanes"]]:
        """Returns the columns of a table that each segment takes."""
        with self.site.precision():
            return [self.site.arrays.take(table, columns, axis=1, mode="clip") for columns in self.schedule.columns]

    def figures(self) -> tuple[Float[ndarray, "tracks"], Float[ndarray, "calls"], Float[ndarray, "calls"]]:
        """Returns each track's value, and for each call the sizes of its treated kink and of its others."""
        figures = np.concatenate(self._figures, 1, dtype=np.float64).reshape(3, -1)
        place = self.schedule.place
        return figures[0, place[self.tracks.rows.first]], figures[1, place], figures[2, place]
