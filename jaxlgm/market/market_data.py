"""A day's market: its quotes, and the curves and cubes that they give."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._compiler import Effort
from jaxlgm._errors import InputError
from jaxlgm._programs import call_on_device
from jaxlgm._types import AnyArray
from jaxlgm.dates.calendars import Calendar
from jaxlgm.dates.days import to_day, years_from
from jaxlgm.dates.indices import Index
from jaxlgm.market.bootstrap import ParInstruments, bootstrap
from jaxlgm.market.credit import CreditQuotes
from jaxlgm.market.curves import Curve, Curves, Knots
from jaxlgm.market.exchange import ExchangeQuotes
from jaxlgm.market.quotes import CurveQuotes, VolQuotes
from jaxlgm.market.vols import VolCube

_REPRICING_TOLERANCE = 1e-11

CurveFactors = tuple[Float[AnyArray, "knots powers"], ...]  # of the projection and the discount curve


class Factors(NamedTuple):
    """The numbers of a market that quotes move."""

    curves: CurveFactors
    vols: dict[str, dict[str, AnyArray]]  # by cube, then by lattice


class IndexMarket(NamedTuple):
    """All that the deals on one index see."""

    curves: Curves
    vols: dict[str, VolCube]  # "swaption" and "caplet", where they are quoted

    def cube(self, kind: str) -> VolCube:
        cube = self.vols[kind]
        return cube.stripped(self.curves)[0] if cube.caps else cube

    def only(self, kinds: Iterable[str]) -> "IndexMarket":
        """Without the other vols, which would otherwise shape a compiled program that never reads them."""
        return self._replace(vols={kind: self.vols[kind] for kind in kinds})

    def factors(self) -> Factors:
        vols = {kind: {name: each.values for name, each in cube.lattices.items()} for kind, cube in self.vols.items()}
        return Factors(tuple(curve.coefficients for curve in self.curves), vols)

    def with_factors(self, factors: Factors) -> "IndexMarket":
        """A lattice that `factors` leaves out keeps its values."""
        curves = (curve._replace(coefficients=new) for curve, new in zip(self.curves, factors.curves, strict=True))
        vols = {kind: cube.with_values(factors.vols.get(kind, {})) for kind, cube in self.vols.items()}
        return IndexMarket(Curves(*curves), vols)


@dataclass(frozen=True, eq=False)
class MarketData:
    """The quotes and fixings of one date. Its curves are built when first used, and then kept."""

    valuation_date: datetime.date
    indices: Mapping[str, Index] = field(repr=False)
    calendars: Mapping[str, Calendar] = field(repr=False)
    curves: Mapping[str, CurveQuotes] = field(repr=False)
    vols: Mapping[str, Mapping[str, VolQuotes]] = field(repr=False)  # by index, then by kind of option
    fixings: Mapping[str, Mapping[int, float]] = field(repr=False)
    since: int | None = field(default=None, repr=False)  # calls and coupons after this earlier day still count
    issuers: Mapping[str, CreditQuotes] = field(default_factory=dict, repr=False)
    exchanges: Mapping[str, ExchangeQuotes] = field(default_factory=dict, repr=False)  # by pair, such as EURUSD

    def __getstate__(self) -> dict[str, object]:
        """Without the built curves, which live on a device."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def today(self) -> int:
        return to_day(self.valuation_date)

    def curve_names(self, index: str) -> list[str]:
        """The curves that an index's deals depend on, the discount curve first."""
        return list(dict.fromkeys([self.curves[index].discounting, index]))

    @cached_property
    def built(self) -> dict[str, Curve]:
        built: dict[str, Curve] = {}
        for name in sorted(self.curves, key=lambda name: self.curves[name].discounting != name):
            quotes = self.curves[name]
            inputs = (quotes.instruments, quotes.knots, quotes.rates, built.get(quotes.discounting))
            built[name], misses = call_on_device(build_curve, *inputs, effort=Effort.DRAFT)
            _check_repricing(quotes, np.abs(np.asarray(misses)))
        return built

    @cached_property
    def views(self) -> dict[str, IndexMarket]:
        with jax.enable_x64():
            return {
                name: IndexMarket(
                    Curves(self.built[name], self.built[quotes.discounting]),
                    {kind: each.cube() for kind, each in self.vols.get(name, {}).items()},
                )
                for name, quotes in self.curves.items()
            }

    def rolled(self, date: datetime.date) -> "MarketData":
        """The same quotes on a later date. The fixings in between are today's forwards."""
        today, later = self.today, to_day(date)
        curves = {name: each.rolled(self.indices[name], today, later) for name, each in self.curves.items()}
        vols = {
            name: {kind: cube.rolled(self.indices[name], later) for kind, cube in cubes.items()}
            for name, cubes in self.vols.items()
        }
        fixings = {name: self._forward_fixings(name, later) | dict(self.fixings.get(name, {})) for name in curves}
        return MarketData(
            date, self.indices, self.calendars, curves, vols, fixings, today, self.issuers, self.exchanges
        )

    def _forward_fixings(self, name: str, until: int) -> dict[int, float]:
        index = self.indices[name]
        days = index.calendar.business_days(self.today, until)
        start, end = index.fixing_period(days)
        logs = self.built[name].log_discount_on_host(years_from(self.today, np.stack([start, end])))
        return dict(zip(days.tolist(), np.expm1(logs[0] - logs[1]) / index.day_count.fraction(start, end), strict=True))


def build_curve(
    instruments: ParInstruments | None, knots: Knots, rates: Float[Array, "quotes"], discounting: Curve | None
) -> tuple[Curve, Float[Array, "quotes"]]:
    """A curve, and by how much it misses each quote."""
    if instruments is None:
        return Curve.through(knots, rates).padded(), jnp.zeros_like(rates)
    curve = bootstrap(instruments, knots, rates, discounting)
    return curve.padded(), instruments.par_rates(curve, discounting or curve) - rates


def stripping_misses(view: IndexMarket) -> Float[Array, "caps strikes"]:
    return view.vols["caplet"].stripped(view.curves)[1]


def _check_repricing(quotes: CurveQuotes, misses: Float[ndarray, "quotes"]) -> None:
    if not np.all(misses < _REPRICING_TOLERANCE):
        jumps = np.abs(np.diff(quotes.rates, prepend=quotes.rates[0])) * quotes.times
        raise InputError(
            f"{quotes.source}: no curve with positive discount factors reprices these quotes; "
            f"check the one for {quotes.labels[np.argmax(jumps)]}"
        )
