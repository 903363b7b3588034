"""The readings of the index that set the coupons of structured swaps, caps and digitals."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import Days
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.schedules import Periods
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.fixings import fixed_so_far
from jaxlgm.legs.swaps import Leg, Swaps
from jaxlgm.legs.terms import CouponTerms, Family
from jaxlgm.products.payoffs import Observations, Options

Column = Float[ndarray, "observations"]

_TIE = 1e-10  # a fixing exactly at a strike is not beyond it


class Readings(NamedTuple):
    """A deal's readings are adjacent, in order of date."""

    coupon: Int[ndarray, "observations"]  # among the periods of the fixed legs
    rate: Periods  # the period of the rate that is read
    expiry: Days
    share: Column  # of its coupon

    @property
    def rows(self) -> Ragged:
        return self.rate.legs


def caplet_expiries(swaps: Swaps, start: Days) -> Days:
    index = swaps.conventions.index
    return index.calendar.adjust(index.calendar.advance(start, -index.spot_lag), Roll.PRECEDING)


def readings(swaps: Swaps, family: Family, kept: Bool[ndarray, "periods"]) -> Readings:
    """Of some periods of the fixed legs."""
    index, periods, coupon = swaps.conventions.index, swaps.fixed.periods.keep(kept), np.flatnonzero(kept)
    if family is Family.RANGE:
        return _daily(swaps, periods, coupon)
    if family is Family.FLOATER and not index.overnight and swaps.conventions.fixed.months != index.floating.months:
        periods = periods._replace(end=index.term_end(periods.start))
    return Readings(coupon, periods, caplet_expiries(swaps, periods.start), np.ones(len(coupon)))


def _daily(swaps: Swaps, periods: Periods, coupon: Int[ndarray, "periods"]) -> Readings:
    """Each calendar day of a period counts, with the last fixing on or before it."""
    index = swaps.conventions.index
    days = Ragged.of_counts(periods.end - periods.start)
    fixing = index.calendar.adjust(periods.start[days.owner] + days.position, Roll.PRECEDING)
    keys, counts = np.unique(days.keys(fixing), return_counts=True)
    by_period, fixing = Ragged.of_keys(keys, days.lists)
    i = by_period.owner
    rate = Periods(Ragged(periods.legs.owner[i], periods.legs.lists), *index.fixing_period(fixing), periods.pay[i])
    return Readings(coupon[i], rate, fixing, counts / days.counts[i])


def observations(
    swaps: Swaps, family: Family, terms: CouponTerms, read: Readings, calls: CallDates, fixings: Mapping[int, float]
) -> tuple[Observations, list[Note]]:
    index, leg, rate = swaps.conventions.index, swaps.fixed, read.rate
    growth, start, notes = fixed_so_far(rate, np.ones(len(rate.start), bool), index, swaps.today, fixings)
    compounded = index.overnight and family not in (Family.RANGE, Family.REVOLVER)
    expiry, start, end = (np.maximum(swaps.years(days), 0) for days in (read.expiry, start, rate.end))
    fading = (start + (end - start) / 3) * ((end - start) / ((rate.end - rate.start) / 365)) ** 2
    last_call = np.searchsorted(
        calls.rows.keys(calls.fixed_from), read.rows.keys(leg.periods.start[read.coupon]), "right"
    )
    constant, gearing, options = _coupons(family, terms, leg, swaps.floating, read)
    is_digital = family in (Family.RANGE, Family.DIGITAL)
    return Observations(
        expiry=expiry,
        variance_time=fading if compounded else expiry * (end > start),
        start=start,
        end=end,
        growth=growth,
        accrual=index.day_count.fraction(rate.start, rate.end),
        compounded=np.full(len(end), compounded) if compounded or family not in _READ_ON_A_DAY else None,
        period_end=swaps.years(leg.periods.end[read.coupon]),
        pay=swaps.years(rate.pay),
        weight=swaps.annuity(leg)[read.coupon] * read.share,
        call=last_call - calls.rows.first[read.rows.owner] - 1.0,
        plain_rate=leg.rate[read.coupon] * family.is_structured_swap,
        constant=constant,
        gearing=gearing,
        vanillas=None if is_digital else options,
        digitals=options if is_digital else None,
    ), notes


_READ_ON_A_DAY = (Family.RANGE, Family.RIGHTS, Family.REVOLVER)  # the others share programs with compounded rates


def strikes(family: Family, terms: CouponTerms, fixed: Leg, floating: Leg) -> Float[ndarray, "periods"]:
    """Of each period's caplet, on the index itself. A revolver's borrower gains by drawing above it."""
    return fixed.rate - floating.rate - terms.commitment_fee[fixed.periods.legs.owner] * (family is Family.REVOLVER)


def _coupons(
    family: Family, terms: CouponTerms, fixed: Leg, floating: Leg, read: Readings
) -> tuple[Column, Column, Options]:
    """What each coupon pays beyond the fixed leg of a structured swap: a constant, a gearing and two options."""
    deal, position, rate = read.rows.owner, fixed.periods.legs.position[read.coupon], fixed.rate[read.coupon]
    gearing, zero = terms.gearing[deal], np.zeros(len(deal))
    if family.is_caplets:
        strike = strikes(family, terms, fixed, floating)[read.coupon]
        size = terms.payout[deal] if family is Family.DIGITAL else 1 - terms.min_drawn[deal]
        return zero, zero, _options([strike, strike], [size, zero], [gearing, gearing])
    bounds = np.array([terms.low.at(deal, position), terms.high.at(deal, position)])
    given = np.isfinite(bounds)
    if family is Family.RANGE:
        return zero, zero, _options(np.where(given, bounds, 0), -rate * given, [zero - 1, zero + 1])
    geared, sign = gearing != 0, np.where(gearing < 0, -1.0, 1.0)
    strike = np.where(given & geared, bounds - rate, 0) / np.where(geared, gearing, 1)
    constant = np.where(geared, 0, np.clip(rate, *bounds) - rate)
    return constant, gearing, _options(strike, np.abs(gearing) * given * [[1], [-1]], [-sign, sign])


def _options(strike: list | ndarray, size: list | ndarray, sign: list | ndarray) -> Options:
    return Options(np.transpose(strike) + _TIE * np.transpose(sign), np.transpose(size), np.transpose(sign))
