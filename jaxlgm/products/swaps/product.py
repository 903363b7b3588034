"""Plain swaps, and the options to enter or to cancel them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxlgm._types import DealFlags
from jaxlgm.engines.held_swaps import hold_swaps
from jaxlgm.engines.moments.engine import lay_out_on_moments
from jaxlgm.interfaces.columns import Variant
from jaxlgm.interfaces.deal_terms import DealRows
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import NO_CALL_LEFT, Options, Part, Resolver
from jaxlgm.legs.commitments import Commitments, SwapPayments, commitments
from jaxlgm.legs.exercise import listed_options
from jaxlgm.legs.terms import SwapTerms
from jaxlgm.pricing.claims import Extrapolation
from jaxlgm.products.premiums import PREMIUM_COLUMNS, check_premiums, hold_premiums, premium_payments
from jaxlgm.products.swaps.american_claim import AmericanSwap
from jaxlgm.products.swaps.american_dates import CALLS_A_YEAR, american_grid
from jaxlgm.products.swaps.listed_swaps import ListedSwaps
from jaxlgm.products.swaps.quoted_europeans import QuotedEuropean

SWAPTION = Variant(
    "swaption", "the right to enter a swap", has_calls=True, optional=PREMIUM_COLUMNS, aliases=("bermudan swaption",)
)
CALLABLE_SWAP = Variant(
    "callable_swap",
    "a running swap, with the right to cancel it",
    holds_swap=True,
    has_calls=True,
    optional=PREMIUM_COLUMNS,
    aliases=("callable", "cancellable swap", "cancelable swap"),
)
SWAP = Variant("swap", "a swap with no option", holds_swap=True, aliases=("IRS", "OIS"))


@dataclass(frozen=True)
class PlainSwaps(Product):
    """Swaps, and European and Bermudan options on them."""

    variants = (SWAPTION, CALLABLE_SWAP, SWAP)
    has_americans = True
    is_plain = True
    needs_lgm = False
    suits_moments = True
    suits_two_factors = True
    has_commitments = True
    suits_paths = True

    def check(self, rows: DealRows) -> None:
        check_premiums(rows, has_option=~rows.product.is_variant(SWAP))
        calls = rows.calls
        if not _is_quoted(rows).any():
            return
        is_other = ~calls.european | ~rows.product.is_variant(SWAPTION)
        has_fee = calls.fees.any(lambda fee: fee != 0)
        cause = "a straddle is a European swaption with no fee; its exercise must say european"
        rows.refuse(calls.is_straddle & (is_other | has_fee), "side", cause)
        cause = "par-yield settlement is for a European swaption"
        rows.refuse(calls.settles_at_par_yield & is_other, "settlement", cause)
        cause = "par-yield settlement needs one notional, one fixed rate, and no spread or fee"
        rows.refuse(calls.settles_at_par_yield & (has_fee | _has_odd_swap(rows.swap)), "settlement", cause)

    def split(self, rows: DealRows) -> Iterator[tuple[Product, DealFlags]]:
        is_quoted = _is_quoted(rows) & ~rows.is_american
        yield self, rows.is_mine & ~rows.is_american & ~is_quoted
        yield Americans(), rows.is_mine & rows.is_american
        yield QuotedEuropeans(), rows.is_mine & is_quoted

    def commitments(self, resolver: Resolver) -> Iterator[Commitments]:
        terms = resolver.terms
        calls = resolver.calls(terms.option_sign != 0)
        of_swaps = SwapPayments(
            resolver.swaps, terms.calls, calls, (terms.swap_sign, terms.option_sign), resolver.fixings
        )
        groups = [*of_swaps, premium_payments(resolver)]
        resolver.notes.extend(of_swaps.notes)
        yield commitments(resolver.swaps, groups, calls, terms.option_sign)

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms
        calls = resolver.calls(terms.option_sign != 0)
        signs = terms.option_sign * (calls.rows.counts > 0)
        options = Options(signs=signs, calls=calls, chooser=resolver.chooser(calls), strategy=resolver.strategy)
        yield from _lay_out(resolver, model, options)
        yield from hold_swaps(resolver, resolver.swaps, terms.swap_sign)
        yield from hold_premiums(resolver)


@dataclass(frozen=True)
class QuotedEuropeans(PlainSwaps):
    """European straddles, and Europeans that are settled at the par yield."""

    suits_moments = False
    suits_paths = False

    def commitments(self, resolver: Resolver) -> Iterator[Commitments]:
        terms = resolver.terms
        cause = "an exposure does not cover par-yield settlement"
        resolver.refuse(terms.calls.settles_at_par_yield, cause, "settlement")
        yield from super().commitments(resolver)

        # A straddle also has the option on the opposite swap.
        calls = resolver.calls(terms.calls.is_straddle)
        opposite = terms.calls._replace(direction=-terms.calls.direction)
        payments = SwapPayments(resolver.swaps, opposite, calls, (terms.swap_sign, terms.option_sign), resolver.fixings)
        yield commitments(resolver.swaps, list(payments), calls, terms.option_sign)

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms
        calls = resolver.calls(terms.option_sign != 0)
        payoff = QuotedEuropean(
            is_straddle=terms.calls.is_straddle.astype(float),
            settles_at_par_yield=terms.calls.settles_at_par_yield.astype(float),
            coupons_a_year=np.full(len(terms.size), 12 / resolver.conventions.fixed.months),
        )
        options = Options(
            signs=terms.option_sign * (calls.rows.counts > 0),
            calls=calls,
            chooser=resolver.chooser(calls),
            strategy=resolver.strategy,
            payoff=payoff,
        )
        yield from model.lay_out(resolver, options)
        yield from hold_premiums(resolver)


@dataclass(frozen=True)
class Americans(PlainSwaps):
    """The same options with a call on every business day, extrapolated from two Bermudans."""

    has_commitments = False
    suits_paths = False
    calls_a_year = CALLS_A_YEAR
    is_heavy = True

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms
        grid = american_grid(resolver.swaps, terms.swap, terms.calls)
        has_calls = grid.calls.rows.counts > 0
        resolver.warn((terms.option_sign != 0) & ~has_calls, NO_CALL_LEFT)
        options = Options(
            signs=terms.option_sign * has_calls,
            calls=grid.calls,
            chooser=replace(resolver.chooser(grid.calls), wanted=grid.is_pillar),
            strategy=resolver.strategy,
            payoff=AmericanSwap(grid.extrapolation),
        )
        yield from _lay_out(resolver, model, options, grid.extrapolation)
        yield from hold_swaps(resolver, resolver.swaps, terms.swap_sign)
        yield from hold_premiums(resolver)


def _is_quoted(rows: DealRows) -> DealFlags:
    return rows.calls.is_straddle | rows.calls.settles_at_par_yield


def _has_odd_swap(swap: SwapTerms) -> DealFlags:
    """Returns which swaps are anything but one fixed rate against the bare index, on one notional."""
    is_odd = swap.varies | swap.fixed_rates.any_step(np.not_equal)
    for lists, usual in (
        (swap.spreads, 0),
        (swap.float_spreads, 0),
        (swap.float_notionals, 1),
        (swap.float_gearings, 1),
    ):
        if lists is not None:
            is_odd |= lists.any(partial(np.not_equal, usual))
    return is_odd


def _lay_out(
    resolver: Resolver, model: Model, options: Options, extrapolation: Extrapolation | None = None
) -> Iterator[Part]:
    """Yields the part for options on the block's swaps: on moments if that is allowed, or else as the model likes."""
    if not resolver.by_moments:
        yield from model.lay_out(resolver, options)
    elif options.signs.any():
        listed, notes = listed_options(resolver.swaps, resolver.terms.calls, options.calls, resolver.fixings)
        resolver.notes.extend(notes)
        yield lay_out_on_moments(resolver, model, options, ListedSwaps(listed), extrapolation)
