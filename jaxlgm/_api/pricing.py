"""Prices, and what lies behind them."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from jaxlgm._api.inputs import MarketLike, PathLike, load, on_its_device
from jaxlgm.book.runner import measure_book
from jaxlgm.io.config import ConfigLike
from jaxlgm.io.deals.deals_file import DealsLike
from jaxlgm.io.progress import progress_bar
from jaxlgm.io.results.output import replacing
from jaxlgm.io.results.price_table import by_id
from jaxlgm.measures.explain import Explain
from jaxlgm.measures.price import price_book


@on_its_device
def price(deals: DealsLike, market: MarketLike, config: ConfigLike = None, *, progress: bool = False) -> pl.DataFrame:
    """Prices every deal, each under a model that is calibrated to its own swaptions.

    Args:
        deals: A path, a pandas or polars frame, a list of dicts, or the result of `read_deals`.
        market: The path of a market file, a dict with its sections, or the result of `read_market`.
        config: A `Config`, a dict of its settings, or the path of a configuration file.
        progress: Whether to show a bar on standard error.

    Returns:
        A row for each deal, in input order. Amounts are in the deal's currency, and signed for our position.

        - `id`, `currency`.
        - `status`: "ok", "warning" or "error". A deal with an error has no figures.
        - `npv`: `option_npv` + `swap_npv`.
        - `option_npv`, `swap_npv`: the value of the option, and of any swap or bond that is held.
        - `max_european`, `switch_value`: the most valuable single call, and what the other calls add to it.
        - `calibration_error`: the worst miss of a calibration instrument, in bp of normal vol.
        - The figures that only some products or models have, such as a bond's `oas_bp`.
        - `message`: every fallback that was used; or each error, with its place and cause.
        - The columns of the input that were not read.

    Raises:
        InputError: Only if nothing can run.

    Example:
        >>> prices = jaxlgm.price("demo/deals.csv", "demo/market.toml")
        >>> prices.select("id", "status", "currency").row(0)
        ('D00001', 'ok', 'USD')
    """
    inputs = load(deals, market, config, may_be_single=True, may_simulate=True)
    with progress_bar("Pricing", progress) as report:
        return inputs.table(price_book(inputs.book, inputs.market, inputs.notes, report))


@dataclass(frozen=True)
class Explanation:
    """The tables behind some prices. Each begins with the column `id`, and all vols are normal.

    Attributes:
        prices: As `price` gives.
        calls: For each call, its `notification_date` and `call_date`; the par rate `forward` of the rest of the swap;
            the value of that call alone, `european`; the par rate and the state at the exercise boundary,
            `boundary_rate` and `boundary_state`; and the `probability` that it is the one exercised.
        instruments: For each calibration instrument, its `series`, `expiry`, `tenor`, `forward` and `strike`; its
            `market_vol` and `model_vol`, and their gap `error_bp`; and the flags `held_level` and `strike_limited`.
        model: On each `date` of notification, `zeta` and `H`, and Hull-White's `hw_mean_reversion` and
            `hw_volatility` since the date before.
        coupons: For each period of a structured leg or a cap, its `end`, the index's `forward`, the `expected_rate`
            and its `value`; the index's `model_vol`; and the `first_vol` and `second_vol` used at its two strikes.
        valuation_date: The market's.
    """

    prices: pl.DataFrame
    calls: pl.DataFrame
    instruments: pl.DataFrame
    model: pl.DataFrame
    coupons: pl.DataFrame = field(default_factory=pl.DataFrame)
    valuation_date: datetime.date | None = None

    def write_html(self, path: PathLike) -> None:
        """Writes one self-contained page, with each deal's figures and charts of its exercise and its calibration.

        Of a longer book only the first 20 deals are drawn, and the page says so.

        Args:
            path: The file, which is replaced only once the page is complete.
        """
        from jaxlgm.report.explanation import render  # Jinja is slow to import

        tables = {"calls": self.calls, "instruments": self.instruments, "coupons": self.coupons}
        page = render(self.valuation_date, self.prices, tables)
        with replacing(Path(path)) as draft:
            draft.write_text(page, encoding="utf-8")


@on_its_device
def explain(
    deals: DealsLike, market: MarketLike, config: ConfigLike = None, *, id: str | None = None, progress: bool = False
) -> Explanation:
    """Shows what lies behind prices: the Europeans, the exercise boundary, the calibration and the model.

    Args:
        deals: As for `price`.
        market: As for `price`.
        config: As for `price`.
        id: The one deal to explain. None explains them all.
        progress: Whether to show a bar on standard error.

    Returns:
        The tables. A deal that failed is only in `prices`.

    Raises:
        InputError: If nothing can run, or no deal has the `id`.

    Example:
        >>> explanation = jaxlgm.explain("demo/deals.csv", "demo/market.toml", id="D00001")
        >>> explanation.calls["probability"].sum() < 1
        True
        >>> explanation.write_html("D00001.html")
    """
    inputs = load(deals, market, config, may_simulate=True)
    book, chosen = inputs.only(id)
    with progress_bar("Explaining", progress) as report:
        prices, tables = measure_book(Explain(), book, inputs.market, inputs.notes, report)
    table = inputs.table(prices)
    named = {name: by_id(rows, table) for name, rows in tables.items()}
    return Explanation(table.filter(chosen), **named, valuation_date=inputs.market.valuation_date)
