"""The dates of a market model for each deal: its calls, and the coupon dates between and after them."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.dates.ragged import Lists, Padding, Ragged
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.swaps import Swaps, expiry_times

MOST_RATES = 120
# A market model is compiled for its own number of rates, since its cost goes with their square.
_OWN_WIDTH = Padding(range(1, MOST_RATES + 1), "calls and periods in a market model")
_NEAR = 20  # days; a coupon date this near to a call or to the end is left out


class ForwardPeriods(NamedTuple):
    """The periods of a market model's forwards, from a deal's first call to its end."""

    fixing: Float[AnyArray, "rates"]
    start: Float[AnyArray, "rates"]
    end: Float[AnyArray, "rates"]
    accrual: Float[AnyArray, "rates"]
    call: Int[AnyArray, "rates"]  # the first on or after its start; the last if there is none
    is_call: Bool[AnyArray, "rates"]


def forward_periods(swaps: Swaps, calls: CallDates) -> tuple[ForwardPeriods, CallDates, list[Note]]:
    """Also gives the dates as calls, to calibrate on. One that is no call has the next call's notice."""
    periods, index, deals = swaps.floating.periods, swaps.conventions.index, calls.rows.lists
    end, called = periods.end[periods.legs.last], calls.rows.keys(calls.effective)
    rows, own = periods.legs, periods.legs.keys(periods.start)
    fences = np.concatenate([[-(1 << 40)], called, [1 << 60]])
    after = np.searchsorted(fences, own)
    is_clear = (
        (own - fences[after - 1] > _NEAR) & (fences[after] - own > _NEAR) & (end[rows.owner] - periods.start > _NEAR)
    )
    keys = np.sort(np.append(called, own[is_clear & (after - 1 > calls.rows.first[rows.owner])]))

    rows, start = Ragged.of_keys(keys, deals)
    call = np.minimum(np.searchsorted(called, keys), calls.rows.last[rows.owner])
    fixing = start - (calls.effective - calls.notification)[call]
    until = rows.following(start, end[rows.owner])
    times = expiry_times(swaps.today, fixing), swaps.years(start), swaps.years(until)
    found = ForwardPeriods(
        *times, index.day_count.fraction(start, until), call - calls.rows.first[rows.owner], called[call] == keys
    )

    tangled = ((np.diff(fixing, prepend=0) <= 0) & (rows.position > 0)) | (until <= start)
    notes = [
        Note(
            np.flatnonzero(rows.counts > MOST_RATES), f"over a market model's limit of {MOST_RATES} calls and periods"
        ),
        Note(np.unique(rows.owner[tangled]), "a market model needs calls that are notified and take effect in order"),
    ]
    lists: Any = Lists("rates", rows, found, _OWN_WIDTH)
    return lists, CallDates(rows, fixing, start, start, start, rows.position), notes
