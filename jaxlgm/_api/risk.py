"""Sensitivities to market quotes."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import polars as pl

from jaxlgm._api.inputs import MarketLike, PathLike, load, on_its_device
from jaxlgm._errors import InputError
from jaxlgm.book.runner import measure_book
from jaxlgm.io.config import ConfigLike
from jaxlgm.io.deals.deals_file import DealsLike
from jaxlgm.io.progress import progress_bar
from jaxlgm.io.results.output import replacing
from jaxlgm.io.results.price_table import by_id, is_priced
from jaxlgm.io.results.risk_tables import gamma_table, risk_table, totals_table
from jaxlgm.market.market_data import MarketData
from jaxlgm.measures.buckets import Buckets, Risks
from jaxlgm.measures.deltas import check_gamma
from jaxlgm.measures.gamma_matrix import QuoteMatrix, gamma_matrices
from jaxlgm.measures.greeks import BookGreeks, Greeks, parallel_move
from jaxlgm.measures.hedges import swap_hedges
from jaxlgm.measures.jacobian import CalibrationJacobian
from jaxlgm.measures.price import next_weekday, value_later


@dataclass(frozen=True)
class RiskReport:
    """The risk of a book. A deal that failed is in `prices` and `risks` with its reason, and in no total.

    Attributes:
        valuation_date: The market's.
        prices: As `price` gives.
        risks: As `risk` gives.
        totals: Each bucket's `value`, summed for each `currency`.
        swap_hedges: For each quoted curve instrument, the book's `delta` to it, and the `hedge_notional` on which to
            receive fixed.
        swaption_hedges: For each deal and calibration instrument, the `vega` to it, and the `hedge_notional` to buy.
        gamma_matrix: The book's second derivative, per bp², between each quote (`factor`, `tenor`) and each other
            (`other_factor`, `other_tenor`). It is empty unless it was asked for.
    """

    valuation_date: datetime.date
    prices: pl.DataFrame
    risks: pl.DataFrame
    totals: pl.DataFrame
    swap_hedges: pl.DataFrame
    swaption_hedges: pl.DataFrame
    gamma_matrix: pl.DataFrame

    def write_html(self, path: PathLike) -> None:
        """Writes the report as one self-contained page.

        Args:
            path: The file, which is replaced only once the page is complete.
        """
        from jaxlgm.report.page import render  # Jinja is slow to import

        page = render(self.valuation_date, self.prices, self.risks, self.totals, self.swap_hedges)
        with replacing(Path(path)) as draft:
            draft.write_text(page, encoding="utf-8")


@on_its_device
def risk(
    deals: DealsLike,
    market: MarketLike,
    config: ConfigLike = None,
    *,
    gamma: bool = False,
    theta: bool = False,
    progress: bool = False,
) -> pl.DataFrame:
    """Finds each deal's risk to every market quote, with its model calibrated afresh.

    Args:
        deals: As for `price`.
        market: As for `price`.
        config: As for `price`.
        gamma: Whether to add each deal's second derivative along 1 bp of every curve quote.
        theta: Whether to add each deal's change in value to the next weekday, on the same quotes.
        progress: Whether to show a bar on standard error.

    Returns:
        A row for each bucket that each deal touches, with the columns:

        - `id`.
        - `measure`: "npv" on each deal's first row, which for a deal that failed is the only one. Then "delta" per
          +1 bp of a curve quote; "vega", "smile_vega" and "caplet_vega" per +1 bp of a normal vol, or per point of a
          lognormal one; "kappa" per +1% of κ; and those of credit, exchange rates and other models.
        - `factor`: the name of the curve, the vols, the issuer or the exchange rate.
        - `expiry`, `tenor`, `offset`: the quote's own labels.
        - `value`: in the deal's currency.
        - `standard_error`: only under a market model.
        - `message`: on a deal's first row, as for `price`.

    Raises:
        InputError: Only if nothing can run.

    Example:
        >>> risks = jaxlgm.risk("demo/deals.csv", "demo/market.toml")
        >>> risks.filter(id="D00001")["measure"].unique(maintain_order=True).to_list()
        ['npv', 'delta', 'vega', 'smile_vega', 'kappa']
    """
    wanted = _Wanted(gamma=gamma, theta=theta, gamma_matrix=False, hedges=False)
    return _run(deals, market, config, wanted, progress).risk_table()


@on_its_device
def risk_report(
    deals: DealsLike,
    market: MarketLike,
    config: ConfigLike = None,
    *,
    gamma: bool = False,
    theta: bool = False,
    gamma_matrix: bool = False,
    progress: bool = False,
) -> RiskReport:
    """Finds what `risk` does, with the book's totals and hedges.

    Args:
        deals: As for `price`.
        market: As for `price`.
        config: As for `price`.
        gamma: As for `risk`.
        theta: As for `risk`.
        gamma_matrix: Whether to add the book's second derivatives between all curve quotes.
        progress: Whether to show a bar on standard error.

    Returns:
        The tables, which `write_html` turns into a page.

    Raises:
        InputError: Only if nothing can run.

    Example:
        >>> report = jaxlgm.risk_report("demo/deals.csv", "demo/market.toml")
        >>> report.totals["currency"].unique().sort().to_list()
        ['EUR', 'USD']
    """
    run = _run(deals, market, config, _Wanted(gamma, theta, gamma_matrix, hedges=True), progress)
    assert run.greeks.hedges is not None
    totals = totals_table(run.prices, run.buckets, run.greeks.risks)
    return RiskReport(
        valuation_date=run.market.valuation_date,
        prices=run.prices,
        risks=run.risk_table(),
        totals=totals,
        swap_hedges=swap_hedges(run.market, totals),
        swaption_hedges=by_id(run.greeks.hedges, run.prices),
        gamma_matrix=gamma_table(run.market, run.gamma_matrices),
    )


@on_its_device
def calibration_jacobian(
    deals: DealsLike, market: MarketLike, config: ConfigLike = None, *, id: str | None = None
) -> pl.DataFrame:
    """Finds how each deal's calibrated model moves with the vol quotes.

    Args:
        deals: As for `price`.
        market: As for `price`.
        config: As for `price`.
        id: The one deal to look at. None takes them all.

    Returns:
        A row for each deal, parameter, notification date and quote, with the columns:

        - `id`.
        - `parameter`: "zeta" or "H", scaled as `explain` shows them.
        - `date`: of the notification.
        - `measure`, `factor`, `expiry`, `tenor`, `offset`: the quote, as for `risk`.
        - `value`: the parameter's change for a vega's bump of that quote.

    Raises:
        InputError: If one of the deals cannot be priced.

    Example:
        >>> jacobian = jaxlgm.calibration_jacobian("demo/deals.csv", "demo/market.toml", id="D00001")
        >>> jacobian.filter(parameter="zeta", measure="vega")["value"].sum() > 0
        True
    """
    inputs = load(deals, market, config)
    book, chosen = inputs.only(id)
    prices, jacobian = measure_book(CalibrationJacobian(inputs.market, book.model), book, inputs.market, inputs.notes)
    table = inputs.table(prices)
    errors = table.filter(chosen & ~is_priced(table))["message"]
    if len(errors):
        raise InputError(errors[0])
    return by_id(jacobian, table)


class _Wanted(NamedTuple):
    """What a run adds to the first-order risks."""

    gamma: bool
    theta: bool
    gamma_matrix: bool
    hedges: bool


class _RiskRun(NamedTuple):
    market: MarketData
    prices: pl.DataFrame
    buckets: Buckets
    greeks: Greeks  # its risks are summed, begin with each deal's price, and have no other for a deal that failed
    gamma_matrices: dict[str, QuoteMatrix]  # by index

    def risk_table(self) -> pl.DataFrame:
        return risk_table(self.prices, self.buckets, self.greeks.risks, self.greeks.standard_errors)


def _run(deals: DealsLike, market: MarketLike, config: ConfigLike, wanted: _Wanted, progress: bool) -> _RiskRun:
    """Each stage may fail more deals, so the risks are put together only after the last."""
    is_first_order = not (wanted.gamma or wanted.theta or wanted.gamma_matrix)
    inputs = load(deals, market, config, may_be_single=is_first_order, may_simulate=is_first_order)
    book = inputs.book
    data = inputs.market
    if wanted.gamma_matrix:
        check_gamma(inputs.config)
    with progress_bar("Risk", progress) as report:
        measure = BookGreeks(book, data, parallel_move(data) if wanted.gamma else None, wanted.hedges)
        prices, greeks = measure_book(measure, book, data, inputs.notes, report)

    risks = [greeks.risks]
    if wanted.theta:
        with progress_bar("Theta", progress) as report:
            later = value_later(book, data.rolled(next_weekday(data.valuation_date)), inputs.notes, report)
        risks.append(Risks.in_bucket(measure.buckets.theta, later - prices.npv))
    table = inputs.table(prices)
    matrices = {}
    if wanted.gamma_matrix:
        with progress_bar("Gamma matrix", progress) as report:
            matrices = gamma_matrices(book, data, inputs.notes, report)
        table = inputs.table(prices)

    kept = [part.of_deals(is_priced(table)) for part in risks]
    summed = Risks.joined([Risks.in_bucket(measure.buckets.npv, prices.npv), *kept]).summed()
    return _RiskRun(data, table, measure.buckets, greeks._replace(risks=summed), matrices)
