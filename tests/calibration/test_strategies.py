import re

import numpy as np
import polars as pl
import pytest
from scipy import integrate

import jaxlgm
from jaxlgm.calibration.strategy import STRATEGIES
from tests.calibration import known_model
from tests.calibration.known_model import CALLS, NOTICES, STRIKE, Model, years
from tests.markets import BP, EURIBOR, FALLING, SOFR, deals, flat_market, moved, npvs, price_one, totals

pytestmark = pytest.mark.usefixtures("x64")

KNOTS = np.append(years(CALLS), 20)
H_CURVE = np.cumsum(np.diff(KNOTS, prepend=0) * [1, 1, 0.96, 0.95, 0.88, 0.87, 0.9, 0.8, 0.75, 0.74])
ZETA_CURVE = np.cumsum(np.array([6, 7, 8, 7, 9, 10, 9, 12, 13]) * 1e-5)
SLOW = re.compile(r"\+(row|caplets)|column\+|(column|caplets|custom|row)-linear|(column|caplets|custom)-kappa")
SETTINGS = {
    "mean_reversion": 0.04,
    "kappa_curve": {"3Y": 0.01, "6Y": 0.08, "7Y": -0.02},
    "h_curve": dict(zip(KNOTS.tolist(), H_CURVE.tolist(), strict=True)),
    "zeta_curve": dict(zip(years(NOTICES).tolist(), ZETA_CURVE.tolist(), strict=True)),
    "long_column_tenor": "3Y",
    "instruments": pl.DataFrame({"expiry": [date.to_date() for date in NOTICES], "tenor": "10Y", "strike": 0.029}),
}


@np.vectorize
def piecewise_kappa_h(time):
    def slope(t):
        return np.exp(-np.interp(t, [0, 3, 6, 106], [0, 0.03, 0.27, -1.73]))

    return integrate.quad(slope, 0, time, points=[t for t in (3, 6) if t < time], epsabs=1e-13)[0]


def truth(name):
    """A model that the strategy can represent."""
    H, zeta = (lambda t: np.interp(t, KNOTS, H_CURVE)), (lambda t: np.interp(t, years(NOTICES), ZETA_CURVE))
    if name.endswith("kappa-curve"):
        return Model(piecewise_kappa_h, zeta)
    if name.endswith("linear-zeta"):
        return Model(H, lambda t: 7e-5 * t)
    return Model(H if re.search(r"[-+]", name) else lambda t: -np.exp(-0.04 * t) / 0.04, zeta)


def assert_vega_is_a_difference(market, book, config, step=1e-6):
    """Along one random move of every vol quote, which tests all buckets at once."""
    risks, random, moves, expected = jaxlgm.risk(deals(*book), market, config), np.random.default_rng(0), {}, 0
    for index, cubes in market._data.vols.items():
        for kind, cube in cubes.items():
            name, lattice = next(iter(cube.lattices.items()))
            moves[index, kind, name] = move = random.uniform(0.5, 1.5, lattice.values.shape)
            shares = {
                (expiry, other): move[i, j]
                for i, expiry in enumerate(lattice.labels[0])
                for j, other in enumerate(lattice.labels[1])
            }
            own = risks.filter(factor=index, measure="vega" if kind == "swaption" else "caplet_vega")
            expected += sum(
                shares[expiry, tenor or strike] * value
                for expiry, tenor, strike, value in own["expiry", "tenor", "offset", "value"].rows()
            )
    up, down = (
        npvs(moved(market, vols={key: h * move for key, move in moves.items()}), *book, config=config)
        for h in (step, -step)
    )
    assert expected == pytest.approx((up - down).sum() / (2e4 * step), rel=1e-3, abs=1e-6)
    return risks


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if SLOW.search(name) else name for name in STRATEGIES]
)
def test_a_known_model_is_recovered(name, tmp_path):
    model, config, book = truth(name), jaxlgm.Config(strategy=name, **SETTINGS), deals(fixed_rate=STRIKE)
    instruments = jaxlgm.risk_report(book, known_model.market(tmp_path), config).swaption_hedges
    vols = {
        (row["expiry"], row["tenor"]): known_model.normal_vol(model, row) for row in instruments.iter_rows(named=True)
    }
    market = known_model.market(tmp_path, vols)
    (found,) = jaxlgm.price(book, market, config).iter_rows(named=True)
    assert found["status"] == "ok", found["message"]
    assert (found["calibration_error"] or 0) < 1e-7  # bp of vol; no vega here is over 10, so 1e-10 of notional
    assert found["npv"] == pytest.approx(model.bermudan(), abs=0.003 * BP)
    assert len(instruments) >= 9 * (name != "given-model")
    assert_vega_is_a_difference(market, [{"fixed_rate": STRIKE}], config)


def test_a_strategy_by_column_and_by_other_names(tmp_path):
    market = known_model.market(tmp_path)
    found = npvs(
        market,
        {},
        {"strategy": "Row + Diagonal"},
        {"strategy": "diagonal"},
        config=jaxlgm.Config(strategy="diagonal+row"),
    )
    assert found[0] == found[1] != found[2] == npvs(market)[0]


