"""SABR smiles: their vols against QuantLib's, their fit, and the risks through it."""

import re
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from scipy.optimize import brentq

import jaxlgm
from jaxlgm.market.quote_tree import labels_of
from jaxlgm.numerics.sabr import Backbone, Smile
from tests.markets import BP, EURIBOR, SOFR, deals, npvs, parallel, price_one, totals, write_market

PILLARS = list(product(("1Y", "5Y", "10Y"), ("2Y", "10Y")))
OFFSETS = (-0.02, -0.01, -0.005, 0.005, 0.01, 0.02)
RHO = np.array([0.3, 0.1, -0.1, -0.25, 0.0, -0.4])
NU = np.array([0.7, 0.55, 0.4, 0.35, 0.3, 0.22])
GIVEN = "expiry,tenor,rho,nu\n" + "".join(f"{e},{t},{r},{n}\n" for (e, t), r, n in zip(PILLARS, RHO, NU, strict=True))
ANY_SMILE = "expiry,tenor,offset,spread\n" + "".join(
    f"{e},{t},{offset},{abs(offset) / 50}\n" for e, t in PILLARS for offset in OFFSETS
)
SABR = 'type = "normal"\nsmile_model = "sabr"\nbeta = 0.5\nsabr_shift = 0.03\n'


def quantlib_vol(strike, forward, expiry, at_the_money, beta, nu, rho, shift, is_lognormal):
    kind = ql.ShiftedLognormal if is_lognormal else ql.Normal

    def vol(strike, alpha):
        return ql.shiftedSabrVolatility(strike, forward, expiry, alpha, beta, nu, rho, shift, kind)

    rough = at_the_money * (forward + shift) ** (is_lognormal - beta)
    return vol(strike, brentq(lambda alpha: vol(forward, alpha) - at_the_money, rough / 2, 1.5 * rough, xtol=1e-16))


def market_with(folder, settings, vol=0.009, rate=0.03, **files):
    text = f'[curves.{EURIBOR}]\nfile = "curve.csv"\n[vols.{EURIBOR}]\nfile = "atm.csv"\n{settings}'
    text += "".join(f'{name} = "{name}.csv"\n' for name in files)
    curve = f"date,zero_rate\n2031-03-16,{rate - 0.004}\n2066-03-16,{rate}\n"
    atm = f"expiry,2Y,10Y\n1Y,{vol},{0.95 * vol}\n10Y,{0.9 * vol},{0.85 * vol}\n"
    return jaxlgm.read_market(write_market(folder, text, curve=curve, atm=atm, **files))


@pytest.mark.parametrize(("beta", "is_lognormal"), list(product((0.0, 0.4, 1.0), (False, True))))
def test_vols_equal_quantlibs(x64, beta, is_lognormal):
    strikes = 0.03 + np.array([-0.04, -0.02, -0.001, -1e-5, 0, 2e-4, 0.01, 0.08])
    vol = 0.2 if is_lognormal else 0.009
    for expiry, rho, nu in ((0.25, -0.6, 1.2), (10.0, 0.3, 0.3)):
        ours = Smile(expiry, 0.03, vol, rho, nu).vol(jnp.array(strikes), Backbone(beta, 0.02), is_lognormal)
        theirs = [quantlib_vol(strike, 0.03, expiry, vol, beta, nu, rho, 0.02, is_lognormal) for strike in strikes]
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_no_shift_is_the_limit_of_a_large_one(x64):
    strikes = np.array([-0.03, -0.004, 0.02])
    ours = Smile(5.0, -0.004, 0.006, 0.2, 0.4).vol(jnp.array(strikes), Backbone(0.0, None), is_lognormal=False)
    theirs = [quantlib_vol(strike, -0.004, 5.0, 0.006, 0.0, 0.4, 0.2, 100.0, False) for strike in strikes]
    np.testing.assert_allclose(ours, theirs, rtol=1e-7)


@pytest.mark.parametrize("is_lognormal", [False, True])
def test_known_parameters_are_recovered(tmp_path, is_lognormal):
    settings = SABR.replace('"normal"', '"shifted_lognormal"\nshift = 0.03') if is_lognormal else SABR
    vol = 0.16 if is_lognormal else 0.009
    first = market_with(tmp_path, settings, vol, smile=ANY_SMILE)
    pillars = jaxlgm.fit_sabr(first, EURIBOR).parameters
    times = np.repeat(first._data.vols[EURIBOR]["swaption"].sabr.expiries, 2)
    rows = ["expiry,tenor,offset,spread"]
    for (expiry, tenor, forward, at_the_money, *_), time, rho, nu in zip(pillars.rows(), times, RHO, NU, strict=True):
        for offset in OFFSETS:
            quoted = quantlib_vol(forward + offset, forward, time, at_the_money, 0.5, nu, rho, 0.03, is_lognormal)
            rows.append(f"{expiry},{tenor},{offset},{quoted - at_the_money!r}")
    fit = jaxlgm.fit_sabr(market_with(tmp_path, settings, vol, smile="\n".join(rows)), EURIBOR)
    np.testing.assert_allclose(fit.parameters.select("rho", "nu"), np.transpose([RHO, NU]), atol=1e-6)
    assert fit.errors["miss"].abs().max() < 1e-4


