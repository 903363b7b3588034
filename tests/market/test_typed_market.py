"""A market that is made in memory equals one read from files, and a moved market equals one read from moved files."""

import datetime
import math
import re
import shutil
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxlgm
from jaxlgm import CapletVols, CreditCurve, ExchangeRate, InputError, SwaptionVols, YieldCurve, make_market
from tests.market.test_caps import QUOTES, cap_market
from tests.markets import EURIBOR, SOFR, TODAY, npvs, write_market

SMILE_AXES = {"expiries": "expiry", "tenors": "tenor", "offsets": "offset"}
FLAT = YieldCurve(zero_rates={"2060-01-01": 0.03})
VOLS = SwaptionVols(expiries=["1Y", "5Y"], tenors=["1Y", "5Y", "10Y"], vols=np.full((2, 3), 0.008), type="normal")


def numbers(market):
    """Every number that a compiled program can read from a market."""
    data = market._data
    issuers = {name: quotes.credit for name, quotes in data.issuers.items()}
    exchanges = {name: quotes.exchange for name, quotes in data.exchanges.items()}
    return jax.tree.leaves((data.index_markets, issuers, exchanges, data.fixings))


def assert_same(found, expected, tolerance=0.0):
    for mine, theirs in zip(numbers(found), numbers(expected), strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=0, atol=tolerance)


def table(path):
    return pd.read_csv(path, index_col=0)


def par_curve(path, **settings):
    by_instrument = {f"{kind}s": rows.set_index("tenor")["rate"] for kind, rows in table(path).groupby("instrument")}
    return YieldCurve(**by_instrument, unit="percent", **settings)


def swaption_vols(path, **settings):
    matrix = table(path)
    return SwaptionVols(expiries=matrix.index, tenors=matrix.columns, vols=matrix, type="normal", unit="bp", **settings)


def test_the_sample_made_in_memory_is_the_sample(sample, market):
    rows = table(sample / "sofr_smile.csv").reset_index()
    labels = {f"smile_{name}": rows[column].unique() for name, column in SMILE_AXES.items()}
    smile = rows["spread"].to_numpy().reshape([len(axis) for axis in labels.values()])
    caplets = table(sample / "sofr_caplets.csv")
    typed = make_market(
        "2026-03-16",
        curves={
            SOFR: par_curve(sample / "sofr.csv"),
            "EUR-ESTR": par_curve(sample / "estr.csv"),
            EURIBOR: par_curve(sample / "euribor6m.csv", discounting="EUR-ESTR"),
        },
        vols={
            SOFR: swaption_vols(sample / "sofr_vols.csv", smile=smile, **labels),
            EURIBOR: swaption_vols(sample / "euribor6m_vols.csv"),
        },
        caplets={
            SOFR: CapletVols(expiries=caplets.index, strikes=caplets.columns, vols=caplets, type="normal", unit="bp")
        },
        fixings={
            SOFR: {pd.Timestamp(day): f"{rate}%" for day, rate in table(sample / "sofr_fixings.csv").rate.items()}
        },
        credit={
            "ACME": CreditCurve(
                spreads=table(sample / "acme_cds.csv")["spread"],
                unit="bp",
                volatility="40bp",
                mean_reversion=np.float64(0.1),
                correlation=np.array(-0.2),
            )
        },
        fx={
            "EURUSD": ExchangeRate(
                spot=1.15,
                vols=table(sample / "eurusd_vols.csv")["vol"],
                unit="percent",
                basis=-0.001,
                rates_correlation=0.5,
                domestic_correlation=-0.2,
                foreign_correlation=0.1,
            )
        },
    )
    assert_same(typed, market)
    assert npvs(typed, {}, {"index": SOFR}).tolist() == npvs(market, {}, {"index": SOFR}).tolist()


