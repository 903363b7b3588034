"""Predictor-corrector steps of displaced lognormal forwards or co-terminal swap rates, for many paths at once."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm.models.lmm.dynamics.structure import Rates, growths, swap_rates

PerPath = Float[Array, "paths"]
Paths = Float[Array, "rates paths"]
Root = Float[Array, "rates factors"]
Share = Float[Array, ""] | float  # of a step's variance

_FEW_FACTORS = 16  # rates to a factor, from which the recursive drift beats one matrix product

# The first step runs from today to the first call, which may be decades. In one move its drift is so rough that a
# 25-year option's vol is off by 0.4 bp, or by 10 bp for the SMM in the terminal measure. Four moves leave 0.03 bp.
FIRST_MOVES = 4


def moves(steps: int) -> tuple[Int[Array, "moves"], Float[Array, "moves"]]:
    """The step that each move of a path belongs to, and its share of that step's variance."""
    owners = jnp.maximum(jnp.arange(1 - FIRST_MOVES, steps), 0)
    return owners, jnp.where(owners == 0, 1 / FIRST_MOVES, 1.0)


class State(NamedTuple):
    shifted: Paths  # the model's rates, plus the shift
    account: PerPath  # what one unit on the first date has been rolled into, up to this step's date


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MarketModel:
    rates: Rates
    first_bond: Float[Array, ""]  # today's value of one unit on the first date
    roots: Float[Array, "steps rates factors"]  # of the covariance of the shifted log forwards in each step
    of_swaps: bool = field(default=False, metadata={"static": True})  # the swap market model
    terminal: bool = field(default=False, metadata={"static": True})  # the last bond is the numeraire

    @property
    def shape(self) -> tuple[int, int]:
        """The steps and the factors."""
        return self.roots.shape[-3], self.roots.shape[-1]

    def start(self, paths: int) -> State:
        forwards, accruals, shift = self.rates
        rates = swap_rates(forwards, accruals) if self.of_swaps else forwards
        return State(jnp.broadcast_to((rates + shift)[:, None], (len(rates), paths)), jnp.ones(paths, rates.dtype))

    def growths(self, state: State) -> Paths:
        """1 + accrual · forward."""
        rates, accruals = state.shifted - self.rates.shift, self.rates.accruals
        return growths(rates, accruals) if self.of_swaps else 1 + accruals[:, None] * rates

    def deflator(self, state: State, step: Int[Array, ""]) -> PerPath:
        """Today's value, on each path, of one unit paid on the step's date."""
        if not self.terminal:
            return self.first_bond / state.account
        today = 1 + self.rates.accruals * self.rates.forwards
        alive = (jnp.arange(len(today)) >= step)[:, None]
        return self.first_bond / today.prod() * jnp.where(alive, self.growths(state), 1).prod(0)

    def step(
        self, state: State, step: Int[Array, ""], normals: Float[Array, "factors paths"], share: Share = 1.0
    ) -> State:
        """The state after a step. Only the first step, in which nothing accrues, may be taken a share at a time."""
        root = self.root(step, share)
        move = jnp.matmul(root, normals, precision="highest") - (root**2).sum(-1, keepdims=True) / 2
        return self.moved(state, step, root, move)

    def run(self, normals: Float[Array, "steps factors paths"]) -> State:
        draws = jnp.arange(len(normals)), normals
        return lax.scan(lambda state, draw: (self.step(state, *draw), None), self.start(normals.shape[-1]), draws)[0]

    def root(self, step: Int[Array, ""], share: Share = 1.0) -> Root:
        root = jnp.matmul(self.rates.to_swaps(), self.roots, precision="highest") if self.of_swaps else self.roots
        return share**0.5 * root[step] * (jnp.arange(root.shape[1]) >= step)[:, None]

    def moved(self, state: State, step: Int[Array, ""], root: Root, move: Paths) -> State:
        """`move` is that of the logarithms, but for the drift."""
        early = self.drift(state.shifted, step, root)
        predicted = state.shifted * jnp.exp(move + early)
        corrected = predicted * jnp.exp((self.drift(predicted, step, root) - early) / 2)
        return State(corrected, state.account if self.terminal else state.account * self.rolled(state, step))

    def rolled(self, state: State, step: Int[Array, ""]) -> PerPath:
        """The growth from the date before to this step's date, which is known as the step begins."""
        return jnp.where(step > 0, self.growths(state)[step - 1], 1)

    def drift(self, shifted: Paths, step: Int[Array, ""], root: Root) -> Paths:
        """The relative drift of the shifted rates over a move whose covariance has this `root`."""
        if self.of_swaps:
            return self._swap_drift(shifted, step, root)
        accruals = self.rates.accruals[:, None]
        weights = accruals * shifted / (1 + accruals * (shifted - self.rates.shift))
        drift = recursive_drift if root.shape[0] >= _FEW_FACTORS * root.shape[1] else matrix_drift
        return drift(weights, root, self.terminal)

    def _swap_drift(self, shifted: Paths, step: Int[Array, ""], root: Root) -> Paths:
        """Each rate is a martingale beside its annuity. Bonds, annuities and their loadings are built from the end."""

        def earlier(later: tuple[Array, ...], rate: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
            (annuity, bond, on_annuity, on_bond, on_first), (own, accrual, loading, is_alive) = later, rate
            annuity, on_annuity = annuity + accrual * bond, on_annuity + accrual * on_bond
            bond = 1 + (own - self.rates.shift) * annuity
            on_bond = (own - self.rates.shift) * on_annuity + own * annuity * loading[:, None]
            on_first = on_first if self.terminal else jnp.where(is_alive, on_bond / bond, on_first)
            return (annuity, bond, on_annuity, on_bond, on_first), -(loading[:, None] * on_annuity).sum(0) / annuity

        zero, zeros = jnp.zeros_like(shifted[0]), jnp.zeros((root.shape[1], shifted.shape[1]), shifted.dtype)
        each = (shifted, self.rates.accruals, root, jnp.arange(len(root)) >= step)
        (*_, on_first), drift = lax.scan(earlier, (zero, zero + 1, zeros, zeros, zeros), each, reverse=True)  # type: ignore[arg-type]
        return drift if self.terminal else drift + jnp.matmul(root, on_first, precision="highest")


def matrix_drift(weights: Paths, root: Root, terminal: bool) -> Paths:
    """Σ covariance · weight: over the rates up to each, or less that over the later ones."""
    covariance = jnp.matmul(root, root.T, precision="highest")
    return jnp.matmul(-jnp.triu(covariance, 1) if terminal else jnp.tril(covariance), weights, precision="highest")


def recursive_drift(weights: Paths, root: Root, terminal: bool) -> Paths:
    """The same by a running sum for each factor, at a cost of rates × factors (Jäckel, section VIII)."""

    def add(sums: Array, rate: tuple[Array, Array]) -> tuple[Array, Array]:
        weight, loading = rate[0], rate[1][:, None]
        added = sums + loading * weight
        return added, -sum(loading * sums) if terminal else sum(loading * added)  # type: ignore[return-value]

    return lax.scan(
        add, jnp.zeros((root.shape[1], weights.shape[1]), weights.dtype), (weights, root), reverse=terminal
    )[1]
