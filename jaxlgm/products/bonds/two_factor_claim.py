"""A bond on its flows, and the rollback of its calls or puts on two factors.

The factors are x for rates, and y for the issuer's spread.
The first axis of the grid is the bond's whole risky rate, s = x + b y, which the exercise boundary always crosses.
The second is u = y − β s, with the β that makes the step into each date independent on the two axes. So a step is
one step of an ordinary solver along each axis, and an interpolation to the β of the step before.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray, DealFlags, PerCall
from jaxlgm.calibration.instruments import break_even_shifts
from jaxlgm.calibration.problem import Problem
from jaxlgm.gaussian.term_structures import ConstantReversion, ConstantVolatility
from jaxlgm.gaussian.two_factors import Covariance, TwoFactors
from jaxlgm.legs.flows import Dates, Flows
from jaxlgm.numerics.interpolation import lagrange
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.claims import Claim, ClosedForm, GridNeeds
from jaxlgm.pricing.payoffs import Calibrated, Payoff
from jaxlgm.products.bonds.payments import Payments, Redemptions

Plane = Float[Array, "points across"]

_ACROSS = Spectral(24, 5.5)  # the value is smooth along u, since the boundary hardly moves with it
_APART = 1e-14  # of variance a year, which keeps s apart from y when rates have no vol
_LEAST_STEP = 1e-9  # of ζ; a smaller step of s is rounding, and gives no β


@pytree
class BondPayoff(Payoff):
    """A bond's payments, and what each of its calls or puts pays in their place."""

    count: Int[AnyArray, ""]  # of the payments; the others are padding
    payments: Payments
    redemptions: Redemptions
    direction: Float[AnyArray, ""]  # +1 if the issuer can call, −1 if the holder can put, and 0 if neither
    spread: Float[AnyArray, ""]  # added to every discount rate, in the calibration too

    def is_callable(self) -> DealFlags:
        return self.direction != 0

    def strike_shifts(self, problem: Problem) -> PerCall:
        """The issuer's credit and the bond's spread count in each exercise's value."""
        payments, redemptions = self._independent_values(problem)
        exercises = _by_call(self.payments.call, payments, redemptions)
        shifts = break_even_shifts(Flows(Dates(self.redemptions.pay, self.payments.pay), exercises))
        return shifts * (self.direction != 0)

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        credit = problem.parameters.credit
        assert credit
        H = calibrated.model.H
        expiry = problem.option.calls.expiry
        end = self.payments.pay.max()
        G = ConstantReversion(credit.mean_reversion, end)  # is to y what H is to x
        hazard_variance = ConstantVolatility(credit.mean_reversion, credit.volatility / (1 - credit.recovery), end)
        flow_times = [jnp.minimum(flows.pay, flows.survive) for flows in (self.payments, self.redemptions)]
        times = jnp.concatenate([*flow_times, expiry])
        factors = TwoFactors.of(H, calibrated.model.variance, G, hazard_variance, credit.correlation, times)

        # b is the ratio of the two loadings over the later half of the callable life, and both are centred within that.
        later_half = jnp.stack([(expiry[0] + end) / 2, end])
        (first_h, last_h), (first_g, last_g) = lax.stop_gradient((H.at(later_half), G.at(later_half)))
        b = (last_g - first_g) / (last_h - first_h)
        middle = (later_half[0] + end) / 2
        centre_h, centre_g = lax.stop_gradient((H.at(middle), G.at(middle)))

        def loaded(flows: Payments | Redemptions, independent_value: Array) -> LoadedFlows:
            on_s = H.at(flows.pay) - centre_h
            on_y = G.at(flows.survive) - centre_g - b * on_s
            return LoadedFlows(independent_value * factors.convexity(flows.pay, flows.survive), flows.pay, on_s, on_y)

        payments, redemptions = self._independent_values(problem)
        covariance = factors.covariance(expiry)
        s_axis = (1, b)
        return BondClaim(
            zeta=covariance.between(s_axis, s_axis) + _APART * expiry,
            covariance=covariance.between(s_axis, (0, 1)),
            spread_variance=covariance.yy,
            payments=loaded(self.payments, payments),
            last_call=self.payments.call,
            redemptions=loaded(self.redemptions, redemptions),
            direction=self.direction,
        )

    def _independent_values(self, problem: Problem) -> tuple[Float[Array, "payments"], PerCall]:
        """Returns today's values of the payments, and minus those of the redemptions, with no correlation."""
        credit = problem.parameters.credit
        assert credit
        hazard, _ = problem.hazard

        def worth(flows: Payments | Redemptions, amounts: Array) -> Array:
            discount = problem.market.curves.discounting.discount(flows.pay)
            return amounts * discount * jnp.exp(-hazard.at(flows.survive) - self.spread * flows.pay)

        is_payment = jnp.arange(len(self.payments.pay)) < self.count
        amounts = self.payments.amount * jnp.where(self.payments.recovered, credit.recovery, 1) * is_payment
        is_call = jnp.arange(len(self.redemptions.pay)) < problem.option.count
        return worth(self.payments, amounts), worth(self.redemptions, -self.redemptions.amount * is_call)


class LoadedFlows(NamedTuple):
    """Flows that depend on survival, with their loadings on s and on y."""

    value: Float[Array, "flows"]
    time: Float[Array, "flows"]
    on_s: Float[Array, "flows"]
    on_y: Float[Array, "flows"]

    def at_spread(self, spread: Float[Array, ""]) -> "LoadedFlows":
        """Returns the flows with a spread added to every discount rate."""
        return self._replace(value=self.value * jnp.exp(-spread * self.time))


