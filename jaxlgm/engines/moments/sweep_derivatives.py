"""Derivatives of rollbacks in lanes by the table of payoffs, found a segment at a time from the last."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.engines.moments.sweeps import DeviceTable, Sweep
from jaxlgm.numerics.lanes import ROWS
from jaxlgm.pricing.paged import page_derivatives

BySegment = list[Float[Any, "ROWS steps lanes"]]


def _by_value(sweep: Sweep, weights: Float[ndarray, "tracks"]) -> Float[ndarray, "segments steps lanes"]:
    """Returns the weight of each step's value: a track's own on its first call, and zero on the others."""
    found: ndarray = np.zeros(sweep.schedule.columns.shape, sweep.site.dtype)
    found.flat[sweep.schedule.place[sweep.tracks.rows.first]] = weights
    return found


def call_slopes(sweep: Sweep, weights: Float[ndarray, "tracks"]) -> BySegment:
    """Returns the slopes of the tracks' weighted values in the calls of each segment."""
    by_carry = sweep.carries[0]  # all zeros
    by_value = _by_value(sweep, weights)
    found = []
    for k in reversed(range(len(sweep.segments))):
        inputs = (sweep.carries[k], sweep.segments[k], by_carry, sweep.schedule.flags[k], by_value[k])
        by_carry, by_calls = sweep.run(page_derivatives.segment_slopes, *inputs)
        found.append(by_calls)
    return found[::-1]


def call_slope_changes(sweep: Sweep, weights: Float[ndarray, "tracks"], table_change: DeviceTable) -> BySegment:
    """Returns how `call_slopes` change along a change of the table."""
    changes, flags, zeros = sweep.arranged(table_change), sweep.schedule.flags, sweep.carries[0]
    carry_changes = [zeros]
    for k in range(len(changes) - 1):
        inputs = (sweep.carries[k], sweep.segments[k])
        carry_changes.append(sweep.run(page_derivatives.carry_change, inputs, (carry_changes[k], changes[k]), flags[k]))

    by_carry = by_carry_change = zeros
    by_value = _by_value(sweep, weights)
    found = []
    for k in reversed(range(len(changes))):
        at = (sweep.carries[k], sweep.segments[k], by_carry)
        along = (carry_changes[k], changes[k], by_carry_change)
        by_carry, (by_carry_change, by_calls_change) = sweep.run(
            page_derivatives.segment_slope_changes, at, along, flags[k], by_value[k]
        )
        found.append(by_calls_change)
    return found[::-1]


def by_column(sweeps: Sequence[Sweep], slopes: Sequence[BySegment], pages: int, page_size: int) -> list[DeviceTable]:
    """Returns the slopes in each page's table, summed over the tracks that hold each call. They stay on the device.

    Of several sweeps that hold an option, the last counts.
    """
    site = sweeps[0].site
    places = np.zeros((2, pages * page_size), np.int32)  # for fine and for coarse tracks; the first column is of zeros
    offset = 1
    for sweep in sweeps:
        tracks = sweep.tracks
        places[tracks.is_coarse[tracks.rows.owner].astype(np.int64), tracks.column] = offset + sweep.schedule.place
        offset += sweep.schedule.columns.size
    with site.precision():
        columns = [segment.reshape(ROWS, -1) for each in slopes for segment in map(site.arrays.asarray, each)]
        joined = site.arrays.concatenate([np.zeros((ROWS, 1), site.dtype), *columns], 1)
        return [
            sum(site.arrays.take(joined, each, axis=1, mode="clip") for each in (page if page[1].any() else page[:1]))
            for page in places.reshape(2, pages, page_size).swapaxes(0, 1)
        ]
