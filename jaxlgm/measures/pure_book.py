"""A settled book as pure functions of its quotes.

Deals are independent, so one reverse pass finds the slopes of every deal in the factors that it reads. The derivative
of the prices is defined as the product with those slopes. A whole Jacobian then costs about as much as one gradient,
and second derivatives are the derivatives of the slopes.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Bool, Float
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray, DealFlags
from jaxlgm.interfaces.settings import LARGEST_MEAN_REVERSION
from jaxlgm.interfaces.settled import (
    Calibrations,
    DealItems,
    InstrumentColumns,
    ModelColumns,
    Outcome,
    Point,
    PointSlopes,
    Positions,
    Repricing,
    Settled,
)
from jaxlgm.interfaces.valuation import Gridded
from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_tree import MEAN_REVERSION, QuoteTree
from jaxlgm.market.quoted_market import CURVE, QuotedMarket
from jaxlgm.numerics.sealed import sealed, underivable

Columns = TypeVar("Columns", ModelColumns, InstrumentColumns)
PerDeal = Float[Array, "book"]
Flags = Bool[Array, "book"]
Problems = dict[str, Flags]  # by their messages
DealSlopes = list[tuple[Positions, PointSlopes]]

_FAILED_BEFORE = "the deal failed when the book was compiled; the table `prices` says why"
_WARNED_BEFORE = "the deal has a warning that does not depend on the quotes; the table `prices` gives it"
_BAD_KAPPA = "mean_reversion is not a number between −100% and 100%"
_BAD_CURVE = "no curve reprices the quotes for {index}, or one of them is over 50% or not a number"
_BAD_VOLS = "the {kind} vols of {index} hold something that is not a number, or cannot be stripped"

_NO_THIRD_DERIVATIVE = "a compiled book's npv has first and second derivatives only"
_NO_SECOND_DERIVATIVE = "a compiled book's calibration has first derivatives only"


class Findings(NamedTuple):
    """What one valuation finds for each deal."""

    values: PerDeal
    grid_errors: PerDeal  # per unit of notional
    errors: Problems
    warnings: Problems

    @property
    def has_error(self) -> Flags:
        return any_of(self.errors.values(), self.values)


@pytree
class PureBook:
    """All that a book's functions need beside the quotes, in NumPy."""

    market: QuotedMarket
    parts: tuple[Settled, ...]
    mean_reversion: Float[AnyArray, "book"]  # as it was settled
    readers: dict[tuple[str, str], Bool[AnyArray, "book"]]  # of each part of the market, by the keys of `is_faulty`
    has_model: Bool[AnyArray, "book"]
    has_failed: Bool[AnyArray, "book"]
    has_standing_warning: Bool[AnyArray, "book"]

    @classmethod
    def of(
        cls,
        batches: Sequence[Gridded],
        market: MarketData,
        mean_reversion: Float[ndarray, "book"],
        has_failed: DealFlags,
        has_standing_warning: DealFlags,
    ) -> "PureBook":
        """Returns the book of some settled batches. A deal that has a model takes its κ from its batch."""
        mean_reversion = mean_reversion.copy()
        has_model = np.zeros_like(has_failed)
        readers: dict[tuple[str, str], DealFlags] = defaultdict(partial(np.zeros_like, has_failed))
        vols_read: dict[str, set[str]] = defaultdict(set)
        by_engine = defaultdict(list)
        for gridded in batches:
            batch = gridded.batch
            by_engine[type(batch.engine)].append(gridded)
            vols_read[batch.index].update(batch.engine.vols)
            for name in market.curve_names(batch.index):
                readers[name, CURVE][batch.rows] = True
            for kind in batch.engine.vols:
                readers[batch.index, kind][batch.rows] = True
            if batch.engine.prices_options:
                has_model[batch.rows] = True
                mean_reversion[batch.rows] = batch.engine.mean_reversions(batch.deals)
        return cls(
            market=QuotedMarket.of(market, vols_read),
            parts=tuple(engine.settle(own) for engine, own in by_engine.items()),
            mean_reversion=mean_reversion,
            readers=dict(readers),
            has_model=has_model,
            has_failed=has_failed,
            has_standing_warning=has_standing_warning,
        )

    def npv(self, quotes: QuoteTree) -> PerDeal:
        """Returns each deal's value, or NaN if it fails."""
        point, faults = self._point(quotes)
        values, has_error = _values(self, point)
        return jnp.where(any_of(faults.values(), values) | (has_error > 0), jnp.nan, values)

    def findings(self, quotes: QuoteTree) -> Findings:
        """Returns each deal's grid error and problems, with no derivatives. A deal that fails has no warnings."""
        return self._findings(*self._point(lax.stop_gradient(quotes)))

    def calibrations(self, quotes: QuoteTree) -> tuple[ModelColumns, InstrumentColumns]:
        """Returns each deal's model and instruments, in matrices with a row for each deal that are padded with NaN."""
        point, faults = self._point(quotes)
        is_priced = ~self._findings(lax.stop_gradient(point), faults).has_error
        found = sealed(_calibrations, _NO_SECOND_DERIVATIVE)((self, is_priced), point)
        dates = max((part.most_dates for part in self.parts), default=0)
        instruments = max((part.most_instruments for part in self.parts), default=0)
        return (
            _matrices(ModelColumns, [one.models for one in found], is_priced, dates),
            _matrices(InstrumentColumns, [one.instruments for one in found if one.instruments], is_priced, instruments),
        )

    def at_point(self, point: Point, with_slopes: bool) -> tuple[Findings, DealSlopes]:
        """Returns what the engines find, and the deals' slopes if they are asked for."""
        outcomes = [one for part in self.parts for one in part.outcomes(self.repricing(point), with_slopes)]
        slopes = [(outcome.positions, outcome.slopes) for outcome in outcomes if outcome.slopes is not None]
        return _gathered(outcomes, len(self.has_failed)), slopes

    def repricing(self, point: Point) -> Repricing:
        """Returns what the engines read."""
        return Repricing(point, self.market.settled, self.mean_reversion)

    def _findings(self, point: Point, faults: Problems) -> Findings:
        found, _ = self.at_point(point, with_slopes=False)
        is_faulty = any_of(faults.values(), found.values)  # and so it was valued on the settled quotes
        found = found._replace(errors=faults | {text: raised & ~is_faulty for text, raised in found.errors.items()})
        warnings = {_WARNED_BEFORE: self.has_standing_warning, **found.warnings}
        return found._replace(warnings={text: raised & ~found.has_error for text, raised in warnings.items()})

    def _point(self, quotes: QuoteTree) -> tuple[Point, Problems]:
        """Returns the factors and κ that the quotes give, and the deals that fail before they are valued."""
        moved = self.market.moved(quotes)
        kappa = quotes[MEAN_REVERSION]
        is_good_kappa = jnp.abs(kappa) < LARGEST_MEAN_REVERSION
        faults = {_FAILED_BEFORE: self.has_failed, _BAD_KAPPA: self.has_model & ~is_good_kappa}
        for (index, kind), is_reader in self.readers.items():
            text = (_BAD_CURVE if kind == CURVE else _BAD_VOLS).format(index=index, kind=kind)
            faults[text] = is_reader & moved.is_faulty[index, kind]
        return Point(moved.factors, jnp.where(is_good_kappa, kappa, self.mean_reversion)), faults


