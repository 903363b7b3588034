"""Curves and fixings in the layouts in which they are published."""

import datetime
import re

import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from jaxlgm.cli.main import run
from jaxlgm.dates.days import to_day
from jaxlgm.dates.indices import INDICES
from jaxlgm.market.futures import contract_of
from tests import quantlib
from tests.markets import BP, EURIBOR, NOTIONAL, SOFR, TODAY, deals, npvs, price_one, write_market

PLAIN = "instrument,tenor,rate\nswap,1Y,3.6\nswap,5Y,3.5\n"


def curve_of(folder, text, more="", index=SOFR, **files):
    settings = f'[curves.{index}]\nfile = "curve.csv"\nunit = "percent"\n{more}'
    return jaxlgm.read_market(write_market(folder, settings, curve=text, **files))


@pytest.mark.parametrize(
    "text",
    [
        "Term,Market Rate\n12 MO,3.6\n5 YR,3.5\n",
        "Term,Unit,Bid,Ask\n12,MO,3.59,3.61\n5,YR,3.48,3.52\n",
        "Inst Type,Term,Bid,Ask\nOIS,1Y,3.59,3.61\nOIS,5Y,3.48,3.52\n",
        "tenor,bid,mid,ask\n1Y,3.59,,3.61\n5Y,,3.5,\n",
        "Maturity Date,Par Rate\n03/18/2027,3.6\n03/18/2031,3.5\n",
    ],
)
def test_each_layout_of_par_quotes_gives_the_same_discount_factors(tmp_path, text):
    """A swap of one period that is quoted by its date has its node there, and not two days later."""
    dates = ["2027-03-18", "2031-03-18"]
    expected = curve_of(tmp_path, PLAIN).discount(SOFR, dates)
    assert curve_of(tmp_path, text).discount(SOFR, dates) == pytest.approx(
        expected, abs=1e-6 if "Date" in text else 1e-14
    )


def test_an_instrument_is_told_from_its_label(tmp_path):
    market = curve_of(tmp_path, "tenor,rate\n6M,2.1\n6x12,2.2\nZ26,97.7\n2Y,2.4\n", index=EURIBOR)
    assert market._data.curves[EURIBOR].kinds == ("deposit", "fra", "future", "swap")


@pytest.mark.parametrize(
    ("word", "rule"),
    [
        ("continuous", (ql.Continuous, ql.Annual)),
        ("semi-annual", (ql.Compounded, ql.Semiannual)),
        ("simple", (ql.Simple, ql.Annual)),
    ],
)
def test_zero_rates_by_tenor_have_their_compounding(tmp_path, word, rule):
    market = curve_of(
        tmp_path, "tenor,zero_rate\nON,3.7\n6M,3.6\n2Y,3.5\n", f'compounding = "{word}"\nday_count = "ACT/360"'
    )
    for rate, day in [(0.037, "2026-03-17"), (0.036, "2026-09-16"), (0.035, "2028-03-16")]:
        expected = ql.InterestRate(rate, quantlib.A360, *rule).discountFactor(quantlib.date(TODAY), quantlib.date(day))
        assert market.discount(SOFR, day) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("code", "start", "end"),
    [
        ("SFRM6 Comdty", "2026-06-17", "2026-09-16"),
        ("SR3Z5", "2025-12-17", "2026-03-18"),
        ("SR3U5", "2035-09-19", "2035-12-19"),
        ("DEC 26+3", "2026-12-16", "2027-03-17"),
        ("SERK26", "2026-05-01", "2026-06-01"),
        ("2026-04+1", "2026-04-01", "2026-05-01"),
    ],
)
def test_exchange_codes(code, start, end):
    contract = contract_of(INDICES[SOFR], to_day(TODAY), code)
    assert np.concatenate(contract[:2]).astype("M8[D]").astype(str).tolist() == [start, end]


