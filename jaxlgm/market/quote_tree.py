"""A market's quotes as users see them: a dict of arrays, in decimals and in the order of their files."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Shaped
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.moves import Move
from jaxlgm.market.quotes import LARGEST_RATE, CurveQuotes, LatticeQuotes

# By section, and then by index. The arrays may be NumPy's, JAX's or tracers, and a compiled book adds each deal's κ.
QuoteTree: TypeAlias = dict[str, Any]

CURVES = "curves"
MEAN_REVERSION = "mean_reversion"
SECTION_OF_LATTICE = {"atm": "vols", "smile": "smiles", "strikes": "caplets", "rho": "sabr_rho", "nu": "sabr_nu"}
_USUAL_SECTIONS = (CURVES, "vols", "smiles", "caplets")  # these are there even if they are empty


class _Table(NamedTuple):
    """The quotes of one file."""

    section: str
    name: str  # of its index
    quotes: CurveQuotes | LatticeQuotes


def quotes_of(market: MarketData) -> QuoteTree:
    """Returns every quote of a market's curves and vols."""
    tree = _empty_tree()
    for section, index, quotes in _tables(market):
        numbers = quotes.rates if isinstance(quotes, CurveQuotes) else quotes.values
        tree.setdefault(section, {})[index] = numbers.ravel()[quotes.written]
    return tree


def labels_of(market: MarketData) -> QuoteTree:
    """Returns the name of each quote, such as "10Y" or "5Y x 10Y", in arrays of the same shapes as `quotes_of`."""
    tree = _empty_tree()
    for section, index, quotes in _tables(market):
        tree.setdefault(section, {})[index] = _labels(quotes)[quotes.written]
    return tree


def completed(given: object, defaults: QuoteTree, place: str = "quotes") -> QuoteTree:
    """Returns some quotes with the defaults in place of whatever they leave out. One number may stand for an array.

    Raises `InputError` for a key or a shape that the defaults lack. It reads no value, so the quotes may be traced.
    """
    if not isinstance(given, Mapping):
        raise InputError(f"{place} must be a dict, with any of the keys {', '.join(defaults)}")
    if unknown := [key for key in given if key not in defaults]:
        raise InputError(f"{place} has the unknown key {unknown[0]!r}; the keys are {', '.join(defaults) or 'none'}")
    whole = dict(defaults)
    for key, entry in given.items():
        inner_place = f'{place}["{key}"]'
        if isinstance(defaults[key], dict):
            whole[key] = completed(entry, defaults[key], inner_place)
        else:
            whole[key] = _checked_array(entry, defaults[key].shape, inner_place)
    return whole


def move_to(market: MarketData, quotes: object) -> Move:
    """Returns the move that gives a market some other quotes. Raises `InputError` if one of them cannot be a quote."""
    current = quotes_of(market)
    wanted = completed(quotes, current)

    def changes(section: str, index: str, written: ndarray, shape: tuple[int, ...]) -> ndarray:
        numbers = np.asarray(wanted[section][index], float)
        if not np.isfinite(numbers).all():
            raise InputError(f'quotes["{section}"]["{index}"] has a number that is not finite')
        if section == CURVES and np.abs(numbers).max() > LARGEST_RATE:
            raise InputError(f'quotes["{section}"]["{index}"] has a rate over {LARGEST_RATE:.0%}; write 4% as 0.04')
        if section in ("vols", "caplets") and numbers.min() <= 0:
            raise InputError(f'quotes["{section}"]["{index}"] has a vol that is not positive')
        by_node = np.zeros(shape)
        by_node.flat[written] = numbers - current[section][index]
        return by_node

    move = Move()
    for index, curve in market.curves.items():
        move.curves[index] = changes(CURVES, index, curve.written, curve.rates.shape)
    for index, kind, name, lattice in _lattices(market):
        by_node = changes(SECTION_OF_LATTICE[name], index, lattice.written, lattice.values.shape)
        move.vols[index, kind, name] = by_node * lattice.is_quote
    return move


def _checked_array(entry: Any, shape: tuple[int, ...], place: str) -> Any:
    """Returns an entry as an array of numbers, having checked that it has the shape or is one number."""
    try:
        array = entry if hasattr(entry, "aval") else np.asarray(entry, float)  # JAX's arrays and tracers stay so
    except (TypeError, ValueError):
        raise InputError(f"{place} must be an array of numbers") from None
    if array.shape not in (shape, ()):
        raise InputError(f"{place} has the shape {array.shape}; it must have the shape {shape}, or be one number")
    return array


def _empty_tree() -> QuoteTree:
    return {section: {} for section in _USUAL_SECTIONS}


def _lattices(market: MarketData) -> Iterator[tuple[str, str, str, LatticeQuotes]]:
    """Yields each lattice of vols after its index, its kind of option and its name."""
    for index, cubes in market.vols.items():
        for kind, cube in cubes.items():
            for name, lattice in cube.lattices.items():
                yield index, kind, name, lattice


def _tables(market: MarketData) -> Iterator[_Table]:
    for index, curve in market.curves.items():
        yield _Table(CURVES, index, curve)
    for index, _, name, lattice in _lattices(market):
        yield _Table(SECTION_OF_LATTICE[name], index, lattice)


def _labels(quotes: CurveQuotes | LatticeQuotes) -> Shaped[ndarray, "nodes"]:
    """Returns the name of each node. The one node of a smile that has no label is at the money."""
    if isinstance(quotes, CurveQuotes):
        return np.array(quotes.labels)
    return np.array([" x ".join(label or "ATM" for label in node) for node in itertools.product(*quotes.labels)])
