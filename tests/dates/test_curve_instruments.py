"""The dates of a curve's instruments where spot is at or near a month's end, against QuantLib's rate helpers."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

from jaxlgm.dates.calendars import CENTRES, Calendar
from jaxlgm.dates.days import to_date, to_day
from jaxlgm.dates.indices import INDICES
from jaxlgm.io.market.index_settings import read_index
from jaxlgm.market.instruments import Trading
from tests import quantlib
from tests.markets import EURIBOR, SOFR


def valuation_days(index):
    """The business days from the 23rd of each month of two years."""
    days = index.calendar.business_days(to_day(datetime.date(2026, 1, 1)), to_day(datetime.date(2028, 1, 1)))
    for day in days.tolist():
        if to_date(day).day >= 23:
            quantlib.set_today(to_date(day))
            yield day


def changed(name, **settings):
    return read_index(name, settings, "market", INDICES, {centre: Calendar((centre,)) for centre in CENTRES})


def span(index, today, instrument, tenor):
    periods = Trading(index, today).instrument(instrument, tenor)[0]
    return [periods.start[0], periods.end[-1]]


def helper_span(helper):
    return [quantlib.day(helper.earliestDate()), quantlib.day(helper.latestRelevantDate())]


@pytest.mark.parametrize("end_of_month", [True, False])
def test_deposits_and_fras_follow_their_index(end_of_month):
    """EURIBOR has the rule unless the market file takes it away."""
    index = INDICES[EURIBOR] if end_of_month else changed(EURIBOR, end_of_month=False)
    rules = (2, ql.EURCurrency(), quantlib.TARGET, ql.ModifiedFollowing, False, quantlib.A360)
    theirs = ql.Euribor6M() if end_of_month else ql.IborIndex("plain", ql.Period("6M"), *rules)
    for today in valuation_days(index):
        deposit = helper_span(ql.DepositRateHelper(0.03, theirs))
        assert span(index, today, "deposit", "6M") == deposit
        assert list(index.fixing_period(np.array(today))) == deposit
        for months in (1, 3, 6, 12):
            fra = helper_span(ql.FraRateHelper(0.03, months, theirs))
            assert span(index, today, "fra", f"{months}Mx{months + 6}M") == fra


@pytest.mark.parametrize("end_of_month", [True, False])
@pytest.mark.parametrize("tenor", ["1W", "1M", "3M", "18M", "2Y"])
def test_swaps_have_the_rule_only_if_the_market_file_asks(tenor, end_of_month):
    index = changed(SOFR, end_of_month=True) if end_of_month else INDICES[SOFR]
    for today in valuation_days(index):
        helper = ql.OISRateHelper(2, ql.Period(tenor), 0.03, ql.Sofr(), paymentLag=2, endOfMonth=end_of_month)
        expected = [quantlib.day(coupon.date()) for coupon in helper.swap().fixedLeg()]
        assert Trading(index, today).instrument("swap", tenor)[0].pay.tolist() == expected, to_date(today)
