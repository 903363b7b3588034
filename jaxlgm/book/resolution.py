"""From blocks of deals to batches of dated flows. Nothing here depends on a quote."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np

from jaxlgm._errors import Note, failed
from jaxlgm.book.blocks import Block, Parcel
from jaxlgm.book.book import NOT_IN_MARKET, Batch, MomentOptions
from jaxlgm.book.resolver import Resolver, extrapolation, list_lengths, note_on
from jaxlgm.calibration.selection import InstrumentChooser
from jaxlgm.calibration.strategy import HULL_WHITE, Amortizer, Dynamics, Strategy
from jaxlgm.devices.padding import size_classes, too_long
from jaxlgm.devices.pages import joined
from jaxlgm.devices.rows import take
from jaxlgm.legs.swaps import Swaps
from jaxlgm.legs.terms import Family
from jaxlgm.market.credit import RISKLESS, Credit, issuer_places
from jaxlgm.market.market_data import MarketData
from jaxlgm.products.americans import american_grid
from jaxlgm.products.bonds import bonds
from jaxlgm.products.currencies import currency_leg, foreign_terms
from jaxlgm.products.exotics import Exotics, Part
from jaxlgm.products.payoffs import Callables, CrossCurrency, Outright


def resolve(block: Block, market: MarketData) -> tuple[list[Batch], list[Note]]:
    """Returns the batches of a block's deals that can be priced, and the notes on all of them."""
    resolver, columns, (conventions, _, family, foreign) = Resolver(block, market), block.columns, block.kind
    _FAMILIES.get(family, _exotics)(resolver)
    resolver.note_finished()
    index, other = conventions.index.name, foreign.conventions.index.name if foreign else None
    notes = [*resolver.notes, *list_lengths(family, columns.swap, columns.coupons, resolver.swaps)]
    for name in filter(None, (index, other)):
        notes += extrapolation(columns.swap.end, name, market)
        notes += resolver.vol_warnings(name)
    for strategy, signs, trees in resolver.found:
        if _is_padded(strategy, trees):
            notes += too_long(trees, np.flatnonzero((signs != 0) & ~failed(notes, len(block.rows))))
    usable = ~failed(notes, len(block.rows))

    batches = []
    for strategy, signs, trees in resolver.found:
        rows = np.flatnonzero(usable & (signs != 0))
        if _is_padded(strategy, trees):
            parts = list(size_classes(trees, rows, block.is_small))
        else:
            parts = [(rows, trees if len(rows) == len(signs) else take(trees, rows))] if len(rows) else []
        for rows, (deals, hedges) in parts:
            batches.append(
                Batch(index, strategy, block.rows[rows], signs[rows] * columns.size[rows], deals, hedges, other)
            )
    return batches, [note._replace(rows=block.rows[note.rows]) for note in notes if len(note.rows)]


def resolve_parcel(parcel: Parcel, market: MarketData) -> tuple[list[Batch], list[Note]]:
    """Returns the batches of some blocks, with those that can share their pages joined, and the notes on them."""
    padded, notes = [], []
    paged = defaultdict(list)
    for block in parcel:
        batches, found = resolve(block, market)
        notes += found
        for batch in batches:
            if batch.is_paged:
                paged[batch.index, batch.strategy, jax.tree.structure(batch.deals)].append(batch)
            else:
                padded.append(batch)
    for alike in paged.values():
        rows, weights, deals = joined([(batch.rows, batch.weights, batch.deals) for batch in alike])
        padded.append(alike[0]._replace(rows=rows, weights=weights, deals=deals))
    return padded, notes


def _is_padded(strategy: Strategy | None, trees: tuple) -> bool:
    return strategy is not None and not isinstance(trees[0], MomentOptions)


def _add_swaptions(resolver: Resolver, part: Part, chooser: InstrumentChooser) -> None:
    """Adds options on the block's plain swaps."""
    strategy = resolver.block.kind.strategy
    if resolver.block.by_moments:
        resolver.add_by_moments(part, strategy, chooser)
    else:
        resolver.add(part, strategy, resolver.swaps, chooser)


def _plain(resolver: Resolver) -> None:
    swaps, strategy, calls = resolver.swaps, resolver.block.kind.strategy, resolver.calls()
    is_simulated = strategy.dynamics is Dynamics.MARKET_MODEL
    payoff, chooser = resolver.tenors(calls) if is_simulated else (None, resolver.chooser(calls))
    _add_swaptions(resolver, Part(resolver.block.columns.owned * (calls.rows.counts > 0), calls, payoff), chooser)
    resolver.hold(swaps)


def _americans(resolver: Resolver) -> None:
    columns, swaps = resolver.block.columns, resolver.swaps
    calls, payoff, pillars = american_grid(swaps, columns.swap, columns.calls)
    resolver.note_expired(columns.owned != 0, calls)
    part = Part(columns.owned * (calls.rows.counts > 0), calls, payoff)
    _add_swaptions(resolver, part, resolver.chooser(calls, wanted=pillars))
    resolver.hold(swaps)


