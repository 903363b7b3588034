"""A market as a pure function of its quotes, for a compiled book. Its dates are settled, and only its numbers move.

Quotes that give no curve, or no vols, are replaced by the settled ones and reported. Nothing that follows is then NaN,
so the deals that do not read them keep their derivatives.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxlgm._programs import call
from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray
from jaxlgm.market.bootstrap import ParInstruments
from jaxlgm.market.caps import STRIPPING_TOLERANCE
from jaxlgm.market.curves import Curve, Curves, Knots
from jaxlgm.market.market_data import (
    REPRICING_TOLERANCE,
    Factors,
    IndexMarket,
    MarketData,
    build_curve,
    coefficients_of,
)
from jaxlgm.market.quote_tree import CURVES, SECTION_OF_LATTICE, QuoteTree
from jaxlgm.market.quotes import LARGEST_RATE, VolQuotes
from jaxlgm.market.sabr_source import SabrSource, is_sound
from jaxlgm.market.vols import VolCube

Inputs = TypeVar("Inputs")
Built = TypeVar("Built")
Flag = Bool[Array, ""]

CURVE = "curve"  # beside the kinds of option, as the part of an index's market that may be faulty


class MovedMarket(NamedTuple):
    """What some quotes give."""

    factors: dict[str, Factors]  # by index
    is_faulty: dict[tuple[str, str], Flag]  # by index, and then `CURVE` or a kind of option


@pytree
class _QuotedCurve:
    """One curve, with all that it takes to build it again."""

    instruments: ParInstruments | None
    knots: Knots
    rates: Float[AnyArray, "quotes"]  # as they were settled
    written: Int[AnyArray, "quotes"]
    discounting: str = static()

    def built(self, quoted: Float[Array, "quotes"], discounting: Curve | None, settled: Curve) -> tuple[Curve, Flag]:
        """Returns the curve for some quotes, and whether they are faulty. `settled` is the settled discounting."""

        def build(inputs: tuple[Array, Array]) -> tuple[Curve, Flag]:
            rates, coefficients = inputs
            moved_discounting = None if discounting is None else discounting._replace(coefficients=coefficients)
            curve, misses = build_curve(self.instruments, self.knots, rates, moved_discounting)
            return curve, jnp.all((jnp.abs(misses) < REPRICING_TOLERANCE) & (jnp.abs(rates) <= LARGEST_RATE))

        rates = jnp.asarray(self.rates).at[self.written].set(quoted)
        coefficients = (discounting or settled).coefficients
        return _built_or_settled(build, (rates, coefficients), (self.rates, settled.coefficients))


@pytree
class _QuotedCube:
    """The vols of one kind of option, before any caps are stripped or any smiles are fitted."""

    cube: VolCube
    places: dict[str, Int[AnyArray, "*written"]]  # by lattice: each quote's flat position, or else past the end
    sabr: SabrSource | None

    @classmethod
    def of(cls, quotes: VolQuotes) -> "_QuotedCube":
        places = {}
        for name, lattice in quotes.lattices.items():
            nodes = np.unravel_index(lattice.written, lattice.values.shape)
            in_snug_lattice = np.ravel_multi_index(nodes, lattice.snug_shape)
            places[name] = np.where(lattice.is_quote[nodes], in_snug_lattice, np.prod(lattice.snug_shape))
        return cls(quotes.cube(is_snug=True), places, quotes.sabr)

    def added_to(self, market: IndexMarket, kind: str, values: dict[str, AnyArray]) -> tuple[IndexMarket, Flag]:
        """Returns a market with these vols at some values, ready to be read; and whether they are valid."""
        cube = self.cube.with_values(values)
        is_valid = jnp.array([jnp.isfinite(lattice.values).all() for lattice in cube.lattices.values()]).all()
        if cube.caps is not None:
            cube, misses = cube.stripped(market.curves)
            is_valid &= jnp.all(jnp.abs(misses) < STRIPPING_TOLERANCE)
        market = market._replace(vols=market.vols | {kind: cube})
        if self.sabr is None:
            return market, is_valid
        sabr = self.sabr.surface(market.curves, cube)
        return market.with_sabr(sabr), is_valid & is_sound(sabr).all()

    def built(self, kind: str, quoted: Mapping[str, Array], moved: Curves, settled: Curves) -> tuple[IndexMarket, Flag]:
        """Returns a market with only the vols for some quotes on the `moved` curves, and whether they are faulty."""

        def build(factors: Factors) -> tuple[IndexMarket, Flag]:
            return self.added_to(IndexMarket(settled, vols={}).with_factors(factors), kind, factors.vols[kind])

        before = {name: jnp.asarray(lattice.values) for name, lattice in self.cube.lattices.items()}
        after = {
            name: values.ravel().at[self.places[name]].set(quoted[name], mode="drop").reshape(values.shape)
            for name, values in before.items()
        }
        inputs = Factors(coefficients_of(moved, sabr=None), {kind: after})
        return _built_or_settled(build, inputs, Factors(coefficients_of(settled, sabr=None), {kind: before}))


@pytree
class QuotedMarket:
    """The curves and vols that a book reads, in NumPy."""

    curves: dict[str, _QuotedCurve]  # by index
    cubes: dict[str, dict[str, _QuotedCube]]  # by index, then by kind of option
    settled: dict[str, IndexMarket]  # for every curve, with any caps stripped and smiles fitted

    @classmethod
    def of(cls, market: MarketData, vols_read: Mapping[str, Collection[str]]) -> "QuotedMarket":
        """Returns the part of a market that is read, given the kinds of vol that are on each index with any deals."""
        curves = {}
        cubes = {}
        settled = {}
        for name in {name for index in vols_read for name in market.curve_names(index)}:
            quotes = market.curves[name]
            curves[name] = _QuotedCurve(
                quotes.instruments, quotes.knots, quotes.rates, quotes.written, quotes.discounting
            )
            cubes[name] = {kind: _QuotedCube.of(market.vols[name][kind]) for kind in vols_read.get(name, ())}
            view = IndexMarket(market.index_markets[name].curves, {kind: of.cube for kind, of in cubes[name].items()})
            if any(quoted.cube.caps or quoted.sabr for quoted in cubes[name].values()):
                view = call(_ready, view, cubes[name])
            settled[name] = jax.tree.map(np.asarray, view)
        return cls(curves, cubes, settled)

    def moved(self, quotes: QuoteTree) -> MovedMarket:
        """Returns the factors that a whole tree of quotes gives, within a program."""
        built: dict[str, Curve] = {}
        moved = MovedMarket(factors={}, is_faulty={})
        discount_curves_first = sorted(self.curves, key=lambda name: self.curves[name].discounting != name)
        for name in discount_curves_first:
            curve = self.curves[name]
            settled = self.settled[name]
            discounting = built.get(curve.discounting)  # None for a curve that discounts itself
            built[name], moved.is_faulty[name, CURVE] = curve.built(
                quotes[CURVES][name], discounting, settled.curves.discounting
            )
            market = IndexMarket(Curves(built[name], built[curve.discounting]), vols={})
            for kind, cube in self.cubes[name].items():
                quoted = {lattice: quotes[SECTION_OF_LATTICE[lattice]][name] for lattice in cube.places}
                own, moved.is_faulty[name, kind] = cube.built(kind, quoted, market.curves, settled.curves)
                market = market._replace(vols=market.vols | own.vols, sabr=market.sabr or own.sabr)
            moved.factors[name] = market.factors()
        return moved


def _ready(view: IndexMarket, cubes: dict[str, _QuotedCube]) -> IndexMarket:
    """Returns a market with its caps stripped and its smiles fitted."""
    for kind, cube in cubes.items():
        view, _ = cube.added_to(view, kind, values={})
    return view


def _built_or_settled(
    build: Callable[[Inputs], tuple[Built, Flag]], inputs: Inputs, settled: Inputs
) -> tuple[Built, Flag]:
    """Returns what is built from some inputs, or else from the settled ones; and whether the first were faulty.

    A trial comes first, since a failed solve would put NaN in the derivatives even if its result were not used.
    """
    _, is_valid = build(lax.stop_gradient(inputs))
    result, _ = build(jax.tree.map(lambda moved, before: jnp.where(is_valid, moved, before), inputs, settled))
    return result, ~is_valid
