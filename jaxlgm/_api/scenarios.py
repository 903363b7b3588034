"""Profit and loss: in scenarios, and between two markets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._api.inputs import MarketLike, load, load_market, on_its_device
from jaxlgm._errors import InputError
from jaxlgm.book.runner import measure_book
from jaxlgm.io.config import ConfigLike
from jaxlgm.io.deals.deals_file import DealsLike
from jaxlgm.io.market.scenario_file import read_scenarios
from jaxlgm.io.progress import progress_bar
from jaxlgm.io.results.price_table import is_priced, with_figures
from jaxlgm.io.sources import read_table
from jaxlgm.measures.pnl import split_pnl
from jaxlgm.measures.revaluation import Revaluation, tail_losses

_MOST_PAIRS = 100_000_000  # of a deal and a scenario; their table then takes a few GB
_MOST_SCENARIOS = 100_000  # each has its curves built, whatever the size of the book
_CONFIDENCES = (0.5, 0.999999)


def check_confidence(confidence: float) -> None:
    """Raises `InputError` for a level of confidence that is no tail's, such as a percentage written bare."""
    lowest, highest = _CONFIDENCES
    if not lowest <= confidence <= highest:
        raise InputError(f"confidence = {confidence} must be from {lowest} to {highest}; 99% is written 0.99")


@dataclass(frozen=True)
class ScenarioReport:
    """A book's P&L in scenarios. A deal that fails, today or in any of them, is only in `prices`, with its reason.

    Attributes:
        prices: As `price` gives.
        pnl: The `pnl` of each `id` in each `scenario`.
        totals: The `pnl` of each `currency` in each `scenario`.
    """

    prices: pl.DataFrame
    pnl: pl.DataFrame
    totals: pl.DataFrame

    def value_at_risk(self, confidence: float = 0.99) -> pl.DataFrame:
        """Finds the losses in the tail, with all scenarios equally likely.

        Args:
            confidence: The share of the scenarios that are not in the tail.

        Returns:
            A row for each `currency`, with the `confidence`, the number of `scenarios`, the tail's least loss
            `value_at_risk`, and its mean loss `expected_shortfall`. Losses are positive.
        """
        check_confidence(confidence)
        rows = [
            (currency, confidence, len(part), *tail_losses(part["pnl"].to_numpy(), confidence))
            for (currency,), part in self.totals.group_by("currency", maintain_order=True)
        ]
        schema = ["currency", "confidence", "scenarios", "value_at_risk", "expected_shortfall"]
        return pl.DataFrame(rows, schema=schema, orient="row")


@on_its_device
def scenarios(
    deals: DealsLike, market: MarketLike, config: ConfigLike = None, *, moves: Any, progress: bool = False
) -> ScenarioReport:
    """Calibrates and prices every deal afresh in each scenario.

    Args:
        deals: As for `price`.
        market: As for `price`.
        config: As for `price`.
        moves: A table of shifts of quotes, or of their history, in any form that `deals` may have.
        progress: Whether to show a bar on standard error.

    Returns:
        Today's prices, and the P&L by deal and by currency.

    Raises:
        InputError: If nothing can run, or a scenario gives no curve.

    Example:
        >>> moves = [{"scenario": "up", "type": "parallel", "shift": "10bp"}]
        >>> jaxlgm.scenarios("demo/deals.csv", "demo/market.toml", moves=moves).pnl.shape
        (12, 3)
    """
    inputs = load(deals, market, config)
    by_name = read_scenarios(read_table(moves, inputs.config.for_other_files()), inputs.market)
    if len(by_name) > _MOST_SCENARIOS or len(by_name) * len(inputs.book) > _MOST_PAIRS:
        raise InputError(
            f"over the limit of {_MOST_SCENARIOS:,} scenarios, or {_MOST_PAIRS:,} pairs of a deal and a scenario"
        )
    with progress_bar("Scenarios", progress) as report:
        measure = Revaluation(inputs.market, by_name)
        prices, moved_npv = measure_book(measure, inputs.book, inputs.market, inputs.notes, report)

    table = inputs.table(prices)
    priced = table.filter(is_priced(table))
    pnl = (moved_npv - prices.npv[:, None])[is_priced(table)]
    currencies = priced["currency"].unique().sort()
    totals = np.array([pnl[(priced["currency"] == currency).to_numpy()].sum(0) for currency in currencies])
    names = pl.Series("scenario", list(by_name))
    return ScenarioReport(table, _long_table(priced["id"], names, pnl), _long_table(currencies, names, totals))


def _long_table(keys: pl.Series, names: pl.Series, pnl: Float[ndarray, "keys scenarios"]) -> pl.DataFrame:
    """Returns a row for each entry of a matrix."""
    key, scenario = np.divmod(np.arange(pnl.size), len(names))
    return pl.DataFrame([keys.gather(key), names.gather(scenario), pl.Series("pnl", pnl.ravel())])


@on_its_device
def explain_pnl(
    deals: DealsLike, before: MarketLike, after: MarketLike, config: ConfigLike = None, *, progress: bool = False
) -> pl.DataFrame:
    """Splits each deal's change in value between two markets by its sensitivities in the earlier one.

    Args:
        deals: As for `price`.
        before: The earlier market, in any form that `price` takes.
        after: The later one, which may have the same date.
        config: As for `price`.
        progress: Whether to show a bar on standard error.

    Returns:
        A row for each deal, with the columns:

        - `id`, `status`, `currency`, `message`: as for `price`.
        - `npv_before`, `npv_after`, and their difference `pnl`. Coupons paid in between count toward `npv_after`.
        - `theta`, `delta`, `gamma`, `vega`: the parts of `pnl` that time, the curves and the vols explain.
        - `credit`: the part that the issuers' spreads and their vols explain, if the earlier market has any issuer.
        - `unexplained`: the rest.

    Raises:
        InputError: If nothing can run, or `after` is dated before `before`.

    Example:
        >>> pnl = jaxlgm.explain_pnl("demo/deals.csv", "demo/market.toml", "demo/market.toml")
        >>> pnl["pnl"].abs().max() < 1e-6
        True
    """
    inputs = load(deals, before, config)
    earlier = inputs.market
    later = load_market(after, inputs.currency)
    if later.valuation_date < earlier.valuation_date:
        raise InputError(f"the later market's date, {later.valuation_date}, is before {earlier.valuation_date}")
    prices, figures = split_pnl(inputs.book, earlier, later, inputs.notes, lambda title: progress_bar(title, progress))
    return with_figures(inputs.table(prices), ["id", "status", "currency"], figures)