def _exotics(resolver: Resolver) -> None:
    columns, swaps, (_, strategy, family, _) = resolver.block.columns, resolver.swaps, resolver.block.kind
    assert columns.coupons
    calls = resolver.calls((columns.owned != 0) & (family.is_structured_swap or family is Family.CAPTION))
    exotics = Exotics(family, swaps, columns.coupons, calls, resolver.fixings)
    anchors, on_anchors = resolver.anchors(exotics.strikes())
    for part in exotics.parts(columns.held, columns.owned, anchors):
        if isinstance(part.payoff, Callables) and family.is_structured_swap:
            resolver.add(part, strategy, swaps, resolver.chooser(calls))
        elif isinstance(part.payoff, Outright) and strategy.adjusted:
            resolver.add(part, replace(HULL_WHITE, adjusted=True), swaps.emptied(), on_anchors)
        else:
            resolver.add(part, replace(strategy, amortizer=Amortizer.NONE), swaps.emptied(), on_anchors)
    resolver.hold(exotics.held_legs())
    resolver.notes.extend(exotics.notes)


def _issuers(resolver: Resolver, names: np.ndarray) -> tuple[np.ndarray, Credit]:
    """Returns each bond's issuer's place in this market, and its credit. A bond whose issuer is not there fails."""
    quoted = [RISKLESS, *resolver.market.issuers.values()]
    places = issuer_places(names, resolver.market.issuers)
    unknown = np.flatnonzero(places < 0)
    resolver.notes.append(Note(unknown, [f"{NOT_IN_MARKET} [credit.{name}]" for name in names[unknown]], "issuer"))
    places = np.maximum(places, 0)

    currency = resolver.block.kind.conventions.index.currency
    is_foreign = np.array([each.currency not in (None, currency) for each in quoted])
    foreign = np.flatnonzero(is_foreign[places])
    resolver.notes.append(Note(foreign, [f"{name} is quoted in another currency" for name in names[foreign]], "issuer"))
    credits = Credit(*map(np.array, zip(*(each.credit for each in quoted), strict=True)))
    return places, take(credits, places)


def _bonds(resolver: Resolver) -> None:
    """A bond with no call left needs the rates' vol only if they are correlated with its issuer's spread."""
    columns, swaps, terms = resolver.block.columns, resolver.swaps, resolver.block.columns.bonds
    assert terms
    strategy, calls = (
        replace(resolver.block.kind.strategy, amortizer=Amortizer.NONE),
        resolver.calls(terms.direction != 0),
    )
    issuer, credit = _issuers(resolver, terms.issuer)
    parameters, has_calls = columns.parameters._replace(credit=credit), calls.rows.counts > 0
    called = Part(-columns.owned * terms.direction * has_calls, calls, bonds(swaps, terms, issuer, calls, calls))
    has_one_factor = resolver.block.by_moments & (credit.volatility == 0)
    chooser = resolver.chooser(calls)
    resolver.add_by_moments(called._replace(signs=called.signs * has_one_factor), strategy, chooser, credit)
    resolver.add(called._replace(signs=called.signs * ~has_one_factor), strategy, swaps.emptied(), chooser, parameters)
    if has_calls.all():
        return

    anchors, on_anchors = resolver.anchors()
    bullets = bonds(swaps, terms, issuer, calls, anchors.dates)
    is_correlated = credit.correlation * credit.volatility != 0
    for needed, own in ((is_correlated, strategy), (~is_correlated, HULL_WHITE)):
        signs = columns.owned * ~has_calls * (bullets.count > 0) * needed
        resolver.add(Part(signs, anchors.dates, bullets), own, swaps.emptied(), on_anchors, parameters)


def _currencies(resolver: Resolver) -> None:
    columns, swaps, market, (_, strategy, _, foreign) = (
        resolver.block.columns,
        resolver.swaps,
        resolver.market,
        resolver.block.kind,
    )
    assert columns.currencies and foreign
    calls, index, is_held, legs = resolver.calls(), foreign.conventions.index, columns.held != 0, []
    other = Swaps.of(foreign_terms(columns.swap, columns.currencies), foreign.conventions, swaps.today, swaps.since)
    for each, floats in ((swaps, foreign.domestic_floats), (other, foreign.floats)):
        leg, notes = currency_leg(each, floats, is_held, calls, market.fixings.get(each.conventions.index.name, {}))
        legs.append(leg)
        resolver.notes.extend(notes)
    has_calls, has_vols = calls.rows.counts > 0, "swaption" in market.vols.get(index.name, {})
    resolver.notes.append(
        note_on(~has_calls & is_held, "no call is left, and a cross-currency swap is priced only with one")
    )
    resolver.notes.append(note_on(has_calls & (not has_vols), f"{NOT_IN_MARKET} [vols.{index.name}]"))
    periods, chooser = resolver.tenors(calls)
    payoff = CrossCurrency(periods, legs[0], legs[1], columns.currencies.exchanges, columns.held * columns.owned)
    more = replace(chooser, index=index).instruments(strategy, None)
    resolver.add(Part(columns.owned * has_calls, calls, payoff), strategy, swaps.emptied(), chooser, more=more)


_FAMILIES: dict[Family, Callable[[Resolver], None]] = {
    Family.PLAIN: _plain,
    Family.AMERICAN: _americans,
    Family.BOND: _bonds,
    Family.CROSS_CURRENCY: _currencies,
}
