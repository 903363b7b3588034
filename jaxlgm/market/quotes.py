"""Quotes as they were read, with their labels."""

from dataclasses import dataclass, field, replace

import jax
import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.dates.days import years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.market.bootstrap import ParInstruments, instrument_periods, last_accrual, par_instruments
from jaxlgm.market.caps import Caps
from jaxlgm.market.curves import Knots
from jaxlgm.market.vols import VolCube
from jaxlgm.numerics.interpolation import Lattice

_LEAST_SIZES = (32, 16, 16)


@dataclass(frozen=True, eq=False)
class CurveQuotes:
    """Par rates of `instruments` or, without them, continuously compounded zero rates; in order of maturity."""

    source: str
    labels: tuple[str, ...]
    times: Float[ndarray, "quotes"]
    rates: Float[ndarray, "quotes"]
    discounting: str
    instruments: ParInstruments | None = None
    kinds: tuple[str, ...] = ()
    smooth: bool = False

    @property
    def knots(self) -> Knots:
        return Knots.at(self.times, self.smooth)

    def rolled(self, index: Index, today: int, later: int) -> "CurveQuotes":
        """The same quotes on a later date. One that has matured, or now matures with the next, is left out."""
        if self.instruments is None:
            times = self.times - (later - today) / 365
            times[-1] = max(times[-1], 1 / 365)
            return self._only(times > 1e-9, times)
        periods = [instrument_periods(index, later, *quote) for quote in zip(self.kinds, self.labels, strict=True)]
        ends = np.array([last_accrual(pair) for pair in periods])
        kept = (ends > later) & (ends < np.append(np.minimum.accumulate(ends[::-1])[-2::-1], np.inf))
        kinds = tuple(np.array(self.kinds)[kept].tolist())
        instruments = par_instruments(index, later, kinds, [periods[i] for i in np.flatnonzero(kept)])
        return replace(self._only(kept, self.times), times=instruments.maturities, instruments=instruments, kinds=kinds)

    def _only(self, kept: ndarray, times: Float[ndarray, "quotes"]) -> "CurveQuotes":
        return replace(
            self, labels=tuple(np.array(self.labels)[kept].tolist()), times=times[kept], rates=self.rates[kept]
        )


def expiry_pillar(index: Index, today: int, label: str) -> float:
    return float(years_from(today, index.calendar.adjust(Tenor.parse(label).after(today))))


@dataclass(frozen=True, eq=False)
class LatticeQuotes:
    """The first axis is the expiry. A node with an empty label is not a quote."""

    names: tuple[str, ...]  # of the axes, as columns of a risk table
    labels: tuple[tuple[str, ...], ...]
    axes: tuple[Float[ndarray, "_"], ...]
    values: Float[ndarray, "..."]

    @property
    def padded_shape(self) -> tuple[int, ...]:
        """A round size, so that most markets share compiled programs."""
        return tuple(
            max(least, 1 << (n - 1).bit_length()) for n, least in zip(self.values.shape, _LEAST_SIZES, strict=False)
        )

    def padded_values(self) -> Float[ndarray, "..."]:
        extra = [(0, size - n) for size, n in zip(self.padded_shape, self.values.shape, strict=True)]
        return np.pad(self.values, extra, mode="edge")

    def lattice(self) -> Lattice:
        """The nodes that pad each axis are infinitely far, so they never have any weight."""
        sizes = zip(self.axes, self.padded_shape, strict=True)
        axes = tuple(np.pad(axis, (0, size - len(axis)), constant_values=np.inf) for axis, size in sizes)
        return jax.device_put(Lattice(axes, self.padded_values()))  # type: ignore[arg-type]

    def rolled(self, index: Index, later: int) -> "LatticeQuotes":
        expiries = np.array([expiry_pillar(index, later, label) for label in self.labels[0]])
        return replace(self, axes=(expiries + 1e-12 * np.arange(len(expiries)), *self.axes[1:]))


@dataclass(frozen=True, eq=False)
class VolQuotes:
    lattices: dict[str, LatticeQuotes] = field(default_factory=dict)  # as in `VolCube`
    shift: float | None = None  # of lognormal vols; None if they are normal
    caps: Caps | None = None
    warning: str | None = None  # a doubt about the quotes, for each deal that is calibrated to them

    @property
    def bump(self) -> float:
        """The move that a vega is for."""
        return 1e-4 if self.shift is None else 1e-2

    def rolled(self, index: Index, later: int) -> "VolQuotes":
        caps = self.caps and Caps.of(index, later, self.lattices["strikes"].labels[0], self.caps.strikes)
        lattices = {name: each.rolled(index, later) for name, each in self.lattices.items()}
        return replace(self, lattices=lattices, caps=caps)

    def cube(self) -> VolCube:
        shift = None if self.shift is None else jax.device_put(np.float64(self.shift))
        return VolCube(
            {name: quotes.lattice() for name, quotes in self.lattices.items()}, shift, jax.device_put(self.caps)
        )
