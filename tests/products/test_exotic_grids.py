"""The grids that structured swaps and limited caps are priced on, and the formulas that are used on them."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import jaxlgm
from jaxlgm.engines.flows import claim_refinement
from jaxlgm.io.example import sample_exotics
from jaxlgm.products.limited_caps.rights_claim import _narrow_call
from tests.markets import BP, EURIBOR, SOFR, npvs


@pytest.mark.parametrize("deviation", [1e-4, 1e-2, 0.1, 0.3])
def test_a_narrow_call_is_blacks(x64, deviation):
    strikes = np.exp(np.concatenate([deviation * np.linspace(-8, 8, 161), [-5, 5]]))
    distance = -np.log(strikes) / deviation - deviation / 2
    black = norm.cdf(distance + deviation) - strikes * norm.cdf(distance)
    found = _narrow_call(np.ones_like(strikes), strikes, np.float64(deviation))
    np.testing.assert_allclose(found, black, rtol=0, atol=deviation**5 / 100 + 1e-13)


@pytest.mark.parametrize(("product", "points"), [("autocap", 96), ("callable_super_floater", 192)])
def test_padding_and_a_third_boundary_need_no_finer_grid(market, monkeypatch, product, points):
    """The autocap has 40 caplets, which are padded to 48. The super floater's exercise pays in two bands of rates."""
    refine = claim_refinement.refine
    used = []

    def recorded(*arguments):
        refined = refine(*arguments)
        used.extend(refined.ladder.solvers[rung].points for rung in refined.rungs)
        return refined

    monkeypatch.setattr(claim_refinement, "refine", recorded)
    jaxlgm.price(sample_exotics().filter(pl.col("id") == product), market)
    assert used == [points]


def test_all_the_rights_are_a_cap_where_zeta_is_level(market):
    """At these mean reversions ζ cannot grow in the later years, and rounding may even make it fall."""
    terms = {"index": SOFR, "side": None, "start": "2034-06-15", "end": "2042-06-15", "fixed_rate": 0.045}
    deals = [{"mean_reversion": kappa} for kappa in np.linspace(-0.1, -0.06, 8)]
    caps = npvs(market, *deals, product="cap", frequency="1Y", **terms)
    autocaps = npvs(market, *deals, product="autocap", rights=8, frequency="1Y", **terms)
    np.testing.assert_allclose(autocaps, caps, rtol=0, atol=0.01 * BP)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {"index": SOFR, "product": "callable_range_accrual", "fixed_rate": 0.082, "range_high": 0.057},
        {"index": EURIBOR, "product": "callable_super_floater", "fixed_rate": -0.025, "gearing": 2, "floor": 0.02},
    ],
    ids=["range accrual", "super floater"],
)
def test_a_step_or_kink_at_the_exercise_boundary_is_resolved(market, terms):
    """Each is called where a coupon that is about to be fixed changes its formula."""
    common = {"start": "2026-06-15", "end": "2036-06-15", "first_call": "2026-12-15", "frequency": "6M"}
    common |= {"position": "short", **terms}
    deals = [
        {"side": side, "fixed_rate": terms["fixed_rate"] + move}
        for side in ("payer", "receiver")
        for move in (-0.004, 0, 0.004)
    ]
    on_finest_grid = npvs(market, *deals, config=jaxlgm.Config(tolerance_bp=1e-9), **common)
    np.testing.assert_allclose(npvs(market, *deals, **common), on_finest_grid, rtol=0, atol=0.006 * BP)
