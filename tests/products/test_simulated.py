"""Each product against a simulation of its payoff in the same model."""

import os

import numpy as np
import pytest

import jaxlgm
from tests.markets import BP, EURIBOR, SOFR, deals
from tests.products.simulation import MODEL, Paths, estimate

SPAN = {"start": "2027-03-18", "end": "2031-03-18", "frequency": "6M", "day_count": "ACT/360", **MODEL}
PATHS = int(os.environ.get("SIMULATED_PATHS", 200_000))


@pytest.fixture(scope="module", params=[(EURIBOR, 0.028), (SOFR, 0.039)], ids=["term", "overnight"])
def setting(request, market):
    index, level = request.param
    return Paths(market, index, SPAN["start"], SPAN["end"], 6, paths=PATHS), level


def agree(market, index, cases):
    table = jaxlgm.price(deals(*(terms for terms, _ in cases), index=index, **SPAN), market)
    for row, (terms, simulated) in zip(table.rows(named=True), cases, strict=True):
        assert row["npv"] is not None, row["message"]
        for column, values in simulated.items():
            mean, error = estimate(values)
            print(terms["product"], column, round(row[column] / BP, 3), round(mean, 3), round(error, 3))
            assert row[column] / BP == pytest.approx(mean, abs=3.5 * error + 0.02), (terms, column)


def callable_leg(paths, coupon, **terms):
    """We receive the coupon, and the counterparty can cancel from the second year."""
    flows = paths.coupons(lambda *period: coupon(*period) - paths.rate(*period) - 0.001)
    terms |= {"side": "receiver", "position": "short", "first_call": "2028-03-18", "spread": 0.001}
    return terms, {"swap_npv": flows.sum(0), "option_npv": -paths.option(flows, range(2, len(flows)))}


def test_callable_floaters(market, setting):
    paths, level = setting

    def floater(product, margin, gearing, floor=-np.inf, cap=np.inf):
        bounds = {name: bound for name, bound in (("floor", floor), ("cap", cap)) if np.isfinite(bound)}
        terms = {"product": f"callable_{product}", "fixed_rate": margin, "gearing": abs(gearing), **bounds}
        return callable_leg(paths, lambda *period: np.clip(margin + gearing * paths.rate(*period), floor, cap), **terms)

    cases = [
        floater("inverse_floater", 2.5 * level, -1.5, floor=0.005, cap=1.6 * level),
        floater("capped_floater", 0.006, 1, cap=level + 0.012),
        floater("super_floater", -level, 2, floor=0.01, cap=level + 0.03),
    ]
    agree(market, paths.index, cases)


def test_callable_range_accrual(market, setting):
    index, level = setting[0].index, setting[1]
    paths = Paths(market, index, SPAN["start"], SPAN["end"], 6, daily=True, paths=PATHS // 10)
    low, high = level - 0.015, level + 0.012
    terms = {"product": "callable_range_accrual", "fixed_rate": 1.6 * level, "range_low": low, "range_high": high}
    agree(market, index, [callable_leg(paths, lambda *p: 1.6 * level * paths.share_in_range(*p, low, high), **terms)])


def test_products_of_caplets(market, setting):
    paths, strike = setting
    gains = paths.coupons(lambda *period: paths.rate(*period) - strike)
    caplets, units, pays = np.maximum(gains, 0), paths.coupons(lambda *_: 1), gains > 0
    drawing = gains + units * (0.01 - 0.012 + 0.003)  # the market's spread, less the loan's, with the fee saved
    loan = {"fixed_rate": strike + 0.012, "spread": 0.01, "commitment_fee": 0.003, "min_drawn": 2e6}
    undrawn = (0.2 * drawing - 0.003 * units).sum(0)
    worth = {
        "cap": ({}, caplets.sum(0)),
        "floor": ({}, (caplets - gains).sum(0)),
        "digital_cap": ({"payout": 0.01}, 0.01 * (units * pays).sum(0)),
        "digital_floor": ({"payout": 0.01}, 0.01 * (units * ~pays).sum(0)),
        "caption": ({"fee": 2e5}, paths.option(caplets, [0], fee=0.02)),
        "autocap": ({"rights": 3}, (caplets * (pays.cumsum(0) <= 3)).sum(0)),
        "chooser_cap": ({"rights": 3}, paths.best_of(caplets, 3, in_arrears=paths.index == SOFR)),
    }
    common = {"side": None, "fixed_rate": strike}
    cases = [(common | terms | {"product": name}, {"npv": values}) for name, (terms, values) in worth.items()]
    for rights in (None, 3):
        option = 0.8 * paths.best_of(drawing, rights or 8, in_arrears=False)
        cases.append(
            (common | loan | {"product": "revolver", "rights": rights}, {"option_npv": option, "swap_npv": undrawn})
        )
    agree(market, paths.index, cases)