def test_a_swaption_between_pillars_reads_interpolated_parameters(tmp_path):
    market = market_with(tmp_path, SABR, sabr=GIVEN)
    terms = {"exercise": "european", "start": "2029-03-20", "end": "2035-03-20", "fixed_rate": 0.045}
    swaption = jaxlgm.explain(deals(terms), market).instruments.row(0, named=True)
    time = (swaption["expiry"] - market.valuation_date).days / 365
    one, five, ten = market._data.vols[EURIBOR]["swaption"].sabr.expiries
    rho, nu = (np.interp(time, [one, five, ten], values.reshape(3, 2).mean(1)) for values in (RHO, NU))
    at_the_money = 0.009 * np.interp(time, [one, ten], [0.975, 0.875])
    expected = quantlib_vol(swaption["strike"], swaption["forward"], time, at_the_money, 0.5, nu, rho, 0.03, False)
    assert swaption["market_vol"] == pytest.approx(expected, rel=1e-9)
    assert abs(expected - at_the_money) > 5e-4


def test_a_negative_density_and_a_poor_fit_are_reported(tmp_path):
    steep = "expiry,tenor,rho,nu\n10Y,10Y,-0.5,0.5\n"
    settings = 'type = "lognormal"\nsmile_model = "sabr"\nbeta = 0.3\n'
    terms = {"exercise": "european", "start": "2046-03-20", "end": "2056-03-20"}
    market = market_with(tmp_path, settings, vol=0.3, sabr=steep)
    low, high = jaxlgm.price(deals({"fixed_rate": 0.004}, {"fixed_rate": 0.04}, **terms), market)["message"]
    assert "density is negative" in low
    assert "density" not in high

    frown = ANY_SMILE.replace(",0.0002\n", ",-0.0006\n")
    assert (
        "SABR misses the quoted smile"
        in price_one(market_with(tmp_path, SABR, smile=frown), fixed_rate=0.04)["message"]
    )


@pytest.mark.parametrize(
    ("settings", "files", "cause"),
    [
        (SABR, {}, "needs a smile to be fitted to, or its parameters"),
        (SABR.replace("beta = 0.5", ""), {"sabr": GIVEN}, "needs a beta from 0 to 1"),
        ('type = "normal"\nbeta = 0.5\n', {}, 'go with smile_model = "sabr"'),
        (SABR, {"sabr": GIVEN.replace("0.3,0.7", "30,0.7")}, "line 2, column rho"),
        (SABR, {"smile": "expiry,tenor,offset,spread\n1Y,2Y,0.01,0.0002\n"}, "2 strikes or more"),
        (SABR, {"smile": ANY_SMILE, "rate": -0.03}, "needs a larger sabr_shift"),
    ],
)
def test_bad_settings(tmp_path, settings, files, cause):
    with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
        market_with(tmp_path, settings, **files)


@pytest.fixture(scope="module")
def sabr(sample):
    return jaxlgm.read_market(sample / "sabr.toml")


BOOK = deals({"fixed_rate": 0.052}, {"fixed_rate": 0.03, "product": "callable_swap", "side": "receiver"}, index=SOFR)
ON_FLOWS = {"min_spacing": "1M", "strategy": "column"}


def difference(market, section, index, direction, config=None, book=BOOK):
    """The change in each price along a direction in some quotes, from markets that are fitted afresh."""
    up, down = (
        market.with_quotes({section: {index: market.quotes[section][index] + sign * direction}}) for sign in (1, -1)
    )
    return (jaxlgm.price(book, up, config)["npv"] - jaxlgm.price(book, down, config)["npv"]).to_numpy() / 2


def along(risks, measure, weights):
    """Each deal's risks of one measure, weighted by their labels."""
    own = risks.filter(measure=measure)
    by_label = [weights[tuple(filter(None, row))] for row in own.select("expiry", "tenor", "offset").rows()]
    return totals(own.with_columns(pl.col("value") * pl.Series(by_label)), measure)


