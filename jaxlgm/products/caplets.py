"""Caps, floors, collars and digitals, and the options to buy a cap or a floor."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from jaxlgm._types import PerDeal
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.dates.ragged import Lists
from jaxlgm.interfaces.columns import Number, Variant
from jaxlgm.interfaces.deal_terms import DealRows, ProductTerms
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.resolver import Part, Resolver
from jaxlgm.legs.commitments import Commitments, caplet_payments, commitments
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.observations import CouponFormula, RateOptions, Readings, period_readings
from jaxlgm.pricing.coupons import CallableCoupons, OutrightCoupons
from jaxlgm.products.coupon_products import (
    A_RATE,
    CapletProduct,
    ObservedCoupons,
    calls_within_periods,
    caplet_formula,
    caplet_strikes,
    is_unpaid,
    no_calls,
    options_on_fixings,
)
from jaxlgm.products.premiums import PREMIUM_COLUMNS, check_premiums, hold_premiums, premium_payments
from jaxlgm.products.structured import FLOOR

PAYOUT = Number("payout", "the rate that a digital pays", default=0.0, limits=(A_RATE,))

PLAIN_CAP = Variant("cap", "pays (L − K)⁺ in each period", optional=PREMIUM_COLUMNS)
PLAIN_FLOOR = replace(PLAIN_CAP, name="floor", meaning="pays (K − L)⁺")
COLLAR = replace(PLAIN_CAP, name="collar", meaning="pays (L − K)⁺ − (`floor` − L)⁺", required=(FLOOR,))
DIGITAL_FLOOR = replace(PLAIN_CAP, name="digital_floor", meaning="pays `payout` if L is below K", required=(PAYOUT,))
DIGITAL_CAP = replace(DIGITAL_FLOOR, name="digital_cap", meaning="pays `payout` if L is above K", aliases=("digital",))
CAPTION = Variant(
    "caption",
    "the cap from the call on, if the holder pays `fee` for it. Calls are as for a swaption (`european`)",
    has_calls=True,
    is_european=True,
    optional=PREMIUM_COLUMNS,
    also_requires=("fee",),
)
FLOORTION = replace(CAPTION, name="floortion", meaning="the same for a floor")


@dataclass(frozen=True)
class Caps(CapletProduct):
    """An option on the index in every period."""

    variants: ClassVar[tuple[Variant, ...]] = (PLAIN_CAP, PLAIN_FLOOR)
    has_commitments = True

    def check(self, rows: DealRows) -> None:
        check_premiums(rows, has_option=rows.is_mine)

    def formula(self, resolver: Resolver, readings: Readings) -> CouponFormula:
        """Returns what each reading pays."""
        sign = _signs(resolver.terms.product)
        return caplet_formula(readings, caplet_strikes(resolver.swaps), size=np.ones_like(sign), sign=sign)

    def coupons(self, resolver: Resolver, calls: CallDates) -> ObservedCoupons:
        """Returns the caplets that are still to be paid."""
        readings = period_readings(resolver.swaps, is_unpaid(resolver.swaps))
        compounded = resolver.conventions.index.overnight
        return self.observed(resolver, readings, self.formula(resolver, readings), calls, compounded)

    def commitments(self, resolver: Resolver) -> Iterator[Commitments]:
        calls = no_calls(resolver)
        coupons = self.coupons(resolver, calls)
        resolver.notes.extend(coupons.notes)
        readings = cast(Lists, coupons.observations)
        signs = resolver.terms.option_sign
        groups = [*caplet_payments(readings.rows, readings.items, signs), premium_payments(resolver)]
        yield commitments(resolver.swaps, groups, calls, signs)

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        coupons = self.coupons(resolver, no_calls(resolver))
        signs = resolver.terms.option_sign * (coupons.count > 0)
        payoff = OutrightCoupons(coupons.count, coupons.observations, in_swap=np.zeros(len(signs)))
        yield from model.lay_out(resolver, options_on_fixings(resolver, signs, payoff, caplet_strikes(resolver.swaps)))
        resolver.notes.extend(coupons.notes)
        yield from hold_premiums(resolver)


@dataclass(frozen=True)
class Collars(Caps):
    """A cap that is bought, and a floor that is sold."""

    variants = (COLLAR,)

    def formula(self, resolver: Resolver, readings: Readings) -> CouponFormula:
        swaps = resolver.swaps
        legs = swaps.fixed.periods.legs
        floors = resolver.terms.product[FLOOR].at(legs.owner, legs.position) - swaps.floating.rate
        ones = np.ones(len(readings.coupon))
        strikes = [caplet_strikes(swaps)[readings.coupon], floors[readings.coupon]]
        options = RateOptions.of(strikes=strikes, sizes=[ones, -ones], signs=[ones, -ones])
        return CouponFormula(constant=np.zeros_like(ones), gearing=np.zeros_like(ones), vanillas=options)


@dataclass(frozen=True)
class Digitals(Caps):
    """A given rate in every period in which the index is beyond the strike."""

    variants = (DIGITAL_CAP, DIGITAL_FLOOR)
    has_commitments = False

    def formula(self, resolver: Resolver, readings: Readings) -> CouponFormula:
        terms = resolver.terms.product
        return caplet_formula(readings, caplet_strikes(resolver.swaps), terms[PAYOUT], _signs(terms), is_digital=True)


@dataclass(frozen=True)
class Captions(Caps):
    """The right to buy what is left of a cap or a floor."""

    variants = (CAPTION, FLOORTION)
    has_commitments = False

    def default_strategy(self, vols: Collection[str]) -> Strategy:
        """It is exercised into all its caplets at once, as a swaption is."""
        return Strategy()

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        calls = resolver.calls(resolver.terms.option_sign != 0)
        coupons = self.coupons(resolver, calls)
        signs = resolver.terms.option_sign * (calls.rows.counts > 0)
        payoff = CallableCoupons(coupons.count, coupons.observations, in_swap=np.zeros(len(signs)))
        # Its caplets need ζ long after its last call, so it is calibrated on their fixings.
        yield from model.lay_out(resolver, replace(options_on_fixings(resolver, signs, payoff), calls=calls))
        resolver.notes.extend([*coupons.notes, calls_within_periods(resolver, calls)])
        yield from hold_premiums(resolver)


def _signs(terms: ProductTerms) -> PerDeal:
    """Returns +1 for the deals that pay above their strike, and −1 for those that pay below it."""
    return np.where(terms.is_variant(PLAIN_FLOOR, DIGITAL_FLOOR, FLOORTION), -1.0, 1.0)
