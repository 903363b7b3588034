import datetime
from itertools import product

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
    assert len(converted._data.curves[EURIBOR].labels) <= len(market._data.curves[EURIBOR].labels)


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


def periods(*labels):
    return [ql.Period(label) for label in labels]


def humped(day_counter=quantlib.A365, roll=ql.ModifiedFollowing, flat_outside=True):
    """A matrix whose pillars are not on the standard grid."""
    vols = [[0.011, 0.009, 0.008], [0.007, 0.0095, 0.0085], [0.009, 0.008, 0.0075], [0.008, 0.0078, 0.0074]]
    axes = periods("4M", "7M", "4Y", "11Y"), periods("6M", "4Y", "11Y")
    surface = ql.SwaptionVolatilityMatrix(
        quantlib.TARGET, roll, *axes, ql.Matrix(vols), day_counter, flat_outside, ql.Normal
    )
    surface.enableExtrapolation()
    return surface


def sparse_cube(curve):
    """It shows fewer pillars than its matrix has, and its strikes are not among the standard offsets."""
    spreads = [list(map(ql.makeQuoteHandle, (0.0015, 0.0001, 0, 0.0008, 0.001)))] * 4
    axes = periods("1Y", "10Y"), periods("2Y", "10Y"), [-0.04, -0.0075, 0, 0.0075, 0.04], spreads
    indices = (ql.EuriborSwapIsdaFixA(ql.Period(tenor), curve) for tenor in ("10Y", "1Y"))
    cube = ql.InterpolatedSwaptionVolatilityCube(ql.SwaptionVolatilityStructureHandle(humped()), *axes, *indices, False)
    cube.enableExtrapolation()
    return cube


SURFACES = {
    "ACT/360": lambda _: humped(quantlib.A360),
    "ACT/ACT": lambda _: humped(ql.ActualActual(ql.ActualActual.ISDA)),
    "constant": lambda _: ql.ConstantSwaptionVolatility(
        0, quantlib.TARGET, ql.Following, 0.009, quantlib.A360, ql.Normal
    ),
    "expiries that roll back": lambda _: humped(roll=ql.Preceding),
    "linear outside": lambda _: humped(flat_outside=False),
    "sparse cube": sparse_cube,
}


@pytest.mark.parametrize("as_handle", [False, True])
@pytest.mark.parametrize("name", SURFACES)
def test_a_surface_keeps_its_variances_whatever_its_conventions(name, as_handle):
    curve = quantlib.flat_curve()
    surface = SURFACES[name](curve)
    handle = ql.SwaptionVolatilityStructureHandle(surface)
    market = jaxlgm.from_quantlib({EURIBOR: curve}, {EURIBOR: handle if as_handle else surface})
    cube = market._data.vols[EURIBOR]["swaption"].lattices
    for days, months, offset in product((9, 64, 214, 1463, 4018, 5110), (3, 12, 48, 132, 180), (0, -0.002, 0.002)):
        offset *= max(1, days / 365) ** 0.5
        section = surface.smileSection(quantlib.date(TODAY) + days, ql.Period(months, ql.Months))
        expected = section.variance((section.atmLevel() if "smile" in cube else 0.03) + offset)
        vol = sum(interpolated(each, (days / 365, months / 12, offset)) for each in cube.values())
        assert vol * (days / 365) ** 0.5 == pytest.approx(expected**0.5, rel=2e-4), (days, months, offset)


def interpolated(lattice, point):
    """Linear along each axis, and flat outside."""
    values = lattice.values
    for axis, place in zip(lattice.axes, point, strict=False):
        values = np.apply_along_axis(lambda line, axis=axis, place=place: np.interp(place, axis, line), 0, values)
    return values


def test_a_european_on_act_360_vols_is_quantlibs():
    curve = quantlib.flat_curve()
    vols = ql.SwaptionVolatilityStructureHandle(SURFACES["constant"](curve))
    swap = quantlib.euribor_swap(curve, "2031-03-18", "2036-03-18")
    expected = quantlib.swaption(swap, ql.BachelierSwaptionEngine(curve, vols), european=True)
    found = npvs(jaxlgm.from_quantlib({EURIBOR: curve}, {EURIBOR: vols}), start="5Y", exercise="european")
    assert found == pytest.approx(expected, abs=1e-4 * BP)


@pytest.mark.parametrize("day_counter", [quantlib.BOND, ql.Business252(quantlib.TARGET)], ids=str)
def test_a_day_counter_that_no_pillars_can_follow_gets_a_warning(day_counter):
    curve = quantlib.flat_curve()
    with pytest.warns(UserWarning, match="runs unevenly"):
        jaxlgm.from_quantlib({EURIBOR: curve}, {EURIBOR: humped(day_counter)})


def test_a_sabr_cube_gains_the_strikes_that_its_curvature_needs():
    curve = quantlib.flat_curve()
    at_the_money = matrix([[0.2, 0.18], [0.17, 0.15]], ql.ShiftedLognormal, ql.Matrix(2, 2, 0.01))
    spreads = [list(map(ql.makeQuoteHandle, (0.03, 0.012, 0, -0.006, -0.008)))] * 4
    axes = periods("1Y", "10Y"), periods("2Y", "10Y"), [-0.01, -0.005, 0, 0.005, 0.01], spreads
    indices = (ql.EuriborSwapIsdaFixA(ql.Period(tenor), curve) for tenor in ("10Y", "1Y"))
    guesses = [list(map(ql.makeQuoteHandle, (0.04, 0.5, 0.3, 0.0)))] * 4, [False, True, False, False]
    handle = ql.SwaptionVolatilityStructureHandle(at_the_money)
    cube = ql.SabrSwaptionVolatilityCube(handle, *axes, *indices, False, *guesses, True)
    lattices = jaxlgm.from_quantlib({EURIBOR: curve}, {EURIBOR: cube})._data.vols[EURIBOR]["swaption"].lattices
    section = cube.smileSection(ql.Period("5Y"), ql.Period("5Y"))
    for offset in (-0.0177, -0.0072, 0.0013, 0.0244):
        found = sum(interpolated(each, (section.exerciseTime(), 5, offset)) for each in lattices.values())
        assert found == pytest.approx(section.volatility(section.atmLevel() + offset), abs=1e-4)


def test_an_extrapolation_is_followed_only_while_its_vols_are_positive():
    curve = quantlib.flat_curve()
    axes = periods("1Y", "2Y"), periods("1Y", "2Y"), ql.Matrix([[0.01, 0.009], [0.009, 0.008]])
    falling = ql.SwaptionVolatilityMatrix(quantlib.TARGET, ql.Following, *axes, quantlib.A365, False, ql.Normal)
    falling.enableExtrapolation()
    lattice = jaxlgm.from_quantlib({EURIBOR: curve}, {EURIBOR: falling})._data.vols[EURIBOR]["swaption"].lattices["atm"]
    assert interpolated(lattice, (4, 4)) == pytest.approx(falling.volatility(4.0, 4.0, 0.03))
    assert lattice.values.min() > 0


def test_discounting_for_a_curve_that_is_not_given_is_refused():
    curves = {EURIBOR: quantlib.flat_curve(), "EUR-ESTR": quantlib.flat_curve(0.02)}
    with pytest.raises(jaxlgm.InputError, match="discounting names EURIBOR6M"):
        jaxlgm.from_quantlib(curves, discounting={"EURIBOR6M": "EUR-ESTR"})
