"""Curve and vol quotes as they were read, with their labels.

They are held in NumPy. The labels name the rows of a risk table, and let the quotes be rolled to a later date.
"""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.dates.days import years_from
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.market.bootstrap import ParInstruments
from jaxlgm.market.caps import Caps
from jaxlgm.market.curves import DAYS_PER_YEAR, Knots, round_size
from jaxlgm.market.instruments import Trading, par_instruments
from jaxlgm.market.pillar_swaps import pillar_swaps
from jaxlgm.market.sabr_source import PARAMETERS, SabrSource
from jaxlgm.market.vols import VolCube
from jaxlgm.numerics.interpolation import Lattice
from jaxlgm.numerics.sabr import Backbone

# A lattice's first, second and third axes are padded to at least these sizes. They are judgements: larger ones let more
# markets share compiled programs, but give each deal more nodes to search and to be differentiated by.
_LEAST_AXIS_SIZES = (32, 16, 16)

# Both of these are in years. Any number above rounding and far below a day would do.
_TIME_ROUNDING = 1e-9  # a rolled node no later than this is on the valuation date
_EXPIRY_GAP = 1e-12  # parts two expiries that roll to one day, since interpolation divides by their distance

LARGEST_RATE = 0.5  # of a quote on a curve; a judgement, since a larger one is most likely in the wrong unit

_BASIS_POINT = 1e-4
_VOL_POINT = 1e-2
_SABR_BUMP = 0.01  # of ρ or of ν


@dataclass(frozen=True, eq=False)
class CurveQuotes:
    """The quotes of one curve, in order of maturity.

    They are the par rates of `instruments` or, without those, continuously compounded zero rates.
    """

    source: str  # the file, for messages
    labels: tuple[str, ...]  # tenors, or the dates of zero rates
    times: Float[ndarray, "quotes"]  # of the curve's nodes
    rates: Float[ndarray, "quotes"]
    discounting: str  # the name of the discount curve, which may be this one
    instruments: ParInstruments | None = None
    kinds: tuple[str, ...] = ()  # of the instruments, such as "swap"
    smooth: bool = False  # log-cubic, and otherwise log-linear
    file_order: Int[ndarray, "quotes"] | None = None  # see `written`; None if the file is in order of maturity
    warning: str | None = None  # a doubt about the quotes, for each deal on the curve

    @property
    def written(self) -> Int[ndarray, "quotes"]:
        """For each quote in the order of its file, its position in `rates`."""
        return np.arange(len(self.rates)) if self.file_order is None else self.file_order

    @property
    def knots(self) -> Knots:
        """The knots of the curve that these quotes give."""
        return Knots.at(self.times, self.smooth)

    def rolled(self, today: int, later: Trading) -> "CurveQuotes":
        """Returns the same quotes on a later day, without any that has matured or that matures with the next."""
        rolled = self._rolled_par_rates(later) if self.instruments else self._rolled_zero_rates(later.today - today)
        return replace(rolled, file_order=None)

    def _rolled_zero_rates(self, days: int) -> "CurveQuotes":
        """Returns zero rates that keep their dates. The last stays a day ahead at least, so that a curve is left."""
        times = self.times - days / DAYS_PER_YEAR
        times[-1] = max(times[-1], 1 / DAYS_PER_YEAR)
        kept = times > _TIME_ROUNDING
        return replace(self, labels=tuple(compress(self.labels, kept)), times=times[kept], rates=self.rates[kept])

    def _rolled_par_rates(self, later: Trading) -> "CurveQuotes":
        """Returns par rates that keep their labels, on instruments that are traded on the later day."""
        periods = [later.instrument(kind, label) for kind, label in zip(self.kinds, self.labels, strict=True)]
        ends = np.array([instrument.last_accrual for instrument in periods])
        is_running = np.array([instrument.fixed.end[-1] > later.today for instrument in periods])
        earliest_end_from_here = np.minimum.accumulate(ends[::-1])[::-1]
        earliest_end_after = np.append(earliest_end_from_here[1:], np.inf)
        kept = is_running & (ends < earliest_end_after)
        kinds = tuple(compress(self.kinds, kept))
        instruments = par_instruments(later.rate, later.today, kinds, list(compress(periods, kept)))
        return replace(
            self,
            labels=tuple(compress(self.labels, kept)),
            times=instruments.maturities,
            rates=self.rates[kept],
            instruments=instruments,
            kinds=kinds,
        )


