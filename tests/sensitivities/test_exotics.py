"""Risks and explanations of the products beyond plain swaps, on the sample's own deals."""

import numpy as np
import polars as pl
import pytest

import jaxlgm
from jaxlgm.io.example import sample_exotics
from tests.markets import BP, SOFR, moved, totals

BOOK, ONE_GRID = sample_exotics(), jaxlgm.Config(tolerance_bp=10)


@pytest.fixture(scope="module")
def risks(market):
    return jaxlgm.risk(BOOK, market, ONE_GRID)


@pytest.mark.parametrize("measure", ["delta", "vega", "caplet_vega"])
def test_greeks_equal_central_differences(market, risks, measure):
    """Along a move in which every quote has its own weight."""
    rows = risks.filter(measure=measure)
    if measure == "delta":
        labels = [(label,) for label in market._data.curves[SOFR].labels]
        shape, names = (len(labels),), ["tenor"]
    else:
        key = (SOFR, "swaption", "atm") if measure == "vega" else (SOFR, "caplet", "strikes")
        lattice = market._data.vols[SOFR][key[1]].lattices[key[2]]
        labels = [(row, column) for row in lattice.labels[0] for column in lattice.labels[1]]
        shape, names = lattice.values.shape, list(lattice.names)
    weights = np.random.default_rng(1).uniform(0.5, 1.5, shape)
    weight = dict(zip(labels, weights.ravel(), strict=True))
    along = np.array([weight[each] for each in rows.select(names).rows()]) * rows["value"].to_numpy()
    expected = [along[(rows["id"] == name).to_numpy()].sum() for name in BOOK["id"]]

    def prices(size):
        move = ({SOFR: size * weights}, None) if measure == "delta" else (None, {key: size * weights})
        return jaxlgm.price(BOOK, moved(market, *move), ONE_GRID)["npv"].to_numpy()

    np.testing.assert_allclose(expected, (prices(1e-6) - prices(-1e-6)) * 50, rtol=1e-3, atol=2e-4 * BP)


def test_the_vega_of_coupons_that_cannot_be_called_falls_on_caplets(risks):
    ids = ["inverse_floater", "cap", "floor", "digital_cap", "revolver", "autocap"]
    own = risks.filter(pl.col("id").is_in(ids))
    assert not totals(own, "vega").any() and totals(own, "caplet_vega").all()


def test_explanations_add_up(market):
    found = jaxlgm.explain(BOOK.filter(pl.col("id").is_in(["callable_capped_floater", "cap"])), market)
    floater, cap = found.prices.rows(named=True)
    assert found.coupons.filter(id="cap")["value"].sum() == pytest.approx(cap["npv"])
    periods = found.coupons.filter(id=floater["id"])
    assert len(periods) == 20 and (periods["expected_rate"] < periods["forward"] + 0.006).all()
    assert periods["first_vol"].is_null().all() and periods["second_vol"].is_between(0.007, 0.012).all()
    assert set(found.calls["id"]) == {floater["id"]} and 0.5 < found.calls["probability"].sum() < 1
    assert found.calls["european"].min() == pytest.approx(floater["max_european"])
