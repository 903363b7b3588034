"""No cell that may be a term of a deal is ignored in silence, and bookkeeping makes no noise."""

import polars as pl
import pytest

import jaxlgm
from tests.markets import SOFR, deals, price_one

BOND = {"product": "bond", "side": None}
FLOATER = {"product": "capped_floater", "cap": "6%"}


def warnings_of(book, market, config=None):
    found = jaxlgm.check(book, market, config)
    assert set(found["severity"]) <= {"warning"}, found["message"].to_list()
    return found.select("id", "message").rows()


def warned(book, market, config=None):
    return [name for name, _ in warnings_of(book, market, config)]


FIGURES = [
    *("5", "0", "-0.25", "1e-4", "1,000,000", "(1.5)", "10m", "$ 2.5 MM", "USD 50,000", "101-16", "100|101"),
    *("4%", "100bp", "SOFR + 50", "5% from the third year", "1Y", "2BD", "5 business days", "T+2", "10NC1"),
    *("2027-03-15", "2027-03-15T00:00:00Z", "15/03/27", "15-Mar-2027", "March 15th, 2027", "Mon 15 March 2027"),
    *("from 2027-03-15 on", "ACT/360", "In Arrears", "American", "modified following"),
]
LABELS = ["Rates", "Desk 7", "T-123", "D00001", "3M Company", "BBB+", "May", "EUR", "yes", "N/A", "-", None]


def test_a_cell_is_judged_by_what_it_holds(flat):
    cells = FIGURES + LABELS
    found = warnings_of(deals(*({"id": f"[{cell}]", "Merkmal": cell} for cell in cells)), flat)
    assert [name for name, _ in found] == [f"[{cell}]" for cell in FIGURES]
    assert all("the column Merkmal is not read" in message and "carry" in message for _, message in found)


def test_text_under_a_header_that_looks_like_a_term(flat):
    headers = ["B/S", "Option Type", "Non-call", "FirstExercise", "Fixed DCC", "Floor", "averaging", "Put", "Resets"]
    assert len(warned(deals(*({header: "x"} for header in headers)), flat)) == len(headers)


def test_a_misspelt_header_gets_the_likely_one(flat):
    assert "did you mean mean_reversion" in warnings_of(deals(mean_reverson="x"), flat)[0][1]


def test_bookkeeping_is_quiet(flat):
    headers = ["Trade Date", "tradeTime", "Ticket #", "book", "Portfolio Code", "Counterparty", "cpty_no", "CUSIP"]
    headers += ["instrument_id", "Dissemination Identifier", "Last Updated", "As Of Date", "version", "Unnamed: 0"]
    headers += ["Counterparty Type", "netting_set", "Comments", "External Ref", "Cost Centre"]
    assert warned(deals(dict.fromkeys(headers, "2026-03-02"), dict.fromkeys(headers, 1234)), flat) == []


def test_a_bookkeeping_word_does_not_hide_a_term(flat):
    headers = ["Trade Price", "deal_fee", "Counterparty Spread", "Settlement Date", "Reset Date", "Reference Rate"]
    headers += ["put_date", "Issue Date", "Note Rate", "bid", "paid", "oas_bp", "skew", "clean_price", "Line Fee"]
    assert len(warned(deals(*({header: 1} for header in headers)), flat)) == len(headers)


@pytest.mark.parametrize("carry", [["RISK WEIGHT", "call_desk"], "risk_weight,call_desk"])
def test_carry_names_the_columns_that_are_no_terms(flat, carry):
    book = deals({"Risk Weight (%)": 20, "call_desk": "NY"}, {"haircut": 2})
    assert warned(book, flat) == ["d0", "d0", "d1"]
    assert warned(book, flat, {"carry": carry}) == warned(book, flat, jaxlgm.Config(carry=carry)) == ["d1"]


def test_unread_columns_are_carried_and_change_no_figure(flat):
    found = price_one(flat, desk="rates", lookback=5)
    assert (found["desk"], found["lookback"], found["status"]) == ("rates", "5", "warning")
    assert found["npv"] == price_one(flat)["npv"]


def test_a_tenor_beside_an_end_is_reported_if_they_differ(flat):
    assert warned(deals({"tenor": "9Y"}, {"tenor": "108M"}, {"tenor": "10Y"}, {}), flat) == ["d2"]


@pytest.mark.parametrize(
    ("terms", "column", "cell"),
    [
        ({"product": "swap"}, "fee", 5000),
        ({"product": "swap"}, "exercise", "american"),
        ({"product": "swap"}, "notice", "5BD"),
        ({"product": "swap"}, "settlement", "cash"),
        ({"exercise": "european"}, "call_frequency", "1Y"),
        ({"product": "caption", "side": None, "fee": 1e5}, "call_frequency", "1Y"),
        ({"product": "callable_swap"}, "call_price", 101),
        ({"product": "callable_swap"}, "cap", "5%"),
        ({}, "market_price", 99),
        ({"spread": "5bp"}, "margin", "10bp"),
        ({"product": "inverse_floater", "spread": "5bp"}, "margin", "10bp"),
        ({"product": "cap", "side": None}, "market_price", 99),
        ({"product": "cap"}, "side", "payer"),
        (BOND | {"product": "callable_bond"}, "settlement", "cash"),
    ],
)
def test_a_column_that_only_other_deals_read(market, terms, column, cell):
    others = [BOND | {"product": "callable_bond", "call_price": 101, "market_price": 99}, FLOATER]
    book = deals(terms | {column: cell}, *others, index=SOFR)
    ((name, message),) = warnings_of(book, market)
    assert name == "d0" and message.startswith(f"{column} is not read")


def test_the_sample_and_its_own_results_are_quiet(sample, market):
    assert warned(sample / "deals.csv", market) == []
    book = deals()
    for _ in range(3):  # each round carries the results of the one before under new names
        prices = jaxlgm.price(book, market)
        assert prices["status"].to_list() == ["ok"]
        book = deals().hstack(prices.drop("id")).with_columns(oas_bp=pl.lit(12.5))
    assert prices["input_input_npv"].cast(float).equals(prices["npv"], check_names=False)
