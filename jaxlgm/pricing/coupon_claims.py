"""The claims of coupons that hold options: their value in closed form, or their rollback with the calls."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import PerCall
from jaxlgm.gaussian.grid_coupons import GridCoupons
from jaxlgm.gaussian.optionlets import Optionlets
from jaxlgm.gaussian.state import Exercises, deviation
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing.claims import Claim, ClosedForm, GridNeeds, ModelFlows, gains_over_waiting

Coupons = TypeVar("Coupons")
PerReading = Float[Array, "observations"]

# An option that is fixed on or soon after a call date leaves a kink or a step in the payoff there. On fewer points,
# hardly any deal with such a feature near its exercise boundary meets the usual tolerance.
_LEAST_POINTS = 192

# The quadrature at an exercise boundary takes the payoff to be smooth. How far it is not is measured by its differences
# of this order, and costs as much as an untreated kink of so many times their size. Both factors are fitted to random
# deals. That of digitals is smaller, since their error falls faster as the grid is refined.
_ROUGHNESS_ORDER = 8
_ROUGHNESS_OF_VANILLAS = 0.14
_ROUGHNESS_OF_DIGITALS = 0.033

# A floor and a cap each bend an exercise's value, so that it has three pieces, and each can cross zero.
BOUNDARIES = 3

# So many readings are valued at a time, which keeps their values on a grid within a core's cache.
_BLOCK = 128


@pytree
class KnownValue(Claim):
    """A claim that is valued in closed form."""

    option: Float[Array, ""]
    held: Float[Array, ""]

    def held_value(self) -> Float[Array, ""]:
        return self.held

    def closed_form(self) -> ClosedForm:
        return ClosedForm(least=self.option, reach=jnp.zeros_like(self.option))

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return GridNeeds(needs_grid=np.zeros(len(calls), bool), numbers_per_point=0, fixed_numbers=1)

    def roll_back(self, solver: GridSolver) -> Rollback:
        raise TypeError("a claim in closed form asks for no grid")


@pytree
class CouponClaim(Claim, ABC):
    """Each exercise delivers fixed flows, and the coupons of that call and of every later one. It is for LGM."""

    flows: ModelFlows
    last_call: Float[Array, "observations"]  # that delivers each coupon; −1 if none does
    held: Float[Array, ""]

    @property
    @abstractmethod
    def has_digitals(self) -> bool:
        """Whether its coupons' options are digitals, and not vanillas."""

    @abstractmethod
    def coupons_by_call(self, solver: GridSolver) -> Float[Array, "calls points"]:
        """Returns for each call the value on its grid of the coupons whose `last_call` it is."""

    def held_value(self) -> Float[Array, ""]:
        return self.held

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return GridNeeds(
            needs_grid=calls > 0,
            numbers_per_point=self.last_call.shape[-1],
            fixed_numbers=self.flows.values[0].size,
            least_points=_LEAST_POINTS,
        )

    def roll_back(self, solver: GridSolver) -> Rollback:
        payoffs = self._payoffs(solver)
        zeta = deviation(self.zeta) ** 2
        density = jnp.asarray(solver.density, zeta.dtype)
        in_the_money = jax.vmap(lambda payoff: positive_part(payoff, density, roots=BOUNDARIES).weights)(payoffs)
        rollback = solver.rollback(zeta, payoffs, roots=BOUNDARIES)
        factor = _ROUGHNESS_OF_DIGITALS if self.has_digitals else _ROUGHNESS_OF_VANILLAS
        stray = rollback.stray + factor * _roughness(solver, *lax.stop_gradient((zeta, payoffs)))
        return rollback._replace(stray=stray, europeans=solver.mean(payoffs * in_the_money))

    def exercise_gains(self, solver: GridSolver) -> Float[Array, "calls points"]:
        return gains_over_waiting(solver, deviation(self.zeta) ** 2, self._payoffs(solver))

    def _payoffs(self, solver: GridSolver) -> Float[Array, "calls points"]:
        """Each coupon is valued on the last call that delivers it, and is then stepped back to the earlier ones."""
        accumulated = solver.accumulated(deviation(self.zeta) ** 2, self.coupons_by_call(solver))
        return self.flows.payoffs(self.zeta, solver) + accumulated


