"""The engine that tables deals in a shared model, and runs the programs that read those tables along paths."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._errors import Note
from jaxlgm._programs import call
from jaxlgm._pytrees import pytree, static
from jaxlgm.devices.grouping import take
from jaxlgm.interfaces.slopes import ByCoefficient, Slopes
from jaxlgm.interfaces.valuation import Batch, Engine, Scenarios, Valuation
from jaxlgm.legs.commitments import Commitments
from jaxlgm.market.curves import Curves, round_size
from jaxlgm.market.market_data import CurveFactors, IndexMarket, MarketData
from jaxlgm.measures.exposure import path_values
from jaxlgm.measures.exposure.layouts import Chunk, Chunks, Layout
from jaxlgm.measures.exposure.paths import ByRow, DailyModel, Normals, Sampling
from jaxlgm.measures.exposure.pieces import Piece, Pieces, cut, last_days
from jaxlgm.measures.exposure.tables import Tabled, Tables, tabled
from jaxlgm.measures.exposure.value_slopes import BlockSlopes, value_slopes
from jaxlgm.pricing.paged.page_derivatives import on_curves

Tree = TypeVar("Tree")
SetValues = Float[ndarray, "sets dates paths"]

_FLOWS_AT_ONCE = 1 << 16  # calls × payments in the pieces that are tabled in one call, which is 16 of the smallest

# A batch's pieces, its rows of results and the days that it reads are each padded to a power of two, from these.
_LEAST_PIECES = 128
_LEAST_ROWS = 256
_LEAST_DAYS = 512


class Plan(NamedTuple):
    """What the deals of some netting sets share."""

    model: DailyModel
    sampling: Sampling
    days: Int[ndarray, "dates"]  # from today, which is the first
    set_of_deal: Int[ndarray, "book"]  # the place of its set among these
    sets: int


@pytree
class _Programs:
    """The programs of one batch. The fields are all that shapes them, beside their arrays."""

    has_caplets: bool = static()
    rows: int = static()

    def tables(self, curves: Curves, model: DailyModel, pieces: Piece) -> Tabled:
        return jax.vmap(lambda piece: tabled(self.has_caplets, curves, model, piece))(pieces)

    def table_slopes(
        self, curves: Curves, model: DailyModel, pieces: Piece, by_tables: Tables
    ) -> tuple[CurveFactors, DailyModel]:
        market = IndexMarket(curves, vols={})

        def tables(coefficients: CurveFactors, model: DailyModel) -> Tables:
            return self.tables(on_curves(market, coefficients).curves, model, pieces).tables

        _, pull_back = jax.vjp(tables, market.factors().curves, model)
        return cast(tuple[CurveFactors, DailyModel], pull_back(by_tables))

    def values(self, model: DailyModel, normals: Normals, chunks: Chunks) -> ByRow:
        return path_values.summed_values(self.has_caplets, self.rows, model, normals, chunks)

    def shares(self, model: DailyModel, normals: Normals, chunks: Chunks, weights: ByRow) -> list[jax.Array]:
        return path_values.shares(self.has_caplets, model, normals, chunks, weights)

    def value_slopes(self, model: DailyModel, normals: Normals, chunks: Chunks, by_row: ByRow) -> BlockSlopes:
        return value_slopes(self.has_caplets, model, normals, chunks, by_row)


@dataclass(frozen=True, eq=False)
class TableEngine(Engine[Commitments]):
    """Values deals in the model of their netting sets, in every state on every date."""

    is_paged = True
    prices_options = False  # it has no version in single precision

    plan: Plan
    has_caplets: bool

    @property
    def vols(self) -> tuple[str, ...]:
        return ()

    def value(self, batch: Batch[Commitments], market: MarketData, scenarios: Scenarios | None = None) -> Valuation:
        return TabledDeals(self, batch, market)


class SumSlopes(NamedTuple):
    """The slopes of one sum over the paths, and each deal's share of another."""

    curves: dict[str, Float[ndarray, "coefficients"]]  # by index
    model: DailyModel
    shares: Float[ndarray, "book"]

    def plus(self, other: "SumSlopes") -> "SumSlopes":
        """Returns the sum with those of other deals."""
        curves = self.curves | {name: slopes + self.curves.get(name, 0) for name, slopes in other.curves.items()}
        return SumSlopes(curves, jax.tree.map(np.add, self.model, other.model), self.shares + other.shares)


