"""What the families of product share in resolving a block: dates, instruments and checks."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm.book.blocks import Block
from jaxlgm.book.book import FAR, NOT_IN_MARKET, MomentOptions
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.calibration.selection import InstrumentChooser, InstrumentSettings, Parameters
from jaxlgm.calibration.strategy import Series, Strategy
from jaxlgm.dates.days import Days, to_date
from jaxlgm.dates.ragged import Lists
from jaxlgm.legs.anchors import Anchors, anchors
from jaxlgm.legs.exercise import CallDates, ListedOption, call_dates, listed_options, options
from jaxlgm.legs.swaps import Swaps, expiry_times, held_swaps
from jaxlgm.legs.terms import CouponTerms, Family, SwapTerms
from jaxlgm.market.credit import Credit
from jaxlgm.market.market_data import MarketData
from jaxlgm.models.lmm.forward_periods import ForwardPeriods, forward_periods
from jaxlgm.pricing.paged.payoffs import PagedOptions
from jaxlgm.products.bond_strips import BondStrip, bond_strips
from jaxlgm.products.exotics import Part
from jaxlgm.products.payoffs import American, Bond

MOST_CALLS = 960
_ANY_VOLATILITY = 0.01  # the adjusters replace it
_NO_CALL_LEFT = "no call is left with its notice after the valuation date, so the option is worth zero"
_NOTHING_LEFT = "nothing is left to pay or to exercise after the valuation date, so the deal is worth zero"


def note_on(where: Bool[ndarray, "deals"], text: str, column: str | None = None, fatal: bool = True) -> Note:
    return Note(np.flatnonzero(where), text, column, fatal)


@dataclass(frozen=True)
class Resolver:
    block: Block
    market: MarketData
    notes: list[Note] = field(default_factory=list)
    found: list[tuple[Strategy | None, ndarray, tuple]] = field(default_factory=list)  # with signs, and ragged trees

    @cached_property
    def swaps(self) -> Swaps:
        today = self.market.today
        return Swaps.of(self.block.columns.swap, self.block.kind.conventions, today, self.market.since or today)

    @property
    def fixings(self) -> Any:
        return self.market.fixings.get(self.block.kind.conventions.index.name, {})

    def calls(self, has_calls: Bool[ndarray, "deals"] | None = None) -> CallDates:
        columns = self.block.columns
        has_calls = columns.owned != 0 if has_calls is None else has_calls
        calls = call_dates(self.swaps, columns.swap, columns.calls, has_calls)
        self.note_expired(has_calls, calls)
        return calls

    def note_expired(self, has_calls: Bool[ndarray, "deals"], calls: CallDates) -> None:
        """Warns the deals that were written with calls and have none still open."""
        self.notes.append(note_on(has_calls & (calls.rows.counts == 0), _NO_CALL_LEFT, fatal=False))

    def note_finished(self) -> None:
        """Warns the other deals that are worth zero by their dates alone: all is paid, or every right is used."""
        legs = (self.swaps.fixed.periods, self.swaps.floating.periods)
        finished = np.all([periods.pay[periods.legs.last] <= self.swaps.since for periods in legs], axis=0)
        finished |= ~np.any([signs != 0 for _, signs, _ in self.found], axis=0)
        for note in self.notes:
            if note.fatal or note.text is _NO_CALL_LEFT:
                finished[note.rows] = False
        self.notes.append(note_on(finished, _NOTHING_LEFT, fatal=False))

    def vol_warnings(self, index: str) -> Iterator[Note]:
        """Passes any doubt about an index's vols on to the deals that are calibrated to them."""
        for kind, quotes in self.market.vols.get(index, {}).items():
            for strategy, signs, _ in self.found:
                if quotes.warning and strategy and kind in strategy.vols:
                    yield note_on(signs != 0, quotes.warning, fatal=False)

    def hold(self, swaps: Swaps) -> None:
        """Adds the plain legs of the deals that hold a swap."""
        if (held := self.block.columns.held).any():
            legs, lacking = held_swaps(swaps, held != 0, self.fixings)
            self.found.append((None, held, (legs, None)))
            self.notes.extend(lacking)

    def tenors(self, calls: CallDates) -> tuple[ForwardPeriods, InstrumentChooser]:
        periods, dates, notes = forward_periods(self.swaps, calls)
        self.notes.extend(notes)
        return periods, self.chooser(dates, selection=InstrumentSettings())

    def anchors(self, strikes: ndarray | None = None) -> tuple[Anchors, InstrumentChooser]:
        terms = self.block.columns.swap
        found = anchors(self.swaps, terms.end, strikes)
        return found, self.chooser(found.dates, terms=terms._replace(end=found.end), strikes=found.strikes)

    def chooser(self, dates: CallDates, **more: Any) -> InstrumentChooser:
        block, swaps = self.block, self.swaps
        return replace(
            InstrumentChooser(swaps.conventions.index, swaps.today, dates, block.columns.swap, swaps, block.selection),
            **more,
        )

    def add(
        self,
        part: Part,
        strategy: Strategy,
        legs: Swaps,
        chooser: InstrumentChooser,
        parameters: Parameters | None = None,
        more: tuple = (),
    ) -> None:
        """Adds the options of one part of the block, to be priced on their flows."""
        if not (members := part.signs != 0).any():
            return
        columns, terms = self.block.columns, self.block.columns.calls
        if legs is not self.swaps:  # there is no interest to settle, and no leg to join
            terms = terms._replace(cancels=np.zeros_like(terms.cancels), by_notification=np.zeros_like(terms.cancels))
        option, notes = options(legs, terms, part.calls, self.fixings)
        parameters = chooser.parameters(strategy, parameters or columns.parameters)
        if strategy.adjusted and not strategy.series:
            parameters = parameters._replace(volatility=np.full(len(members), _ANY_VOLATILITY))
        deal = Deal(option, chooser.instruments(strategy, columns.own) + more, parameters, part.payoff)
        self.found.append((strategy, part.signs, (deal, columns.hedges and chooser.custom(columns.hedges))))
        self.notes.extend(notes)
        self._check(members, part.calls, strategy, chooser.index.name)

    def add_by_moments(
        self, part: Part, strategy: Strategy, chooser: InstrumentChooser, credit: Credit | None = None
    ) -> None:
        """Adds options whose exercises are fixed flows, to be priced on moments. Bonds come with their `credit`."""
        if not (members := part.signs != 0).any():
            return
        calls, payoff, deals = part.calls, part.payoff, len(members)
        exercises: ListedOption | BondStrip
        if isinstance(payoff, Bond):
            assert credit
            expiry = expiry_times(self.swaps.today, calls.notification)
            exercises = bond_strips(payoff, expiry, credit.times, credit.recovery)
        else:
            exercises, notes = listed_options(self.swaps, self.block.columns.calls, calls, self.fixings)
            self.notes.extend(notes)
        diagonal = chooser.diagonal_for_moments(strategy.amortizer) if strategy.series else None
        parameters = chooser.parameters(strategy, self.block.columns.parameters)
        no_coarse_grid: Any = Lists("calls", calls.rows, np.zeros(len(calls.rows.owner)))
        found = MomentOptions(
            paged=PagedOptions(exercises, diagonal, parameters.mean_reversion, parameters.volatility),
            american=payoff if isinstance(payoff, American) else American(no_coarse_grid, np.zeros(deals)),
            is_american=np.full(deals, isinstance(payoff, American)),
            quotes=payoff.quotes if isinstance(payoff, Bond) else None,
            credit=credit,
        )
        self.found.append((strategy, part.signs, (found, None)))
        self._check(members, calls, strategy, chooser.index.name)

    def _check(self, members: Bool[ndarray, "deals"], calls: CallDates, strategy: Strategy, index: str) -> None:
        """Fails the options that have too many calls, or that lack their vols or their instruments."""
        columns, notes = self.block.columns, self.notes
        notes.append(
            note_on(calls.rows.counts > MOST_CALLS, f"more than the limit of {MOST_CALLS} calls", "call_frequency")
        )
        quoted = self.market.vols.get(index, {})
        for kind in (kind for kind in strategy.vols if kind not in quoted):
            section = f"[{'vols' if kind == 'swaption' else 'caplets'}.{index}]"
            notes.append(note_on(members, f"{NOT_IN_MARKET} {section}; add it, or give hw_volatility", "index"))
        if columns.own and Series.CUSTOM in strategy.series:
            notes.append(note_on(members & (columns.own.expiry.counts == 0), "instruments has no row for this deal"))
            notes.append(
                note_on(columns.own.expiry.any_step(np.equal), "two of its instruments expire on the same day")
            )
        if columns.hedges:
            notes.append(note_on(members & (columns.hedges.expiry.counts == 0), "hedges has no row for this deal"))
            notes.append(note_on(members & ("swaption" not in quoted), "hedges need swaption vols"))


