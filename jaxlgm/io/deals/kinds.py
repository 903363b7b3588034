"""The kind of each deal: its strategy and model, from its own columns, its product and the run's settings."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._errors import InputError, Note
from jaxlgm._types import DealFlags
from jaxlgm.book.book import Kind
from jaxlgm.calibration.strategy import HULL_WHITE, Amortizer, Series, Strategy, Strikes
from jaxlgm.devices.grouping import Rows, groups
from jaxlgm.interfaces.model import DealTraits, Model
from jaxlgm.interfaces.product import Product
from jaxlgm.io.config import Config
from jaxlgm.io.deals.calibration_settings import CURVES, PARSERS, setting
from jaxlgm.io.deals.deal_conventions import DealConventions
from jaxlgm.io.tables.reader import Reader
from jaxlgm.market.market_data import MarketData


class _Request(NamedTuple):
    """What some like deals ask of their calibration."""

    strategy: Strategy | None  # None leaves it to the product
    strikes: Strikes
    amortizer: Amortizer
    has_volatility: bool


class Kinds(NamedTuple):
    """The kind of each deal."""

    code: Int[ndarray, "deals"]  # a position in `distinct`
    distinct: list[Kind]


def read_kinds(
    reader: Reader,
    config: Config,
    model: Model,
    market: MarketData,
    *,
    products: Sequence[tuple[Product, DealFlags]],
    conventions: DealConventions,
    has_calls: DealFlags,
    notional_varies: DealFlags,
) -> Kinds:
    """Returns each deal's kind, and notes the deals whose product, strategy and model do not go together."""
    defaults = {name: setting(config, name, parse) for name, parse in PARSERS.items()}
    if cause := _lacking_setting(defaults["strategy"], config):
        raise InputError(f"strategy = {config.strategy}: {cause}")
    if defaults["strategy"] == Strategy():  # the run's strategy overrides a product's only if it is not the usual one
        defaults["strategy"] = None
    strategy_codes, strategies = reader.coded("strategy", PARSERS["strategy"], defaults["strategy"])
    strike_codes, strikes = reader.coded("strikes", PARSERS["strikes"], defaults["strikes"])
    amortizer_codes, amortizers = reader.coded("amortizer", PARSERS["amortizer"], defaults["amortizer"])
    has_volatility = reader.given("hw_volatility")
    cause = "hw_volatility leaves nothing to calibrate; give one or the other"
    reader.refuse(has_volatility & reader.given("strategy"), "strategy", cause)

    product_codes = np.zeros(len(has_calls), np.int64)
    for code, (_, is_of_product) in enumerate(products):
        product_codes[is_of_product] = code
    gives = {parameter.column.name: reader.given(parameter.column.name) for parameter in model.parameters}

    @cache  # so that like deals share one object
    def model_for(given: frozenset[str], index: str) -> Model:
        return model.for_deals(given).on_market(market, index)

    flags = _as_bits(has_volatility, notional_varies, has_calls, *gives.values())

    codes = np.zeros(len(has_calls), np.int64)
    distinct: dict[Kind, int] = {}
    for rows in groups(conventions.code, product_codes, flags, strategy_codes, strike_codes, amortizer_codes):
        row = rows[0]
        product, _ = products[product_codes[row]]
        legs = conventions.distinct[conventions.code[row]]
        vols = market.vols_given(legs.index.name)
        automatic = Amortizer.PAYOFF if notional_varies[row] else Amortizer.NONE
        request = _Request(
            strategy=strategies[strategy_codes[row]],
            strikes=strikes[strike_codes[row]],
            amortizer=amortizers[amortizer_codes[row]] or automatic,
            has_volatility=has_volatility[row],
        )
        strategy = _strategy(request, product, vols, config)
        own_model = model_for(frozenset(name for name, is_given in gives.items() if is_given[row]), legs.index.name)
        traits = DealTraits(
            needs_lgm=product.needs_lgm,
            suits_paths=product.suits_paths,
            suits_two_factors=product.suits_two_factors,
            has_calls=bool(has_calls[row]),
            strategy=strategy,
            vols=vols,
        )
        kind = Kind(product, legs, own_model.adapted(strategy), own_model)
        reader.notes.extend(_notes(rows, kind, traits, config))
        codes[rows] = distinct.setdefault(kind, len(distinct))
    return Kinds(codes, list(distinct))


def _as_bits(*flags: DealFlags) -> Int[ndarray, "deals"]:
    """Returns one code for each combination of some flags."""
    return np.sum([flag.astype(np.int64) << bit for bit, flag in enumerate(flags)], 0)


def _strategy(request: _Request, product: Product, vols: Collection[str], config: Config) -> Strategy:
    if request.has_volatility:
        return HULL_WHITE
    strategy = request.strategy or product.default_strategy(vols)
    if not strategy.series:
        return strategy
    follows_notional = Series.DIAGONAL in strategy.series and product.missing_leg != "fixed"
    if product.has_coupon_options and config.adjusters and product.coupon_vols in vols:
        strategy = replace(strategy, adjusted=True, coupon_vols=product.coupon_vols)
    return replace(
        strategy,
        strikes=request.strikes,
        amortizer=request.amortizer if follows_notional else Amortizer.NONE,
    )


def _notes(rows: Rows, kind: Kind, traits: DealTraits, config: Config) -> Iterator[Note]:
    """Yields what is wrong with some deals of one kind. `traits` has the strategy that they asked for."""
    product = kind.product
    strategy = traits.strategy
    wants_caplets = product.has_coupon_options and product.coupon_vols == "caplet" and config.adjusters
    if strategy.series and wants_caplets and not strategy.adjusted:
        yield Note(rows, "the market has no caplet vols, so the model's are used", fatal=False)
    if not product.is_plain and (strategy.strikes is Strikes.BOUNDARY or strategy.amortizer.is_basket):
        yield Note(rows, "boundary strikes and baskets are for options on plain swaps", "strategy")
    for objection in (*kind.model.objections(traits), *product.objections(kind.model)):
        yield Note(rows, objection.text, fatal=objection.fatal)
    if cause := _lacking_setting(kind.strategy, config):
        yield Note(rows, cause, "strategy")


def _lacking_setting(strategy: Strategy, config: Config) -> str | None:
    """Returns why the run's settings cannot serve a strategy, or None if they can."""
    needed = [CURVES[given] for given in strategy.given if given in CURVES]
    if strategy.reads_instruments:
        needed.append("instruments")
    if missing := [name for name in needed if getattr(config, name) is None]:
        return f"the strategy needs the setting {' and '.join(missing)}"
    if strategy.amortizer.is_basket and strategy.strikes is not Strikes.DEAL:
        return "a basket sets its own strikes, so strikes must be deal"
    return None
