"""The options of a compiled book that are priced on their flows: one loop over the chunks of each size class.

The deals of a chunk share their grids, and a branch in the loop picks those. So a class is calibrated by one piece of
code, however many grids its deals need.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray
from jaxlgm.calibration.problem import Fit
from jaxlgm.devices.grouping import groups, take
from jaxlgm.devices.placement import current_placement
from jaxlgm.engines.flows.flow_deals import FlowDeals
from jaxlgm.engines.settled_deals import COMPILE_AGAIN, error, instrument_checks, is_quoted, warning, with_price_checks
from jaxlgm.gaussian.state import deviation
from jaxlgm.interfaces.settled import (
    Calibrations,
    DealItems,
    InstrumentColumns,
    ModelColumns,
    Outcome,
    PointSlopes,
    Positions,
    Repricing,
    Settled,
    has_failed,
)
from jaxlgm.interfaces.valuation import NO_GRID, DealGrids, Gridded
from jaxlgm.market.market_data import Factors, IndexMarket
from jaxlgm.numerics.solver import GridSolver, inherited_shares
from jaxlgm.pricing import derivatives
from jaxlgm.pricing.claims import Claim, ClosedForm
from jaxlgm.pricing.description import standard_scale
from jaxlgm.pricing.grids import Kinks, Ladder, Rungs, grid_error
from jaxlgm.pricing.payoffs import Check, Deal, InModel, Recipe, in_model, prepare

Result = TypeVar("Result")
Scalar = Float[Array, ""]

# The series for a grid's payoffs is cut where it ceases to matter at the grid's reach. So many deviations further out,
# its remainder is up to a hundred times as large, which is still under the default tolerance.
_SPARE_REACH = 0.25


class DealNeeds(NamedTuple):
    """What each deal asks of its grid."""

    dates: Int[AnyArray, "deals"]  # on which it is rolled back
    allowance: Float[AnyArray, "deals"]  # its tolerance, as a multiple of the run's
    cost: Int[AnyArray, "deals"]  # the size of its largest array
    least: Int[AnyArray, "deals"]  # the fewest deals in a chunk


@pytree
class _Choice:
    """The grid of each chunk."""

    branch: Int[AnyArray, "*chunks"]  # a position in `solvers`
    solvers: tuple[GridSolver | None, ...] = static()  # None stands for the closed form

    @classmethod
    def of(cls, rungs: Rungs, ladder: Ladder) -> "_Choice":
        used, branch = np.unique(rungs, return_inverse=True)
        return cls(branch, tuple(None if rung == NO_GRID else ladder.solvers[rung] for rung in used))

    def map(self, function: Callable[..., Result], *per_deal: object) -> Result:
        """Returns `function(solver, *deal)` for each deal of one chunk."""
        return lax.switch(self.branch, [jax.vmap(partial(function, solver)) for solver in self.solvers], *per_deal)


class _Chunk(NamedTuple):
    """Some deals that share their grids. Outside the loop, each array has the chunks on a first axis."""

    deals: Deal
    needs: DealNeeds
    for_price: _Choice
    for_gamma: _Choice


@pytree
class SettledChunks:
    """The options of one batch."""

    positions: Positions
    chunks: _Chunk
    recipe: Recipe = static()
    tolerance_bp: float = static()

    @classmethod
    def of(cls, gridded: Gridded[FlowDeals], recipe: Recipe, ladder: Ladder, tolerance_bp: float) -> "SettledChunks":
        batch = gridded.batch
        grids = cast(DealGrids, gridded.grids)
        members, is_deal = _chunk_members(grids)
        chunks = _Chunk(
            deals=take(batch.deals.deal, members),
            needs=cast(DealNeeds, take(grids.needs, members)),
            for_price=_Choice.of(grids.price[members[:, 0]], ladder),
            for_gamma=_Choice.of(grids.gamma[members[:, 0]], ladder),
        )
        positions = Positions(batch.rows[members], batch.weights[members] * is_deal, batch.index, batch.engine.vols)
        return cls(positions, chunks, recipe, tolerance_bp)

    def outcome(self, repricing: Repricing, with_slopes: bool) -> Outcome:
        """Returns the values of all the chunks."""

        def of_chunk(inputs: tuple[_Chunk, Array]) -> tuple[Array, Array, tuple[Check, ...], PointSlopes | None]:
            chunk, rows = inputs
            values, errors, checks = self._priced(lax.stop_gradient(repricing), chunk, rows)
            if not with_slopes:
                return values, errors, checks, None

            def claims(factors: Factors, kappa: Float[Array, "deals"]) -> Claim:
                return jax.vmap(lambda *own: self._in_own_model(repricing, *own).claim)(chunk.deals, factors, kappa)

            own_claims, carry_back = jax.vjp(
                claims, *repricing.each_deals_own(self.positions, rows, ~has_failed(checks))
            )
            by_claims = _claim_slopes(chunk.for_price, chunk.for_gamma, own_claims)
            return values, errors, checks, PointSlopes(*carry_back(by_claims))

        return Outcome(self.positions, *lax.map(of_chunk, (self.chunks, self.positions.rows)))

    def calibrations(self, repricing: Repricing, is_priced: Bool[Array, "book"]) -> Calibrations:
        """Returns each deal's model and instruments."""

        def of_deal(row: Array, is_deal: Array, deal: Deal, factors: Factors, kappa: Scalar) -> Calibrations:
            model = self._in_own_model(repricing, deal, factors, kappa).calibrated.model
            time = deal.option.calls.expiry
            is_call = jnp.arange(len(time)) < deal.option.count
            models = _items(row, is_deal & is_call, ModelColumns(time, *standard_scale(model, time)))
            if model.fit is None:
                return Calibrations(models, instruments=None)
            pillars, quotes = model.fit.pillars, model.fit.quotes
            vols = (model.fit.market_vol, model.fit.model_vol)
            columns = InstrumentColumns(pillars.expiry, pillars.tenor, quotes.forward, quotes.strike, *vols)
            return Calibrations(models, _items(row, is_deal & model.fit.used, columns))

        @jax.checkpoint
        def of_chunk(inputs: tuple[Deal, Positions]) -> Calibrations:
            deals, positions = inputs
            own = repricing.each_deals_own(positions, positions.rows, is_priced[positions.rows])
            return jax.vmap(of_deal)(positions.rows, positions.weights != 0, deals, *own)

        return lax.map(of_chunk, (self.chunks.deals, self.positions))

    def _in_own_model(self, repricing: Repricing, deal: Deal, factors: Factors, kappa: Scalar) -> InModel:
        market: IndexMarket = repricing.market(self.positions).with_factors(factors)
        return in_model(self.recipe, market, _with_mean_reversion(deal, kappa))

    def _priced(self, repricing: Repricing, chunk: _Chunk, rows: Array) -> tuple[Array, Array, tuple[Check, ...]]:
        """Returns the values of a chunk's deals, their estimated grid errors, and the checks on them."""
        deals = jax.vmap(_with_mean_reversion)(chunk.deals, repricing.point.mean_reversion[rows])
        prepared = jax.vmap(partial(prepare, self.recipe, repricing.market(self.positions)))(deals)
        values, errors, is_too_narrow = chunk.for_price.map(
            _solved, prepared.claim, prepared.closed_form, chunk.needs.dates
        )
        checks = (
            *(_fit_checks(prepared.fit, self.recipe.calibrator.sought) if prepared.fit else ()),
            *prepared.checks,
            error(is_too_narrow, f"rates are too volatile for the grid that was settled; {COMPILE_AGAIN}"),
        )
        return values, errors, with_price_checks(checks, values, errors, self.tolerance_bp, chunk.needs.allowance)


