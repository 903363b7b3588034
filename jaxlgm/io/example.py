"""A made-up market and book, for trying the program. No number here is market data."""

import datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from jaxlgm.dates.days import add_months, to_day
from jaxlgm.dates.indices import INDICES
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.results.output import write_new_files

TODAY = datetime.date(2026, 3, 16)

_MARKET = f"""\
# An illustrative market: every quote is made up.
valuation_date = {TODAY}

[curves.USD-SOFR]
file = "sofr.csv"
unit = "percent"

[vols.USD-SOFR]
file = "sofr_vols.csv"
smile = "sofr_smile.csv"
type = "normal"
unit = "bp"

[caplets.USD-SOFR]
file = "sofr_caplets.csv"
type = "normal"
unit = "bp"

[fixings.USD-SOFR]
file = "sofr_fixings.csv"
unit = "percent"

[credit.ACME]
file = "acme_cds.csv"
unit = "bp"
currency = "USD"
recovery = 0.4
volatility = "40bp"
mean_reversion = 0.1
correlation = -0.2

[fx.EURUSD]
spot = 1.15
file = "eurusd_vols.csv"
unit = "percent"
basis = "-10bp"
rates_correlation = 0.5
domestic_correlation = -0.2
foreign_correlation = 0.1

[curves.EUR-ESTR]
file = "estr.csv"
unit = "percent"

[curves.EUR-EURIBOR-6M]
file = "euribor6m.csv"
unit = "percent"
discounting = "EUR-ESTR"

[vols.EUR-EURIBOR-6M]
file = "euribor6m_vols.csv"
type = "normal"
unit = "bp"
"""
_SWAPS = ["1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y", "12Y", "15Y", "20Y", "25Y", "30Y", "40Y", "50Y"]
_EXPIRIES = ["1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y", "40Y"]
_TENORS = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y"]


def _years(labels: list[str]) -> np.ndarray:
    return np.array([Tenor.parse(label).years for label in labels])


def _curve(front: list[tuple[str, str]], short: float, long: float) -> pl.DataFrame:
    years = _years(_SWAPS[len(front) - 1 :])
    rates = long + (short - long) * np.exp(-years / 5) - 0.00015 * years**2
    rows = [(*quote, round(short + 0.06 * i, 4)) for i, quote in enumerate(front)]
    rows += [("swap", tenor, round(rate, 4)) for tenor, rate in zip(_SWAPS[len(front) - 1 :], rates, strict=True)]
    return pl.DataFrame(rows, schema=["instrument", "tenor", "rate"], orient="row")


def _matrix(level: float) -> pl.DataFrame:
    expiry, tenor = _years(_EXPIRIES)[:, None], _years(_TENORS)
    vols = (
        level
        * (1 - 0.12 * np.exp(-2 * expiry))
        * (0.7 + 0.3 * np.exp(-expiry / 25))
        * (0.8 + 0.2 * np.exp(-tenor / 15))
    )
    return pl.DataFrame({"expiry": _EXPIRIES, **dict(zip(_TENORS, vols.round(2).T, strict=True))})


def _caplets() -> pl.DataFrame:
    level = 1.02 * _matrix(104)["1Y"].to_numpy()
    skews = {
        f"{strike}%": (level * (1 + 0.012 * (strike - 4) + 0.006 * (strike - 4) ** 2)).round(2)
        for strike in (1, 3, 4, 5, 7)
    }
    return pl.DataFrame({"expiry": _EXPIRIES, **skews})


def _smile() -> pl.DataFrame:
    rows = [
        (expiry, tenor, f"{offset}bp", round((0.03 * offset + 0.0003 * offset**2) / (1 + years) ** 0.5, 2))
        for expiry, years in [("3M", 0.25), ("1Y", 1), ("5Y", 5), ("10Y", 10), ("30Y", 30)]
        for tenor in ["2Y", "10Y", "30Y"]
        for offset in [-200, -100, -50, 50, 100, 200]
    ]
    return pl.DataFrame(rows, schema=["expiry", "tenor", "offset", "spread"], orient="row")


def _fixings() -> pl.DataFrame:
    days = INDICES["USD-SOFR"].calendar.business_days(to_day(TODAY) - 400, to_day(TODAY))
    return pl.DataFrame({"date": days.astype("M8[D]"), "rate": np.linspace(4.0, 3.6, len(days)).round(2)})