def test_futures_shifted_vols_and_conventions_are_as_in_files(tmp_path):
    settings = """
        calendars.HOME.holidays = [2026-03-17, 2026-03-18]
        indices.OWN = { like = "USD-SOFR", calendar = "HOME" }
        curves.OWN = { file = "curve.csv", interpolation = "log_cubic" }
        vols.OWN = { file = "vols.csv", smile = "smile.csv", type = "shifted_lognormal", shift = 0.02 }
        caplets.OWN = { file = "caplets.csv", type = "lognormal" }
    """
    path = write_market(
        tmp_path,
        settings,
        curve="instrument,tenor,rate,convexity\nfuture,Jun26,96.125,\nfuture,Sep26,96.25,1bp\nswap,2Y,0.038,\n",
        vols="expiry,2Y,5Y\n1Y,0.2,0.18\n",
        smile="expiry,tenor,offset,spread\n1Y,2Y,-1%,0.03\n1Y,2Y,1%,-0.01\n1Y,5Y,-1%,0.02\n1Y,5Y,1%,-0.005\n",
        caplets="expiry,ATM\n1Y,0.3\n2Y,0.25\n",
    )
    curve = YieldCurve(
        futures={"Jun26": 96.125, "Sep26": 96.25},
        convexities={"Sep26": 1e-4},
        swaps={"2Y": 0.038},
        interpolation="log_cubic",
    )
    vols = SwaptionVols(
        expiries=["1Y"],
        tenors=["5Y", "2Y"],
        vols=[[0.18, 0.2]],
        type="shifted_lognormal",
        shift=0.02,
        smile=[[[0.02, -0.005], [0.03, -0.01]]],
        smile_offsets=[-0.01, 0.01],
    )
    typed = make_market(
        TODAY,
        curves={"OWN": curve},
        vols={"OWN": vols},
        caplets={"OWN": CapletVols(expiries=["1Y", "2Y"], vols=[0.3, 0.25], type="lognormal")},
        indices={"OWN": {"like": SOFR, "calendar": "HOME"}},
        calendars={"HOME": {"holidays": np.array(["2026-03-17", "2026-03-18"], "M8[ns]")}},
    )
    assert_same(typed, jaxlgm.read_market(path))


def test_caps_are_as_in_files_and_can_be_moved(tmp_path):
    caps = CapletVols(
        expiries=list(QUOTES), strikes=[0.02, 0.04], vols=list(QUOTES.values()), type="normal", unit="bp", quotes="caps"
    )
    typed = make_market(TODAY, curves={EURIBOR: FLAT}, caplets={EURIBOR: caps})
    assert_same(typed, cap_market(tmp_path))
    moved = typed.moved(caplets={EURIBOR: {("2Y", "4%"): "1bp"}})
    assert_same(moved, cap_market(tmp_path, quotes=QUOTES | {"2Y": (78, 82)}), tolerance=1e-15)
    with pytest.raises(InputError, match=f"moved, the caps of {EURIBOR}: no positive caplet vols reprice"):
        typed.moved(caplets={EURIBOR: {"10Y": "-70bp"}})


def test_typed_parts_mix_with_files(sample, market):
    sections = {SOFR: {"file": sample / "sofr.csv", "unit": "percent"}, EURIBOR: FLAT}
    mixed = jaxlgm.read_market({"valuation_date": TODAY, "curves": sections})
    assert mixed.discount(SOFR, "2030-01-01") == market.discount(SOFR, "2030-01-01")
    assert mixed.discount(EURIBOR, "2027-03-16") == pytest.approx(math.exp(-0.03), rel=1e-14)