@pytree
class SettledFlows(Settled):
    """The chunks of every batch."""

    batches: tuple[SettledChunks, ...]

    @classmethod
    def of(cls, batches: Sequence[SettledChunks]) -> "SettledFlows":
        all_deals = [batch.chunks.deals for batch in batches]
        return cls(
            most_dates=int(max(deals.option.count.max() for deals in all_deals)),
            most_instruments=int(max(np.max(sum(one.count for one in deals.instruments)) for deals in all_deals)),
            batches=tuple(batches),
        )

    def outcomes(self, repricing: Repricing, with_slopes: bool) -> list[Outcome]:
        return [batch.outcome(repricing, with_slopes) for batch in self.batches]

    def calibrations(self, repricing: Repricing, is_priced: Bool[Array, "book"]) -> list[Calibrations]:
        return [batch.calibrations(repricing, is_priced) for batch in self.batches]


def _chunk_members(grids: DealGrids) -> tuple[Int[ndarray, "chunks deals"], Bool[ndarray, "chunks deals"]]:
    """Returns the deals of each chunk, and which are not padding. A chunk is filled with copies of its last deal."""
    needs = cast(DealNeeds, grids.needs)
    alike = groups(grids.price - NO_GRID, grids.gamma - NO_GRID)
    most = max(map(len, alike))
    usual = current_placement().chunk_size(int(needs.cost.max()), int(needs.least.max()), most)
    size = math.ceil(most / math.ceil(most / usual))
    places = [np.arange(size * math.ceil(len(deals) / size)).reshape(-1, size) for deals in alike]
    members = [deals.take(own, mode="clip") for deals, own in zip(alike, places, strict=True)]
    is_deal = [own < len(deals) for deals, own in zip(alike, places, strict=True)]
    return np.concatenate(members), np.concatenate(is_deal)


