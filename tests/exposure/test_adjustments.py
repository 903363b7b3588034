"""CVA and DVA: their values, each deal's share, and their risks against differences on the same paths."""

import numpy as np
import polars as pl
import pytest

import jaxlgm
from tests.markets import BP, EURIBOR, SOFR, TODAY, deals

BOOK = deals(
    {"netting_set": "ACME", "fixed_rate": 0.04, "end": "2033-03-18"},
    {"netting_set": "ACME", "product": "callable_swap", "side": "receiver", "fixed_rate": 0.045},
    {"netting_set": "secured", "product": "swap", "fixed_rate": 0.038},
    {"netting_set": "secured", "product": "swap", "side": "receiver", "fixed_rate": 0.04, "end": "2031-03-18"},
    index=SOFR,
)
TERMS = pl.DataFrame({"netting_set": ["secured"], "counterparty": "acme", "threshold": 3e5, "own_threshold": 1e5})
OPTIONS = {"paths": 1024, "netting_sets": TERMS, "own_credit": "ACME"}


@pytest.fixture(scope="module")
def report(market):
    return jaxlgm.exposure_report(BOOK, market, risks=True, **OPTIONS)


def test_the_cva_of_an_option_is_its_price_times_the_expected_loss():
    """A cash-settled European's discounted exposure is its price until it expires."""
    curve = jaxlgm.YieldCurve(zero_rates={"2066-03-16": 0.03})
    credit = jaxlgm.CreditCurve(spreads={"10Y": 0.012}, quotes="spreads", recovery=0.4)
    market = jaxlgm.make_market(TODAY, curves={EURIBOR: curve}, credit={"ACME": credit})
    book = deals(start="2031-03-18", exercise="european", settlement="cash", hw_volatility=0.01, netting_set="ACME")
    found = jaxlgm.exposure_report(book, market, dates=["1Y", "3Y", "2031-03-13", "2031-03-14"], own_credit="ACME")
    (summary,) = found.netting_sets.iter_rows(named=True)
    expected = summary["npv"] * 0.6 * -np.expm1(-0.012 / 0.6 * 1823.5 / 365)
    assert summary["cva"] == pytest.approx(expected, abs=4 * summary["cva_error"])
    assert summary["cva_error"] < 0.01 * expected
    assert summary["dva"] < 1e-4 * expected


def test_shares_add_up_and_gaps_are_reported(report, market):
    shares = report.deals.group_by("netting_set", maintain_order=True).agg(pl.sum("cva", "dva"))
    np.testing.assert_allclose(shares.select("cva", "dva"), report.netting_sets.select("cva", "dva"), rtol=1e-9)
    assert report.deals["cva"][3] < 0  # it offsets the other swap of its set

    fit = jaxlgm.fit_matrix(market, SOFR)
    shared = jaxlgm.price(
        BOOK, market, {"strategy": "given-model", "h_curve": fit.h_curve, "zeta_curve": fit.zeta_curve}
    )
    gaps = shared["npv"] - jaxlgm.price(BOOK, market)["npv"]
    np.testing.assert_allclose(report.deals["gap"], gaps, atol=0.03 * BP)
    assert gaps.abs().max() > BP


def test_a_given_model_is_used(report, market):
    fit = jaxlgm.fit_matrix(market, SOFR)
    config = {"h_curve": fit.h_curve, "zeta_curve": {time: 4 * zeta for time, zeta in fit.zeta_curve.items()}}
    doubled = jaxlgm.exposure(BOOK[2], market, config, paths=1024, dates=["1Y"])
    usual = jaxlgm.exposure(BOOK[2], market, paths=1024, dates=["1Y"])
    assert doubled["pfe"][1] - doubled["mean"][0] == pytest.approx(2 * (usual["pfe"][1] - usual["mean"][0]), rel=0.1)


@pytest.mark.parametrize(
    ("measure", "label", "shift"),
    [
        ("delta", {"tenor": "10Y"}, lambda size: {"curves": {SOFR: {"10Y": size}}}),
        ("delta", {}, lambda size: {"curves": size}),
        ("vega", {"expiry": "5Y", "tenor": "5Y"}, lambda size: {"vols": {SOFR: {("5Y", "5Y"): size}}}),
        ("vega", {}, lambda size: {"vols": size}),
        ("credit", {"tenor": "5Y"}, lambda size: {"credit": {"ACME": {"5Y": size}}}),
    ],
)
def test_buckets_equal_differences_on_the_same_paths(report, market, measure, label, shift):
    """The step is small, since an exposure has a kink on every path."""
    up, down = (
        jaxlgm.exposure_report(BOOK, market.moved(**shift(size)), **OPTIONS).netting_sets for size in (1e-6, -1e-6)
    )
    for name in ("cva", "dva"):
        bucket = report.risks.filter(adjustment=name, measure=measure, **label)["value"].sum()
        assert bucket == pytest.approx(50 * (up[name].sum() - down[name].sum()), rel=0.002)


def test_the_page(report, tmp_path):
    report.write_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.count('class="plot"') == 4
    assert f"{report.netting_sets['cva'][0]:,.0f}" in page
    assert "CVA vega, USD" in page
    assert "http" not in page