def test_running_and_one_month_futures_and_meeting_dates_reprice_in_quantlib(tmp_path):
    quantlib.set_today()
    past = quantlib.USGS.businessDayList(ql.Date(2, 1, 2026), ql.Date(13, 3, 2026))
    rates = np.linspace(0.038, 0.036, len(past)).tolist()
    fixings = "date,rate\n" + "".join(f"{day.ISO()},{rate}\n" for day, rate in zip(past, rates, strict=True))
    text = "tenor,rate\nSR1H6,96.38\nSR3F6,96.36\nSR1K6,96.45\n2026-06-17 to 2026-07-29,3.4\n5Y,3.5\n"
    market = curve_of(tmp_path, text, f'[fixings.{SOFR}]\nfile = "fixings.csv"', fixings=fixings)
    assert market._data.curves[SOFR].warning is None

    days = [TODAY + datetime.timedelta(day) for day in range(200)]
    curve = ql.DiscountCurve(list(map(quantlib.date, days)), market.discount(SOFR, days).tolist(), quantlib.A365)
    index = ql.Sofr(ql.YieldTermStructureHandle(curve))
    index.addFixings(past, rates)
    contracts = [
        ("2026-03-01", "2026-04-01", ql.RateAveraging.Simple),
        ("2026-01-21", "2026-04-15", ql.RateAveraging.Compound),
        ("2026-05-01", "2026-06-01", ql.RateAveraging.Simple),
        ("2026-06-17", "2026-07-29", ql.RateAveraging.Compound),
    ]
    futures = [
        ql.OvernightIndexFuture(index, quantlib.date(start), quantlib.date(end), ql.QuoteHandle(), rule)
        for start, end, rule in contracts
    ]
    assert [future.NPV() for future in futures] == pytest.approx([96.38, 96.36, 96.45, 96.6], abs=1e-8)
    later = market._data.rolled(datetime.date(2026, 4, 2))
    assert later.curves[SOFR].labels == ("SR3F6", "SR1K6", "2026-06-17x2026-07-29", "5Y") and later.built_curves


def test_an_expired_future_is_not_taken_for_the_next_decades(tmp_path):
    with pytest.raises(jaxlgm.InputError, match=r"line 2.*SR3U5 has expired"):
        curve_of(tmp_path, "tenor,rate\nSR3U5,95.9\nSR3M6,96.3\n5Y,3.5\n")
    strip = "".join(f"SR3M{year % 10},96.3\n" for year in range(26, 36))
    assert len(curve_of(tmp_path, f"tenor,rate\n{strip}")._data.curves[SOFR].labels) == 10


def test_a_convexity_in_the_wrong_unit_earns_a_warning(tmp_path):
    def warning(convexity):
        text = f"tenor,rate,convexity\nSR3M6,96.3,{convexity}\n5Y,3.5,\n"
        return price_one(curve_of(tmp_path, text), product="swap", index=SOFR, end="5Y")["message"]

    assert "SR3M6 has a convexity of 50 bp" in warning("0.5")
    assert warning("0.5bp") is None


def test_low_fixings_in_percent_are_not_taken_for_decimals_in_silence(tmp_path):
    def warning(settings):
        more = f'[fixings.{SOFR}]\nfile = "fixings.csv"\n{settings}'
        market = curve_of(tmp_path, "tenor,rate\n5Y,0.6\n", more, fixings="date,rate\n2026-03-13,0.477\n")
        return price_one(market, product="swap", index=SOFR, end="5Y")["message"]

    assert "fixing of 2026-03-13 is read as 47.700%" in warning("")
    assert warning('unit = "percent"') is None


def test_a_running_future_without_its_fixings_warns_each_deal(tmp_path):
    market = curve_of(tmp_path, "tenor,rate\nJan26,96.32\n15Y,3.5\n")
    assert "no fixing for 2026-01-21" in jaxlgm.check(deals(index=SOFR, product="swap"), market)["message"][0]