def padded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Returns the shape of a lattice rounded up, so that most markets share compiled programs."""
    return tuple(round_size(size, least) for size, least in zip(shape, _LEAST_AXIS_SIZES, strict=False))


def expiry_pillar(index: Index, today: int, label: str) -> float:
    """Returns the time of an expiry such as 5Y: the valuation date plus the label, modified following."""
    expiry = index.calendar.adjust(Tenor.parse(label).after(today))
    return float(years_from(today, expiry))


@dataclass(frozen=True, eq=False)
class LatticeQuotes:
    """Vols or spreads on a rectangular lattice, whose first axis is the expiry.

    A node with an empty label is not a quote.
    """

    names: tuple[str, ...]  # of the axes, as columns of a risk table
    labels: tuple[tuple[str, ...], ...]  # by axis, then by node
    axes: tuple[Float[ndarray, "_"], ...]
    values: Float[ndarray, "*nodes"]
    file_order: Int[ndarray, "*written"] | None = None  # see `written`; None if they came from no file

    @property
    def is_quote(self) -> Bool[ndarray, "*nodes"]:
        """Whether each node is a quote."""
        has_labels = np.meshgrid(*([bool(label) for label in axis] for axis in self.labels), indexing="ij")
        return np.all(has_labels, 0)

    @property
    def written(self) -> Int[ndarray, "*written"]:
        """For each number in the order of its file, its flat position in `values`.

        A matrix keeps its two axes. A smile has one axis, since its file has a row for each spread.
        """
        if self.file_order is not None:
            return self.file_order
        positions = np.arange(self.values.size).reshape(self.values.shape)
        return positions if positions.ndim == 2 else positions[self.is_quote]

    @property
    def padded_shape(self) -> tuple[int, ...]:
        """The shape of the values as programs read them."""
        return padded_shape(self.values.shape)

    @property
    def snug_shape(self) -> tuple[int, ...]:
        """The shape of the values, with the two nodes on each axis that an interpolation needs."""
        return tuple(max(size, 2) for size in self.values.shape)

    def padded_values(self) -> Float[ndarray, "*padded"]:
        """Returns the values in the padded shape, with the last along each axis repeated."""
        return self.lattice(self.padded_shape).values

    def lattice(self, shape: tuple[int, ...]) -> Lattice:
        """Returns the lattice in NumPy, padded to a shape. Padding nodes are infinitely far, and so have no weight."""
        padding = [(0, padded - size) for padded, size in zip(shape, self.values.shape, strict=True)]
        axes = (np.pad(axis, ends, constant_values=np.inf) for axis, ends in zip(self.axes, padding, strict=True))
        return Lattice(tuple(axes), np.pad(self.values, padding, mode="edge"))

    def rolled(self, index: Index, later: int) -> "LatticeQuotes":
        """Returns the same quotes, with each expiry counted from a later day."""
        expiries = np.array([expiry_pillar(index, later, label) for label in self.labels[0]])
        distinct_expiries = expiries + _EXPIRY_GAP * np.arange(len(expiries))
        return replace(self, axes=(distinct_expiries, *self.axes[1:]))


@dataclass(frozen=True, eq=False)
class VolQuotes:
    """The vols of one kind of option on one index."""

    lattices: dict[str, LatticeQuotes] = field(default_factory=dict)  # named as in `VolCube` or `SabrSource`
    shift: float | None = None  # of lognormal vols; None if they are normal
    caps: Caps | None = None  # if the quotes are the flat vols of these caps
    warning: str | None = None  # a doubt about the quotes, for each deal that is calibrated to them
    sabr: SabrSource | None = None  # if the smiles are SABR's
    sabr_misses: Float[ndarray, "expiries tenors offsets"] | None = None  # of its fit, when the market was read

    @property
    def bump(self) -> float:
        """The move that a vega is for: a basis point of normal vol, or a point of lognormal vol."""
        return _BASIS_POINT if self.shift is None else _VOL_POINT

    def bump_of(self, lattice: str) -> float:
        """Returns the move that the risks to one lattice are for."""
        return _SABR_BUMP if lattice in PARAMETERS else self.bump

    @property
    def has_smile(self) -> bool:
        """Whether a swaption's vol depends on its strike."""
        return "smile" in self.lattices or self.sabr is not None

    @property
    def risk_lattices(self) -> dict[str, LatticeQuotes]:
        """The lattices to whose nodes there are risks: the quoted ones, and any of fitted parameters, as zeros."""
        smile = self.lattices.get("smile")
        if self.sabr is None or smile is None:
            return self.lattices
        pillars = LatticeQuotes(smile.names[:2], smile.labels[:2], smile.axes[:2], np.zeros(smile.values.shape[:2]))
        return self.lattices | dict.fromkeys(PARAMETERS, pillars)

    def with_sabr(self, backbone: Backbone, index: Index, today: int) -> "VolQuotes":
        """Returns the quotes with SABR smiles, which are fitted to their smile or else take their ρ and ν."""
        smile = self.lattices.get("smile")
        if smile is None:
            expiries, tenors = self.lattices["rho"].axes
            return replace(self, sabr=SabrSource(backbone, expiries, tenors, offsets=None, swaps=None))
        expiries, tenors, offsets = smile.axes
        swaps = pillar_swaps(index, today, expiries, smile.labels[1])
        return replace(self, sabr=SabrSource(backbone, expiries, tenors, offsets, swaps))

    def rolled(self, index: Index, later: int) -> "VolQuotes":
        """Returns the same quotes, for options that are traded on a later day."""
        caps = None
        if self.caps is not None:
            maturities, _ = self.lattices["strikes"].labels
            caps = Caps.of(index, later, maturities, self.caps.strikes)
        lattices = {name: quotes.rolled(index, later) for name, quotes in self.lattices.items()}
        rolled = replace(self, lattices=lattices, caps=caps)
        return rolled if self.sabr is None else rolled.with_sabr(self.sabr.backbone, index, later)

    def cube(self, is_snug: bool = False) -> VolCube:
        """Returns the vols as compiled programs read them. A snug cube has no more padding than it needs."""
        lattices = {
            name: quotes.lattice(quotes.snug_shape if is_snug else quotes.padded_shape)
            for name, quotes in self.lattices.items()
        }
        return VolCube(lattices, None if self.shift is None else np.float64(self.shift), self.caps)
