"""Profit and loss: in scenarios, and between two markets."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from jaxlgm._api.inputs import ConfigLike, MarketLike, is_priced, load, load_market, on_its_device
from jaxlgm._errors import InputError
from jaxlgm.io.market.scenario_file import read_scenarios
from jaxlgm.io.progress import progress_bar
from jaxlgm.io.results.price_table import figure
from jaxlgm.io.tables.sources import read_table
from jaxlgm.market.moves import move_between, unmatched
from jaxlgm.sensitivities.buckets import Risks, in_bumps
from jaxlgm.sensitivities.greeks import Request, book_greeks
from jaxlgm.sensitivities.scenarios import revalue_book, tail_losses
from jaxlgm.sensitivities.theta import value_later

_MOST_PAIRS = 100_000_000


def check_confidence(confidence: float) -> None:
    if not 0.5 <= confidence <= 0.999999:
        raise InputError(f"confidence = {confidence} must be from 0.5 to 0.999999; 99% is written 0.99")


@dataclass(frozen=True)
class ScenarioReport:
    """A deal that fails, today or in any scenario, has its reason in `prices` and is in no other table."""

    prices: pl.DataFrame  # as `price` gives
    pnl: pl.DataFrame  # id, scenario, pnl
    totals: pl.DataFrame  # currency, scenario, pnl

    def value_at_risk(self, confidence: float = 0.99) -> pl.DataFrame:
        """Value at risk and expected shortfall per currency, as positive losses, with all scenarios equally likely."""
        check_confidence(confidence)
        rows = [
            (currency, confidence, len(part), *tail_losses(part["pnl"].to_numpy(), confidence))
            for (currency,), part in self.totals.group_by("currency", maintain_order=True)
        ]
        schema = ["currency", "confidence", "scenarios", "value_at_risk", "expected_shortfall"]
        return pl.DataFrame(rows, schema=schema, orient="row")


@on_its_device
def scenarios(
    deals: Any, market: MarketLike, config: ConfigLike = None, *, moves: Any, progress: bool = False
) -> ScenarioReport:
    """Recalibrates and reprices every deal in each scenario of `moves`, a path or a DataFrame."""
    inputs = load(deals, market, config)
    found = read_scenarios(read_table(moves, inputs.config.for_other_files()), inputs.market)
    if len(found) * max(len(inputs.book), 1000) > _MOST_PAIRS:
        raise InputError(
            f"over the limit of {_MOST_PAIRS // 1000:,} scenarios, or {_MOST_PAIRS:,} pairs of a deal and a scenario"
        )
    with progress_bar("Scenarios", progress) as report:
        base, values = revalue_book(inputs.book, inputs.market, inputs.config, found, inputs.reader.notes, report)
    prices, names = inputs.table(base), pl.Series("scenario", list(found))
    priced, pnl = prices.filter(is_priced(prices)), (values - base.npv[:, None])[is_priced(prices)]

    def long(keys: pl.Series, matrix: np.ndarray) -> pl.DataFrame:
        key, scenario = np.divmod(np.arange(matrix.size), len(names))
        return pl.DataFrame([keys.gather(key), names.gather(scenario), pl.Series("pnl", matrix.ravel())])

    currencies = priced["currency"].unique().sort()
    totals = np.array([pnl[(priced["currency"] == currency).to_numpy()].sum(0) for currency in currencies])
    return ScenarioReport(prices, long(priced["id"], pnl), long(currencies, totals))


@on_its_device
def explain_pnl(
    deals: Any, before: MarketLike, after: MarketLike, config: ConfigLike = None, *, progress: bool = False
) -> pl.DataFrame:
    """Each deal's change in value between two markets, split into theta, delta, gamma, vega and the unexplained rest.

    The sensitivities are those of the earlier market. Coupons paid in between count toward `npv_after`.
    """
    reader, book, _, first, settings = inputs = load(deals, before, config)
    second = load_market(after)
    if second.valuation_date < first.valuation_date:
        raise InputError(f"the later market's date, {second.valuation_date}, is before {first.valuation_date}")
    for index in book.indices():
        if cause := unmatched(first, second, index):
            on_index = np.array([kind.conventions.index.name == index for kind in book.kinds])[book.kind]
            reader.refuse(on_index & book.usable, "index", cause)
            book = replace(book, usable=book.usable & ~on_index)
    move = move_between(first, second, book.indices())
    with progress_bar("Risk", progress) as report:
        greeks = book_greeks(book, first, settings, Request(move.curves), reader.notes, report)
    fixings = {name: {**first.fixings.get(name, {}), **second.fixings.get(name, {})} for name in second.curves}
    with progress_bar("Revaluing", progress) as report:
        rolled = value_later(book, first.rolled(second.valuation_date), settings, reader.notes, None)
        final = value_later(book, replace(second, fixings=fixings, since=first.today), settings, reader.notes, report)

    risks, measures, npv = Risks.joined(greeks.risks), greeks.buckets.table["measure"], greeks.prices.npv
    bumps = in_bumps(move, first, greeks.buckets)
    bumps[greeks.buckets.gamma] = 0.5
    parts = {"theta": rolled - npv} | {
        name: np.bincount(
            risks.row, risks.value * (bumps * measures.str.ends_with(name).to_numpy())[risks.bucket], len(book)
        )
        for name in ("delta", "gamma", "vega")
    }
    figures = {"npv_before": npv, "npv_after": final, "pnl": final - npv, **parts}
    figures["unexplained"] = final - npv - sum(parts.values())
    prices = inputs.table(greeks.prices)
    columns = (figure(name, values, ~is_priced(prices)) for name, values in figures.items())
    return prices.select("id", "status", "currency", *columns, "message")
