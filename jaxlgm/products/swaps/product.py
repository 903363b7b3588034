"""Plain swaps, and the options to enter or to cancel them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from jaxlgm._types import DealFlags
from jaxlgm.engines.held_swaps import hold_swaps
from jaxlgm.engines.moments.engine import lay_out_on_moments
from jaxlgm.interfaces.columns import Variant
from jaxlgm.interfaces.deal_terms import DealRows
from jaxlgm.interfaces.model import Model
from jaxlgm.interfaces.product import Product
from jaxlgm.interfaces.resolver import NO_CALL_LEFT, Options, Part, Resolver
from jaxlgm.legs.exercise import listed_options
from jaxlgm.pricing.claims import Extrapolation
from jaxlgm.products.swaps.american_claim import AmericanSwap
from jaxlgm.products.swaps.american_dates import CALLS_A_YEAR, american_grid
from jaxlgm.products.swaps.listed_swaps import ListedSwaps

SWAPTION = Variant("swaption", "the right to enter a swap", has_calls=True, aliases=("bermudan swaption",))
CALLABLE_SWAP = Variant(
    "callable_swap",
    "a running swap, with the right to cancel it",
    holds_swap=True,
    has_calls=True,
    aliases=("callable", "cancellable swap", "cancelable swap"),
)
SWAP = Variant("swap", "a swap with no option", holds_swap=True, aliases=("IRS", "OIS"))


@dataclass(frozen=True)
class PlainSwaps(Product):
    """Swaps, and European and Bermudan options on them."""

    variants = (SWAPTION, CALLABLE_SWAP, SWAP)
    is_plain = True
    needs_lgm = False
    suits_moments = True
    suits_paths = True

    def split(self, rows: DealRows) -> Iterator[tuple[Product, DealFlags]]:
        yield self, rows.is_mine & ~rows.is_american
        yield Americans(), rows.is_mine & rows.is_american

    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        terms = resolver.terms
        calls = resolver.calls(terms.option_sign != 0)
        signs = terms.option_sign * (calls.rows.counts > 0)
        options = Options(signs=signs, calls=calls, chooser=resolver.chooser(calls), strategy=resolver.strategy)
        yield from _lay_out(resolver, model, options)
        yield from hold_swaps(resolver, resolver.swaps, terms.swap_sign)


@dataclass(frozen=True)
class Americans(PlainSwaps):
    """The same options with a call on every business day, extrapolated from two Bermudans."""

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