@pytree
class CouponBermudan(CouponClaim):
    """The claim of coupons that read the index."""

    coupons: Optionlets  # signed for the exerciser

    @property
    def has_digitals(self) -> bool:
        return self.coupons.digitals is not None

    def closed_form(self) -> ClosedForm:
        exercises = self.flows.exercises(self.zeta)
        coupons, zeta = self._centred_coupons(exercises)
        reach = jnp.maximum(exercises.reach(), jnp.abs(coupons.H * deviation(zeta)).max())
        return ClosedForm(least=jnp.zeros_like(reach), reach=reach)

    def coupons_by_call(self, solver: GridSolver) -> Float[Array, "calls points"]:
        coupons, zeta_of_coupon = self._centred_coupons(self.flows.exercises(self.zeta))
        on_grid = GridCoupons.of(coupons, zeta_of_coupon, solver.spacing)
        nodes = jnp.asarray(solver.nodes, self.last_call.dtype)
        return totals_by_call(lambda some: some.values(nodes), on_grid, self.last_call, len(self.zeta))

    def _centred_coupons(self, exercises: Exercises) -> tuple[Optionlets, Float[Array, "observations"]]:
        """Returns the coupons with H shifted as that of the flows is, and ζ on each one's last call."""
        H = jnp.where(self.last_call >= 0, self.coupons.H - exercises.centre(), 0)
        call = jnp.maximum(self.last_call, 0).astype(jnp.int32)
        return self.coupons._replace(H=H), deviation(self.zeta)[call] ** 2


def totals_by_call(
    values_of: Callable[[Coupons], Float[Array, "block nodes"]],
    coupons: Coupons,
    last_call: PerReading,
    calls: int,
    block: int = _BLOCK,
) -> Float[Array, "calls nodes"]:
    """Returns for each call the sum of the values of the coupons whose `last_call` it is, a `block` at a time."""

    def totals(coupons: Coupons, last_call: Float[Array, "block"]) -> Float[Array, "calls nodes"]:
        belongs = (last_call == jnp.arange(calls)[:, None]).astype(last_call.dtype)
        return jnp.matmul(belongs, values_of(coupons), precision="highest")

    if len(last_call) <= block:
        return totals(coupons, last_call)

    @jax.checkpoint  # a gradient values each block again, which is faster than keeping every block's steps
    def add_block(so_far: Array, block: tuple[Coupons, Array]) -> tuple[Array, None]:
        return so_far + totals(*block), None

    block_size = math.gcd(len(last_call), block)
    blocks = jax.tree.map(lambda column: column.reshape(-1, block_size, *column.shape[1:]), (coupons, last_call))
    by_call, _ = lax.scan(add_block, jnp.zeros_like(jax.eval_shape(totals, coupons, last_call)), blocks)
    return by_call


def _roughness(solver: GridSolver, zeta: PerCall, payoffs: Float[Array, "calls points"]) -> Float[Array, ""]:
    """Returns how far from smooth the payoffs are at the exercise boundaries, in the units of a `Rollback`'s kinks.

    Where a boundary falls among the nodes is as good as random, so the calls add up in squares.
    """
    inner = slice(_ROUGHNESS_ORDER // 2, -_ROUGHNESS_ORDER // 2)  # the nodes on which a difference is centred
    payoffs = lax.optimization_barrier(payoffs)  # or XLA finds each again for every difference that reads it
    differences = jnp.diff(payoffs, _ROUGHNESS_ORDER)
    by_node = jnp.abs(differences) * jnp.asarray(solver.density[inner], payoffs.dtype)
    by_cell = (by_node[:, 1:] + by_node[:, :-1]) / 2
    is_exercised = gains_over_waiting(solver, zeta, payoffs)[:, inner] > 0
    by_call = jnp.where(is_exercised[:, 1:] != is_exercised[:, :-1], by_cell, 0).sum(-1)
    return jnp.linalg.norm(by_call) / solver.spacing
