"""Anchors: the dates on which a deal is calibrated when it has no calls, or is made of caplets.

They are the dates of the deal's fixings, and they stand in for calls when its instruments are chosen.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm.dates.days import Days, add_months
from jaxlgm.dates.ragged import Ragged
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.observations import caplet_expiries
from jaxlgm.legs.swaps import Swaps

# Thirty years of quarterly fixings. It is a judgement: more anchors follow the vols more closely, but each is one more
# instrument to fit.
_MOST_ANCHORS = 120

# A deal with no fixing left still needs a model, and gets it from one spare instrument. Any short one would serve.
_SPARE_EXPIRY_BUSINESS_DAYS = 21  # about a month
_SPARE_TENOR_MONTHS = 12


class Anchors(NamedTuple):
    """The dates and the strikes of the instruments to which some deals are calibrated."""

    dates: CallDates
    strikes: Float[ndarray, "calls"]  # NaN at the money
    end: Days  # of each deal's calibration swaps


def anchors(swaps: Swaps, end: Days, strikes: Float[ndarray, "periods"] | None = None) -> Anchors:
    """Returns an anchor on each fixing that is still to come, or on one a month from today if a deal has none.

    `end` is each deal's end. `strikes` has one for each fixed period; without it, every anchor is at the money.
    """
    periods = swaps.fixed.periods
    expiries = caplet_expiries(swaps, periods.start)
    is_anchor = _thinned(periods.legs, expiries > swaps.today)
    if strikes is None:
        strikes = np.full(len(is_anchor), np.nan)

    without_fixings = np.flatnonzero(periods.legs.keep(is_anchor).counts == 0)
    today = np.full(len(without_fixings), swaps.today)
    spare_expiry = swaps.conventions.index.calendar.advance(today, _SPARE_EXPIRY_BUSINESS_DAYS)
    calibration_end = end.copy()
    calibration_end[without_fixings] = add_months(spare_expiry, _SPARE_TENOR_MONTHS)

    owner = np.append(periods.legs.owner[is_anchor], without_fixings)
    by_deal = np.argsort(owner, kind="stable")

    def merged(of_periods: ndarray, of_spares: ndarray) -> ndarray:
        """Returns one column for the anchors on fixings and the spare ones, in the order of their deals."""
        return np.append(of_periods[is_anchor], of_spares)[by_deal]

    rows = Ragged(owner[by_deal], len(end))
    start = merged(periods.start, spare_expiry)
    dates = CallDates(
        rows=rows,
        notification=merged(expiries, spare_expiry),
        effective=start,
        fixed_from=start,
        floating_from=start,
        number=rows.position,
    )
    return Anchors(dates, merged(strikes, np.full(len(without_fixings), np.nan)), calibration_end)


def _thinned(legs: Ragged, is_to_come: Bool[ndarray, "periods"]) -> Bool[ndarray, "periods"]:
    """Returns which fixings to keep: every n-th of those to come, with the least n that leaves a deal few enough."""
    stride = -(-legs.keep(is_to_come).counts // _MOST_ANCHORS)  # a division that rounds up
    is_on_stride = legs.position % np.maximum(stride, 1)[legs.owner] == 0
    return is_to_come & is_on_stride
