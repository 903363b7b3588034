"""Derivatives of a page's prices, stage by stage, each deal's apart.

A deal's slopes in the curves come from giving every deal a layer of its own in a stack of equal curves. Its slopes in
the vols come from a bump on each of its swaptions, with the lattice's weights beside it.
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
from jaxlgm.pricing.paged.page_payoffs import PagedOptions, page_payoffs
from jaxlgm.pricing.paged.swap_values import receiver_values

Calls = Float[Array, "ROWS steps lanes"]
PerStep = Float[Array, "steps lanes"]


class DealSlopes(NamedTuple):
    curves: Float[AnyArray, "coefficients deals"]  # of the projection curve, and then of the discount curve
    mean_reversion: Float[AnyArray, "deals"] | None = None
    hazard: Float[AnyArray, "knots deals"] = None  # for bonds


class NodeSlopes(NamedTuple):
    """The nodes of a vol lattice that each swaption reads, and the price's slope in each through that swaption."""

    nodes: Int[AnyArray, "corners swaptions"]
    slopes: Float[AnyArray, "corners swaptions"]


class SwaptionSlopes(NamedTuple):
    time_value: Float[AnyArray, "swaptions"]
    vols: dict[str, NodeSlopes]  # by lattice


def on_curves(market: IndexMarket, curves: CurveFactors) -> IndexMarket:
    """Returns the market with other coefficients in its curves."""
    return market.with_factors(Factors(curves, {}))


def _one_layer_each(market: IndexMarket, deals: int) -> tuple[CurveFactors, Int[Array, "deals"]]:
    """Returns a stack of equal curves, and each deal's layer in it."""
    stacks = tuple(jnp.broadcast_to(each, (deals, *each.shape)) for each in market.factors().curves)
    return stacks, jnp.arange(deals, dtype=jnp.int32)


def _by_deal(stacks: CurveFactors) -> Float[Array, "coefficients deals"]:
    return jnp.hstack([stack.reshape(len(stack), -1) for stack in stacks]).T


def swap_slopes(market: IndexMarket, swaps: HeldSwap) -> DealSlopes:
    """Returns the slopes of each receiver swap."""
    stacks, layer = _one_layer_each(market, len(swaps.fixed.slots.first))

    def total(stacks: CurveFactors) -> Float[Array, ""]:
        return receiver_values(on_curves(market, stacks).curves, layer, swaps).sum()

    return DealSlopes(_by_deal(jax.grad(total)(stacks)))


def option_slopes(
    rule: Strikes, market: IndexMarket, options: PagedOptions, conditions: Conditions, by_table: PayoffTable
) -> tuple[DealSlopes, SwaptionSlopes | None]:
    """Returns the slopes of each option with what it holds, given the rollback's slopes in the table of payoffs."""
    stacks, layer = _one_layer_each(market, len(options.mean_reversion))
    bumps = Bumps()
    if options.diagonal:
        zeros = jnp.zeros(len(options.diagonal.swaptions.slots.owner), by_table.dtype)
        bumps = Bumps(VolBumps(zeros, zeros), zeros)

    def total(
        stacks: CurveFactors, kappa: Array, hazard: Array | None, bumps: Bumps
    ) -> tuple[Array, SwaptionFit | None]:
        own = conditions._replace(layer=layer, hazard=hazard)
        found = page_payoffs(rule, on_curves(market, stacks), options._replace(mean_reversion=kappa), own, bumps)
        closed_forms = jnp.where(options.has_closed_form, found.calls.european, 0)
        return (by_table * found.tables[0]).sum() + closed_forms.sum() + found.held[0].sum(), found.fit

    inputs = (stacks, options.mean_reversion, conditions.hazard, bumps)
    (by_curves, by_kappa, by_hazard, by_bumps), fit = jax.grad(total, (0, 1, 2, 3), has_aux=True)(*inputs)
    return DealSlopes(_by_deal(by_curves), by_kappa, by_hazard), fit and _swaption_slopes(market, fit, by_bumps)


def _swaption_slopes(market: IndexMarket, fit: SwaptionFit, by_bumps: Bumps) -> SwaptionSlopes:
    points = {"atm": fit.pillars, "smile": (*fit.pillars, fit.quotes.strike - fit.quotes.forward)}
    vols = {}
    for name, lattice in market.vols["swaption"].lattices.items():
        nodes, weights = lattice.stencil(*points[name])
        vols[name] = NodeSlopes(nodes, weights * getattr(by_bumps.vols, name))
    return SwaptionSlopes(by_bumps.time_value, vols)


def segment_slopes(
    grid: Spectral, carry: Carry, calls: Calls, by_next: Carry, flags: Flags, by_value: PerStep
) -> tuple[Carry, Calls]:
    """Returns the slopes in a segment's carry and calls, given those in the carry after it and in each step's value."""

    def rolled(carry: Carry, calls: Calls) -> tuple[Carry, PerStep]:
        after, figures = roll_segment(grid, carry, calls, flags)
        return after, figures[0]

    by_carry, by_calls = jax.vjp(rolled, carry, calls)[1]((by_next, by_value))
    return by_carry, by_calls


# Each function below gives the change in one stage as the curves move in a direction.


def swap_slope_changes(market: IndexMarket, direction: CurveFactors, swaps: HeldSwap) -> DealSlopes:
    def slopes(curves: CurveFactors) -> DealSlopes:
        return swap_slopes(on_curves(market, curves), swaps)

    return jax.jvp(slopes, (market.factors().curves,), (direction,))[1]


def table_change(
    rule: Strikes,
    market: IndexMarket,
    direction: CurveFactors,
    options: PagedOptions,
    conditions: Conditions,
    hazard_change: Array | None,
) -> PayoffTable:
    def table(curves: CurveFactors, hazard: Array | None) -> PayoffTable:
        return page_payoffs(rule, on_curves(market, curves), options, conditions._replace(hazard=hazard)).tables[0]

    return jax.jvp(table, (market.factors().curves, conditions.hazard), (direction, hazard_change))[1]


def carry_change(grid: Spectral, inputs: tuple[Carry, Calls], changes: tuple[Carry, Calls], flags: Flags) -> Carry:
    return jax.jvp(lambda carry, calls: roll_segment(grid, carry, calls, flags)[0], inputs, changes)[1]


def segment_slope_changes(
    grid: Spectral, inputs: tuple[Carry, Calls, Carry], changes: tuple, flags: Flags, by_value: PerStep
) -> tuple[Carry, tuple[Carry, Calls]]:
    """Also returns the slopes in the segment's carry, which the next segment needs."""
    slopes, slope_changes = jax.jvp(partial(segment_slopes, grid, flags=flags, by_value=by_value), inputs, changes)
    return slopes[0], slope_changes


def option_slope_changes(
    rule: Strikes,
    market: IndexMarket,
    direction: CurveFactors,
    options: PagedOptions,
    conditions: Conditions,
    hazard_change: Array | None,
    by_table: PayoffTable,
    by_table_change: PayoffTable,
) -> DealSlopes:
    def slopes(curves: CurveFactors, hazard: Array | None, by_table: PayoffTable) -> DealSlopes:
        found = option_slopes(rule, on_curves(market, curves), options, conditions._replace(hazard=hazard), by_table)[0]
        return found._replace(mean_reversion=None)

    inputs = (market.factors().curves, conditions.hazard, by_table)
    return jax.jvp(slopes, inputs, (direction, hazard_change, by_table_change))[1]