def _with_mean_reversion(deal: Deal, kappa: Scalar) -> Deal:
    """Returns a deal with another κ. A curve that the run gives for κ or H moves in parallel, by as much.

    The calibration already gives such a curve the derivatives of κ, so here it takes only the change in value.
    """
    curve = deal.parameters.h
    if curve is not None:
        change = lax.stop_gradient(kappa) - deal.parameters.mean_reversion
        curve = curve._replace(mean_reversions=curve.mean_reversions + change)
    return deal._replace(parameters=deal.parameters._replace(mean_reversion=kappa, h=curve))


def _solved(
    solver: GridSolver | None, claim: Claim, closed_form: ClosedForm, dates: Int[Array, ""]
) -> tuple[Scalar, Scalar, Bool[Array, ""]]:
    """Returns a deal's value as `solve_claims` finds it, its estimated error, and whether its grid is too narrow."""
    if solver is None:
        return claim.held_value() + closed_form.least, jnp.zeros(()), jnp.array(False)
    rollback = claim.roll_back(solver)
    option = jnp.maximum(rollback.value, closed_form.least)
    if rollback.europeans is not None:
        option = jnp.maximum(option, rollback.europeans.max())

    def total(per_date: Float[Array, "dates"]) -> Scalar:
        return jnp.where(jnp.arange(len(per_date)) < dates, per_date, 0).sum()

    steps = jnp.sqrt(jnp.maximum(1 - inherited_shares(deviation(claim.zeta) ** 2), 0))
    estimate = grid_error(jnp, solver, total, steps, closed_form.reach, Kinks(rollback.kinks, rollback.stray))
    return claim.held_value() + option, estimate, closed_form.reach > solver.reach + _SPARE_REACH


def _fit_checks(fit: Fit, sought: str) -> Iterator[Check]:
    """Yields the checks on the calibrations of a chunk. `sought` names the model in an error."""

    def any_of_deal(flags: Bool[Array, "deals swaptions"]) -> Bool[Array, "deals"]:
        return (flags & fit.used).any(-1)

    yield from instrument_checks(any_of_deal, fit.quotes, fit.held_level)
    is_unexplained = any_of_deal(~fit.converged) & ~any_of_deal(~is_quoted(fit.quotes))
    yield error(is_unexplained, f"no {sought} gives the market price of an instrument")
    yield warning(any_of_deal(fit.infeasible), "H or ζ would have to fall, so the nearest feasible model is used")
    if fit.strikes_settled is not None:
        yield warning(~fit.strikes_settled, "the strikes did not converge to the exercise boundary")


def _items(row: Int[Array, ""], is_used: Bool[Array, "items"], columns: tuple) -> DealItems:
    """Returns the items of one deal, with those that are used numbered in turn."""
    return DealItems(jnp.full(len(is_used), row), jnp.cumsum(is_used) - 1, is_used, columns)


@jax.custom_jvp
def _claim_slopes(for_price: _Choice, for_gamma: _Choice, claims: Claim) -> Claim:
    """Returns the slopes of a chunk's prices in their claims. They change as they do on the grids for gamma."""
    return for_price.map(derivatives.rollback_gradient, claims)


@_claim_slopes.defjvp
def _claim_slopes_jvp(primals: tuple[_Choice, _Choice, Claim], tangents: tuple[object, object, Claim]) -> tuple:
    _, for_gamma, claims = primals
    return _claim_slopes(*primals), for_gamma.map(derivatives.rollback_gradient_change, claims, tangents[-1])
