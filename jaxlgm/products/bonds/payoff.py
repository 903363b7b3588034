"""A bond on its flows, and how those load on the factors for rates and for its issuer's spread."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxlgm._pytrees import pytree, static
from jaxlgm._types import AnyArray, DealFlags, PerCall
from jaxlgm.calibration.instruments import break_even_shifts
from jaxlgm.calibration.problem import Problem
from jaxlgm.gaussian.term_structures import ConstantReversion, ConstantVolatility
from jaxlgm.gaussian.two_factors import TwoFactors
from jaxlgm.legs.flows import Dates, Flows
from jaxlgm.pricing.claims import Claim, Extrapolation
from jaxlgm.pricing.payoffs import Calibrated, Payoff
from jaxlgm.products.bonds.payments import MakeWhole, Payments, Redemptions
from jaxlgm.products.bonds.two_factor_claim import BondClaim, LoadedFlows, Puts, by_call_rows

_APART = 1e-14  # of variance a year, which keeps s apart from y when rates have no vol


@pytree
class BondPayoff(Payoff):
    """A bond's payments, and what each of its calls or puts pays in their place."""

    count: Int[AnyArray, ""]  # of the payments; the others are padding
    payments: Payments
    redemptions: Redemptions
    direction: Float[AnyArray, ""]  # +1 if the issuer can call, −1 if the holder can put, and 0 if neither
    spread: Float[AnyArray, ""]  # added to every discount rate, in the calibration too
    extrapolation: Extrapolation | None  # to daily rights
    puts: Puts | None
    make_whole: MakeWhole | None
    points_across: int = static()  # on the second axis; one if the spread has no vol

    def is_callable(self) -> DealFlags:
        return self.direction != 0

    def strike_shifts(self, problem: Problem) -> PerCall:
        """The issuer's credit and the bond's spread count in each exercise's value."""
        payments, redemptions = self._independent_values(problem)
        exercises = by_call_rows(self.payments.call, payments, redemptions)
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

        def loaded(independent_value: Array, pay: Array, survive: Array) -> LoadedFlows:
            on_s = H.at(pay) - centre_h
            on_y = G.at(survive) - centre_g - b * on_s
            return LoadedFlows(independent_value * factors.convexity(pay, survive), pay, on_s, on_y)

        made_whole = None
        if self.make_whole is not None:
            matrices = self._make_whole_flows(problem, self.make_whole)
            flat = loaded(*(matrix.ravel() for matrix in matrices))
            made_whole = jax.tree.map(lambda column: column.reshape(matrices[0].shape), flat)

        payments, redemptions = self._independent_values(problem)
        covariance = factors.covariance(expiry)
        s_axis = (1, b)
        return BondClaim(
            zeta=covariance.between(s_axis, s_axis) + _APART * expiry,
            covariance=covariance.between(s_axis, (0, 1)),
            spread_variance=covariance.yy,
            payments=loaded(payments, self.payments.pay, self.payments.survive),
            last_call=self.payments.call,
            redemptions=loaded(redemptions, self.redemptions.pay, self.redemptions.survive),
            direction=self.direction,
            extrapolation=self.extrapolation,
            puts=self.puts,
            made_whole=made_whole,
            points_across=self.points_across,
        )

    def _make_whole_flows(self, problem: Problem, make_whole: MakeWhole) -> list[Float[Array, "calls flows"]]:
        """Returns what each call owes for each later flow: its value today, when it is paid, and the call's own date.

        The issuer owes it if it survives to the call, and not to the flow.
        """
        hazard, _ = problem.hazard
        flows = make_whole.flows
        calls = self.redemptions
        call = jnp.arange(len(calls.pay))[:, None]
        is_owed = (flows.call >= call) & (jnp.arange(len(flows.pay)) < make_whole.count) & (call < problem.option.count)
        by_call = make_whole.weight * jnp.exp(-hazard.at(calls.survive) - self.spread * calls.pay)
        by_flow = flows.amount * problem.market.curves.discounting.discount(flows.pay)
        pay = jnp.maximum(flows.pay, calls.pay[:, None])  # an earlier flow is not owed
        return list(jnp.broadcast_arrays(is_owed * by_call[:, None] * by_flow, pay, calls.survive[:, None]))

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
