"""What a product must offer. Each one is listed in `jaxlgm.products`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

from jaxlgm._types import DealFlags
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.dates.indices import Index
from jaxlgm.interfaces.columns import Column, Variant
from jaxlgm.interfaces.deal_terms import DealRows
from jaxlgm.interfaces.model import Model, Objection
from jaxlgm.interfaces.resolver import Part, Resolver
from jaxlgm.legs.commitments import Commitments
from jaxlgm.legs.terms import CallTerms, SwapTerms
from jaxlgm.parsers.conventions import LegConventions, swap_conventions


@dataclass(frozen=True)
class Product(ABC):
    """A family of deals that resolve to arrays of one form.

    A subclass declares its `variants`, overrides whichever of the other declarations do not fit it, and writes
    `resolve`. The defaults describe a swap with two legs and some option on it.
    """

    variants: ClassVar[tuple[Variant, ...]]

    # How it uses the columns that all deals share.
    has_side: ClassVar[bool] = True  # otherwise `position` alone gives its direction
    needs_fixed_rate: ClassVar[bool] = True
    has_americans: ClassVar[bool] = False  # `split` sets them apart
    missing_leg: ClassVar[Literal["fixed", "floating"] | None] = None  # that leg's conventions are refused
    refused_columns: ClassVar[tuple[str, ...]] = ()
    ignored_columns: ClassVar[tuple[str, ...]] = ()  # a value in one of these earns a warning

    # How it can be calibrated and priced.
    is_plain: ClassVar[bool] = False  # an exercise delivers a plain swap, so every strategy can serve
    needs_lgm: ClassVar[bool] = True  # its claim uses LGM's formulas, and not only the `ModelFlows` of any model
    has_coupon_options: ClassVar[bool] = False  # the internal adjusters give those the market's vols
    coupon_vols: ClassVar[str] = "caplet"  # the kind of option whose vols those are
    suits_moments: ClassVar[bool] = False  # `resolve` heeds `Resolver.by_moments`
    suits_two_factors: ClassVar[bool] = False  # its claim can be rolled back on a plane
    has_commitments: ClassVar[bool] = False  # it lists them, and so has an exposure
    suits_paths: ClassVar[bool] = False  # a market model can price it

    # How much work it is, where that is much more than its schedule suggests.
    calls_a_year: ClassVar[float | None] = None
    is_heavy: ClassVar[bool] = False  # a deal has hundreds of dates, so fewer are resolved at a time

    @property
    def columns(self) -> tuple[Column, ...]:
        """The columns that any of its variants reads, beyond the common ones."""
        return tuple(dict.fromkeys(column for variant in self.variants for column in variant.columns))

    @property
    def other_indices(self) -> tuple[str, ...]:
        """The indices that its deals depend on, beside the one in their column `index`."""
        return ()

    def leg_conventions(self, index: Index, given: Mapping[str, object]) -> LegConventions:
        """Returns the conventions of the fixed and the floating leg. `given` holds a deal's overrides, by column."""
        return swap_conventions(index, given)

    def check(self, rows: DealRows) -> None:  # noqa: B027 (most products need only their columns' limits)
        """Refuses the deals whose columns are each good, but do not agree."""

    def own_dates(self, rows: DealRows) -> tuple[SwapTerms, CallTerms]:
        """Returns the terms of every row of the table, with any dates that its own columns set for its own deals."""
        return rows.swap, rows.calls

    def split(self, rows: DealRows) -> Iterator[tuple["Product", DealFlags]]:
        """Yields its deals in the groups that can be resolved together, each with the product that does so."""
        yield self, rows.is_mine

    def default_strategy(self, vols: Collection[str]) -> Strategy:
        """Returns the strategy of a deal that asks for none, in a market that quotes these kinds of vol."""
        return Strategy()

    def objections(self, model: Model) -> Iterator[Objection]:
        """Yields the reasons for which it cannot be priced under a model that would accept it."""
        yield from ()

    def commitments(self, resolver: Resolver) -> Iterator[Commitments]:
        """Yields every payment that a block of its deals may lead to, once for each option that a deal may have.

        It is asked only if it `has_commitments`.
        """
        raise NotImplementedError

    @abstractmethod
    def resolve(self, resolver: Resolver, model: Model) -> Iterator[Part]:
        """Yields the options and the swaps of a block of its deals.

        What is wrong with one goes in the resolver's notes.

        A deal's price is the sum of its parts. `model.lay_out` gives the parts for options, and `hold_swaps` for swaps.
        """