class TabledDeals(Valuation[Commitments]):
    """The tables of a batch. Its prices are those of the shared model."""

    def __init__(self, engine: TableEngine, batch: Batch[Commitments], market: MarketData) -> None:
        super().__init__(batch, market)
        plan = self._plan = engine.plan
        self.sets, place = np.unique(plan.set_of_deal[batch.rows], return_inverse=True)
        self._used_rows = len(self.sets) * len(plan.days)
        self._programs = _Programs(engine.has_caplets, round_size(self._used_rows, _LEAST_ROWS))
        self._curves = market.index_markets[batch.index].curves
        self._model = plan.model.up_to(int(last_days(batch.deals).max()))
        self._classes = list(cut(batch.deals, plan.days, first_rows=place * len(plan.days)))

        layouts = [Layout.of(own.pieces) for own in self._classes]
        days = np.unique(np.concatenate([np.ravel(read) for layout in layouts for read in layout.days]))
        self._prices = np.zeros(len(batch.rows))
        chunks = []
        for own, layout in zip(self._classes, layouts, strict=True):
            count = len(own.owner)
            contents = _padded((self._tables(own), layout.among(days)), round_size(count, _LEAST_PIECES))
            chunks.append(Chunk(np.array(count), *contents))
        days = np.pad(days, (0, round_size(len(days), _LEAST_DAYS) - len(days)), mode="edge")
        with jax.enable_x64():  # they are sent to the device once, for all the blocks
            self._chunks: Chunks = jax.tree.map(jnp.asarray, Chunks(days, tuple(chunks)))
        self.figures["swap_npv"] = batch.weights * self._prices

    def _tables(self, own: Pieces) -> Tables:
        """Returns the tables of one class at its deals' sizes, and notes their prices and any errors."""
        shared = (self._programs, self._curves, self._model)
        parts = [call(_Programs.tables, *shared, some) for some in _in_calls(own, own.pieces)]
        found: Tabled = jax.tree.map(lambda *arrays: np.concatenate(arrays)[: len(own.owner)], *parts)
        deals, first_pieces = np.unique(own.owner, return_index=True)
        self._prices[deals] = found.first_value[first_pieces]
        cause = "rates are too volatile over this deal's life for the grid of an exposure; check the model's vol"
        self.notes.append(Note(self.batch.rows[np.unique(own.owner[found.is_too_volatile])], cause))
        return _scaled(found.tables, self.batch.weights[own.owner])

    def values(self) -> SetValues:
        """Returns the discounted value of the batch's deals in each of their `sets`, on every date and path."""
        sampling = self._plan.sampling
        blocks = [
            call(_Programs.values, self._programs, self._model, self._normals(block), self._chunks)[: self._used_rows]
            for block in sampling.blocks
        ]
        return sampling.joined(blocks).reshape(len(self.sets), -1, sampling.paths)

    def slopes_of_sum(self, by_value: SetValues, share_weights: SetValues, with_slopes: bool) -> SumSlopes:
        """Returns the slopes of Σ `by_value` · `values`, and each deal's part of Σ `share_weights` · `values`."""
        shares = np.zeros(len(self._plan.set_of_deal))
        for own, by_piece in zip(self._classes, self._over_blocks(_Programs.shares, share_weights), strict=True):
            np.add.at(shares, self.batch.rows[own.owner], by_piece[: len(own.owner)])
        if not with_slopes:
            return SumSlopes({}, jax.tree.map(np.zeros_like, self._plan.model), shares)

        total = self._over_blocks(_Programs.value_slopes, by_value)
        by_curves = jax.tree.map(np.zeros_like, IndexMarket(self._curves, {}).factors().curves)
        by_model = total.model
        for own, by_tables in zip(self._classes, total.tables, strict=True):
            by_unit_tables = _scaled(take(by_tables, slice(len(own.owner))), self.batch.weights[own.owner])
            for some in _in_calls(own, (own.pieces, by_unit_tables)):
                more = call(_Programs.table_slopes, self._programs, self._curves, self._model, *some)
                by_curves, by_model = jax.tree.map(np.add, (by_curves, by_model), more)
        flat = np.concatenate([array.ravel() for array in by_curves])
        return SumSlopes({self.batch.index: flat}, _padded(by_model, len(self._plan.model.H)), shares)

    def _over_blocks(self, program: Callable[..., Tree], weights: SetValues) -> Tree:
        """Returns the sum over the blocks of paths of what a program makes of some weights on the values."""
        sampling = self._plan.sampling
        by_row = weights[self.sets].reshape(self._used_rows, -1)

        def of_block(block: int) -> Tree:
            own_weights = _padded(sampling.of_block(by_row, block), self._programs.rows)
            return call(program, self._programs, self._model, self._normals(block), self._chunks, own_weights)

        return reduce(partial(jax.tree.map, np.add), map(of_block, sampling.blocks))

    def slopes(self) -> Slopes:
        raise TypeError("only sums over the paths are differentiated")

    def curve_slope_changes(self, direction: CurveFactors) -> ByCoefficient:
        raise TypeError("an exposure has no second derivatives")

    def _normals(self, block: int) -> Float[ndarray, "days pairs"]:
        return self._plan.sampling.normals(block, len(self._model.H))


def _in_calls(own: Pieces, tree: Tree) -> Iterator[Tree]:
    """Yields a tree that runs over the pieces of a class, in parts of one size. Zeros pad the last."""
    deal = own.pieces.deal
    size = max(1, _FLOWS_AT_ONCE // (deal.notification.shape[1] * deal.fixing.shape[1]))
    for first in range(0, len(own.owner), size):
        yield _padded(take(tree, slice(first, first + size)), size)


def _padded(tree: Tree, length: int) -> Tree:
    """Returns a tree with zeros added to the first axis of every array."""

    def padded(array: ndarray) -> ndarray:
        return np.concatenate([array, np.zeros((length - len(array), *array.shape[1:]), array.dtype)])

    return jax.tree.map(padded, tree)


def _scaled(tables: Tables, sizes: Float[ndarray, "pieces"]) -> Tables:
    """Returns tables with every amount multiplied by the size of its deal. It is its own transpose."""
    legs = tables.running.legs
    legs = legs._replace(values=legs.values * sizes[:, None, None], growth_value=legs.growth_value * sizes[:, None])
    dated = tables.dated._replace(by_state=tables.dated.by_state * sizes[:, None, None, None])
    return tables._replace(dated=dated, running=tables.running._replace(legs=legs))
