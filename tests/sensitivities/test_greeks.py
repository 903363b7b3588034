"""Risks against central differences of the whole pipeline."""

import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxlgm
from tests.markets import EURIBOR, FALLING, NOTIONAL, SOFR, deals, flat_market, moved, npvs, parallel, totals

USD = {"index": SOFR, "fixed_rate": 0.045}
BOOK = [
    USD,
    {**USD, "side": "receiver", "position": "short", "call_frequency": "6M", "fee": 2e4, "notice": "30D"},
    {**USD, "product": "callable_swap", "start": "2025-10-07", "end": "2040-10-07"},
    {**USD, "exercise": "european", "start": "2030-05-06"},
    {**USD, "product": "swap"},
    {"spread": 0.002, "mean_reversion": 0},
    {"notionals": "1e7|8e6|5e6", "hw_volatility": 0.007},
]
FLOOR = 1e-8 * NOTIONAL  # per bp: a thousandth of one bp of a one-year swap's delta, or less


@pytest.fixture(scope="module")
def report(market):
    return jaxlgm.risk_report(deals(*BOOK), market)


def bucket(risks, **labels):
    found = dict(risks.filter(**labels).select("id", "value").iter_rows())
    return np.array([found.get(name, 0.0) for name in risks["id"].unique(maintain_order=True)])


def difference(bumped, step, book=BOOK):
    return (npvs(bumped(step), *book) - npvs(bumped(-step), *book)) / (2 * step) * 1e-4


@pytest.mark.parametrize("curve", [SOFR, EURIBOR, "EUR-ESTR"])
def test_every_delta_bucket(market, report, curve):
    labels = market._data.curves[curve].labels
    for label, unit in zip(labels, np.eye(len(labels)), strict=True):
        expected = difference(lambda step, unit=unit: moved(market, {curve: step * unit}), 1e-7)
        np.testing.assert_allclose(
            bucket(report.risks, measure="delta", factor=curve, tenor=label), expected, 1e-3, FLOOR / 100
        )


@pytest.mark.parametrize(("measure", "file"), [("vega", "sofr_vols.csv"), ("smile_vega", "sofr_smile.csv")])
def test_vega_buckets_against_edited_files(sample, report, tmp_path, measure, file):
    shutil.copytree(sample, tmp_path, dirs_exist_ok=True)
    quotes, touched = pl.read_csv(sample / file), report.risks.filter(measure=measure, factor=SOFR)
    for expiry, tenor, offset in (
        touched.select("expiry", "tenor", "offset").unique(maintain_order=True).gather_every(5).rows()
    ):
        at = (pl.col("expiry") == expiry) & (
            (pl.col("tenor") == tenor) & (pl.col("offset") == offset) if offset else True
        )

        def bumped(step, at=at, column="spread" if offset else tenor):
            quotes.with_columns(pl.col(column) + 1e4 * step * at).write_csv(tmp_path / file)
            return tmp_path / "market.toml"

        labels = {"expiry": expiry, "tenor": tenor} | ({"offset": offset} if offset else {})
        found = bucket(report.risks, measure=measure, factor=SOFR, **labels)
        np.testing.assert_allclose(found, difference(bumped, 1e-6), 1e-3, FLOOR / 100)
        assert found.any()


def test_lognormal_vega_is_per_vol_point(tmp_path):
    def at(step):
        return flat_market(tmp_path, vol=0.2 + step, kind='type = "shifted_lognormal"\nshift = 0.01')

    np.testing.assert_allclose(totals(jaxlgm.risk(deals(), at(0)), "vega"), 100 * difference(at, 1e-5, [{}]), 1e-3)


def test_kappa(market, report):
    up, down = (
        npvs(market, *({**deal, "mean_reversion": deal.get("mean_reversion", 0.03) + step} for deal in BOOK))
        for step in (1e-5, -1e-5)
    )
    np.testing.assert_allclose(totals(report.risks, "kappa"), (up - down) / 2e-3, 1e-3, FLOOR)


