"""Choosing each deal's calibration instruments and resolving their dates, in NumPy.

docs/calibration.md lists the series of instruments, and the strategies that combine them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.calibration.diagonal_swaps import DiagonalSwaps
from jaxlgm.calibration.kappa_matrix import KappaMatrix, whole_months
from jaxlgm.calibration.rule import CustomSwaptions
from jaxlgm.calibration.strategy import Amortizer, Given, Series, Strategy, Strikes
from jaxlgm.calibration.swaptions import Diagonal, Roles, Swaptions, separate_swaptions, starts_and_pillars
from jaxlgm.dates.days import LAST_DAY, Days, add_months
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.schedules import schedule
from jaxlgm.gaussian.term_structures import GivenH, Points
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import SwapTerms
from jaxlgm.market.credit import Credit

GivenCurve = TypeVar("GivenCurve", GivenH, Points)

# ζ per year, where it is taken as linear in time. The scale changes no price, since H is then solved for. This one is
# the square of a vol of 1%, which makes the slopes of H of order one.
LINEAR_ZETA = 1e-4

# A column's swap that ends this close to the deal's end is taken to it. It is a judgement: the tenor is then a little
# off, but the swap leaves no sliver of the deal uncovered.
_NEAR_END_DAYS = 60
# The first swap of a row lasts about ten months or more, and a row expires about three months or more from today. Both
# are judgements: shorter swaps and sooner expiries would follow the deal more closely, but are worth little, and so
# set the slopes of H poorly.
_SHORTEST_ROW_DAYS = 300
_EARLIEST_ROW_DAYS = 90

# A given curve is padded to a multiple of this many points, so that curves of similar lengths share a compiled program.
_CURVE_POINTS_STEP = 16


class Parameters(NamedTuple):
    """What the user gives for each deal."""

    mean_reversion: Float[AnyArray, ""]
    volatility: Float[AnyArray, ""]
    h: GivenH | None = None
    zeta: Points | None = None
    bumps: Float[AnyArray, "swaptions"] | None = None  # added to the instruments' time values, to differentiate by
    of_model: Mapping[str, Float[AnyArray, ""]] = {}  # the model's further parameters, by name
    credit: Credit | None = None  # of a bond's issuer


@dataclass(frozen=True, eq=False)
class InstrumentSettings:
    """The settings that pick instruments. They shape no compiled program."""

    column_months: int = 12  # the tenor of a column's swaps
    long_column_months: int = 120
    spacing_days: int = 0  # the least time between the expiries of two instruments
    curves: dict[Given, Points] = field(default_factory=dict)  # the user's κ, H or ζ at some times
    kappa_matrix: KappaMatrix | None = None  # for the deals that give no κ

    def given(self, kind: Given) -> GivenH | Points:
        """Returns the half of the model that a strategy takes as given: H as a `GivenH`, or ζ as `Points`."""
        if kind is Given.LINEAR_ZETA:
            return Points(times=np.ones(1), values=np.full(1, LINEAR_ZETA))
        curve = self.curves[kind]
        if kind is Given.KAPPA_CURVE:
            return GivenH(curve.times, slopes=np.ones(len(curve.times)), mean_reversions=curve.values)
        if kind is Given.H:
            slopes = np.diff(curve.values, prepend=0) / np.diff(curve.times, prepend=0)
            return GivenH(curve.times, slopes=slopes, mean_reversions=np.zeros(len(curve.times)))
        return curve


@dataclass(frozen=True, eq=False)
class InstrumentChooser:
    """Picks the calibration instruments of a block of deals, from their calls and their ends."""

    index: Index
    today: int
    calls: CallDates
    terms: SwapTerms
    swaps: Swaps
    selection: InstrumentSettings
    wanted: Bool[ndarray, "calls"] | None = None  # the calls that get an instrument, if not all
    strikes: Float[ndarray, "calls"] | None = None  # of those instruments, if they follow no exercise

    def instruments(self, strategy: Strategy, own: CustomSwaptions | None) -> tuple[Swaptions, ...]:
        """Returns the swaptions of each series of a strategy. The user's `own` are needed only for a custom series."""
        return tuple(self._series(series, strategy, own) for series in strategy.series)

    def diagonal_for_moments(self, amortizer: Amortizer) -> Diagonal:
        """Returns the same swaptions as the diagonal series of `instruments`, as a strip of coupons."""
        is_calibrated = self._calibrated_calls(amortizer)
        rows = self.calls.rows.keep(is_calibrated)
        swaps = self._diagonal_swaps(rows, self.calls.notification[is_calibrated], amortizer)
        return swaps.for_moments(self.calls.rows, is_calibrated)

    def custom(self, own: CustomSwaptions) -> Swaptions:
        """Returns the user's swaptions, for the deals that have calls.

        One with no strike follows that of the first call on or after its expiry, or else of the last call.
        """
        calls = self.calls.rows
        rows = Ragged.of_counts(np.where(calls.counts > 0, own.expiry.counts, 0))
        deal = rows.owner
        expiry = own.expiry.at(deal, rows.position)
        end = own.end.at(deal, rows.position)
        next_call = np.searchsorted(calls.keys(self.calls.notification), rows.keys(expiry))
        roles = Roles(
            call=np.minimum(next_call, calls.last[deal]) - calls.first[deal],
            strike=own.strike.at(deal, rows.position),
        )
        return separate_swaptions(self.index, self.today, rows, expiry, end, roles)

    def parameters(self, strategy: Strategy, parameters: Parameters) -> Parameters:
        """Returns the parameters with the curves that the strategy takes as given, and any missing κ filled in."""
        kappa = self._with_kappa_matrix(parameters.mean_reversion)
        parameters = parameters._replace(mean_reversion=kappa)
        for kind in strategy.given:
            if kind is Given.KAPPA:
                continue
            curve = self.selection.given(kind)
            if isinstance(curve, GivenH):
                parameters = parameters._replace(h=_for_every_deal(curve, len(kappa)))
            else:
                parameters = parameters._replace(zeta=_for_every_deal(curve, len(kappa)))
        return parameters

    def _with_kappa_matrix(self, mean_reversion: Float[ndarray, "deals"]) -> Float[ndarray, "deals"]:
        """Returns each deal's κ. If there is a κ matrix, it serves the deals that have calls and give no κ."""
        kappa = mean_reversion.copy()
        if self.selection.kappa_matrix is None:
            return kappa
        calls = self.calls.rows
        deals = np.flatnonzero(np.isnan(kappa) & (calls.counts > 0))
        maturity = whole_months(self.swaps.years(self.terms.end[deals]))
        non_call = whole_months(self.swaps.years(self.calls.effective[calls.first[deals]]))
        kappa[deals] = self.selection.kappa_matrix.at(maturity, non_call)
        return kappa

    def _series(self, series: Series, strategy: Strategy, own: CustomSwaptions | None) -> Swaptions:
        """Returns the swaptions of one series."""
        if series is Series.CUSTOM:
            assert own is not None
            return self.custom(own)
        if series is Series.ROW:
            return self._row()

        calls = self.calls.rows
        follows_every_call = not self.selection.spacing_days and self.wanted is None and self.strikes is None
        if series is Series.DIAGONAL and strategy.amortizer is Amortizer.NONE and follows_every_call:
            return self._diagonal_swaps(calls, self.calls.notification, Amortizer.NONE).for_flows(roles=None)

        is_calibrated = self._calibrated_calls(strategy.amortizer)
        rows = calls.keep(is_calibrated)
        expiry = self.calls.notification[is_calibrated]
        roles = Roles.following(calls.position[is_calibrated])
        if self.strikes is not None and strategy.strikes is Strikes.DEAL:
            roles = roles._replace(strike=self.strikes[is_calibrated])

        if series is Series.DIAGONAL:
            return self._diagonal_swaps(rows, expiry, strategy.amortizer).for_flows(roles)
        if series is Series.CAPLETS:
            return self._caplets(rows, expiry, roles)
        months = self.selection.column_months if series is Series.COLUMN else self.selection.long_column_months
        return self._column(rows, expiry, roles, months)

    def _calibrated_calls(self, amortizer: Amortizer) -> Bool[ndarray, "calls"]:
        """Returns which calls get an instrument. An exercise with no notional left cannot be matched."""
        if amortizer is Amortizer.NONE:
            return self._spaced_calls()
        return self._spaced_calls() & self._calls_with_notional()

    def _spaced_calls(self) -> Bool[ndarray, "calls"]:
        """Returns which of the wanted calls to keep: the first, then each that is far enough from the last one kept."""
        rows = self.calls.rows
        days = self.calls.notification
        is_kept = np.ones(len(days), bool) if self.wanted is None else self.wanted.copy()
        if not self.selection.spacing_days:
            return is_kept
        last_kept_day = np.full(rows.lists, -LAST_DAY)  # before any date by more than any spacing
        for position in range(rows.counts.max(initial=0)):
            deals = np.flatnonzero(rows.counts > position)
            calls = rows.first[deals] + position
            is_kept[calls] &= days[calls] - last_kept_day[deals] >= self.selection.spacing_days
            last_kept_day[deals] = np.where(is_kept[calls], days[calls], last_kept_day[deals])
        return is_kept

    def _calls_with_notional(self) -> Bool[ndarray, "calls"]:
        """Returns which calls deliver a swap with some notional. A deal's first always counts, so that it has one."""
        rows = self.calls.rows
        has_notional = self.calls.effective < self.swaps.fixed.last_day_with_notional()[rows.owner]
        return has_notional | (rows.position == 0)

    def _diagonal_swaps(self, rows: Ragged, expiry: Days, amortizer: Amortizer) -> DiagonalSwaps:
        return DiagonalSwaps.of(self.index, self.today, self.terms, rows, expiry, amortizer)

    def _caplets(self, rows: Ragged, expiry: Days, roles: Roles) -> Swaptions:
        """Returns a caplet on each expiry, as a swaption with one period on each leg."""
        leg = replace(self.index.floating, months=self.index.caplet_months)
        end = add_months(self.index.spot(expiry), leg.months)
        return separate_swaptions(self.index, self.today, rows, expiry, end, roles, leg)

    def _column(self, rows: Ragged, expiry: Days, roles: Roles, months: int) -> Swaptions:
        """Returns a swaption of one tenor on each expiry. A swap that would end near or after its deal ends with it."""
        deal_end = self.terms.end[rows.owner]
        end = add_months(self.index.spot(expiry), months)
        end = np.where(end > deal_end - _NEAR_END_DAYS, deal_end, end)
        return separate_swaptions(self.index, self.today, rows, expiry, end, roles)

    def _row(self) -> Swaptions:
        """Returns for each deal swaptions that share one expiry, and end on each later date of a standard fixed leg.

        They expire with the first call that is not too soon, or else with the last. Swaps that are too short are left
        out, but never the one to the deal's end.
        """
        calls = self.calls.rows
        deal_end = self.terms.end
        has_calls = calls.counts > 0
        calls_too_soon = calls.keep(self.calls.notification < self.today + _EARLIEST_ROW_DAYS).counts
        call = np.minimum(calls_too_soon, calls.counts - 1)
        expiry = np.full(calls.lists, self.today)
        expiry[has_calls] = self.calls.notification[(calls.first + call)[has_calls]]

        start, _ = starts_and_pillars(self.index, self.today, expiry, deal_end)
        periods = schedule(start, deal_end, self.index.fixed)
        legs = periods.legs
        periods_after = legs.counts[legs.owner] - 1 - legs.position
        is_long_enough = periods.end - start[legs.owner] >= _SHORTEST_ROW_DAYS
        ends_a_swap = has_calls[legs.owner] & (is_long_enough | (periods_after == 0))

        rows = legs.keep(ends_a_swap)
        unadjusted_end = add_months(deal_end[rows.owner], -periods_after[ends_a_swap] * self.index.fixed.months)
        roles = Roles.following(call[rows.owner])
        return separate_swaptions(self.index, self.today, rows, expiry[rows.owner], unadjusted_end, roles)


def _for_every_deal(curve: GivenCurve, deals: int) -> GivenCurve:
    """Returns a curve with one row for each deal, padded with repeats of its last point."""
    spare_points = -len(curve.times) % _CURVE_POINTS_STEP
    padded = (np.pad(column, (0, spare_points), mode="edge") for column in curve)
    return type(curve)(*(np.tile(column, (deals, 1)) for column in padded))
