"""A made-up market and book, for trying the program.

No number here is market data. Each was chosen only to give quotes and deals of a plausible size and shape.
"""

import datetime
from pathlib import Path

import numpy as np
import polars as pl
from jaxtyping import Float
from numpy import ndarray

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
_SMILE_LINE = 'smile = "sofr_smile.csv"\n'
_SABR_LINES = 'smile_model = "sabr"\nbeta = 0.25\nsabr_shift = "3%"\n'

_SWAPS = ["1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y", "12Y", "15Y", "20Y", "25Y", "30Y", "40Y", "50Y"]
_EXPIRIES = ["1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y", "40Y"]
_TENORS = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y"]

# The levels from which the swaption vols fall away, in bp of normal vol.
_SOFR_VOL = 104
_EURIBOR_VOL = 82

_RATE_DECIMALS = 4  # of a curve's quotes, in percent
_VOL_DECIMALS = 2  # in bp


def _years(labels: list[str]) -> Float[ndarray, "labels"]:
    return np.array([Tenor.parse(label).years for label in labels])


def _curve(front: list[tuple[str, str]], swaps: list[str], short_rate: float, long_rate: float) -> pl.DataFrame:
    """Returns par quotes in percent, which rise from a short rate toward a long one, and sag at the far end.

    `front` gives the kind and the tenor of each instrument that comes before the swaps.
    """
    front_step = 0.06  # from each of those instruments to the next
    rise_years = 5  # in which the gap to the long rate shrinks by a factor of e
    sag = 0.00015  # per year squared
    years = _years(swaps)
    swap_rates = long_rate + (short_rate - long_rate) * np.exp(-years / rise_years) - sag * years**2
    rows = [
        (kind, tenor, round(short_rate + front_step * position, _RATE_DECIMALS))
        for position, (kind, tenor) in enumerate(front)
    ]
    rows += [("swap", tenor, round(rate, _RATE_DECIMALS)) for tenor, rate in zip(swaps, swap_rates, strict=True)]
    return pl.DataFrame(rows, schema=["instrument", "tenor", "rate"], orient="row")


def _fading(years: Float[ndarray, "*shape"], floor: float, fall: float, fade_years: float) -> Float[ndarray, "*shape"]:
    """Returns a factor that starts at floor + fall, and decays to the floor by a factor of e in every `fade_years`."""
    return floor + fall * np.exp(-years / fade_years)


def _swaption_vols(level: float) -> pl.DataFrame:
    """Returns a matrix of normal vols in bp, which have a hump in expiry and fall with the tenor."""
    expiries = _years(_EXPIRIES)[:, None]
    early_dip = _fading(expiries, floor=1, fall=-0.12, fade_years=0.5)
    by_expiry = _fading(expiries, floor=0.7, fall=0.3, fade_years=25)
    by_tenor = _fading(_years(_TENORS), floor=0.8, fall=0.2, fade_years=15)
    vols = (level * early_dip * by_expiry * by_tenor).round(_VOL_DECIMALS)
    return pl.DataFrame({"expiry": _EXPIRIES, **dict(zip(_TENORS, vols.T, strict=True))})


def _caplet_vols() -> pl.DataFrame:
    """Returns SOFR's normal caplet vols in bp: a little over its one-year swaptions', and a parabola in the strike."""
    strikes = (1, 3, 4, 5, 7)  # in percent
    central_strike = 4
    over_swaptions = 1.02
    skew = 0.012  # as a share of the central vol, per percent of strike
    curvature = 0.006  # likewise, per percent squared
    central_vols = over_swaptions * _swaption_vols(_SOFR_VOL)["1Y"].to_numpy()
    columns = {}
    for strike in strikes:
        distance = strike - central_strike
        vols = central_vols * (1 + skew * distance + curvature * distance**2)
        columns[f"{strike}%"] = vols.round(_VOL_DECIMALS)
    return pl.DataFrame({"expiry": _EXPIRIES, **columns})


def _smile() -> pl.DataFrame:
    """Returns spreads in bp over SOFR's swaption vols: a parabola in the offset, which flattens with the expiry."""
    skew = 0.03  # per bp of offset
    curvature = 0.0003  # per bp squared

    def spread(expiry: str, offset: int) -> float:
        flattening = (1 + Tenor.parse(expiry).years) ** 0.5
        return round((skew * offset + curvature * offset**2) / flattening, _VOL_DECIMALS)

    rows = [
        (expiry, tenor, f"{offset}bp", spread(expiry, offset))
        for expiry in ["3M", "1Y", "5Y", "10Y", "30Y"]
        for tenor in ["2Y", "10Y", "30Y"]
        for offset in [-200, -100, -50, 50, 100, 200]
    ]
    return pl.DataFrame(rows, schema=["expiry", "tenor", "offset", "spread"], orient="row")


def _fixings() -> pl.DataFrame:
    """Returns SOFR's fixings in percent, which fall steadily from 4 to today's overnight rate of 3.6."""
    history_days = 400  # enough for any running coupon of a year
    today = to_day(TODAY)
    days = INDICES["USD-SOFR"].calendar.business_days(today - history_days, today)
    return pl.DataFrame({"date": days.astype("M8[D]"), "rate": np.linspace(4.0, 3.6, len(days)).round(2)})