def sample_book(count: int, seed: int = 1) -> pl.DataFrame:
    """Mostly plain Bermudans, with callable swaps, Europeans and swaps among them."""
    random = np.random.default_rng(seed)
    is_usd = random.random(count) < 0.75
    product = random.choice(["swaption", "european", "callable_swap", "swap"], count, p=[0.7, 0.08, 0.17, 0.05])
    runs = (product == "callable_swap") | (product == "swap")
    years = np.where(is_usd, random.choice([5, 7, 10, 10, 20, 28], count), random.choice([7, 10], count))
    start = to_day(TODAY) + np.where(
        runs & is_usd, random.integers(-300, 300, count), random.integers(200, 2000, count)
    )
    lockout = np.where(product == "callable_swap", add_months(start, 24), -1)
    book = pl.DataFrame({
        "id": [f"D{number:05d}" for number in range(1, count + 1)],
        "product": np.where(product == "european", "swaption", product),
        "index": np.where(is_usd, "USD-SOFR", "EUR-EURIBOR-6M"),
        "side": random.choice(["payer", "receiver"], count),
        "position": np.where(product == "swap", "long", random.choice(["long", "short"], count, p=[0.6, 0.4])),
        "notional": random.choice([5, 10, 25, 50, 100], count) * 1_000_000,
        "fixed_rate": (np.where(is_usd, 0.04, 0.029) + random.normal(0, 0.005, count)).round(5),
        "start": start.astype("M8[D]"),
        "end": add_months(start, 12 * years).astype("M8[D]"),
        "exercise": np.where(product == "european", "european", "bermudan"),
        "first_call": lockout.astype("M8[D]"),
        "mean_reversion": random.choice([0.01, 0.02, 0.03], count),
    })  # fmt: skip
    return book.with_columns(
        first_call=pl.when(pl.col("product") == "callable_swap").then("first_call"),
        exercise=pl.when(pl.col("product") != "swap").then("exercise"),
    )


def sample_exotics() -> pl.DataFrame:
    """Deals of each one-currency family of product beyond plain swaps and Bermudans."""
    swap = {"side": "receiver", "frequency": "6M"}
    call = swap | {"position": "short", "first_call": "2028-06-15"}
    terms: dict[str, dict[str, Any]] = {
        "swaption": {"side": "payer", "exercise": "american", "end": "2030-06-15"},
        "callable_inverse_floater": call | {"fixed_rate": 0.085, "floor": 0.0},
        "callable_capped_floater": call | {"fixed_rate": 0.006, "cap": 0.055},
        "callable_super_floater": call | {"fixed_rate": -0.036, "gearing": 2.0, "floor": 0.0, "cap": 0.08},
        "callable_range_accrual": call | {"fixed_rate": 0.06, "range_low": 0.01, "range_high": 0.05},
        "inverse_floater": swap | {"fixed_rate": 0.08},
        "cap": {},
        "floor": {"fixed_rate": 0.03},
        "digital_cap": {"fixed_rate": 0.05, "payout": 0.01},
        "caption": {"start": "2027-06-15", "fee": 500_000},
        "autocap": {"rights": 8},
        "chooser_cap": {"rights": 8},
        "revolver": {"fixed_rate": 0.055, "spread": 0.012, "min_drawn": 2_000_000, "commitment_fee": 0.003},
        "callable_bond": {"fixed_rate": 0.06, "first_call": "2029-06-15", "issuer": "ACME", "market_price": 98.5},
    }
    common = {
        "index": "USD-SOFR",
        "notional": 10_000_000,
        "fixed_rate": 0.04,
        "start": "2026-06-15",
        "end": "2036-06-15",
    }
    rows = [{"id": own.get("exercise", name), "product": name, **common, **own} for name, own in terms.items()]
    return pl.DataFrame(rows).with_columns(pl.col("start", "end", "first_call").str.to_date())


def write_example(folder: Path, deals: int = 1200) -> None:
    """Writes a market, a book of swaps and swaptions, and a file with one deal of each other product."""
    tables = {
        "deals.csv": sample_book(deals),
        "exotics.csv": sample_exotics(),
        "sofr.csv": _curve([("deposit", "ON")], 3.6, 4.2),
        "sofr_vols.csv": _matrix(104),
        "sofr_smile.csv": _smile(),
        "sofr_caplets.csv": _caplets(),
        "sofr_fixings.csv": _fixings(),
        "acme_cds.csv": pl.DataFrame({"tenor": ["1Y", "3Y", "5Y", "7Y", "10Y"], "spread": [60, 85, 110, 125, 140]}),
        "eurusd_vols.csv": pl.DataFrame(
            {"expiry": ["1Y", "2Y", "5Y", "10Y", "20Y"], "vol": [7.5, 7.8, 8.5, 9.8, 12.5]}
        ),
        "estr.csv": _curve([("deposit", "ON")], 1.95, 2.95),
        "euribor6m.csv": _curve([("deposit", "6M"), ("fra", "6Mx12M")], 2.15, 3.1),
        "euribor6m_vols.csv": _matrix(82),
    }
    texts = {name: table.write_csv() for name, table in tables.items()} | {"market.toml": _MARKET}
    texts["README.txt"] = "An illustrative market and book. Every quote, fixing and deal is made up.\n"
    write_new_files(folder, texts)
