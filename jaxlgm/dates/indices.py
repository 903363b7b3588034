"""Floating-rate indices and the conventions of their standard swaps."""

from dataclasses import dataclass

from jaxlgm.dates.calendars import Calendar
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days
from jaxlgm.dates.schedules import LegConvention
from jaxlgm.dates.tenors import Tenor


@dataclass(frozen=True)
class Index:
    name: str
    currency: str
    overnight: bool  # compounded in arrears; otherwise a term rate, fixed `spot_lag` days before its period
    spot_lag: int
    fixed: LegConvention
    floating: LegConvention
    end_of_month: bool = False  # the rule of the rate itself, and so of deposits and FRAs; each swap leg has its own

    @property
    def calendar(self) -> Calendar:
        return self.floating.calendar

    @property
    def day_count(self) -> DayCount:
        return self.floating.day_count

    @property
    def caplet_months(self) -> int:
        return 3 if self.overnight else self.floating.months

    def spot(self, days: Days) -> Days:
        return self.calendar.advance(days, self.spot_lag)

    def fixing_period(self, days: Days) -> tuple[Days, Days]:
        """The period that the rate fixed on each business day is for."""
        if self.overnight:
            return days, self.calendar.advance(days, 1)
        start = self.spot(days)
        return start, self.term_end(start)

    def term_end(self, start: Days) -> Days:
        """The adjusted end of a term rate's own period."""
        return self.floating.adjust(self.tenor_end(start, Tenor(self.floating.months)))

    def tenor_end(self, start: Days, tenor: Tenor) -> Days:
        """The unadjusted end of a deposit on this index."""
        return self.calendar.tenor_end(start, tenor, self.end_of_month)


def _overnight(name: str, centre: str, spot_lag: int, pay_lag: int, day_count: DayCount = DayCount.ACT_360) -> Index:
    leg = LegConvention(12, day_count, Calendar((centre,)), pay_lag)
    return Index(name, name[:3], True, spot_lag, leg, leg)


def _euribor(months: int) -> Index:
    target = Calendar(("TARGET",))
    fixed, floating = LegConvention(12, DayCount.THIRTY_360, target), LegConvention(months, DayCount.ACT_360, target)
    return Index(f"EUR-EURIBOR-{months}M", "EUR", False, 2, fixed, floating, end_of_month=True)


INDICES = {
    index.name: index
    for index in (
        _overnight("USD-SOFR", "USGS", spot_lag=2, pay_lag=2),
        _overnight("EUR-ESTR", "TARGET", spot_lag=2, pay_lag=1),
        _overnight("EUR-EONIA", "TARGET", spot_lag=2, pay_lag=1),
        _overnight("GBP-SONIA", "LONDON", spot_lag=0, pay_lag=0, day_count=DayCount.ACT_365F),
        _overnight("CHF-SARON", "ZURICH", spot_lag=2, pay_lag=2),
        _overnight("JPY-TONA", "TOKYO", spot_lag=2, pay_lag=2, day_count=DayCount.ACT_365F),
        _euribor(3),
        _euribor(6),
    )
}