def list_lengths(family: Family, terms: SwapTerms, coupons: CouponTerms | None, swaps: Swaps) -> Iterator[Note]:
    lists: dict[str, dict[str, Any]] = {
        "fixed": {"notionals": terms.notionals, "fixed_rate": terms.fixed_rates, "spread": terms.spreads},
        "floating": {"float_notionals": terms.float_notionals, "float_spreads": terms.float_spreads},
    }
    if coupons:
        names = ("range_low", "range_high") if family is Family.RANGE else ("floor", "cap")
        lists["fixed"] |= dict(zip(names, (coupons.low, coupons.high), strict=True))
    for leg, columns in lists.items():
        periods = getattr(swaps, leg).periods
        counts = periods.legs.counts
        for name, steps in columns.items():
            rows = np.flatnonzero(steps.counts > counts)
            yield Note(rows, [f"{steps.counts[row]} values for {counts[row]} {leg} periods" for row in rows], name)
        together = np.unique(periods.legs.owner[np.diff(periods.legs.keys(periods.pay), prepend=-1) == 0])
        yield Note(together, f"two {leg} periods are paid on one day; use a long stub", "stub")


def extrapolation(end: Days, index: str, market: MarketData) -> Iterator[Note]:
    for name in market.curve_names(index):
        last = market.today + round(365 * market.curves[name].times[-1])
        text = f"ends over a year after the last node of {name} ({to_date(last)}), whose last forward is extended"
        yield note_on(end > last + 365 * FAR, text, fatal=False)
