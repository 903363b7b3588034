"""Payoffs and claims made of coupons that hold options. Structured swaps and the products of caplets share them."""

import math
from abc import ABC

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray, DealFlags, PerCall, PerDeal
from jaxlgm.calibration.calibrate import with_padding_repeated
from jaxlgm.calibration.coupon_options import Rates, optionlets, structured_shifts, with_model_slopes
from jaxlgm.calibration.problem import FittedModel, Problem
from jaxlgm.gaussian.grid_coupons import GridCoupons
from jaxlgm.gaussian.optionlets import Optionlets
from jaxlgm.gaussian.state import Exercises, deviation
from jaxlgm.legs.observations import Observations
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing.claims import Claim, ClosedForm, GridNeeds, ModelFlows, gains_over_waiting
from jaxlgm.pricing.payoffs import Calibrated, Payoff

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
_BOUNDARIES = 3

# So many readings are valued at a time, which keeps their values on a grid within a core's cache.
_BLOCK = 128


@pytree
class CouponPayoff(Payoff, ABC):
    """A payoff whose coupons are set by readings of the index."""

    count: Int[AnyArray, ""]  # of the readings; the others are padding
    observations: Observations

    def in_model(self, problem: Problem, model: FittedModel) -> tuple[Optionlets, Rates]:
        """Returns the coupons in a model's terms, with the market's caplet vols if the strategy adjusts them."""
        caplets = problem.market.cube("caplet") if problem.strategy.adjusted else None
        return optionlets(problem.market.curves, caplets, model, self.observations, self.count)

    def strike_shifts(self, problem: Problem) -> PerCall:
        """With no calls there is no exercise to follow, and the instruments have strikes of their own."""
        return jnp.zeros_like(problem.flows.dates.start)

    def is_callable(self) -> DealFlags | bool:
        return False

    def coupon_signs(self) -> PerDeal | float:
        """Returns +1 for each deal of a batch whose long position receives the coupons, and −1 if it pays them."""
        return 1.0


@pytree
class OutrightCoupons(CouponPayoff):
    """Coupons that nobody can cancel."""

    in_swap: Float[AnyArray, ""]  # one if they belong to a swap, and zero if they are an option

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        coupons, _ = self.in_model(problem, calibrated.model)
        worth = coupons.value()
        return KnownValue(calibrated.model.zeta, option=(1 - self.in_swap) * worth, held=self.in_swap * worth)


@pytree
class CallableCoupons(CouponPayoff):
    """Coupons that each exercise delivers along with its plain flows."""

    in_swap: Float[AnyArray, ""]  # how many times a long position in the option also receives them in its swap

    def strike_shifts(self, problem: Problem) -> PerCall:
        direction = problem.option.direction
        shifts = structured_shifts(problem.market.curves, self.observations, self.count, direction, problem.flows)
        return with_padding_repeated(shifts, problem.option)

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        coupons, rates = self.in_model(problem, calibrated.model)
        held = self.in_swap * coupons.value()
        if problem.strategy.adjusted:
            coupons = with_model_slopes(coupons, rates)
        delivered = coupons._replace(annuity=problem.option.direction * coupons.annuity)
        return CouponBermudan(calibrated.model.zeta, calibrated.flows, delivered, self.observations.call, held)

    def is_callable(self) -> DealFlags | bool:
        return True

    def coupon_signs(self) -> PerDeal | float:
        return np.where(self.in_swap != 0, self.in_swap, 1)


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
class CouponBermudan(Claim):
    """Each exercise delivers fixed flows, and the coupons of that call and of every later one. It is for LGM."""

    flows: ModelFlows
    coupons: Optionlets  # signed for the exerciser
    last_call: Float[Array, "observations"]  # that delivers each coupon; −1 if none does
    held: Float[Array, ""]

    def held_value(self) -> Float[Array, ""]:
        return self.held

    def closed_form(self) -> ClosedForm:
        exercises = self.flows.exercises(self.zeta)
        coupons, zeta = self._centred_coupons(exercises)
        reach = jnp.maximum(exercises.reach(), jnp.abs(coupons.H * deviation(zeta)).max())
        return ClosedForm(least=jnp.zeros_like(reach), reach=reach)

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
        in_the_money = jax.vmap(lambda payoff: positive_part(payoff, density, roots=_BOUNDARIES).weights)(payoffs)
        rollback = solver.rollback(zeta, payoffs, roots=_BOUNDARIES)
        factor = _ROUGHNESS_OF_VANILLAS if self.coupons.vanillas else _ROUGHNESS_OF_DIGITALS
        stray = rollback.stray + factor * _roughness(solver, *lax.stop_gradient((zeta, payoffs)))
        return rollback._replace(stray=stray, europeans=solver.mean(payoffs * in_the_money))

    def exercise_gains(self, solver: GridSolver) -> Float[Array, "calls points"]:
        return gains_over_waiting(solver, deviation(self.zeta) ** 2, self._payoffs(solver))

    def _payoffs(self, solver: GridSolver) -> Float[Array, "calls points"]:
        """Each coupon is valued on the last call that delivers it, and is then stepped back to the earlier ones."""
        exercises = self.flows.exercises(self.zeta)
        zeta = deviation(self.zeta) ** 2
        coupons, zeta_of_coupon = self._centred_coupons(exercises)
        on_grid = GridCoupons.of(coupons, zeta_of_coupon, solver.spacing)
        by_call = _totals_by_call(on_grid, self.last_call, len(zeta), solver)
        return exercises.payoffs(solver.nodes, solver.reach) + solver.accumulated(zeta, by_call)

    def _centred_coupons(self, exercises: Exercises) -> tuple[Optionlets, Float[Array, "observations"]]:
        """Returns the coupons with H shifted as that of the flows is, and ζ on each one's last call."""
        H = jnp.where(self.last_call >= 0, self.coupons.H - exercises.centre(), 0)
        call = jnp.maximum(self.last_call, 0).astype(jnp.int32)
        return self.coupons._replace(H=H), deviation(self.zeta)[call] ** 2


def _totals_by_call(
    coupons: GridCoupons, last_call: Float[Array, "observations"], calls: int, solver: GridSolver
) -> Float[Array, "calls points"]:
    """Returns for each call the value on its grid of the coupons whose `last_call` it is."""
    nodes = jnp.asarray(solver.nodes, last_call.dtype)

    def totals(coupons: GridCoupons, last_call: Float[Array, "block"]) -> Float[Array, "calls points"]:
        belongs = (last_call == jnp.arange(calls)[:, None]).astype(nodes.dtype)
        return jnp.matmul(belongs, coupons.values(nodes), precision="highest")

    if len(last_call) <= _BLOCK:
        return totals(coupons, last_call)

    @jax.checkpoint  # a gradient values each block again, which is faster than keeping every block's steps
    def add_block(so_far: Array, block: tuple[GridCoupons, Array]) -> tuple[Array, None]:
        return so_far + totals(*block), None

    block_size = math.gcd(len(last_call), _BLOCK)
    blocks = jax.tree.map(lambda column: column.reshape(-1, block_size), (coupons, last_call))
    by_call, _ = lax.scan(add_block, jnp.zeros((calls, solver.points), nodes.dtype), blocks)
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
