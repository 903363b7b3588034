"""Derivatives of a page's prices, stage by stage, each deal's apart.

A deal's slopes in the curves come from giving every deal a layer of its own in a stack of equal curves. Its slopes in
the vols come from a bump on each of its swaptions, with the lattice's weights beside it. So one gradient of the page's
total gives the slopes of all its deals.

A name such as `by_table` is the slope of the value in that thing. A change is a derivative as the curves move in a
given direction, so the change in a slope is a second derivative.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.calibration.instruments import VolBumps
from jaxlgm.calibration.moments.diagonal import Bumps, SwaptionFit
from jaxlgm.calibration.strategy import Strikes
from jaxlgm.legs.swaps import HeldSwap
from jaxlgm.market.market_data import CurveFactors, Factors, IndexMarket
from jaxlgm.numerics.lanes import Carry, Flags, roll_segment
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.paged.exercises import Conditions, PayoffTable
from jaxlgm.pricing.paged.page_payoffs import PagedOptions, PagePayoffs, page_payoffs
from jaxlgm.pricing.paged.swap_values import receiver_values

Calls = Float[Array, "ROWS steps lanes"]
PerStep = Float[Array, "steps lanes"]
Hazard = Float[Array, "knots deals"] | None  # None but for bonds

PRICED_SET = 0  # of a page's sets of payoffs, the one that gives the prices
_VALUE_ROW = 0  # of the figures that `roll_segment` returns


class DealSlopes(NamedTuple):
    """The slopes of each deal's value in all but the vols."""

    curves: Float[AnyArray, "coefficients deals"]  # of the projection curve, and then of the discount curve
    mean_reversion: Float[AnyArray, "deals"] | None = None
    hazard: Float[AnyArray, "knots deals"] = None  # for bonds


class NodeSlopes(NamedTuple):
    """The nodes of a vol lattice that each swaption reads, and the price's slope in each through that swaption."""

    nodes: Int[AnyArray, "corners swaptions"]
    slopes: Float[AnyArray, "corners swaptions"]


class SwaptionSlopes(NamedTuple):
    """The slopes of each deal's value through each of the swaptions that it is calibrated to."""

    time_value: Float[AnyArray, "swaptions"]
    vols: dict[str, NodeSlopes]  # by lattice


class SegmentSlopes(NamedTuple):
    """The slopes in the inputs of one segment of a rollback, or the changes in those slopes."""

    by_carry: Carry
    by_calls: Calls


def on_curves(market: IndexMarket, curves: CurveFactors) -> IndexMarket:
    """Returns the market with other coefficients in its curves."""
    return market.with_factors(Factors(curves, {}))


def swap_slopes(market: IndexMarket, swaps: HeldSwap) -> DealSlopes:
    """Returns the slopes of each receiver swap."""
    return DealSlopes(_by_deal(swap_curve_slopes(market, swaps)))


def swap_curve_slopes(market: IndexMarket, swaps: HeldSwap) -> CurveFactors:
    """Returns the slopes of each receiver swap in the shape of the curves, with the deals on a first axis."""
    stacks, layer = _layer_per_deal(market, len(swaps.fixed.slots.first))

    def total(stacks: CurveFactors) -> Float[Array, ""]:
        return receiver_values(on_curves(market, stacks).curves, layer, swaps).sum()

    return jax.grad(total)(stacks)


def linearised_total(options: PagedOptions, payoffs: PagePayoffs, by_table: PayoffTable) -> Float[Array, ""]:
    """Returns a sum that has the slopes of a page's value: the rollback is replaced by its linear part."""
    closed_forms = jnp.where(options.has_closed_form, payoffs.calls.european, 0)
    rolled_back = by_table * payoffs.tables[PRICED_SET]
    return rolled_back.sum() + closed_forms.sum() + payoffs.held[PRICED_SET].sum()


def option_slopes(
    rule: Strikes, market: IndexMarket, options: PagedOptions, conditions: Conditions, by_table: PayoffTable
) -> tuple[DealSlopes, SwaptionSlopes | None]:
    """Returns the slopes of each option with what it holds, given the rollback's slopes in the table of payoffs.

    There are no slopes through swaptions if σ is given.
    """
    stacks, layer = _layer_per_deal(market, len(options.mean_reversion))
    bumps = Bumps()
    if options.diagonal:
        zeros = jnp.zeros(len(options.diagonal.swaptions.slots.owner), by_table.dtype)
        bumps = Bumps(VolBumps(zeros, zeros), zeros)

    def total(
        stacks: CurveFactors, kappa: Float[Array, "deals"], hazard: Hazard, bumps: Bumps
    ) -> tuple[Float[Array, ""], SwaptionFit | None]:
        layered = conditions._replace(layer=layer, hazard=hazard)
        payoffs = page_payoffs(rule, on_curves(market, stacks), options._replace(mean_reversion=kappa), layered, bumps)
        return linearised_total(options, payoffs, by_table), payoffs.fit

    gradient = jax.grad(total, argnums=(0, 1, 2, 3), has_aux=True)
    (by_curves, by_kappa, by_hazard, by_bumps), fit = gradient(stacks, options.mean_reversion, conditions.hazard, bumps)
    by_deal = DealSlopes(curves=_by_deal(by_curves), mean_reversion=by_kappa, hazard=by_hazard)
    if fit is None:
        return by_deal, None
    return by_deal, _swaption_slopes(market, fit, by_bumps)