@pytest.mark.parametrize("discounting", ["EUR-ESTR", "EUR-EURIBOR-3M"])
def test_a_basis_swap_is_at_par_in_quantlib(tmp_path, discounting):
    others = f'discounting = "{discounting}"\n'
    others += "".join(f'[curves.{name}]\nfile = "{name}.csv"\n' for name in ("EUR-ESTR", EURIBOR))
    files = {"EUR-ESTR": "tenor,zero_rate\n1Y,0.02\n9Y,0.025\n", EURIBOR: "tenor,zero_rate\n1Y,0.024\n9Y,0.03\n"}
    text = f"instrument,tenor,rate,basis_to\ndeposit,3M,2.2,\nbasis,5Y,12bp,{EURIBOR}\n"
    market = curve_of(tmp_path, text, others, index="EUR-EURIBOR-3M", **files)

    quantlib.set_today()
    days = [TODAY + datetime.timedelta(day) for day in range(1900)]
    three, six, discount = (
        ql.YieldTermStructureHandle(
            ql.DiscountCurve(list(map(quantlib.date, days)), market.discount(name, days).tolist(), quantlib.A365)
        )
        for name in ("EUR-EURIBOR-3M", EURIBOR, discounting)
    )
    span = "2026-03-18", "2031-03-18"
    short = ql.IborLeg([NOTIONAL], quantlib.schedule(*span, "3M"), ql.Euribor3M(three), spreads=[0.0012])
    long = ql.IborLeg([NOTIONAL], quantlib.schedule(*span, "6M"), ql.Euribor6M(six))
    assert ql.CashFlows.npv(short, discount, False) == pytest.approx(
        ql.CashFlows.npv(long, discount, False), abs=1e-6 * BP
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tenor,rate\nERM6,97.9\n", "a future on EUR-EURIBOR-3M"),
        ("tenor,rate\nSR3U25,96\n", "no fixing left"),
        ("tenor,bid,ask\n5Y,3.5,35\n", "from the bid"),
        ("date,rate\n2030-01-02,3.5\n", "a curve needs the columns"),
        ("instrument,tenor,rate\nbasis,5Y,0.1\n", "the index of its other leg"),
        ("tenor,rate,basis_to\n5Y,0.1,USD-FEDFUNDS\n", "there is no [curves.USD-FEDFUNDS]"),
    ],
)
def test_bad_curves(tmp_path, text, cause):
    with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
        curve_of(tmp_path, text)


NEW_YORK = "Effective Date,Rate Type,Rate (%),1st Percentile (%),Volume ($Billions),SOFR Index\n"
NEW_YORK += "03/02/2026,EFFR,3.64,3.60,100,\n03/02/2026,SOFR,3.65,3.60,3100,\n03/02/2026,SOFRAI,,,,1.23\n"
ECB_SERIES = "EST.B.EU000A2X2A25.WT"
ECB_TITLE = "Euro short-term rate - Volume-weighted trimmed mean rate"
DOWNLOADS = [
    (SOFR, NEW_YORK),
    ("USD-FEDFUNDS", NEW_YORK.replace("3.64", "3.65")),
    (
        SOFR,
        '{"refRates": [{"effectiveDate": "2026-03-02", "type": "SOFR", "percentRate": 3.65, "volumeInBillions": 3}]}',
    ),
    (SOFR, "observation_date,SOFR\n2026-02-16,\n2026-03-02,3.65\n"),
    (SOFR, "DATE,SOFR\n2026-02-16,.\n2026-03-02,3.65\n"),
    (SOFR, "DATE,EFFR,SOFR\n2026-03-02,0.0364,0.0365\n"),
    ("GBP-SONIA", "DATE,IUDSOIA\n02 Mar 2026,3.65\n"),
    (
        "GBP-SONIA",
        '"Date","Daily Sterling overnight index average (SONIA) rate   [a] [b]   IUDSOIA"\n"02 Mar 26","3.65"\n',
    ),
    (
        "EUR-ESTR",
        f'"DATE","TIME PERIOD","{ECB_TITLE} ({ECB_SERIES})"\n"2026-03-02","02 Mar 2026","3.650"\n',
    ),
    (
        "EUR-ESTR",
        f"KEY,FREQ,TIME_PERIOD,OBS_VALUE\n{ECB_SERIES},B,2026-03-02,3.65\n{ECB_SERIES[:-2]}TT,B,2026-03-02,51234\n",
    ),
]