@pytest.mark.parametrize(
    "part, message",
    [
        (YieldCurve(), ": give par quotes, or zero_rates, or discount_factors"),
        (replace(FLAT, swaps={"1Y": 0.03}), ": give par quotes, or zero_rates, or discount_factors"),
        (YieldCurve(swaps=[0.03]), ", swaps: expected a dict or a pandas series, not list"),
        (YieldCurve(swaps={"1Y": 0.03, "2Y": 3.1}), ", row swap 2Y, column rate: 3.1 is over 50%"),
        (YieldCurve(swaps={"1Y": np.nan}), ", row swap 1Y, column rate: a value is required"),
        (YieldCurve(swaps={"1Y": 0.03}, convexities={"1Y": 1e-4}), ", convexities: 1Y is not among the futures"),
        (YieldCurve(discount_factors={"soon": 0.9}), ", row soon, column date: 'soon' is not a date"),
        (
            replace(VOLS, vols=np.full((3, 2), 0.008)),
            ", vols: expected 2 expiries by 3 tenors, but its shape is (3, 2)",
        ),
        (replace(VOLS, vols=[[0.008] * 3, [0.008]]), ", vols: expected 2 expiries by 3 tenors, but its rows differ"),
        (replace(VOLS, vols=np.full((2, 3), 80)), ", row 1Y, column 10Y: 80 is too large for a normal vol"),
        (replace(VOLS, tenors=["1Y", "", "10Y"]), ", tenors: expected a list of labels"),
        (replace(VOLS, smile=np.zeros((2, 3, 1))), ", smile_offsets: expected a list of labels"),
        (replace(VOLS, smile_offsets=[0.01]), ": the smile has labels but no spreads"),
    ],
)
def test_a_bad_part_is_named_with_its_quote(part, message):
    heading = "curves" if isinstance(part, YieldCurve) else "vols"
    with pytest.raises(InputError, match=re.escape(f"market, [{heading}.{SOFR}]{message}")):
        make_market(TODAY, **{"curves": {SOFR: FLAT}, heading: {SOFR: part}})


def test_all_bad_parts_are_listed_at_once():
    with pytest.raises(InputError) as error:
        make_market(TODAY, curves={SOFR: YieldCurve()}, vols={SOFR: replace(VOLS, vols=[])}, fixings={SOFR: {TODAY: 4}})
    assert re.findall(r"^market, \[(\w+)", str(error.value), re.MULTILINE) == ["fixings", "curves", "vols"]


@pytest.mark.parametrize(
    "date",
    [
        "2027-03-16",
        "2027-03-16T23:30:00-05:00",
        datetime.date(2027, 3, 16),
        datetime.datetime(2027, 3, 16, 17, 30, 0, 5),
        np.datetime64("2027-03-16"),
        np.datetime64("2027-03-16T09", "h"),
        np.datetime64("2027-03-16", "ns"),
        pd.Timestamp("2027-03-16", tz="Asia/Tokyo"),
    ],
    ids=repr,
)
def test_a_date_of_any_type(date):
    market = make_market(TODAY, curves={SOFR: YieldCurve(discount_factors={date: 0.96, "2037-03-16": 0.6})})
    assert market.discount(SOFR, datetime.date(2027, 3, 16)) == pytest.approx(0.96, rel=1e-14)
    assert market.discount(SOFR, date) == pytest.approx(0.96, rel=1e-14)
    assert market.discount(SOFR, [TODAY, date]) == pytest.approx([1, 0.96], rel=1e-14)
    assert make_market(date, curves={SOFR: FLAT}).valuation_date == datetime.date(2027, 3, 16)


@pytest.mark.parametrize("listed", [pd.DatetimeIndex, lambda texts: np.array(texts, "M8[ns]"), pl.Series, iter])
def test_a_list_of_dates_of_any_type(listed):
    market = make_market(TODAY, curves={SOFR: FLAT})
    assert market.discount(SOFR, listed(["2026-03-16", "2027-03-16"])) == pytest.approx([1, math.exp(-0.03)])
    assert market.discount(SOFR, listed([])).shape == (0,)


@pytest.mark.parametrize("date", ["soon", "2027-02-30", "03/04/2027", "", 1.5, None, pd.NaT, np.datetime64("NaT", "D")])
def test_what_is_no_date_is_refused(date, market):
    with pytest.raises(InputError, match=r"^dates: .*(is not a date|could be day first)"):
        market.discount(SOFR, [date])
    with pytest.raises(InputError, match=r"^market, valuation_date: "):
        make_market(date, curves={SOFR: FLAT})


