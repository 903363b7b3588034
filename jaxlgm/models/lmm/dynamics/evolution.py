"""Predictor-corrector steps of displaced lognormal forwards or co-terminal swap rates, for many paths at once.

A *step* runs from one rate's fixing to the next. A path takes each step in one *move*, but for the first, which it
takes in several. Matrix products ask for the highest precision, since an accelerator may otherwise round their inputs.
"""

import operator
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.models.lmm.dynamics.structure import Rates, Roots, Scalar, growths_from_swaps, swap_rates

PerPath = Float[Array, "paths"]
Paths = Float[Array, "rates paths"]
Root = Float[Array, "rates factors"]
Draws = Float[Array, "factors paths"]  # the independent standard normals of one move
Step = Int[Array, ""]
Share = Scalar | float  # of a step's variance

# From this many rates to a factor, the recursive drift is faster than one matrix product.
_RECURSIVE_RATES_PER_FACTOR = 16

# The first step runs from today to the first call, which may be decades. In one move its drift is so rough that a
# 25-year option's vol is off by 0.4 bp, or by 10 bp for the SMM in the terminal measure. Four moves leave 0.03 bp.
FIRST_MOVES = 4


def moves(steps: int) -> tuple[Int[Array, "moves"], Float[Array, "moves"]]:
    """Returns the step that each move of a path belongs to, and its share of that step's variance."""
    step_of_move = jnp.maximum(jnp.arange(1 - FIRST_MOVES, steps), 0)
    shares = jnp.where(step_of_move == 0, 1 / FIRST_MOVES, 1.0)
    return step_of_move, shares


def driftless_changes(root: Root, normals: Draws) -> Paths:
    """Returns the changes of the shifted log rates over one move, if the rates themselves were martingales."""
    return jnp.matmul(root, normals, precision="highest") - (root**2).sum(-1, keepdims=True) / 2


class State(NamedTuple):
    """Where each path stands after a move."""

    shifted: Paths  # the model's rates, plus the shift
    account: PerPath  # what one unit on the first date has been rolled into, up to this step's date


