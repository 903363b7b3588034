"""Swaptions as they are quoted, and overnight legs as they are confirmed, against QuantLib."""

import datetime

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import jaxlgm
from jaxlgm.dates.days import to_day
from jaxlgm.dates.indices import INDICES
from jaxlgm.parsers.conventions import index_parser
from tests import quantlib
from tests.markets import BP, EURIBOR, NOTIONAL, SOFR, TODAY, deals, moved, npvs, parallel, price_one, totals

QUOTED = {"start": None, "end": None, "expiry": "2Y", "tenor": "5Y", "exercise": "european"}


def european(rate, side="payer", settlement=(), curve=None):
    curve = curve or quantlib.flat_curve()
    swap = quantlib.euribor_swap(curve, "2028-03-20", "2033-03-20", side, rate)
    option = ql.Swaption(swap, ql.EuropeanExercise(quantlib.date("2028-03-16")), *settlement)
    option.setPricingEngine(ql.BachelierSwaptionEngine(curve, ql.makeQuoteHandle(0.008), quantlib.A365))
    return option


def test_expiry_tenor_and_a_strike_from_the_money(flat):
    forward = european(0.03).underlying().fairRate()
    found = jaxlgm.price(
        deals({"fixed_rate": "ATM"}, {"fixed_rate": "ATM-25bp"}, {"fixed_rate": "atm + 50"}, **QUOTED), flat
    )
    strikes = [forward, forward - 0.0025, forward + 0.005]
    assert found["atm_strike"].to_list() == pytest.approx(strikes, abs=1e-12)
    assert found["npv"].to_list() == pytest.approx([european(strike).NPV() for strike in strikes], abs=1e-3 * BP)


def test_a_straddle_and_a_par_yield_settlement_are_quantlibs():
    """The curve is steep, since on a flat one the par yield is the discount rate."""
    quantlib.set_today()
    factors = {"2026-03-16": 1, "2030-03-16": 0.96, "2066-03-16": 0.1}
    curve = ql.DiscountCurve(list(map(quantlib.date, factors)), list(factors.values()), quantlib.A365)
    curve = ql.YieldTermStructureHandle(curve)
    vols = jaxlgm.SwaptionVols(expiries=["1Y", "60Y"], tenors=["1Y", "60Y"], vols=np.full((2, 2), 0.008), type="normal")
    market = jaxlgm.make_market(
        TODAY, curves={EURIBOR: jaxlgm.YieldCurve(discount_factors=factors)}, vols={EURIBOR: vols}
    )
    payer, receiver = (european(0.04, side, curve=curve).NPV() for side in ("payer", "receiver"))
    cash = european(0.04, settlement=(ql.Settlement.Cash, ql.Settlement.ParYieldCurve), curve=curve).NPV()
    assert abs(cash - payer) > BP
    found = npvs(market, {"side": "Short Straddle"}, {"settlement": "par_yield"}, **QUOTED, fixed_rate=0.04)
    assert found == pytest.approx([-payer - receiver, cash], abs=2e-3 * BP)


def test_a_premium_counts_until_it_is_paid(flat):
    premiums = {"premium": "1m|200k", "premium_date": "2026-03-10|2027-03-16"}
    plain, long, short = npvs(flat, {}, premiums, premiums | {"position": "short"})
    assert [long, short] == pytest.approx(np.array([1, -1]) * (plain - 2e5 * np.exp(-0.03)))


def test_no_call_is_after_the_last(flat):
    found, expected = npvs(flat, {"last_call": "2029-03-18"}, {"call_dates": "2027-03-18|2028-03-18|2029-03-18"})
    assert found == pytest.approx(expected, rel=1e-12)


def test_an_american_window_is_a_call_on_each_of_its_days(flat):
    days = quantlib.TARGET.businessDayList(quantlib.date("2027-03-18"), quantlib.date("2028-06-30"))
    window = {"exercise": "american", "last_call": "2028-06-30"}
    found, expected = npvs(flat, window, {"call_dates": "|".join(day.ISO() for day in days)}, hw_volatility=0.008)
    assert found == pytest.approx(expected, abs=0.05 * BP)


def test_a_collar_is_a_cap_less_a_floor(market):
    terms = [{"product": "collar", "floor": 0.03}, {"product": "cap"}, {"product": "floor", "fixed_rate": 0.03}]
    collar, cap, floor = npvs(market, *terms, index=SOFR, side=None, fixed_rate=0.045, end="2030-03-18")
    assert collar == pytest.approx(cap - floor, abs=1e-6 * BP)


@pytest.mark.slow
def test_the_greeks_of_quoted_europeans_are_differences(flat):
    terms = [{"side": "straddle"}, {"settlement": "par_yield"}, {"premium": 1e5, "premium_date": "2028-03-20"}]
    book = deals(*terms, **QUOTED, fixed_rate=0.035)
    risks = jaxlgm.risk(book, flat)
    moves = {
        "delta": lambda shift: parallel(flat, shift),
        "vega": lambda shift: moved(flat, vols={(EURIBOR, "swaption", "atm"): shift}),
    }
    for measure, move in moves.items():
        up, down = (jaxlgm.price(book, move(shift))["npv"].to_numpy() for shift in (1e-6, -1e-6))
        assert totals(risks, measure) == pytest.approx(50 * (up - down), rel=1e-5)


PAST = quantlib.USGS.businessDayList(ql.Date(1, 10, 2025), ql.Date(13, 3, 2026))
FIXINGS = 0.04 + 0.003 * np.sin(np.arange(len(PAST)))
NODES = {"2026-06-17": 0.035, "2027-03-16": 0.038, "2036-03-16": 0.045}


