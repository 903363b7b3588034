"""Payoffs and claims made of coupons that hold options. Structured swaps and the products of caplets share them."""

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
from jaxlgm.gaussian.optionlets import Optionlets
from jaxlgm.gaussian.state import Exercises, deviation
from jaxlgm.legs.observations import Observations
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times
from jaxlgm.pricing.claims import Claim, ClosedForm, GridNeeds, ModelFlows
from jaxlgm.pricing.payoffs import Calibrated, Payoff

# A caplet that is fixed on a call date leaves a whole kink in the payoff there, and a range only one day's step.
_LEAST_POINTS_FOR_CAPLETS = 192
_LEAST_POINTS_FOR_DIGITALS = 96
_BOUNDARIES = 2  # a floor or a cap bends an exercise's value enough for it to pay at both ends, or only in between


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
            least_points=_LEAST_POINTS_FOR_CAPLETS if self.coupons.vanillas else _LEAST_POINTS_FOR_DIGITALS,
        )

    def roll_back(self, solver: GridSolver) -> Rollback:
        payoffs = self._payoffs(solver)
        zeta = deviation(self.zeta) ** 2
        density = jnp.asarray(solver.density, zeta.dtype)
        in_the_money = jax.vmap(lambda payoff: positive_part(payoff, density, roots=_BOUNDARIES).weights)(payoffs)
        rollback = solver.rollback(zeta, payoffs, roots=_BOUNDARIES)
        return rollback._replace(europeans=solver.mean(payoffs * in_the_money))

    def exercise_gains(self, solver: GridSolver) -> Float[Array, "calls points"]:
        def step(later: Array, call: tuple[Array, Array]) -> tuple[Array, Array]:
            payoff, elapsed = call
            waiting = solver.expected(later, elapsed)
            return jnp.maximum(payoff, waiting), payoff - waiting

        payoffs = self._payoffs(solver)
        elapsed = elapsed_times(deviation(self.zeta) ** 2)
        _, gains = lax.scan(step, jnp.zeros_like(payoffs[0]), (payoffs, elapsed), reverse=True)
        return gains

    def _payoffs(self, solver: GridSolver) -> Float[Array, "calls points"]:
        """Each coupon is valued on the last call that delivers it, and is then stepped back to the earlier ones."""
        exercises = self.flows.exercises(self.zeta)
        zeta = deviation(self.zeta) ** 2
        coupons, zeta_of_coupon = self._centred_coupons(exercises)
        by_coupon = coupons.values(jnp.asarray(solver.nodes, zeta.dtype), zeta_of_coupon, solver.spacing)
        belongs = (self.last_call == jnp.arange(len(zeta))[:, None]).astype(zeta.dtype)
        by_call = jnp.matmul(belongs, by_coupon, precision="highest")
        return exercises.payoffs(solver.nodes, solver.reach) + solver.accumulated(zeta, by_call)

    def _centred_coupons(self, exercises: Exercises) -> tuple[Optionlets, Float[Array, "observations"]]:
        """Returns the coupons with H shifted as that of the flows is, and ζ on each one's last call."""
        H = jnp.where(self.last_call >= 0, self.coupons.H - exercises.centre(), 0)
        call = jnp.maximum(self.last_call, 0).astype(jnp.int32)
        return self.coupons._replace(H=H), deviation(self.zeta)[call] ** 2
