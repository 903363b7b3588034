"""The readings of swap rates that set the coupons of the CMS products, resolved to dates."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import AnyArray, DealFlags
from jaxlgm.calibration.swaptions import Swaptions, separate_swaptions
from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.days import Days, add_months, to_date
from jaxlgm.dates.ragged import Lists, Padding, Ragged, in_lists
from jaxlgm.dates.schedules import Periods
from jaxlgm.dates.tenors import months_label
from jaxlgm.interfaces.resolver import FAR_YEARS, Resolver
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.observations import CouponFormula, PerReading, RateOptions, Readings, daily_readings, last_calls
from jaxlgm.legs.swaps import Swaps, expiry_times
from jaxlgm.products.coupon_products import is_unpaid

Months = Int[ndarray, "deals"]

# Annual coupons for 16 years, quarterly ones for 12 and 32, and then weekly readings for 5, 12, 32 and 65.
_READING_PADDING = Padding((16, 48, 128, 288, 672, 1696, 3456), "readings of a swap rate")
_SWAP_PADDING = Padding((23, 63, 255), "payment dates in the swap that sets a coupon")  # each with its start is 8n

# A range accrual's days are read one by one for so long, and after that so many business days share the reading in
# their middle. A digital's value is smooth over a week once the rate has had a month in which to move.
_DAYS_READ_SINGLY = 30
_DAYS_SHARING = 5


class SwapObservations(NamedTuple):
    """Each reads a swap rate, less any short one, and pays `weight` · (`constant` + `gearing` · that + its options).

    One that is already fixed has only a constant. Times are in years.
    """

    variance_time: PerReading  # until its fixing
    period_end: PerReading  # of its coupon
    pay: PerReading
    weight: PerReading  # notional × accrual
    call: PerReading  # the last call that cancels it; −1 if none does
    plain_rate: PerReading  # what the deal's fixed leg adds to the coupon
    fixing: Float[AnyArray, "observations"]  # of the rate, or NaN if it is still to come
    constant: PerReading
    gearing: PerReading
    vanillas: RateOptions | None
    digitals: RateOptions | None

    @property
    def options(self) -> RateOptions:
        """Its vanillas or its digitals, whichever it has."""
        return cast(RateOptions, self.vanillas or self.digitals)


class ObservedRates(NamedTuple):
    """The coupons of a block that are still to be paid."""

    readings: Int[ndarray, "deals"]  # how many each deal has
    observations: SwapObservations
    swaps: tuple[Swaptions, ...]  # whose par rate each reading is; and then any whose rate is taken off that


def coupon_readings(swaps: Swaps, in_arrears: DealFlags) -> Readings:
    """Returns one reading for each unpaid period, at the spot lag before its start or else before its end."""
    index = swaps.conventions.index
    kept = is_unpaid(swaps)
    periods = swaps.fixed.periods.keep(kept)
    start = np.where(in_arrears[periods.legs.owner], periods.end, periods.start)
    fixing = index.calendar.adjust(index.calendar.advance(start, -index.spot_lag), Roll.PRECEDING)
    return Readings(np.flatnonzero(kept), periods, fixing, share=np.ones(len(fixing)))


def range_readings(swaps: Swaps) -> Readings:
    """Returns the readings of the unpaid periods of range accruals: daily at first, and then about weekly."""
    daily = daily_readings(swaps, is_unpaid(swaps))
    place_in_coupon = Ragged(daily.coupon, len(swaps.fixed.rate)).position
    is_single = daily.expiry <= swaps.today + _DAYS_READ_SINGLY
    begins_group = is_single | np.roll(is_single, 1) | (place_in_coupon % _DAYS_SHARING == 0)
    group = np.cumsum(begins_group) - 1
    shares = np.bincount(group, daily.share)

    # A reading stands for the calendar days until the next, and a group's is the one nearest to their middle.
    days = np.bincount(group, daily.share * daily.expiry) / shares
    by_distance = np.lexsort((np.abs(daily.expiry - days[group]), group))
    chosen = by_distance[np.flatnonzero(begins_group)]
    periods = daily.rate
    rows = Ragged(periods.legs.owner[chosen], periods.legs.lists)
    rate = Periods(rows, periods.start[chosen], periods.end[chosen], periods.pay[chosen])
    return Readings(daily.coupon[chosen], rate, daily.expiry[chosen], shares)


def observe_rates(
    resolver: Resolver,
    readings: Readings,
    formula: CouponFormula,
    calls: CallDates,
    tenors: tuple[Months, ...],
    adds_fixed_rate: bool,
) -> ObservedRates:
    """Returns the readings as lists of times and amounts. A deal that lacks a fixing fails."""
    swaps = resolver.swaps
    leg = swaps.fixed
    rows = readings.rows
    long_fixing, *short_fixings = (_fixings(resolver, readings, months[rows.owner]) for months in tenors)
    fixing = long_fixing - sum(short_fixings)
    expiry = np.maximum(readings.expiry, swaps.today)
    observations = SwapObservations(
        variance_time=expiry_times(swaps.today, expiry),
        period_end=swaps.years(leg.periods.end[readings.coupon]),
        pay=swaps.years(readings.rate.pay),
        weight=swaps.annuity(leg)[readings.coupon] * readings.share,
        call=last_calls(swaps, readings, calls),
        plain_rate=leg.rate[readings.coupon] * adds_fixed_rate,
        fixing=fixing,
        **_after_fixings(formula, fixing)._asdict(),
    )
    return ObservedRates(
        readings=rows.counts,
        observations=in_lists("readings", rows, observations, _READING_PADDING),
        swaps=tuple(_swaps_read(resolver, rows, expiry, months[rows.owner]) for months in tenors),
    )


def _fixings(resolver: Resolver, readings: Readings, months: Int[ndarray, "observations"]) -> PerReading:
    """Returns the fixing of each reading, or NaN if it is to come. Today's is used if it is given.

    Under theta or a P&L, one that has passed since the earlier date may be absent, and is then read today.
    """
    market = resolver.market
    index = resolver.conventions.index.name
    given = market.swap_fixings.get(index, {})
    rates = np.full(len(months), np.nan)
    due = np.flatnonzero(readings.expiry <= market.today)
    rates[due] = [
        given.get(key, np.nan) for key in zip(months[due].tolist(), readings.expiry[due].tolist(), strict=True)
    ]

    lacking = np.flatnonzero(np.isnan(rates) & (readings.expiry < resolver.swaps.since))
    deals, first = np.unique(readings.rows.owner[lacking], return_index=True)
    causes = [
        market.why_lacking("swap_fixings", index)
        or f"no {months_label(months[reading])} swap rate for {to_date(readings.expiry[reading])}; "
        f"add it to the market's [swap_fixings.{index}]"
        for reading in lacking[first]
    ]
    resolver.notes.append(Note(deals, causes, "start"))
    return rates


def _after_fixings(formula: CouponFormula, fixing: PerReading) -> CouponFormula:
    """Returns a formula in which each reading that is fixed has only a constant, which is all that it pays."""
    is_open: Bool[ndarray, "observations"] = np.isnan(fixing)
    options = cast(RateOptions, formula.vanillas or formula.digitals)
    gains = options.sign * (fixing[:, None] - options.strike)
    from_options = options.size * (np.maximum(gains, 0) if formula.vanillas else gains > 0)
    paid = formula.constant + formula.gearing * fixing + from_options.sum(-1)
    left = options._replace(size=options.size * is_open[:, None])
    return CouponFormula(
        constant=np.where(is_open, formula.constant, paid),
        gearing=formula.gearing * is_open,
        vanillas=left if formula.vanillas else None,
        digitals=left if formula.digitals else None,
    )


def _swaps_read(resolver: Resolver, rows: Ragged, expiry: Days, months: Int[ndarray, "observations"]) -> Swaptions:
    """Returns the standard swap whose par rate each reading is, on axes of their own, and warns of distant ones."""
    index = resolver.conventions.index
    market = resolver.market
    end = add_months(index.spot(expiry), months)
    last_node = min(market.curves[name].times[-1] for name in market.curve_names(index.name))
    is_far = rows.any(resolver.swaps.years(end) > last_node + FAR_YEARS)
    resolver.warn(
        is_far, "a swap that sets its coupon ends over a year after the curve, whose last forward is extended"
    )

    swaptions = separate_swaptions(index, market.today, rows, expiry, end, roles=None)
    strips = cast(Lists, swaptions.strip).items
    timelines = replace(strips.timeline, axis="dates of swaps read", padding=_SWAP_PADDING)
    return swaptions._replace(
        pillars=in_lists("readings", rows, cast(Lists, swaptions.pillars).items, _READING_PADDING),
        strip=in_lists("readings", rows, strips._replace(timeline=timelines), _READING_PADDING),
    )
