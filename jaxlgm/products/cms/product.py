"""The CMS products: their columns, their coupons' formulas, and their options."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxlgm.calibration.strategy import Strategy
from jaxlgm.dates.tenors import Tenor
from jaxlgm.interfaces.columns import Choice, Variant
from jaxlgm.interfaces.deal_terms import DealRows
from jaxlgm.interfaces.model import Model, Objection
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import Part, Resolver
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.observations import CouponFormula, Readings
from jaxlgm.parsers import values
from jaxlgm.products.cms.observations import ObservedRates, coupon_readings, observe_rates, range_readings
from jaxlgm.products.cms.payoffs import CallableCms, OutrightCms
from jaxlgm.products.coupon_products import CapletProduct, caplet_formula, no_calls, options_on_fixings
from jaxlgm.products.premiums import PREMIUM_COLUMNS, check_premiums, hold_premiums
from jaxlgm.products.structured import (
    CAP,
    FLOOR,
    GEARING,
    RANGE_HIGH,
    RANGE_LOW,
    check_floater,
    check_range,
    floater_formula,
    range_formula,
    structured_parts,
    with_callable,
)

_TENOR_MONTHS = (1, 600)  # swaps are quoted out to 50 years


def _tenor_months(text: str) -> int:
    tenor = Tenor.parse(text)
    shortest, longest = _TENOR_MONTHS
    if tenor != Tenor(months=tenor.months) or not shortest <= tenor.months <= longest:
        raise ValueError(f"{text} is not a tenor from 1M to 50Y")
    return tenor.months


TENOR = Choice("cms_tenor", "that of the swap rate S, such as `10Y`", parser=_tenor_months, default=0, is_carried=True)
SHORT_TENOR = replace(TENOR, name="short_cms_tenor", meaning="that of the swap rate which is taken off S")
IN_ARREARS = Choice(
    "cms_fixing",
    "`advance` or `arrears`: S is fixed at the spot lag before its period's start, or before its end (`advance`)",
    parser=values.one_of({"advance": False, "arrears": True}, advance="in advance", arrears="in arrears"),
    default=False,
    is_carried=True,
)

CMS = Variant(
    "cms",
    "pays `gearing` · S + K, within `floor` and `cap`",
    holds_swap=True,
    has_margin=True,
    required=(TENOR,),
    optional=(GEARING, FLOOR, CAP, IN_ARREARS),
)
CMS_SPREAD = replace(
    CMS,
    name="cms_spread",
    meaning="pays `gearing` · (S − the short rate) + K, within `floor` and `cap`",
    required=(TENOR, SHORT_TENOR),
)
CMS_RANGE_ACCRUAL = Variant(
    "cms_range_accrual",
    "pays K · the share of days with `range_low` ≤ S ≤ `range_high`",
    holds_swap=True,
    required=(TENOR,),
    optional=(RANGE_LOW, RANGE_HIGH),
)
CMS_CAP = Variant("cms_cap", "pays (S − K)⁺ in each period", required=(TENOR,), optional=(IN_ARREARS, *PREMIUM_COLUMNS))
CMS_FLOOR = replace(CMS_CAP, name="cms_floor", meaning="pays (K − S)⁺")


def _named_as_swaps(variants: tuple[Variant, ...]) -> tuple[Variant, ...]:
    return tuple(replace(variant, aliases=(f"{variant.name} swap",)) for variant in variants)


@dataclass(frozen=True)
class CmsProduct(Product, ABC):
    """A product whose coupons are a formula of the index's standard swap rates."""

    has_coupon_options = True
    coupon_vols = "swaption"
    suits_two_factors = True
    is_heavy = True  # each reading has a swap of its own

    tenor_columns: ClassVar[tuple[Choice, ...]] = (TENOR,)

    def readings(self, resolver: Resolver) -> Readings:
        """Returns the dates on which the unpaid coupons read their rates."""
        return coupon_readings(resolver.swaps, resolver.terms.product[IN_ARREARS])

    @abstractmethod
    def formula(self, resolver: Resolver, readings: Readings) -> CouponFormula:
        """Returns what each reading pays, beside any fixed leg."""

    def observed_rates(self, resolver: Resolver, calls: CallDates) -> ObservedRates:
        """Returns the coupons that are still to be paid."""
        readings = self.readings(resolver)
        tenors = tuple(resolver.terms.product[column] for column in self.tenor_columns)
        has_fixed_leg = self.missing_leg != "fixed"
        return observe_rates(resolver, readings, self.formula(resolver, readings), calls, tenors, has_fixed_leg)

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms
        calls = resolver.calls(terms.option_sign != 0)
        rates = self.observed_rates(resolver, calls)
        callable_coupons = CallableCms(*rates, in_swap=terms.swap_sign * terms.option_sign)
        outright = OutrightCms(*rates, in_swap=np.ones(len(terms.size)))
        return structured_parts(resolver, model, calls, callable_coupons, outright)