def any_of(flags: Iterable[Flags], like: PerDeal) -> Flags:
    """Returns which deals have any of some flags, of which there may be none."""
    return jnp.stack([jnp.zeros_like(like, bool), *flags]).any(0)


def _calibrations(book_and_priced: tuple[PureBook, Flags], point: Point) -> list[Calibrations]:
    book, is_priced = book_and_priced
    return [one for part in book.parts for one in part.calibrations(book.repricing(point), is_priced)]


def _gathered(outcomes: Sequence[Outcome], deals: int) -> Findings:
    """Returns the outcomes of the engines in the book's order. A deal's value is the sum of its parts."""
    values = grid_errors = jnp.zeros(deals)
    errors: Problems = {}
    warnings: Problems = {}
    for outcome in outcomes:
        weights = outcome.positions.weights
        rows = jnp.where(weights != 0, outcome.positions.rows, deals)  # padding falls outside, and is dropped
        values = values.at[rows].add(weights * outcome.values, mode="drop")
        grid_errors = grid_errors.at[rows].add(outcome.grid_errors, mode="drop")
        for check in outcome.checks:
            problems = errors if check.fatal else warnings
            so_far = problems.get(check.text, jnp.zeros(deals, bool))
            problems[check.text] = so_far | jnp.zeros(deals, bool).at[rows].set(check.is_raised, mode="drop")
    return Findings(values, grid_errors, errors, warnings)


