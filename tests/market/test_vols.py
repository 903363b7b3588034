import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.markets import BP, EURIBOR, TODAY, deals, flat_market, price_one, write_market

START, END = "2031-03-18", "2036-03-18"


@pytest.mark.parametrize("side", ["payer", "receiver"])
@pytest.mark.parametrize(
    ("kind", "rate", "vol", "shift"),
    [
        ("normal", 0.03, 0.008, None),
        ("normal", -0.00478, 0.005, None),
        ("lognormal", 0.03, 0.25, 0),
        ("shifted_lognormal", -0.004, 0.2, 0.03),
    ],
)
def test_a_european_has_its_market_price(tmp_path, side, kind, rate, vol, shift):
    market = flat_market(tmp_path, rate, vol, f'type = "{kind}"' + (f"\nshift = {shift}" if shift else ""))
    curve, quote = quantlib.flat_curve(rate), ql.makeQuoteHandle(vol)
    normal = ql.BachelierSwaptionEngine(curve, quote, quantlib.A365)
    engine = normal if shift is None else ql.BlackSwaptionEngine(curve, quote, quantlib.A365, shift)
    expected = quantlib.swaption(quantlib.euribor_swap(curve, START, END, side, rate + 0.005), engine, european=True)
    found = price_one(market, side=side, fixed_rate=rate + 0.005, start=START, end=END, exercise="european")
    assert found["npv"] == pytest.approx(expected, abs=1e-5 * BP)


def test_a_negative_forward_under_lognormal_vols_suggests_a_shift(tmp_path):
    found = price_one(flat_market(tmp_path, -0.00478, 0.3, 'type = "lognormal"'), fixed_rate=-0.005)
    assert (found["status"], found["npv"]) == ("error", None)
    assert "negative forward, -0.47" in found["message"] and "shift" in found["message"]


def test_the_cube_is_linear_on_each_axis_and_flat_outside(tmp_path):
    spreads = "".join(
        f"{expiry},{tenor}Y,{offset}bp,{offset / 10 + tenor * (offset > 0)}\n"
        for expiry in ("1Y", "20Y") for tenor in (2, 6) for offset in (-50, 100)
    )  # fmt: skip
    settings = f'[curves.{EURIBOR}]\nfile = "curve.csv"\n[vols.{EURIBOR}]\nfile = "atm.csv"\nsmile = "smile.csv"\n'
    path = write_market(
        tmp_path,
        settings + 'type = "normal"\nunit = "bp"',
        curve="date,zero_rate\n2060-01-01,0.03\n",
        atm="expiry,7Y,3Y\n2Y,80,90\n7Y,76,82\n",
        smile="expiry,tenor,offset,spread\n" + spreads,
    )
    found = jaxlgm.explain(deals({"fixed_rate": 0.034}, {"fixed_rate": 0.022}), path).instruments
    pillars = [
        quantlib.TARGET.advance(quantlib.date(TODAY), ql.Period(label), ql.ModifiedFollowing) for label in ("2Y", "7Y")
    ]
    for row in found.iter_rows(named=True):
        by_expiry = [np.interp(row["tenor"], [3, 7], vols) for vols in ([90, 80], [82, 76])]
        atm = np.interp(quantlib.day(quantlib.date(row["expiry"])), list(map(quantlib.day, pillars)), by_expiry)
        spread = np.interp(row["strike"] - row["forward"], [-0.005, 0, 0.01], [-5, 0, 10 + np.clip(row["tenor"], 2, 6)])
        assert 1e4 * row["market_vol"] == pytest.approx(atm + spread, abs=1e-7)
    assert len(found) == 18


@pytest.mark.parametrize(
    ("kind", "matrix", "smile", "is_whole"),
    [
        ("normal", "90bp", {-100: "97bp", 100: "99bp"}, True),
        ("normal", "90bp", {-100: "0", -50: "84bp", 50: "95bp", 200: "0"}, True),  # a zero for a missing quote
        ("lognormal", "30%", {100: "26%", 400: "14%"}, True),
        ("normal", "90bp", {-100: "7bp", 100: "9bp"}, False),
        ("normal", "20bp", {-200: "25bp", -25: "-1bp", 25: "5bp", 200: "45bp"}, False),  # steep wings on a low vol
        ("lognormal", "30%", {-200: "28%", 200: "-6%"}, False),
        ("normal", "90bp", {-100: "0", 100: "0"}, False),
    ],
)
def test_whole_vols_given_as_spreads_warn_the_deals_that_use_them(tmp_path, kind, matrix, smile, is_whole):
    rows = [f"{expiry},5Y,{offset}bp,{quote}\n" for expiry in ("1Y", "5Y") for offset, quote in smile.items()]
    settings = f'[curves.{EURIBOR}]\nfile = "curve.csv"\n[vols.{EURIBOR}]\nfile = "atm.csv"\nsmile = "smile.csv"\n'
    path = write_market(
        tmp_path,
        settings + f'type = "{kind}"',
        curve="date,zero_rate\n2060-01-01,0.03\n",
        atm=f"expiry,2Y,10Y\n10Y,{matrix},{matrix}\n",
        smile="expiry,tenor,offset,spread\n" + "".join(rows),
    )
    found = jaxlgm.check(deals({}, {"product": "swap"}, {"hw_volatility": 0.01}), path)
    assert found.select("severity", "id").rows() == [("warning", "d0")] * is_whole
    assert all("look like whole vols" in message for message in found["message"])