@pytest.mark.slow
def test_gamma_through_the_solver_of_h(tmp_path):
    market, config = known_model.market(tmp_path), jaxlgm.Config(strategy="diagonal-linear-zeta", tolerance_bp=1e-4)
    up, mid, down = (npvs(moved(market, {EURIBOR: step}), config=config) for step in (2e-4, 0, -2e-4))
    np.testing.assert_allclose(
        totals(jaxlgm.risk(deals(), market, config, gamma=True), "gamma"), (up - 2 * mid + down) / 4, 1e-3
    )


@pytest.mark.parametrize("name", ["diagonal-linear-zeta", "diagonal+column", "diagonal+row"])
def test_infeasible_quotes_get_the_nearest_model_and_a_warning(name, tmp_path):
    first, second = (date.to_date() for date in NOTICES[:2])
    market = known_model.market(
        tmp_path, {(first, 1): 0.045, (first, 9): 0.004, (second, 1): 0.0001, (first, 2): 0.005}
    )
    config = jaxlgm.Config(strategy=name)
    found = jaxlgm.explain(deals(), market, config)
    assert "nearest feasible model" in found.prices["message"][0] and found.prices["calibration_error"][0] > 1
    assert (np.diff(found.model["zeta"]) >= 0).all() and (np.diff(found.model["H"]) > 0).all()
    assert_vega_is_a_difference(market, [{}], config, step=1e-7)


def test_thinning(tmp_path):
    market, book = (
        flat_market(tmp_path, vols=FALLING.replace("0.006", "0.009")),
        deals(call_frequency="3M", end="2033-03-18"),
    )
    every, thinned = (jaxlgm.explain(book, market, jaxlgm.Config(min_spacing=each)) for each in (None, "6M"))
    assert thinned.instruments["expiry"].equals(every.instruments["expiry"].gather_every(2))
    np.testing.assert_allclose(thinned.model["zeta"].gather_every(2), every.model["zeta"].gather_every(2), rtol=1e-9)
    assert thinned.prices["npv"][0] == pytest.approx(every.prices["npv"][0], rel=0.005)


@pytest.mark.slow
def test_strikes_at_the_money_and_at_the_boundary(market):
    usd = {"index": SOFR, "fixed_rate": 0.045}
    found = jaxlgm.explain(deals({**usd, "strikes": "atm"}, {**usd, "strikes": "boundary"}), market)
    at_the_money, boundary = found.instruments.partition_by("id")
    np.testing.assert_allclose(at_the_money["strike"], at_the_money["forward"], rtol=1e-12)
    np.testing.assert_allclose(boundary["strike"], found.calls.filter(id="d1")["boundary_rate"], atol=2e-6)
    assert set(found.prices["status"]) == {"ok"} and found.prices["npv"][1] > found.prices["npv"][0]
    assert_vega_is_a_difference(market, [usd], jaxlgm.Config(strikes="boundary"))


def test_strikes_that_do_not_settle_are_reported(market):
    spreads = market._data.vols[SOFR]["swaption"].lattices["smile"].axes[2]
    cliff = moved(market, vols={(SOFR, "swaption", "smile"): np.where(spreads > 0.007, -0.0085, 0.01 * (spreads > 0))})
    assert "did not converge" in price_one(cliff, index=SOFR, fixed_rate=0.04, strikes="boundary")["message"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"strategy": "diagonal+rwo"}, "did you mean diagonal+row"),
        ({"strategy": "diagonal-given-h"}, "needs the setting h_curve"),
        ({"h_curve": {"1Y": 1, "2Y": 0.5}}, "h_curve: it must rise"),
        ({"kappa_curve": {"soon": 0.01}}, "kappa_curve"),
        ({"kappa_curve": {}}, "kappa_curve"),
        ({"column_tenor": "1W"}, "column_tenor"),
        ({"instruments": pl.DataFrame({"expiry": ["2020-01-01"], "tenor": ["5Y"]})}, "not after the valuation date"),
        ({"instruments": pl.DataFrame({"id": ["x"], "expiry": ["1Y"], "tenor": ["5Y"]})}, "no deal has the id x"),
    ],
)
def test_bad_settings(flat, settings, cause):
    with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
        jaxlgm.price(deals(), flat, jaxlgm.Config(**settings))


def test_what_a_strategy_lacks_fails_its_deals_alone(flat):
    own = pl.DataFrame({"id": ["d3", "d3"], "expiry": ["1Y", "12M"], "tenor": ["5Y", "2Y"]})
    book = deals(
        {"strategy": "caplets"}, {"strategy": "row-given-zeta"}, {"strategy": "custom"}, {"strategy": "custom"}, {}
    )
    *messages, last = jaxlgm.price(book, flat, jaxlgm.Config(instruments=own))["message"]
    causes = [f"[caplets.{EURIBOR}]", "zeta_curve", "no row for this deal", "the same day"]
    assert all(cause in message for cause, message in zip(causes, messages, strict=True)) and last is None
