"""Choosing each deal's calibration instruments and resolving their dates, in NumPy."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.calibration.kappa_matrix import KappaMatrix, whole_months
from jaxlgm.calibration.strategy import Amortizer, Given, Series, Strategy, Strikes
from jaxlgm.calibration.swaptions import (
    Cuts,
    Diagonal,
    DiagonalSwaption,
    Endings,
    Pillars,
    Roles,
    Swaptions,
    separate,
    starts,
    unit_swaps,
)
from jaxlgm.dates.days import LAST_DAY, Days, add_months
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Lists, Padding, Ragged
from jaxlgm.dates.schedules import Periods, schedule
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.gaussian.term_structures import GivenH, Points
from jaxlgm.legs.coupon_strips import coupon_strips
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.strips import strips
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import SwapTerms
from jaxlgm.market.credit import Credit

LINEAR_ZETA = 1e-4  # per year; the scale changes no price
_NEAR = 60  # days; a swap that ends this close to the deal's end is taken to it
_SHORTEST_ROW = 300  # days in the first swap of a row
_EARLIEST_ROW = 90  # days to the expiry of a row


class Parameters(NamedTuple):
    """What the user gives for each deal."""

    mean_reversion: Float[AnyArray, ""]
    volatility: Float[AnyArray, ""]
    h: GivenH | None = None
    zeta: Points | None = None
    bumps: Float[AnyArray, "swaptions"] | None = None  # added to the instruments' time values, to differentiate by
    skew: Float[AnyArray, ""] | None = None  # QGM's γ, unless it is fitted
    credit: Credit | None = None  # of a bond's issuer


class OwnSwaptions(NamedTuple):
    """The user's swaptions for each deal, in order of expiry."""

    expiry: StepLists
    end: StepLists
    strike: StepLists  # NaN to follow the strategy


@dataclass(frozen=True, eq=False)
class InstrumentSettings:
    """The settings that pick instruments. They shape no compiled program."""

    column_months: int = 12
    long_column_months: int = 120
    spacing_days: int = 0
    curves: dict[Given, Points] = field(default_factory=dict)
    kappa_matrix: KappaMatrix | None = None

    def given(self, kind: Given) -> GivenH | Points:
        if kind is Given.LINEAR_ZETA:
            return Points(np.ones(1), np.full(1, LINEAR_ZETA))
        times, values = points = self.curves[kind]
        if kind is Given.KAPPA_CURVE:
            return GivenH(times, np.ones(len(times)), values)
        if kind is Given.H:
            return GivenH(times, np.diff(values, prepend=0) / np.diff(times, prepend=0), np.zeros(len(times)))
        return points


class _DiagonalSwaps(NamedTuple):
    swaps: Swaps  # one for each deal, from its first swaption's start
    start: Days  # of each swaption's swap
    pillars: Pillars
    last_periods: Periods | None  # the fixed periods with which a swap may end, if its length is to be matched


