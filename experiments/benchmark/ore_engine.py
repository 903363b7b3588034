"""The Open Source Risk Engine: its LGM, bootstrapped to each deal's diagonal swaptions at the deal's strike.

A setting is "grid:DEVIATIONS:POINTS_PER_DEVIATION" or "fd:POINTS:STEPS_PER_YEAR". Times run from the portfolio's XML
to the report, less the time of a run that only builds the market.
"""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ORE as ore

from experiments.benchmark import ore_xml
from experiments.benchmark.books import Deal
from experiments.benchmark.markets import MarketData
from experiments.benchmark.mixed_book import MixedDeal
from experiments.benchmark.timing import Risk, Run, repeated

_NOTICE_DAYS = 2
_ERRORS_ONLY = 7  # a mask of log levels
_ON_ESTR = ('"EUR">Yield/EUR/EUR-EONIA', '"EUR">Yield/EUR/EUR-ESTER')  # in place of its successor, ESTR + 8.5 bp
_NULL = 1e38  # a trade that fails as it is priced gets the largest 32-bit float


def run(deals: Sequence[Deal | MixedDeal], market: MarketData, setting: str) -> Run:
    """Prices with calibration."""
    reports, seconds = _measure("NPV", "npv", deals, market, setting)
    prices = {row["TradeId"]: row["NPV"] for report in reports for row in _rows(report, ["TradeId"], ["NPV"])}
    if missing := [deal.id for deal in deals if deal.id not in prices]:
        raise RuntimeError(f"ORE could not price {missing[0]}")
    return Run(prices, seconds)


def risk(deals: Sequence[Deal], market: MarketData, setting: str) -> Risk:
    """ORE's sensitivity analytic: each node's zero rate and each ATM vol up by 1 bp in turn, with recalibration."""
    reports, seconds = _measure("SENSITIVITY", "sensitivity", deals, market, setting)
    delta, vega = ({deal.id: 0.0 for deal in deals} for _ in range(2))
    for report in reports:
        for row in _rows(report, ["TradeId", "Factor_1"], ["Delta"]):
            totals = vega if row["Factor_1"].startswith("SwaptionVolatility") else delta
            totals[row["TradeId"]] += row["Delta"]
    # ORE bumps the discount curve once as the currency's and once as the index's.
    nodes = sum(len(curve.days) for curve in (market.discounting, *market.curves))
    return Risk(delta, vega, seconds, nodes + len(market.expiries) * len(market.tenors))


def price_portfolio(portfolio: str, market: MarketData, engines: str) -> dict[str, float]:
    """The price of each trade of a portfolio's XML, untimed."""
    with tempfile.TemporaryDirectory(prefix="ore-") as folder:
        report = _Analytic(market, "NPV", "npv", folder).run(portfolio, engines)
    prices = {row["TradeId"]: row["NPV"] for row in _rows(report, ["TradeId"], ["NPV"])}
    if failed := [name for name, price in prices.items() if price > _NULL]:
        raise RuntimeError(f"ORE could not price {failed[0]}")
    return prices


def price_example(portfolio: str, folder: str, date: str, quotes: str, fixings: str) -> dict[str, float]:
    """The price of each trade that ORE can price, with the configuration and the market in one of its own folders."""

    def text(name: str) -> str:
        return Path(folder, name).read_text(errors="ignore")

    def lines(name: str) -> Any:
        return ore.StrVector([line for line in text(name).splitlines() if line[:1].isdigit()])

    with tempfile.TemporaryDirectory(prefix="ore-") as results:
        inputs = ore.InputParameters()
        parameters = {
            "AsOfDate": date,
            "BaseCurrency": "EUR",
            "ResultsPath": results,
            "EntireMarket": True,
            "AllFixings": True,
            "BuildFailedTrades": False,
            "ContinueOnError": True,
            "Analytics": "NPV",
            "Conventions": text("conventions.xml"),
            "CurveConfigs": text("curveconfig.xml"),
            "TodaysMarketParams": text("todaysmarket.xml").replace(*_ON_ESTR),
            "PricingEngine": text("pricingengine.xml"),
            "Portfolio": portfolio,
        }
        for name, value in parameters.items():
            getattr(inputs, f"set{name}")(value)
        app = ore.OREApp(inputs, f"{results}/log.txt", _ERRORS_ONLY, False)
        app.run(lines(quotes), lines(fixings))
        rows = _rows(app.getReport("npv"), ["TradeId"], ["NPV"])
    return {row["TradeId"]: row["NPV"] for row in rows if row["NPV"] < _NULL}