class _Step(NamedTuple):
    """What the rollback needs on one date."""

    payoff: Plane
    elapsed_along: Float[Array, ""]  # to the next date, on each axis
    elapsed_across: Float[Array, ""]
    stretch: Float[Array, ""]  # the next step's u, in its deviations, is `stretch` · this u + `shear` · s, in theirs
    shear: Float[Array, ""]


@pytree
class BondClaim(Claim):
    """A bond in the two-factor model. Its `zeta` is the variance of s."""

    covariance: PerCall  # of s with y
    spread_variance: PerCall  # of y
    payments: LoadedFlows
    last_call: Float[Array, "flows"]  # that cancels each payment
    redemptions: LoadedFlows  # one for each call, with a minus sign
    direction: Float[Array, ""]

    def held_value(self) -> Float[Array, ""]:
        """A long position in a call comes with a short one in its bond."""
        return (1 - 2 * (self.direction > 0)) * self.payments.value.sum(-1)

    def closed_form(self) -> ClosedForm:
        exposures = _by_call(self.last_call, self.payments.on_s, self.redemptions.on_s) * jnp.sqrt(self.zeta)[:, None]
        return ClosedForm(least=jnp.zeros_like(self.direction), reach=jnp.abs(exposures).max())

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        flows = self.last_call.shape[-1]
        return GridNeeds(
            np.asarray(self.direction != 0), numbers_per_point=self.zeta.shape[-1] * flows, fixed_numbers=flows
        )

    def roll_back(self, solver: GridSolver) -> Rollback:
        along, across = (jnp.asarray(grid.nodes, self.zeta.dtype) for grid in (solver, _ACROSS))
        density = jnp.asarray(solver.density, self.zeta.dtype)

        def step(later: Plane, date: _Step) -> tuple[Plane, Float[Array, "2"]]:
            waiting = jax.vmap(solver.expected, (1, None), 1)(later, date.elapsed_along)
            waiting = jax.vmap(_ACROSS.expected, (0, None))(waiting, date.elapsed_across)
            position = (date.stretch * across + date.shear * along[:, None] - across[0]) / _ACROSS.spacing
            waiting = jax.vmap(lagrange)(waiting[..., None], position)[..., 0]
            taken = jax.vmap(positive_part, (1, None))(date.payoff - waiting, density)
            kinks = _ACROSS.mean(jnp.stack([taken.corrected, taken.uncorrected])) / solver.spacing
            return waiting + (date.payoff - waiting) * taken.weights.T, kinks

        steps = self._steps(along, across)
        first, kinks = lax.scan(step, jnp.zeros_like(steps.payoff[0]), steps, reverse=True)
        treated, stray = kinks.T
        return Rollback(
            value=solver.mean(_ACROSS.mean(first)),
            boundary=jnp.full_like(self.zeta, jnp.inf),
            direction=jnp.ones_like(self.zeta),
            kinks=treated,
            stray=stray.sum(),
        )

    def _steps(self, along: Float[Array, "points"], across: Float[Array, "across"]) -> _Step:
        """Returns every date's step, on a first axis."""
        totals = Covariance(self.zeta, self.covariance, self.spread_variance)
        moves = jax.tree.map(lambda total: jnp.diff(total, prepend=0), totals)
        has_move = moves.xx > _LEAST_STEP * self.zeta
        beta = jnp.where(has_move, moves.xy / jnp.where(has_move, moves.xx, 1), totals.xy / totals.xx)
        u_variance = totals.between((-beta, 1), (-beta, 1))

        next_beta, next_variance = (jnp.append(by_date[1:], by_date[-1]) for by_date in (beta, u_variance))
        before_next = jnp.minimum(totals.between((-next_beta, 1), (-next_beta, 1)), next_variance)  # the next u, now
        return _Step(
            payoff=self._payoffs(
                totals, beta, jnp.sqrt(self.zeta)[:, None] * along, jnp.sqrt(u_variance)[:, None] * across
            ),
            elapsed_along=elapsed_times(self.zeta),
            elapsed_across=jnp.log(next_variance / before_next) / 2,
            stretch=jnp.sqrt(u_variance / before_next),
            shear=(beta - next_beta) * jnp.sqrt(self.zeta / before_next),
        )

    def _payoffs(self, totals: Covariance, beta: PerCall, s: Array, u: Array) -> Float[Array, "calls points across"]:
        """Each flow's growth is a product of one exponential along each axis, so their sum is a matrix product."""
        flows: LoadedFlows = jax.tree.map(partial(_by_call, self.last_call), self.payments, self.redemptions)
        loadings = (flows.on_s, flows.on_y)
        variance = jax.tree.map(lambda total: total[:, None], totals).between(loadings, loadings)
        along = jnp.exp(-(flows.on_s + beta[:, None] * flows.on_y)[..., None] * s[:, None])
        across = jnp.exp(-flows.on_y[..., None] * u[:, None])
        weights = self.direction * flows.value * jnp.exp(-variance / 2)
        return jnp.einsum("cfi,cfj->cij", along, weights[..., None] * across, precision="highest")


def price_at_spread(solver: GridSolver | None, bond: BondClaim, spread: Float[Array, ""]) -> Float[Array, ""]:
    """Returns the holder's value, with a `spread` added to every discount rate in the same model."""
    shifted = replace(bond, payments=bond.payments.at_spread(spread), redemptions=bond.redemptions.at_spread(spread))
    option = shifted.roll_back(solver).value if solver else 0
    return shifted.payments.value.sum() - bond.direction * option


def _by_call(last_call: Float[Array, "flows"], payments: Array, redemptions: PerCall) -> Float[Array, "calls flows+1"]:
    """Returns a row for each call: a figure of its redemption, and then that of each payment which it cancels, or 0."""
    is_cancelled = last_call >= jnp.arange(len(redemptions))[:, None]
    return jnp.hstack([redemptions[:, None], jnp.where(is_cancelled, payments, 0)])
