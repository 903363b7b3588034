"""A day's market: its quotes, and the curves and cubes that they give.

`MarketData` holds the quotes, with their labels, on the host. `IndexMarket` holds the arrays that a compiled program
reads for the deals on one index, and `Factors` are those of its arrays by which a price is differentiated.
"""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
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
from jaxlgm.market.bootstrap import ParInstruments, bootstrap, repricing_misses
from jaxlgm.market.credit import CreditQuotes
from jaxlgm.market.curves import Curve, Curves, Knots
from jaxlgm.market.exchange import ExchangeQuotes
from jaxlgm.market.instruments import Trading
from jaxlgm.market.quotes import CurveQuotes, VolQuotes
from jaxlgm.market.sabr_source import SabrSource, is_sound
from jaxlgm.market.sabr_surface import Sabr
from jaxlgm.market.vols import VolCube

# A curve must give back each par rate this closely. Rounding alone puts a one-day rate out by about 360 times the
# machine epsilon, or 1e-13. The margin over that is a judgement.
REPRICING_TOLERANCE = 1e-11

NOT_IN_MARKET = "the market has no"  # `check` knows by these words an error that a faulty market file has caused
VOL_HEADINGS = {"swaption": "vols", "caplet": "caplets"}  # of the market file's sections, by kind of option

# The *coefficients*, which are all that curve quotes move: those of the projection curve, those of the discount curve,
# and then any SABR's ρ and ν, whose fit depends on the forwards.
CurveFactors = tuple[Float[AnyArray, "rows columns"], ...]


class Factors(NamedTuple):
    """The numbers of a market that quotes move."""

    curves: CurveFactors
    vols: dict[str, dict[str, AnyArray]]  # by kind of option, then by lattice


class IndexMarket(NamedTuple):
    """All of the market that the deals on one index see."""

    curves: Curves
    vols: dict[str, VolCube]  # by kind of option: "swaption" and "caplet", where they are quoted
    sabr: Sabr | None = None  # of the swaptions

    def cube(self, kind: str) -> VolCube:
        """Returns the vols of one kind of option, ready to be read. Caps' flat vols are stripped to caplets' first."""
        cube = self.vols[kind]
        if cube.caps is None:
            return cube._replace(sabr=self.sabr) if kind == "swaption" else cube
        stripped, _ = cube.stripped(self.curves)
        return stripped

    def with_sabr(self, sabr: Sabr) -> "IndexMarket":
        """Returns the market with SABR smiles, and without the quotes that those came from."""
        quoted = self.vols["swaption"]
        at_the_money = quoted._replace(lattices={"atm": quoted.lattices["atm"]})
        return self._replace(vols=self.vols | {"swaption": at_the_money}, sabr=sabr)

    def only(self, kinds: Iterable[str]) -> "IndexMarket":
        """Returns the market with only these kinds of vols. Others would shape a program that never reads them."""
        return self._replace(vols={kind: self.vols[kind] for kind in kinds})

    def factors(self) -> Factors:
        """Returns the coefficients, and the values of every lattice."""
        vols = {
            kind: {name: lattice.values for name, lattice in cube.lattices.items()} for kind, cube in self.vols.items()
        }
        return Factors(coefficients_of(self.curves, self.sabr), vols)

    def with_factors(self, factors: Factors) -> "IndexMarket":
        """Returns the market with other factors. A lattice that `factors` leaves out keeps its values."""
        projection, discounting = (
            curve._replace(coefficients=coefficients)
            for curve, coefficients in zip(self.curves, factors.curves, strict=False)
        )
        sabr = self.sabr.with_values(*map(jnp.asarray, factors.curves[len(self.curves) :])) if self.sabr else None
        vols = {kind: cube.with_values(factors.vols.get(kind, {})) for kind, cube in self.vols.items()}
        return IndexMarket(Curves(projection, discounting), vols, sabr)


def coefficients_of(curves: Curves, sabr: Sabr | None) -> CurveFactors:
    """Returns the coefficients of a pair of curves, and of the SABR smiles that go with them."""
    parameters = (sabr.rho.values, sabr.nu.values) if sabr else ()
    return (*(curve.coefficients for curve in curves), *parameters)


