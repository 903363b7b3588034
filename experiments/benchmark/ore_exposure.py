"""Exposure profiles from ORE's American Monte Carlo, in a given Hull-White model. It must have a process of its own."""

import csv
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import ORE as ore

from experiments.benchmark import ore_xml
from experiments.benchmark.books import Deal
from experiments.benchmark.markets import MarketData
from experiments.benchmark.ore_engine import notices
from experiments.benchmark.timing import timed

_NETTING_SET = "A"


class Simulation(NamedTuple):
    mean_reversion: float
    volatility: float
    quarters: int  # the number of dates
    paths: int
    training_paths: int  # ORE's own example takes 50,000


def profile(
    deals: Sequence[Deal], market: MarketData, *settings: Any
) -> tuple[list[str], list[float], list[float], float]:
    """The dates, EPE and ENE of one netting set, and the run's seconds. `settings` are those of a `Simulation`."""
    simulation = Simulation(*settings)
    files = {
        "marketDataFile": "\n".join(ore_xml.quotes(market)),
        "fixingDataFile": "",
        "curveConfigFile": ore_xml.curve_configuration(market),
        "conventionsFile": ore_xml.conventions(market),
        "marketConfigFile": ore_xml.todays_market(market),
        "pricingEnginesFile": ore_xml.pricing_engines("grid:3:10", simulation.mean_reversion, simulation.volatility),
        "portfolioFile": ore_xml.portfolio(deals, list(map(notices, deals)), _NETTING_SET),
    }
    netting = {"NettingSet": {"NettingSetId": _NETTING_SET, "ActiveCSAFlag": False}}
    others = {
        "simulation": _simulation(market, simulation),
        "amc": _amc_engines(simulation.training_paths),
        "netting": ore_xml.document("NettingSetDefinitions", netting),
    }
    with tempfile.TemporaryDirectory(prefix="ore-") as name:
        folder = Path(name)
        for file, text in (files | others).items():
            (folder / file).write_text(text)
        (folder / "ore.xml").write_text(_master_file(market, folder, list(files)))
        parameters = ore.Parameters()
        parameters.fromFile(str(folder / "ore.xml"))
        app = ore.OREApp(parameters, False)
        _, seconds = timed(app.run)
        report = folder / f"exposure_nettingset_{_NETTING_SET}.csv"
        if not report.exists():
            raise RuntimeError(f"ORE failed: {(folder / 'log.txt').read_text()[:3000]}")
        rows = list(csv.DictReader(report.read_text().splitlines()))
    epe, ene = ([float(row[column]) for row in rows] for column in ("EPE", "ENE"))
    return [row["Date"] for row in rows], epe, ene, seconds


def _named(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {"Parameter": [{"@name": name, "#": value} for name, value in parameters.items()]}


def _master_file(market: MarketData, folder: Path, files: Sequence[str]) -> str:
    currency = ore_xml.CONVENTIONS[market.index].currency
    setup = {"asofDate": market.today, "inputPath": folder, "outputPath": folder, "logFile": "log.txt", "logMask": 7}
    setup |= {"implyTodaysFixings": "Y", "baseCurrency": currency, **{name: name for name in files}}
    simulation = {"active": "Y", "amc": "Y", "amcTradeTypes": "Swap,Swaption", "simulationConfigFile": "simulation"}
    simulation |= {"pricingEnginesFile": "pricingEnginesFile", "amcPricingEnginesFile": "amc", "baseCurrency": currency}
    xva = {"active": "Y", "csaFile": "netting", "baseCurrency": currency, "exposureProfiles": "Y", "cva": "N"}
    xva |= {"exposureProfilesByTrade": "N", "quantile": 0.95}
    analytics = [{"@type": "simulation", **_named(simulation)}, {"@type": "xva", **_named(xva)}]
    markets = dict.fromkeys(["lgmcalibration", "fxcalibration", "pricing", "simulation"], "default")
    return ore_xml.document(
        "ORE", {"Setup": _named(setup), "Markets": _named(markets), "Analytics": {"Analytic": analytics}}
    )


def _simulation(market: MarketData, simulation: Simulation) -> str:
    terms = ore_xml.CONVENTIONS[market.index]
    constant = {"Calibrate": "N", "ParamType": "Constant", "TimeGrid": ""}
    model = {
        "@ccy": terms.currency,
        "CalibrationType": "None",
        "Volatility": constant | {"VolatilityType": "HullWhite", "InitialValue": simulation.volatility},
        "Reversion": constant | {"ReversionType": "HullWhite", "InitialValue": simulation.mean_reversion},
        "ParameterTransformation": {"ShiftHorizon": simulation.quarters / 8, "Scaling": 1},
    }
    parameters = {"Discretization": "Exact", "Grid": f"{simulation.quarters},3M", "Calendar": terms.calendar}
    parameters |= {"Sequence": "SobolBrownianBridge", "Seed": 42, "Samples": simulation.paths, "DayCounter": "A365F"}
    content = {
        "Parameters": parameters,
        "CrossAssetModel": {
            "DomesticCcy": terms.currency,
            "Currencies": {"Currency": terms.currency},
            "BootstrapTolerance": 1e-4,
            "InterestRateModels": {"LGM": model},
            "ForeignExchangeModels": "",
            "InstantaneousCorrelations": "",
        },
        "Market": {
            "BaseCurrency": terms.currency,
            "Currencies": {"Currency": terms.currency},
            "YieldCurves": {"Configuration": {"Tenors": "3M,1Y,5Y,10Y,30Y", "Interpolation": "LogLinear"}},
            "Indices": {"Index": market.index},
            "AggregationScenarioDataCurrencies": {"Currency": terms.currency},
        },
    }
    return ore_xml.document("Simulation", content)


def _amc_engines(training_paths: int) -> str:
    settings = {
        "Training.Sequence": "MersenneTwisterAntithetic",
        "Training.Seed": 42,
        "Training.Samples": training_paths,
    }
    settings |= {"Training.BasisFunction": "Monomial", "Training.BasisFunctionOrder": 6}
    settings |= {"Pricing.Sequence": "SobolBrownianBridge", "Pricing.Seed": 17, "Pricing.Samples": 0}
    settings |= {"BrownianBridgeOrdering": "Steps", "SobolDirectionIntegers": "JoeKuoD7", "MinObsDate": True}
    settings |= {"RegressionOnExerciseOnly": False}
    products = [
        {"@type": kind, "Model": model, "ModelParameters": "", "Engine": "AMC", "EngineParameters": _named(settings)}
        for kind, model in (("Swap", "CrossAssetModel"), ("BermudanSwaption", "LGM"))
    ]
    return ore_xml.document("PricingEngines", {"Product": products})