def sample_book(count: int, seed: int = 1) -> pl.DataFrame:
    """Returns a random book of mostly plain Bermudans, with callable swaps, Europeans and swaps among them.

    The deals depend on the order in which the columns are drawn, as well as on the seed.
    """
    random = np.random.default_rng(seed)
    usd_share = 0.75
    is_usd = random.random(count) < usd_share
    kind = random.choice(["swaption", "european", "callable_swap", "swap"], count, p=[0.7, 0.08, 0.17, 0.05])
    is_european = kind == "european"

    usd_years = random.choice([5, 7, 10, 10, 20, 28], count)
    eur_years = random.choice([7, 10], count)
    years = np.where(is_usd, usd_years, eur_years)
    # Only a swap can have started already, and only SOFR has the fixings for one that has.
    may_have_started = is_usd & ((kind == "callable_swap") | (kind == "swap"))
    days_to_near_start = random.integers(-300, 300, count)
    days_to_forward_start = random.integers(200, 2000, count)
    start = to_day(TODAY) + np.where(may_have_started, days_to_near_start, days_to_forward_start)
    lockout_months = 24

    side = random.choice(["payer", "receiver"], count)
    option_position = random.choice(["long", "short"], count, p=[0.6, 0.4])
    millions = random.choice([5, 10, 25, 50, 100], count)
    near_par_rate = np.where(is_usd, 0.04, 0.029)
    fixed_rate = near_par_rate + random.normal(loc=0, scale=0.005, size=count)
    mean_reversion = random.choice([0.01, 0.02, 0.03], count)

    book = pl.DataFrame(
        {
            "id": [f"D{number:05d}" for number in range(1, count + 1)],
            "product": np.where(is_european, "swaption", kind),
            "index": np.where(is_usd, "USD-SOFR", "EUR-EURIBOR-6M"),
            "side": side,
            "position": np.where(kind == "swap", "long", option_position),
            "notional": millions * 1_000_000,
            "fixed_rate": fixed_rate.round(5),
            "start": start.astype("M8[D]"),
            "end": add_months(start, 12 * years).astype("M8[D]"),
            "exercise": np.where(is_european, "european", "bermudan"),
            "first_call": add_months(start, lockout_months).astype("M8[D]"),
            "mean_reversion": mean_reversion,
        }
    )
    # Only a callable swap has a lockout, and a plain swap has no exercise.
    return book.with_columns(
        first_call=pl.when(pl.col("product") == "callable_swap").then("first_call"),
        exercise=pl.when(pl.col("product") != "swap").then("exercise"),
    )


def sample_exotics() -> pl.DataFrame:
    """Returns deals of each one-currency family of product beyond plain swaps and Bermudans."""
    swap = {"side": "receiver", "frequency": "6M"}
    callable_swap = swap | {"position": "short", "first_call": "2028-06-15"}
    terms_by_product: dict[str, dict[str, object]] = {
        "swaption": {"side": "payer", "exercise": "american", "end": "2030-06-15"},
        "callable_inverse_floater": callable_swap | {"fixed_rate": 0.085, "floor": 0.0},
        "callable_capped_floater": callable_swap | {"fixed_rate": 0.006, "cap": 0.055},
        "callable_super_floater": callable_swap | {"fixed_rate": -0.036, "gearing": 2.0, "floor": 0.0, "cap": 0.08},
        "callable_range_accrual": callable_swap | {"fixed_rate": 0.06, "range_low": 0.01, "range_high": 0.05},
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
    # Each deal is named after its product, but for the swaption, which is named after its exercise.
    rows = [
        {"id": terms.get("exercise", product), "product": product, **common, **terms}
        for product, terms in terms_by_product.items()
    ]
    return pl.DataFrame(rows).with_columns(pl.col("start", "end", "first_call").str.to_date())


def write_example(folder: Path, deals: int = 1200) -> None:
    """Writes a market with and without SABR, so many swaps and swaptions, and one deal of each other product."""
    overnight = [("deposit", "ON")]
    euribor_front = [("deposit", "6M"), ("fra", "6Mx12M")]
    euribor_swaps = _SWAPS[1:]  # The FRA takes the place of the one-year swap.
    tables = {
        "deals.csv": sample_book(deals),
        "exotics.csv": sample_exotics(),
        "sofr.csv": _curve(overnight, _SWAPS, short_rate=3.6, long_rate=4.2),
        "sofr_vols.csv": _swaption_vols(_SOFR_VOL),
        "sofr_smile.csv": _smile(),
        "sofr_caplets.csv": _caplet_vols(),
        "sofr_fixings.csv": _fixings(),
        "acme_cds.csv": pl.DataFrame({"tenor": ["1Y", "3Y", "5Y", "7Y", "10Y"], "spread": [60, 85, 110, 125, 140]}),
        "eurusd_vols.csv": pl.DataFrame(
            {"expiry": ["1Y", "2Y", "5Y", "10Y", "20Y"], "vol": [7.5, 7.8, 8.5, 9.8, 12.5]}
        ),
        "estr.csv": _curve(overnight, _SWAPS, short_rate=1.95, long_rate=2.95),
        "euribor6m.csv": _curve(euribor_front, euribor_swaps, short_rate=2.15, long_rate=3.1),
        "euribor6m_vols.csv": _swaption_vols(_EURIBOR_VOL),
    }
    texts = {name: table.write_csv() for name, table in tables.items()}
    texts["market.toml"] = _MARKET
    texts["sabr.toml"] = _MARKET.replace(_SMILE_LINE, _SMILE_LINE + _SABR_LINES)
    texts["README.txt"] = "An illustrative market and book. Every quote, fixing and deal is made up.\n"
    write_new_files(folder, texts)