@dataclass(frozen=True, eq=False)
class InstrumentChooser:
    """Picks instruments for a block of deals."""

    index: Index
    today: int
    calls: CallDates
    terms: SwapTerms
    swaps: Swaps
    selection: InstrumentSettings
    wanted: Bool[ndarray, "calls"] | None = None  # the calls that get an instrument, if not all
    strikes: Float[ndarray, "calls"] | None = None  # of those instruments, if they follow no exercise

    def instruments(self, strategy: Strategy, own: OwnSwaptions | None) -> tuple[Swaptions, ...]:
        return tuple(self._series(series, strategy, own) for series in strategy.series)

    def parameters(self, strategy: Strategy, parameters: Parameters) -> Parameters:
        """With the curves that the strategy takes as given, and the κ matrix for the deals that have no κ."""
        rows, kappa = self.calls.rows, parameters.mean_reversion.copy()
        if self.selection.kappa_matrix:
            deals = np.flatnonzero(np.isnan(kappa) & (rows.counts > 0))
            days = np.stack([self.terms.end[deals], self.calls.effective[rows.first[deals]]])
            kappa[deals] = self.selection.kappa_matrix.at(*whole_months(self.swaps.years(days)))
        given: dict[str, Any] = {"mean_reversion": kappa}
        for kind in set(strategy.given) - {Given.KAPPA}:
            curve = self.selection.given(kind)
            columns = (np.tile(np.pad(each, (0, -len(each) % 16), mode="edge"), (len(kappa), 1)) for each in curve)
            given["h" if isinstance(curve, GivenH) else "zeta"] = type(curve)(*columns)
        return parameters._replace(**given)

    def custom(self, own: OwnSwaptions) -> Swaptions:
        """Each follows the strike of the first call on or after its expiry."""
        rows = Ragged.of_counts(own.expiry.counts * (self.calls.rows.counts > 0))
        expiry, end, strike = (steps.at(rows.owner, rows.position) for steps in own)
        after = np.searchsorted(self.calls.rows.keys(self.calls.notification), rows.keys(expiry))
        call = np.minimum(after, self.calls.rows.last[rows.owner]) - self.calls.rows.first[rows.owner]
        return separate(self.index, self.today, rows, expiry, end, Roles(call, strike))

    def _series(self, series: Series, strategy: Strategy, own: OwnSwaptions | None) -> Swaptions:
        if series is Series.CUSTOM:
            assert own
            return self.custom(own)
        if series is Series.ROW:
            return self._row()
        calls = self.calls.rows
        one_each = not self.selection.spacing_days and self.wanted is None and self.strikes is None
        if series is Series.DIAGONAL and strategy.amortizer is Amortizer.NONE and one_each:
            return self._diagonal(calls, self.calls.notification, None, Amortizer.NONE)
        kept = self._calibrated_calls(strategy.amortizer)
        rows, expiry, roles = calls.keep(kept), self.calls.notification[kept], Roles.following(calls.position[kept])
        if self.strikes is not None and strategy.strikes is Strikes.DEAL:
            roles = roles._replace(strike=self.strikes[kept])
        if series is Series.DIAGONAL:
            return self._diagonal(rows, expiry, roles, strategy.amortizer)
        start, last = self.index.spot(expiry), self.terms.end[rows.owner]
        if series is Series.CAPLETS:
            leg = replace(self.index.floating, months=self.index.caplet_months)
            return separate(self.index, self.today, rows, expiry, add_months(start, leg.months), roles, leg)
        end = add_months(
            start, self.selection.column_months if series is Series.COLUMN else self.selection.long_column_months
        )
        return separate(self.index, self.today, rows, expiry, np.where(end > last - _NEAR, last, end), roles)

    def _calibrated_calls(self, amortizer: Amortizer) -> Bool[ndarray, "calls"]:
        """Returns which calls get an instrument. An exercise with no notional left cannot be matched."""
        return self._spaced() if amortizer is Amortizer.NONE else self._spaced() & self._has_notional()

    def _spaced(self) -> Bool[ndarray, "calls"]:
        """The first call, then each that is far enough from the last one kept."""
        rows, days = self.calls.rows, self.calls.notification
        kept = np.ones(len(days), bool) if self.wanted is None else self.wanted.copy()
        last = np.full(rows.lists, -LAST_DAY)
        for position in range(rows.counts.max(initial=0) if self.selection.spacing_days else 0):
            deals = np.flatnonzero(rows.counts > position)
            calls = rows.first[deals] + position
            kept[calls] &= days[calls] - last[deals] >= self.selection.spacing_days
            last[deals] = np.where(kept[calls], days[calls], last[deals])
        return kept

    def _has_notional(self) -> Bool[ndarray, "calls"]:
        rows = self.calls.rows
        return (self.calls.effective < self.swaps.fixed.last_day_with_notional()[rows.owner]) | (rows.position == 0)

    def _diagonal_swaps(self, rows: Ragged, expiry: Days, amortizer: Amortizer) -> "_DiagonalSwaps":
        end = self.terms.end
        start, pillars = starts(self.index, self.today, expiry, end[rows.owner])
        earliest = end.copy()
        earliest[rows.counts > 0] = start[rows.position == 0]
        if amortizer is Amortizer.NONE:
            return _DiagonalSwaps(unit_swaps(self.index, self.today, earliest, end), start, pillars, None)
        # An accreting swap is matched by a longer one. Whole leap cycles keep the roll dates.
        spare = 48 * np.where(self.terms.accretes & (not amortizer.is_basket), (end - earliest) // 1461 + 1, 1)
        swaps = unit_swaps(self.index, self.today, earliest, add_months(end, spare))
        periods = swaps.fixed.periods
        last = self.index.fixed.adjust(end)[periods.legs.owner] if amortizer.is_basket else LAST_DAY
        is_inner = periods.legs.position < periods.legs.counts[periods.legs.owner] - 1
        return _DiagonalSwaps(swaps, start, pillars, periods.keep(is_inner & (periods.end <= last)))

    def _diagonal(self, rows: Ragged, expiry: Days, roles: Roles | None, amortizer: Amortizer) -> Swaptions:
        swaps, start, pillars, last_periods = self._diagonal_swaps(rows, expiry, amortizer)
        cuts = None
        if last_periods:
            times = Cuts(swaps.years(last_periods.end), swaps.years(last_periods.pay))
            cuts = Lists(
                "periods", last_periods.legs, times, Padding((16, 40, 256, 4096), "periods in a calibration swap")
            )
        lists: Any = Lists("calls", rows, pillars), roles and Lists("calls", rows, roles)
        return Swaptions(rows.counts, lists[0], lists[1], strips(swaps, rows, start), cuts)  # type: ignore[arg-type]

    def diagonal_for_moments(self, amortizer: Amortizer) -> Diagonal:
        """Returns the same swaptions as the diagonal series of `instruments`, as a strip of coupons."""
        calls, kept = self.calls.rows, self._calibrated_calls(amortizer)
        rows = calls.keep(kept)
        swaps, start, pillars, last_periods = self._diagonal_swaps(rows, self.calls.notification[kept], amortizer)
        earlier = np.cumsum(kept) - kept - rows.first[calls.owner]
        next_swaption = Lists("calls", calls, np.minimum(earlier, rows.counts[calls.owner] - 1))
        endings, first_ending = None, None
        if last_periods:
            legs, floating = last_periods.legs, swaps.floating.periods
            paid = np.searchsorted(floating.legs.keys(floating.pay), legs.keys(last_periods.pay), "right")
            next_floating = paid - floating.legs.first[legs.owner]
            endings = Lists("endings", legs, Endings(swaps.years(last_periods.end), legs.position + 1, next_floating))
            first_ending = last_periods.containing(rows, start) - legs.first[rows.owner]
        swaptions = Lists("swaptions", rows, DiagonalSwaption(pillars, calls.position[kept], first_ending))
        return Diagonal(swaptions, coupon_strips(swaps, rows, start, axis="swaptions"), next_swaption, endings)

    def _row(self) -> Swaptions:
        calls, end = self.calls.rows, self.terms.end
        has_calls = calls.counts > 0
        call = np.minimum(calls.keep(self.calls.notification < self.today + _EARLIEST_ROW).counts, calls.counts - 1)
        expiry = np.full(calls.lists, self.today)
        expiry[has_calls] = self.calls.notification[(calls.first + call)[has_calls]]
        start = starts(self.index, self.today, expiry, end)[0]
        periods = schedule(start, end, self.index.fixed)
        legs = periods.legs
        steps = legs.position + 1 - legs.counts[legs.owner]
        kept = has_calls[legs.owner] & ((periods.end - start[legs.owner] >= _SHORTEST_ROW) | (steps == 0))
        rows = legs.keep(kept)
        ends = add_months(end[rows.owner], steps[kept] * self.index.fixed.months)
        return separate(self.index, self.today, rows, expiry[rows.owner], ends, Roles.following(call[rows.owner]))
