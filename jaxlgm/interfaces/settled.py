"""What an engine offers to a compiled book: deals with settled dates and grids, as pure functions of the market."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import reduce
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray
from jaxlgm.market.market_data import Factors, IndexMarket
from jaxlgm.pricing.payoffs import Check

Columns = TypeVar("Columns")


class Point(NamedTuple):
    """The numbers that quotes move, and by which prices are differentiated."""

    factors: dict[str, Factors]  # by index
    mean_reversion: Float[Array, "book"]


@pytree
class Positions:
    """The deals that fill some pages or chunks. A slot of padding repeats a deal, with a weight of zero."""

    rows: Int[AnyArray, "chunks slots"]  # each one's place in the book
    weights: Float[AnyArray, "chunks slots"]  # the signed size of each position
    index: str = static()
    vols: tuple[str, ...] = static()  # the kinds that they read


class Repricing(NamedTuple):
    """The point at which a book is valued, and the market in which it was settled."""

    point: Point
    settled: dict[str, IndexMarket]
    settled_mean_reversion: Float[Array, "book"]

    def market(self, positions: Positions) -> IndexMarket:
        """Returns the market that some deals read."""
        return self.settled[positions.index].only(positions.vols).with_factors(self.point.factors[positions.index])

    def each_deals_own(
        self, positions: Positions, rows: Int[Array, "slots"], is_priced: Bool[Array, "slots"]
    ) -> tuple[Factors, Float[Array, "slots"]]:
        """Returns a copy of the factors for each deal of one chunk, with the deals on a first axis, and each one's κ.

        One gradient of the deals' total then holds the slopes of each. A deal that has failed gets the settled numbers,
        so that it makes no NaN, and depends on no quote.
        """

        def copies(moved: Array, settled: Array) -> Array:
            return jnp.where(jnp.expand_dims(is_priced, range(1, moved.ndim + 1)), moved, settled)

        settled = self.settled[positions.index].only(positions.vols)
        factors = jax.tree.map(copies, self.market(positions).factors(), settled.factors())
        return factors, jnp.where(is_priced, self.point.mean_reversion[rows], self.settled_mean_reversion[rows])


class PointSlopes(NamedTuple):
    """Each deal's slopes in the numbers that it reads. Every array has the axes of its `Positions` first."""

    factors: Factors
    mean_reversion: Float[Array, "chunks slots"] | None = None


class Outcome(NamedTuple):
    """What is found for some deals, per unit of their positions."""

    positions: Positions
    values: Float[Array, "chunks slots"]
    grid_errors: Float[Array, "chunks slots"]
    checks: tuple[Check, ...]
    slopes: PointSlopes | None


class ModelColumns(NamedTuple):
    """A model on the dates of its deal, scaled to H(0) = 0 and H′(0) = 1."""

    time: Float[Array, "*items"]
    zeta: Float[Array, "*items"]
    H: Float[Array, "*items"]


class InstrumentColumns(NamedTuple):
    """Some calibration instruments. The vols are normal."""

    expiry: Float[Array, "*items"]
    tenor: Float[Array, "*items"]
    forward: Float[Array, "*items"]
    strike: Float[Array, "*items"]
    market_vol: Float[Array, "*items"]
    model_vol: Float[Array, "*items"]


class DealItems(NamedTuple, Generic[Columns]):
    """A list of items for each of some deals."""

    row: Int[Array, "*items"]  # the place of each item's deal in the book
    position: Int[Array, "*items"]  # of the item in its deal's list
    is_used: Bool[Array, "*items"]  # the others are padding
    columns: Columns


class Calibrations(NamedTuple):
    """The models of some deals, and what they were calibrated to."""

    models: DealItems[ModelColumns]
    instruments: DealItems[InstrumentColumns] | None


@pytree
class Settled(ABC):
    """All the deals of a book that engines of one type value. Its arrays are in NumPy, and its methods are pure JAX.

    It loops over pages or chunks of one shape, so the size of its program does not depend on the number of deals.
    """

    most_dates: int = static()  # of any deal's model
    most_instruments: int = static()

    @abstractmethod
    def outcomes(self, repricing: Repricing, with_slopes: bool) -> list[Outcome]:
        """Returns the deals' values. Only their slopes are ever differentiated, and those give second derivatives."""

    def calibrations(self, repricing: Repricing, is_priced: Bool[Array, "book"]) -> list[Calibrations]:
        """Returns the calibrations of the deals that have any."""
        return []


def has_failed(checks: Iterable[Check]) -> Bool[Array, "*deals"]:
    """Returns which deals have an error among some checks."""
    return reduce(jnp.logical_or, (check.is_raised for check in checks if check.fatal))
