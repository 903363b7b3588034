import datetime
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

from jaxlgm.dates.calendars import Calendar, Roll
from jaxlgm.dates.day_counts import DayCount
from jaxlgm.dates.days import add_months, to_date, to_day
from jaxlgm.dates.schedules import LegConvention, Stub, schedule
from tests import quantlib

CALENDARS = {
    "USGS": quantlib.USGS,
    "US-GOV": ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "TARGET": quantlib.TARGET,
    "LONDON": ql.UnitedKingdom(),
    "ZURICH": ql.Switzerland(),
    "TOKYO": ql.Japan(),
    "US-FED": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "US-SET": ql.UnitedStates(ql.UnitedStates.Settlement),
    "CATO": ql.Canada(),
    "AUSY": ql.Australia(),
}
ROLLS = {
    Roll.FOLLOWING: ql.Following,
    Roll.MODIFIED_FOLLOWING: ql.ModifiedFollowing,
    Roll.PRECEDING: ql.Preceding,
    Roll.MODIFIED_PRECEDING: ql.ModifiedPreceding,
    Roll.UNADJUSTED: ql.Unadjusted,
}
FIRST = to_day(datetime.date(2005, 1, 1))


def as_quantlib(days):
    return [quantlib.date(to_date(day)) for day in days]


def random_days(seed, count=1500):
    """Half of them are near a month's end, where the rules differ."""
    random = np.random.default_rng(seed)
    days = FIRST + random.integers(0, 20000, count)
    ends = days.astype("M8[D]").astype("M8[M]").astype("M8[D]").astype(int) - random.integers(0, 4, count)
    return np.where(random.random(count) < 0.5, days, ends)


@pytest.mark.parametrize("name", CALENDARS)
def test_business_days_for_150_years(name):
    days = FIRST + np.arange((94 if name == "TOKYO" else 150) * 365)  # the equinox formulas end in 2099
    if name == "AUSY":  # QuantLib lacks the days that were given in place of Anzac Day in 2010 and 2011
        days = days[7 * 365 :]
    assert (Calendar((name,)).advance(days, 0) == days).tolist() == list(
        map(CALENDARS[name].isBusinessDay, as_quantlib(days))
    )


@pytest.mark.parametrize("roll", ROLLS)
def test_adjust(roll):
    days = random_days(1)
    expected = [quantlib.day(quantlib.USGS.adjust(day, ROLLS[roll])) for day in as_quantlib(days)]
    assert Calendar(("USGS",)).adjust(days, roll).tolist() == expected


@pytest.mark.parametrize("count", [-10, -1, 0, 1, 2])
def test_advance(count):
    days = random_days(2)
    expected = [quantlib.day(quantlib.TARGET.advance(day, count, ql.Days)) for day in as_quantlib(days)]
    assert Calendar(("TARGET",)).advance(days, count).tolist() == expected


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (DayCount.ACT_360, quantlib.A360),
        (DayCount.ACT_365F, quantlib.A365),
        (DayCount.ACT_ACT, ql.ActualActual(ql.ActualActual.ISDA)),
        (DayCount.THIRTY_360, quantlib.BOND),
        (DayCount.THIRTY_360_US, ql.Thirty360(ql.Thirty360.USA)),
        (DayCount.THIRTY_E_360, ql.Thirty360(ql.Thirty360.European)),
    ],
)
def test_day_counts(ours, theirs):
    start, end = np.sort([random_days(3), random_days(4)], axis=0)
    expected = list(map(theirs.yearFraction, as_quantlib(start), as_quantlib(end)))
    np.testing.assert_allclose(ours.fraction(start, end), expected, atol=1e-12)


@pytest.mark.parametrize("stub", [Stub.SHORT_FRONT, Stub.SHORT_BACK])
@pytest.mark.parametrize("months", [1, 3, 6, 12])
@pytest.mark.parametrize("end_of_month", [False, True])
def test_schedules(stub, months, end_of_month):
    random, start = np.random.default_rng(5), random_days(5, 300)
    end = add_months(start, random.integers(1, 90, 300)) + random.choice([0, 0, 1, -1, 17], 300)
    convention = LegConvention(months, DayCount.ACT_360, Calendar(("USGS",)), 2, stub=stub, end_of_month=end_of_month)
    periods = schedule(start, end, convention)
    rule = ql.DateGeneration.Backward if stub is Stub.SHORT_FRONT else ql.DateGeneration.Forward
    rules = (
        ql.Period(months, ql.Months),
        quantlib.USGS,
        ql.ModifiedFollowing,
        ql.ModifiedFollowing,
        rule,
        end_of_month,
    )
    for leg, dates in enumerate(zip(as_quantlib(start), as_quantlib(end), strict=True)):
        expected = [
            (a, b, quantlib.USGS.advance(b, 2, ql.Days)) for a, b in pairwise(ql.Schedule(*dates, *rules)) if a < b
        ]
        found = np.transpose(periods[1:])[periods.legs.owner == leg]
        assert found.tolist() == [list(map(quantlib.day, row)) for row in expected], dates


def period_ends(start, end, months, **rules):
    start, end = (np.array([np.datetime64(day).astype(int)]) for day in (start, end))
    periods = schedule(start, end, LegConvention(months, DayCount.ACT_360, Calendar(("TARGET",)), **rules))
    return [str(to_date(day)) for day in periods.end]


def test_long_stubs_join_the_odd_period_to_its_neighbour():
    assert period_ends("2026-01-15", "2028-06-15", 12, stub=Stub.LONG_FRONT) == ["2027-06-15", "2028-06-15"]
    assert period_ends("2026-01-15", "2028-06-15", 12, stub=Stub.LONG_BACK) == ["2027-01-15", "2028-06-15"]
    for stub in Stub:
        assert period_ends("2026-06-15", "2028-06-15", 12, stub=stub) == ["2027-06-15", "2028-06-15"]
        assert period_ends("2026-06-15", "2026-09-15", 12, stub=stub) == ["2026-09-15"]


def test_a_stub_that_adjusts_onto_the_next_roll_date_leaves_no_empty_period():
    assert period_ends("2026-06-14", "2028-06-15", 12) == ["2027-06-15", "2028-06-15"]


@pytest.mark.parametrize(("end_of_month", "expected"), [(True, "2024-05-31"), (False, "2024-05-29")])
def test_three_months_from_29_february(end_of_month, expected):
    assert period_ends("2024-02-29", "2025-02-28", 3, stub=Stub.SHORT_BACK, end_of_month=end_of_month)[0] == expected


@pytest.mark.parametrize("stub", [Stub.SHORT_FRONT, Stub.LONG_FRONT])
def test_whole_periods_to_a_last_business_day_leave_no_stub(stub):
    """30 October is the month's last business day in 2026, and the day before it in 2025."""
    found = period_ends("2025-10-30", "2026-10-30", 3, stub=stub, end_of_month=True)
    assert found == ["2026-01-30", "2026-04-30", "2026-07-31", "2026-10-30"]


def test_30_360_us_between_any_two_days_around_the_end_of_february():
    days = [
        to_day(datetime.date(year, month, 1)) - back for year in (2027, 2028) for month in (3, 9) for back in range(4)
    ]
    start, end = np.array([(first, last) for first in days for last in days if first <= last]).T
    expected = list(map(ql.Thirty360(ql.Thirty360.USA).yearFraction, as_quantlib(start), as_quantlib(end)))
    np.testing.assert_allclose(DayCount.THIRTY_360_US.fraction(start, end), expected, atol=1e-12)
