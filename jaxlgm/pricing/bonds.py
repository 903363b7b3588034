"""A bond with credit, and the rollback of its calls or puts on two factors.

The first axis of the grid is the bond's whole risky rate, s = x + b y, which the exercise boundary always crosses.
The second is u = y − β s, with the β that makes the step into each date independent on the two axes. So a step is
one step of an ordinary solver along each axis, and an interpolation to the β of the step before.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.calibration import survival
from jaxlgm.calibration.calibrate import Deal, FittedModel
from jaxlgm.calibration.instruments import break_even_shifts
from jaxlgm.gaussian.term_structures import ConstantReversion, ConstantVolatility, Points
from jaxlgm.gaussian.two_factors import Covariance, TwoFactors
from jaxlgm.legs.flows import Dates, Flows
from jaxlgm.market.curves import Curve
from jaxlgm.numerics.interpolation import lagrange
from jaxlgm.numerics.kink import positive_part
from jaxlgm.numerics.solver import GridSolver, Rollback, elapsed_times
from jaxlgm.numerics.spectral import Spectral
from jaxlgm.pricing.claims import ClosedForm, GridNeeds
from jaxlgm.products.payoffs import Bond

PerCall = Float[Array, "calls"]
Plane = Float[Array, "points across"]

_ACROSS = Spectral(24, 5.5)
_APART = 1e-14  # of variance a year, which keeps s apart from y when rates have no vol


class Risky(NamedTuple):
    """Flows that depend on survival, with their loadings on s and on y."""

    value: Float[Array, "flows"]
    time: Float[Array, "flows"]
    on_s: Float[Array, "flows"]
    on_y: Float[Array, "flows"]


class RiskyBond(NamedTuple):
    payments: Risky
    call: Float[Array, "flows"]  # the last call that cancels each payment
    redemptions: Risky  # one for each call
    direction: Float[Array, ""]  # +1 if the issuer can call, −1 if the holder can put, 0 if neither
    zeta: PerCall  # the variance of s
    shared: PerCall  # its covariance with y
    other: PerCall  # the variance of y

    @property
    def held(self) -> Float[Array, ""]:
        """A long position in a call is a short one in its bond."""
        return (1 - 2 * (self.direction > 0)) * self.payments.value.sum(-1)

    def at_spread(self, spread: Float[Array, ""]) -> "RiskyBond":
        payments, redemptions = (
            each._replace(value=each.value * jnp.exp(-spread * each.time)) for each in (self.payments, self.redemptions)
        )
        return self._replace(payments=payments, redemptions=redemptions)

    def known(self) -> ClosedForm:
        exposures = self._with_redemption(self.payments.on_s, self.redemptions.on_s) * jnp.sqrt(self.zeta)[:, None]
        return ClosedForm(jnp.zeros_like(self.direction), jnp.abs(exposures).max())

    def needs(self, calls: Int[ndarray, "deals"]) -> GridNeeds:
        return GridNeeds(self.direction != 0, 0, self.zeta.shape[-1] * self.call.shape[-1], self.call.shape[-1])  # type: ignore[arg-type]

    def roll_back(self, solver: GridSolver) -> Rollback:
        totals = Covariance(self.zeta, self.shared, self.other)
        steps = Covariance(*(jnp.diff(each, prepend=0) for each in totals))
        moves = steps.xx > 1e-9 * self.zeta
        beta = jnp.where(moves, steps.xy / jnp.where(moves, steps.xx, 1), totals.xy / totals.xx)
        spread = totals.between((-beta, 1), (-beta, 1))  # the variance of u
        next_beta, next_spread = (jnp.append(each[1:], each[-1]) for each in (beta, spread))
        before = jnp.minimum(totals.between((-next_beta, 1), (-next_beta, 1)), next_spread)
        along, across = (jnp.asarray(each.nodes, beta.dtype) for each in (solver, _ACROSS))
        density = jnp.asarray(solver.density, beta.dtype)

        def step(later: Plane, date: Any) -> tuple[Plane, Float[Array, "2"]]:
            payoff, elapsed, elapsed_across, stretch, shear = date
            hold = jax.vmap(solver.expected, (1, None), 1)(later, elapsed)
            hold = jax.vmap(_ACROSS.expected, (0, None))(hold, elapsed_across)
            position = (stretch * across + shear * along[:, None] - across[0]) / _ACROSS.spacing
            hold = jax.vmap(lagrange)(hold[..., None], position)[..., 0]
            kink = jax.vmap(positive_part, (1, None))(payoff - hold, density)
            sizes = _ACROSS.mean(jnp.stack([kink.corrected, kink.uncorrected])) / solver.spacing
            return hold + (payoff - hold) * kink.weights.T, sizes

        stretch, shear = jnp.sqrt(spread / before), (beta - next_beta) * jnp.sqrt(self.zeta / before)
        payoffs = self._payoffs(totals, beta, jnp.sqrt(self.zeta)[:, None] * along, jnp.sqrt(spread)[:, None] * across)
        dates = (payoffs, elapsed_times(self.zeta), jnp.log(next_spread / before) / 2, stretch, shear)
        first, found = lax.scan(step, jnp.zeros_like(payoffs[0]), dates, reverse=True)
        value = solver.mean(_ACROSS.mean(first))
        return Rollback(value, jnp.full_like(beta, jnp.inf), jnp.ones_like(beta), found[:, 0], found[:, 1].sum())

    def _with_redemption(self, payments: Array, redemptions: PerCall) -> Float[Array, "calls flows+1"]:
        cancelled = self.call >= jnp.arange(len(redemptions))[:, None]
        return jnp.hstack([redemptions[:, None], jnp.where(cancelled, payments, 0)])

    def _payoffs(self, totals: Covariance, beta: PerCall, s: Array, u: Array) -> Float[Array, "calls points across"]:
        value, _, on_s, on_y = map(self._with_redemption, self.payments, self.redemptions)
        variance = Covariance(*(each[:, None] for each in totals)).between((on_s, on_y), (on_s, on_y))
        on_each = [on_s + beta[:, None] * on_y, on_y]
        first, second = (jnp.exp(-on[..., None] * state[:, None]) for on, state in zip(on_each, (s, u), strict=True))
        weights = self.direction * value * jnp.exp(-variance / 2)
        return jnp.einsum("cfi,cfj->cij", first, weights[..., None] * second, precision="highest")


class Issuer(NamedTuple):
    """A bond's flows on today's curves, as if rates and credit were independent."""

    hazard: Points
    is_valid: Bool[Array, ""]
    payments: Float[Array, "flows"]
    redemptions: PerCall

    @classmethod
    def of(cls, curve: Curve, deal: Deal, bond: Bond) -> "Issuer":
        credit, flows, calls = deal.parameters.credit, bond.payments, bond.redemptions
        assert credit
        hazard, is_valid = survival.hazard(credit, curve)
        amounts = (
            flows.amount * jnp.where(flows.recovered, credit.recovery, 1) * (jnp.arange(len(flows.pay)) < bond.count)
        )
        is_call = jnp.arange(len(calls.pay)) < deal.option.count
        payments, redemptions = (
            amount * curve.discount(each.pay) * jnp.exp(-hazard.at(each.survive) - bond.spread * each.pay)
            for amount, each in ((amounts, flows), (-calls.amount * is_call, calls))
        )
        return cls(hazard, is_valid, payments, redemptions)

    def shifts(self, bond: Bond) -> PerCall:
        """The parallel shift that brings each call to the money, with the issuer's credit and the bond's spread."""
        cancelled = bond.payments.call >= jnp.arange(len(self.redemptions))[:, None]
        values = jnp.hstack([self.redemptions[:, None], cancelled * self.payments])
        return break_even_shifts(Flows(Dates(bond.redemptions.pay, bond.payments.pay), values)) * (bond.direction != 0)

    def claim(self, deal: Deal, bond: Bond, model: FittedModel) -> RiskyBond:
        credit, flows, calls, expiry = deal.parameters.credit, bond.payments, bond.redemptions, deal.option.calls.expiry
        assert credit
        end = flows.pay.max()
        G = ConstantReversion(credit.mean_reversion, end)
        variance = ConstantVolatility(credit.mean_reversion, credit.volatility / (1 - credit.recovery), end)
        times = jnp.concatenate([jnp.minimum(each.pay, each.survive) for each in (flows, calls)] + [expiry])
        factors = TwoFactors.of(model.H, model.variance, G, variance, credit.correlation, times)

        edges = jnp.stack([(expiry[0] + end) / 2, end])
        (h, last_h), (g, last_g) = lax.stop_gradient((model.H.at(edges), G.at(edges)))
        weight, middle = (last_g - g) / (last_h - h), (edges[0] + end) / 2
        centre_h, centre_g = lax.stop_gradient((model.H.at(middle), G.at(middle)))

        def risky(value: Array, pay: Array, survive: Array) -> Risky:
            on_s = model.H.at(pay) - centre_h
            return Risky(value * factors.convexity(pay, survive), pay, on_s, G.at(survive) - centre_g - weight * on_s)

        totals, s = factors.covariance(expiry), (1, weight)
        return RiskyBond(
            risky(self.payments, flows.pay, flows.survive),
            flows.call,
            risky(self.redemptions, calls.pay, calls.survive),
            bond.direction,
            totals.between(s, s) + _APART * expiry,
            totals.between(s, (0, 1)),
            totals.yy,
        )


def bond_price(solver: GridSolver | None, bond: RiskyBond, spread: Float[Array, ""]) -> Float[Array, ""]:
    """The holder's value, with a `spread` added to every discount rate."""
    shifted = bond.at_spread(spread)
    return shifted.payments.value.sum() - bond.direction * (shifted.roll_back(solver).value if solver else 0)
