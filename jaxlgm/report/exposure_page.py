"""The page of an exposure run: for each netting set its profiles, its adjustments and the deals that weigh most."""

import datetime
from typing import Any, NamedTuple

import polars as pl

from jaxlgm.report.charts import Chart, Curve, chart
from jaxlgm.report.deal_charts import money
from jaxlgm.report.templates import filled

_MOST_SETS = 50  # that are drawn, of which each takes about 25 kB; the table lists them all
_MOST_DEALS = 8  # in each set's list
_MOST_BUCKETS = 10  # in each list of risks


class _Section(NamedTuple):
    """One netting set."""

    summary: dict[str, Any]  # its row of the table of sets
    charts: list[Chart]
    deals: list[dict[str, Any]]


def render(
    date: datetime.date,
    quantile: float,
    profiles: pl.DataFrame,
    sets: pl.DataFrame,
    deals: pl.DataFrame,
    risks: pl.DataFrame,
) -> str:
    """Returns the page's HTML, given the tables of an `ExposureReport`."""
    drawn = sets.filter(pl.col("status") != "error").sort("peak_pfe", descending=True).head(_MOST_SETS)
    sections = []
    for summary in drawn.iter_rows(named=True):
        own_deals = deals.filter(netting_set=summary["netting_set"])
        largest = own_deals.sort(pl.col("cva").abs(), pl.col("gap").abs(), descending=True, nulls_last=True)
        charts = _charts(profiles.filter(netting_set=summary["netting_set"]), summary["currency"], quantile)
        sections.append(_Section(summary, charts, largest.head(_MOST_DEALS).to_dicts()))
    buckets = [
        (*key, rows["value"].sum(), rows.sort(pl.col("value").abs(), descending=True).head(_MOST_BUCKETS).to_dicts())
        for key, rows in risks.group_by("adjustment", "currency", "measure", maintain_order=True)
    ]
    return filled("exposure.html", date=date, sets=sets.to_dicts(), sections=sections, buckets=buckets)


def _charts(profile: pl.DataFrame, currency: str, quantile: float) -> list[Chart]:
    dates = profile["date"].to_list()
    expected = [
        Curve("Positive (EPE)", "line", "blue", dates, profile["epe"].to_list()),
        Curve("Negative (ENE), below zero", "line", "orange", dates, (-profile["ene"]).to_list()),
        Curve("Mean", "line", "ink", dates, profile["mean"].to_list(), marker="cross", is_dashed=True),
    ]
    potential = [Curve(f"{100 * quantile:g}% quantile", "line", "blue", dates, profile["pfe"].to_list())]
    titled = (
        ("Expected exposure", expected, "Discounted to today", profile["standard_error"]),
        ("Potential future exposure", potential, "Not discounted", profile["pfe_error"]),
    )
    return [
        chart(
            title,
            curves,
            x_title="Date",
            quantity="Exposure",
            unit=money(currency),
            note=f"{basis}. The largest standard error is {errors.to_numpy().max():,.0f}.",
            from_zero=True,
        )
        for title, curves, basis, errors in titled
    ]
