"""From a block of deals to padded batches of dated flows. Nothing here depends on a quote."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm._errors import Note, failed
from jaxlgm.book.batches import size_classes, take
from jaxlgm.book.book import FAR, NOT_IN_MARKET, Batch, Block
from jaxlgm.calibration.calibrate import Deal
from jaxlgm.calibration.selection import Chooser, Parameters, Selection
from jaxlgm.calibration.strategy import HULL_WHITE, Amortizer, Dynamics, Series, Strategy
from jaxlgm.dates.days import Days, to_date
from jaxlgm.market.credit import RISKLESS, Credit
from jaxlgm.market.market import Market
from jaxlgm.products.americans import american_grid
from jaxlgm.products.anchors import Anchors, anchors
from jaxlgm.products.bonds import bonds
from jaxlgm.products.coupons import Swaps, held_swaps
from jaxlgm.products.currencies import currency_leg
from jaxlgm.products.exotics import Exotics, Part
from jaxlgm.products.options import CallDates, call_dates, options
from jaxlgm.products.payoffs import Callables, CrossCurrency, Outright, Tenors
from jaxlgm.products.tenors import tenors
from jaxlgm.products.terms import CouponTerms, Family, Steps, SwapTerms

MOST_CALLS = 960
_ANY_VOLATILITY = 0.01  # the adjusters replace it


def resolve(block: Block, market: Market) -> tuple[list[Batch], list[Note]]:
    resolver = _Resolver(block, market)
    resolver.run()
    usable, size = ~failed(resolver.notes, len(block.rows)), block.columns.size
    foreign = block.kind.foreign.conventions.index.name if block.kind.foreign else None
    batches = [
        Batch(
            block.kind.conventions.index.name, strategy, block.rows[rows], signs[rows] * size[rows], *padded
        )._replace(foreign=foreign)
        for strategy, signs, trees in resolver.found
        for rows, padded in size_classes(trees, np.flatnonzero(usable & (signs != 0)), block.is_small)
    ]
    return batches, [note._replace(rows=block.rows[note.rows]) for note in resolver.notes if len(note.rows)]


def _note(where: Bool[ndarray, "deals"], text: str, column: str | None = None, fatal: bool = True) -> Note:
    return Note(np.flatnonzero(where), text, column, fatal)


@dataclass(frozen=True)
class _Resolver:
    block: Block
    market: Market
    notes: list[Note] = field(default_factory=list)
    found: list[tuple[Strategy | None, ndarray, tuple]] = field(default_factory=list)  # with signs, and ragged trees

    @cached_property
    def swaps(self) -> Swaps:
        today = self.market._today
        return Swaps.of(self.block.columns.swap, self.block.kind.conventions, today, self.market._since or today)

    @property
    def fixings(self) -> Any:
        return self.market._fixings.get(self.block.kind.conventions.index.name, {})

    def run(self) -> None:
        columns, (conventions, strategy, family, _), held = self.block.columns, self.block.kind, self.swaps
        if family is Family.AMERICAN:
            calls, payoff, pillars = american_grid(self.swaps, columns.swap, columns.calls)
            part = Part(columns.owned * (calls.rows.counts > 0), calls, payoff)
            self._add(part, strategy, self.swaps, self._chooser(calls, wanted=pillars))
        else:
            has_calls = (columns.owned != 0) & (not family.is_caplets or family is Family.CAPTION)
            if family is Family.BOND and columns.bonds:
                has_calls = columns.bonds.direction != 0
            calls = call_dates(self.swaps, columns.swap, columns.calls, has_calls)
            if family is Family.CROSS_CURRENCY:
                self._add_currencies(calls)
            elif strategy.dynamics is Dynamics.MARKET_MODEL:
                periods, chooser = self._tenors(self.swaps, calls)
                self._add(Part(columns.owned * (calls.rows.counts > 0), calls, periods), strategy, self.swaps, chooser)
            elif family is Family.PLAIN:
                part = Part(columns.owned * (calls.rows.counts > 0), calls)
                self._add(part, strategy, self.swaps, self._chooser(calls))
            elif family is Family.BOND:
                self._add_bonds(calls)
            else:
                held = self._add_exotics(calls)
        if columns.held.any() and family is not Family.CROSS_CURRENCY:
            swaps, lacking = held_swaps(held, columns.held != 0, self.fixings)
            self.found.append((None, columns.held, (swaps,)))
            self.notes.extend(lacking)
        self.notes.extend(_list_lengths(columns.swap, columns.coupons, self.swaps))
        self.notes.extend(_extrapolation(columns.swap.end, conventions.index.name, self.market))

    def _add_exotics(self, calls: CallDates) -> Swaps:
        """Gives the plain legs that the deals hold."""
        columns, (_, strategy, family, _) = self.block.columns, self.block.kind
        assert columns.coupons
        exotics = Exotics(family, self.swaps, columns.coupons, calls, self.fixings)
        anchors, on_anchors = self._anchors(exotics.strikes())
        for part in exotics.parts(columns.held, columns.owned, anchors):
            if isinstance(part.payoff, Callables) and family.is_structured_swap:
                self._add(part, strategy, self.swaps, self._chooser(calls))
            elif isinstance(part.payoff, Outright) and strategy.adjusted:
                self._add(part, replace(HULL_WHITE, adjusted=True), self.swaps.emptied(), on_anchors)
            else:
                self._add(part, replace(strategy, amortizer=Amortizer.NONE), self.swaps.emptied(), on_anchors)
        held = exotics.held_legs()
        self.notes.extend(exotics.notes)
        return held

    def _add_bonds(self, calls: CallDates) -> None:
        """A bond with no call left needs the rates' vol only if they are correlated with its issuer's spread."""
        columns, strategy, legs = (
            self.block.columns,
            replace(self.block.kind.strategy, amortizer=Amortizer.NONE),
            self.swaps.emptied(),
        )
        assert columns.bonds
        issuers = [each.credit for each in (RISKLESS, *self.market._issuers.values())]
        credit = take(Credit(*map(np.array, zip(*issuers, strict=True))), columns.bonds.issuer)
        parameters, has_calls = columns.parameters._replace(credit=credit), calls.rows.counts > 0
        called = Part(
            -columns.owned * columns.bonds.direction * has_calls, calls, bonds(self.swaps, columns.bonds, calls, calls)
        )
        self._add(called, strategy, legs, self._chooser(calls), parameters)

        anchors, on_anchors = self._anchors()
        bullets, is_correlated = (
            bonds(self.swaps, columns.bonds, calls, anchors.dates),
            credit.correlation * credit.volatility != 0,
        )
        for needed, own in ((is_correlated, strategy), (~is_correlated, HULL_WHITE)):
            signs = columns.owned * ~has_calls * (bullets.count > 0) * needed
            self._add(Part(signs, anchors.dates, bullets), own, legs, on_anchors, parameters)

    def _add_currencies(self, calls: CallDates) -> None:
        columns, (_, strategy, _, foreign), swaps = self.block.columns, self.block.kind, self.swaps
        assert columns.currencies and foreign
        notional, rate, spread, exchanges = columns.currencies
        rows, listed = columns.swap.notionals.flattened()
        notionals = Steps(listed * notional[rows.owner], rows.first, rows.counts)
        terms = SwapTerms(
            columns.swap.start,
            columns.swap.end,
            notionals,
            Steps.constant(rate),
            Steps.constant(spread),
            columns.swap.compounds,
        )
        other, legs = Swaps.of(terms, foreign.conventions, swaps.today, swaps.since), []
        for each, floats in ((swaps, foreign.domestic_floats), (other, foreign.floats)):
            name = each.conventions.index.name
            leg, notes = currency_leg(each, floats, columns.held != 0, calls, self.market._fixings.get(name, {}))
            legs.append(leg)
            self.notes.extend(notes)
        has_calls, index = calls.rows.counts > 0, foreign.conventions.index
        self.notes.append(_note(~has_calls & (columns.held != 0), "no call is left, and only callable ones are priced"))
        self.notes.append(
            _note(
                has_calls & ("swaption" not in self.market._vols.get(index.name, {})),
                f"{NOT_IN_MARKET} [vols.{index.name}]",
            )
        )
        periods, chooser = self._tenors(swaps, calls)
        payoff = CrossCurrency(periods, legs[0], legs[1], exchanges, columns.held * columns.owned)
        more = replace(chooser, index=index).instruments(strategy, None)
        self._add(Part(columns.owned * has_calls, calls, payoff), strategy, swaps.emptied(), chooser, more=more)

    def _tenors(self, swaps: Swaps, calls: CallDates) -> tuple[Tenors, Chooser]:
        periods, dates, notes = tenors(swaps, calls)
        self.notes.extend(notes)
        return periods, self._chooser(dates, selection=Selection())

    def _anchors(self, strikes: ndarray | None = None) -> tuple[Anchors, Chooser]:
        terms = self.block.columns.swap
        found = anchors(self.swaps, terms.end, strikes)
        return found, self._chooser(found.dates, terms=terms._replace(end=found.end), strikes=found.strikes)

    def _chooser(self, dates: CallDates, **more: Any) -> Chooser:
        block, swaps = self.block, self.swaps
        return replace(
            Chooser(swaps.conventions.index, swaps.today, dates, block.columns.swap, swaps, block.selection), **more
        )

    def _add(
        self,
        part: Part,
        strategy: Strategy,
        legs: Swaps,
        chooser: Chooser,
        parameters: Parameters | None = None,
        more: tuple = (),
    ) -> None:
        if not (members := part.signs != 0).any():
            return
        columns, terms, index = self.block.columns, self.block.columns.calls, chooser.index.name
        if legs is not self.swaps:  # there is no interest to settle, and no leg to join
            terms = terms._replace(cancels=np.zeros_like(terms.cancels), by_notification=np.zeros_like(terms.cancels))
        option, notes = options(legs, terms, part.calls, self.fixings)
        parameters = chooser.parameters(strategy, parameters or columns.parameters)
        if strategy.adjusted and not strategy.series:
            parameters = parameters._replace(volatility=np.full(len(members), _ANY_VOLATILITY))
        deal = Deal(option, chooser.instruments(strategy, columns.own) + more, parameters, part.payoff)
        self.found.append((strategy, part.signs, (deal, columns.hedges and chooser.custom(columns.hedges))))

        notes.append(_note(option.count > MOST_CALLS, f"more than the limit of {MOST_CALLS} calls", "call_frequency"))
        quoted = self.market._vols.get(index, {})
        for kind in (kind for kind in strategy.vols if kind not in quoted):
            section = f"[{'vols' if kind == 'swaption' else 'caplets'}.{index}]"
            notes.append(_note(members, f"{NOT_IN_MARKET} {section}; add it, or give hw_volatility", "index"))
        if columns.own and Series.CUSTOM in strategy.series:
            notes.append(_note(members & (columns.own.expiry.counts == 0), "instruments has no row for this deal"))
            notes.append(_note(columns.own.expiry.any_step(np.equal), "two of its instruments expire on the same day"))
        if columns.hedges:
            notes.append(_note(members & (columns.hedges.expiry.counts == 0), "hedges has no row for this deal"))
            notes.append(_note(members & ("swaption" not in quoted), "hedges need swaption vols"))
        self.notes.extend(notes)


def _list_lengths(terms: SwapTerms, coupons: CouponTerms | None, swaps: Swaps) -> Iterator[Note]:
    lists: dict[str, dict[str, Any]] = {
        "fixed": {"notionals": terms.notionals, "fixed_rate": terms.fixed_rates, "spread": terms.spreads},
        "floating": {"float_notionals": terms.float_notionals, "float_spreads": terms.float_spreads},
    }
    if coupons:
        lists["fixed"] |= {"floor or range_low": coupons.low, "cap or range_high": coupons.high}
    for leg, columns in lists.items():
        periods = getattr(swaps, leg).periods
        counts = periods.legs.counts
        for name, steps in columns.items():
            rows = np.flatnonzero(steps.counts > counts)
            yield Note(rows, [f"{steps.counts[row]} values for {counts[row]} {leg} periods" for row in rows], name)
        together = np.unique(periods.legs.owner[np.diff(periods.legs.keys(periods.pay), prepend=-1) == 0])
        yield Note(together, f"two {leg} periods are paid on one day; use a long stub", "stub")


def _extrapolation(end: Days, index: str, market: Market) -> Iterator[Note]:
    for name in market._curve_names(index):
        last = market._today + round(365 * market._curves[name].times[-1])
        text = f"ends over a year after the last node of {name} ({to_date(last)}), whose last forward is extended"
        yield _note(end > last + 365 * FAR, text, fatal=False)
