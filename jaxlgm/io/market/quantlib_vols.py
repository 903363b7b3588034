"""One of QuantLib's swaption vol structures, sampled on a grid that is fine enough to interpolate linearly.

QuantLib's object has a day counter, a calendar, an interpolation and an extrapolation of its own, and a handle shows
none of its pillars. So nothing is assumed of it: each axis gains pillars until the samples give back its variances.
A *miss* is the error of interpolating the samples, as a share of the at-the-money vol.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.lattice_tables import MOST_NODES
from jaxlgm.io.market.quantlib_surface import Smile, Surface


def _years(*counts: int) -> tuple[str, ...]:
    """Returns the labels of some numbers of years."""
    return tuple(f"{count}Y" for count in counts)


def _months(*counts: int) -> tuple[str, ...]:
    """Returns the labels of some numbers of months, without those that are whole years."""
    return tuple(f"{count}M" for count in counts if count % 12)


# The standard grid, for an object that shows no pillars, and the further pillars that may be added to any grid.
_EXPIRIES = (*_months(1, 2, 3, 6, 9, 18), *_years(*range(1, 11), 12, 15, 20, 25, 30, 40, 50))
_TENORS = _years(*range(1, 11), 12, 15, 20, 25, 30, 50)
_OFFSETS = (-0.03, -0.02, -0.015, -0.01, -0.005, -0.0025, 0.0025, 0.005, 0.01, 0.015, 0.02, 0.03)
_MORE_EXPIRIES = ("1W", "2W", "3W", *_months(*range(1, 24), *range(24, 120, 6)), *_years(*range(1, 51)))
_MORE_TENORS = (*_months(1, 2, 3, 6, 9, 18, 30), *_years(*range(1, 51)))
_MORE_OFFSETS = tuple(step / 800 for step in range(-40, 41))  # every 12.5 bp, up to 5%

# A cube prices a swap for each smile, in a time that grows as its tenor squared if the index is overnight: two seconds
# at 50 years. So few of a cube's long tenors are tried.
_MORE_CUBE_TENORS = (*_months(1, 2, 3, 6, 9, 18, 30), *_years(*range(1, 16), 20, 25, 30))
_CUBE_PROBE_TENORS = _years(2, 5)

# These four are judgements, which trade accuracy against the time that sampling takes and the size of the grid.
_PROBES = 3  # the number of lines across the other axes along which an axis is tested
_MOST_PROBE_SMILES = 50  # on which the offsets are tested, to show where all the smiles bend
_CLOSE_ENOUGH = 1e-4  # a miss that needs no more pillars: about 0.01 bp of normal vol
_WORTH_A_WARNING = 2e-3  # a miss that is left in the end: about 0.2 bp

_OFFSET_DECIMALS = 10  # to which offsets are rounded, so that two that differ only by rounding count as one

Smiles = dict[tuple[str, str], Smile]  # by expiry and tenor
Coordinate = Callable[[str], float]  # gives a label's place on its axis, in years


def sampled_vols(index: Index, structure: Any, offsets: Sequence[float] | None) -> dict[str, Any]:
    """Returns the section of a market that holds a vol structure, with DataFrames for its files.

    Given `offsets`, a cube is sampled at those and no others. There is a warning if a large miss is left.
    """
    surface = Surface(index, structure)
    sampler = _Sampler(surface)
    expiries, tenors = sampler.pillars()
    smiles = {(expiry, tenor): surface.smile(expiry, tenor) for expiry in expiries for tenor in tenors}
    section = _type_settings(index, smiles)
    section["file"] = _matrix_table(smiles)
    if any(smile.forward is not None for smile in smiles.values()):
        if offsets is None:
            offsets = sampler.offsets(list(smiles.values()))
        if len(offsets):
            section["smile"] = _smile_table(smiles, offsets)

    misses = {
        f"{MOST_NODES} pillars on an axis are too few for them": sampler.worst_miss,
        f"their day counter, {structure.dayCounter().name()}, runs unevenly": surface.day_counter_miss(expiries),
    }
    for cause, miss in misses.items():
        if miss > _WORTH_A_WARNING:
            message = f"the vols of {index.name} miss QuantLib's by up to {miss:.1%} of the ATM vol: {cause}"
            warnings.warn(message, stacklevel=3)  # at the caller of from_quantlib
    return section


def _type_settings(index: Index, smiles: Smiles) -> dict[str, Any]:
    """Returns the settings that give the type and shift of the vols, which all the smiles must share."""
    shifts = {smile.shift for smile in smiles.values()}
    if len(shifts) > 1:
        raise InputError(f"the vols of {index.name} have more than one shift, which is not supported")
    shift = shifts.pop()
    return {"type": "normal"} if shift is None else {"type": "shifted_lognormal", "shift": shift}


def _matrix_table(smiles: Smiles) -> pl.DataFrame:
    """Returns the at-the-money vols, one to a row."""
    rows = [(expiry, tenor, smile.at_the_money) for (expiry, tenor), smile in smiles.items()]
    return pl.DataFrame(rows, ["expiry", "tenor", "vol"], orient="row")


def _smile_table(smiles: Smiles, offsets: Sequence[float]) -> pl.DataFrame:
    """Returns the spreads over the at-the-money vols at some offsets, one to a row."""
    rows = [
        (expiry, tenor, offset, spread)
        for (expiry, tenor), smile in smiles.items()
        for offset, spread in zip(offsets, smile.vols(offsets) - smile.at_the_money, strict=True)
    ]
    return pl.DataFrame(rows, ["expiry", "tenor", "offset", "spread"], orient="row")


class _Sampler:
    """Chooses the pillars of each axis. `worst_miss` is the largest miss that is left on the axes chosen so far."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        self.worst_miss = 0.0

    def pillars(self) -> tuple[list[str], list[str]]:
        """Returns the labels of the expiries and of the tenors.

        Each axis starts with its first pillars, and gains those of its candidates that it needs. To save time, an
        expiry is tested at only a few tenors, and a tenor at only a few expiries.
        """
        surface = self.surface
        expiries, tenors = self._first_pillars()
        # A surface that rolls its expiries otherwise than we do has its kinks a day or so from our labels.
        rolled_expiries = [surface.expiry_label(ql.Period(label)) for label in _MORE_EXPIRIES]
        is_cube = surface.smile(expiries[0], tenors[0]).forward is not None
        all_expiries, all_tenors = self._within_reach(
            more_expiries=[*_MORE_EXPIRIES, *rolled_expiries],
            more_tenors=_MORE_CUBE_TENORS if is_cube else _MORE_TENORS,
            kept_expiries=expiries,
            kept_tenors=tenors,
        )

        probe_expiries = _spread_out(expiries)
        if is_cube:
            probe_tenors = [tenors[0], *(tenor for tenor in _CUBE_PROBE_TENORS if tenor in all_tenors)]
        else:
            probe_tenors = _spread_out(tenors)
        by_expiry = {expiry: [surface.smile(expiry, tenor) for tenor in probe_tenors] for expiry in all_expiries}
        by_tenor = {tenor: [surface.smile(expiry, tenor) for expiry in probe_expiries] for tenor in all_tenors}
        return self._axis(by_expiry, expiries, surface.time), self._axis(by_tenor, tenors, _length)

    def offsets(self, smiles: list[Smile]) -> list[float]:
        """Returns the standard offsets, with the others that the smiles need. Zero is left out, as it is no quote."""
        structure = self.surface.structure
        cube_offsets = structure.strikeSpreads() if hasattr(structure, "strikeSpreads") else ()
        candidates = sorted({round(offset, _OFFSET_DECIMALS) for offset in (*_MORE_OFFSETS, *cube_offsets)})
        probes = smiles[:: math.ceil(len(smiles) / _MOST_PROBE_SMILES)]
        vols = np.array([smile.vols(candidates) for smile in probes]).T
        weights = np.array([smile.weights(candidates) for smile in probes]).T
        kept = self._refined(np.array(candidates), vols, weights, np.isin(candidates, [0.0, *_OFFSETS]))
        return [offset for offset in compress(candidates, kept) if offset != 0]

    def _first_pillars(self) -> tuple[list[str], list[str]]:
        """Returns the surface's own expiries and tenors if it shows them, and otherwise the standard ones it covers."""
        structure = self.surface.structure
        if not hasattr(structure, "optionTenors"):
            return self._within_reach(_EXPIRIES, _TENORS, kept_expiries=[], kept_tenors=[])
        expiries = [self.surface.expiry_label(period) for period in structure.optionTenors()]
        tenors = [str(period) for period in structure.swapTenors()]
        return expiries, tenors

    def _within_reach(
        self, more_expiries: Sequence[str], more_tenors: Sequence[str], kept_expiries: list[str], kept_tenors: list[str]
    ) -> tuple[list[str], list[str]]:
        """Returns the kept expiries and tenors, with as many more as the surface has vols for, in order.

        Far enough out, a linear extrapolation goes wild and a cube's curve ends. A grid is sound if its corners are. So
        while a corner has no vol, its expiry or its tenor is dropped: the longer, if either may be.
        """
        expiries = _in_order([*kept_expiries, *more_expiries], self.surface.time)
        tenors = _in_order([*kept_tenors, *more_tenors], _length)
        for row, column in ((-1, -1), (-1, 0), (0, -1), (0, 0)):
            while not self.surface.has_vol(expiries[row], tenors[column]):
                can_drop_expiry = len(expiries) > 1 and expiries[row] not in kept_expiries
                can_drop_tenor = len(tenors) > 1 and tenors[column] not in kept_tenors
                if can_drop_expiry and (not can_drop_tenor or _length(expiries[row]) >= _length(tenors[column])):
                    expiries.pop(row)
                elif can_drop_tenor:
                    tenors.pop(column)
                else:
                    break
        return expiries, tenors

    def _axis(self, probes: dict[str, list[Smile]], first_labels: list[str], coordinate: Coordinate) -> list[str]:
        """Returns an axis's first labels, with those other labels that it needs to follow the smiles at each label."""
        offsets = (0.0, *_OFFSETS)
        vols = np.array([np.concatenate([smile.vols(offsets) for smile in smiles]) for smiles in probes.values()])
        weights = np.array([np.concatenate([smile.weights(offsets) for smile in smiles]) for smiles in probes.values()])
        nodes = np.array([coordinate(label) for label in probes])
        kept = self._refined(nodes, vols, weights, np.isin(list(probes), first_labels))
        return list(compress(probes, kept))

    def _refined(
        self,
        nodes: Float[ndarray, "nodes"],
        vols: Float[ndarray, "nodes lines"],
        weights: Float[ndarray, "nodes lines"],
        kept: Bool[ndarray, "nodes"],
    ) -> Bool[ndarray, "nodes"]:
        """Returns which nodes to keep, so that each line of vols can be interpolated between them.

        To those that are already `kept` it adds the one that is furthest off, until all are close or the axis is full.
        """
        kept = kept.copy()
        while True:
            interpolated = np.array([np.interp(nodes, nodes[kept], line[kept]) for line in vols.T]).T
            misses = (np.abs(interpolated - vols) * weights).max(axis=1)
            if misses.max() <= _CLOSE_ENOUGH or kept.sum() >= MOST_NODES:
                self.worst_miss = max(self.worst_miss, misses.max())
                return kept
            kept[misses.argmax()] = True


def _length(label: str) -> float:
    """Returns a label's length in years."""
    return Tenor.parse(label).years


def _in_order(labels: Sequence[str], coordinate: Coordinate) -> list[str]:
    """Returns the labels in order of their coordinates. Of several at one coordinate, the first is kept."""
    first_labels: dict[float, str] = {}
    for label in labels:
        first_labels.setdefault(coordinate(label), label)
    return [first_labels[node] for node in sorted(first_labels)]


def _spread_out(labels: list[str]) -> list[str]:
    """Returns `_PROBES` of the labels, evenly spaced from the first to the last."""
    return [labels[position] for position in np.linspace(0, len(labels) - 1, _PROBES).round().astype(int)]
