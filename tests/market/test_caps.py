import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.calibration.test_strategies import assert_vega_is_a_difference
from tests.markets import EURIBOR, SOFR, TODAY, write_market

QUOTES = {"1Y": (70, 74), "2Y": (78, 81), "5Y": (85, 86), "10Y": (82, 84)}


def cap_market(folder, index=EURIBOR, quotes=QUOTES):
    settings = f'[curves.{index}]\nfile = "curve.csv"\n[caplets.{index}]\nfile = "caps.csv"\nquotes = "caps"\n'
    caps = "maturity,2%,4%\n" + "".join(f"{label},{low},{high}\n" for label, (low, high) in quotes.items())
    path = write_market(
        folder, settings + 'type = "normal"\nunit = "bp"', curve="date,zero_rate\n2060-01-01,0.03\n", caps=caps
    )
    return jaxlgm.read_market(path)


def stripped(market, index):
    return jax.jit(lambda view: view.cube("caplet").lattices["strikes"])(market._data.index_markets[index])


def test_stripped_caplets_reprice_quantlibs_caps(tmp_path, x64):
    lattice, curve = stripped(cap_market(tmp_path), EURIBOR), quantlib.flat_curve()
    for label, vols in QUOTES.items():
        dates = quantlib.schedule("2026-03-18", f"{2026 + int(label[:-1])}-03-18", "6M")
        coupons = ql.IborLeg([1.0], dates, ql.Euribor6M(curve))[1:]
        for column, (strike, flat) in enumerate(zip((0.02, 0.04), vols, strict=True)):

            def price(leg, vol, strike=strike):
                cap = ql.Cap(leg, [strike])
                cap.setPricingEngine(ql.BachelierCapFloorEngine(curve, ql.makeQuoteHandle(vol)))
                return cap.NPV()

            expiries = [
                (ql.as_floating_rate_coupon(each).fixingDate() - quantlib.date(TODAY)) / 365 for each in coupons
            ]
            own = np.interp(expiries, lattice.axes[0][:4], lattice.values[:4, column])
            assert sum(price([coupon], vol) for coupon, vol in zip(coupons, own, strict=True)) == pytest.approx(
                price(coupons, flat / 1e4), abs=1e-12
            )


def test_level_quotes_strip_to_themselves(tmp_path, x64):
    lattice = stripped(cap_market(tmp_path, SOFR, dict.fromkeys(QUOTES, (80, 90))), SOFR)
    np.testing.assert_allclose(lattice.values[:4, :2], [[0.008, 0.009]] * 4, rtol=1e-12)


def test_vega_is_to_the_cap_quotes(tmp_path):
    risks = assert_vega_is_a_difference(cap_market(tmp_path), [{}], jaxlgm.Config(strategy="caplets"))
    assert set(risks.filter(measure="caplet_vega")["offset"]) == {"2%", "4%"}


def test_caps_that_no_caplets_can_match(tmp_path):
    with pytest.raises(jaxlgm.InputError, match="no positive caplet vols"):
        cap_market(tmp_path, quotes=QUOTES | {"10Y": (5, 84)})
