"""Arranges the tables of a risk report for its web page. The template, page.html, escapes all text."""

import datetime
from typing import Any, TypedDict

import numpy as np
import polars as pl

from jaxlgm.dates.tenors import Tenor
from jaxlgm.report.templates import filled

# These are judgements, which keep the page short however large the book is. Its last table can show every deal.
_RANKED_DEALS = 10  # in each list of the largest positions or the worst calibrations
_SHOWN_MESSAGES = 50  # of errors, and again of warnings

_TOTALLED = ("npv", "delta", "vega", "smile_vega", "caplet_vega", "credit", "fx_delta", "kappa", "gamma", "theta")
# The upper end of each band of calibration errors, in bp of normal vol. What counts as exact is a judgement: it is the
# least miss that the page's two decimals would show in full.
_ERROR_BANDS = {"exact": 0.01, "under 1 bp": 1.0, "1 to 5 bp": 5.0, "over 5 bp": np.inf}
_AMOUNT_DECIMALS = 2  # kept for each deal in the page's data, since more would only make it larger

_Row = dict[str, Any]  # of a table, by column


class _Ladder(TypedDict):
    """The deltas to the quotes of one curve."""

    name: str
    rows: list[_Row]  # each with its hedge, and with its size as a `share` of the largest


class _HeatMap(TypedDict):
    """The vegas to one index's swaptions or caplets, by expiry and tenor."""

    name: str
    tenors: list[str]
    rows: list[tuple[str, list[float]]]  # an expiry, and its vega at each tenor
    column_sums: list[float]
    largest: float  # the size of vega that has the deepest colour; never zero


class _Currency(TypedDict):
    """The part of the page for the deals in one currency."""

    name: str
    count: int  # of the deals that were priced
    totals: dict[str, float]  # by measure
    ladders: list[_Ladder]
    heat_maps: list[_HeatMap]
    largest: dict[str, list[_Row]]  # the deals with the most vega, and those with the most delta


class _Quality(TypedDict):
    """How well the deals were calibrated."""

    bands: dict[str, int]  # the number of deals in each of `_ERROR_BANDS`
    worst: list[_Row]


def render(
    date: datetime.date, prices: pl.DataFrame, risks: pl.DataFrame, totals: pl.DataFrame, hedges: pl.DataFrame
) -> str:
    """Returns the HTML of a page that shows the tables of a `RiskReport`, and that needs no other file."""
    deals = _deals(prices, risks)
    currencies = [
        _currency(currency, currency_totals, deals.filter(currency=currency).drop_nulls("npv"), hedges)
        for (currency,), currency_totals in totals.group_by("currency", maintain_order=True)
    ]
    counts = {status: (deals["status"] == status).sum() for status in ("ok", "warning", "error")}
    messages = {status: deals.filter(status=status).head(_SHOWN_MESSAGES).to_dicts() for status in ("error", "warning")}
    amounts = pl.col("npv", "delta", "vega").round(_AMOUNT_DECIMALS)
    return filled(
        "page.html",
        date=date,
        counts=counts,
        currencies=currencies,
        quality=_quality(deals),
        messages=messages,
        deals=deals.select("id", "currency", "status", amounts, "message").rows(),
    )


def _deals(prices: pl.DataFrame, risks: pl.DataFrame) -> pl.DataFrame:
    """Returns a row for each deal with its total delta and vega, which are empty if it has no price.

    Ids may repeat, so deals are told apart in `risks` by their first rows, whose measure is the NPV.
    """
    deal_of_row = (risks["measure"] == "npv").cum_sum().to_numpy().astype(int) - 1
    values = risks["value"].fill_null(0).to_numpy()

    def total(measure: str) -> pl.Expr:
        is_measure = (risks["measure"] == measure).to_numpy()
        sums = np.bincount(deal_of_row, weights=values * is_measure, minlength=len(prices))
        return pl.when(pl.col("npv").is_not_null()).then(pl.Series(sums, dtype=pl.Float64)).alias(measure)

    return prices.select(
        "id", "currency", "status", "npv", "calibration_error", "message", total("delta"), total("vega")
    )


def _currency(currency: str, totals: pl.DataFrame, deals: pl.DataFrame, hedges: pl.DataFrame) -> _Currency:
    """Returns one currency's part of the page, given its totals by bucket and its priced deals."""
    sums = dict(totals.group_by("measure").agg(pl.col("value").sum()).iter_rows())
    deltas = totals.filter(measure="delta").join(hedges, on=["factor", "tenor"], how="left", maintain_order="left")
    vegas = totals.filter(pl.col("measure").is_in(["vega", "caplet_vega"]))
    return _Currency(
        name=currency,
        count=len(deals),
        totals={measure: sums[measure] for measure in _TOTALLED if measure in sums},
        ladders=[_ladder(curve, rows) for (curve,), rows in deltas.group_by("factor", maintain_order=True)],
        heat_maps=[
            _heat_map(index, measure, rows)
            for (index, measure), rows in vegas.group_by("factor", "measure", maintain_order=True)
        ],
        largest={
            measure: deals.sort(pl.col(measure).abs(), descending=True).head(_RANKED_DEALS).to_dicts()
            for measure in ("vega", "delta")
        },
    )


def _ladder(curve: str, deltas: pl.DataFrame) -> _Ladder:
    """Returns one curve's deltas, each with the length of its bar."""
    size = pl.col("value").abs()
    share = (size / size.max()).fill_nan(0)
    return _Ladder(name=curve, rows=deltas.with_columns(share=share).to_dicts())


def _heat_map(index: str, measure: str, vegas: pl.DataFrame) -> _HeatMap:
    """Returns one index's vegas as a matrix. Caplets have no tenor, so theirs are summed over strikes to one column."""
    summed = vegas.group_by("expiry", pl.col("tenor").fill_null("")).agg(pl.col("value").sum())
    cells = {(expiry, tenor): value for expiry, tenor, value in summed.iter_rows()}
    expiries = sorted(set(summed["expiry"]), key=_years)
    tenors = sorted(set(summed["tenor"]), key=_years)
    matrix = np.array([[cells.get((expiry, tenor), 0.0) for tenor in tenors] for expiry in expiries])
    largest = float(np.abs(matrix).max())
    return _HeatMap(
        name=f"{index} {measure.replace('_', ' ')}",
        tenors=tenors,
        rows=list(zip(expiries, matrix.tolist(), strict=True)),
        column_sums=matrix.sum(0).tolist(),
        largest=1.0 if largest == 0 else largest,
    )


def _years(label: str) -> float:
    """Returns the length of an expiry or a tenor in years, or zero for an empty label."""
    return Tenor.parse(label).years if label else 0.0


def _quality(deals: pl.DataFrame) -> _Quality:
    """Returns how many deals have their calibration error in each band, and the worst of those that are not exact."""
    calibrated = deals.drop_nulls("calibration_error")
    band_of_deal = np.searchsorted(list(_ERROR_BANDS.values()), calibrated["calibration_error"].to_numpy())
    missed = calibrated.filter(pl.col("calibration_error") > _ERROR_BANDS["exact"])
    return _Quality(
        bands={name: int((band_of_deal == band).sum()) for band, name in enumerate(_ERROR_BANDS)},
        worst=missed.sort("calibration_error", descending=True).head(_RANKED_DEALS).to_dicts(),
    )