@pytest.mark.slow
def test_edge_cases_have_finite_and_correct_risk(tmp_path):
    market = flat_market(tmp_path, vols=FALLING)
    book = [
        *({}, {"side": "receiver", "mean_reversion": 0}, {"fixed_rate": 0.02, "mean_reversion": -0.02}),
        *({"fixed_rate": 0.065}, {"fixed_rate": 0.15, "side": "receiver"}, {"fixed_rate": -0.05}, {"fixed_rate": 0}),
        *({"start": "2026-03-19", "end": "2035-03-19"}, {"start": "2016-06-10", "end": "2026-06-10"}),
        {"fixed_rate": 0.025, "call_frequency": "3M", "end": "2033-03-18"},
        *({"notionals": "1e7|1e7|0"}, {"hw_volatility": 0, "fixed_rate": 0.02}),
    ]
    risks = jaxlgm.risk(deals(*book), market, gamma=True)
    assert risks["value"].is_finite().all() and risks["value"].null_count() == 0
    assert "held level" in risks["message"][0] and risks.filter(id="d8")["measure"].to_list() == ["npv"]
    vega = difference(lambda step: moved(market, vols={(EURIBOR, "swaption", "atm"): step}), 5e-5, book)
    np.testing.assert_allclose(totals(risks, "vega"), vega, 1e-3, FLOOR)
    np.testing.assert_allclose(
        totals(risks, "delta"), difference(lambda step: parallel(market, step), 5e-5, book), 1e-3, FLOOR
    )
    up, mid, down = (
        npvs(parallel(market, step), *book, config=jaxlgm.Config(tolerance_bp=1e-4)) for step in (5e-4, 0, -5e-4)
    )
    np.testing.assert_allclose(totals(risks, "gamma"), (up - 2 * mid + down) / 25, 1e-2, FLOOR / 100)


def test_gamma_and_its_matrix(market):
    found = jaxlgm.risk_report(deals(*BOOK[:-1]), market, gamma=True, gamma_matrix=True)
    up, mid, down = (npvs(parallel(market, step), *BOOK[:-1]) for step in (2e-5, 0, -2e-5))
    np.testing.assert_allclose(totals(found.risks, "gamma"), (up - 2 * mid + down) / 0.04, 1e-2)
    for currency, total in found.totals.filter(measure="gamma").select("currency", "value").rows():
        assert found.gamma_matrix.filter(currency=currency)["value"].sum() == pytest.approx(total, rel=1e-9)

    for curve, label in [(SOFR, "7Y"), ("EUR-ESTR", "5Y"), (EURIBOR, "10Y")]:
        unit = np.array(market._data.curves[curve].labels) == label
        above, below = (
            jaxlgm.risk_report(deals(*BOOK[:-1]), moved(market, {curve: step * unit})).totals for step in (1e-5, -1e-5)
        )
        changes = above.join(below, on=["measure", "factor", "tenor"]).filter(measure="delta")
        row = found.gamma_matrix.filter(other_factor=curve, other_tenor=label).join(
            changes, on=["factor", "tenor"], suffix="_up"
        )
        np.testing.assert_allclose(row["value"], (row["value_up"] - row["value_right"]) / 0.2, 1e-2, 1e-4)
        assert len(row) > 5


@pytest.mark.slow
def test_delta_and_vega_are_smooth_along_a_sweep(flat):
    sweep = [jaxlgm.risk(deals(), parallel(flat, 1e-4 * shift)) for shift in range(-100, 101)]
    npv, delta, vega = (
        np.concatenate([totals(risks, measure) for risks in sweep]) for measure in ("npv", "delta", "vega")
    )
    np.testing.assert_allclose(delta[1:-1], (npv[2:] - npv[:-2]) / 2, 1e-3)
    for risk in (delta, vega):
        assert np.abs(np.diff(risk, 3)).max() < 1e-4 * np.abs(risk).max()


