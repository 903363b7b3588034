"""The curve that reprices deposits, FRAs, futures and swaps.

The curve has one node for each quote, and all the nodes are solved for together, in JAX. So the same method serves a
spline, and derivatives by the quotes pass through it.
"""

from typing import NamedTuple

import jax
from jax import Array
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray
from jaxlgm.market.curves import Curve, Knots
from jaxlgm.numerics.roots import solve_system


class Legs(NamedTuple):
    """The coupons of one leg of every instrument, end to end. Dates are in years from the valuation date."""

    instrument: Int[AnyArray, "coupons"]  # to which each coupon belongs
    start: Float[AnyArray, "coupons"]
    end: Float[AnyArray, "coupons"]
    pay: Float[AnyArray, "coupons"]
    accrual: Float[AnyArray, "coupons"]


class ParInstruments(NamedTuple):
    """The instruments of one curve, in order of maturity. A deposit, an FRA or a future is a swap of one period."""

    maturities: Float[AnyArray, "quotes"]  # the time of each instrument's node
    fixed: Legs
    floating: Legs
    scale: Float[AnyArray, "coupons"]  # a floating coupon pays this times its growth, and `known` besides
    known: Float[AnyArray, "coupons"]

    def annuities(self, discounting: Curve) -> Float[Array, "quotes"]:
        """Returns the value of each instrument's fixed leg at a rate of one."""
        return self._leg_values(self.fixed, self.fixed.accrual, discounting)

    def par_rates(self, projection: Curve, discounting: Curve) -> Float[Array, "quotes"]:
        """Returns the fixed rate at which each instrument is worth nothing."""
        interest = self.scale * projection.growth(self.floating.start, self.floating.end) + self.known
        return self._leg_values(self.floating, interest, discounting) / self.annuities(discounting)

    def _leg_values(self, legs: Legs, amounts: Float[Array, "coupons"], discounting: Curve) -> Float[Array, "quotes"]:
        """Returns today's value of each instrument's leg, given the amount that each coupon pays."""
        return jax.ops.segment_sum(amounts * discounting.discount(legs.pay), legs.instrument, len(self.maturities))


def bootstrap(
    instruments: ParInstruments, knots: Knots, rates: Float[Array, "quotes"], discounting: Curve | None
) -> Curve:
    """Returns the curve with a knot at each maturity on which every instrument is at par.

    With no `discounting`, the curve discounts its own instruments. The caller must check that it reprices them.
    """

    def misses(zero_rates: Float[Array, "quotes"]) -> Float[Array, "quotes"]:
        return repricing_misses(instruments, rates, Curve.through(knots, zero_rates), discounting)

    # The par rates themselves are the first guess at the zero rates.
    return Curve.through(knots, solve_system(misses, rates))


def repricing_misses(
    instruments: ParInstruments, rates: Float[Array, "quotes"], curve: Curve, discounting: Curve | None
) -> Float[Array, "quotes"]:
    """Returns each instrument's par rate on a curve less its quoted rate. With no `discounting`, `curve` does that."""
    return instruments.par_rates(curve, curve if discounting is None else discounting) - rates
