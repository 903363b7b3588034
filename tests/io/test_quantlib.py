import datetime

import numpy as np
import pytest
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.markets import BP, EURIBOR, TODAY, deals, npvs


def matrix(values, *kind):
    periods = ([ql.Period(label) for label in axis] for axis in (("1Y", "10Y"), ("2Y", "10Y")))
    return ql.SwaptionVolatilityMatrix(
        quantlib.TARGET, ql.ModifiedFollowing, *periods, ql.Matrix(values), quantlib.A365, True, *kind
    )


def test_log_linear_curves_keep_their_nodes(sample, market):
    _, estr, euribor = quantlib.sample_curves(sample)
    converted = jaxlgm.from_quantlib({EURIBOR: euribor, "EUR-ESTR": estr}, discounting={EURIBOR: "EUR-ESTR"})
    assert npvs(converted, hw_volatility=0.008) == pytest.approx(npvs(market, hw_volatility=0.008), abs=1e-6 * BP)
    assert len(converted._curves[EURIBOR].labels) <= len(market._curves[EURIBOR].labels)


def test_a_smooth_curve_is_matched_on_every_day():
    quantlib.set_today()
    dates = [TODAY + datetime.timedelta(days) for days in (0, 400, 2000, 4000, 9000)]
    curve = ql.NaturalCubicZeroCurve(list(map(quantlib.date, dates)), [0.02, 0.025, 0.032, 0.031, 0.028], quantlib.A365)
    days = [TODAY + datetime.timedelta(day) for day in range(0, 9000, 7)]
    found = jaxlgm.from_quantlib({EURIBOR: curve}).discount(EURIBOR, days)
    np.testing.assert_allclose(found, [curve.discount(quantlib.date(day)) for day in days], rtol=2.1e-7)


@pytest.mark.parametrize("kind", ["normal", "shifted", "cube"])
def test_vols_give_quantlibs_european(kind):
    curve = quantlib.flat_curve()
    shifted = matrix([[0.2, 0.18], [0.17, 0.15]], ql.ShiftedLognormal, ql.Matrix(2, 2, 0.01))
    vols = shifted if kind == "shifted" else matrix([[0.009, 0.008], [0.0075, 0.007]], ql.Normal)
    vols.enableExtrapolation()
    if kind == "cube":
        spreads = [list(map(ql.makeQuoteHandle, (0.0004, 0, 0.001)))] * 4
        indices = (ql.EuriborSwapIsdaFixA(ql.Period(tenor), curve) for tenor in ("10Y", "1Y"))
        axes = (list(vols.optionTenors()), list(vols.swapTenors()), [-0.01, 0, 0.01], spreads)
        vols = ql.InterpolatedSwaptionVolatilityCube(ql.SwaptionVolatilityStructureHandle(vols), *axes, *indices, False)
    handle = ql.SwaptionVolatilityStructureHandle(vols)
    engine = (ql.BlackSwaptionEngine if kind == "shifted" else ql.BachelierSwaptionEngine)(curve, handle)
    expected = quantlib.swaption(
        quantlib.euribor_swap(curve, "2031-03-18", "2036-03-18", rate=0.036), engine, european=True
    )
    for given in (vols, handle):
        found = jaxlgm.price(
            deals(start="5Y", exercise="european", fixed_rate=0.036),
            jaxlgm.from_quantlib({EURIBOR: curve}, {EURIBOR: given}),
        )
        assert found["npv"][0] == pytest.approx(expected, abs=0.01 * BP)
