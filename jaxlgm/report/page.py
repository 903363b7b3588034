"""Arranges risk tables for the page. The template escapes all text."""

import datetime
from typing import Any

import numpy as np
import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined

from jaxlgm.dates.tenors import Tenor

_LARGEST = 10
_SHOWN_MESSAGES = 50
_MEASURES = ("npv", "delta", "vega", "smile_vega", "caplet_vega", "credit", "fx_delta", "kappa", "gamma", "theta")
_ERROR_BANDS = {"exact": 0.01, "under 1 bp": 1.0, "1 to 5 bp": 5.0, "over 5 bp": np.inf}


def render(
    date: datetime.date, prices: pl.DataFrame, risks: pl.DataFrame, totals: pl.DataFrame, hedges: pl.DataFrame
) -> str:
    environment = Environment(loader=PackageLoader("jaxlgm.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["amount"] = lambda value: "" if value is None else f"{value:z,.0f}"
    deals = _deals(prices, risks)
    currencies = [
        _currency(currency, part, deals.filter(currency=currency).drop_nulls("npv"), hedges)
        for (currency,), part in totals.group_by("currency", maintain_order=True)
    ]
    return environment.get_template("page.html").render(
        date=date,
        counts={status: (deals["status"] == status).sum() for status in ("ok", "warning", "error")},
        currencies=currencies,
        quality=_quality(deals),
        messages={
            status: deals.filter(status=status).head(_SHOWN_MESSAGES).to_dicts() for status in ("error", "warning")
        },
        deals=deals.select("id", "currency", "status", pl.col("npv", "delta", "vega").round(2), "message").rows(),
    )


def _deals(prices: pl.DataFrame, risks: pl.DataFrame) -> pl.DataFrame:
    """Each deal with its total delta and vega. Ids may repeat, so deals are told apart by their first rows."""
    deal = (risks["measure"] == "npv").cum_sum().to_numpy().astype(int) - 1
    values = risks["value"].fill_null(0).to_numpy()
    sums = {
        name: np.bincount(deal, values * (risks["measure"] == name).to_numpy(), len(prices))
        for name in ("delta", "vega")
    }
    figures = (
        pl.when(pl.col("npv").is_not_null()).then(pl.Series(each, dtype=pl.Float64)).alias(name)
        for name, each in sums.items()
    )
    return prices.select("id", "currency", "status", "npv", "calibration_error", "message", *figures)


def _currency(currency: str, totals: pl.DataFrame, deals: pl.DataFrame, hedges: pl.DataFrame) -> dict[str, Any]:
    sums = dict(totals.group_by("measure").agg(pl.col("value").sum()).iter_rows())
    deltas = totals.filter(measure="delta").join(hedges, on=["factor", "tenor"], how="left", maintain_order="left")
    vegas = totals.filter(pl.col("measure").is_in(["vega", "caplet_vega"]))
    return {
        "name": currency,
        "count": len(deals),
        "totals": {measure: sums[measure] for measure in _MEASURES if measure in sums},
        "ladders": [_ladder(name, part) for (name,), part in deltas.group_by("factor", maintain_order=True)],
        "heat_maps": [
            _heat_map(name, measure, part)
            for (name, measure), part in vegas.group_by("factor", "measure", maintain_order=True)
        ],
        "largest": {
            name: deals.sort(pl.col(name).abs(), descending=True).head(_LARGEST).to_dicts()
            for name in ("vega", "delta")
        },
    }


def _ladder(name: str, deltas: pl.DataFrame) -> dict[str, Any]:
    rows = deltas.with_columns(share=(pl.col("value").abs() / pl.col("value").abs().max()).fill_nan(0))
    return {"name": name, "rows": rows.to_dicts()}


def _heat_map(name: str, measure: str, vegas: pl.DataFrame) -> dict[str, Any]:
    summed = vegas.group_by("expiry", pl.col("tenor").fill_null("")).agg(pl.col("value").sum())  # caplets, over strikes
    cells = {(expiry, tenor): value for expiry, tenor, value in summed.iter_rows()}
    expiries, tenors = (
        sorted(set(axis), key=lambda label: label and Tenor.parse(label).years) for axis in zip(*cells, strict=True)
    )
    matrix = np.array([[cells.get((expiry, tenor), 0.0) for tenor in tenors] for expiry in expiries])
    return {
        "name": f"{name} {measure.replace('_', ' ')}",
        "tenors": tenors,
        "rows": list(zip(expiries, matrix.tolist(), strict=True)),
        "column_sums": matrix.sum(0).tolist(),
        "largest": float(np.abs(matrix).max()) or 1.0,
    }


def _quality(deals: pl.DataFrame) -> dict[str, Any]:
    calibrated = deals.drop_nulls("calibration_error")
    bands = np.searchsorted(list(_ERROR_BANDS.values()), calibrated["calibration_error"].to_numpy())
    missed = calibrated.filter(pl.col("calibration_error") > _ERROR_BANDS["exact"])
    return {
        "bands": {name: int((bands == i).sum()) for i, name in enumerate(_ERROR_BANDS)},
        "worst": missed.sort("calibration_error", descending=True).head(_LARGEST).to_dicts(),
    }
