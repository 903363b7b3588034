import datetime
import io
import re
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import jaxlgm
from jaxlgm.market.handle import market_of
from jaxlgm.measures.revaluation import tail_losses
from tests.markets import BP, EURIBOR, FALLING, SOFR, TODAY, deals, flat_market, moved, npvs, parallel, totals

BOOK = [{}, {"index": SOFR, "fixed_rate": 0.04, "product": "callable_swap"}]
HEADER = "scenario,type,factor,expiry,tenor,offset,shift\n"


def table(text):
    return pl.read_csv(io.StringIO(text), infer_schema=False)


def test_each_kind_of_scenario_equals_a_repricing(market):
    text = HEADER + (
        "up,parallel,,,,,100bp\n"
        "steep,twist,USD-SOFR,,2Y,,-10bp\nsteep,twist,USD-SOFR,,30Y,,0.2%\n"
        "one,quote,EUR-ESTR,,60M,,5bp\n"
        "vols,vol,,,,,10bp\nvols,vol,USD-SOFR,5Y,,,2bp\n"
        "wings,smile,,,,-0.005,3bp\n"
    )
    sofr, smile = market._data.vols[SOFR]["swaption"].lattices.values()
    expected = [
        parallel(market, 0.01),
        moved(market, {SOFR: np.interp(market._data.curves[SOFR].times, [2, 30], [-0.001, 0.002])}),
        moved(market, {"EUR-ESTR": 5e-4 * (np.array(market._data.curves["EUR-ESTR"].labels) == "5Y")}),
        moved(
            market,
            vols={
                (EURIBOR, "swaption", "atm"): 0.001,
                (SOFR, "swaption", "atm"): 0.001 + 2e-4 * (np.array(sofr.labels[0]) == "5Y")[:, None],
            },
        ),
        moved(market, vols={(SOFR, "swaption", "smile"): 3e-4 * (smile.axes[2] == -0.005)}),
    ]
    found = jaxlgm.scenarios(deals(*BOOK), market, moves=table(text))
    pnl = np.transpose([npvs(each, *BOOK) - npvs(market, *BOOK) for each in expected])
    np.testing.assert_allclose(found.pnl["pnl"], pnl.ravel(), atol=1e-6)
    np.testing.assert_allclose(found.totals["pnl"], pnl.ravel(), atol=1e-6)
    assert np.abs(pnl).max(0).min() > 1


def test_a_history_gives_value_at_risk(flat):
    levels = 0.03 + np.cumsum(np.random.default_rng(0).normal(0, 6e-4, 41))
    days = [TODAY - datetime.timedelta(50 - i) for i in range(41)]
    history = pl.DataFrame({"date": days, "type": "parallel", "level": levels}).reverse()
    found = jaxlgm.scenarios(deals(), flat, moves=history)
    losses = [npvs(flat)[0] - npvs(parallel(flat, shift))[0] for shift in np.sort(np.diff(levels))[:2]]
    assert found.totals["scenario"].to_list() == list(map(str, days[1:]))
    assert found.value_at_risk(0.95).row(0) == pytest.approx(("EUR", 0.95, 40, losses[1], np.mean(losses)))


def test_a_tail_that_ends_inside_a_scenario():
    assert tail_losses(-np.arange(1.0, 251), 0.99) == pytest.approx((248, (250 + 249 + 0.5 * 248) / 2.5))


def test_a_deal_that_fails_in_a_scenario_is_reported_and_left_out(flat):
    found = jaxlgm.scenarios(
        deals({}, {"product": "swap"}), flat, moves=table(HEADER + "a,parallel,,,,,1bp\nb,vol,,,,,-90bp\n")
    )
    assert "in scenario b, " in found.prices["message"][0] and set(found.pnl["id"]) == {"d1"}


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,parallel,,,,,25", "row 1, column shift: 25 makes too large a move"),
        ("a,quote,USD-SOFR,,6Y,,1bp", "no USD-SOFR quote 6Y"),
        ("a,parallel,GBP-SONIA,,,,1bp", "not one of"),
        ("a,twist,,,,,1bp", "a tenor alone"),
        ("a,vol,,,,50bp,1bp", "takes no offset"),
        ("a,quote,USD-SOFR,,50Y,,10%", "scenario a: "),
    ],
)
def test_bad_scenarios(market, row, cause):
    with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
        jaxlgm.scenarios(deals(), market, moves=table(HEADER + row))


