"""Cubes, matrices and caps' vols in the layouts in which they are published."""

import json
import re
from itertools import product

import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.markets import BP, EURIBOR, deals, npvs, write_market

EXPIRIES, TENORS, OFFSETS = ("1Y", "2Y"), ("5Y", "10Y"), (-100, 0, 50)
SWAPTIONS = list(product(EXPIRIES, TENORS))
AT_THE_MONEY = dict(zip(SWAPTIONS, (88, 86, 84, 81), strict=True))
VOLS = {
    (*swaption, offset): vol + {-100: 8, 0: 0, 50: 3 + len(swaption[1])}[offset]
    for swaption, vol in AT_THE_MONEY.items()
    for offset in OFFSETS
}


def lines(header, rows):
    return "\n".join(",".join(map(str, row)) for row in [header, *rows]) + "\n"


def matrix(offset):
    return lines(
        ["expiry", *TENORS], [[expiry, *(VOLS[expiry, tenor, offset] for tenor in TENORS)] for expiry in EXPIRIES]
    )


def wide(header, label=list, less=0):
    rows = [
        [*label(own), *(VOLS[*own, offset] - less * AT_THE_MONEY[own] * (offset != 0) for offset in OFFSETS)]
        for own in SWAPTIONS
    ]
    return lines(header, rows)


def market_of(folder, settings, section="vols", **files):
    curve = f'[curves.{EURIBOR}]\nfile = "curve.csv"\n[{section}.{EURIBOR}]\ntype = "normal"\nunit = "bp"\n'
    files = {"curve": "date,zero_rate\n2066-03-16,0.03\n", "atm": matrix(0), **files}
    return jaxlgm.read_market(write_market(folder, curve + settings, **files))


def quotes_of(market, kind="swaption"):
    return market._data.vols[EURIBOR][kind]


BY_OFFSET = {
    str(offset): [
        {"Option Tenor": expiry} | {tenor: VOLS[expiry, tenor, offset] for tenor in TENORS} for expiry in EXPIRIES
    ]
    for offset in OFFSETS
}
CUBES = {
    "long": lines(["Expiry", "Tenor", "Offset (bp)", "Volatility"], [[*node, vol] for node, vol in VOLS.items()]),
    "offsets under strike": lines(["expiry", "tenor", "strike", "vol"], [[*node, vol] for node, vol in VOLS.items()]),
    "wide": wide(["expiry", "tenor", *OFFSETS]),
    "wide in percent": wide(["expiry", "tenor", "-1.00", "ATM", "0.50"]),
    "named swaptions": wide(["Term x Tenor", "ATM-100 bp", "ATM", "ATM+50 bp"], lambda own: [" X ".join(own)]),
    "joined names": wide(["swaption", -100, "ATM", 50], lambda own: ["".join(own).lower()]),
    "spreads beside the vol": wide(["expiry", "tenor", "-100bps", "ATM", "50bps"], less=1),
    "stacked": lines(
        ["expiry", "offset", *TENORS],
        [[e, f"{o}bp", *(VOLS[e, t, o] for t in TENORS)] for o in OFFSETS for e in EXPIRIES],
    ),
    "json": json.dumps(BY_OFFSET),
}
SETTINGS = ['file = "cube.csv"', 'file = "atm.csv"\nsmile = "cube.csv"']
CASES = {f"{name} {place}": (setting, cube) for name, cube in CUBES.items() for place, setting in enumerate(SETTINGS)}
CASES["a file for each"] = ('file = "atm.csv"\nsmile = { "-100bp" = "low.csv", "50bp" = "high.csv" }', "")
CASES["all in files"] = ('file = { "-100" = "low.csv", ATM = "atm.csv", "50" = "high.csv" }', "")


@pytest.mark.parametrize(("settings", "cube"), CASES.values(), ids=CASES)
def test_each_layout_gives_the_same_cube(tmp_path, settings, cube):
    quotes = quotes_of(market_of(tmp_path, settings, cube=cube, low=matrix(-100), high=matrix(50)))
    at_the_money, smile = quotes.lattices.values()
    assert smile.axes[2].tolist() == [-0.01, 0, 0.005] and quotes.warning is None
    whole = 1e4 * (at_the_money.values[..., None] + smile.values)
    assert whole.ravel() == pytest.approx(list(VOLS.values()))


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_cube_by_strike_gives_bacheliers_price_at_a_quoted_strike(tmp_path, settings):
    """The smile is straight, so that resampling it loses nothing."""
    curve = quantlib.flat_curve()
    swap = quantlib.euribor_swap(curve, "2028-03-20", "2033-03-20", rate=0.04)
    at_the_money = 70 + 500 * swap.fairRate()
    cube = lines(["expiry", "tenor", "1%", "2.5%", "4%", "6%"], [["2Y", "5Y", 75, 82.5, 90, 100]])
    market = market_of(tmp_path, settings, cube=cube, atm=f"expiry,5Y\n2Y,{at_the_money}\n")
    option = ql.Swaption(swap, ql.EuropeanExercise(quantlib.date("2028-03-16")))
    option.setPricingEngine(ql.BachelierSwaptionEngine(curve, ql.makeQuoteHandle(0.009), quantlib.A365))
    found = npvs(market, start="2028-03-20", end="2033-03-20", exercise="european", fixed_rate=0.04)
    assert found == pytest.approx(option.NPV(), abs=1e-3 * BP)


