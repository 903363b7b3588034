"""Moves of a market's quotes."""

from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import par_terms
from jaxlgm.market.quotes import LatticeQuotes
from jaxlgm.numerics.interpolation import linear_weights

LatticeKey = tuple[str, str, str]  # index, kind of option, lattice


@dataclass
class Move:
    """What is added to each quote. A curve or lattice that is left out does not move."""

    curves: dict[str, Float[ndarray, "quotes"]] = field(default_factory=dict)
    vols: dict[LatticeKey, Float[ndarray, "..."]] = field(default_factory=dict)

    def applied(self, market: MarketData) -> MarketData:
        curves = {
            name: replace(each, rates=each.rates + self.curves.get(name, 0)) for name, each in market.curves.items()
        }
        vols = {index: dict(cubes) for index, cubes in market.vols.items()}
        for (index, kind, name), shifts in self.vols.items():
            cube = vols[index][kind]
            lattice = replace(cube.lattices[name], values=cube.lattices[name].values + shifts)
            vols[index][kind] = replace(cube, lattices=cube.lattices | {name: lattice})
        return replace(market, curves=curves, vols=vols)


def unmatched(before: MarketData, after: MarketData, index: str) -> str | None:
    """Returns why the quotes of an index cannot be compared between two markets, or None if they can."""
    for name in before.curve_names(index):
        if name not in after.curves:
            return f"the later market has no curve {name}"
    for kind, cube in before.vols.get(index, {}).items():
        later = after.vols.get(index, {}).get(kind)
        if later is None or later.shift != cube.shift:
            return f"the two markets must quote the {kind} vols of {index} with the same type and shift"
    return None


def move_between(before: MarketData, after: MarketData, indices: list[str]) -> Move:
    """The change in each quote of `before`. `after` may quote other instruments: its curves and cubes imply these."""
    rolled, move = before.rolled(after.valuation_date), Move()
    for name in {name for index in indices for name in before.curve_names(index)}:
        quotes = rolled.curves[name]
        if quotes.instruments:
            implied = par_terms(quotes.instruments, after.views[name].curves)[0]
        else:
            implied = -after.built[name].log_discount_on_host(quotes.times) / quotes.times
        changes = dict(zip(quotes.labels, implied - quotes.rates, strict=True))
        move.curves[name] = np.array([changes.get(label, 0.0) for label in before.curves[name].labels])
    for index in indices:
        for kind, cube in rolled.vols.get(index, {}).items():
            later = after.vols[index][kind]
            for name, lattice in cube.lattices.items():
                move.vols[index, kind, name] = _read_at(later.lattices.get(name), lattice) - lattice.values
    return move


def _read_at(source: LatticeQuotes | None, nodes: LatticeQuotes) -> Float[ndarray, "..."] | float:
    if source is None:
        return 0.0
    values = source.values
    for axis, (old, new) in enumerate(zip(source.axes, nodes.axes, strict=True)):
        values = np.moveaxis(np.tensordot(values, linear_weights(new, old), (axis, 1)), -1, axis)
    return values
