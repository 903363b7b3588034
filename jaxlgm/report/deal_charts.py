"""The charts of one deal, each made from its rows in a table of an `Explanation`."""

from collections.abc import Iterator
from typing import Literal

import polars as pl

from jaxlgm.report.charts import MOST_MARKS, Chart, Curve, Unit, chart

# The least spans are judgements of a difference that is worth seeing.
_RATE = Unit("%", per_one=100, decimals=4, least_span=0.1)
_PROBABILITY = Unit("%", per_one=100, decimals=2, least_span=1)
_VOL = Unit("bp", per_one=1e4, decimals=2, least_span=5)
_LEAST_AMOUNT = 5  # so that the ticks of a worthless option are whole units of its currency

_NOTIFICATION = "Notification date"


def boundary_chart(calls: pl.DataFrame) -> Chart:
    """Returns the par rate at which each call is exercised, beside today's forward for that rate."""
    dates = calls["notification_date"].to_list()
    curves = [
        Curve("Exercise boundary", "line", "orange", dates, calls["boundary_rate"].to_list(), marker="dot"),
        Curve("Forward par rate", "line", "blue", dates, calls["forward"].to_list(), marker="ring"),
    ]
    note = "The par rate is that of the remaining swap."
    missing = calls["boundary_rate"].null_count()
    if missing:
        which = "No boundary is drawn" if missing == len(calls) else f"{missing} of {len(calls)} calls have no boundary"
        note += f" {which}: there is none within about four standard deviations, or it is not one rate in this model."
    return chart("Exercise boundary", curves, x_title=_NOTIFICATION, quantity="Par rate", unit=_RATE, note=note)


def probability_chart(calls: pl.DataFrame) -> Chart:
    """Returns how likely each call is to be the one exercised, with the probability that none is.

    Many calls are shown by their running sum: an American's lie unevenly, so their own probabilities look like noise.
    """
    dates = calls["notification_date"].to_list()
    probabilities = calls["probability"]
    exercised = min(float(probabilities.sum()), 1.0)  # the grid's error can take the sum a little over
    never = 1 - exercised
    if len(calls) > MOST_MARKS:
        by_call = Curve("Exercised by this date", "line", "blue", dates, probabilities.cum_sum().to_list())
    else:
        by_call = Curve("Exercised on this call", "bars", "blue", dates, probabilities.to_list())
    curves = [by_call, Curve(f"Never exercised: {never:.1%}", "never", "orange", [], [never])]
    note = f"The risk-neutral probability of any exercise is {exercised:.1%}."
    title = "Exercise probabilities"
    return chart(
        title, curves, x_title=_NOTIFICATION, quantity="Probability", unit=_PROBABILITY, note=note, from_zero=True
    )


def european_chart(calls: pl.DataFrame, option_npv: float, currency: str) -> Chart:
    """Returns the value of each call alone, beside that of the option with all its calls."""
    dates = calls["notification_date"].to_list()
    is_crowded = len(calls) > MOST_MARKS
    curves = [
        Curve("Each call alone", "line" if is_crowded else "bars", "blue", dates, calls["european"].to_list()),
        Curve(f"The whole option: {option_npv:z,.0f}", "level", "orange", [], [option_npv]),
    ]
    note = "The gap from the best European to the whole option is the switch value."
    if len(calls) == 1:
        note = "With one call, the option is its own European."
    if option_npv < 0:
        note += " Values are negative because the counterparty holds the right."
    unit = money(currency)
    return chart("Europeans", curves, x_title=_NOTIFICATION, quantity="Value", unit=unit, note=note, from_zero=True)


def vol_charts(instruments: pl.DataFrame) -> Iterator[Chart]:
    """Yields, for each series of calibration instruments, their vols in the market and in the model."""
    for (series,), rows in instruments.group_by("series", maintain_order=True):
        yield _vol_chart(series, rows)


def coupon_charts(coupons: pl.DataFrame, currency: str) -> Iterator[Chart]:
    """Yields the rate that each period of a structured leg or a cap is expected to pay, and then its value."""
    ends = coupons["end"].to_list()
    x_title = "End of the period"
    rates = [
        Curve("Expected rate paid", "line", "orange", ends, coupons["expected_rate"].to_list(), marker="dot"),
        Curve("Forward of the rate read", "line", "blue", ends, coupons["forward"].to_list(), marker="ring"),
    ]
    yield chart("Coupon rates", rates, x_title=x_title, quantity="Rate", unit=_RATE)
    is_crowded = len(coupons) > MOST_MARKS
    values = [Curve("Value today", "line" if is_crowded else "bars", "blue", ends, coupons["value"].to_list())]
    note = "Each is valued as if it were sure to be paid, whatever the deal's calls or rights."
    unit = money(currency)
    yield chart("Coupon values", values, x_title=x_title, quantity="Value", unit=unit, note=note, from_zero=True)


def money(currency: str) -> Unit:
    """Returns the unit of a chart of amounts."""
    return Unit(currency, per_one=1, decimals=0, least_span=_LEAST_AMOUNT)


def _vol_chart(series: str, instruments: pl.DataFrame) -> Chart:
    """Returns one series by expiry; or by tenor, if it is a row of the matrix and so has only one expiry."""
    is_row = len(instruments) > 1 and instruments["expiry"].n_unique() == 1
    along = "tenor" if is_row else "expiry"
    instruments = instruments.sort("expiry", "tenor")
    places = instruments[along].to_list()
    held = instruments.filter("held_level")
    limited = instruments.filter("strike_limited")

    # A line would zigzag through a basket, which has several instruments on one expiry.
    kind: Literal["line", "points"] = "line" if instruments[along].is_unique().all() else "points"
    curves = [
        Curve("Market", kind, "blue", places, instruments["market_vol"].to_list(), marker="ring"),
        Curve("Model", kind, "orange", places, instruments["model_vol"].to_list(), marker="cross", is_dashed=True),
        Curve("ζ held level", "points", "ink", held[along].to_list(), held["model_vol"].to_list(), marker="diamond"),
        Curve("Strike limited", "points", "faint", limited[along].to_list(), limited["market_vol"].to_list(), "square"),
    ]
    note = "Each vol is at its instrument's own strike."
    worst_miss = instruments.select(pl.col("error_bp").abs().max()).item()
    if worst_miss is not None:
        note += f" The worst miss is {worst_miss:.2f} bp."
    if len(held):
        note += (
            f" ζ is held level on {len(held)} of {len(instruments)}, since it would have to fall to match the market."
        )
    x_title = f"Tenor in years, from the expiry on {instruments['expiry'][0]}" if is_row else "Expiry"
    return chart(
        f"Market and model vols: {series}", curves, x_title=x_title, quantity="Normal vol", unit=_VOL, note=note
    )