@pytest.mark.parametrize("no_quote", ["N/A", "#N/A N/A"])
def test_holes_are_interpolated_with_a_warning_on_each_deal(tmp_path, no_quote):
    holed = f"expiry,2Y,4Y,10Y\n1Y,90,,82\n5Y,{no_quote},80,78\n"
    cube = "expiry,tenor,-50,50\n1Y,2Y,92,94\n1Y,4Y,0,91\n1Y,10Y,88,\n"
    market = market_of(tmp_path, SETTINGS[1], atm=holed, cube=cube)
    at_the_money, smile = (1e4 * lattice.values for lattice in quotes_of(market).lattices.values())
    assert at_the_money.ravel() == pytest.approx([90, 88, 82, 85, 80, 78])
    assert smile.ravel() == pytest.approx([2, 0, 4, 3, 0, 3, 6, 0, 3])
    message = jaxlgm.check(deals(), market)["message"][0]
    assert "expiry 1Y, tenor 4Y (2 of 6" in message and "offset -50bp (2 of 6" in message


@pytest.mark.parametrize(
    ("settings", "cube", "cause"),
    [
        (SETTINGS[0], "expiry,tenor,-50,50\n1Y,5Y,92,94\n", "no vols at the money"),
        (SETTINGS[0], "expiry,tenor,-50,0,50\n1Y,5Y,0.92,0.9,0.94\n", "too small"),
        (SETTINGS[1], "expiry,tenor,-0.5%,1%,2%\n1Y,5Y,92,94,95\n", "set smile_axis"),
        (SETTINGS[1], "expiry,tenor,-50,50\n1Y,5Y,92,94\n12M,5Y,92,94\n", "repeats an earlier row"),
        (SETTINGS[1], "expiry,tenor,-50,50bp,0.5%\n1Y,5Y,92,94,94\n", "two labels"),
        (SETTINGS[1], "expiry,tenor,,50\n1Y,5Y,92,94\n", "column 3 has numbers but no header"),
        (SETTINGS[1], "expiry,tenor,-50,50\n1Y,5Y,9200,94\n", "line 2, column -50"),
        (SETTINGS[1], "expiry,tenor,offset,vol\n1Y,5Y,50,94\n2Y,7Y,-50,94\n", "too many to interpolate"),
    ],
)
def test_bad_cubes(tmp_path, settings, cube, cause):
    with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
        market_of(tmp_path, settings, cube=cube)


@pytest.mark.parametrize(
    "text",
    [
        "expiry,3.00,4.00\n1Yr,72,65\n2Yr,88,84\n",
        "Tenor,Strike (%),Vol\n2Y,4,84\n1Y,3,72\n1Y,4,65\n2Y,3,88\n",
    ],
)
def test_each_layout_of_caplet_vols(tmp_path, text):
    (found,) = quotes_of(market_of(tmp_path, 'file = "caps.csv"', "caplets", caps=text), "caplet").lattices.values()
    assert found.axes[1].tolist() == [0.03, 0.04] and 1e4 * found.values == pytest.approx(
        np.array([[72, 65], [88, 84]])
    )


def test_a_caps_vol_at_the_money_is_placed_at_quantlibs_strike(tmp_path):
    text = "expiry,ATM Strike,ATM,2%,4%\n2Y,2.99,70,72,75\n5Y,2.99,81,88,84\n"
    quotes = quotes_of(market_of(tmp_path, 'file = "caps.csv"\nquotes = "caps"', "caplets", caps=text), "caplet")
    curve = quantlib.flat_curve()
    leg = ql.IborLeg([1], quantlib.schedule("2026-09-18", "2031-03-18", "6M"), ql.Euribor6M(curve))
    (found,) = quotes.lattices.values()
    strike = ql.Cap(leg, [0.03]).atmRate(curve.currentLink())
    assert 1e4 * np.interp([0.02, strike, 0.04], found.axes[1], found.values[1]) == pytest.approx(
        [88, 81, 84], abs=0.04
    )


def test_a_strike_that_cannot_be_stripped_is_left_out_with_a_warning(tmp_path):
    text = "expiry,2%,3%,4%\n2Y,72,200,75\n3Y,80,20,80\n"
    quotes = quotes_of(market_of(tmp_path, 'file = "caps.csv"\nquotes = "caps"', "caplets", caps=text), "caplet")
    assert quotes.caps.strikes.tolist() == [0.02, 0.04] and "at 3%, so those strikes are left out" in quotes.warning
