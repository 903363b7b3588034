"""The deposits, FRAs, futures and swaps that a curve is built from, resolved to dated periods in NumPy."""

import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.calendars import Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import LAST_DAY, Days, to_date, years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.schedules import Periods, schedule
from jaxlgm.dates.tenors import Tenor
from jaxlgm.market.bootstrap import Legs, ParInstruments
from jaxlgm.market.futures import contract_of
from jaxlgm.parsers import values

INSTRUMENTS = ("deposit", "fra", "future", "swap")
ONE_DAY_DEPOSITS = ("ON", "TN", "SN")

_ISO_DATE = r"\d{4}-\d\d-\d\d"
_DATED = re.compile(rf"(?:(?P<start>{_ISO_DATE})x)?(?P<end>{_ISO_DATE})")


class Instrument(NamedTuple):
    """The periods of both legs of one quoted instrument. A floating coupon pays `scale` × its growth + `known`."""

    fixed: Periods
    floating: Periods
    scale: Float[ndarray, "coupons"] | float = 1.0
    known: Float[ndarray, "coupons"] | float = -1.0
    lacking_fixing: int | None = None  # the first day without one, if the instrument has begun and is priced without

    @property
    def last_accrual(self) -> int:
        """The day on which its last period ends."""
        return int(max(self.fixed.end[-1], self.floating.end[-1]))

    @property
    def last_payment(self) -> int:
        """The day of its last payment, on either leg."""
        return int(max(self.fixed.pay[-1], self.floating.pay[-1]))


class Trading(NamedTuple):
    """An index on the day on which its instruments are traded."""

    rate: Index
    today: int
    fixings: Mapping[int, float] = MappingProxyType({})
    quoted_on: int | None = None  # an earlier day, if the quotes have been rolled from one

    def instrument(self, kind: str, label: str) -> Instrument:
        """Returns the periods of one of the `INSTRUMENTS`, or raises `ValueError` if its label gives none.

        The label is a tenor or a contract. Or it is an ISO date for the end, perhaps after one for the start and an x.
        """
        is_averaged = False
        dates = _DATED.fullmatch(label)
        if kind == "future":
            start, end, is_averaged = contract_of(self.rate, self.quoted_on or self.today, label)
        elif kind == "swap":
            start, end = self.swap_dates(label)
        elif dates:
            start, end = self._written_dates(dates, kind)
        else:
            start, end = self._deposit_dates(label) if kind == "deposit" else self._fra_dates(label)

        if kind == "swap":
            legs = Instrument(schedule(start, end, self.rate.fixed), schedule(start, end, self.rate.floating))
        else:
            period = _periods(start, end).keep(end > start)
            legs = Instrument(fixed=period, floating=period)
        if not (len(legs.fixed.pay) and len(legs.floating.pay)) or end[0] > LAST_DAY:
            raise ValueError(f"{label!r} must end after it starts, and by {to_date(LAST_DAY)}")

        has_one_period = len(legs.fixed.pay) == len(legs.floating.pay) == 1
        if dates and has_one_period:  # its rate does not depend on a payment lag, so its node can be on its own date
            fixed, floating = (leg._replace(pay=leg.end) for leg in (legs.fixed, legs.floating))
            legs = Instrument(fixed, floating)
        if is_averaged or (self.rate.overnight and has_one_period and legs.fixed.start[0] < self.today):
            return self._by_day(legs.fixed, is_averaged)
        return legs

    def swap_dates(self, label: str) -> tuple[Days, Days]:
        """Returns the unadjusted start and end of a swap, from its tenor or its dates."""
        if dates := _DATED.fullmatch(label):
            return self._written_dates(dates, "swap")
        start = self._start("swap")
        return start, self.rate.floating.tenor_end(start, Tenor.parse(label))

    def _written_dates(self, dates: re.Match[str], kind: str) -> tuple[Days, Days]:
        start = np.array([values.date(dates["start"])]) if dates["start"] else self._start(kind)
        return start, np.array([values.date(dates["end"])])

    def _start(self, kind: str) -> Days:
        """Returns the start of a spot swap or deposit."""
        today = np.array([self.today])
        return self.rate.spot(today) if kind == "swap" else self.rate.value_date(today)

    def _deposit_dates(self, tenor: str) -> tuple[Days, Days]:
        """Returns the start and end of a deposit. ON, TN and SN last one business day, and any other runs from spot."""
        calendar = self.rate.calendar
        start_lags = dict(zip(ONE_DAY_DEPOSITS, (0, 1, self.rate.spot_lag), strict=True))
        lag = start_lags.get(tenor.upper().replace("/", ""))
        if lag is not None:
            today = np.array([self.today])
            start = calendar.advance(today, lag) if lag else today
            return start, calendar.advance(start, 1)
        spot = self._start("deposit")
        length = Tenor.parse(tenor)
        end = self.rate.tenor_end(spot, length)
        if length.months:
            return spot, calendar.adjust(end)
        # A tenor in days or weeks rolls to the following business day, even if that is in the next month.
        return spot, calendar.advance(end, 0)

    def _fra_dates(self, tenor: str) -> tuple[Days, Days]:
        """Returns the start and end of an FRA such as 6Mx12M, which counts from spot. A bare number is in months."""
        parts = tenor.upper().replace(" ", "").split("X")
        if len(parts) != 2:
            raise ValueError(f"{tenor!r} is not an FRA period such as 6Mx12M")
        to_start, to_end = (Tenor.parse(f"{part}M" if part.isdigit() else part) for part in parts)
        start = self.rate.calendar.adjust(self.rate.tenor_end(self._start("fra"), to_start))
        length = Tenor(to_end.months - to_start.months, to_end.days - to_start.days)
        return start, self.rate.calendar.adjust(self.rate.tenor_end(start, length))

    def _by_day(self, period: Periods, is_averaged: bool) -> Instrument:
        """Returns an overnight instrument of one period, from the fixings that it has had and the days that are left.

        If a fixing is lacking, the quote is taken as the rate of the days that are left alone.
        """
        calendar = self.rate.calendar
        fraction = self.rate.day_count.fraction
        days = calendar.business_days(int(calendar.adjust(period.start, Roll.PRECEDING)[0]), int(period.end[0]))
        next_days = calendar.advance(days, 1)
        served = fraction(np.maximum(days, period.start), np.minimum(next_days, period.end))
        is_past = days < self.today
        if is_past.all():
            return Instrument(fixed=period._replace(end=np.minimum(period.end, self.today)), floating=period)
        if lacking := [day for day in days[is_past].tolist() if day not in self.fixings]:
            rest = self._by_day(period._replace(start=days[~is_past][:1]), is_averaged)
            return rest._replace(lacking_fixing=lacking[0])

        interest = served[is_past] * np.array([self.fixings[day] for day in days[is_past].tolist()])
        if not is_averaged:
            return Instrument(period, period._replace(start=days[~is_past][:1]), scale=float(np.prod(1 + interest)))
        to_come = _periods(days[~is_past], next_days[~is_past])
        share = served[~is_past] / fraction(to_come.start, to_come.end)
        known = -share
        known[0] += interest.sum()
        return Instrument(period._replace(pay=next_days[-1:]), to_come, share, known)


