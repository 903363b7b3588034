"""The columns of options on cross-currency swaps, and their dates. Only the LIBOR market model prices them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxlgm._types import DealFlags
from jaxlgm.dates.indices import Index
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.interfaces.columns import Choice, Column, Limit, Number, Variant, between
from jaxlgm.interfaces.deal_terms import DealRows
from jaxlgm.interfaces.model import Model, Objection
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import Conventions, SwapTerms
from jaxlgm.market.market_data import NOT_IN_MARKET
from jaxlgm.models.lmm.model import Lmm
from jaxlgm.parsers import values
from jaxlgm.parsers.conventions import day_count, index_parser
from jaxlgm.products.cross_currency.currency_legs import currency_leg

_HIGHEST_RATE = 0.25  # a higher one is almost surely a percentage written as a decimal
_A_RATE = between(-_HIGHEST_RATE, _HIGHEST_RATE, "{} is over 25%; write it like 4.25% or 0.0425")
_FURTHEST_FROM_SPOT = 5  # times; a ratio of the notionals beyond it is more likely a slip than an old contract's rate

FOREIGN_INDEX = Column("foreign_index", "the index of the foreign leg")
FOREIGN_NOTIONAL = Number(
    "foreign_notional",
    "in the foreign currency. With `notionals`, the foreign ones are in proportion",
    default=1.0,
    limits=(Limit(lambda notional: notional <= 0, "{} is not positive"),),
)
FOREIGN_RATE = Number("foreign_rate", "a fixed rate for the foreign leg", limits=(_A_RATE,))
FOREIGN_SPREAD = Number(
    "foreign_spread", "or a spread over the foreign index; give one of the two", default=0.0, limits=(_A_RATE,)
)
FOREIGN_FREQUENCY = Choice(
    "foreign_frequency",
    "the leg rolls on the domestic calendar (the foreign index's)",
    parser=values.frequency,
    default=0,
)
FOREIGN_DAY_COUNT = Choice("foreign_day_count", "(the foreign index's)", parser=day_count, default=None)
EXCHANGE_ON_CALL = Choice(
    "exchange_on_call",
    "whether the notionals change hands, at the contract's rate, on the call date. A swap cancelled on its start date "
    "exchanges nothing (`yes`)",
    parser=values.flag,
    default=True,
)

CROSS_CURRENCY_SWAPTION = Variant(
    "cross_currency_swaption",
    "the right to enter a swap of two currencies",
    has_calls=True,
    required=(FOREIGN_INDEX, FOREIGN_NOTIONAL),
    optional=(FOREIGN_RATE, FOREIGN_SPREAD, FOREIGN_FREQUENCY, FOREIGN_DAY_COUNT, EXCHANGE_ON_CALL),
)
CALLABLE_CROSS_CURRENCY_SWAP = replace(
    CROSS_CURRENCY_SWAPTION,
    name="callable_cross_currency_swap",
    meaning="such a swap, with the right to cancel it",
    holds_swap=True,
)


class BothLegs(NamedTuple):
    """What cross-currency deals must share to be resolved together, beyond their domestic conventions."""

    foreign: Conventions
    domestic_floats: bool
    foreign_floats: bool


@dataclass(frozen=True)
class CrossCurrencySwaps(Product):
    """A fixed or floating leg in each of two currencies. The usual columns give the domestic one."""

    variants = (CROSS_CURRENCY_SWAPTION, CALLABLE_CROSS_CURRENCY_SWAP)
    needs_fixed_rate = False
    refused_columns = ("float_spreads", "float_notionals", "notification_dates")
    suits_paths = True

    legs: BothLegs | None = None  # None until the deals are split, and for those whose foreign index cannot be used

    @property
    def other_indices(self) -> tuple[str, ...]:
        return (self.legs.foreign.index.name,) if self.legs else ()

    def check(self, rows: DealRows) -> None:
        for fixed, floating in (("fixed_rate", "spread"), (FOREIGN_RATE.name, FOREIGN_SPREAD.name)):
            cause = f"give either this, for a fixed leg, or {floating} (which may be 0), for a floating one"
            rows.refuse(rows.cells.given(fixed) == rows.cells.given(floating), fixed, cause)

    def split(self, rows: DealRows) -> Iterator[tuple[Product, DealFlags]]:
        codes, indices = rows.cells.coded(FOREIGN_INDEX.name, index_parser(rows.market.indices), None)
        deals_of: dict[BothLegs | None, DealFlags] = defaultdict(lambda: np.zeros(len(codes), bool))
        for row in np.flatnonzero(rows.is_mine).tolist():
            index = indices[codes[row]]
            deals_of[_both_legs(rows, row, index) if index else None][row] = True
        for legs, deals in deals_of.items():
            yield CrossCurrencySwaps(legs), deals

    def objections(self, model: Model) -> Iterator[Objection]:
        if not isinstance(model, Lmm):
            yield Objection("a cross-currency deal needs --model lmm")
        elif model.moves_swap_rates or model.simulation.measure == "terminal" or model.simulation.rule != "regression":
            yield Objection("a cross-currency deal needs --model lmm, the spot measure and the regression rule")

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        from jaxlgm.products.cross_currency.path_payoff import CrossCurrencyPayoff  # it is slow to import

        assert self.legs and isinstance(model, Lmm)
        terms = resolver.terms
        calls = resolver.calls(terms.option_sign != 0)
        is_held = terms.swap_sign != 0
        domestic = currency_leg(resolver, resolver.swaps, self.legs.domestic_floats, is_held, calls)
        foreign = currency_leg(resolver, _foreign_swaps(resolver, self.legs), self.legs.foreign_floats, is_held, calls)

        index = self.legs.foreign.index
        has_calls = calls.rows.counts > 0
        resolver.refuse(~has_calls & is_held, "no call is left, and a cross-currency swap is priced only with one")
        if "swaption" not in resolver.market.vols.get(index.name, {}):
            absent = f"{NOT_IN_MARKET} [vols.{index.name}]"
            resolver.refuse(has_calls, resolver.market.why_lacking("vols", index.name) or absent)

        periods, chooser = model.periods(resolver, calls)
        payoff = CrossCurrencyPayoff(
            periods,
            domestic,
            foreign,
            exchanges=terms.product[EXCHANGE_ON_CALL].astype(float),
            in_swap=terms.swap_sign * terms.option_sign,
        )
        signs = terms.option_sign * has_calls
        options = Options(signs=signs, calls=calls, chooser=chooser, strategy=resolver.strategy, delivers_swap=False)
        yield from model.lay_out_on_paths(resolver, options, payoff, [chooser, replace(chooser, index=index)])


def _both_legs(rows: DealRows, row: int, index: Index) -> BothLegs | None:
    """Returns the legs of the deal in one row, given its foreign index, and checks that against the market."""
    domestic = rows.conventions[rows.convention[row]]
    is_row = np.arange(len(rows.is_mine)) == row
    if index.currency == domestic.index.currency:
        rows.refuse(is_row, FOREIGN_INDEX.name, "{} is in the domestic currency")
        return None

    pair = index.currency + domestic.index.currency
    if index.name not in rows.market.curves:
        absent = f"{NOT_IN_MARKET} curve for {index.name}"
        rows.refuse(is_row, FOREIGN_INDEX.name, rows.market.why_lacking("curves", index.name) or absent)
    elif pair not in rows.market.exchanges:
        absent = f"{NOT_IN_MARKET} [fx.{pair}], and no pair is inverted"
        rows.refuse(is_row, FOREIGN_INDEX.name, rows.market.why_lacking("fx", pair) or absent)
    if pair in rows.market.exchanges:
        ratio = rows.product[FOREIGN_NOTIONAL][row] * rows.market.exchanges[pair].exchange.spot / rows.size[row]
        if not 1 / _FURTHEST_FROM_SPOT < ratio < _FURTHEST_FROM_SPOT:
            text = "foreign_notional {} is far from the domestic notional at spot"
            rows.refuse(is_row, FOREIGN_NOTIONAL.name, text, fatal=False)

    foreign_floats = bool(np.isnan(rows.product[FOREIGN_RATE][row]))
    standard = index.floating if foreign_floats else index.fixed
    leg = replace(
        domestic.fixed,
        months=rows.product[FOREIGN_FREQUENCY][row] or standard.months,
        day_count=rows.product[FOREIGN_DAY_COUNT][row] or standard.day_count,
        pay_lag=standard.pay_lag,
    )
    return BothLegs(Conventions(index, leg, leg), not rows.cells.given("fixed_rate")[row], foreign_floats)


def _foreign_swaps(resolver: Resolver, legs: BothLegs) -> Swaps:
    """Returns swaps whose fixed or floating leg is each deal's foreign one, per unit of its domestic notional."""
    terms = resolver.terms
    contract_rate = terms.product[FOREIGN_NOTIONAL] / terms.size
    periods, notionals = terms.swap.notionals.flattened()
    foreign = SwapTerms(
        start=terms.swap.start,
        end=terms.swap.end,
        notionals=StepLists(notionals * contract_rate[periods.owner], periods.first, periods.counts),
        fixed_rates=StepLists.constant(np.nan_to_num(terms.product[FOREIGN_RATE])),
        spreads=StepLists.constant(terms.product[FOREIGN_SPREAD]),
        compounds=terms.swap.compounds,
    )
    return Swaps.of(foreign, legs.foreign, resolver.swaps.today, resolver.swaps.since)