def fixings_of(folder, index, text):
    market = curve_of(folder, "date,zero_rate\n2030-01-01,3\n", f'[fixings.{index}]\nfile = "past.csv"', past=text)
    return market._data.fixings[index]


@pytest.mark.parametrize(("index", "text"), DOWNLOADS)
def test_a_publishers_file_needs_no_settings(tmp_path, index, text):
    assert fixings_of(tmp_path, index, text) == {to_day(datetime.date(2026, 3, 2)): 0.0365}


@pytest.mark.parametrize(
    ("index", "text", "cause"),
    [
        ("EUR-ESTR", NEW_YORK, "holds the series EFFR, SOFR"),
        ("EUR-ESTR", DOWNLOADS[3][1], "holds the fixings of USD-SOFR"),
        ("USD-FEDFUNDS", "observation_date,FEDFUNDS\n2026-03-01,3.64\n", "monthly mean"),
    ],
)
def test_another_series_is_refused(tmp_path, index, text, cause):
    with pytest.raises(jaxlgm.InputError, match=cause):
        fixings_of(tmp_path, index, text)


@pytest.mark.parametrize(("heading", "fails"), [("curves", [0, 1, 2]), ("vols", [0]), ("fixings", [2])])
def test_a_fault_fails_only_the_deals_that_need_its_section(tmp_path, heading, fails, capsys):
    files = {"curves": "date,zero_rate\n2060-01-01,0.03\n", "vols": "expiry,30Y\n30Y,0.008\n"}
    files["fixings"] = "date,rate\n2026-03-13,0.03\n"
    sections = [(name, SOFR, "bad" if name == heading else name) for name in files] + [("curves", EURIBOR, "curves")]
    settings = "".join(
        f'[{name}.{index}]\nfile = "{file}.csv"\n' + 'type = "normal"\n' * (name == "vols")
        for name, index, file in sections
    )
    path = write_market(tmp_path, settings, bad=files[heading].replace("0.0", "x"), **files)
    book = deals(
        {},
        {"product": "swap"},
        {"product": "swap", "start": "2026-03-13"},
        {"product": "swap", "index": EURIBOR},
        index=SOFR,
    )

    problems = jaxlgm.check(book, path)
    errors = problems.filter(severity="error")
    assert errors["id"].to_list() == [f"d{row}" for row in fails] and "fatal" not in problems["severity"]
    assert all("bad.csv, line 2" in message for message in errors["message"])
    with pytest.raises(jaxlgm.InputError, match=r"bad\.csv"):
        jaxlgm.read_market(path)
    with pytest.raises(jaxlgm.InputError, match=r"bad\.csv"):
        jaxlgm.price(book.head(3), path)  # no deal is in a sound currency
    with pytest.warns(UserWarning, match="is left out"):
        assert np.isfinite(npvs(jaxlgm.read_market(path, partial=True), product="swap")).all()
    book.tail(1).write_csv(tmp_path / "deals.csv")
    assert run(["price", str(tmp_path / "deals.csv"), "--market", str(path)]) == 0
    assert f"warning: [{heading}.{SOFR}] is left out" in capsys.readouterr().err


def test_faulty_caplet_vols_are_not_replaced_by_the_models(tmp_path):
    settings = "".join(f'[curves.{index}]\nfile = "curve.csv"\n' for index in (SOFR, EURIBOR))
    settings += (
        f'[vols.{SOFR}]\nfile = "vols.csv"\ntype = "normal"\n[caplets.{SOFR}]\nfile = "no.csv"\ntype = "normal"\n'
    )
    path = write_market(tmp_path, settings, curve="date,zero_rate\n2060-01-01,0.03\n", vols="expiry,30Y\n30Y,0.008\n")
    book = deals({"product": "cap", "side": None, "index": SOFR}, {"product": "swap"})
    assert "usable [caplets.USD-SOFR]" in jaxlgm.check(book, path).filter(severity="error")["message"].item()