@dataclass(frozen=True, eq=False)
class MarketData:
    """The quotes and fixings of one date. Its curves are built when first used, and then kept."""

    valuation_date: datetime.date
    indices: Mapping[str, Index] = field(repr=False)
    calendars: Mapping[str, Calendar] = field(repr=False)
    curves: Mapping[str, CurveQuotes] = field(repr=False)  # by index
    vols: Mapping[str, Mapping[str, VolQuotes]] = field(repr=False)  # by index, then by kind of option
    fixings: Mapping[str, Mapping[int, float]] = field(repr=False)  # by index, then by day
    since: int | None = field(default=None, repr=False)  # calls and coupons after this earlier day still count
    issuers: Mapping[str, CreditQuotes] = field(default_factory=dict, repr=False)
    exchanges: Mapping[str, ExchangeQuotes] = field(default_factory=dict, repr=False)  # by pair, such as EURUSD
    # The past fixings of swap rates, by index, and then by their months of tenor and their day.
    swap_fixings: Mapping[str, Mapping[tuple[int, int], float]] = field(default_factory=dict, repr=False)
    # Why each section of the market file that was left out could not be used, by its heading and its name.
    faults: Mapping[tuple[str, str], str] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, object]:
        """Returns what is pickled: the fields without the built curves, which live on a device."""
        return {declared.name: getattr(self, declared.name) for declared in fields(self)}

    @property
    def today(self) -> int:
        """The valuation date as a day number."""
        return to_day(self.valuation_date)

    def why_lacking(self, heading: str, name: str) -> str | None:
        """Returns the fault for which a section, such as the "curves" of an index, was left out. None if it was not."""
        fault = self.faults.get((heading, name))
        return None if fault is None else f"{NOT_IN_MARKET} usable [{heading}.{name}]: {fault}"

    def vols_given(self, index: str) -> dict[str, VolQuotes]:
        """Returns the vols of an index by kind of option. Those that were left out for a fault have no quotes."""
        faulty = {kind: VolQuotes() for kind, heading in VOL_HEADINGS.items() if (heading, index) in self.faults}
        return faulty | dict(self.vols.get(index, {}))

    def curve_names(self, index: str) -> list[str]:
        """Returns the names of the curves that an index's deals depend on, the discount curve first."""
        discounting = self.curves[index].discounting
        return [index] if discounting == index else [discounting, index]

    def with_built_curves(self, built: dict[str, Curve]) -> "MarketData":
        """Returns this market, having given it the curves of its quotes so that they need not be built again."""
        vars(self)["built_curves"] = built
        return self

    @cached_property
    def built_curves(self) -> dict[str, Curve]:
        """Every curve, by its index. Quotes that no curve reprices raise `InputError`."""
        built: dict[str, Curve] = {}
        discount_curves_first = sorted(self.curves, key=lambda name: self.curves[name].discounting != name)
        for name in discount_curves_first:
            quotes = self.curves[name]
            built[name] = curve_of(quotes, discounting=built.get(quotes.discounting))
        return built

    @cached_property
    def index_markets(self) -> dict[str, IndexMarket]:
        """The curves and cubes of each index that has a curve, on the device and in double precision."""
        with jax.enable_x64():
            return {name: self._view(name) for name in self.curves}

    def curve_pair(self, index: str) -> Curves:
        """Returns the curves that value the swaps of an index."""
        built = self.built_curves
        return Curves(projection=built[index], discounting=built[self.curves[index].discounting])

    def sabr_quotes(self, index: str) -> VolQuotes | None:
        """Returns the swaption vols of an index if their smiles are SABR's."""
        quotes = self.vols.get(index, {}).get("swaption")
        return quotes if quotes and quotes.sabr else None

    def sabr(self, index: str) -> Sabr | None:
        """Returns the SABR parameters of an index, if it has any. Raises `InputError` if they cannot be used."""
        quotes = self.sabr_quotes(index)
        if quotes is None:
            return None
        sabr = call_on_device(SabrSource.surface, quotes.sabr, self.curve_pair(index), quotes.cube())
        if len(unsound := np.argwhere(~is_sound(jax.tree.map(np.asarray, sabr)))):
            expiries, tenors = quotes.risk_lattices["rho"].labels
            expiry, tenor = unsound[0]
            raise InputError(
                f"the {expiries[expiry]} by {tenors[tenor]} smile of {index} has no SABR parameters: "
                "ρ must be within ±1, ν not negative, and the forward above minus sabr_shift"
            )
        return sabr

    def _view(self, name: str) -> IndexMarket:
        cubes = {kind: quotes.cube() for kind, quotes in self.vols.get(name, {}).items()}
        view = IndexMarket(self.curve_pair(name), jax.device_put(cubes))
        sabr = self.sabr(name)
        return view if sabr is None else view.with_sabr(sabr)

    def rolled(self, date: datetime.date) -> "MarketData":
        """Returns a market with the same quotes on a later date. The fixings in between are today's forwards."""
        later = to_day(date)
        fixings = {name: self._forward_fixings(name, later) | dict(self.fixings.get(name, {})) for name in self.curves}
        curves = {
            name: quotes.rolled(self.today, Trading(self.indices[name], later, fixings[name], quoted_on=self.today))
            for name, quotes in self.curves.items()
        }
        vols = {
            name: {kind: quotes.rolled(self.indices[name], later) for kind, quotes in cubes.items()}
            for name, cubes in self.vols.items()
        }
        return replace(self, valuation_date=date, curves=curves, vols=vols, fixings=fixings, since=self.today)

    def _forward_fixings(self, name: str, until: int) -> dict[int, float]:
        """Returns an index's forward rate for each business day from today, up to the day before `until`."""
        index = self.indices[name]
        days = index.calendar.business_days(self.today, until)
        start, end = index.fixing_period(days)
        log_at_start, log_at_end = self.built_curves[name].log_discount_on_host(
            years_from(self.today, np.stack([start, end]))
        )
        forwards = np.expm1(log_at_start - log_at_end) / index.day_count.fraction(start, end)
        return dict(zip(days.tolist(), forwards, strict=True))


