"""Sensitivities to market quotes."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxlgm._api.inputs import ConfigLike, Inputs, MarketLike, PathLike, by_id, is_priced, load, on_its_device
from jaxlgm._errors import InputError
from jaxlgm.io.progress import progress_bar
from jaxlgm.io.results.output import replacing
from jaxlgm.io.results.risk_tables import gamma_table, risk_table, totals_table
from jaxlgm.sensitivities.buckets import Risks
from jaxlgm.sensitivities.gamma_matrix import gamma_matrices
from jaxlgm.sensitivities.greeks import Greeks, Request, book_greeks, check_gamma, parallel_move
from jaxlgm.sensitivities.hedges import SWAPTION_HEDGES, swap_hedges
from jaxlgm.sensitivities.jacobian import book_jacobian
from jaxlgm.sensitivities.theta import next_weekday, value_later


@dataclass(frozen=True)
class RiskReport:
    """The risk of a book. A deal that failed is in `prices` and `risks` with its reason, and in no total."""

    valuation_date: datetime.date
    prices: pl.DataFrame  # as `price` gives
    risks: pl.DataFrame  # as `risk` gives
    totals: pl.DataFrame  # each bucket, summed per currency
    swap_hedges: pl.DataFrame  # the notional of each quoted instrument, receiving fixed, that hedges the book
    swaption_hedges: pl.DataFrame  # the notional to buy of each calibration instrument, by deal
    gamma_matrix: pl.DataFrame  # empty unless it was asked for

    def write_html(self, path: PathLike) -> None:
        """One self-contained page."""
        from jaxlgm.report.page import render

        page = render(self.valuation_date, self.prices, self.risks, self.totals, self.swap_hedges)
        with replacing(Path(path)) as draft:
            draft.write_text(page, encoding="utf-8")


class _Run(NamedTuple):
    greeks: Greeks
    prices: pl.DataFrame
    risks: Risks  # without those of the deals that failed
    gamma_matrices: dict[str, np.ndarray]  # by index


def _run(inputs: Inputs, request: Request, *, theta: bool, gamma_matrix: bool, progress: bool) -> _Run:
    reader, book, _, market, config = inputs
    if gamma_matrix:
        check_gamma(config)
    with progress_bar("Risk", progress) as report:
        greeks = book_greeks(book, market, config, request, reader.notes, report)
    npv, rows = greeks.prices.npv, np.arange(len(book))
    risks = [Risks(rows, np.repeat(greeks.buckets.npv, len(rows)), npv), *greeks.risks]
    if theta:
        with progress_bar("Theta", progress) as report:
            later = value_later(book, market.rolled(next_weekday(market.valuation_date)), config, reader.notes, report)
        risks.append(Risks(rows, np.repeat(greeks.buckets.theta, len(rows)), later - npv))
    prices = inputs.table(greeks.prices)  # this also fails the deals whose price is not finite
    matrices = {}
    if gamma_matrix:
        with progress_bar("Gamma matrix", progress) as report:
            matrices = gamma_matrices(book, market, config, reader.notes, report)
        prices = inputs.table(greeks.prices)
    joined = Risks.joined(risks)
    kept = is_priced(prices)[joined.row] | (joined.bucket == greeks.buckets.npv)
    if not kept.all():
        joined = Risks(*(column[kept] for column in joined))
    return _Run(greeks, prices, joined.summed(), matrices)


@on_its_device
def risk(
    deals: Any,
    market: MarketLike,
    config: ConfigLike = None,
    *,
    gamma: bool = False,
    theta: bool = False,
    progress: bool = False,
) -> pl.DataFrame:
    """A row for each bucket that each deal touches, recalibration included.

    Each deal begins with a row "npv", which holds its message. For a deal that failed it is the only row.
    """
    first_order = not (gamma or theta)
    inputs = load(deals, market, config, may_be_single=first_order, may_simulate=first_order)
    request = Request(parallel_move(inputs.market) if gamma else None)
    greeks, prices, risks, _ = _run(inputs, request, theta=theta, gamma_matrix=False, progress=progress)
    return risk_table(prices, greeks.buckets, risks, greeks.errors)


@on_its_device
def risk_report(
    deals: Any,
    market: MarketLike,
    config: ConfigLike = None,
    *,
    gamma: bool = False,
    theta: bool = False,
    gamma_matrix: bool = False,
    progress: bool = False,
) -> RiskReport:
    """`risk`, with totals, hedges and, if asked for, the book's matrix of gammas between curve quotes."""
    first_order = not (gamma or theta or gamma_matrix)
    inputs = load(deals, market, config, may_be_single=first_order, may_simulate=first_order)
    request = Request(parallel_move(inputs.market) if gamma else None, hedges=True)
    greeks, prices, risks, matrices = _run(inputs, request, theta=theta, gamma_matrix=gamma_matrix, progress=progress)
    totals = totals_table(prices, greeks.buckets, risks)
    hedges = pl.concat([pl.DataFrame(schema=SWAPTION_HEDGES), *greeks.hedges]).sort("row", maintain_order=True)
    return RiskReport(
        inputs.market.valuation_date,
        prices,
        risk_table(prices, greeks.buckets, risks, greeks.errors),
        totals,
        swap_hedges(inputs.market, totals),
        by_id(hedges, prices),
        gamma_table(inputs.market, matrices),
    )


@on_its_device
def calibration_jacobian(
    deals: Any, market: MarketLike, config: ConfigLike = None, *, id: str | None = None
) -> pl.DataFrame:
    """The change in ζ and H on each notification date, as `explain` scales them, for a vega's bump of each vol quote.

    For the deal `id`, or for every deal. Raises `InputError` if one of them cannot be priced.
    """
    inputs = load(deals, market, config)
    book, chosen = inputs.only(id)
    prices, table = book_jacobian(book, inputs.market, inputs.config, inputs.reader.notes)
    priced = inputs.table(prices)
    for message in priced.filter(chosen & ~is_priced(priced))["message"]:
        raise InputError(message)
    return by_id(table, priced)
