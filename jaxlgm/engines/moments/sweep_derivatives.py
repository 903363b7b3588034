"""Derivatives of rollbacks in lanes by the table of payoffs, found a segment at a time from the last.

A name such as `by_carry` is the slope of the result in that thing. A change is a derivative along a given direction.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm.engines.moments.sweeps import BySegment, DeviceTable, Sweep
from jaxlgm.numerics.lanes import ROWS, Carry
from jaxlgm.pricing.paged.page_derivatives import carry_change, segment_slope_changes, segment_slopes


def call_slopes(sweep: Sweep, weights: Float[ndarray, "tracks"]) -> BySegment:
    """Returns the slopes of the tracks' weighted values in the calls of each segment."""
    by_value = _by_value(sweep, weights)
    flags = sweep.schedule.flags
    by_carry = _zero_carry(sweep)  # nothing reads the carry after the last segment
    slopes = []
    for segment in reversed(range(len(sweep.segments))):
        inputs = (sweep.carries[segment], sweep.segments[segment], by_carry)
        by_carry, by_calls = sweep.run(segment_slopes, *inputs, flags[segment], by_value[segment])
        slopes.append(by_calls)
    return slopes[::-1]


def call_slope_changes(sweep: Sweep, weights: Float[ndarray, "tracks"], table_change: DeviceTable) -> BySegment:
    """Returns how `call_slopes` change along a change of the table.

    One pass through the segments finds the change in each carry, and a pass back differentiates `call_slopes`.
    """
    call_changes = sweep.arranged(table_change)
    carry_changes = _carry_changes(sweep, call_changes)
    by_value = _by_value(sweep, weights)
    flags = sweep.schedule.flags
    by_carry = _zero_carry(sweep)
    by_carry_change = _zero_carry(sweep)
    slope_changes = []
    for segment in reversed(range(len(sweep.segments))):
        inputs = (sweep.carries[segment], sweep.segments[segment], by_carry)
        input_changes = (carry_changes[segment], call_changes[segment], by_carry_change)
        by_carry, changes = sweep.run(segment_slope_changes, inputs, input_changes, flags[segment], by_value[segment])
        by_carry_change = changes.by_carry
        slope_changes.append(changes.by_calls)
    return slope_changes[::-1]


def by_column(sweeps: Sequence[Sweep], slopes: Sequence[BySegment], pages: int, page_size: int) -> list[DeviceTable]:
    """Returns the slopes in each page's table, summed over the tracks that hold each call. They stay on the device.

    A call is in at most one full track and one coarse track. Of several sweeps that hold an option, the last counts.
    """
    site = sweeps[0].site
    arrays = site.arrays
    full_places, coarse_places = _places_of_columns(sweeps, pages * page_size).reshape(2, pages, page_size)
    with site.precision():
        zero_column: ndarray = np.zeros((ROWS, 1), site.dtype)
        segments = [arrays.asarray(segment).reshape(ROWS, -1) for of_sweep in slopes for segment in of_sweep]
        all_steps = arrays.concatenate([zero_column, *segments], 1)
        tables = []
        for full, coarse in zip(full_places, coarse_places, strict=True):
            table = arrays.take(all_steps, full, axis=1, mode="clip")
            if coarse.any():
                table = table + arrays.take(all_steps, coarse, axis=1, mode="clip")
            tables.append(table)
        return tables


def _places_of_columns(sweeps: Sequence[Sweep], columns: int) -> Int[ndarray, "2 columns"]:
    """Returns the step that read each column of the table in a full track, and the step that did in a coarse one.

    The steps of all the sweeps' lanes are counted end to end from one. Zero means that there is no such step.
    """
    places = np.zeros((2, columns), np.int32)
    first_place = 1
    for sweep in sweeps:
        tracks = sweep.tracks
        row = tracks.is_coarse[tracks.rows.owner].astype(np.int64)
        places[row, tracks.column] = first_place + sweep.schedule.place
        first_place += sweep.schedule.columns.size
    return places


def _by_value(sweep: Sweep, weights: Float[ndarray, "tracks"]) -> Float[ndarray, "segments steps lanes"]:
    """Returns the weight of each step's value: a track's own on its first call, and zero on the others."""
    by_value: ndarray = np.zeros(sweep.schedule.columns.shape, sweep.site.dtype)
    by_value.flat[sweep.schedule.place[sweep.tracks.rows.first]] = weights
    return by_value


def _carry_changes(sweep: Sweep, call_changes: BySegment) -> list[Carry]:
    """Returns the change in the carry before each segment, given the changes in the calls."""
    carry_changes = [_zero_carry(sweep)]
    for segment in range(len(sweep.segments) - 1):
        inputs = (sweep.carries[segment], sweep.segments[segment])
        input_changes = (carry_changes[segment], call_changes[segment])
        carry_changes.append(sweep.run(carry_change, inputs, input_changes, sweep.schedule.flags[segment]))
    return carry_changes


def _zero_carry(sweep: Sweep) -> Carry:
    """Returns a carry of zeros, which is the one that a sweep starts with."""
    return sweep.carries[0]