def segment_slopes(
    grid: Spectral, carry: Carry, calls: Calls, by_next: Carry, flags: Flags, by_value: PerStep
) -> SegmentSlopes:
    """Returns the slopes in a segment's carry and calls, given those in the carry after it and in each step's value."""

    def rolled(carry: Carry, calls: Calls) -> tuple[Carry, PerStep]:
        next_carry, figures = roll_segment(grid, carry, calls, flags)
        return next_carry, figures[_VALUE_ROW]

    _, pull_back = jax.vjp(rolled, carry, calls)
    return SegmentSlopes(*pull_back((by_next, by_value)))


def swap_slope_changes(market: IndexMarket, direction: CurveFactors, swaps: HeldSwap) -> DealSlopes:
    """Returns the change in `swap_slopes` as the curves move in a `direction`."""

    def slopes(curves: CurveFactors) -> DealSlopes:
        return swap_slopes(on_curves(market, curves), swaps)

    _, changes = jax.jvp(slopes, (market.factors().curves,), (direction,))
    return changes


def table_change(
    rule: Strikes,
    market: IndexMarket,
    direction: CurveFactors,
    options: PagedOptions,
    conditions: Conditions,
    hazard_change: Hazard,
) -> PayoffTable:
    """Returns the change in a page's table of payoffs as the curves move in a `direction`, and the hazard with them."""

    def table(curves: CurveFactors, hazard: Hazard) -> PayoffTable:
        payoffs = page_payoffs(rule, on_curves(market, curves), options, conditions._replace(hazard=hazard))
        return payoffs.tables[PRICED_SET]

    _, change = jax.jvp(table, (market.factors().curves, conditions.hazard), (direction, hazard_change))
    return change


def carry_change(grid: Spectral, inputs: tuple[Carry, Calls], changes: tuple[Carry, Calls], flags: Flags) -> Carry:
    """Returns the change in the carry after a segment, given the changes in the carry before it and in its calls."""

    def rolled(carry: Carry, calls: Calls) -> Carry:
        next_carry, _ = roll_segment(grid, carry, calls, flags)
        return next_carry

    _, change = jax.jvp(rolled, inputs, changes)
    return change


def segment_slope_changes(
    grid: Spectral,
    inputs: tuple[Carry, Calls, Carry],
    changes: tuple[Carry, Calls, Carry],
    flags: Flags,
    by_value: PerStep,
) -> tuple[Carry, SegmentSlopes]:
    """Returns the slopes in a segment's carry, which the segment before needs, and the changes in all its slopes.

    The `inputs` are the `carry`, `calls` and `by_next` of `segment_slopes`, and the `changes` are theirs.
    """
    slopes, slope_changes = jax.jvp(partial(segment_slopes, grid, flags=flags, by_value=by_value), inputs, changes)
    return slopes.by_carry, slope_changes


def option_slope_changes(
    rule: Strikes,
    market: IndexMarket,
    direction: CurveFactors,
    options: PagedOptions,
    conditions: Conditions,
    hazard_change: Hazard,
    by_table: PayoffTable,
    by_table_change: PayoffTable,
) -> DealSlopes:
    """Returns the change in each option's slopes in the curves and the hazard, as the curves move in a `direction`."""

    def slopes(curves: CurveFactors, hazard: Hazard, by_table: PayoffTable) -> DealSlopes:
        moved = on_curves(market, curves)
        by_deal, _ = option_slopes(rule, moved, options, conditions._replace(hazard=hazard), by_table)
        return by_deal._replace(mean_reversion=None)

    inputs = (market.factors().curves, conditions.hazard, by_table)
    _, changes = jax.jvp(slopes, inputs, (direction, hazard_change, by_table_change))
    return changes


def _layer_per_deal(market: IndexMarket, deals: int) -> tuple[CurveFactors, Int[Array, "deals"]]:
    """Returns a stack of equal copies of each curve, and each deal's layer in it."""
    stacks = tuple(jnp.broadcast_to(curve, (deals, *curve.shape)) for curve in market.factors().curves)
    return stacks, jnp.arange(deals, dtype=jnp.int32)


def _by_deal(stacks: CurveFactors) -> Float[Array, "coefficients deals"]:
    """Returns the slopes in the stacks of curves as one matrix, with a column for each deal."""
    return jnp.hstack([stack.reshape(len(stack), -1) for stack in stacks]).T


def _swaption_slopes(market: IndexMarket, fit: SwaptionFit, by_bumps: Bumps) -> SwaptionSlopes:
    """Returns the slopes in the swaptions' bumps, with each vol's shared among the nodes that it is read from."""
    moneyness = fit.quotes.strike - fit.quotes.forward
    coordinates = {"atm": fit.pillars, "smile": (*fit.pillars, moneyness)}
    vols = {}
    for name, lattice in market.vols["swaption"].lattices.items():
        nodes, weights = lattice.stencil(*coordinates[name])
        vols[name] = NodeSlopes(nodes, weights * getattr(by_bumps.vols, name))
    return SwaptionSlopes(by_bumps.time_value, vols)