@pytest.mark.parametrize("config", [None, ON_FLOWS], ids=["moments", "flows"])
def test_risks_pass_through_the_fit(sabr, config):
    risks = jaxlgm.risk(BOOK, sabr, config)
    labels = labels_of(sabr._data)
    for measure, section in (("delta", "curves"), ("vega", "vols"), ("smile_vega", "smiles")):
        names = labels[section][SOFR]
        weights = np.random.default_rng(1).uniform(0, 1, names.shape)
        by_label = {tuple(name.split(" x ")): weight for name, weight in zip(names.flat, weights.flat, strict=True)}
        expected = 100 * difference(sabr, section, SOFR, 1e-6 * weights, config)
        np.testing.assert_allclose(along(risks, measure, by_label), expected, rtol=2e-5)


def test_given_parameters_price_as_the_fit_and_have_its_risks(sabr, sample, tmp_path):
    jaxlgm.fit_sabr(sabr, SOFR).parameters.write_csv(tmp_path / "parameters.csv")
    text = (sample / "sabr.toml").read_text().replace('file = "', f'file = "{sample}/')
    (tmp_path / "given.toml").write_text(text.replace('smile = "sofr_smile.csv"', 'sabr = "parameters.csv"'))
    given = jaxlgm.read_market(tmp_path / "given.toml")
    fitted_risks, given_risks = (jaxlgm.risk(BOOK, market) for market in (sabr, given))
    for measure in ("npv", "sabr_rho", "sabr_nu"):
        np.testing.assert_allclose(totals(given_risks, measure), totals(fitted_risks, measure), rtol=1e-9)
    for measure in ("sabr_rho", "sabr_nu"):
        np.testing.assert_allclose(
            totals(given_risks, measure), 100 * difference(given, measure, SOFR, 1e-4), rtol=1e-5
        )
    moves = pl.DataFrame({"scenario": ["steeper"], "type": ["sabr_rho"], "shift": [1e-4]})
    pnl = jaxlgm.scenarios(BOOK, given, moves=moves).pnl["pnl"]
    np.testing.assert_allclose(100 * pnl, totals(given_risks, "sabr_rho"), rtol=1e-3)
    with pytest.raises(jaxlgm.InputError, match="ρ must be within ±1"):
        given.with_quotes({"sabr_rho": {SOFR: 1.5}})


def test_gamma_is_smooth_across_the_quoted_strikes(sabr):
    """A move of 10 bp takes many of an American's strikes across a quote, where a linear smile has a kink."""
    book = deals({"exercise": "american", "fixed_rate": 0.04, "end": "2031-03-18"}, index=SOFR)
    up, down = (totals(jaxlgm.risk(book, parallel(sabr, step)), "delta") for step in (1e-3, -1e-3))
    np.testing.assert_allclose(totals(jaxlgm.risk(book, sabr, gamma=True), "gamma"), (up - down) / 20, rtol=0.01)


def test_scenarios_fit_the_smile_again(sabr):
    moves = pl.DataFrame({"scenario": "both", "type": ["parallel", "smile"], "shift": ["50bp", "3bp"]})
    moved = sabr.moved(curves="50bp", smiles="3bp")
    expected = jaxlgm.price(BOOK, moved)["npv"] - jaxlgm.price(BOOK, sabr)["npv"]
    np.testing.assert_allclose(jaxlgm.scenarios(BOOK, sabr, moves=moves).pnl["pnl"], expected, atol=1e-3 * BP)


def test_a_bond_and_a_second_series_take_the_smile(sabr, market):
    bond = {"product": "callable_bond", "side": None, "fixed_rate": 0.07, "issuer": "ACME", "first_call": "2029-03-18"}
    for terms in (bond, {"fixed_rate": 0.05, "strategy": "diagonal+caplets"}):
        under_sabr, linear = (npvs(each, terms, index=SOFR)[0] for each in (sabr, market))
        assert 0.001 * BP < abs(under_sabr - linear) < 5 * BP


@pytest.mark.slow
def test_a_compiled_book_fits_the_smile_too(sabr, x64):
    book = jaxlgm.compile_book(BOOK[:1], sabr)
    slopes = jax.grad(lambda quotes: book.npv(quotes).sum())(book.quotes)
    risks = jaxlgm.risk(BOOK[:1], sabr)
    for measure, section in (("delta", "curves"), ("vega", "vols"), ("smile_vega", "smiles")):
        assert 1e-4 * slopes[section][SOFR].sum() == pytest.approx(totals(risks, measure)[0], rel=1e-7)