def _periods(start: Days, end: Days) -> Periods:
    """Returns one leg with some periods, which are all paid as the last ends."""
    return Periods(legs=Ragged.of_counts(np.array([len(start)])), start=start, end=end, pay=np.full_like(end, end[-1]))


def par_instruments(index: Index, today: int, kinds: Sequence[str], quoted: Sequence[Instrument]) -> ParInstruments:
    """Returns the arrays that price some instruments, given the kind and the periods of each in order of maturity."""
    fixed_day_counts = [index.fixed.day_count if kind == "swap" else index.day_count for kind in kinds]
    floating_day_counts = [index.day_count] * len(kinds)
    return ParInstruments(
        maturities=years_from(today, _node_days(quoted)),
        fixed=_end_to_end(today, [instrument.fixed for instrument in quoted], fixed_day_counts),
        floating=_end_to_end(today, [instrument.floating for instrument in quoted], floating_day_counts),
        scale=np.concatenate([np.full(len(own.floating.pay), own.scale) for own in quoted]),
        known=np.concatenate([np.full(len(own.floating.pay), own.known) for own in quoted]),
    )


def _end_to_end(today: int, legs: Sequence[Periods], day_counts: Sequence[DayCount]) -> Legs:
    """Returns the coupons of one leg of each instrument, laid end to end."""
    accruals = [day_count.fraction(leg.start, leg.end) for day_count, leg in zip(day_counts, legs, strict=True)]
    return Legs(
        instrument=Ragged.of_counts(np.array([len(leg.pay) for leg in legs])).owner,
        start=years_from(today, np.concatenate([leg.start for leg in legs])),
        end=years_from(today, np.concatenate([leg.end for leg in legs])),
        pay=years_from(today, np.concatenate([leg.pay for leg in legs])),
        accrual=np.concatenate(accruals),
    )


def _node_days(quoted: Sequence[Instrument]) -> Days:
    """Returns the day of each instrument's node. They must be in order of their last accrual, which no two share.

    A node is at the last payment. But a quote depends on the curve only as far as its last accrual: the few days
    of a payment lag have next to no effect. So where one instrument is paid no sooner than the next stops accruing,
    the first node would settle both quotes and leave the second node free. Those two go at their last accruals.
    """
    ends = np.array([instrument.last_accrual for instrument in quoted])
    payments = np.array([instrument.last_payment for instrument in quoted])
    overtakes_next = payments[:-1] >= ends[1:]
    is_crowded = np.append(overtakes_next, False) | np.append(False, overtakes_next)
    return np.where(is_crowded, ends, payments)
