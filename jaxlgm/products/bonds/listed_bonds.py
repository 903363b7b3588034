"""Callable and puttable bonds for the engine on moments.

Their issuers' spreads have no vol, so one factor is enough.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._pytrees import pytree
from jaxlgm._types import AnyArray, PerCall
from jaxlgm.calibration.moments.diagonal import ValuedExercises
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.legs.moments import Clock, DatedFlows
from jaxlgm.market.credit import Credit
from jaxlgm.market.curves import Curves
from jaxlgm.numerics.lists import Listed, Slots, pick
from jaxlgm.numerics.series import Series
from jaxlgm.pricing.paged.exercises import Conditions, ListedExercises, PayoffTable
from jaxlgm.products.bonds.payments import Payments, Redemptions
from jaxlgm.products.bonds.payoff import BondPayoff

DURATION_SHIFT = 0.0025  # of every discount rate, for effective duration and convexity; 25 bp is the market's custom
LOWER_RATES, HIGHER_RATES = 1, 2  # the sets of payoffs for those, after the price's own


class RiskyFlows(NamedTuple):
    """Each is paid if the issuer survives to a time that lies between two of its quotes, or past the last."""

    pay: Float[AnyArray, "flows"]
    amount: Float[AnyArray, "flows"]
    knot: Int[AnyArray, "flows"]  # the earlier of the two; 0 is today, and 1 the first quote
    share: Float[AnyArray, "flows"]  # of the way to the later one


class BondCalls(NamedTuple):
    """The calls or puts of some bonds."""

    expiry: Float[AnyArray, "calls"]
    redemption: RiskyFlows  # with accrued interest
    next_payment: Int[AnyArray, "calls"]  # the position of the first payment that the call cancels


@pytree
class ListedBonds(ListedExercises):
    """Bonds as lists of payments, in the order of the calls that cancel them."""

    has_europeans = False

    direction: Float[AnyArray, "deals"]  # +1 if the issuer can call, and −1 if the holder can put
    end: Float[AnyArray, "deals"]  # the last payment
    calls: Listed[BondCalls]
    payments: Listed[RiskyFlows]

    @classmethod
    def of(cls, bonds: BondPayoff, expiry: Float[ndarray, "calls"], credit: Credit) -> "ListedBonds":
        """Returns resolved bonds in this layout, on the host."""
        payment_lists = cast(Lists, bonds.payments)
        payments: Payments = payment_lists.items
        owner = payment_lists.rows.owner
        amount = payments.amount * np.where(payments.recovered, credit.recovery[owner], 1)
        keys = payment_lists.rows.keys(payments.call.astype(np.int64) + 1)
        kept = np.flatnonzero((payments.recovered == 0) | (amount != 0))
        kept = kept[np.argsort(keys[kept], kind="stable")]
        rows = Ragged(owner[kept], payment_lists.rows.lists)
        paid = RiskyFlows(payments.pay[kept], amount[kept], *brackets(payments.survive[kept], rows, credit.times))
        end = np.zeros(rows.lists)
        np.maximum.at(end, rows.owner, paid.pay)

        call_lists = cast(Lists, bonds.redemptions)
        calls = call_lists.rows
        redemptions: Redemptions = call_lists.items
        redeemed = RiskyFlows(redemptions.pay, redemptions.amount, *brackets(redemptions.survive, calls, credit.times))
        next_payment = np.searchsorted(keys[kept], calls.keys(calls.position + 1)) - rows.first[calls.owner]
        return cls(
            direction=bonds.direction,
            end=end,
            calls=cast(Listed, Lists("calls", calls, BondCalls(expiry, redeemed, next_payment))),
            payments=cast(Listed, Lists("coupons of calls", rows, paid)),
        )

    @property
    def call_slots(self) -> Slots:
        return self.calls.slots

    def valued(self, curves: Curves, conditions: Conditions) -> "BondExercises":
        spread = conditions.spread
        assert conditions.hazard is not None and spread is not None
        integrals = jnp.pad(conditions.hazard, ((1, 0), (0, 0))).ravel()  # by knot, and then by deal

        def on_curves(flows: RiskyFlows, slots: Slots) -> DatedFlows:
            earlier, later = (pick(integrals, (flows.knot + step) * len(spread) + slots.owner) for step in (0, 1))
            loss = earlier + flows.share * (later - earlier) + slots.per_slot(spread) * flows.pay
            log_discount = curves.on_layer(slots.per_slot(conditions.layer)).discounting.log_discount(flows.pay)
            return DatedFlows(slots, flows.amount * jnp.exp(log_discount - loss), flows.pay)

        calls = self.calls.items
        return BondExercises(
            slots=self.call_slots,
            expiry=calls.expiry,
            start=calls.redemption.pay,
            end=self.end,
            direction=self.direction,
            redemptions=on_curves(calls.redemption, self.call_slots),
            next_payment=calls.next_payment,
            payments=on_curves(self.payments.items, self.payments.slots),
        )


class BondExercises(NamedTuple):
    """What each call or put of a page of bonds exchanges, on today's curves. It is a `PagedExercises`."""

    slots: Slots
    expiry: PerCall
    start: PerCall
    end: Float[Array, "deals"]
    direction: Float[Array, "deals"]
    redemptions: DatedFlows
    next_payment: Int[Array, "calls"]
    payments: DatedFlows

    def moments(self, clock: Clock) -> Series:
        """Returns the moments of each exercise's flows, signed for the exerciser."""
        cancelled = self.payments.moments_from(clock, self.slots.owner, self.next_payment)
        return self.slots.per_slot(self.direction) * (cancelled - self.redemptions.moments(clock))

    def tables(self, table_of: Callable[[ValuedExercises], PayoffTable]) -> tuple[Array, Array]:
        """Returns three sets: as the bonds are, and with rates lower and higher. A call comes with a short bond."""

        def one_set(shift: Float[Array, ""]) -> tuple[PayoffTable, Float[Array, "deals"]]:
            redemptions, payments = (
                flows._replace(value=flows.value * jnp.exp(-shift * flows.time))
                for flows in (self.redemptions, self.payments)
            )
            table = table_of(self._replace(redemptions=redemptions, payments=payments))
            return table, -self.direction * payments.slots.totals(payments.value)

        return lax.map(one_set, jnp.array([0, -DURATION_SHIFT, DURATION_SHIFT], self.end.dtype))


def brackets(
    times: Float[ndarray, "flows"], rows: Ragged, quote_times: Float[ndarray, "deals quotes"]
) -> tuple[Int[ndarray, "flows"], Float[ndarray, "flows"]]:
    """Returns the knot before each time, and its share of the way to the next. The last interval is extended."""
    knots = np.pad(quote_times, ((0, 0), (1, 0)))
    last = (np.diff(knots) > 0).sum(-1) - 1  # the quotes are padded with repeats of the last
    knot = np.zeros(len(times), np.int64)
    for later in range(1, last.max(initial=0) + 1):
        knot += (times > knots[:, later][rows.owner]) & (later <= last[rows.owner])
    before = knots[rows.owner, knot]
    after = knots[rows.owner, knot + 1]
    return knot, (times - before) / (after - before)
