"""A figure that is zero because its dates are past always comes with a warning."""

import pytest

import jaxlgm
from tests.markets import SOFR, deals

NO_CALL, NOTHING = "no call is left", "nothing is left"
RUNNING = {"index": SOFR, "start": "2025-09-15", "end": "2030-09-15"}
ONE_PAST_CALL = RUNNING | {"call_dates": "2026-03-15"}
MATURED = {"index": SOFR, "start": "2020-09-15", "end": "2025-09-15"}

CASES = {
    "a European that starts today": ({"exercise": "european", "start": "2026-03-16"}, NO_CALL),
    "a European notified today": ({"exercise": "european", "start": "spot"}, NO_CALL),
    "a Bermudan": (ONE_PAST_CALL, NO_CALL),
    "an American": (MATURED | {"exercise": "american"}, NO_CALL),
    "a callable swap": (ONE_PAST_CALL | {"product": "callable_swap"}, NO_CALL),
    "a structured swap": (RUNNING | {"product": "callable_inverse_floater", "call_dates": "2025-09-15"}, NO_CALL),
    "a callable bond": (ONE_PAST_CALL | {"product": "callable_bond", "side": None}, NO_CALL),
    "a caption": (RUNNING | {"product": "caption", "side": None, "fee": 1000}, NO_CALL),
    "a cap": (MATURED | {"product": "cap", "side": None}, NOTHING),
    "a used chooser": (RUNNING | {"product": "chooser_cap", "side": None, "rights": 1, "rights_used": 1}, NOTHING),
    "a swap": (MATURED | {"product": "swap"}, NOTHING),
    "a bond": (MATURED | {"product": "bond", "side": None}, NOTHING),
}


@pytest.mark.parametrize("case", CASES)
def test_each_product_says_so_once(market, case):
    terms, cause = CASES[case]
    ((severity, _, message),) = jaxlgm.check(deals(terms), market).rows()
    assert severity == "warning" and message.startswith(cause)


def test_products_that_never_had_a_call_are_quiet(market):
    book = deals({"product": "swap"}, {"product": "inverse_floater"}, {"product": "bond", "side": None}, **RUNNING)
    assert jaxlgm.check(book, market).is_empty()


def test_each_measure_says_so(market):
    book = deals(ONE_PAST_CALL)
    moves = [{"scenario": "up", "type": "parallel", "shift": "1bp"}]
    tables = [
        jaxlgm.price(book, market),
        jaxlgm.explain(book, market).prices,
        jaxlgm.risk_report(book, market).prices,
        jaxlgm.scenarios(book, market, moves=moves).prices,
        jaxlgm.explain_pnl(book, market, market),
    ]
    assert tables[0]["npv"][0] == 0
    for table in tables:
        assert table["status"][0] == "warning" and table["message"][0].startswith(NO_CALL)
