"""The external adjuster."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from jaxlgm._api.inputs import MarketLike, load, on_its_device
from jaxlgm.book.runner import measure_book
from jaxlgm.io.config import ConfigLike
from jaxlgm.io.deals.deals_file import DealsLike
from jaxlgm.io.progress import progress_bar
from jaxlgm.io.results.price_table import by_id, with_figures
from jaxlgm.measures.adjuster import Adjuster


@dataclass(frozen=True)
class Adjusted:
    """Prices after risk migration.

    Attributes:
        prices: For each deal, `id`, `status`, `currency`, `npv` and `message` as `price` gives; the `adjustment` and
            the `adjusted_npv`; and the `residual_vega` that the hedges could not take.
        hedges: For each deal and hedge swaption, its `expiry`, `tenor` and `strike`; the `vega` moved onto it and the
            `hedge_notional` to buy; and the `market_value` and `model_value` of the deal's share in it.
    """

    prices: pl.DataFrame
    hedges: pl.DataFrame


@on_its_device
def adjust(
    deals: DealsLike, market: MarketLike, config: ConfigLike = None, *, hedges: Any, progress: bool = False
) -> Adjusted:
    """Moves each deal's vega onto chosen swaptions, and corrects its price by their gaps to the market.

    Args:
        deals: As for `price`.
        market: As for `price`.
        config: As for `price`.
        hedges: A table of swaptions with `expiry` and `tenor`, and perhaps `strike` and the `id` of one deal.
        progress: Whether to show a bar on standard error.

    Returns:
        The adjusted prices, and the hedges.

    Raises:
        InputError: Only if nothing can run.

    Example:
        >>> deal = {"id": "a", "index": "USD-SOFR", "side": "payer", "notional": 1e7, "fixed_rate": 0.04}
        >>> deals = [deal | {"start": "1Y", "end": "10Y"}]
        >>> jaxlgm.adjust(deals, "demo/market.toml", hedges=[{"expiry": "5Y", "tenor": "5Y"}]).hedges["tenor"][0]
        5.0
    """
    inputs = load(deals, market, config, hedges=hedges)
    with progress_bar("Adjusting", progress) as report:
        prices, adjusted = measure_book(Adjuster(), inputs.book, inputs.market, inputs.notes, report)
    table = inputs.table(prices)
    figures = {
        "adjustment": adjusted.adjustment,
        "adjusted_npv": prices.npv + adjusted.adjustment,
        "residual_vega": adjusted.residual_vega,
    }
    return Adjusted(with_figures(table, ["id", "status", "currency", "npv"], figures), by_id(adjusted.hedges, table))
