"""Finds the quotes that a user names by index and label, so that they can be moved.

Each function raises ValueError with the cause, and its caller adds the place.
"""

from collections.abc import Callable, Collection, Mapping

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm.dates.tenors import Tenor
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quotes import LatticeQuotes, VolQuotes
from jaxlgm.parsers import values

# For each name that users have for a lattice, its kind of option and its name within their cube.
LATTICES = {
    "vol": ("swaption", "atm"),
    "smile": ("swaption", "smile"),
    "caplet": ("caplet", "strikes"),
    "sabr_rho": ("swaption", "rho"),
    "sabr_nu": ("swaption", "nu"),
}

# These limits are judgements. They allow a severe stress, but catch most shifts that were meant as percent or bp.
LARGEST_RATE_SHIFT = 0.2
LARGEST_VOL_SHIFT = 300  # in bp of normal vol, or in points of lognormal vol

_LABEL_ROUNDING = 1e-12  # by which two ways to write one number, such as 0.5% and 50bp, may differ


def named_indices(name: str | None, indices: Collection[str]) -> list[str]:
    """Returns the one of the `indices` that has a name, or all of them if there is no name."""
    if not name:
        return list(indices)
    parse_index = values.one_of({index: index for index in indices})
    return [parse_index(name)]


def cubes_with(market: MarketData, kind: str) -> dict[str, VolQuotes]:
    """Returns, by index, the cubes that have one of the `LATTICES`. There must be at least one."""
    option, lattice_name = LATTICES[kind]
    cubes = {
        index: by_option[option]
        for index, by_option in market.vols.items()
        if option in by_option and lattice_name in by_option[option].lattices
    }
    if not cubes:
        raise ValueError(f"the market has no {kind} quotes")
    return cubes


def matching_nodes(lattice: LatticeQuotes, wanted: Mapping[str, str | None], index: str) -> Bool[ndarray, "*nodes"]:
    """Returns which nodes of an index's lattice have the labels wanted, by axis. An axis with none is taken whole."""
    chosen_by_axis = [
        matching(labels, wanted.get(axis), f"{index} {axis}")
        for axis, labels in zip(lattice.names, lattice.labels, strict=True)
    ]
    chosen = np.zeros(lattice.values.shape, bool)
    chosen[np.ix_(*chosen_by_axis)] = True
    return chosen


def matching(labels: tuple[str, ...], wanted: str | None, description: str) -> Bool[ndarray, "labels"]:
    """Returns which labels mean the `wanted` one, or all if none is wanted. An empty label is no quote, and never does.

    If no label matches, `ValueError` says that the market has no such thing, by its `description`.
    """
    matches = np.array([bool(label) and (wanted is None or _means_the_same(label, wanted)) for label in labels])
    if not matches.any():
        raise ValueError(f"the market has no {description} {wanted}; it has {', '.join(filter(None, labels))}")
    return matches


def _means_the_same(label: str, wanted: str) -> bool:
    """Returns whether two labels are one tenor, number or date, as 12M and 1Y are; or failing those, one word."""
    parsers: tuple[Callable[[str], Tenor | float], ...] = (Tenor.parse, values.number, values.date)
    for parse in parsers:
        try:
            return bool(np.allclose(parse(label), parse(wanted), rtol=0, atol=_LABEL_ROUNDING))
        except ValueError:
            continue
    return values.key(label) == values.key(wanted)