def _measure(
    analytic: str, report: str, deals: Sequence[Deal | MixedDeal], market: MarketData, setting: str
) -> tuple[list[Any], list[float]]:
    """Reports and net seconds per deal. ORE takes one mean reversion for a run, so there is a run for each."""
    groups = defaultdict(list)
    for deal in deals:
        groups[deal.mean_reversion].append(deal)
    jobs = [
        (ore_xml.portfolio(group, [notices(deal) for deal in group]), ore_xml.pricing_engines(setting, kappa))
        for kappa, group in groups.items()
    ]
    with tempfile.TemporaryDirectory(prefix="ore-") as folder:
        runner = _Analytic(market, analytic, report, folder)
        token = ore_xml.token_portfolio(deals[0])
        overhead = len(jobs) * min(repeated(lambda: runner.run(token, jobs[0][1]))[1])
        reports, seconds = repeated(lambda: [runner.run(*job) for job in jobs])
    return reports, [(took - overhead) / len(deals) for took in seconds]


class _Analytic:
    """One analytic on one market, with the market's XML written in advance."""

    def __init__(self, market: MarketData, analytic: str, report: str, folder: str) -> None:
        self.report, self.log, self.quotes = report, f"{folder}/log.txt", ore_xml.quotes(market)
        self.parameters: dict[str, Any] = {  # by the name of their setter
            "AsOfDate": market.today.isoformat(),
            "BaseCurrency": ore_xml.CONVENTIONS[market.index].currency,
            "ResultsPath": folder,
            "EntireMarket": True,
            "AllFixings": True,
            "BuildFailedTrades": False,
            "Analytics": analytic,
            "Conventions": ore_xml.conventions(market),
            "CurveConfigs": ore_xml.curve_configuration(market),
            "TodaysMarketParams": ore_xml.todays_market(market),
        }
        if analytic == "SENSITIVITY":
            self.parameters |= {
                "SensiSimMarketParams": ore_xml.simulation_market(market),
                "SensiScenarioData": ore_xml.sensitivity_scenarios(market),
                "SensiRecalibrateModels": True,
                "SensiThreshold": 0.0,
            }

    def run(self, portfolio: str, engines: str) -> Any:
        inputs = ore.InputParameters()
        job = {"PricingEngine": engines, "SensiPricingEngine": engines, "Portfolio": portfolio}
        for name, value in (self.parameters | job).items():
            getattr(inputs, f"set{name}")(value)
        app = ore.OREApp(inputs, self.log, _ERRORS_ONLY, False)
        app.run(ore.StrVector(self.quotes), ore.StrVector())
        if errors := [message for message in app.getErrors() if '"category": "Error"' in message]:
            raise RuntimeError(f"ORE failed: {errors[0]}")
        return app.getReport(self.report)


def notices(deal: Deal | MixedDeal) -> list[str]:
    """An American is given monthly calls, which flatters ORE's time."""
    calendar = ore.parseCalendar(ore_xml.CONVENTIONS[deal.index].calendar)
    end = ore.DateParser.parseISO(deal.end.isoformat())
    is_mixed = isinstance(deal, MixedDeal)
    count, months, notice = (
        (deal.calls, deal.call_months or 1, deal.notice) if is_mixed else (deal.years, 12, _NOTICE_DAYS)
    )
    calls = (
        calendar.adjust(end - ore.Period(n * months, ore.Months), ore.ModifiedFollowing) for n in range(count, 0, -1)
    )
    return [calendar.advance(call, -notice, ore.Days).ISO() for call in calls]


def _rows(report: Any, texts: list[str], numbers: list[str]) -> list[dict[str, Any]]:
    place = {report.header(i): i for i in range(report.columns())}
    columns = [report.dataAsString(place[name]) for name in texts]
    columns += [report.dataAsReal(place[name]) for name in numbers]
    return [dict(zip(texts + numbers, row, strict=True)) for row in zip(*columns, strict=True)]
