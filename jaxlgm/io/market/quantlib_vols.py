"""One of QuantLib's swaption vol structures, sampled on a grid that is fine enough to interpolate linearly.

QuantLib's object has a day counter, a calendar, an interpolation and an extrapolation of its own, and a handle shows
none of its pillars. So nothing is assumed of it: each axis gains pillars until the samples give back its variances.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import QuantLib as ql
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.days import to_day
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.market.quotes import expiry_pillar
from jaxlgm.market.vols import STRIKE_LIMIT


def _years(*counts: int) -> tuple[str, ...]:
    return tuple(f"{count}Y" for count in counts)


def _months(*counts: int) -> tuple[str, ...]:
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

_MOST_PILLARS = 64  # on each axis of a market file
_PROBES = 3  # the number of lines across the other axes along which an axis is tested
_CLOSE = 1e-4  # a miss, as a share of the ATM vol, that needs no more pillars: about 0.01 bp of normal vol
_WORTH_A_WARNING = 2e-3  # a miss that is left in the end: about 0.2 bp
_LONGEST_CLOSURE = 6  # days in a row on which a market may be closed
_NORMAL_VOLS = (2e-5, 0.045)  # a little inside what a market accepts, to leave room for a change of day counter
_LOGNORMAL_VOLS = (0.025, 4.5)
_ANY_STRIKE = 0.03  # at which to read a surface that has no smile, and so knows no forward


class _Smile(NamedTuple):
    """One expiry and tenor of QuantLib's surface."""

    section: Any
    time: float  # to expiry, ACT/365F
    forward: float | None  # None if the vol does not depend on the strike
    shift: float | None  # None if the vols are normal

    def vols(self, offsets: Sequence[float]) -> Float[ndarray, "offsets"]:
        """The vols that give QuantLib's variances over our time to expiry, whatever its own day counter."""
        if self.forward is None:
            return np.full(len(offsets), math.sqrt(self.section.variance(_ANY_STRIKE) / self.time))
        lowest = -math.inf if self.shift is None else 1e-5 - self.shift
        variances = [self.section.variance(max(self.forward + offset, lowest)) for offset in offsets]
        return np.sqrt(np.array(variances) / self.time)

    @property
    def at_the_money(self) -> float:
        return float(self.vols([0.0])[0])

    def weights(self, offsets: Sequence[float]) -> Float[ndarray, "offsets"]:
        """What turns a miss at each offset into a share of the ATM vol; zero at strikes that no calibration reads."""
        move = STRIKE_LIMIT * self.at_the_money * math.sqrt(self.time)
        limits = np.array([-move, move])
        if self.forward is not None and self.shift is not None:
            limits = (self.forward + self.shift) * np.expm1(limits)
        low, high = limits
        return ((low <= np.array(offsets)) & (np.array(offsets) <= high)) / self.at_the_money


def sampled_vols(index: Index, surface: Any, offsets: Sequence[float] | None) -> dict[str, Any]:
    """The section of a market that holds a surface. Given `offsets`, a cube is sampled at those and no others."""
    sampler = _Sampler(index, surface)
    expiries, tenors = sampler.pillars()
    smiles = {(expiry, tenor): sampler.smile(expiry, tenor) for expiry in expiries for tenor in tenors}
    shifts = {smile.shift for smile in smiles.values()}
    if len(shifts) > 1:
        raise InputError(f"the vols of {index.name} have more than one shift, which is not supported")
    shift = shifts.pop()
    section: dict[str, Any] = {"type": "normal"} if shift is None else {"type": "shifted_lognormal", "shift": shift}
    matrix = [(*place, smile.at_the_money) for place, smile in smiles.items()]
    section["file"] = pl.DataFrame(matrix, ["expiry", "tenor", "vol"], orient="row")

    if any(smile.forward is not None for smile in smiles.values()):
        offsets = sampler.offsets(list(smiles.values())) if offsets is None else offsets
        spreads = [
            (*place, offset, spread)
            for place, smile in smiles.items()
            for offset, spread in zip(offsets, smile.vols(offsets) - smile.at_the_money, strict=True)
        ]
        if spreads:
            section["smile"] = pl.DataFrame(spreads, ["expiry", "tenor", "offset", "spread"], orient="row")
    misses = {
        f"{_MOST_PILLARS} pillars on an axis are too few for them": sampler.worst_miss,
        f"their day counter, {surface.dayCounter().name()}, runs unevenly": sampler.day_counter_miss(expiries),
    }
    for cause, miss in misses.items():
        if miss > _WORTH_A_WARNING:
            message = f"the vols of {index.name} miss QuantLib's by up to {miss:.1%} of the ATM vol: {cause}"
            warnings.warn(message, stacklevel=3)  # at the caller of from_quantlib
    return section


