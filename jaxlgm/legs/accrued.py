"""The interest that is settled when a swap is cancelled in mid-period.

The rule is that of section 2.1.5 of Hagan, "Methodology for callable swaps and Bermudan exercise into swaptions".
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Ragged
from jaxlgm.legs.swaps import FloatingCoupons, Leg, Swaps


class Accrued(NamedTuple):
    """Cancelling in mid-period gives up the running coupons whole, and settles their accrued interest."""

    fixed_annuity: Float[AnyArray, "calls"]  # notional × accrual up to the call
    fixed_rate: Float[AnyArray, "calls"]
    running: FloatingCoupons  # the whole floating coupon that is given up
    settled: FloatingCoupons  # its part up to the call, which is paid then


def accrued_interest(
    swaps: Swaps, rows: Ragged, days: Days, fixings: Mapping[int, float]
) -> tuple[Ragged, Accrued, list[Note]]:
    """Returns which calls settle interest, that interest, and errors for the deals that lack a fixing.

    The calls cancel their swaps on some `days`. A deal keeps all of them if any falls inside a period of either leg,
    and otherwise none.
    """
    fixed_start, floating_start = (_running(leg, rows, days).periods.start for leg in (swaps.fixed, swaps.floating))
    is_mid_period = days > np.minimum(fixed_start, floating_start)
    settles = np.isin(rows.owner, rows.owner[is_mid_period])
    rows, days = rows.keep(settles), days[settles]

    fixed_part = _up_to(_running(swaps.fixed, rows, days), days)
    floating_whole = _running(swaps.floating, rows, days)
    floating_part = _up_to(floating_whole, days)
    running, notes = swaps.seasoned(floating_whole, fixings)
    if swaps.conventions.index.overnight:  # the rate is compounded up to the call
        settled, _ = swaps.seasoned(floating_part, fixings)  # any fixing that it lacks, the whole period lacks too
    else:  # a term rate accrues at the rate of the whole period
        share = swaps.floating_accrual(floating_part.periods) / swaps.floating_accrual(floating_whole.periods)
        settled = running._replace(pay=swaps.years(days), scale=running.scale * share, known=running.known * share)
    interest = Accrued(
        fixed_annuity=swaps.annuity(fixed_part), fixed_rate=fixed_part.rate, running=running, settled=settled
    )
    return rows, interest, notes


def _running(leg: Leg, rows: Ragged, days: Days) -> Leg:
    """Returns the whole period of its deal that each date falls in."""
    return leg.take(rows, leg.periods.containing(rows, days))


def _up_to(running: Leg, days: Days) -> Leg:
    """Returns each period cut short at a date, and paid on that date."""
    periods = running.periods._replace(end=np.maximum(days, running.periods.start), pay=days)
    return running._replace(periods=periods)
