"""Arranges the tables of an `Explanation` for its web page, whose template is explanation.html."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from jaxlgm.report import deal_charts
from jaxlgm.report.charts import Chart
from jaxlgm.report.templates import filled

# These are judgements, which keep the page to a few megabytes however large the book is.
_MOST_DEALS = 20  # that are drawn
_MOST_MESSAGES = 50  # of errors among the other deals, and again of warnings

# The title and the format of each column of the prices that is shown, if the deal has it.
_AMOUNT = "{:z,.0f}"
_FIGURES = {
    "npv": ("NPV", _AMOUNT),
    "option_npv": ("Option", _AMOUNT),
    "swap_npv": ("Swap or bond held", _AMOUNT),
    "max_european": ("Best European", _AMOUNT),
    "switch_value": ("Switch value", _AMOUNT),
    "calibration_error": ("Worst vol miss", "{:.2f} bp"),
    "standard_error": ("Standard error", _AMOUNT),
    "upper_bound": ("Upper bound", _AMOUNT),
    "displacement": ("Displacement", "{:.2%}"),
    "skew": ("Skew γ", "{:z.4f}"),
    "clean_price": ("Clean price", "{:.4f}"),
    "dirty_price": ("Dirty price", "{:.4f}"),
    "option_value": ("Option, per 100", "{:z.4f}"),
    "oas_bp": ("OAS", "{:z.2f} bp"),
    "effective_duration": ("Effective duration", "{:z.2f}"),
    "effective_convexity": ("Effective convexity", "{:z.2f}"),
}

_Row = dict[str, Any]  # of a table, by column


@dataclass
class _Section:
    """The part of the page for one deal."""

    price: _Row
    figures: dict[str, str] = field(default_factory=dict)  # as text, by title
    charts: list[Chart] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # on the charts that it lacks


def render(date: datetime.date | None, prices: pl.DataFrame, tables: Mapping[str, pl.DataFrame]) -> str:
    """Returns the HTML of a page that needs no other file, given the prices and the other tables by their names."""
    results = prices[:, : prices.columns.index("message") + 1]  # a carried column may have the name of a figure
    repeated_ids = set(results["id"].filter(results["id"].is_duplicated()))
    sections = [
        _section(price, tables, is_repeated=price["id"] in repeated_ids)
        for price in results.head(_MOST_DEALS).iter_rows(named=True)
    ]
    others = results.slice(_MOST_DEALS)
    unseen = {status: others.filter(status=status) for status in ("error", "warning")}
    return filled(
        "explanation.html",
        date=date,
        deal_count=len(results),
        failed_count=len(results.filter(status="error")),
        sections=sections,
        unseen_counts={status: len(deals) for status, deals in unseen.items()},
        unseen_messages={status: deals.head(_MOST_MESSAGES).to_dicts() for status, deals in unseen.items()},
    )


def _section(price: _Row, tables: Mapping[str, pl.DataFrame], is_repeated: bool) -> _Section:
    """Returns one deal's figures and charts. A deal that failed has neither."""
    if price["status"] == "error":
        return _Section(price)
    figures = {
        title: style.format(price[name]) for name, (title, style) in _FIGURES.items() if price.get(name) is not None
    }
    if is_repeated:
        remark = "Another deal has the same id, so their rows cannot be told apart. Give each its own id to draw them."
        return _Section(price, figures, remarks=[remark])

    own = {name: table.filter(pl.col("id") == price["id"]) if len(table) else table for name, table in tables.items()}
    calls = own["calls"]
    instruments = own["instruments"]
    charts = list(_charts(price, calls, instruments, own["coupons"]))
    return _Section(price, figures, charts, list(_remarks(price, calls, instruments)))


def _has(table: pl.DataFrame, column: str) -> bool:
    """Returns whether a table has any number in a column."""
    return len(table) > 0 and bool(table[column].is_finite().any())


def _charts(price: _Row, calls: pl.DataFrame, instruments: pl.DataFrame, coupons: pl.DataFrame) -> Iterator[Chart]:
    """Yields each chart for which a deal has the figures."""
    if _has(calls, "forward"):
        yield deal_charts.boundary_chart(calls)
    if _has(calls, "probability"):
        yield deal_charts.probability_chart(calls)
    if _has(calls, "european"):
        yield deal_charts.european_chart(calls, price["option_npv"], price["currency"])
    if _has(instruments, "market_vol"):
        yield from deal_charts.vol_charts(instruments)
    if _has(coupons, "value"):
        yield from deal_charts.coupon_charts(coupons, price["currency"])


def _remarks(price: _Row, calls: pl.DataFrame, instruments: pl.DataFrame) -> Iterator[str]:
    """Yields a sentence on each of the usual charts that a deal lacks."""
    if calls.is_empty():
        lacking = "No boundary, probabilities or Europeans are drawn"
        if price.get("standard_error") is not None:
            yield f"{lacking}: a market model does not report them."
        elif price["option_npv"] == 0:
            yield f"{lacking}: the deal has no option, or none of any value."
        else:
            yield f"{lacking}: this product does not report them."
    else:
        if not _has(calls, "forward"):
            yield "No boundary is drawn: what is exercised has no par rate."
        if not _has(calls, "probability"):
            yield "No exercise probabilities are drawn: only LGM reports them."
    if instruments.is_empty() and price["option_npv"] != 0:
        yield "No vols are compared: the deal was priced without a calibration, on a given model or on quoted vols."
