"""A day's market: its quotes, and the curves and cubes that they give."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm._programs import compiled
from jaxlgm.dates.days import to_day
from jaxlgm.dates.indices import Index
from jaxlgm.market.bootstrap import ParInstruments, bootstrap
from jaxlgm.market.curves import Curve, Curves, Knots
from jaxlgm.market.vols import VolCube
from jaxlgm.numerics.interpolation import Lattice

_REPRICING_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class CurveQuotes:
    """Par rates of `instruments` or, without them, continuously compounded zero rates; in order of maturity."""

    source: str
    labels: tuple[str, ...]
    times: Float[ndarray, "quotes"]
    rates: Float[ndarray, "quotes"]
    instruments: ParInstruments | None
    discounting: str


@dataclass(frozen=True, eq=False)
class LatticeQuotes:
    labels: tuple[tuple[str, ...], ...]  # for each axis
    axes: tuple[Float[ndarray, "_"], ...]
    values: Float[ndarray, "..."]

    def padded(self, *sizes: int) -> Lattice:
        """Flat beyond the last quote, to a round size, so that most markets share compiled programs."""
        extra = [(0, _round_size(len(axis), size) - len(axis)) for axis, size in zip(self.axes, sizes, strict=True)]
        axes = (np.append(a, a[-1] + 1e9 * np.arange(1, n + 1)) for a, (_, n) in zip(self.axes, extra, strict=True))
        return jax.device_put(Lattice(tuple(axes), np.pad(self.values, extra, mode="edge")))  # type: ignore[arg-type]


_NO_QUOTES = (LatticeQuotes(((),) * n, (np.zeros(1),) * n, np.zeros((1,) * n)) for n in (2, 3))
NO_MATRIX, NO_SMILE = _NO_QUOTES


@dataclass(frozen=True, eq=False)
class VolQuotes:
    atm: LatticeQuotes = NO_MATRIX
    smile: LatticeQuotes = NO_SMILE
    shift: float | None = None  # of lognormal vols; None if they are normal

    def cube(self) -> VolCube:
        atm, smile = self.atm.padded(32, 16), self.smile.padded(32, 16, 16)
        return VolCube(atm, smile, None if self.shift is None else jax.device_put(np.float64(self.shift)))


class IndexMarket(NamedTuple):
    """All that the deals on one index see."""

    curves: Curves
    vols: VolCube


@dataclass(frozen=True, eq=False)
class Market:
    """Quotes and fixings on one date. Get one from `read_market`; its curves are built once and reused."""

    valuation_date: datetime.date
    _indices: Mapping[str, Index] = field(repr=False)
    _curves: Mapping[str, CurveQuotes] = field(repr=False)
    _vols: Mapping[str, VolQuotes] = field(repr=False)
    _fixings: Mapping[str, Mapping[int, float]] = field(repr=False)

    def discount(self, index: str, dates: list[datetime.date]) -> Float[ndarray, "dates"]:
        """Discount factors on the curve named `index`."""
        if index not in self._curves:
            raise InputError(f"the market has no curve {index}; it has {', '.join(self._curves)}")
        with jax.enable_x64():
            times = (np.array([to_day(date) for date in dates]) - self._today) / 365
            return np.asarray(self._built[index].discount(jnp.asarray(times)))

    @property
    def _today(self) -> int:
        return to_day(self.valuation_date)

    @cached_property
    def _built(self) -> dict[str, Curve]:
        built: dict[str, Curve] = {}
        with jax.enable_x64():
            for name in sorted(self._curves, key=lambda name: self._curves[name].discounting != name):
                quotes = self._curves[name]
                inputs = (quotes.instruments, Knots.at(quotes.times), quotes.rates, built.get(quotes.discounting))
                built[name], misses = compiled(build_curve, (build_curve,), *inputs)(*inputs)
                _check_repricing(quotes, np.abs(misses))
        return built

    @cached_property
    def _views(self) -> dict[str, IndexMarket]:
        with jax.enable_x64():
            return {
                name: IndexMarket(
                    Curves(self._built[name], self._built[quotes.discounting]), self._vols.get(name, VolQuotes()).cube()
                )
                for name, quotes in self._curves.items()
            }


def _round_size(size: int, least: int) -> int:
    return max(least, 1 << (size - 1).bit_length())


def build_curve(
    instruments: ParInstruments | None, knots: Knots, rates: Float[Array, "quotes"], discounting: Curve | None
) -> tuple[Curve, Float[Array, "quotes"]]:
    """A curve, and by how much it misses each quote."""
    if instruments is None:
        return Curve.log_linear(knots, rates).padded(), jnp.zeros_like(rates)
    curve = bootstrap(instruments, knots, rates, discounting)
    return curve.padded(), instruments.par_rates(curve, discounting or curve) - rates


def _check_repricing(quotes: CurveQuotes, misses: Float[ndarray, "quotes"]) -> None:
    if not np.all(misses < _REPRICING_TOLERANCE):
        jumps = np.abs(np.diff(quotes.rates, prepend=quotes.rates[0])) * quotes.times
        raise InputError(
            f"{quotes.source}: no curve with positive discount factors reprices these quotes; "
            f"check the one for {quotes.labels[np.argmax(jumps)]}"
        )