def test_a_moved_market_is_that_of_moved_files(sample, market, tmp_path):
    folder = shutil.copytree(sample, tmp_path / "moved")

    def add(name, column, amount, where=True):
        frame = pl.read_csv(folder / name)
        frame.with_columns(pl.col(column) + pl.when(where).then(amount).otherwise(0)).write_csv(folder / name)

    expiry, tenor = pl.col("expiry"), pl.col("tenor")
    add("estr.csv", "rate", 0.25)
    add("sofr.csv", "rate", -0.1, tenor == "1Y")
    add("sofr.csv", "rate", 0.15, tenor == "10Y")
    add("euribor6m_vols.csv", "^.*Y$", 5)
    add("sofr_vols.csv", "^.*Y$", 1, expiry == "5Y")
    add("sofr_vols.csv", "10Y", -2)
    add("sofr_vols.csv", "5Y", 3, expiry == "2Y")
    add("sofr_smile.csv", "spread", 4, pl.col("offset") == "-100bp")
    add("sofr_caplets.csv", "4%", 6, expiry == "1Y")
    from_files = jaxlgm.read_market(folder / "market.toml")

    moved = market.moved(
        curves={"EUR-ESTR": "25bp", SOFR: {"12M": -0.001, "10Y": np.float64(0.0015)}},
        vols={EURIBOR: "5bp", SOFR: {"5Y": "1bp", (None, "10Y"): "-2bp", ("2Y", "5Y"): 3e-4}},
        smiles={SOFR: {(None, None, -0.01): "4bp"}},
        caplets={SOFR: {("1Y", 0.04): "6bp"}},
    )
    # A shift that is added in decimals rounds otherwise than in the file's unit, and a one-day rate magnifies that.
    assert_same(moved, from_files, tolerance=1e-12)
    assert npvs(moved, {}, {"index": SOFR}) == pytest.approx(npvs(from_files, {}, {"index": SOFR}), rel=1e-11)
    assert_same(market, jaxlgm.read_market(sample / "market.toml"))


def test_one_shift_moves_every_index_but_not_a_smile_at_the_money(market):
    by_index = market.moved(curves=dict.fromkeys([SOFR, "EUR-ESTR", EURIBOR], 0.001), vols={SOFR: 1e-4, EURIBOR: 1e-4})
    assert_same(market.moved(curves="10bp", vols="1bp"), by_index)
    before, after = (
        each._data.vols[SOFR]["swaption"].lattices["smile"] for each in (market, market.moved(smiles=1e-4))
    )
    np.testing.assert_allclose((after.values - before.values)[0, 0], 1e-4 * (before.axes[2] != 0), atol=1e-18)


def test_discount_factors_move_by_their_zero_rates():
    market = make_market(TODAY, curves={SOFR: YieldCurve(discount_factors={"2027-03-16": 0.96, "2037-03-16": 0.6})})
    moved = market.moved(curves={SOFR: {pd.Timestamp("2027-03-16"): "1%"}})
    assert moved.discount(SOFR, ["2027-03-16", "2037-03-16"]) == pytest.approx([0.96 * math.exp(-0.01), 0.6], rel=1e-14)


@pytest.mark.parametrize(
    "shifts, message",
    [
        ({"curves": {"USD-SOFT": 1e-4}}, "curves: 'USD-SOFT' is not one of .*did you mean USD-SOFR"),
        ({"curves": {SOFR: {"99Y": 1e-4}}}, "curves: the market has no USD-SOFR quote 99Y; it has ON, 1Y"),
        ({"curves": 25}, "curves: 25 makes too large a move"),
        ({"curves": np.nan}, "curves: 'nan' is not a number"),
        ({"curves": {SOFR: {"30Y": "19%"}}}, "no curve with positive discount factors reprices these quotes"),
        ({"vols": {"EUR-ESTR": 1e-4}}, "vols: 'EUR-ESTR' is not one of"),
        ({"vols": {SOFR: {("5Y", "99Y"): 1e-4}}}, "vols: the market has no USD-SOFR tenor 99Y"),
        ({"vols": {SOFR: {("5Y", "5Y", 0.01): 1e-4}}}, "vols: .* has more labels than the 2 axes"),
        ({"vols": {SOFR: {("5Y", "10Y"): "-200bp"}}}, "vols: the 5Y by 10Y vol of USD-SOFR would not be positive"),
        ({"smiles": {EURIBOR: 1e-4}}, "smiles: 'EUR-EURIBOR-6M' is not one of USD-SOFR"),
        ({"caplets": 0.05}, "caplets: 0.05 makes too large a move"),
    ],
)
def test_a_bad_move_is_refused(shifts, message, market):
    with pytest.raises(InputError, match=f"^moved.*{message}"):
        market.moved(**shifts)
