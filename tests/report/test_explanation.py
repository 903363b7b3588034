"""The page of `explain`. Its charts are read as a person would read them: each mark against the labels of the axes."""

import dataclasses
import datetime
import re
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlgm
from jaxlgm.cli.main import run
from jaxlgm.report.axes import date_axis, number_axis
from tests.markets import FALLING, deals, flat_market

MARKUP = "</h2><img src=x onerror=alert(1)>"
VOLS = "Market and model vols: diagonal"


class Picture:
    """One chart of a page."""

    def __init__(self, page, title):
        (figure,) = (text for text in re.findall(r"<figure.*?</figure>", page, re.DOTALL) if f"<h3>{title}<" in text)
        self.svg = ElementTree.fromstring(figure).find("svg")

    def points(self, name):
        """Returns the markers of a curve, or the corners of its lines if it has none."""
        curve = self.svg.find(f"g[@aria-label='{name}']")
        texts = [path.get("transform") for path in curve.iter("path")]
        texts = texts or [line.get("points") for line in curve.iter("polyline")]
        return np.array(re.findall(r"[-\d.]+", " ".join(texts)), float).reshape(-1, 2)

    def read(self, y):
        ticks = self.svg.findall("text[@class='y-tick']")
        values = [float(tick.text.replace(",", "")) for tick in ticks]
        return np.polyval(np.polyfit([float(tick.get("y")) for tick in ticks], values, 1), y)

    def heights(self, name):
        return self.read(self.points(name)[:, 1])

    def bars(self):
        """Returns the value at the top of each bar, and at its bottom."""
        tops, lengths = np.array([(bar.get("y"), bar.get("height")) for bar in self.svg.iter("rect")], float).T
        return self.read(tops), self.read(tops + lengths)

    def years(self, name):
        ticks = self.svg.findall("text[@class='x-tick']")
        line = np.polyfit([float(tick.get("x")) for tick in ticks], [float(tick.text) for tick in ticks], 1)
        return np.polyval(line, self.points(name)[:, 0])

    def shows(self, values):
        """Returns values as precisely as a chart can show them: to a thousandth or so of its axis."""
        return pytest.approx(np.array(values), abs=abs(self.read(0.25) - self.read(0)))


@pytest.fixture
def page_of(tmp_path):
    def written(explanation, **changes):
        dataclasses.replace(explanation, **changes).write_html(tmp_path / "page.html")
        return (tmp_path / "page.html").read_text(encoding="utf-8")

    return written


@pytest.fixture(scope="module")
def bermudan(market):
    return jaxlgm.explain(deals(), market)


def test_the_charts_show_the_tables(bermudan, page_of):
    page = page_of(bermudan)
    calls = bermudan.calls
    assert "on 2026-03-16" in page and f"<b>{bermudan.prices['npv'][0]:,.0f}</b>" in page

    boundary = Picture(page, "Exercise boundary")
    assert boundary.heights("Exercise boundary") == boundary.shows(100 * calls["boundary_rate"])
    assert boundary.heights("Forward par rate") == boundary.shows(100 * calls["forward"])
    years = [date.year + date.timetuple().tm_yday / 365 for date in calls["notification_date"]]
    assert boundary.years("Forward par rate") == pytest.approx(years, abs=0.02)

    probabilities = Picture(page, "Exercise probabilities")
    never = 1 - calls["probability"].sum()
    assert probabilities.bars()[0] == probabilities.shows([*(100 * calls["probability"]), 100 * never])
    assert f"Never exercised: {never:.1%}" in page

    europeans = Picture(page, "Europeans")
    value = bermudan.prices["option_npv"][0]
    assert europeans.bars()[0] == europeans.shows(calls["european"])
    assert europeans.heights(f"The whole option: {value:,.0f}") == europeans.shows([value, value])


def test_a_short_option_has_bars_that_hang_from_zero(market, page_of):
    short = jaxlgm.explain(deals(position="short"), market)
    europeans = Picture(page_of(short), "Europeans")
    tops, bottoms = europeans.bars()
    assert tops == europeans.shows(0 * tops) and bottoms == europeans.shows(short.calls["european"])


def test_the_instruments_that_are_held_level_are_marked(tmp_path, page_of):
    explanation = jaxlgm.explain(deals(), flat_market(tmp_path / "falling", vols=FALLING))
    instruments = explanation.instruments
    page = page_of(explanation)
    vols = Picture(page, VOLS)
    assert vols.heights("Market") == vols.shows(1e4 * instruments["market_vol"])
    assert vols.heights("Model") == vols.shows(1e4 * instruments["model_vol"])
    assert 0 < instruments["held_level"].sum() < len(instruments)
    assert vols.points("ζ held level").tolist() == vols.points("Model")[instruments["held_level"].to_numpy()].tolist()
    assert "Warning: ζ held level on" in page