class _Sampler:
    """Chooses the pillars of each axis. `worst_miss` is the largest that is left, as a share of the ATM vol."""

    def __init__(self, index: Index, surface: Any) -> None:
        self.index = index
        self.given = surface  # only the object itself shows its pillars
        # But some classes hide the way to ask for a smile by date, which a handle always has.
        is_handle = isinstance(surface, ql.SwaptionVolatilityStructureHandle)
        self.surface = surface if is_handle else ql.SwaptionVolatilityStructureHandle(surface)
        self.today = surface.referenceDate()
        self.worst_miss = 0.0
        self.smile = cache(self._smile)
        self.time = cache(self._time)

    def pillars(self) -> tuple[list[str], list[str]]:
        """The labels of the expiries and of the tenors."""
        if hasattr(self.given, "optionTenors"):
            expiries = [self._own_expiry(period) for period in self.given.optionTenors()]
            tenors = [str(period) for period in self.given.swapTenors()]
        else:
            expiries, tenors = self._within_reach(_EXPIRIES, _TENORS, [], [])
        # A surface that rolls its expiries otherwise than we do has its kinks a day or so from our labels.
        rolled = [self._own_expiry(ql.Period(label)) for label in _MORE_EXPIRIES]
        is_cube = self.smile(expiries[0], tenors[0]).forward is not None
        more_tenors = _MORE_CUBE_TENORS if is_cube else _MORE_TENORS
        all_expiries, all_tenors = self._within_reach([*_MORE_EXPIRIES, *rolled], more_tenors, expiries, tenors)
        probe_expiries = _spread_out(expiries)
        probe_tenors = _spread_out(tenors)
        if is_cube:
            probe_tenors = [tenors[0], *(each for each in _CUBE_PROBE_TENORS if each in all_tenors)]
        along_expiries = {label: [self.smile(label, tenor) for tenor in probe_tenors] for label in all_expiries}
        along_tenors = {label: [self.smile(expiry, label) for expiry in probe_expiries] for label in all_tenors}
        return self._axis(along_expiries, expiries, self.time), self._axis(along_tenors, tenors, _length)

    def offsets(self, smiles: list[_Smile]) -> list[float]:
        """The standard offsets, with the others that the smiles need."""
        own = self.given.strikeSpreads() if hasattr(self.given, "strikeSpreads") else ()
        candidates = sorted({round(offset, 10) for offset in (*_MORE_OFFSETS, *own)})
        probes = smiles[:: math.ceil(len(smiles) / 50)]  # 50 smiles show where they all bend
        vols = np.array([smile.vols(candidates) for smile in probes]).T
        weights = np.array([smile.weights(candidates) for smile in probes]).T
        kept = self._refined(np.array(candidates), vols, weights, np.isin(candidates, [0.0, *_OFFSETS]))
        return [offset for offset, is_kept in zip(candidates, kept, strict=True) if is_kept and offset]

    def day_counter_miss(self, expiries: list[str]) -> float:
        """The largest miss on a business day between pillars that comes of the surface's own measure of time.

        30/360 and Business/252 stand still on some days, which no pillars can follow.
        """
        today = to_day(self.today.to_date())
        pillars = np.round([365 * self.time(label) for label in expiries]).astype(int)
        days = self.index.calendar.business_days(today + pillars[0], today + pillars[-1] + 1) - today
        own_times = np.array([self.surface.timeFromReference(self.today + day) for day in days.tolist()])
        scales = np.sqrt(own_times * 365 / days)
        at_pillars = scales[np.searchsorted(days, pillars)]
        return float(np.abs(np.interp(days, pillars, at_pillars) - scales).max())

    def _time(self, expiry: str) -> float:
        return expiry_pillar(self.index, to_day(self.today.to_date()), expiry)

    def _smile(self, expiry: str, tenor: str) -> _Smile:
        """QuantLib's smile on the date at which the market will place this expiry.

        A cube has none on a holiday of its swap index, and then the next day that has one serves.
        """
        first_day = round(365 * self.time(expiry))
        for day in range(first_day, first_day + _LONGEST_CLOSURE + 1):
            try:
                section = self.surface.smileSection(self.today + day, ql.Period(tenor), True)
                break
            except RuntimeError:
                if day == first_day + _LONGEST_CLOSURE:
                    raise
        forward = section.atmLevel() if abs(section.atmLevel()) < 1 else None  # QuantLib's null is a huge number
        shift = None if section.volatilityType() == ql.Normal else round(section.shift(), 12)
        smile = _Smile(section, day / 365, forward, shift)
        if not smile.at_the_money > 0:
            raise RuntimeError(f"the vol of {self.index.name} at {expiry} into {tenor} is not positive")
        return smile

    def _own_expiry(self, period: Any) -> str:
        """A label for the date that the surface gives a period: the period itself if we agree, or else its days."""
        days = self.surface.optionDateFromTenor(period) - self.today
        return str(period) if days == round(365 * self.time(str(period))) else f"{days}D"

    def _within_reach(
        self, expiries: Sequence[str], tenors: Sequence[str], own_expiries: list[str], own_tenors: list[str]
    ) -> tuple[list[str], list[str]]:
        """The own labels and as many of the others as the surface has vols for, in order."""
        expiries = _in_order([*own_expiries, *expiries], self.time)
        tenors = _in_order([*own_tenors, *tenors], _length)
        # Far enough out, a linear extrapolation goes wild and a cube's curve ends. A grid is sound if its corners are.
        for row, column in ((-1, -1), (-1, 0), (0, -1), (0, 0)):
            while not self._has_vol(expiries[row], tenors[column]):
                can_drop_expiry = len(expiries) > 1 and expiries[row] not in own_expiries
                can_drop_tenor = len(tenors) > 1 and tenors[column] not in own_tenors
                if can_drop_expiry and (not can_drop_tenor or _length(expiries[row]) >= _length(tenors[column])):
                    expiries.pop(row)
                elif can_drop_tenor:
                    tenors.pop(column)
                else:
                    break
        return expiries, tenors

    def _has_vol(self, expiry: str, tenor: str) -> bool:
        """Whether QuantLib would itself give a plausible vol there, with or without leave to extrapolate."""
        try:
            smile = self.smile(expiry, tenor)
            date = self.today + round(365 * smile.time)
            vol = self.surface.volatility(date, ql.Period(tenor), smile.forward or _ANY_STRIKE)
        except RuntimeError:
            return False
        least, most = _NORMAL_VOLS if smile.shift is None else _LOGNORMAL_VOLS
        return least <= vol <= most

    def _axis(self, lines: dict[str, list[_Smile]], first: list[str], place: Callable[[str], float]) -> list[str]:
        """The `first` labels, with those of the other labels of `lines` that its smiles need."""
        offsets = (0.0, *_OFFSETS)
        vols = np.array([np.concatenate([smile.vols(offsets) for smile in line]) for line in lines.values()])
        weights = np.array([np.concatenate([smile.weights(offsets) for smile in line]) for line in lines.values()])
        nodes = np.array([place(label) for label in lines])
        kept = self._refined(nodes, vols, weights, np.isin(list(lines), first))
        return [label for label, is_kept in zip(lines, kept, strict=True) if is_kept]

    def _refined(
        self,
        nodes: Float[ndarray, "nodes"],
        vols: Float[ndarray, "nodes lines"],
        weights: Float[ndarray, "nodes lines"],
        kept: Bool[ndarray, "nodes"],
    ) -> Bool[ndarray, "nodes"]:
        """The nodes that are `kept`, and then each that is furthest off, until all are close or the axis is full."""
        kept = kept.copy()
        while True:
            interpolated = np.array([np.interp(nodes, nodes[kept], line[kept]) for line in vols.T]).T
            misses = (np.abs(interpolated - vols) * weights).max(axis=1)
            if misses.max() <= _CLOSE or kept.sum() >= _MOST_PILLARS:
                self.worst_miss = max(self.worst_miss, misses.max())
                return kept
            kept[misses.argmax()] = True


def _length(label: str) -> float:
    return Tenor.parse(label).years


def _in_order(labels: Sequence[str], place: Callable[[str], float]) -> list[str]:
    """The labels by their places. Of several at one place, the first is kept."""
    by_place = {place(label): label for label in reversed(labels)}
    return [by_place[each] for each in sorted(by_place)]


def _spread_out(labels: list[str]) -> list[str]:
    """A few of the labels, from the first to the last."""
    return [labels[each] for each in np.linspace(0, len(labels) - 1, _PROBES).round().astype(int)]
