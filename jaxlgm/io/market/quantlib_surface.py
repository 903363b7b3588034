"""One of QuantLib's swaption vol structures, read at this package's expiries and on its measure of time."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.days import to_day
from jaxlgm.dates.indices import Index
from jaxlgm.market.curves import DAYS_PER_YEAR
from jaxlgm.market.quotes import expiry_pillar
from jaxlgm.market.vols import STRIKE_LIMIT

_LONGEST_CLOSURE = 6  # days in a row on which a market may be closed
_NORMAL_VOLS = (2e-5, 0.045)  # a little inside what a market accepts, to leave room for a change of day counter
_LOGNORMAL_VOLS = (0.025, 4.5)  # likewise
_ANY_STRIKE = 0.03  # at which to read a surface that has no smile, and so knows no forward
_LEAST_SHIFTED_STRIKE = 1e-5  # A lognormal vol needs a positive one. Any rate too small to matter would do.
_LARGEST_FORWARD = 1  # QuantLib's null is a huge number, and no true forward is near 100%.
_SHIFT_DECIMALS = 12  # to which a shift is rounded, so that rounding in QuantLib's interpolation does not make several


class Smile(NamedTuple):
    """One expiry and tenor of QuantLib's surface."""

    section: ql.SmileSection
    time: float  # to expiry, ACT/365F
    forward: float | None  # None if the vol does not depend on the strike
    shift: float | None  # None if the vols are normal

    def vols(self, offsets: Sequence[float]) -> Float[ndarray, "offsets"]:
        """Returns the vol at each offset from the forward that gives QuantLib's variance, whatever its day counter."""
        if self.forward is None:
            return np.full(len(offsets), math.sqrt(self.section.variance(_ANY_STRIKE) / self.time))
        lowest_strike = -math.inf if self.shift is None else _LEAST_SHIFTED_STRIKE - self.shift
        variances = [self.section.variance(max(self.forward + offset, lowest_strike)) for offset in offsets]
        return np.sqrt(np.array(variances) / self.time)

    @property
    def at_the_money(self) -> float:
        """The vol at the forward."""
        return float(self.vols([0.0])[0])

    def weights(self, offsets: Sequence[float]) -> Float[ndarray, "offsets"]:
        """Returns what turns a miss at each offset into a share of the at-the-money vol.

        The weight is zero at strikes that no calibration reads: those outside `VolCube.strike_range`.
        """
        move = STRIKE_LIMIT * self.at_the_money * math.sqrt(self.time)
        limits = np.array([-move, move])
        if self.forward is not None and self.shift is not None:
            limits = (self.forward + self.shift) * np.expm1(limits)
        lowest, highest = limits
        is_read = (lowest <= np.array(offsets)) & (np.array(offsets) <= highest)
        return is_read / self.at_the_money


class Surface:
    """A swaption vol structure of QuantLib's, or its handle, which is read by labels such as 5Y.

    Attributes:
        structure: The object as it was given. Only the object itself, and not a handle, shows its pillars.
        handle: A handle to it. Some classes hide the way to ask for a smile by date, which a handle always has.
        time: Gives an expiry's time in years, and remembers it.
        smile: Gives the smile of an expiry and a tenor, and remembers it.
    """

    def __init__(self, index: Index, structure: Any) -> None:
        self.index = index
        self.structure = structure
        is_handle = isinstance(structure, ql.SwaptionVolatilityStructureHandle)
        self.handle = structure if is_handle else ql.SwaptionVolatilityStructureHandle(structure)
        self.reference_date = structure.referenceDate()
        self.today = to_day(self.reference_date.to_date())
        self.time = cache(self._time)
        self.smile = cache(self._smile)

    def expiry_label(self, period: ql.Period) -> str:
        """Returns a label for the date that the surface gives a period: the period if we agree, or else its days."""
        days = self.handle.optionDateFromTenor(period) - self.reference_date
        return str(period) if days == self._days_to(str(period)) else f"{days}D"

    def has_vol(self, expiry: str, tenor: str) -> bool:
        """Returns whether QuantLib would itself give a plausible vol there, with or without leave to extrapolate."""
        try:
            smile = self.smile(expiry, tenor)
            date = self.reference_date + round(DAYS_PER_YEAR * smile.time)
            strike = smile.forward if smile.forward else _ANY_STRIKE
            vol = self.handle.volatility(date, ql.Period(tenor), strike)
        except RuntimeError:
            return False
        least, most = _NORMAL_VOLS if smile.shift is None else _LOGNORMAL_VOLS
        return least <= vol <= most

    def day_counter_miss(self, expiries: list[str]) -> float:
        """Returns the largest relative miss between pillars that comes of the surface's own measure of time.

        A vol is restated by the root of the surface's time over ours. The miss is how far that scale is, on any
        business day, from a line between the pillars. 30/360 and Business/252 stand still on some days, which no
        pillars can follow.
        """
        pillars = np.array([self._days_to(label) for label in expiries])
        days = self.index.calendar.business_days(self.today + pillars[0], self.today + pillars[-1] + 1) - self.today
        surface_times = np.array([self.handle.timeFromReference(self.reference_date + day) for day in days.tolist()])
        scales = np.sqrt(surface_times * DAYS_PER_YEAR / days)
        at_pillars = scales[np.searchsorted(days, pillars)]
        return float(np.abs(np.interp(days, pillars, at_pillars) - scales).max())

    def _time(self, expiry: str) -> float:
        return expiry_pillar(self.index, self.today, expiry)

    def _days_to(self, expiry: str) -> int:
        return round(DAYS_PER_YEAR * self.time(expiry))

    def _smile(self, expiry: str, tenor: str) -> Smile:
        """Returns QuantLib's smile on the date at which the market will place this expiry, or raises `RuntimeError`."""
        days, section = self._first_section(self._days_to(expiry), tenor)
        smile = Smile(
            section=section,
            time=days / DAYS_PER_YEAR,
            forward=section.atmLevel() if abs(section.atmLevel()) < _LARGEST_FORWARD else None,
            shift=None if section.volatilityType() == ql.Normal else round(section.shift(), _SHIFT_DECIMALS),
        )
        if not smile.at_the_money > 0:
            raise RuntimeError(f"the vol of {self.index.name} at {expiry} into {tenor} is not positive")
        return smile

    def _first_section(self, least_days: int, tenor: str) -> tuple[int, ql.SmileSection]:
        """Returns the first expiry from `least_days` ahead that has a smile, in days, and QuantLib's section there.

        A cube has none on a holiday of its swap index, and then the next day that has one serves.
        """
        most_days = least_days + _LONGEST_CLOSURE
        for days in range(least_days, most_days):
            try:
                return days, self._section(days, tenor)
            except RuntimeError:
                continue
        return most_days, self._section(most_days, tenor)

    def _section(self, days: int, tenor: str) -> ql.SmileSection:
        may_extrapolate = True
        return self.handle.smileSection(self.reference_date + days, ql.Period(tenor), may_extrapolate)
