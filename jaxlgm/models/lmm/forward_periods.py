"""The dates of a market model for each deal: its calls, and the coupon dates between and after them.

The dates of all the deals are handled together, as the keys of `Ragged`, which sort by deal and then by day.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Padding, Ragged, in_lists
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.swaps import Swaps, expiry_times

MOST_RATES = 120  # thirty years of quarters. The limit is a judgement, which bounds a deal's time and memory
# A market model is compiled for its own number of rates, since its cost goes with their square.
_NO_PADDING = Padding(range(1, MOST_RATES + 1), "calls and periods in a market model")
# A coupon date this near to a call or to the end is left out, since it would add a rate of only a few days. It is a
# judgement: more than any roll of a date over holidays, and less than a month.
_NEAR_DAYS = 20

# Keys that are far below and far above those of every date.
_BEFORE_ALL = -(1 << 40)
_AFTER_ALL = 1 << 60


class ForwardPeriods(NamedTuple):
    """The periods of a market model's forwards, from a deal's first call to its end. Times are in years from today."""

    fixing: Float[AnyArray, "rates"]
    start: Float[AnyArray, "rates"]
    end: Float[AnyArray, "rates"]
    accrual: Float[AnyArray, "rates"]
    call: Int[AnyArray, "rates"]  # the first on or after its start; the last if there is none
    is_call: Bool[AnyArray, "rates"]  # whether a call takes effect on its start


def forward_periods(swaps: Swaps, calls: CallDates) -> tuple[ForwardPeriods, CallDates, list[Note]]:
    """Returns each deal's forward periods, their starts as calls to calibrate on, and notes on the deals refused.

    Each forward is fixed on its notification date. One that does not start on a call has the next call's notice.
    """
    coupons = swaps.floating.periods
    deal_ends = coupons.end[coupons.legs.last]
    call_keys = calls.rows.keys(calls.effective)
    keys = np.sort(np.append(call_keys, _coupon_keys(swaps, deal_ends, calls.rows, call_keys)))

    rows, start = Ragged.of_keys(keys, calls.rows.lists)
    call = np.minimum(np.searchsorted(call_keys, keys), calls.rows.last[rows.owner])
    notice_days = calls.effective - calls.notification
    fixing = start - notice_days[call]
    end = rows.following(start, deal_ends[rows.owner])
    periods = ForwardPeriods(
        fixing=expiry_times(swaps.today, fixing),
        start=swaps.years(start),
        end=swaps.years(end),
        accrual=swaps.conventions.index.day_count.fraction(start, end),
        call=call - calls.rows.first[rows.owner],
        is_call=call_keys[call] == keys,
    )
    as_calls = CallDates(
        rows=rows, notification=fixing, effective=start, fixed_from=start, floating_from=start, number=rows.position
    )
    return in_lists("rates", rows, periods, _NO_PADDING), as_calls, _refusals(rows, fixing, start, end)


def _coupon_keys(
    swaps: Swaps, deal_ends: Days, call_rows: Ragged, call_keys: Int[ndarray, "calls"]
) -> Int[ndarray, "dates"]:
    """Returns the keys of the floating periods' starts that follow a first call, and are near no call and no end."""
    coupons = swaps.floating.periods
    deal = coupons.legs.owner
    keys = coupons.legs.keys(coupons.start)

    fences = np.concatenate([[_BEFORE_ALL], call_keys, [_AFTER_ALL]])  # so that every date lies between two
    next_fence = np.searchsorted(fences, keys)
    is_clear_of_calls = (keys - fences[next_fence - 1] > _NEAR_DAYS) & (fences[next_fence] - keys > _NEAR_DAYS)
    is_clear_of_end = deal_ends[deal] - coupons.start > _NEAR_DAYS
    calls_before = next_fence - 1  # of this deal and of all the earlier ones
    follows_first_call = calls_before > call_rows.first[deal]
    return keys[is_clear_of_calls & is_clear_of_end & follows_first_call]


def _refusals(rows: Ragged, fixing: Days, start: Days, end: Days) -> list[Note]:
    """Returns notes on the deals that have too many rates, and on those whose dates are out of order."""
    too_long = np.flatnonzero(rows.counts > MOST_RATES)
    is_fixed_too_soon = (np.diff(fixing, prepend=0) <= 0) & (rows.position > 0)
    out_of_order = np.unique(rows.owner[is_fixed_too_soon | (end <= start)])
    return [
        Note(too_long, f"over a market model's limit of {MOST_RATES} calls and periods"),
        Note(out_of_order, "a market model needs calls that are notified and take effect in order"),
    ]
