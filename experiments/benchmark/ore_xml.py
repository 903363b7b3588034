"""A market, a book and the settings of a run, in ORE's XML. Nothing here imports ORE."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from experiments.benchmark.books import Deal
from experiments.benchmark.markets import Curve, MarketData
from experiments.benchmark.mixed_book import Legs, MixedDeal

BUMP = 1e-4


class Conventions(NamedTuple):
    currency: str
    calendar: str
    fixed_basis: str
    floating_months: int
    pay_lag: int


CONVENTIONS = {
    "USD-SOFR": Conventions("USD", "US-SOFR", "A360", 12, 2),
    "EUR-EURIBOR-6M": Conventions("EUR", "TARGET", "30/360", 6, 0),
}


def document(root: str, content: Mapping[str, Any]) -> str:
    """XML from nested dictionaries. A list repeats its element, "@name" is an attribute and "#" is the text."""

    def fill(element: Element, value: Any) -> Element:
        for key, item in (value if isinstance(value, Mapping) else {"#": value}).items():
            if key == "#":
                element.text = str(item).lower() if isinstance(item, bool) else str(item)
            elif key.startswith("@"):
                element.set(key[1:], item)
            else:
                for each in item if isinstance(item, list) else [item]:
                    fill(SubElement(element, key), each)
        return element

    return tostring(fill(Element(root), content), encoding="unicode")


def quotes(market: MarketData) -> list[str]:
    values = {}
    for curve in market.curves:
        values |= _discount_quotes(market, curve)
    for expiry, row in zip(market.expiries, market.vols, strict=True):
        for tenor, vol in zip(market.tenors, row, strict=True):
            values[f"SWAPTION/RATE_NVOL/{_currency(market)}/{expiry}/{tenor}/ATM"] = vol
    return [f"{market.today} {key} {value!r}" for key, value in values.items()]


def conventions(market: MarketData) -> str:
    terms = CONVENTIONS[market.index]
    swap = {"Id": "SWAP", "Index": market.index, "FixedFrequency": "Annual", "FixedConvention": "MF"}
    swap["FixedDayCounter"] = terms.fixed_basis
    if market.index == "USD-SOFR":
        overnight = {"SpotLag": 2, "PaymentLag": terms.pay_lag, "FixedPaymentConvention": "MF", "EOM": False}
        standard = {"OIS": swap | overnight | {"Rule": "Backward"}}
    else:
        standard = {"Swap": swap | {"FixedCalendar": terms.calendar}}
    return document("Conventions", standard | {"SwapIndex": {"Id": _swap_index(market), "Conventions": "SWAP"}})


def curve_configuration(market: MarketData) -> str:
    curves = [
        {
            "CurveId": curve.name,
            "CurveDescription": "",
            "Currency": _currency(market),
            "DiscountCurve": "",
            "Segments": {"Direct": {"Type": "Discount", "Quotes": {"Quote": list(_discount_quotes(market, curve))}}},
            "InterpolationVariable": "Discount",
            "InterpolationMethod": "LogLinear",
            "YieldCurveDayCounter": "A365",
        }
        for curve in market.curves
    ]
    vols = {
        "CurveId": "ATM",
        "CurveDescription": "",
        "Dimension": "ATM",
        "VolatilityType": "Normal",
        "Extrapolation": "Flat",
        "DayCounter": "A365",
        "Calendar": CONVENTIONS[market.index].calendar,
        "BusinessDayConvention": "MF",
        "OptionTenors": ",".join(market.expiries),
        "SwapTenors": ",".join(market.tenors),
        "ShortSwapIndexBase": _swap_index(market),
        "SwapIndexBase": _swap_index(market),
    }
    content = {"YieldCurves": {"YieldCurve": curves}, "SwaptionVolatilities": {"SwaptionVolatility": vols}}
    return document("CurveConfiguration", content)


def todays_market(market: MarketData) -> str:
    currency = _currency(market)
    specs = {curve.name: f"Yield/{currency}/{curve.name}" for curve in market.curves}
    sections = {
        "DiscountingCurves": {"DiscountingCurve": {"@currency": currency, "#": specs[market.discounting.name]}},
        "IndexForwardingCurves": {"Index": [{"@name": _alias(name), "#": spec} for name, spec in specs.items()]},
        "SwapIndexCurves": {
            "SwapIndex": {"@name": _swap_index(market), "Discounting": _alias(market.discounting.name)}
        },
        "SwaptionVolatilities": {"SwaptionVolatility": {"@key": currency, "#": f"SwaptionVolatility/{currency}/ATM"}},
    }
    return document("TodaysMarket", {name: {"@id": "default", **section} for name, section in sections.items()})


def pricing_engines(
    setting: str, mean_reversion: float, hw_volatility: float | None = None, strategy: str = "CoterminalDealStrike"
) -> str:
    """`setting` is "grid:DEVIATIONS:POINTS_PER_DEVIATION" or "fd:POINTS:STEPS_PER_YEAR".

    With `hw_volatility` the model is Hull-White with that constant σ, and is not calibrated.
    """

    def product(kind: str, model: str, model_parameters: dict, engine: str, engine_parameters: dict) -> dict:
        for_model, for_engine = (
            {"Parameter": [{"@name": name, "#": value} for name, value in parameters.items()]}
            for parameters in (model_parameters, engine_parameters)
        )
        return {
            "@type": kind,
            "Model": model,
            "ModelParameters": for_model,
            "Engine": engine,
            "EngineParameters": for_engine,
        }

    match setting.split(":"):
        case ["grid", deviations, points]:
            engine, numerics = "Grid", {"sx": deviations, "nx": points, "sy": deviations, "ny": points}
        case ["fd", points, steps]:
            engine, numerics = "FD", {"StateGridPoints": points, "TimeStepsPerYear": steps}
            numerics |= {"Scheme": "Douglas", "MesherEpsilon": "1e-4"}
        case _:
            raise ValueError(f"{setting} is not a setting of ORE")
    lgm = {
        "Calibration": "Bootstrap",
        "CalibrationStrategy": strategy,
        "ReversionType": "HullWhite",
        "Reversion": mean_reversion,
        "VolatilityType": "Hagan",
        "Volatility": 0.01,  # the first guess
        "ShiftHorizon": 0.5,
        "Tolerance": 0.2,  # the miss at which a deal is refused, not the solver's target
    }
    if hw_volatility is not None:
        lgm |= {"Calibration": "None", "CalibrationStrategy": "None"}
        lgm |= {"VolatilityType": "HullWhite", "Volatility": hw_volatility}
    options = ("EuropeanSwaption", "EuropeanSwaption_NonStandard", "BermudanSwaption", "BermudanSwaption_NonStandard")
    products = [
        *(product(kind, "LGM", lgm, engine, numerics) for kind in options),
        product("Swap", "DiscountedCashflows", {}, "DiscountingSwapEngine", {}),
    ]
    return document("PricingEngines", {"Product": products})


def portfolio(deals: Sequence[Deal | MixedDeal], notices: Sequence[Sequence[str]], netting_set: str = "") -> str:
    """The deals' options, held long, each exercised on its own list of `notices`. A swap has none."""
    trades = []
    for deal, dates in zip(deals, notices, strict=True):
        option = {"LongShort": "Long", "Style": "Bermudan", "Settlement": "Physical", "PayOffAtExpiry": False}
        option["ExerciseDates"] = {"ExerciseDate": list(dates)}
        kind, data = ("Swap", {}) if deal.product == "swap" else ("Swaption", {"OptionData": option})
        trades.append(_trade(deal, kind, data | {"LegData": _legs(deal)}, netting_set))
    return document("Portfolio", {"Trade": trades})


