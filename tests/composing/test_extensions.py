"""Strategies, payoffs and models that are defined here, outside the package, and use only its public names."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from scipy import integrate, optimize, stats

import jaxlgm
from jaxlgm import _programs, extend
from tests.composing.buckets import assert_equals_risk
from tests.markets import BP, EURIBOR, NOTIONAL, SOFR, TODAY, deals, npvs, totals

SHARE = 1.0


class ShortAtTheMoney(extend.Strategy):
    name = "short-atm"

    def instruments(self, deal):
        return [extend.Instrument(expiry, "1Y") for expiry in reversed(deal.notifications[:4])]

    def strikes(self, swaptions):
        return swaptions.forward + 0.5 * swaptions.atm_vol


class Limited(extend.Payoff):
    name = "limited_swaption"
    terms = (extend.Term("limit", is_amount=True, low=0), extend.Term("rebate", default=0.0, is_amount=True))

    def value(self, exercise, terms):
        excess = exercise.swap_value - terms["limit"]
        rebate = terms["rebate"] * exercise.is_positive(exercise.par_rate - 0.04)
        return SHARE * (exercise.swap_value - exercise.positive_part(excess) + rebate)


class TwoSpeeds(extend.Model):
    """Each flow grows as the mean of two lognormals, of which one is more volatile and the other less."""

    name = "two-speeds"
    terms = (extend.Term("gap", default=0.0, low=0, high=1, bump=0.1), extend.Term("drift", default=0.0))

    def growth(self, state, zeta, H, terms):
        exposures = [(1 + sign * terms["gap"]) * H for sign in (1, -1)]
        return jnp.exp(terms["drift"] * zeta) * sum(jnp.exp(-h * state - h**2 * zeta / 2) for h in exposures) / 2


class Faster(extend.Model):
    name = "faster"
    terms = (extend.Term("more_reversion", default=0.02),)

    def H(self, time, terms):
        return 3 * jaxlgm.hull_white_h(terms["mean_reversion"] + terms["more_reversion"], time) + 1


@pytest.fixture(autouse=True)
def registered():
    for extension in (ShortAtTheMoney, Limited(), TwoSpeeds, Faster):
        extend.register(extension)


def test_a_strategy_fits_the_swaptions_and_strikes_that_it_picks(market):
    table = deals(index=SOFR, fixed_rate=0.04, strategy="short-atm")
    instruments = jaxlgm.explain(table, market).instruments
    assert instruments["tenor"].to_list() == [1] * 4 and instruments["error_bp"].abs().max() < 1e-6
    at_the_money = jaxlgm.explain(
        table.with_columns(strategy=pl.lit("column"), strikes=pl.lit("atm")), market
    ).instruments
    np.testing.assert_allclose(instruments["strike"], at_the_money["forward"][:4] + at_the_money["market_vol"][:4] / 2)

    same = instruments.select("expiry", "strike", tenor=pl.lit("1Y"))
    listed = npvs(market, {}, index=SOFR, fixed_rate=0.04, config={"strategy": "custom", "instruments": same})
    assert npvs(market, {}, index=SOFR, fixed_rate=0.04, config={"strategy": "short-atm"}) == pytest.approx(
        listed, rel=1e-9
    )


@pytest.mark.slow
def test_a_payoff_under_a_strategy_has_its_risks_in_tables_and_in_a_compiled_book(market):
    table = deals(index=SOFR, fixed_rate=0.04, strategy="short-atm", product="limited_swaption", limit=6e5, rebate=1e5)
    risks = jaxlgm.risk(table, market)
    book = jaxlgm.compile_book(table, market)
    assert book.prices["status"].to_list() == ["ok"]
    with jax.enable_x64():
        jacobian, value = jax.jit(jax.jacrev(lambda quotes: (book.npv(quotes),) * 2, has_aux=True))(book.quotes)
    assert_equals_risk(book, jacobian, risks)
    np.testing.assert_allclose(value, book.prices["npv"], rtol=1e-12)
    for measure, section in [("delta", "curves"), ("vega", "vols")]:
        up, down = (np.asarray(book.npv(market.moved(**{section: shift}).quotes)) for shift in (1e-6, -1e-6))
        assert totals(risks, measure) == pytest.approx((up - down) / 0.02, rel=1e-4)


def test_a_payoff_is_worth_the_plain_options_that_replicate_it(flat):
    """A limited European is a spread of two, and its rebate is a digital on the swap's value, which is zero at 4%."""
    common = {"hw_volatility": 0.008, "fixed_rate": 0.04}
    european = {"exercise": "european"}
    limited = {"product": "limited_swaption", "limit": 3e5}
    plain, with_fee, above, below, bermudan = npvs(
        flat, european, european | {"fee": 3e5}, european | {"fee": 100}, european | {"fee": -100}, {}, **common
    )
    own = npvs(flat, european | limited, european | limited | {"rebate": 1e5}, limited | {"limit": 1e9}, **common)
    digital = (below - above) / 200
    np.testing.assert_allclose(own, [plain - with_fee, plain - with_fee + 1e5 * digital, bermudan], atol=0.01 * BP)


