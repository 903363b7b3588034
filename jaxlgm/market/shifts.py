"""A market after the shifts that a user passes to `Market.moved`."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.market import named_quotes
from jaxlgm.market.credit import CreditQuotes
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.moves import LatticeKey, Move
from jaxlgm.market.quotes import CurveQuotes, LatticeQuotes
from jaxlgm.market.stripping_check import check_stripping
from jaxlgm.parsers import values
from jaxlgm.parsers.objects import NumberLike

# One shift for every quote; or by index, one for all of its quotes or one by label. A label may be text, a date or a
# tuple, but a mapping's keys are invariant, so a union of those would refuse a plain dict of text.
Shifts = NumberLike | Mapping[str, NumberLike | Mapping[Any, NumberLike]]


class _Entry(NamedTuple):
    """One shift, and the quotes that it is for."""

    name: str  # of the index
    label: object  # None for all of the index's quotes
    shift: object  # as it was given


def shifted_market(
    market: MarketData, curves: Shifts | None, lattices: Mapping[str, Shifts | None], credit: Shifts | None
) -> MarketData:
    """Returns the market after some shifts, with its curves built. Raises `InputError` if it cannot be used.

    `lattices` has the shifts of vols, under the keys of `named_quotes.LATTICES`.
    """
    move = Move()
    if curves is not None:
        with _at("moved, curves"):
            move.curves = _curve_shifts(market.curves, curves)
    if credit is not None:
        with _at("moved, credit"):
            move.credit = _curve_shifts(market.issuers, credit)
    for kind, shifts in lattices.items():
        if shifts is not None:
            with _at(f"moved, {kind}s"):
                move.vols |= _lattice_shifts(market, kind, shifts)

    return built_after(move, market, "moved")


def built_after(move: Move, market: MarketData, place: str) -> MarketData:
    """Returns the market after a move, with its curves built. Raises `InputError` at a `place` if it cannot be used."""
    moved = move.applied(market)
    with _at(place):
        built = moved.built_curves
        for index in built:
            moved.sabr(index)  # which checks its parameters
    for index, cubes in moved.vols.items():
        if "caplet" in cubes and cubes["caplet"].caps is not None and index in built:
            check_stripping(moved.index_markets[index], cubes["caplet"], f"{place}, the caps of {index}")
    return moved


@contextmanager
def _at(place: str) -> Iterator[None]:
    """Turns a `ValueError` from the block into an `InputError` that begins with a place."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def _entries(shifts: Shifts, indices: Collection[str]) -> Iterator[_Entry]:
    """Yields each shift with the full name of its index, however few levels of dicts it is in."""
    by_index = shifts if isinstance(shifts, Mapping) else dict.fromkeys(indices, shifts)
    for name, of_index in by_index.items():
        by_label = of_index if isinstance(of_index, Mapping) else {None: of_index}
        for index in named_quotes.named_indices(str(name), indices):
            for label, shift in by_label.items():
                yield _Entry(index, label, shift)


def _curve_shifts(
    curves: Mapping[str, CurveQuotes | CreditQuotes], shifts: Shifts
) -> dict[str, Float[ndarray, "quotes"]]:
    """Returns what is added to each quote of the curves that move, which are of rates or of issuers' spreads."""
    if not curves:
        raise ValueError("the market has no such quotes")
    totals: dict[str, Float[ndarray, "quotes"]] = {}
    for entry in _entries(shifts, curves):
        chosen = named_quotes.matching(curves[entry.name].labels, _text(entry.label), f"{entry.name} quote")
        shift = _size(entry.shift, named_quotes.LARGEST_RATE_SHIFT)
        totals[entry.name] = totals.get(entry.name, 0) + shift * chosen
    return totals


def _lattice_shifts(market: MarketData, kind: str, shifts: Shifts) -> dict[LatticeKey, Float[ndarray, "*nodes"]]:
    """Returns what is added to each node of the lattices of one kind that move."""
    option, name = named_quotes.LATTICES[kind]
    cubes = named_quotes.cubes_with(market, kind)
    totals: dict[str, Float[ndarray, "*nodes"]] = {}
    for entry in _entries(shifts, cubes):
        cube = cubes[entry.name]
        lattice = cube.lattices[name]
        labels = entry.label if isinstance(entry.label, tuple) else (entry.label,)
        if len(labels) > len(lattice.names):
            raise ValueError(f"{entry.label} has more labels than the {len(lattice.names)} axes of these quotes")
        wanted = dict(zip(lattice.names, map(_text, labels), strict=False))
        chosen = named_quotes.matching_nodes(lattice, wanted, entry.name)
        shift = _size(entry.shift, named_quotes.LARGEST_VOL_SHIFT * cube.bump)
        totals[entry.name] = totals.get(entry.name, 0) + shift * chosen
    if kind != "smile":  # A smile holds spreads, which may have either sign.
        for index, total in totals.items():
            _check_positive(cubes[index].lattices[name], total, index)
    return {(index, option, name): total for index, total in totals.items()}


def _text(label: object) -> str | None:
    """Returns a label as text, or None if it stands for all labels."""
    return None if label is None else str(label)


def _size(shift: object, largest: float) -> float:
    """Returns a shift as a decimal, or raises `ValueError` if it is no number or is larger than allowed."""
    size = values.number(str(shift))
    if abs(size) > largest:
        raise ValueError(f'{shift} makes too large a move; write it like "25bp", "0.25%" or 0.0025')
    return size


def _check_positive(vols: LatticeQuotes, shifts: Float[ndarray, "*nodes"], index: str) -> None:
    """Raises `ValueError` for the first of an index's vols that its shift takes to zero or below."""
    nodes = np.argwhere(vols.values + shifts <= 0)
    if len(nodes):
        labels = " by ".join(axis[position] for axis, position in zip(vols.labels, nodes[0], strict=True))
        raise ValueError(f"the {labels} vol of {index} would not be positive")
