"""What a product works with when it resolves a block of deals to dates, and what it hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._types import DealFlags, PerDeal
from jaxlgm.calibration.selection import InstrumentChooser, InstrumentSettings
from jaxlgm.calibration.strategy import Strategy
from jaxlgm.interfaces.deal_terms import DealTerms
from jaxlgm.interfaces.valuation import Engine, ExtraFigures, Layout
from jaxlgm.legs import exercise
from jaxlgm.legs.anchors import anchors
from jaxlgm.legs.exercise import CallDates, Option, call_dates
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import Conventions
from jaxlgm.market.credit import Credit
from jaxlgm.market.market_data import NOT_IN_MARKET, VOL_HEADINGS, MarketData
from jaxlgm.pricing.payoffs import Payoff, PlainSwap

MOST_CALLS = 960  # monthly calls for 80 years, and the longest size class
FAR_YEARS = 1.0  # past the last quote, from which extending a curve or a vol earns a warning
NO_CALL_LEFT = "no call is left with its notice after the valuation date, so the option is worth zero"


class Issuers(NamedTuple):
    """The issuer on whose survival each deal's flows depend."""

    place: Int[ndarray, "deals"]  # in the market that the deal was resolved on, from one; zero for none
    credit: Credit


@dataclass(frozen=True, kw_only=True)
class Options:
    """Some options of a block, as any model sees them. Every array covers the whole block."""

    signs: PerDeal  # +1 where we own the option, −1 where we have sold it, and 0 for the block's other deals
    calls: CallDates  # the dates on which the payoff needs the model
    chooser: InstrumentChooser
    strategy: Strategy
    payoff: Payoff = field(default_factory=PlainSwap)
    delivers_swap: bool = True  # an exercise enters or cancels the block's swap, beside whatever the payoff adds
    issuers: Issuers | None = None


@dataclass(frozen=True)
class Part(Generic[Layout]):
    """Some swaps or options of a block, laid out for their engine. Every array covers the whole block."""

    engine: Engine[Layout]
    signs: PerDeal  # of our position, and 0 for the block's other deals
    deals: Layout
    extra: ExtraFigures | None = None


@dataclass(frozen=True)
class Resolver:
    """A block of deals that share their product, conventions and strategy, with the tools to resolve it.

    It reads the market's date, fixings and names, but no quote. The rows of its `notes` are places in the block.
    """

    terms: DealTerms
    conventions: Conventions
    strategy: Strategy
    instrument_settings: InstrumentSettings
    market: MarketData
    by_moments: bool  # the run, the model, the strategy and the product all allow pricing on moments
    notes: list[Note] = field(default_factory=list)

    @cached_property
    def swaps(self) -> Swaps:
        """The fixed and floating periods of each deal."""
        today = self.market.today
        return Swaps.of(self.terms.swap, self.conventions, today, self.market.since or today)

    @property
    def fixings(self) -> Mapping[int, float]:
        """The past fixings of the block's index, by day."""
        return self.market.fixings.get(self.conventions.index.name, {})

    def refuse(self, where: DealFlags, cause: str, column: str | None = None) -> None:
        """Fails some deals."""
        self.notes.append(Note(np.flatnonzero(where), cause, column))

    def warn(self, where: DealFlags, text: str) -> None:
        """Gives some deals a warning."""
        self.notes.append(Note(np.flatnonzero(where), text, fatal=False))

    def calls(self, has_calls: DealFlags) -> CallDates:
        """Returns the calls that are still open, of the deals that were written with some."""
        calls = call_dates(self.swaps, self.terms.swap, self.terms.calls, has_calls)
        self.warn(has_calls & (calls.rows.counts == 0), NO_CALL_LEFT)
        return calls

    def chooser(self, dates: CallDates) -> InstrumentChooser:
        """Returns what picks a calibration instrument on each of some dates."""
        swaps = self.swaps
        return InstrumentChooser(
            self.conventions.index, swaps.today, dates, self.terms.swap, swaps, self.instrument_settings
        )

    def chooser_on_fixings(self, strikes: Float[ndarray, "periods"] | None = None) -> InstrumentChooser:
        """Returns what picks an instrument on each fixing, for deals that have no calls to calibrate on.

        Its `calls` are those dates. Without `strikes`, the instruments follow the payoff's own.
        """
        fixings = anchors(self.swaps, self.terms.swap.end, strikes)
        terms = self.terms.swap._replace(end=fixings.end)
        return replace(self.chooser(fixings.dates), terms=terms, strikes=fixings.strikes)

    def plain_option(self, calls: CallDates, delivers_swap: bool) -> Option:
        """Returns each call's fee, and the flows of the swap that it enters or cancels, on one timeline a deal."""
        swaps = self.swaps
        terms = self.terms.calls
        if not delivers_swap:  # there is no interest to settle, and no leg to join
            never = np.zeros_like(terms.cancels)
            swaps = swaps.emptied()
            terms = terms._replace(cancels=never, by_notification=never)
        option, notes = exercise.options(swaps, terms, calls, self.fixings)
        self.notes.extend(notes)
        return option

    def check_options(self, is_member: DealFlags, calls: CallDates, strategy: Strategy) -> None:
        """Fails the options that have too many calls, or that lack their vols or their instruments."""
        self.refuse(calls.rows.counts > MOST_CALLS, f"more than the limit of {MOST_CALLS} calls", "call_frequency")

        index = self.conventions.index.name
        quoted = self.market.vols.get(index, {})
        for kind in strategy.vols:
            if kind not in quoted:
                heading = VOL_HEADINGS[kind]
                absent = f"{NOT_IN_MARKET} [{heading}.{index}]; add it, or give hw_volatility"
                self.refuse(is_member, self.market.why_lacking(heading, index) or absent, "index")

        instruments = self.terms.instruments
        if instruments and strategy.reads_instruments:
            self.refuse(is_member & (instruments.expiry.counts == 0), "instruments has no row for this deal")
            self.refuse(instruments.expiry.any_step(np.equal), "two of its instruments expire on the same day")

        hedges = self.terms.hedges
        if hedges:
            self.refuse(is_member & (hedges.expiry.counts == 0), "hedges has no row for this deal")
            self.refuse(is_member & ("swaption" not in quoted), "hedges need swaption vols")