def token_portfolio(deal: Deal | MixedDeal) -> str:
    """One fixed coupon. ORE needs a trade to run, and with this one it does little but build its market."""
    year = deal._replace(end=deal.start + datetime.timedelta(days=360))
    return document("Portfolio", {"Trade": _trade(year, "Swap", {"LegData": _legs(year)[0]})})


def simulation_market(market: MarketData) -> str:
    """The market that the sensitivity analytic bumps: the same nodes and vols as today's."""
    currency = _currency(market)
    grids = [{"@curve": "", "Tenors": _node_tenors(market.discounting)}]
    grids += [{"@curve": _alias(curve.name), "Tenors": _node_tenors(curve)} for curve in market.curves]
    content = {
        "BaseCurrency": currency,
        "Currencies": {"Currency": currency},
        "YieldCurves": {"Configuration": [grid | {"Interpolation": "LogLinear"} for grid in grids]},
        "Indices": {"Index": [_alias(curve.name) for curve in market.curves]},
        "SwapIndices": {
            "SwapIndex": {"Name": _swap_index(market), "DiscountingIndex": _alias(market.discounting.name)}
        },
        "SwaptionVolatilities": {
            "Simulate": True,
            "ReactionToTimeDecay": "ForwardVariance",
            "Keys": {"Key": currency},
            "Expiries": ",".join(market.expiries),
            "Terms": ",".join(market.tenors),
        },
    }
    return document("Simulation", {"Market": content})