def _matrices(kind: type[Columns], lists: Sequence[DealItems[Columns]], is_priced: Flags, width: int) -> Columns:
    """Returns some deals' items as a matrix for each of their columns."""
    deals = len(is_priced)
    matrices = [jnp.full((deals, width), jnp.nan)] * len(kind._fields)
    for items in lists:
        rows = jnp.where(items.is_used & is_priced[items.row], items.row, deals)  # the others are dropped
        matrices = [
            matrix.at[rows, items.position].set(column, mode="drop")
            for matrix, column in zip(matrices, items.columns, strict=True)
        ]
    return kind(*matrices)


@jax.custom_jvp
def _values(book: PureBook, point: Point) -> tuple[PerDeal, PerDeal]:
    """Returns each deal's value, and one if it has an error or else zero."""
    found, _ = book.at_point(underivable(point, _NO_THIRD_DERIVATIVE), with_slopes=False)
    return found.values, found.has_error.astype(float)


@partial(_values.defjvp, symbolic_zeros=True)
def _values_jvp(primals: tuple[PureBook, Point], tangents: tuple[object, Point]) -> tuple[tuple, tuple]:
    book, point = primals
    _, move = tangents
    found, slopes = sealed(partial(PureBook.at_point, with_slopes=True), _NO_THIRD_DERIVATIVE)(book, point)
    values = _with_slopes(lax.stop_gradient(found.values), slopes, point)
    return (values, found.has_error.astype(float)), (_changes(slopes, move, values), jnp.zeros_like(values))


@jax.custom_jvp
def _with_slopes(values: PerDeal, slopes: DealSlopes, point: Point) -> PerDeal:
    """Returns the `values`, with the derivatives in the `point` that their `slopes` give."""
    return values


@partial(_with_slopes.defjvp, symbolic_zeros=True)
def _with_slopes_jvp(
    primals: tuple[PerDeal, DealSlopes, Point], tangents: tuple[object, object, Point]
) -> tuple[PerDeal, PerDeal]:
    values, slopes, _ = primals
    return _with_slopes(*primals), _changes(slopes, tangents[-1], values)


def _changes(slopes: DealSlopes, move: Point, like: PerDeal) -> PerDeal:
    """Returns the change in each deal's value along a move. The slopes in what stands still are then never computed."""
    changes = jnp.zeros_like(like)
    for positions, own in slopes:
        moved = move.factors[positions.index]
        read = moved._replace(vols={kind: moved.vols[kind] for kind in positions.vols})
        terms = [
            jnp.tensordot(by_factor, change, change.ndim, precision="highest")
            for by_factor, change in zip(jax.tree.leaves(own.factors), jax.tree.leaves(read), strict=True)
            if not isinstance(change, SymbolicZero)
        ]
        if own.mean_reversion is not None and not isinstance(move.mean_reversion, SymbolicZero):
            terms.append(own.mean_reversion * move.mean_reversion[positions.rows])
        if terms:
            changes = changes.at[positions.rows].add(positions.weights * sum(terms))
    return changes
