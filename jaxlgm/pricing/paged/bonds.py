"""Callable and puttable bonds on a page. Their issuers' spreads have no vol, so one factor is enough."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jaxlgm.legs.moments import Clock, DatedFlows
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.lists import Listed, Slots, pick
from jaxlgm.numerics.series import Series
from jaxlgm.products.bond_strips import BondStrip, RiskyFlows


class BondExercises(NamedTuple):
    """What each call or put of a page of bonds exchanges. It is a `ValuedExercises`."""

    slots: Slots
    expiry: Float[Array, "calls"]
    start: Float[Array, "calls"]
    end: Float[Array, "deals"]
    direction: Float[Array, "deals"]
    redemptions: DatedFlows
    next_payment: Int[Array, "calls"]
    payments: DatedFlows

    @classmethod
    def of(
        cls,
        curves: Curves,
        layer: Int[Array, "deals"],
        bonds: BondStrip,
        hazard: Float[Array, "knots deals"],
        spread: Float[Array, "deals"],
    ) -> "BondExercises":
        """`hazard` is each issuer's hazard rate, integrated up to its quotes. `spread` adds to every discount rate."""
        integrals = jnp.pad(hazard, ((1, 0), (0, 0))).ravel()

        def valued(flows: RiskyFlows, slots: Slots) -> DatedFlows:
            below, above = (pick(integrals, (flows.knot + k) * len(spread) + slots.owner) for k in (0, 1))
            loss = below + flows.share * (above - below) + slots.each(spread) * flows.pay
            log_discount = curves.on_layer(slots.each(layer)).discounting.log_discount(flows.pay)
            return DatedFlows(slots, flows.amount * jnp.exp(log_discount - loss), flows.pay)

        calls: Listed = bonds.calls
        return cls(
            slots=calls.slots,
            expiry=calls.items.expiry,
            start=calls.items.redemption.pay,
            end=bonds.end,
            direction=bonds.direction,
            redemptions=valued(calls.items.redemption, calls.slots),
            next_payment=calls.items.next_payment,
            payments=valued(bonds.payments.items, bonds.payments.slots),
        )

    def shifted(self, shift: Float[Array, ""]) -> "BondExercises":
        """Returns the exercises with a `shift` added to every discount rate."""
        redemptions, payments = (
            flows._replace(value=flows.value * jnp.exp(-shift * flows.time))
            for flows in (self.redemptions, self.payments)
        )
        return self._replace(redemptions=redemptions, payments=payments)

    @property
    def held(self) -> Float[Array, "deals"]:
        """The value of the bond that a long position in its option comes with: short for a call, long for a put."""
        return -self.direction * self.payments.slots.totals(self.payments.value)

    def moments(self, clock: Clock) -> Series:
        cancelled = self.payments.moments_from(clock, self.slots.owner, self.next_payment)
        return self.slots.each(self.direction) * (cancelled - self.redemptions.moments(clock))
