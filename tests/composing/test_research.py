"""The research examples reach their answers."""

import pytest

from experiments.research import cheapest_hedge, learn_kappa, own_strategy

pytestmark = pytest.mark.slow


def test_kappa_is_learned(sample):
    assert learn_kappa.main(sample / "market.toml") == pytest.approx(learn_kappa.TRUE, abs=0.001)


def test_the_hedge_is_worth_its_cost(sample):
    found = cheapest_hedge.main(sample / "market.toml")
    assert found["cost"] + found["risk"] < 0.4 * found["risk_before"]


def test_fewer_instruments_gather_the_vega(sample):
    table = own_strategy.main(sample / "market.toml")
    assert (table["buckets_liquid"] <= table["buckets"] / 2).all()
    assert table["vega_liquid"].to_list() == pytest.approx(table["vega"].to_list(), rel=0.15)
