"""A compiled book against the tables of `price`, `risk` and `explain`, and under a user's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlgm
from tests.composing.buckets import assert_equals_risk
from tests.markets import BP, EURIBOR, FALLING, SOFR, deals, flat_market, moved

ON_MOMENTS = [
    {},
    {"product": "callable_swap", "side": "receiver", "position": "short", "mean_reversion": 0.06},
    {"exercise": "european"},
    {"exercise": "american", "end": "2029-03-18"},
]
OTHERS = [
    {"product": "swap", "index": EURIBOR},
    {"strategy": "column"},
    {"product": "cap", "side": None, "end": "2030-03-18"},
    {"notional": "none"},
]
BAD_ROW = 7
MIXED = deals(*ON_MOMENTS, *OTHERS, index=SOFR, fixed_rate=0.04)


@pytest.fixture(scope="module")
def book(market):
    return jaxlgm.compile_book(MIXED, market)


def npv_of(table):
    return table["npv"].to_numpy()


def test_its_values_are_those_of_price_at_any_quotes(book, market):
    assert book.ids == MIXED["id"].to_list()
    np.testing.assert_allclose(book.npv(book.quotes), npv_of(jaxlgm.price(MIXED, market)), rtol=0, atol=1e-6 * BP)
    assert np.isnan(book.npv({})).tolist() == [row == BAD_ROW for row in range(len(MIXED))]

    other = market.moved(curves={SOFR: {"2Y": "-20bp", "10Y": "30bp"}, EURIBOR: "5bp"}, vols="4bp", caplets="-3bp")
    expected = jaxlgm.price(MIXED.with_columns(mean_reversion=0.01), other)
    found = book.npv(other.quotes | {"mean_reversion": 0.01})
    np.testing.assert_allclose(found, npv_of(expected), rtol=0, atol=0.012 * BP)  # an American may change its grid


def test_repricing_reads_no_file_and_resolves_no_date(book, monkeypatch):
    before = book.npv({})
    for name in ("builtins.open", "jaxlgm.dates.calendars.Calendar.adjust", "jaxlgm.dates.calendars.Calendar.advance"):
        monkeypatch.setattr(name, None)
    after = book.npv({"mean_reversion": 0.1})
    monkeypatch.undo()
    assert after[0] > before[0]


def test_its_jacobian_is_risk_and_a_deal_that_fails_spoils_no_other(book, market):
    with jax.enable_x64():
        jacobian = jax.jit(jax.jacrev(book.npv))
        sound = jacobian(book.quotes)
        assert_equals_risk(book, sound, jaxlgm.risk(MIXED, market))

        def assert_only_these_fail(quotes, rows):
            fails = np.isin(np.arange(len(MIXED)), [*rows, BAD_ROW])
            assert np.isnan(book.npv(quotes)).tolist() == fails.tolist()
            for found, before in zip(jax.tree.leaves(jacobian(quotes)), jax.tree.leaves(sound), strict=True):
                assert not np.asarray(found)[fails].any()
                np.testing.assert_allclose(found[~fails], before[~fails], rtol=1e-9, atol=1e-3)

        quotes = book.quotes
        quotes["mean_reversion"][[1, 4, 5]] = np.nan, np.nan, 3  # the swap does not read its own
        assert_only_these_fail(quotes, [1, 5])

        quotes = book.quotes
        quotes["curves"][EURIBOR][-3] = 0.49
        assert_only_these_fail(quotes, [4])

        quotes = book.quotes
        quotes["caplets"][SOFR][0, 0] = np.inf
        assert_only_these_fail(quotes, [6])

        quotes = book.quotes
        labels = book.labels["vols"][SOFR]
        quotes["vols"][SOFR][labels == "1Y x 10Y"] = -0.1  # of the deals on moments, only the American is too short
        assert_only_these_fail(quotes, [0, 1, 2])


def test_the_status_names_each_cause(book):
    status = book.status({})
    assert status.code.tolist() == [["ok", "warning", "error"].index(word) for word in book.prices["status"]]
    assert (
        0 < status.grid_error_bp[0] < 0.003 and status.grid_error_bp[2] == 0 and np.isnan(status.grid_error_bp[BAD_ROW])
    )

    def causes(problems, row):
        return [text for text, deals in problems.items() if deals[row]]

    assert causes(status.errors, BAD_ROW) == ["the deal failed when the book was compiled; the table `prices` says why"]
    negative = book.status({"vols": {SOFR: -0.01}})
    assert causes(negative.errors, 0) == causes(negative.errors, 5) == ["an instrument's vol is zero or below"]
    wild = book.status({"vols": {SOFR: 0.1}, "mean_reversion": -0.1})
    assert "series" in causes(wild.errors, 0)[0] and "too volatile for the grid" in causes(wild.errors, 5)[-1]
    assert (
        "no curve reprices the quotes for EUR-ESTR" in causes(book.status({"curves": {"EUR-ESTR": 4.0}}).errors, 4)[0]
    )

    vols = book.quotes["vols"][SOFR]
    vols[np.char.startswith(book.labels["vols"][SOFR], "1Y x")] *= 2
    level = book.status({"vols": {SOFR: vols}})
    assert level.code[0] == level.code[5] == 1 and "ζ held level" in causes(level.warnings, 0)


@pytest.mark.slow
def test_its_hessian_is_the_gamma_matrix(market):
    table = deals(*ON_MOMENTS, {"strategy": "column"}, index=SOFR, fixed_rate=0.04)
    book = jaxlgm.compile_book(table, market)
    gammas = jaxlgm.risk_report(table, market, gamma_matrix=True).gamma_matrix
    place = {label: number for number, label in enumerate(book.labels["curves"][SOFR])}
    expected = np.zeros((len(place), len(place)))
    for row in gammas.rows(named=True):
        expected[place[row["tenor"]], place[row["other_tenor"]]] = row["value"]

    def total_and_its_square(rates):
        total = book.npv({"curves": {SOFR: rates}}).sum()
        return jnp.stack([total, total**2 / 2]), total

    with jax.enable_x64():
        (hessian, of_square), total = jax.jit(jax.hessian(total_and_its_square, has_aux=True))(
            book.quotes["curves"][SOFR]
        )
    np.testing.assert_allclose(1e-8 * np.asarray(hessian), expected, rtol=0, atol=1e-7 * np.abs(expected).max())
    # The value's own derivative must survive within a second one: what is left is the square of the deltas.
    deltas = jaxlgm.risk(table, market).filter(measure="delta")["value"].sum()
    assert 1e-8 * (np.asarray(of_square) - float(total) * np.asarray(hessian)).sum() == pytest.approx(
        deltas**2, rel=1e-6
    )


@pytest.mark.slow
def test_vmap_and_jvp_where_zeta_is_level(tmp_path):
    market = flat_market(tmp_path, vols=FALLING)
    table = deals({}, {"side": "receiver"})
    book = jaxlgm.compile_book(table, market)
    rates = book.quotes["curves"][EURIBOR]

    def with_slope(shift):
        return jax.jvp(lambda shift: book.npv({"curves": {EURIBOR: rates + shift}}), (shift,), (1e-4,))

    with jax.enable_x64():
        values, slopes = jax.vmap(with_slope)(jnp.array([0.0, 0.002]))
    for shift, value, slope in zip([0.0, 0.002], np.asarray(values), np.asarray(slopes), strict=True):
        risks = jaxlgm.risk(table, moved(market, {EURIBOR: shift}))
        np.testing.assert_allclose(value, risks.filter(measure="npv")["value"], rtol=0, atol=0.003 * BP)
        np.testing.assert_allclose(slope, risks.filter(measure="delta")["value"], rtol=1e-3)


@pytest.mark.slow
def test_its_calibration_is_that_of_explain_and_has_the_right_derivatives(tmp_path):
    market = flat_market(tmp_path, vols=FALLING)
    table = deals({}, {"strategy": "column", "end": "2033-03-18"}, {"product": "swap"})
    book = jaxlgm.compile_book(table, market)
    explanation = jaxlgm.explain(table, market)
    vols = book.quotes["vols"][EURIBOR]
    direction = np.random.default_rng(1).normal(size=vols.shape)

    @jax.jit
    def along(step):
        def calibration(step):
            return book.calibration({"vols": {EURIBOR: vols + step * direction}, "mean_reversion": 0.03 + step})

        return jax.jvp(calibration, (step,), (1.0,))

    with jax.enable_x64():
        (found, slopes), (above, _), (below, _) = (jax.tree.map(np.asarray, along(step)) for step in (0.0, 1e-7, -1e-7))
    for name in ("zeta", "H", "tenor", "forward", "strike", "market_vol", "model_vol"):
        tables = explanation.model if name in ("zeta", "H") else explanation.instruments
        matrix = getattr(found, name)
        np.testing.assert_allclose(matrix[~np.isnan(matrix)], tables[name], rtol=1e-6, err_msg=name)
        differences = (getattr(above, name) - getattr(below, name)) / 2e-7
        is_entry = ~np.isnan(matrix)
        np.testing.assert_allclose(getattr(slopes, name)[is_entry], differences[is_entry], rtol=1e-4, atol=1e-5)
    assert np.isnan(found.zeta[2]).all() and (found.model_vol[0] > found.market_vol[0] + 1e-4).any()


def test_it_lowers_for_cuda_as_one_program_with_no_callback(market):
    book = jaxlgm.compile_book(MIXED[[0, 4, 5]], market)
    with jax.enable_x64():
        gradient = jax.jit(jax.value_and_grad(lambda quotes: book.npv(quotes).sum()))
        text = jax.export.export(gradient, platforms=["cuda"])(book.quotes).mlir_module()
    assert "stablehlo.while" in text and "callback" not in text and "custom_call" not in text


def test_its_program_does_not_grow_with_the_book(market):
    def lines(count):
        rates = np.linspace(0.035, 0.045, count // 2)
        changes = [{"fixed_rate": rate, "strategy": name} for rate in rates for name in ("diagonal", "column")]
        book = jaxlgm.compile_book(deals(*changes, index=SOFR), market)
        with jax.enable_x64():
            return jax.jit(book.npv).lower(book.quotes).as_text().count("\n")

    assert lines(2000) == pytest.approx(lines(200), rel=0.02)


def test_a_long_book_fills_several_pages_and_chunks(market):
    draw = np.random.default_rng(2)
    changes = [
        {"fixed_rate": draw.uniform(0.03, 0.05), "end": f"{draw.integers(2030, 2037)}-03-18", "strategy": name}
        for name in ["diagonal"] * 700 + ["column"] * 90
    ]
    table = deals(*changes, index=SOFR)
    book = jaxlgm.compile_book(table, market)
    np.testing.assert_allclose(book.npv({}), npv_of(book.prices), rtol=0, atol=1e-6 * BP)


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        (
            {"curve": {}},
            "quotes has the unknown key 'curve'; the keys are curves, vols, smiles, caplets, mean_reversion",
        ),
        ({"vols": {"USD": 0.01}}, "quotes.\"vols\". has the unknown key 'USD'"),
        ({"vols": 0.01}, 'quotes."vols". must be a dict'),
        ({"mean_reversion": [0.01, 0.02]}, r"has the shape \(2,\); it must have the shape \(8,\)"),
        ({"mean_reversion": "3%"}, "must be an array of numbers"),
    ],
)
def test_quotes_of_the_wrong_form_are_refused(book, quotes, message):
    with pytest.raises(jaxlgm.InputError, match=message):
        book.npv(quotes)


def test_a_trace_in_single_precision_and_a_market_model_are_refused(book, market):
    with jax.enable_x64(False), pytest.raises(jaxlgm.InputError, match="enable_x64"):
        jax.jit(book.npv)(book.quotes)
    with pytest.raises(jaxlgm.InputError, match="model = lmm"):
        jaxlgm.compile_book(MIXED, market, {"model": "lmm"})


def test_a_derivative_that_it_cannot_give_is_an_error_and_never_a_wrong_number(flat):
    book = jaxlgm.compile_book(deals(exercise="european", hw_volatility=0.008), flat)

    def value(rate):
        return book.npv({"curves": {EURIBOR: rate}})[0]

    def zeta(kappa):
        return book.calibration({"mean_reversion": kappa}).zeta[0, 0]

    with jax.enable_x64():
        with pytest.raises(jaxlgm.InputError, match="first and second derivatives only"):
            jax.eval_shape(jax.jacfwd(jax.hessian(value)), 0.03)
        with pytest.raises(jaxlgm.InputError, match="first derivatives only"):
            jax.eval_shape(jax.hessian(zeta), 0.03)


def test_a_hessian_around_a_loop_is_right_or_is_an_error(flat):
    """In a reverse pass, JAX 0.10 drops the derivative rules within a loop, and JAX 0.12.1 keeps them."""
    book = jaxlgm.compile_book(deals(), flat)

    def value(rate):
        return book.npv({"curves": {EURIBOR: rate}})[0]

    def twice_in_a_loop(rate):
        return jax.lax.map(value, rate * jnp.ones(2)).sum()

    with jax.enable_x64():
        if jax.__version_info__ < (0, 12, 1):
            with pytest.raises(NotImplementedError, match="nextafter"):
                jax.eval_shape(jax.hessian(twice_in_a_loop), 0.03)
        else:
            around_the_loop = jax.jit(jax.hessian(twice_in_a_loop))(0.03)
            np.testing.assert_allclose(around_the_loop, 2 * jax.jit(jax.hessian(value))(0.03), rtol=1e-10)


def test_a_book_in_which_every_deal_fails_is_all_nan(market):
    book = jaxlgm.compile_book(MIXED[[BAD_ROW]], market)
    assert np.isnan(book.npv({})).all() and book.status({}).code.tolist() == [2]
    assert book.calibration({}).zeta.shape == (1, 0)
