import numpy as np
import polars as pl
import pytest

import jaxlgm
from jaxlgm.cli.main import run
from tests.markets import BP, EURIBOR, SOFR, deals, npvs, totals

MATRIX = [
    {"start": f"{2026 + x}-03-18", "end": f"{2026 + y}-03-18"} for y, x in [(5, 1), (5, 3), (10, 1), (10, 3), (10, 6)]
]
KAPPAS = [0.0, 0.02, -0.015, 0.05, 0.12]


def quoted(book, prices):
    return deals(*({**deal, "price": price} for deal, price in zip(book, prices, strict=True)))


def test_the_matrix_fit_trades_smoothness_for_error_and_prices_as_it_says(sample, market, tmp_path):
    rough, smooth = (jaxlgm.fit_matrix(market, EURIBOR, smoothness=each) for each in (0.01, 100))
    assert rough.converged and smooth.converged
    assert rough.errors["error_bp"].std() < smooth.errors["error_bp"].std() < 1e4 * smooth.errors["market_vol"].std()

    assert (
        run(["fit-matrix", EURIBOR, "--market", str(sample / "market.toml"), "--out", str(tmp_path / "run.toml")]) == 0
    )
    european = {"exercise": "european", "start": "2031-03-19", "end": "2036-03-19"}
    european["fixed_rate"] = jaxlgm.explain(deals(european), market).instruments["forward"][0]
    cell = jaxlgm.fit_matrix(market, EURIBOR).errors.filter(expiry="5Y", tenor="5Y").row(0, named=True)
    ratio = npvs(market, european, config=tmp_path / "run.toml") / npvs(market, european)
    assert ratio[0] == pytest.approx(cell["model_vol"] / cell["market_vol"], rel=1e-8)


def test_more_parameters_than_instruments(flat):
    with pytest.raises(jaxlgm.InputError, match=r"more parameters \(11\) than instruments \(4\)"):
        jaxlgm.fit_matrix(flat, EURIBOR)
    with pytest.raises(jaxlgm.InputError, match=r"more parameters \(2\) than instruments \(1\)"):
        jaxlgm.implied_kappa(deals(price=4e5), flat, coterminal=True, knots=["5Y", "10Y"])


def test_an_implied_kappa_matrix_reprices_its_quotes(flat, tmp_path):
    prices = npvs(flat, *({**deal, "mean_reversion": kappa} for deal, kappa in zip(MATRIX, KAPPAS, strict=True)))
    found = jaxlgm.implied_kappa(quoted([*MATRIX, {}, {"exercise": "european"}], [*prices, 1e3, 1e5]), flat)
    np.testing.assert_allclose(found.deals["kappa"][:5], KAPPAS, atol=1e-5)
    assert "no κ from" in found.deals["message"][5] and "one call" in found.deals["message"][6]
    assert found.kappa_matrix.columns == ["maturity", "1Y", "3Y", "6Y"] and found.kappa_matrix["6Y"][0] is None

    found.kappa_matrix.write_csv(tmp_path / "kappa.csv")
    (tmp_path / "run.toml").write_text('kappa_matrix = "kappa.csv"')
    between = {"start": "2028-03-18", "end": "2033-09-18"}
    expected = [*prices, *npvs(flat, {**between, "mean_reversion": 0.01375}, {"mean_reversion": 0.07})]
    np.testing.assert_allclose(
        npvs(flat, *MATRIX, between, {"mean_reversion": 0.07}, config=tmp_path / "run.toml"), expected, atol=0.003 * BP
    )


def test_a_coterminal_kappa_curve_is_recovered(flat):
    curve = {"3Y": 0.01, "6Y": 0.06, "10Y": 0.025}
    prices = npvs(flat, *MATRIX[2:], config=jaxlgm.Config(strategy="diagonal-kappa-curve", kappa_curve=curve))
    found = jaxlgm.implied_kappa(quoted(MATRIX[2:], prices), flat, coterminal=True)
    assert found.kappa_curve == pytest.approx(curve, abs=1e-4) and set(found.deals["status"]) == {"ok"}
    with pytest.raises(jaxlgm.InputError, match="one maturity"):
        jaxlgm.implied_kappa(quoted(MATRIX, [1e5] * 5), flat, coterminal=True)


def test_the_adjuster_repairs_a_poor_calibration(market):
    """Calibrated to a column, then adjusted to the diagonal, a deal comes close to its diagonal price."""
    diagonal = jaxlgm.risk_report(deals(), market)
    hedges = diagonal.swaption_hedges.select("expiry", tenor=pl.lit("2036-03-18"))
    found = jaxlgm.adjust(
        deals({}, {"strategy": "column"}, {"exercise": "european", "strategy": "column"}), market, hedges=hedges
    )
    same, column, european = found.prices.iter_rows(named=True)
    assert abs(same["adjustment"]) < 1e-6 * BP and column["residual_vega"] < 1e-6
    np.testing.assert_allclose(
        found.hedges.filter(id="d0")["hedge_notional"], diagonal.swaption_hedges["hedge_notional"], rtol=1e-6
    )
    assert abs(column["adjusted_npv"] - same["npv"]) < 0.05 * abs(column["npv"] - same["npv"])
    assert found.hedges.filter(id="d1")["vega"].sum() == pytest.approx(totals(diagonal.risks, "vega")[0], rel=0.02)
    hedged = found.hedges.filter(id="d2")
    assert european["adjustment"] == pytest.approx((hedged["market_value"] - hedged["model_value"]).sum(), rel=1e-9)


def test_a_european_adjusted_to_its_own_swaption_has_the_markets_price(market):
    book = deals({"strategy": "column"}, {}, exercise="european")
    own = jaxlgm.risk_report(book[1:], market).swaption_hedges.select("expiry", tenor=pl.lit("2036-03-18"))
    poorly_calibrated, quoted = jaxlgm.adjust(book, market, hedges=own).prices.iter_rows(named=True)
    assert abs(poorly_calibrated["npv"] - quoted["npv"]) > 5 * BP
    assert poorly_calibrated["adjusted_npv"] == pytest.approx(quoted["npv"], abs=0.01 * BP)


def test_too_few_hedges_leave_vega_behind(market):
    found = jaxlgm.adjust(deals(), market, hedges=pl.DataFrame({"expiry": ["2Y", "5Y"], "tenor": ["8Y", "5Y"]}))
    assert len(found.hedges) == 2 and found.prices["residual_vega"][0] > 100


@pytest.mark.parametrize("coterminal", [False, True])
def test_products_without_calls_imply_nothing_and_stay_out_of_the_fit(market, coterminal):
    (price,) = npvs(market, {"index": SOFR, "mean_reversion": 0.06})
    others = [{"product": name, "side": None} for name in ("bond", "cap")] + [{"product": "swap"}]
    found = jaxlgm.implied_kappa(deals(*others, {}, index=SOFR, price=price), market, coterminal=coterminal).deals
    assert found["message"].head(3).str.ends_with("it has no call left, so it implies no κ").all()
    assert found["kappa"].to_list() == [None, None, None, pytest.approx(0.06, abs=1e-5)]
