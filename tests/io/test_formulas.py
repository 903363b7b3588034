"""Workbooks as XlsxWriter and openpyxl write them: a formula that was never calculated is an error of its cell."""

import re
import zipfile

import openpyxl
import pytest
import xlsxwriter

import jaxlgm
from tests.markets import BASE, EURIBOR, TODAY, deals, price_one

NEVER = "has no value, as it was never calculated"
HEADER = ["id", *BASE]


def by_xlsxwriter(path, rows, **others):
    """A pair in place of a cell is a formula and the result to store with it."""
    with xlsxwriter.Workbook(path) as book:
        for name, cells in {"Data": rows, **others}.items():
            sheet = book.add_worksheet(name)
            for line, row in enumerate(cells):
                for column, cell in enumerate(row):
                    if isinstance(cell, tuple):
                        sheet.write_formula(line, column, cell[0], None, cell[1])
                    else:
                        sheet.write(line, column, cell)
    return path


def by_openpyxl(path, rows, **others):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in {"Data": rows, **others}.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(path)
    return path


def as_saved_by_excel(path):
    """Excel drops the request for a calculation once it has made one."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert b' fullCalcOnLoad="1"' in parts["xl/workbook.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(b' fullCalcOnLoad="1"', b""))
    return path


def row(name, **changes):
    return [name, *(BASE | changes).values()]


@pytest.fixture(params=[by_xlsxwriter, by_openpyxl])
def write(request, tmp_path):
    return lambda rows, **others: request.param(tmp_path / "book.xlsx", rows, **others)


def test_only_the_deal_with_the_formula_fails(write, flat):
    rows = [row("a", fixed_rate="=0.025+0.005"), row("b"), row('="c"'), row("d", end="=DATE(2036,3,18)")]
    found = jaxlgm.price(write([HEADER, *rows]), flat)
    assert found["npv"].to_list() == [None, price_one(flat)["npv"], None, None]
    for message, place in zip(found["message"].drop_nulls(), ["fixed_rate E2", "id A4", "end G5"], strict=True):
        column, address = place.split()
        assert f"row {address[1]}, column {column}: the formula in {address} {NEVER}" in message


def test_an_optional_column_does_not_fall_back_on_its_default(write, flat):
    for column in ("spread", "fee", "mean_reversion", "position", "first_call", "pay_lag", "zero_coupon"):
        ((severity, _, message),) = jaxlgm.check(write([[*HEADER, column], [*row("a"), "=A9"]]), flat).rows()
        assert severity == "error" and f"column {column}: the formula in H2 {NEVER}" in message


def test_formulas_that_are_not_read_fail_nothing(write, flat):
    rows = [["=TODAY()"], [*HEADER, "ticket", "extra"], [*row("a"), "=1+1", None], [*row("b"), None, "=1+1"]]
    found = jaxlgm.price(write(rows, Notes=[["=1+1"]]), flat)
    assert found["status"].to_list() == ["ok", "warning"] and found["ticket"][0] == "<not calculated> H3"


def test_a_header(write):
    with pytest.raises(jaxlgm.InputError, match=f"header: the formula in H1 {NEVER}"):
        jaxlgm.read_deals(write([[*HEADER, '="spread"'], [*row("a"), 0.001]]))


def test_every_cell_of_an_array_formula(flat, tmp_path):
    rows = [[*HEADER, "spread"], row("a"), row("b"), row("c")]
    with xlsxwriter.Workbook(tmp_path / "padded.xlsx") as book:
        sheet = book.add_worksheet()
        for line, cells in enumerate(rows):
            sheet.write_row(line, 0, cells)
        sheet.write_array_formula("H2:H3", "{=E2:E3/10}")
    rows[1].append(openpyxl.worksheet.formula.ArrayFormula("H2:H3", "=E2:E3/10"))
    for path in (tmp_path / "padded.xlsx", by_openpyxl(tmp_path / "sparse.xlsx", rows)):
        assert jaxlgm.check(path, flat).select("severity", "id").rows() == [("error", "a"), ("error", "b")]


def test_calculated_formulas_are_read(flat, tmp_path):
    rate, zero = ("=0.025+0.005", 0.03), ("=1-1", 0)
    supplied = by_xlsxwriter(tmp_path / "supplied.xlsx", [HEADER, row(('="a"', "a"), fixed_rate=rate)])
    saved = by_xlsxwriter(tmp_path / "saved.xlsx", [[*HEADER, "spread"], [*row("a", fixed_rate=rate), zero]])
    for path in (supplied, as_saved_by_excel(saved)):
        assert jaxlgm.price(path, flat).select("id", "status", "npv").rows() == [("a", "ok", price_one(flat)["npv"])]


SWAPTIONS = {"type": "normal", "file": [{"expiry": "1Y", "5Y": 0.008}]}
MARKET_TABLES = {
    "curve": ("curves", EURIBOR, {}, "file", [["date", "zero_rate"], ["2060-01-01", "=0.03"]]),
    "quotes": ("curves", EURIBOR, {}, "file", [["instrument", "tenor", "rate"], ["swap", "5Y", "=0.03"]]),
    "fixings": ("fixings", EURIBOR, {}, "file", [["date", "rate"], ["2026-03-02", "=0.03"]]),
    "matrix": ("vols", EURIBOR, SWAPTIONS, "file", [["expiry", "2Y", "5Y"], ["1Y", 0.008, "=0.008"]]),
    "caplets": ("caplets", EURIBOR, SWAPTIONS, "file", [["expiry", "ATM"], ["1Y", "=0.008"]]),
    "smile": ("vols", EURIBOR, SWAPTIONS, "smile", [["expiry", "tenor", "offset", "spread"], ["1Y", "5Y", 0.01, "=1"]]),
    "credit": ("credit", "ACME", {}, "file", [["tenor", "spread"], ["5Y", "=0.01"]]),
    "fx": ("fx", "EURUSD", {"spot": 1.1}, "file", [["expiry", "vol"], ["1Y", "=0.1"]]),
    "holidays": ("calendars", "OWN", {}, "file", [["date"], ["=DATE(2026,7,1)"]]),
}  # fmt: skip


@pytest.mark.parametrize("table", MARKET_TABLES)
def test_each_table_of_a_market(write, table):
    kind, name, section, setting, rows = MARKET_TABLES[table]
    settings = {"valuation_date": TODAY, "curves": {}, kind: {name: section | {setting: write(rows)}}}
    with pytest.raises(jaxlgm.InputError, match=f"row 2, column .*: the formula in .2 {NEVER}"):
        jaxlgm.read_market(settings)


def test_the_tables_of_a_run(write, flat):
    cause = re.escape(NEVER)
    with pytest.raises(jaxlgm.InputError, match=cause):
        jaxlgm.price(deals(), flat, {"kappa_matrix": write([["maturity", "1Y", "2Y"], ["10Y", 0.01, "=0.02"]])})
    with pytest.raises(jaxlgm.InputError, match=cause):
        jaxlgm.adjust(deals(), flat, hedges=write([["expiry", "tenor", "strike"], ["1Y", "5Y", "=0.02"]]))
    for moves in (["up", "parallel", "=0.001"], ['="up"', "parallel", 0.001]):
        with pytest.raises(jaxlgm.InputError, match=cause):
            jaxlgm.scenarios(deals(), flat, moves=write([["scenario", "type", "shift"], moves]))