class _SwapLadder(NamedTuple):
    """A co-terminal swap's annuity and the bond on its start, in units of the last bond, and how they move."""

    annuity: PerPath
    bond: PerPath
    annuity_loadings: Float[Array, "factors paths"]
    bond_loadings: Float[Array, "factors paths"]
    numeraire_loadings: Float[Array, "factors paths"]  # of the logarithm of the earliest bond that is still alive


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MarketModel:
    """A LIBOR market model, or a co-terminal swap market model, in the spot or the terminal measure.

    Both kinds are described by their forwards. The swap market model turns those into swap rates, and their roots into
    the swap rates' by Hull and White's frozen weights.
    """

    rates: Rates
    first_bond: Scalar  # today's value of one unit on the first date
    roots: Roots  # of the covariance of the shifted log forwards in each step
    of_swaps: bool = field(default=False, metadata={"static": True})  # the swap market model
    terminal: bool = field(default=False, metadata={"static": True})  # the last bond is the numeraire

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of steps and of factors."""
        steps, _, factors = self.roots.shape[-3:]  # a batch of models has an axis of deals before these
        return steps, factors

    def start(self, paths: int) -> State:
        """Returns today's state, repeated for each path."""
        today = swap_rates(self.rates.forwards, self.rates.accruals) if self.of_swaps else self.rates.forwards
        shifted = jnp.broadcast_to((today + self.rates.shift)[:, None], (len(today), paths))
        return State(shifted, account=jnp.ones(paths, today.dtype))

    def growths(self, state: State) -> Paths:
        """Returns 1 + accrual · forward, for each period on each path."""
        unshifted = state.shifted - self.rates.shift
        if self.of_swaps:
            return growths_from_swaps(unshifted, self.rates.accruals)
        return 1 + self.rates.accruals[:, None] * unshifted

    def deflator(self, state: State, step: Step) -> PerPath:
        """Returns today's value, on each path, of one unit paid on the step's date."""
        if not self.terminal:
            return self.first_bond / state.account
        growths_today = 1 + self.rates.accruals * self.rates.forwards
        is_alive = (jnp.arange(len(growths_today)) >= step)[:, None]
        last_bond_today = self.first_bond / growths_today.prod()
        growth_to_end = jnp.where(is_alive, self.growths(state), 1).prod(0)
        return last_bond_today * growth_to_end

    def step(self, state: State, step: Step, normals: Draws, share: Share = 1.0) -> State:
        """Returns the state after a step. Only the first, in which nothing accrues, may be taken a share at a time."""
        root = self.root(step, share)
        return self.moved(state, step, root, driftless_changes(root, normals))

    def run(self, normals: Float[Array, "steps factors paths"]) -> State:
        """Returns the state after the last step, when every step is taken in one move."""

        def advance(state: State, move: tuple[Step, Draws]) -> tuple[State, None]:
            step, draws = move
            return self.step(state, step, draws), None

        steps = jnp.arange(len(normals))
        final_state, _ = lax.scan(advance, self.start(normals.shape[-1]), (steps, normals))
        return final_state

    def root(self, step: Step, share: Share = 1.0) -> Root:
        """Returns the root for the model's own rates over a share of a step. Rates already fixed have rows of zeros."""
        roots = jnp.matmul(self.rates.to_swaps(), self.roots, precision="highest") if self.of_swaps else self.roots
        is_alive = jnp.arange(roots.shape[1]) >= step
        return share**0.5 * roots[step] * is_alive[:, None]

    def moved(self, state: State, step: Step, root: Root, changes: Paths) -> State:
        """Returns the state after a move in which the shifted log rates have these `changes`, and their drift.

        The drift is the mean of that at the move's start and that at its predicted end.
        """
        starting_drift = self.drift(state.shifted, step, root)
        predicted = state.shifted * jnp.exp(changes + starting_drift)
        ending_drift = self.drift(predicted, step, root)
        corrected = predicted * jnp.exp((ending_drift - starting_drift) / 2)
        if self.terminal:
            return State(corrected, state.account)
        return State(corrected, state.account * self.rolled(state, step))

    def rolled(self, state: State, step: Step) -> PerPath:
        """Returns the growth from the date before to this step's date, which is known as the step begins."""
        return jnp.where(step > 0, self.growths(state)[step - 1], 1)

    def drift(self, shifted: Paths, step: Step, root: Root) -> Paths:
        """Returns the relative drift of the shifted rates over a move whose covariance has this `root`."""
        if self.of_swaps:
            return self._swap_drift(shifted, step, root)
        accruals = self.rates.accruals[:, None]
        # The slope of the logarithm of each period's growth in its shifted log forward.
        weights = accruals * shifted / (1 + accruals * (shifted - self.rates.shift))
        rate_count, factors = root.shape
        if rate_count >= _RECURSIVE_RATES_PER_FACTOR * factors:
            return recursive_drift(weights, root, self.terminal)
        return matrix_drift(weights, root, self.terminal)

    def _swap_drift(self, shifted: Paths, step: Step, root: Root) -> Paths:
        """Returns the relative drift of the shifted co-terminal swap rates.

        Each rate is a martingale when its annuity is the numeraire. So its drift is its covariance with the logarithm
        of the numeraire over that annuity. Bonds, annuities and their loadings are built up from the end.
        """

        def add_period(later: _SwapLadder, period: tuple[Array, Array, Array, Array]) -> tuple[_SwapLadder, PerPath]:
            shifted_rate, accrual, loadings, is_alive = period
            annuity = later.annuity + accrual * later.bond
            annuity_loadings = later.annuity_loadings + accrual * later.bond_loadings
            swap_rate = shifted_rate - self.rates.shift
            bond = 1 + swap_rate * annuity
            bond_loadings = swap_rate * annuity_loadings + shifted_rate * annuity * loadings[:, None]
            numeraire_loadings = later.numeraire_loadings
            if not self.terminal:
                numeraire_loadings = jnp.where(is_alive, bond_loadings / bond, numeraire_loadings)
            terminal_drift = -(loadings[:, None] * annuity_loadings).sum(0) / annuity
            return _SwapLadder(annuity, bond, annuity_loadings, bond_loadings, numeraire_loadings), terminal_drift

        no_loadings = jnp.zeros((root.shape[1], shifted.shape[1]), shifted.dtype)
        at_end = _SwapLadder(
            annuity=jnp.zeros_like(shifted[0]),
            bond=jnp.ones_like(shifted[0]),
            annuity_loadings=no_loadings,
            bond_loadings=no_loadings,
            numeraire_loadings=no_loadings,
        )
        periods = (shifted, self.rates.accruals, root, jnp.arange(len(root)) >= step)
        at_start, terminal_drifts = lax.scan(add_period, at_end, periods, reverse=True)
        if self.terminal:
            return terminal_drifts
        return terminal_drifts + jnp.matmul(root, at_start.numeraire_loadings, precision="highest")


def matrix_drift(weights: Paths, root: Root, terminal: bool) -> Paths:
    """Returns the forwards' relative drifts by one matrix product.

    In the spot measure a forward's drift is Σ covariance · weight over the rates up to and including it. In the
    terminal measure it is minus that sum over the later rates.
    """
    covariance = jnp.matmul(root, root.T, precision="highest")
    counted = -jnp.triu(covariance, 1) if terminal else jnp.tril(covariance)
    return jnp.matmul(counted, weights, precision="highest")


def recursive_drift(weights: Paths, root: Root, terminal: bool) -> Paths:
    """Returns the drifts of `matrix_drift` by a running sum for each factor (Jäckel, section VIII).

    Its cost goes with rates × factors, and not with the square of the rates.
    """

    def add_rate(sums: Float[Array, "factors paths"], rate: tuple[PerPath, Array]) -> tuple[Array, PerPath]:
        weight, loadings = rate
        loadings = loadings[:, None]
        sums_with_rate = sums + loadings * weight
        # The few factors are added one at a time, which keeps the whole step elementwise in the paths.
        if terminal:
            return sums_with_rate, -reduce(operator.add, loadings * sums)
        return sums_with_rate, reduce(operator.add, loadings * sums_with_rate)

    no_sums = jnp.zeros((root.shape[1], weights.shape[1]), weights.dtype)
    _, drifts = lax.scan(add_rate, no_sums, (weights, root), reverse=terminal)
    return drifts
