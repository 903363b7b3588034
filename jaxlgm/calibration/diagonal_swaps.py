"""The swaps of the diagonal series, which start after each expiry and share their deal's end, resolved to dates.

The same swaps are laid out in two ways: on a timeline for calibration on flows, and as lists of coupons for
calibration on moments.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from jaxlgm.calibration.strategy import Amortizer
from jaxlgm.calibration.swaptions import (
    Cuts,
    Diagonal,
    DiagonalSwaption,
    Endings,
    Pillars,
    Roles,
    Swaptions,
    starts_and_pillars,
    unit_swaps,
)
from jaxlgm.dates.days import LAST_DAY, Days, add_months
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Padding, Ragged, in_lists
from jaxlgm.dates.schedules import Periods
from jaxlgm.legs.coupon_strips import coupon_strips
from jaxlgm.legs.listed import to_be_listed
from jaxlgm.legs.strips import strips
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import SwapTerms

# A swap that is extended by whole cycles of four years keeps its roll dates, even if it ends on 29 February.
_LEAP_CYCLE_MONTHS = 48
_LEAP_CYCLE_DAYS = 4 * 365 + 1
# Each width costs a compiled program. They are a judgement between that cost and the work spent on padding.
_CUT_PADDING = Padding((16, 40, 256, 4096), "periods in a calibration swap")


class DiagonalSwaps(NamedTuple):
    """The diagonal swaptions of a block of deals, as one swap for each deal and the dates on which it is entered."""

    swaps: Swaps  # each from the start of its deal's first swaption
    rows: Ragged  # the deal of each swaption
    start: Days  # of each swaption's swap
    pillars: Pillars
    last_periods: Periods | None  # the fixed periods with which a swap may end, if its length is to be matched

    @classmethod
    def of(
        cls, index: Index, today: int, terms: SwapTerms, rows: Ragged, expiry: Days, amortizer: Amortizer
    ) -> "DiagonalSwaps":
        """Returns the swaps of the swaptions that have some expiries.

        With an `amortizer`, the length of each swap is found later, from the market. The swaps then run on past every
        date at which they may end.
        """
        end = terms.end
        start, pillars = starts_and_pillars(index, today, expiry, end[rows.owner])
        earliest = end.copy()
        earliest[rows.counts > 0] = start[rows.position == 0]
        if amortizer is Amortizer.NONE:
            return cls(unit_swaps(index, today, earliest, end), rows, start, pillars, last_periods=None)

        # An accreting swap is matched by a longer one, so it is given room to double its length.
        needs_room = terms.accretes & (not amortizer.is_basket)
        spare_cycles = np.where(needs_room, (end - earliest) // _LEAP_CYCLE_DAYS + 1, 1)
        swaps = unit_swaps(index, today, earliest, add_months(end, _LEAP_CYCLE_MONTHS * spare_cycles))
        periods = swaps.fixed.periods
        deal = periods.legs.owner
        may_be_last = periods.legs.position < periods.legs.counts[deal] - 1
        # A basket replicates its exercise, and so holds no swap that outlasts the deal.
        latest = index.fixed.adjust(end)[deal] if amortizer.is_basket else LAST_DAY
        return cls(swaps, rows, start, pillars, periods.keep(may_be_last & (periods.end <= latest)))

    def for_flows(self, roles: Roles | None) -> Swaptions:
        """Returns the swaptions as the entries of one strip on a timeline."""
        cuts = None
        if self.last_periods is not None:
            times = Cuts(self.swaps.years(self.last_periods.end), self.swaps.years(self.last_periods.pay))
            cuts = in_lists("periods", self.last_periods.legs, times, _CUT_PADDING)
        return Swaptions(
            count=self.rows.counts,
            pillars=in_lists("calls", self.rows, self.pillars),
            roles=None if roles is None else in_lists("calls", self.rows, roles),
            strip=strips(self.swaps, self.rows, self.start),
            cuts=cuts,
        )

    def for_moments(self, calls: Ragged, has_swaption: Bool[ndarray, "calls"]) -> Diagonal:
        """Returns the swaptions as a strip of coupons. They stand for those of the deals' `calls` that have one."""
        rows = self.rows
        endings = None
        first_ending = None
        if self.last_periods is not None:
            ending_rows = self.last_periods.legs
            endings = to_be_listed("endings", ending_rows, _endings(self.swaps, self.last_periods))
            first_ending = self.last_periods.containing(rows, self.start) - ending_rows.first[rows.owner]
        swaptions = DiagonalSwaption(self.pillars, call=calls.position[has_swaption], first_ending=first_ending)
        return Diagonal(
            swaptions=to_be_listed("swaptions", rows, swaptions),
            strip=coupon_strips(self.swaps, rows, self.start, axis="swaptions"),
            next_swaption=to_be_listed("calls", calls, self._next_swaptions(calls, has_swaption)),
            endings=endings,
        )

    def _next_swaptions(self, calls: Ragged, has_swaption: Bool[ndarray, "calls"]) -> Int[ndarray, "calls"]:
        """Returns for each call the position of its deal's first swaption on or after it, or else of the last."""
        earlier_in_block = np.cumsum(has_swaption) - has_swaption
        earlier_in_deal = earlier_in_block - self.rows.first[calls.owner]
        return np.minimum(earlier_in_deal, self.rows.counts[calls.owner] - 1)


def _endings(swaps: Swaps, last_periods: Periods) -> Endings:
    """Returns what a swap loses by ending with each fixed period: every coupon that is paid after that period's."""
    rows = last_periods.legs
    floating = swaps.floating.periods
    first_lost = np.searchsorted(floating.legs.keys(floating.pay), rows.keys(last_periods.pay), "right")
    return Endings(
        time=swaps.years(last_periods.end),
        next_fixed=rows.position + 1,
        next_floating=first_lost - floating.legs.first[rows.owner],
    )