def sensitivity_scenarios(market: MarketData) -> str:
    """An upward bump of the zero rate at each curve node, and of each ATM vol."""
    currency = _currency(market)
    shift = {"ShiftType": "Absolute", "ShiftSize": BUMP, "ShiftScheme": "Forward"}
    discounting = {"@ccy": currency, "ShiftTenors": _node_tenors(market.discounting)}
    indices = [{"@index": _alias(curve.name), "ShiftTenors": _node_tenors(curve)} for curve in market.curves]
    vols = {"@key": currency, "ShiftExpiries": ",".join(market.expiries), "ShiftTerms": ",".join(market.tenors)}
    vols["ShiftStrikes"] = "0"
    content = {
        "DiscountCurves": {"DiscountCurve": discounting | shift},
        "IndexCurves": {"IndexCurve": [index | shift for index in indices]},
        "SwaptionVolatilities": {"SwaptionVolatility": vols | shift},
        "ComputeGamma": False,
        "UseSpreadedTermStructures": True,
    }
    return document("SensitivityAnalysis", content)


def _currency(market: MarketData) -> str:
    return CONVENTIONS[market.index].currency


def _alias(index: str) -> str:
    return {"EUR-ESTR": "EUR-ESTER"}.get(index, index)


def _swap_index(market: MarketData) -> str:
    return f"{_currency(market)}-CMS-30Y"


def _node_tenors(curve: Curve) -> str:
    return ",".join(f"{day}D" for day in curve.days)


def _discount_quotes(market: MarketData, curve: Curve) -> dict[str, float]:
    return {
        f"DISCOUNT/RATE/{_currency(market)}/{curve.name}/{market.today + datetime.timedelta(day)}": discount
        for day, discount in zip(curve.days, curve.discounts, strict=True)
    }


def _trade(deal: Deal | MixedDeal, kind: str, data: dict, netting_set: str = "") -> dict:
    return {
        "@id": deal.id,
        "TradeType": kind,
        "Envelope": {"CounterParty": netting_set, "NettingSetId": netting_set},
        f"{kind}Data": data,
    }


def _legs(deal: Deal | MixedDeal) -> list[dict]:
    """The fixed leg and the floating leg of the swap that an exercise enters."""
    terms = CONVENTIONS[deal.index]
    pays_fixed = deal.side == "payer"
    if isinstance(deal, MixedDeal):
        legs, notionals, spread = deal.legs, deal.notionals, deal.spread
        pays_fixed ^= deal.product == "callable_swap" and deal.position == "long"  # we cancel by entering the opposite
    else:
        legs, notionals, spread = Legs(12, terms.fixed_basis, terms.floating_months), (deal.notional,), 0.0

    def leg(kind: str, paid: bool, months: int, basis: str, coupons: dict) -> dict:
        dates = {"StartDate": deal.start, "EndDate": deal.end, "Tenor": f"{months}M"}
        repeats = legs.fixed_months // months if notionals[1:] else 1
        return {
            "LegType": kind,
            "Payer": paid,
            "Currency": terms.currency,
            "Notionals": {"Notional": [notional for notional in notionals for _ in range(repeats)]},
            "DayCounter": basis,
            "PaymentConvention": "MF",
            "PaymentLag": terms.pay_lag,
            "ScheduleData": {"Rules": dates | {"Calendar": terms.calendar, "Convention": "MF", "Rule": "Backward"}},
            f"{kind}LegData": coupons,
        }

    floating = {"Index": deal.index, "Spreads": {"Spread": spread}}
    return [
        leg("Fixed", pays_fixed, legs.fixed_months, legs.fixed_day_count, {"Rates": {"Rate": deal.fixed_rate}}),
        leg("Floating", not pays_fixed, legs.floating_months, "A360", floating),
    ]
