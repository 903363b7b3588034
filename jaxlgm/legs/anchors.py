"""The dates on which a deal is calibrated when it has no calls, or is made of caplets: those of its fixings."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.days import Days, add_months
from jaxlgm.dates.ragged import Ragged
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.observations import caplet_expiries
from jaxlgm.legs.swaps import Swaps

_MOST_ANCHORS = 120


class Anchors(NamedTuple):
    dates: CallDates
    strikes: Float[ndarray, "calls"]  # NaN at the money
    end: Days  # of its calibration swaps


def anchors(swaps: Swaps, end: Days, strikes: Float[ndarray, "periods"] | None = None) -> Anchors:
    """A deal with no fixing left is calibrated on one a month from today."""
    periods = swaps.fixed.periods
    expiries = caplet_expiries(swaps, periods.start)
    later = expiries > swaps.today
    stride = -(-periods.legs.keep(later).counts // _MOST_ANCHORS)
    later &= periods.legs.position % np.maximum(stride, 1)[periods.legs.owner] == 0
    bare = np.flatnonzero(periods.legs.keep(later).counts == 0)
    soon = swaps.conventions.index.calendar.advance(np.full(len(bare), swaps.today), 21)
    strikes = np.full(len(later), np.nan) if strikes is None else strikes
    order = np.argsort(owner := np.append(periods.legs.owner[later], bare), kind="stable")
    rows, end = Ragged(owner[order], len(end)), end.copy()
    expiry, start, strikes = (
        np.append(column[later], other)[order]
        for column, other in ((expiries, soon), (periods.start, soon), (strikes, np.full(len(bare), np.nan)))
    )
    end[bare] = add_months(soon, 12)
    return Anchors(CallDates(rows, expiry, start, start, start, rows.position), strikes, end)