def test_totals_leave_out_deals_that_fail(market, report):
    found = jaxlgm.risk_report(
        deals(
            *BOOK,
            {"side": "?"},
            {
                **USD,
                "product": "swap",
                "start": "2020-03-18",
                "fixed_frequency": "2Y",
                "float_frequency": "2Y",
                "end": "2031-01-06",
            },
        ),
        market,
    )
    assert_frame_equal(found.totals, report.totals)
    failures = found.risks.filter(pl.col("id").is_in(["d7", "d8"]))
    assert failures["value"].to_list() == [None, None] and "column side" in failures["message"][0]
    dollars = report.risks.filter(pl.col("id") < "d5", measure="vega")["value"].sum()
    assert report.totals.filter(currency="USD", measure="vega")["value"].sum() == pytest.approx(dollars)


def test_a_book_with_nothing_to_price(market):
    for book in (deals().clear(), deals(side="?")):
        found = jaxlgm.risk_report(book, market, gamma=True, theta=True, gamma_matrix=True)
        assert len(found.risks) == len(book) and found.totals.is_empty() and found.swaption_hedges.is_empty()


def test_the_hedges_cancel_delta_and_vega(market):
    found = jaxlgm.risk_report(deals(USD), market)
    calls = jaxlgm.explain(deals(USD), market).calls["call_date"]
    swaptions = [
        {"index": SOFR, "exercise": "european", "first_call": call, "fixed_rate": strike, "notional": abs(size)}
        | {"position": "long" if size > 0 else "short"}
        for call, (strike, size) in zip(
            calls, found.swaption_hedges.select("strike", "hedge_notional").rows(), strict=True
        )
    ]
    hedged = jaxlgm.risk_report(deals(USD, *swaptions), market)
    assert hedged.totals.filter(measure="vega")["value"].abs().max() < 1e-6 * totals(found.risks, "vega")[0]
    np.testing.assert_allclose(found.swaption_hedges["vega"], -totals(hedged.risks, "vega")[1:], 1e-6)

    rates = dict(zip(market._data.curves[SOFR].labels, market._data.curves[SOFR].rates, strict=True))
    swaps = [
        {"index": SOFR, "product": "swap", "start": "2026-03-18", "end": f"{2026 + int(tenor[:-1])}-03-18"}
        | {"fixed_rate": rates[tenor], "notional": abs(size), "side": "receiver" if size > 0 else "payer"}
        for tenor, size in found.swap_hedges.filter(instrument="swap").select("tenor", "hedge_notional").rows()
    ]
    left = jaxlgm.risk_report(deals(USD, *swaps), market).totals.filter(pl.col("tenor") != "ON", measure="delta")
    assert left["value"].abs().max() < 1e-6


def test_the_calibration_jacobian(market):
    found = jaxlgm.calibration_jacobian(deals(), market).filter(parameter="zeta", expiry="5Y", tenor="5Y")
    labels = market._data.vols[EURIBOR]["swaption"].lattices["atm"].labels
    unit = np.outer(*(np.array(axis) == "5Y" for axis in labels))
    up, down = (
        jaxlgm.explain(deals(), moved(market, vols={(EURIBOR, "swaption", "atm"): h * unit})).model
        for h in (1e-6, -1e-6)
    )
    expected = up.select("date", value=(up["zeta"] - down["zeta"]) / 0.02).filter(pl.col("value").abs() > 1e-13)
    assert_frame_equal(found.select("date", "value"), expected, rel_tol=1e-5, abs_tol=0)


def test_the_gamma_matrix_leaves_out_the_swap_of_a_deal_whose_option_fails(market):
    good = {**USD, "product": "callable_swap"}
    bad = good | {"hw_volatility": 0.09, "mean_reversion": -0.5, "notional": 100 * NOTIONAL}
    found = jaxlgm.risk_report(deals(good, bad), market, gamma=True, gamma_matrix=True)
    assert found.prices["status"].to_list() == ["ok", "error"]
    assert found.gamma_matrix["value"].sum() == pytest.approx(totals(found.risks, "gamma")[0], rel=1e-9)