def next_day(sample, folder, rate_move=0.0, vol_move=0.0):
    shutil.copytree(sample, folder, dirs_exist_ok=True)
    (folder / "market.toml").write_text((sample / "market.toml").read_text().replace("2026-03-16", "2026-03-17"))
    with (folder / "sofr_fixings.csv").open("a") as file:
        file.write("2026-03-16,3.6\n")
    for name in ("sofr.csv", "estr.csv", "euribor6m.csv"):
        pl.read_csv(sample / name).with_columns(pl.col("rate") + rate_move * (1 + pl.row_index() / 10)).write_csv(
            folder / name
        )
    for name in ("sofr_vols.csv", "euribor6m_vols.csv"):
        pl.read_csv(sample / name).with_columns(pl.exclude("expiry") + vol_move).write_csv(folder / name)
    return folder / "market.toml"


def test_theta_is_tomorrows_price_on_the_same_quotes(sample, market, tmp_path):
    book = [*BOOK, {"index": SOFR, "product": "swap", "start": "2025-10-07", "end": "2030-10-07"}]
    found = totals(jaxlgm.risk(deals(*book), market, theta=True), "theta")
    np.testing.assert_allclose(found, npvs(next_day(sample, tmp_path), *book) - npvs(market, *book), atol=1e-5)


def test_theta_keeps_a_coupon_paid_and_a_call_notified_overnight(market):
    paying = {"product": "swap", "start": "2025-03-13", "end": "2030-03-13"}
    deep_in_the_money = {"start": "2026-03-19", "end": "2036-03-19"}
    risks = jaxlgm.risk(deals(paying, deep_in_the_money, index=SOFR, fixed_rate=0.0), market, theta=True)
    assert np.abs(totals(risks, "theta")).max() < 2 * BP


def test_pnl_is_explained(sample, market, tmp_path):
    later = next_day(sample, tmp_path, rate_move=0.04, vol_move=0.5)
    found = jaxlgm.explain_pnl(deals(*BOOK, {"side": "?"}), market, later)
    assert found["pnl"][2] is None and "column side" in found["message"][2]
    found = found.head(2)
    np.testing.assert_allclose(found["pnl"], npvs(later, *BOOK) - npvs(market, *BOOK), atol=1e-5)
    np.testing.assert_allclose(found["vega"], 0.5 * totals(jaxlgm.risk(deals(*BOOK), market), "vega"), rtol=1e-6)
    assert (found["unexplained"].abs() < 0.2 * found["gamma"].abs()).all()


def test_pnl_between_markets_with_other_quotes(flat, tmp_path):
    finer = "expiry,1Y,5Y,60Y\n1Y,0.0081,0.0081,0.0081\n3Y,0.0081,0.0081,0.0081\n"
    found = jaxlgm.explain_pnl(deals(), flat, flat_market(tmp_path, 0.0302, vols=finer)).row(0, named=True)
    assert abs(found["theta"]) < 1e-6 and abs(found["unexplained"]) < 1e-3 * found["pnl"]
    with pytest.raises(jaxlgm.InputError, match="is before"):
        jaxlgm.explain_pnl(deals(), flat, flat_market(tmp_path, vols=FALLING, today=TODAY - datetime.timedelta(3)))


def test_an_index_that_the_later_market_lacks_fails_only_its_deals(market):
    found = jaxlgm.explain_pnl(
        deals(*BOOK), market, market_of(replace(market._data, vols={EURIBOR: market._data.vols[EURIBOR]}))
    )
    assert found["pnl"].to_list() == [0, None] and "the swaption vols of USD-SOFR" in found["message"][1]
