"""Floating-rate indices and the conventions of their standard swaps."""

from dataclasses import dataclass, replace

from jaxlgm.dates.calendars import Calendar
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import Days
from jaxlgm.dates.schedules import LegConvention
from jaxlgm.dates.tenors import Tenor

_OVERNIGHT_CAPLET_MONTHS = 3  # an overnight rate has no term of its own, and caps on it are taken to be quarterly


@dataclass(frozen=True)
class Index:
    """A floating rate, with the conventions of the two legs of its standard swap."""

    name: str
    currency: str
    overnight: bool  # compounded in arrears; otherwise a term rate, fixed `fixing_days` before its period
    spot_lag: int  # business days from a trade to its start
    fixed: LegConvention
    floating: LegConvention
    end_of_month: bool = False  # the rule of the rate itself, and so of deposits and FRAs; each swap leg has its own
    fixing_lag: int | None = None  # business days from a fixing to the start of its period, if not `spot_lag`

    @property
    def calendar(self) -> Calendar:
        """The calendar of the rate, which is that of the floating leg."""
        return self.floating.calendar

    @property
    def day_count(self) -> DayCount:
        """The day count of the rate, which is that of the floating leg."""
        return self.floating.day_count

    @property
    def caplet_months(self) -> int:
        """The length of the period of a quoted caplet."""
        return _OVERNIGHT_CAPLET_MONTHS if self.overnight else self.floating.months

    @property
    def fixing_days(self) -> int:
        """The business days from a term rate's fixing to the start of its period, and so of a deposit."""
        return self.spot_lag if self.fixing_lag is None else self.fixing_lag

    def value_date(self, days: Days) -> Days:
        """Returns the start of a deposit that is made on each date."""
        return self.calendar.advance(days, self.fixing_days)

    def spot(self, days: Days) -> Days:
        """Returns the start date of a standard trade that is made on each date."""
        return self.calendar.advance(days, self.spot_lag)

    def fixing_period(self, days: Days) -> tuple[Days, Days]:
        """Returns the start and the end of the period that the rate fixed on each business day is for."""
        if self.overnight:
            return days, self.calendar.advance(days, 1)
        start = self.value_date(days)
        return start, self.term_end(start)

    def term_end(self, start: Days) -> Days:
        """Returns the adjusted end of a term rate's own period."""
        return self.floating.adjust(self.tenor_end(start, Tenor(months=self.floating.months)))

    def tenor_end(self, start: Days, tenor: Tenor) -> Days:
        """Returns the unadjusted end of a deposit on this index."""
        return self.calendar.tenor_end(start, tenor, self.end_of_month)


def _overnight(name: str, centre: str, spot_lag: int, pay_lag: int, day_count: DayCount = DayCount.ACT_360) -> Index:
    """Returns an overnight index, whose swap has two annual legs on the same terms. Its name starts with a currency."""
    leg = LegConvention(months=12, day_count=day_count, calendar=Calendar((centre,)), pay_lag=pay_lag)
    currency = name.split("-")[0]
    return Index(name=name, currency=currency, overnight=True, spot_lag=spot_lag, fixed=leg, floating=leg)


def _euribor(months: int) -> Index:
    """Returns Euribor for a term of so many months, whose swap has an annual fixed leg on bond basis."""
    target = Calendar(("TARGET",))
    return Index(
        name=f"EUR-EURIBOR-{months}M",
        currency="EUR",
        overnight=False,
        spot_lag=2,
        fixed=LegConvention(months=12, day_count=DayCount.THIRTY_360, calendar=target),
        floating=LegConvention(months=months, day_count=DayCount.ACT_360, calendar=target),
        end_of_month=True,
    )


def _term_sofr(months: int) -> Index:
    """Returns CME's Term SOFR for so many months, whose swap has the annual fixed leg of one on SOFR itself."""
    fixed = LegConvention(months=12, day_count=DayCount.ACT_360, calendar=Calendar(("USGS",)))
    floating = replace(fixed, months=months)
    return Index(f"USD-SOFR-{months}M", currency="USD", overnight=False, spot_lag=2, fixed=fixed, floating=floating)


def _bank_bill(months: int) -> Index:
    """Returns BBSW for so many months. It is fixed on the day that its period starts, and both legs pay together."""
    leg = LegConvention(months=months, day_count=DayCount.ACT_365F, calendar=Calendar(("AUSY",)))
    name = f"AUD-BBSW-{months}M"
    return Index(name, "AUD", overnight=False, spot_lag=1, fixed=leg, floating=leg, end_of_month=True, fixing_lag=0)


# These are the built-in indices, by name, with the conventions of their markets.
INDICES = {
    index.name: index
    for index in (
        _overnight("USD-SOFR", "USGS", spot_lag=2, pay_lag=2),
        _overnight("EUR-ESTR", "TARGET", spot_lag=2, pay_lag=1),
        _overnight("EUR-EONIA", "TARGET", spot_lag=2, pay_lag=1),
        _overnight("GBP-SONIA", "LONDON", spot_lag=0, pay_lag=0, day_count=DayCount.ACT_365F),
        _overnight("CHF-SARON", "ZURICH", spot_lag=2, pay_lag=2),
        _overnight("JPY-TONA", "TOKYO", spot_lag=2, pay_lag=2, day_count=DayCount.ACT_365F),
        _euribor(months=3),
        _euribor(months=6),
        _euribor(months=1),
        _euribor(months=12),
        _overnight("USD-FEDFUNDS", "US-FED", spot_lag=2, pay_lag=2),
        _overnight("CAD-CORRA", "CATO", spot_lag=2, pay_lag=2, day_count=DayCount.ACT_365F),
        _overnight("AUD-AONIA", "AUSY", spot_lag=1, pay_lag=2, day_count=DayCount.ACT_365F),
        *map(_term_sofr, (1, 3, 6, 12)),
        *map(_bank_bill, (1, 3, 6)),
    )
}