def curve_of(quotes: CurveQuotes, discounting: Curve | None) -> Curve:
    """Returns the curve of some quotes, or raises `InputError`. With no `discounting`, it discounts itself."""
    curve, misses = call_on_device(
        build_curve, quotes.instruments, quotes.knots, quotes.rates, discounting, effort=Effort.DRAFT
    )
    _check_repricing(quotes, np.asarray(misses))
    return curve


def build_curve(
    instruments: ParInstruments | None, knots: Knots, rates: Float[Array, "quotes"], discounting: Curve | None
) -> tuple[Curve, Float[Array, "quotes"]]:
    """Returns a padded curve, and by how much it misses each quote.

    The `rates` are the par rates of the `instruments` or, if there are none, zero rates at the knots.
    """
    if instruments is None:
        return Curve.through(knots, rates).padded(), jnp.zeros_like(rates)
    curve = bootstrap(instruments, knots, rates, discounting)
    return curve.padded(), repricing_misses(instruments, rates, curve, discounting)


def stripping_misses(view: IndexMarket) -> Float[Array, "caps strikes"]:
    """Returns the relative miss in each quoted cap's price when it is priced on the stripped caplet vols."""
    _, misses = view.vols["caplet"].stripped(view.curves)
    return misses


def _check_repricing(quotes: CurveQuotes, misses: Float[ndarray, "quotes"]) -> None:
    """Raises `InputError` if a curve misses any quote, and names the quote that is most likely to be at fault.

    A failed solve may miss every quote, so the misses do not show which. The suspect is the one whose change from the
    rate before, times its maturity, is largest: roughly, the one that jolts the discount factor most.
    """
    if np.all(np.abs(misses) < REPRICING_TOLERANCE):
        return
    jumps = np.abs(np.diff(quotes.rates, prepend=quotes.rates[0])) * quotes.times
    raise InputError(
        f"{quotes.source}: no curve with positive discount factors reprices these quotes; "
        f"check the one for {quotes.labels[np.argmax(jumps)]}"
    )
