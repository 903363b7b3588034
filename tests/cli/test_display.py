"""What the commands print on a terminal and into a pipe."""

import io
import re
import sys

import polars as pl
import pytest

import jaxlgm
from jaxlgm.cli.display import show
from jaxlgm.cli.main import run
from tests.markets import deals

AMOUNT = r"-?[\d,]+\.\d+"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def screen(monkeypatch):
    """Returns what a function prints on both streams of a terminal of some width."""

    def printed(function, width=80):
        terminal = Terminal()
        with monkeypatch.context() as patch:
            patch.setenv("COLUMNS", str(width))
            patch.setattr(sys, "stdout", terminal)
            patch.setattr(sys, "stderr", terminal)
            function()
        return terminal.getvalue()

    return printed


def book_of(count, errors=(), warnings=()):
    """Returns a made-up table of prices. Deal n is worth n million, in euros if n is even, and deal 1 is a bond."""
    rows = []
    for n in range(count):
        status = "error" if n in errors else "warning" if n in warnings else "ok"
        npv = None if status == "error" else n * 1e6
        figures = ["option_npv", "swap_npv", "max_european", "switch_value", "calibration_error"]
        rows.append({
            "id": f"deal-{n}",
            "status": status,
            "npv": npv,
            "currency": "USD" if n % 2 else "EUR",
            **{name: npv and -npv / (3 + position) for position, name in enumerate(figures)},
            "clean_price": 98.7654 if n == 1 else None,
            "oas_bp": None,
            "message": None if status == "ok" else f"{status} of {n} on " + ", ".join(["2031-03-18"] * 20),
        })  # fmt: skip
    return pl.DataFrame(rows, schema_overrides={"oas_bp": pl.Float64, "message": pl.String}, infer_schema_length=None)


@pytest.fixture
def price(monkeypatch):
    """Returns a function that runs the command on prices that are given."""

    def command(prices, *flags):
        monkeypatch.setattr(jaxlgm, "price", lambda *_, **__: prices)
        return lambda: run(["price", "book.csv", "--market", "market.toml", *flags])

    return command


@pytest.mark.parametrize("width", [40, 60, 79, 80, 81, 120, 160])
def test_every_figure_is_whole_and_beside_its_deal_at_any_width(screen, price, width):
    prices = book_of(12, errors=[3], warnings=[4])
    text = screen(price(prices), width)
    assert max(map(len, text.splitlines())) <= width
    for deal in prices.iter_rows(named=True):
        lines = "\n".join(re.findall(rf"^{deal['id']} .*", text, re.MULTILINE))
        printed = [float(amount.replace(",", "")) for amount in re.findall(AMOUNT, lines)]
        assert printed == pytest.approx([value for value in deal.values() if isinstance(value, float)], abs=0.005)


def test_a_terminal_gets_no_empty_column_and_its_messages_below(screen, price):
    text = screen(price(book_of(15, errors=[2], warnings=range(3, 15))), 160)
    header = "id status npv currency option_npv swap_npv max_european switch_value calibration_error clean_price"
    assert text.splitlines()[0].split() == header.split()
    below = text.split("Totals")[1]
    assert "error: deal-2: error of 2" in below
    assert below.count("2031-03-18") == 13 * 20


def test_a_long_book_is_summarised_by_currency_and_names_its_failures(screen, price):
    text = screen(price(book_of(100, errors=[50, 51], warnings=[60])), 160)
    assert re.findall(r"^deal-(\d+) ", text, re.MULTILINE) == list(map(str, [*range(5), *range(95, 100)]))
    assert "90 of 100 rows are not shown, of which 2 failed. Add --full" in text
    # The even numbers below 100 add up to 2,450, and the odd ones to 2,500.
    assert re.search(r"^EUR +48 +1 +1 +2,400,000,000.00 ", text, re.MULTILINE)
    assert re.search(r"^USD +49 +0 +1 +2,449,000,000.00 ", text, re.MULTILINE)
    assert "error: deal-50:" in text and "error: deal-51:" in text


def test_full_prints_every_row_and_every_message(screen, price):
    prices = book_of(100, errors=range(20, 50))
    assert "error: 20 more; --full" in screen(price(prices))
    text = screen(price(prices, "--full"), 160)
    assert len(re.findall(r"^deal-\d+ ", text, re.MULTILINE)) == 100
    assert text.count("error: deal-") == 30 and "--full" not in text


def test_a_currency_whose_deals_all_failed_has_no_total(screen, price):
    prices = book_of(3, errors=[1, 2]).with_columns(currency=pl.Series(["EUR", "USD", None]))
    totals = screen(price(prices)).split("Totals, without the deals that failed\n")[1].splitlines()
    assert [line.split() for line in totals[2:4]] == [["USD", "0", "0", "1"], ["unknown", "0", "0", "1"]]


def test_a_pipe_gets_one_line_for_each_deal_with_every_column(price, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    prices = book_of(100, errors=[50])
    assert price(prices)() == 1
    header, *rows = capsys.readouterr().out.splitlines()
    assert header.split() == prices.columns
    assert [row.split()[0] for row in rows] == prices["id"].to_list()
    assert rows[50].endswith(prices["message"][50])


def test_long_text_is_folded_and_wide_characters_count_twice(screen):
    table = pl.DataFrame({"id": ["x" * 200, "円" * 60], "npv": [-123456789.25, 1.0], "note": ["y" * 300, "\x1b[2J"]})
    text = screen(lambda: show(table))
    assert max(len(line) + line.count("円") for line in text.splitlines()) <= 80
    assert "-123,456,789.25" in text and text.count("y") == 300 and "\x1b" not in text
    assert text.count("円") == 2 * 60  # once in each panel


def test_a_terminal_too_narrow_for_a_figure_still_gets_it_whole(screen):
    assert "99,000,000.00" in screen(lambda: show(book_of(100)), 10)


def test_a_table_with_no_rows_keeps_its_header(screen):
    assert screen(lambda: show(pl.DataFrame(schema=["currency", "pnl"]))).split() == ["currency", "pnl"]


@pytest.mark.parametrize("verb", ["price", "explain", "risk"])
def test_one_deal_is_printed_whole_within_eighty_columns(screen, sample, tmp_path, capsys, verb):
    deals().write_csv(tmp_path / "book.csv")
    arguments = [verb, str(tmp_path / "book.csv"), "--market", str(sample / "market.toml")]
    run(arguments)
    piped = capsys.readouterr().out
    text = screen(lambda: run(arguments))
    assert max(map(len, text.splitlines())) <= 80
    assert set(re.findall(AMOUNT, text)) == set(re.findall(AMOUNT, piped))
