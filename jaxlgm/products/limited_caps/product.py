"""Autocaps, choosers and revolvers, resolved to dates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._types import DealFlags
from jaxlgm.dates.ragged import Padding, Ragged, in_lists
from jaxlgm.engines.held_swaps import hold_swaps
from jaxlgm.interfaces.columns import Limit, Number, Variant, between
from jaxlgm.interfaces.deal_terms import DealRows
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.resolver import Part, Resolver
from jaxlgm.legs.observations import caplet_expiries, period_readings
from jaxlgm.legs.swaps import Swaps
from jaxlgm.pricing.coupons import OutrightCoupons
from jaxlgm.products.coupon_products import (
    A_RATE,
    CapletProduct,
    ObservedCoupons,
    caplet_formula,
    caplet_strikes,
    is_unpaid,
    no_calls,
    options_on_fixings,
)
from jaxlgm.products.limited_caps.rights_claim import LimitedCaplets

MOST_RIGHTS = 128  # each count of rights left has a grid of its own
_RIGHTS_PADDING = Padding((8, 16, 48, MOST_RIGHTS), "rights left")
_ROUNDING = 1e-12  # of an amount per unit of notional
_TINY_SHARE = 1e-5  # of the notional; an amount below it was surely meant as a share

_A_COUNT = Limit(lambda count: (count < 0) | (np.floor(count) < count), "{} is not a whole number")
_AN_AMOUNT_DRAWN = (
    between(0, 1, "{} is outside the limits, zero to notional"),
    Limit(lambda share: (share > 0) & (share < _TINY_SHARE), "{} is a tiny share of notional; give an amount"),
)

RIGHTS = Number(
    "rights", "how many periods may pay, in all (for a revolver, no limit)", default=np.inf, limits=(_A_COUNT,)
)
RIGHTS_USED = Number(
    "rights_used",
    "by the caplets already paid, or the revolver periods already drawn. A seasoned deal with `rights` needs it",
    limits=(_A_COUNT,),
)
MIN_DRAWN = Number(
    "min_drawn",
    "the least amount that must be drawn. With `notionals`, it is the same share of each (0)",
    default=0.0,
    is_amount=True,
    limits=_AN_AMOUNT_DRAWN,
)
DRAWN = Number(
    "drawn",
    "the amount in the running period, which a seasoned revolver needs",
    is_amount=True,
    limits=_AN_AMOUNT_DRAWN,
)
COMMITMENT_FEE = Number("commitment_fee", "the rate paid on what is not drawn (0)", default=0.0, limits=(A_RATE,))

AUTOCAP = Variant(
    "autocap",
    "pays (L − K)⁺, for only the first `rights` caplets that finish in the money",
    required=(RIGHTS,),
    optional=(RIGHTS_USED,),
)
CHOOSER_CAP = Variant(
    "chooser_cap",
    "pays (L − K)⁺, for at most `rights` caplets, each chosen once its rate is known",
    required=(RIGHTS,),
    optional=(RIGHTS_USED,),
    aliases=("chooser", "flexi cap"),
)
REVOLVER = Variant(
    "revolver",
    "pays L + `spread` − K on the amount drawn, less `commitment_fee` on the rest",
    optional=(MIN_DRAWN, DRAWN, COMMITMENT_FEE, RIGHTS, RIGHTS_USED),
)


@dataclass(frozen=True)
class LimitedCaps(CapletProduct):
    """Caps with a limit on the number of caplets that pay."""

    variants: ClassVar[tuple[Variant, ...]] = (AUTOCAP, CHOOSER_CAP)

    def check(self, rows: DealRows) -> None:
        rows.refuse(rows.product[RIGHTS_USED] > rows.product[RIGHTS], RIGHTS_USED.name, "{} is more than rights")

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        swaps = resolver.swaps
        strikes = caplet_strikes(swaps)
        readings = period_readings(swaps, is_unpaid(swaps))
        one = np.ones(readings.rows.lists)
        formula = caplet_formula(readings, strikes, size=one, sign=one)
        compounded = True if swaps.conventions.index.overnight else None
        coupons = self.observed(resolver, readings, formula, no_calls(resolver), compounded)
        resolver.notes.extend(coupons.notes)

        left = _rights_left(resolver, coupons)
        yield from _lay_out_limited(resolver, model, coupons, strikes, left, is_limited=one > 0)


@dataclass(frozen=True)
class Revolvers(LimitedCaps):
    """A line of credit at a fixed rate: a swap on what must be drawn, and caplets on the rest."""

    variants = (REVOLVER,)

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        swaps = resolver.swaps
        terms = resolver.terms.product
        is_open = caplet_expiries(swaps, swaps.fixed.periods.start) > swaps.since  # its amount is still to be chosen
        # Drawing saves the commitment fee, so it pays above a strike that is lower by so much.
        strikes = caplet_strikes(swaps) - terms[COMMITMENT_FEE][swaps.fixed.periods.legs.owner]
        readings = period_readings(swaps, is_open)
        size = 1 - terms[MIN_DRAWN]
        formula = caplet_formula(readings, strikes, size, sign=np.ones_like(size))
        coupons = self.observed(resolver, readings, formula, no_calls(resolver), compounded=None)
        resolver.notes.extend(coupons.notes)

        left = _rights_left(resolver, coupons)
        is_limited = left < coupons.count
        signs = resolver.terms.option_sign * (left > 0) * ~is_limited
        plain_cap = OutrightCoupons(coupons.count, coupons.observations, in_swap=np.zeros_like(size))
        yield from model.lay_out(resolver, options_on_fixings(resolver, signs, plain_cap, strikes))
        yield from _lay_out_limited(resolver, model, coupons, strikes, left, is_limited)
        # The borrower, who is long, pays the fixed rate.
        yield from hold_swaps(resolver, _drawn_swaps(resolver, is_open), -resolver.terms.option_sign)


def _rights_left(resolver: Resolver, coupons: ObservedCoupons) -> Int[ndarray, "deals"]:
    """Returns how many of each deal's caplets can still pay."""
    rights = resolver.terms.product[RIGHTS]
    used = resolver.terms.product[RIGHTS_USED]
    periods_past = resolver.swaps.fixed.periods.legs.counts - coupons.count
    is_unknown = (periods_past > 0) & (coupons.count > 0) & np.isfinite(rights) & np.isnan(used)
    cause = "some periods are past, so the number of rights that they used is required"
    resolver.refuse(is_unknown, cause, RIGHTS_USED.name)
    used = np.nan_to_num(used)
    resolver.refuse(used > periods_past, "is more than the periods past", RIGHTS_USED.name)
    return np.clip(rights - used, 0, coupons.count).astype(np.int64)


