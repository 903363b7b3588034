"""Structured swaps: a formula of the index takes the place of the fixed leg, and the swap may be callable."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import DealFlags
from jaxlgm.dates.ragged import Ragged
from jaxlgm.dates.step_lists import StepLists
from jaxlgm.engines.held_swaps import hold_swaps
from jaxlgm.interfaces.columns import Limit, Number, NumberList, Variant, between
from jaxlgm.interfaces.deal_terms import DealRows, ProductTerms
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.resolver import Options, Part, Resolver
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.observations import CouponFormula, RateOptions, Readings, daily_readings, period_readings
from jaxlgm.legs.swaps import Swaps
from jaxlgm.pricing.coupons import CallableCoupons, ObservedPayoff, OutrightCoupons
from jaxlgm.products.coupon_products import (
    CouponProduct,
    ObservedCoupons,
    calls_within_periods,
    is_unpaid,
    options_on_fixings,
)

_MOST_GEARING = 20  # beyond any traded deal, so a larger one is a percentage or a slip
_A_BOUND = Limit(
    lambda bound: np.isfinite(bound) & (np.abs(bound) > 1),
    "{} is over 100%; if it is in percent, write it like 4.25% or 0.0425",
)

GEARING = Number(
    "gearing",
    "multiplies the rate; the product gives its sign (1)",
    default=1.0,
    limits=(between(0, _MOST_GEARING, "{} is not from 0 to 20; the product gives its sign"),),
)
FLOOR = NumberList(
    "floor",
    "the lowest coupon, or a collar's lower strike; or a list, one per period (0 for an inverse floater, and otherwise "
    "none)",
    limits=(_A_BOUND,),
    per_period=True,
)
CAP = NumberList("cap", "the highest coupon, or a list (none)", default=np.inf, limits=(_A_BOUND,), per_period=True)
RANGE_LOW = NumberList(
    "range_low", "the bottom of the range, or a list (none)", default=-np.inf, limits=(_A_BOUND,), per_period=True
)
RANGE_HIGH = NumberList(
    "range_high",
    "its top, or a list (none). One bound or both must be given",
    default=np.inf,
    limits=(_A_BOUND,),
    per_period=True,
)


def with_callable(bullet: Variant) -> tuple[Variant, Variant]:
    """Returns a structured swap that can be cancelled, and the same with no calls."""
    can_be_cancelled = replace(bullet, name=f"callable_{bullet.name}", has_calls=True)
    return can_be_cancelled, replace(bullet, meaning="the same with no calls")


INVERSE_FLOATERS = with_callable(
    Variant(
        "inverse_floater",
        "pays K − `gearing` · L, within `floor` and `cap`",
        holds_swap=True,
        optional=(GEARING, FLOOR, CAP),
    )
)
CAPPED_FLOATERS = with_callable(
    Variant(
        "capped_floater",
        "pays `gearing` · L + K, within `floor` and `cap`",
        holds_swap=True,
        has_margin=True,
        required=(CAP,),
        optional=(GEARING, FLOOR),
    )
)
SUPER_FLOATERS = with_callable(
    Variant(
        "super_floater",
        "pays `gearing` · L + K, within `floor` and `cap`",
        holds_swap=True,
        has_margin=True,
        required=(GEARING,),
        optional=(FLOOR, CAP),
    )
)
RANGE_ACCRUALS = with_callable(
    Variant(
        "range_accrual",
        "pays K · the share of days with `range_low` ≤ L ≤ `range_high`",
        holds_swap=True,
        optional=(RANGE_LOW, RANGE_HIGH),
    )
)


@dataclass(frozen=True)
class StructuredSwaps(CouponProduct, ABC):
    """A swap whose fixed leg pays `fixed_rate` and, on top of it, a formula of the index."""

    @abstractmethod
    def coupons(self, resolver: Resolver, calls: CallDates) -> ObservedCoupons:
        """Returns what the unpaid coupons add to the fixed leg."""

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms
        calls = resolver.calls(terms.option_sign != 0)
        coupons = self.coupons(resolver, calls)
        callable_coupons = CallableCoupons(coupons.count, coupons.observations, terms.swap_sign * terms.option_sign)
        outright = OutrightCoupons(coupons.count, coupons.observations, in_swap=np.ones(len(terms.size)))
        return structured_parts(resolver, model, calls, callable_coupons, outright, coupons.notes)


def structured_parts(
    resolver: Resolver,
    model: Model,
    calls: CallDates,
    callable_coupons: ObservedPayoff,
    outright: ObservedPayoff,
    notes: Sequence[Note] = (),
) -> Iterator[Part]:
    """Yields the parts of some structured swaps, given their coupons with calls and without, and any notes on those.

    While it can be cancelled, a swap's coupons are valued with its option, in the same model.
    """
    terms = resolver.terms
    has_calls = calls.rows.counts > 0
    cancellations = Options(
        signs=terms.option_sign * has_calls,
        calls=calls,
        chooser=resolver.chooser(calls),
        strategy=resolver.strategy,
        payoff=callable_coupons,
    )
    yield from model.lay_out(resolver, cancellations)
    signs = terms.swap_sign * (np.asarray(outright.count) > 0) * ~has_calls
    yield from model.lay_out(resolver, options_on_fixings(resolver, signs, outright))
    yield from hold_swaps(resolver, resolver.swaps, terms.swap_sign)
    resolver.notes.extend([*notes, calls_within_periods(resolver, calls)])


@dataclass(frozen=True)
class Floaters(StructuredSwaps):
    """A geared index between a floor and a cap."""

    variants = (*INVERSE_FLOATERS, *CAPPED_FLOATERS, *SUPER_FLOATERS)

    def check(self, rows: DealRows) -> None:
        check_floater(rows)

    def coupons(self, resolver: Resolver, calls: CallDates) -> ObservedCoupons:
        swaps = resolver.swaps
        index = swaps.conventions.index
        readings = period_readings(swaps, is_unpaid(swaps))
        if not index.overnight and swaps.conventions.fixed.months != index.floating.months:
            own_tenor = readings.rate._replace(end=index.term_end(readings.rate.start))
            readings = readings._replace(rate=own_tenor)
        formula = floater_formula(resolver.terms.product, swaps, readings)
        return self.observed(resolver, readings, formula, calls, compounded=index.overnight)


@dataclass(frozen=True)
class RangeAccruals(StructuredSwaps):
    """A fixed rate that accrues only on the days when the index is within a range."""

    variants = RANGE_ACCRUALS
    is_heavy = True

    def check(self, rows: DealRows) -> None:
        check_range(rows)

    def coupons(self, resolver: Resolver, calls: CallDates) -> ObservedCoupons:
        swaps = resolver.swaps
        readings = daily_readings(swaps, is_unpaid(swaps))
        formula = range_formula(resolver.terms.product, swaps, readings)
        return self.observed(resolver, readings, formula, calls, compounded=None)


def check_floater(rows: DealRows) -> None:
    """Fails the deals whose cap is below their floor."""
    rows.refuse(_is_crossed(_floors(rows.product), rows.product[CAP]), CAP.name, "{} is below the floor")


def floater_formula(terms: ProductTerms, swaps: Swaps, readings: Readings) -> CouponFormula:
    """Returns what a floater adds to K: g·L, plus |g| options that hold up the floor, less |g| that hold the cap."""
    rate = swaps.fixed.rate[readings.coupon]
    gearing = (np.where(terms.is_variant(*INVERSE_FLOATERS), -1.0, 1.0) * terms[GEARING])[readings.rows.owner]
    bounds = _by_reading(swaps, readings, _floors(terms), terms[CAP])
    is_bounded = np.isfinite(bounds)
    is_geared = gearing != 0
    rises = np.where(gearing < 0, -1.0, 1.0)  # with the index
    options = RateOptions.of(
        strikes=np.where(is_bounded & is_geared, bounds - rate, 0) / np.where(is_geared, gearing, 1),
        sizes=np.abs(gearing) * is_bounded * np.array([[1], [-1]]),
        signs=[-rises, rises],
    )
    constant = np.where(is_geared, 0, np.clip(rate, *bounds) - rate)
    return CouponFormula(constant, gearing, vanillas=options)


def check_range(rows: DealRows) -> None:
    """Fails the deals whose range is empty, or has no bound."""
    is_crossed = _is_crossed(rows.product[RANGE_LOW], rows.product[RANGE_HIGH])
    rows.refuse(is_crossed, RANGE_HIGH.name, "{} is below range_low")
    is_unbounded = ~rows.cells.given(RANGE_LOW.name) & ~rows.cells.given(RANGE_HIGH.name)
    rows.refuse(is_unbounded, RANGE_HIGH.name, "give this, range_low or both")


def range_formula(terms: ProductTerms, swaps: Swaps, readings: Readings) -> CouponFormula:
    """Returns the two digitals by which each day loses its share of the fixed rate, below the range and above it."""
    bounds = _by_reading(swaps, readings, terms[RANGE_LOW], terms[RANGE_HIGH])
    is_bounded = np.isfinite(bounds)
    zero = np.zeros(len(readings.coupon))
    digitals = RateOptions.of(
        strikes=np.where(is_bounded, bounds, 0),
        sizes=-swaps.fixed.rate[readings.coupon] * is_bounded,
        signs=[zero - 1, zero + 1],
    )
    return CouponFormula(constant=zero, gearing=zero, digitals=digitals)


def _floors(terms: ProductTerms) -> StepLists:
    """Returns each floater's floors. Without any, an inverse floater's coupon still cannot be negative."""
    given = terms[FLOOR]
    default = StepLists.constant(np.where(terms.is_variant(*INVERSE_FLOATERS), 0.0, -np.inf))
    return default.replaced(given.counts > 0, given)


def _is_crossed(low: StepLists, high: StepLists) -> DealFlags:
    """Returns which deals have a period whose lower bound is above its upper one."""
    periods = Ragged.of_counts(np.maximum(low.counts, high.counts))
    return periods.any(low.at(periods.owner, periods.position) > high.at(periods.owner, periods.position))


def _by_reading(swaps: Swaps, readings: Readings, low: StepLists, high: StepLists) -> Float[ndarray, "2 observations"]:
    """Returns the lower and the upper bound in the period of each reading."""
    period = swaps.fixed.periods.legs.position[readings.coupon]
    return np.array([bounds.at(readings.rows.owner, period) for bounds in (low, high)])