def test_a_row_of_the_matrix_is_drawn_by_tenor(bermudan, page_of):
    row = bermudan.instruments.with_columns(pl.col("expiry").first())
    assert Picture(page_of(bermudan, instruments=row), VOLS).years("Market") == pytest.approx(range(1, 10), abs=0.02)


def test_a_missing_boundary_leaves_a_gap(bermudan, page_of):
    gapped = bermudan.calls.with_columns(bermudan.calls["boundary_rate"].clone().scatter([3, 4], None))
    page = page_of(bermudan, calls=gapped)
    assert len(Picture(page, "Exercise boundary").svg.findall("g[@aria-label='Exercise boundary']/polyline")) == 2
    assert "2 of 9 calls have no boundary" in page

    page = page_of(bermudan, calls=bermudan.calls.with_columns(boundary_rate=pl.lit(None, pl.Float64)))
    assert "No boundary is drawn" in page and len(Picture(page, "Exercise boundary").points("Forward par rate")) == 9


def test_unknown_probabilities_are_not_taken_for_zero(bermudan, page_of):
    page = page_of(bermudan, calls=bermudan.calls.with_columns(probability=pl.lit(None, pl.Float64)))
    assert "Never exercised" not in page and "No exercise probabilities" in page


def test_many_calls_show_the_running_sum_of_their_probabilities(bermudan, page_of):
    dates = pl.date_range(datetime.date(2027, 1, 1), datetime.date(2056, 12, 1), "1mo", eager=True)
    calls = pl.concat([bermudan.calls] * 40).with_columns(notification_date=dates, probability=0.002)
    page = page_of(bermudan, calls=calls)
    probabilities = Picture(page, "Exercise probabilities")
    assert probabilities.heights("Exercised by this date") == probabilities.shows(0.2 * np.arange(1, 361))
    assert "Never exercised: 28.0%" in page and len(page) < 100_000


def test_coupons_are_drawn(bermudan, page_of):
    coupons = bermudan.calls.select("id", "forward", end="call_date", expected_rate=0.01, value="european")
    page = page_of(bermudan, coupons=coupons)
    rates = Picture(page, "Coupon rates")
    values = Picture(page, "Coupon values")
    assert rates.heights("Expected rate paid") == rates.shows([1.0] * 9)
    assert values.bars()[0] == values.shows(coupons["value"])


def test_the_page_stands_alone_and_escapes_its_inputs(market, page_of):
    book = deals({"id": MARKUP}, {"side": MARKUP}, {"product": "swap"}, clean_price="carried")
    page = page_of(jaxlgm.explain(book, market))
    assert "<img" not in page and "&lt;img src=x" in page
    assert not re.search(r"https?:|<link|<script|@import|url\(", page)
    _, option, failed, swap = page.split("<section")
    assert option.count("<figure") == 4
    assert "Not priced: " in failed and "NPV" not in failed
    assert "NPV" in swap and "<figure" not in swap


def test_deals_that_share_an_id_are_not_drawn_as_one(market, page_of):
    page = page_of(jaxlgm.explain(deals({}, {"fixed_rate": 0.031}, id="twin"), market))
    assert "<figure" not in page and page.count("Another deal has the same id") == 2


def test_the_command_draws_the_first_deals_of_a_book_and_lists_later_failures(sample, tmp_path):
    deals(*[{}] * 2, *[{"product": "swap"}] * 25, {"side": "?"}).write_csv(tmp_path / "book.csv")
    arguments = ["explain", str(tmp_path / "book.csv"), "--market", str(sample / "market.toml"), "--report"]
    assert run([*arguments, str(tmp_path / "book.csv")]) == 2  # it would overwrite the book
    assert run([*arguments, str(tmp_path / "page.html")]) == 1
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.count("<section") == 20 and "draws only the first 20" in page
    assert "27 of 28 deals priced" in page and "d27" in page.split("Failures among the deals not drawn")[1]


@given(st.lists(st.floats(-1e13, 1e13), min_size=1, max_size=3), st.sampled_from([0.1, 1, 5]))
def test_an_axis_of_numbers_covers_its_values_with_a_few_true_labels(values, least_span):
    axis = number_axis(values, least_span)
    assert all(-1e-9 <= axis.share(value) <= 1 + 1e-9 for value in values)
    assert 3 <= len(set(axis.ticks.values())) == len(axis.ticks) <= 9
    assert [float(label.replace(",", "")) for label in axis.ticks.values()] == pytest.approx(list(axis.ticks))


@given(st.lists(st.dates(datetime.date(2026, 1, 1), datetime.date(2126, 1, 1)), min_size=1, max_size=4))
def test_an_axis_of_dates_covers_them_with_a_few_labels(dates):
    axis = date_axis([date.toordinal() for date in dates])
    assert all(0 < axis.share(date.toordinal()) < 1 for date in dates)
    if len(set(dates)) == 1:
        assert list(axis.ticks.values()) == [str(dates[0])]
    else:
        assert 2 <= len(axis.ticks) <= 7
