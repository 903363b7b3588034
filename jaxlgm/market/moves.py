"""Moves of a market's quotes: applying one, and finding the one between two markets."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.market.credit import MOST_QUOTES, Credit, issuer_places
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import par_terms
from jaxlgm.market.quotes import CurveQuotes, LatticeQuotes, VolQuotes
from jaxlgm.numerics.interpolation import linear_weights
from jaxlgm.numerics.sabr import Backbone

LatticeKey = tuple[str, str, str]  # the index, the kind of option and the lattice's name


@dataclass
class Move:
    """What is added to each quote. A curve or lattice that is left out does not move."""

    curves: dict[str, Float[ndarray, "quotes"]] = field(default_factory=dict)
    vols: dict[LatticeKey, Float[ndarray, "*nodes"]] = field(default_factory=dict)
    credit: dict[str, Float[ndarray, "quotes"]] = field(default_factory=dict)  # by issuer, with no padding

    def applied(self, market: MarketData) -> MarketData:
        """Returns a new market, whose quotes are those of `market` after this move."""
        curves = {
            name: replace(quotes, rates=quotes.rates + self.curves.get(name, 0))
            for name, quotes in market.curves.items()
        }
        vols = {index: dict(cubes) for index, cubes in market.vols.items()}
        for (index, kind, name), shifts in self.vols.items():
            cube = vols[index][kind]
            lattice = cube.lattices[name]
            moved = replace(lattice, values=lattice.values + shifts)
            vols[index][kind] = replace(cube, lattices=cube.lattices | {name: moved})
        issuers = dict(market.issuers)
        for name, shifts in self.credit.items():
            credit = issuers[name].credit
            issuers[name] = replace(issuers[name], credit=credit._replace(spreads=credit.spreads + _padded(shifts)))
        return replace(market, curves=curves, vols=vols, issuers=issuers)

    def credit_by_place(self, market: MarketData) -> Float[ndarray, "issuers+1 padded_quotes"]:
        """Returns the shifts of every issuer's padded spreads, after those of no issuer."""
        no_shift = np.zeros(1)
        return np.array([_padded(self.credit.get(name, no_shift)) for name in ("", *market.issuers)])


def _padded(shifts: Float[ndarray, "quotes"]) -> Float[ndarray, "padded_quotes"]:
    return np.pad(shifts, (0, MOST_QUOTES - len(shifts)), mode="edge")


def why_incomparable(before: MarketData, after: MarketData, index: str) -> str | None:
    """Returns why the quotes of an index cannot be compared between two markets, or None if they can."""
    for name in before.curve_names(index):
        if name not in after.curves:
            return f"the later market has no curve {name}"
    for kind, cube in before.vols.get(index, {}).items():
        later = after.vols.get(index, {}).get(kind)
        if later is None or later.shift != cube.shift:
            return f"the two markets must quote the {kind} vols of {index} with the same type and shift"
        if _smile_model(later) != _smile_model(cube):
            return f"the two markets must give {index} the same smile_model, beta and sabr_shift, in the same way"
    return None


def _smile_model(quotes: VolQuotes) -> tuple[Backbone, bool] | None:
    """Returns SABR's backbone and whether its parameters are given, or None if the smile is linear."""
    return None if quotes.sabr is None else (quotes.sabr.backbone, quotes.sabr.swaps is None)


def move_between(before: MarketData, after: MarketData, indices: list[str]) -> Move:
    """Returns the change in each quote of `before` that the deals on some indices depend on.

    `after` may quote other instruments. So the earlier quotes are rolled to the later date, and compared with what the
    later curves and cubes imply for them. A quote that is left out in the roll does not move.
    """
    rolled = before.rolled(after.valuation_date)
    move = Move()
    for name in {name for index in indices for name in before.curve_names(index)}:
        quotes = rolled.curves[name]
        changes = dict(zip(quotes.labels, _implied_rates(after, name, quotes) - quotes.rates, strict=True))
        move.curves[name] = np.array([changes.get(label, 0.0) for label in before.curves[name].labels])
    for index in indices:
        for kind, cube in rolled.vols.get(index, {}).items():
            later = after.vols[index][kind]
            for name, lattice in cube.lattices.items():
                move.vols[index, kind, name] = _read_at(later.lattices.get(name), lattice) - lattice.values
    for name, earlier, later_credit in same_issuers(before, after):
        if earlier.is_cds == later_credit.is_cds:
            spread_changes = np.interp(earlier.times, later_credit.times, later_credit.spreads) - earlier.spreads
            move.credit[name] = np.asarray(spread_changes)[: len(before.issuers[name].labels)]
    return move


def same_issuers(before: MarketData, after: MarketData) -> Iterator[tuple[str, Credit, Credit]]:
    """Yields each issuer that both markets quote: its name in the first, and its credit in each."""
    later = list(after.issuers.values())
    for (name, quotes), place in zip(before.issuers.items(), issuer_places(before.issuers, after.issuers), strict=True):
        if place > 0:
            yield name, quotes.credit, later[place - 1].credit


def _implied_rates(market: MarketData, name: str, quotes: CurveQuotes) -> Float[ndarray, "quotes"]:
    """Returns the par rates or zero rates that a market's curve gives for another market's quotes."""
    if quotes.instruments is None:
        return -market.built_curves[name].log_discount_on_host(quotes.times) / quotes.times
    return par_terms(quotes.instruments, market.index_markets[name].curves).rates


def _read_at(source: LatticeQuotes | None, nodes: LatticeQuotes) -> Float[ndarray, "*nodes"] | float:
    """Returns one lattice's values at the nodes of another, by linear interpolation along each axis in turn.

    Only a smile can be missing, and then its spreads are zero.
    """
    if source is None:
        return 0.0
    values = source.values
    for axis, (quoted, wanted) in enumerate(zip(source.axes, nodes.axes, strict=True)):
        interpolated = np.tensordot(values, linear_weights(wanted, quoted), (axis, 1))
        values = np.moveaxis(interpolated, -1, axis)
    return values