@pytest.fixture(scope="module")
def sofr():
    curve = pl.DataFrame({"date": list(NODES), "zero_rate": list(NODES.values())})
    fixings = pl.DataFrame({"date": [day.ISO() for day in PAST], "rate": FIXINGS})
    return jaxlgm.read_market(
        {"valuation_date": TODAY, "curves": {SOFR: {"file": curve}}, "fixings": {SOFR: {"file": fixings}}}
    )


@pytest.mark.parametrize("start", ["2025-11-17", "2026-11-17"], ids=["running", "forward"])
@pytest.mark.parametrize(
    ("terms", "reference", "within"),
    [
        ({"averaging": "simple"}, {"averagingMethod": ql.RateAveraging.Simple}, 1e-3),
        ({"lookback": 5, "observation_shift": "yes"}, {"lookbackDays": 5, "applyObservationShift": True}, 1e-3),
        ({"lockout": 4}, {"lockoutDays": 4}, 1e-3),
        ({"lookback": 5}, {"lookbackDays": 5}, 0.1),  # a step of 70 bp in the forwards is counted half a day off
    ],
    ids=["averaged", "shifted", "lockout", "lookback"],
)
def test_an_overnight_leg_is_quantlibs(sofr, start, terms, reference, within):
    quantlib.set_today()
    dates = [TODAY, *map(datetime.date.fromisoformat, NODES)]
    curve = ql.DiscountCurve(list(map(quantlib.date, dates)), sofr.discount(SOFR, dates).tolist(), quantlib.A365)
    index = ql.Sofr(ql.YieldTermStructureHandle(curve))
    index.addFixings(PAST, FIXINGS.tolist())
    schedule = quantlib.schedule(start, "2030-11-17", "1Y", quantlib.USGS)
    leg = ql.OvernightLeg([NOTIONAL], schedule, index, quantlib.A360, spreads=[0.001], paymentLag=2, **reference)
    swap = {"product": "swap", "index": SOFR, "fixed_rate": 0, "spread": 0.001, "start": start, "end": "2030-11-17"}
    found, plain = npvs(sofr, terms, {}, **swap)
    assert found == pytest.approx(ql.CashFlows.npv(leg, curve, False), abs=within * BP)
    assert found != plain


@pytest.mark.slow
def test_an_option_on_an_averaged_leg_keeps_parity_and_has_its_delta(sofr):
    terms = {"index": SOFR, "averaging": "simple", "lookback": 2, "hw_volatility": 0.01, "fixed_rate": 0.045}
    book = deals(
        {"exercise": "european"}, {"exercise": "european", "side": "receiver"}, {"product": "swap"}, {}, **terms
    )
    payer, receiver, swap, _ = jaxlgm.price(book, sofr)["npv"]
    assert payer - receiver == pytest.approx(swap, abs=1e-4 * BP)
    up, down = (jaxlgm.price(book, parallel(sofr, shift))["npv"].to_numpy() for shift in (1e-6, -1e-6))
    assert totals(jaxlgm.risk(book, sofr), "delta") == pytest.approx(50 * (up - down), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("USD-Federal Funds-H.15-OIS-COMPOUND", ql.FedFunds()),
        ("CAD-CORRA-OIS Compound", ql.Corra()),
        ("AUD-AONIA-OIS-COMPOUND", ql.Aonia()),
        ("EUR-EuroSTR-COMPOUND", ql.Estr()),
        ("EUR-EURIBOR-Reuters-1M", ql.Euribor1M()),
        ("EURIBOR 1Y", ql.Euribor1Y()),
        ("AUD-BBR-BBSW-3M", ql.Bbsw3M()),
    ],
)
def test_an_index_has_quantlibs_dates_under_isdas_name(name, theirs):
    """QuantLib rolls BBSW within each half of a month, and we do not, so only its start is compared."""
    index = index_parser(INDICES)(name)
    fixings = theirs.fixingCalendar().businessDayList(ql.Date(1, 1, 2023), ql.Date(1, 1, 2026))
    days = index.calendar.business_days(to_day(datetime.date(2023, 1, 1)), to_day(datetime.date(2026, 1, 2)))
    assert days.tolist() == list(map(quantlib.day, fixings))
    start, end = index.fixing_period(days)
    starts = list(map(theirs.valueDate, fixings))
    assert start.tolist() == list(map(quantlib.day, starts))
    assert index.day_count.fraction(start[0], start[0] + 100) == theirs.dayCounter().yearFraction(
        starts[0], starts[0] + 100
    )
    if "BBSW" not in name:
        assert end.tolist() == [quantlib.day(theirs.maturityDate(day)) for day in starts]


@pytest.mark.parametrize(
    ("terms", "text"),
    [
        ({"side": "straddle"}, "a straddle is a European"),
        ({"settlement": "par_yield"}, "for a European swaption"),
        ({"fixed_rate": "ATM+0.25"}, "its unit"),
        ({"fixed_rate": "ATM", "product": "swap", "start": "2025-03-18"}, "has begun"),
        ({"last_call": "2026-01-01"}, "before the first call"),
        ({"premium": 1e5}, "for want of premium_date"),
        ({"lookback": 5}, "not read for a term rate"),
    ],
)
def test_terms_that_cannot_be_priced_as_written(flat, terms, text):
    assert any(text in message for message in jaxlgm.check(deals(terms), flat)["message"])


def test_a_row_of_totals_is_skipped_with_a_warning(flat):
    book = deals({}, {})
    for total in ({"id": "Grand Total", "notional": "2e7"}, {"notional": "20,000,000"}):
        with pytest.warns(UserWarning, match="row 3 is a row of totals"):
            assert jaxlgm.check(pl.concat([book, pl.DataFrame([total])], how="diagonal"), flat).is_empty()
    assert price_one(flat, id="Total")["status"] == "ok"