def test_a_step_that_is_not_smoothed_gets_a_warning_with_its_error(flat):
    class Bare(extend.Payoff):
        name = "limited_swaption"

        def value(self, exercise, terms):
            return jnp.where(exercise.swap_value > 0, 0.05, 0)

    extend.register(Bare)
    common = {"hw_volatility": 0.008, "exercise": "european"}
    above, below = npvs(flat, {"fee": 100}, {"fee": -100}, **common)
    row = jaxlgm.price(deals(product="limited_swaption", **common), flat).row(0, named=True)
    stated = float(row["message"].removeprefix("the finest grid may leave an error of ").removesuffix(" bp"))
    assert abs(row["npv"] - 0.05 * NOTIONAL * (below - above) / 200) < stated * BP < 0.01 * row["npv"]


def test_the_cache_never_serves_code_that_has_changed(flat, monkeypatch):
    table = deals(product="limited_swaption", limit=3e5, hw_volatility=0.008, exercise="european")
    before = jaxlgm.price(table, flat)["npv"][0]
    monkeypatch.setitem(globals(), "SHARE", 0.5)
    assert jaxlgm.price(table, flat)["npv"][0] == pytest.approx(before / 2, abs=0.003 * BP)

    monkeypatch.setitem(globals(), "SHARE", 1.0)
    monkeypatch.setattr(_programs, "_programs", {})  # as in a new process, which must find the programs on disk
    monkeypatch.setattr(_programs, "compile_for", None)
    extend.register(Limited)
    assert jaxlgm.price(table, flat)["npv"][0] == before


def test_the_cache_never_serves_a_large_table_that_has_changed(flat, monkeypatch):
    """JAX may keep a large constant out of a program's text."""
    shares = np.ones(1000)

    class Tabled(extend.Payoff):
        name = "tabled_swaption"

        def value(self, exercise, terms):
            return exercise.swap_value * jnp.interp(exercise.par_rate, np.linspace(-1, 1, shares.size), shares)

    extend.register(Tabled)
    table = deals(product="tabled_swaption", hw_volatility=0.008, exercise="european")
    before = jaxlgm.price(table, flat)["npv"][0]
    shares[:] = 0.5
    assert jaxlgm.price(table, flat)["npv"][0] == pytest.approx(before / 2, abs=0.003 * BP)

    shares = np.ones(1000)
    monkeypatch.setattr(_programs, "compile_for", None)
    assert jaxlgm.price(table, flat)["npv"][0] == before


def test_a_model_with_its_own_h_is_lgm(flat):
    changes = [{}, {"more_reversion": 0.05, "hw_volatility": 0.008}, {"strategy": "diagonal+row"}]
    table = jaxlgm.price(deals(*changes), flat, {"model": "faster"})
    expected = npvs(flat, {"mean_reversion": 0.05}, {"mean_reversion": 0.08, "hw_volatility": 0.008})
    np.testing.assert_allclose(table["npv"][:2], expected, rtol=0, atol=0.003 * BP)
    assert "the model faster gives H" in table["message"][2]