@dataclass(frozen=True)
class CmsSwaps(CmsProduct):
    """A geared swap rate between a floor and a cap."""

    variants = _named_as_swaps(with_callable(CMS))

    def check(self, rows: DealRows) -> None:
        check_floater(rows)

    def formula(self, resolver: Resolver, readings: Readings) -> CouponFormula:
        return floater_formula(resolver.terms.product, resolver.swaps, readings)


@dataclass(frozen=True)
class CmsSpreads(CmsSwaps):
    """The same on the gap between two swap rates."""

    variants = _named_as_swaps(with_callable(CMS_SPREAD))
    tenor_columns = (TENOR, SHORT_TENOR)

    def check(self, rows: DealRows) -> None:
        super().check(rows)
        is_same = (rows.product[SHORT_TENOR] == rows.product[TENOR]) & rows.cells.given(TENOR.name)
        rows.refuse(is_same, SHORT_TENOR.name, "{} is the same as cms_tenor")

    def objections(self, model: Model) -> Iterator[Objection]:
        if not model.has_second_factor:
            yield Objection(
                "a spread needs two factors: under one its two rates are perfectly correlated, which leaves it almost "
                'no vol; use model = "lgm2"'
            )


@dataclass(frozen=True)
class CmsRangeAccruals(CmsProduct):
    """A fixed rate that accrues only on the days when a swap rate is within a range."""

    variants = with_callable(CMS_RANGE_ACCRUAL)

    def check(self, rows: DealRows) -> None:
        check_range(rows)

    def readings(self, resolver: Resolver) -> Readings:
        return range_readings(resolver.swaps)

    def formula(self, resolver: Resolver, readings: Readings) -> CouponFormula:
        return range_formula(resolver.terms.product, resolver.swaps, readings)


@dataclass(frozen=True)
class CmsCaps(CmsProduct, CapletProduct):
    """An option on a swap rate in every period, on the schedule of a cap."""

    variants = (CMS_CAP, CMS_FLOOR)
    refused_columns = (*CapletProduct.refused_columns, "spread")

    def check(self, rows: DealRows) -> None:
        check_premiums(rows, has_option=rows.is_mine)

    def default_strategy(self, vols: Collection[str]) -> Strategy:
        return Strategy()

    def formula(self, resolver: Resolver, readings: Readings) -> CouponFormula:
        sign = np.where(resolver.terms.product.is_variant(CMS_FLOOR), -1.0, 1.0)
        return caplet_formula(readings, resolver.swaps.fixed.rate, size=np.ones_like(sign), sign=sign)

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        rates = self.observed_rates(resolver, no_calls(resolver))
        signs = resolver.terms.option_sign * (rates.readings > 0)
        payoff = OutrightCms(*rates, in_swap=np.zeros(len(signs)))
        yield from model.lay_out(resolver, options_on_fixings(resolver, signs, payoff))
        yield from hold_premiums(resolver)