def _lay_out_limited(
    resolver: Resolver,
    model: Model,
    coupons: ObservedCoupons,
    strikes: Float[ndarray, "periods"],
    left: Int[ndarray, "deals"],
    is_limited: DealFlags,
) -> Iterator[Part]:
    """Yields the part for the deals whose rights must be counted, given how many each has `left`."""
    resolver.refuse(is_limited & (left > MOST_RIGHTS), f"over {MOST_RIGHTS} left", RIGHTS.name)
    rows = Ragged.of_counts(left)
    payoff = LimitedCaplets(
        coupons.count,
        coupons.observations,
        states=in_lists("rights", rows, rows.position + 1.0, _RIGHTS_PADDING),
        is_automatic=resolver.terms.product.is_variant(AUTOCAP),
    )
    signs = resolver.terms.option_sign * (left > 0) * is_limited
    yield from model.lay_out(resolver, options_on_fixings(resolver, signs, payoff, strikes))


def _drawn_swaps(resolver: Resolver, is_open: Bool[ndarray, "periods"]) -> Swaps:
    """Returns the swaps on what must be drawn, or is already drawn, with the commitment fee on the rest."""
    swaps = resolver.swaps
    fixed = swaps.fixed
    periods = fixed.periods.legs
    drawn, least, fee = (resolver.terms.product[column][periods.owner] for column in (DRAWN, MIN_DRAWN, COMMITMENT_FEE))
    is_running = is_unpaid(swaps) & ~is_open
    cause = "a period is already fixed, so the amount drawn for it is required"
    resolver.refuse(periods.any(is_running & np.isnan(drawn)), cause, DRAWN.name)

    share = np.where(is_running, np.nan_to_num(drawn) / np.maximum(fixed.notional, _ROUNDING), least)
    is_outside = (share > 1 + _ROUNDING) | ((share < least - _ROUNDING) & ~np.isnan(drawn))
    resolver.refuse(periods.any(is_outside), "is outside the running period's limits", DRAWN.name)
    return swaps._replace(
        fixed=fixed._replace(rate=share * fixed.rate + (1 - share) * fee),
        floating=swaps.floating._replace(notional=share * swaps.floating.notional),
    )