@pytest.mark.slow
def test_a_model_with_its_own_growth(flat):
    config = {"model": "two-speeds"}
    european = {"exercise": "european"}
    table = deals({}, {"gap": 0.6}, {"drift": 1}, {"product": "cap", "side": None})
    prices = jaxlgm.price(table, flat, config)
    assert prices["npv"][0] == pytest.approx(npvs(flat, {})[0], abs=0.003 * BP)
    assert abs(prices["npv"][1] - prices["npv"][0]) > 0.1 * BP and prices["calibration_error"][1] < 1e-6
    assert prices["max_european"][1] == pytest.approx(prices["max_european"][0], abs=0.1 * BP)
    assert "does not have a mean of one" in prices["message"][2] and "options on swaps only" in prices["message"][3]

    risks = jaxlgm.risk(table[1], flat, config)
    up, down = npvs(flat, {"gap": 0.601}, {"gap": 0.599}, config=config)
    assert totals(risks, "gap") == pytest.approx((up - down) / 0.02, rel=1e-4)
    up, down = (npvs(flat.moved(vols=shift), {"gap": 0.6}, config=config) for shift in (1e-6, -1e-6))
    assert totals(risks, "vega") == pytest.approx((up - down) / 0.02, rel=1e-5)
    book = jaxlgm.compile_book(table[1], flat, config)
    assert np.asarray(book.npv({"vols": {EURIBOR: 0.008001}})) == pytest.approx(up, rel=1e-9)

    # A swap of one period is two flows, so its option is one integral.
    one_period = {"start": "2031-03-18", "end": "2032-03-18", "float_frequency": "1Y", "hw_volatility": 0.01}
    found = npvs(flat, european | one_period | {"gap": 0.6}, config=config)[0]
    expiry, start, end = (
        (datetime.date(*day) - TODAY).days / 365 for day in [(2031, 3, 14), (2031, 3, 18), (2032, 3, 18)]
    )
    zeta = 0.01**2 * np.expm1(0.06 * expiry) / 0.06

    def payer(z):
        def flow(time):
            exposures = np.array([1.6, 0.4]) * -np.expm1(-0.03 * time) / 0.03 * np.sqrt(zeta)
            return np.exp(-0.03 * time) * np.exp(-exposures * z - exposures**2 / 2).mean()

        return (flow(start) - 1.03 * flow(end)) * stats.norm.pdf(z)

    assert found == pytest.approx(NOTIONAL * integrate.quad(payer, optimize.brentq(payer, -3, 3), 10)[0], rel=1e-7)


@pytest.mark.parametrize(
    ("instruments", "cause"),
    [
        ([], "gives 0 instruments"),
        ([("2020-01-01", "5Y")], "expires on 2020-01-02, which is not after today"),
        ([("1Y", "2027-01-01")], "does not end after its spot"),
        ([("1Y", "5Y"), ("12M", "2Y")], "two instruments that expire on 2027-03-16"),
        ([("soon", "5Y")], "a bad date"),
        ([("1Y", "5Y", 4)], "a strike of 4"),
    ],
)
def test_instruments_that_cannot_be_used_fail_only_their_deals(market, instruments, cause):
    class Given(extend.Strategy):
        name = "short-atm"

        def instruments(self, deal):
            return [extend.Instrument(*one) for one in instruments]

    extend.register(Given)
    prices = jaxlgm.price(deals({"strategy": "short-atm"}, {}), market)
    assert prices["status"].to_list() == ["error", "ok"] and cause in prices["message"][0]


def test_a_payoffs_terms_are_checked_as_any_column_is(market):
    problems = jaxlgm.price(deals({}, {"limit": -1}, product="limited_swaption"), market)["message"]
    assert "a value is required for a limited_swaption" in problems[0] and "-1 is not from 0 to inf" in problems[1]


@pytest.mark.parametrize(
    ("base", "attributes", "cause"),
    [
        (object, {"name": "mine"}, "needs a Strategy, a Payoff or a Model"),
        (extend.Strategy, {}, "needs a name"),
        (extend.Strategy, {"name": "diagonal"}, "is taken"),
        (extend.Strategy, {"name": "short_atm"}, "is taken"),
        (Limited, {"name": "callable"}, "is taken"),
        (Limited, {"terms": (extend.Term("kappa"),)}, "already uses the name kappa"),
        (Limited, {"name": "other", "terms": (extend.Term("limit"),)}, "already declared in another way"),
        (Limited, {"terms": extend.Term("limit")}, "a tuple or a list of Term"),
        (extend.Model, {"name": "mine", "terms": (extend.Term("speed"),)}, "needs a default"),
        (extend.Model, {"name": "mine", "terms": (extend.Term("factors", default=1),)}, "already uses"),
    ],
)
def test_what_cannot_be_registered(base, attributes, cause):
    with pytest.raises(jaxlgm.InputError, match=cause):
        extend.register(type("Mine", (base,), attributes))
