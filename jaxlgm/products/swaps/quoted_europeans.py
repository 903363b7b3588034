"""European straddles, and Europeans that are settled in cash at the par yield. Both follow from the plain European."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray
from jaxlgm.calibration.problem import Problem
from jaxlgm.legs.flows import strip_legs
from jaxlgm.numerics.solver import GridSolver, Rollback
from jaxlgm.pricing.claims import Bermudan, Claim, ClosedForm
from jaxlgm.pricing.payoffs import Calibrated, Payoff


@pytree
class QuotedEuropean(Payoff):
    """The option to enter a plain swap on one date: in either direction, or for its value at the par yield."""

    is_plain = True

    is_straddle: Float[AnyArray, ""]  # one or zero
    settles_at_par_yield: Float[AnyArray, ""]  # likewise
    coupons_a_year: Float[AnyArray, ""]

    def claim(self, problem: Problem, calibrated: Calibrated) -> Claim:
        scale = jnp.where(self.settles_at_par_yield > 0, self._annuity_ratio(problem), 1)
        return QuotedClaim(calibrated.zeta, calibrated.flows, self.is_straddle, scale)

    def _annuity_ratio(self, problem: Problem) -> Float[Array, ""]:
        """Returns the swap's cash annuity over its own, which is the market's ratio of the two options' values.

        The cash annuity discounts each coupon to the swap's start at the forward swap rate, and from there on the
        curve. The notional is one throughout, so a coupon's flow over its discount factor is its accrual.
        """
        curves = problem.market.curves
        legs = strip_legs(curves, problem.option.strip)
        annuity = legs.annuity[0, 1:]
        accruals = annuity / curves.discounting.discount(legs.dates.later)
        growth_a_coupon = 1 + legs.forward[0] / self.coupons_a_year
        cash_annuity = (accruals * growth_a_coupon ** (-self.coupons_a_year * jnp.cumsum(accruals))).sum()
        return curves.discounting.discount(legs.dates.start[0]) * cash_annuity / annuity.sum()


@pytree
class QuotedClaim(Bermudan):
    """By parity, the opposite option is worth this one less its swap. So a straddle is two of it, less the swap."""

    is_straddle: Float[Array, ""]
    scale: Float[Array, ""]

    def closed_form(self) -> ClosedForm:
        plain = super().closed_form()
        assert plain.europeans is not None
        return ClosedForm(self._quoted(plain.least), plain.reach, self._quoted(plain.europeans))

    def roll_back(self, solver: GridSolver) -> Rollback:
        plain = super().roll_back(solver)
        europeans = None if plain.europeans is None else self._quoted(plain.europeans)
        return plain._replace(value=self._quoted(plain.value), europeans=europeans)

    def _quoted(self, plain: Float[Array, "*calls"]) -> Float[Array, "*calls"]:
        return self.scale * (plain + self.is_straddle * (plain - self.flows.values[0].sum()))
