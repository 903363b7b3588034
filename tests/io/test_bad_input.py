import re

import pytest

import jaxlgm
from tests.markets import EURIBOR, deals, flat_market, price_one, write_market

BAD_CELLS = [
    ("id", None, "required"),
    ("index", "USD-SOFFR", "did you mean USD-SOFR"),
    ("index", "USD-SOFR", "no curve"),
    ("side", "both", "payer, receiver"),
    ("side", None, "required"),
    ("product", "cheese", "not one of"),
    ("notional", "-5", "not positive"),
    ("notional", "nan", "required"),
    ("notional", "inf", "not a number"),
    ("notional", "1e999", "not a number"),
    ("fixed_rate", "4.25", "4.25%"),
    ("fixed_rate", "abc", "not a number"),
    ("spread", "35", "35bp"),
    ("start", "2027-02-30", "not a date"),
    ("start", "1850-01-01", "outside"),
    ("end", "2027-03-18", "not after start"),
    ("end", "2170-03-18", "100 years"),
    ("first_call", "2020-01-01", "before start"),
    ("first_call", "2040-01-01", "not before end"),
    ("call_dates", "2030-03-18|2029-03-18", "must rise"),
    ("call_dates", "2030-03-18|soon", "not a date"),
    ("call_frequency", "0M", "months"),
    ("notice", "30", "2BD"),
    ("fee", "2e7", "more than the notional"),
    ("notionals", "1|-1", "negative"),
    ("notionals", "1||1", "not a number"),
    ("notionals", "|".join(["1e7"] * 12), "12 values for 9 fixed periods"),
    ("pay_lag", "-1", "business days"),
    ("fixed_day_count", "ACT/999", "not one of"),
    ("mean_reversion", "3", "0.03"),
    ("hw_volatility", "80", "80bp"),
    ("hw_volatility", "-0.01", "negative"),
]


def test_each_bad_row_fails_alone_with_its_place_and_cause(flat, tmp_path):
    path = tmp_path / "book.csv"
    deals(*({column: cell} for column, cell, _ in BAD_CELLS), {}).write_csv(path)
    *bad, good = jaxlgm.price(path, flat).iter_rows(named=True)
    for line, ((column, _, cause), row) in enumerate(zip(BAD_CELLS, bad, strict=True), 2):
        assert (row["status"], row["npv"]) == ("error", None), column
        assert row["message"].startswith(f"{path}, line {line}, column {column}: ") and cause in row["message"]
    assert good["npv"] == price_one(flat)["npv"]


def test_line_numbers_survive_blank_lines_and_rows_of_the_wrong_length(flat, tmp_path):
    header, row = deals().write_csv().splitlines()
    (tmp_path / "book.csv").write_text(f"{header}\n\n{row},extra\n{row.replace('d0', 'd1')}\n")
    found = jaxlgm.price(tmp_path / "book.csv", flat)
    assert found["status"].to_list() == ["error", "ok"] and "line 3: 8 cells under a header of 7" in found["message"][0]


def test_a_market_without_vols_prices_what_it_can(tmp_path):
    path = write_market(tmp_path, f'[curves.{EURIBOR}]\nfile = "c.csv"', c="date,zero_rate\n2060-01-01,0.03\n")
    found = jaxlgm.price(deals({}, {"hw_volatility": 0.01}, {"product": "swap"}), path)
    assert found["status"].to_list() == ["error", "ok", "ok"] and f"[vols.{EURIBOR}]" in found["message"][0]


@pytest.mark.parametrize(
    ("vol", "kind", "cause"),
    [
        (0.1148, 'type = "normal"', "vols.csv, line 2, column 1Y: 0.1148 gives a normal vol over 500 bp"),
        (0.1148, 'type = "normal"', 'type = "lognormal"'),
        (80, 'type = "normal"', 'unit = "bp"'),
        (0.008, 'type = "lognormal"', 'type = "normal"'),
        (-0.008, 'type = "normal"', "not a positive vol"),
        ("", 'type = "normal"', "too many to interpolate"),
        (0.008, "", "missing required field `type`"),
        (0.2, 'type = "shifted_lognormal"', "needs one"),
        (0.008, 'type = "normal"\nsmille = "x.csv"', "did you mean smile"),
        (0.008, 'type = "normal"\nsmile = "x.csv"', "x.csv: No such file"),
        (0.008, "type = normal", "not valid TOML"),
    ],
)  # fmt: skip
def test_bad_vols(tmp_path, vol, kind, cause):
    with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
        flat_market(tmp_path, vol=vol, kind=kind)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("instrument,tenor,rate\nswap,2Y,4.1\n", 'line 2, column rate: 4.1 is over 50%; if the file is in'),
        ("instrument,tenor,rate\nswap,1Y,0.04\nswap,12M,0.04\n", "line 3, column tenor: matures on 2027-03-18"),
        ("instrument,tenor,rate\nbond,1Y,0.04\n", "column instrument"),
        ("instrument,tenor,rate\nfra,6M,0.04\n", "6Mx12M"),
        ("instrument,tenor,rate\nfra,6Mx3M,0.04\n", "must end after it starts"),
        ("instrument,tenor,rate\nswap,40Y,0.04\nswap,60Y,0.065\n", "check the one for 60Y"),
        ("instrument,tenor,rate\nswap,7Y,0.04\nswap,10Y,0\nswap,12Y,0.04\n", "or its forward"),
        ("date,discount_factor\n2030-01-01,-0.5\n", "not positive"),
        ("date,discount_factor\n2020-01-01,1.1\n", "before the valuation date"),
        ("a,b\n1,2\n", "a curve needs the columns"),
        ("date,zero_rate\n", "no quotes"),
    ],
)  # fmt: skip
def test_bad_curves(tmp_path, text, cause):
    with pytest.raises(jaxlgm.InputError, match=re.escape(cause)):
        jaxlgm.read_market(write_market(tmp_path, '[curves.USD-SOFR]\nfile = "curve.csv"', curve=text))


@pytest.mark.parametrize(
    ("vols", "cause"),
    [
        ("Tenor/Expiry,1Y,5Y\n2Y,80,80\n", "transposed"),
        (",1M,5Y\n2Y,80,80\n", "transposed"),
        ("expiry,1Y,5Y\n2Y,5.1,6\n", "daily"),
    ],
)
def test_matrices_that_would_be_misread(tmp_path, vols, cause):
    with pytest.raises(jaxlgm.InputError, match=cause):
        flat_market(tmp_path, vols=vols, kind='type = "normal"\nunit = "bp"')
