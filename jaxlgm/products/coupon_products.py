"""What the products share whose coupons hold options: structured swaps, and the products made of caplets."""

from abc import ABC
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import PerDeal
from jaxlgm.calibration.strategy import HULL_WHITE, STRATEGIES, Amortizer, Strategy
from jaxlgm.dates.indices import Index
from jaxlgm.interfaces.columns import between
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import Options, Resolver
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.observations import CouponFormula, Observations, RateOptions, Readings, observe
from jaxlgm.legs.swaps import Swaps
from jaxlgm.parsers.conventions import LegConventions, overridden_leg
from jaxlgm.pricing.coupons import ObservedPayoff

_HIGHEST_RATE = 0.25  # a higher one is almost surely a percentage written as a decimal
A_RATE = between(0, _HIGHEST_RATE, "{} is not a rate from 0 to 25%; write it like 1.5%")


@dataclass(frozen=True)
class ObservedCoupons:
    """The coupons of a block that are still to be set or paid."""

    count: Int[ndarray, "deals"]  # of their readings
    observations: Observations
    notes: list[Note]  # on the deals that lack a fixing, or have too many


@dataclass(frozen=True)
class CouponProduct(Product, ABC):
    """A product whose coupons are a formula of the index."""

    has_coupon_options = True

    def observed(
        self, resolver: Resolver, readings: Readings, formula: CouponFormula, calls: CallDates, compounded: bool | None
    ) -> ObservedCoupons:
        """Returns the coupons that some readings set. `compounded` is as for `observe`."""
        has_fixed_leg = self.missing_leg != "fixed"
        observations, notes = observe(
            resolver.swaps,
            readings,
            formula,
            calls,
            resolver.fixings,
            compounded=compounded,
            adds_fixed_rate=has_fixed_leg,
        )
        return ObservedCoupons(readings.rows.counts, observations, notes)


@dataclass(frozen=True)
class CapletProduct(CouponProduct, ABC):
    """A product with one schedule, each of whose periods pays an option on the index."""

    has_side = False
    missing_leg = "fixed"
    refused_columns: ClassVar[tuple[str, ...]] = ("float_spreads", "float_notionals")

    def leg_conventions(self, index: Index, given: Mapping[str, object]) -> LegConventions:
        """Both legs have the floating leg's conventions, at the frequency of the index's caplets."""
        leg = overridden_leg(replace(index.floating, months=index.caplet_months), "float_", given)
        return LegConventions(fixed=leg, floating=leg)

    def default_strategy(self, vols: Collection[str]) -> Strategy:
        return STRATEGIES["caplets" if "caplet" in vols else "column"]


def is_unpaid(swaps: Swaps) -> Bool[ndarray, "periods"]:
    """Returns which periods of the fixed legs are still to be paid."""
    return swaps.fixed.periods.pay > swaps.since


def no_calls(resolver: Resolver) -> CallDates:
    """Returns an empty list of calls for each deal."""
    return resolver.calls(np.zeros(len(resolver.terms.size), bool))


def caplet_strikes(swaps: Swaps) -> Float[ndarray, "periods"]:
    """Returns the strike of each period's caplet on the index itself, which is the deal's less its spread."""
    return swaps.fixed.rate - swaps.floating.rate


def caplet_formula(
    readings: Readings, strikes: Float[ndarray, "periods"], size: PerDeal, sign: PerDeal, is_digital: bool = False
) -> CouponFormula:
    """Returns one option on each reading.

    `sign` is +1 for a cap and −1 for a floor, and `size` multiplies its payoff.
    """
    deal = readings.rows.owner
    strike = strikes[readings.coupon]
    zero = np.zeros(len(deal))
    options = RateOptions.of(strikes=[strike, strike], sizes=[size[deal], zero], signs=[sign[deal], sign[deal]])
    if is_digital:
        return CouponFormula(constant=zero, gearing=zero, digitals=options)
    return CouponFormula(constant=zero, gearing=zero, vanillas=options)


def calls_within_periods(resolver: Resolver, calls: CallDates) -> Note:
    """Returns the error for the deals with a call in mid-period, whose running coupon would depend on the path."""
    cause = "the call on {} is within a period; this product is called on coupon dates"
    return calls.mid_period_errors(resolver.swaps.fixed.periods, cause)


def options_on_fixings(
    resolver: Resolver, signs: PerDeal, payoff: ObservedPayoff, strikes: Float[ndarray, "periods"] | None = None
) -> Options:
    """Returns options that have no calls, and are calibrated on their fixings, at the `strikes` or at the money."""
    chooser = resolver.chooser_on_fixings(strikes)
    strategy = replace(resolver.strategy, amortizer=Amortizer.NONE)
    if strategy.adjusted and payoff.is_outright:  # the adjusters leave the model nothing to do
        strategy = replace(HULL_WHITE, adjusted=True, coupon_vols=strategy.coupon_vols)
    return Options(
        signs=signs, calls=chooser.calls, chooser=chooser, strategy=strategy, payoff=payoff, delivers_swap=False
    )
