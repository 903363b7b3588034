"""Bonds with calls or puts as lists of payments, for sums that run from each call to the bond's end."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm._types import AnyArray
from jaxlgm.dates.ragged import Lists, Ragged
from jaxlgm.products.payoffs import Bond


class RiskyFlows(NamedTuple):
    """Each is paid if the issuer survives to a time that lies between two of its quotes, or past the last."""

    pay: Float[AnyArray, "flows"]
    amount: Float[AnyArray, "flows"]
    knot: Int[AnyArray, "flows"]  # the earlier of the two; 0 is today, and 1 the first quote
    share: Float[AnyArray, "flows"]  # of the way to the later one


class BondCalls(NamedTuple):
    expiry: Float[AnyArray, "calls"]
    redemption: RiskyFlows  # with accrued interest
    next_payment: Int[AnyArray, "calls"]  # the position of the first payment that the call cancels


class BondStrip(NamedTuple):
    """Its lists are `Lists` on the host, and `Listed` in a program."""

    direction: Float[AnyArray, ""]  # +1 if the issuer can call, and −1 if the holder can put
    end: Float[AnyArray, ""]  # the last payment
    calls: Any  # of BondCalls
    payments: Any  # of RiskyFlows


def bond_strips(
    bonds: Bond, expiry: Float[ndarray, "calls"], quote_times: Float[ndarray, "deals quotes"], recovery: ndarray
) -> BondStrip:
    """Returns the strips of resolved bonds, given the times of each one's issuer's quotes and its recovery rate."""
    payments: Any = bonds.payments
    redemptions: Any = bonds.redemptions
    flows, owner = payments.items, payments.rows.owner
    amount = flows.amount * np.where(flows.recovered, recovery[owner], 1)
    keys = payments.rows.keys(flows.call.astype(np.int64) + 1)
    order = np.flatnonzero((flows.recovered == 0) | (amount != 0))
    order = order[np.argsort(keys[order], kind="stable")]
    rows = Ragged(owner[order], payments.rows.lists)
    pay = flows.pay[order]

    calls, called = redemptions.rows, redemptions.items
    next_payment = np.searchsorted(keys[order], calls.keys(calls.position + 1)) - rows.first[calls.owner]
    redemption = RiskyFlows(called.pay, called.amount, *_brackets(called.survive, calls, quote_times))
    end = np.zeros(rows.lists)
    np.maximum.at(end, rows.owner, pay)
    paid = RiskyFlows(pay, amount[order], *_brackets(flows.survive[order], rows, quote_times))
    listed = Lists("calls", calls, BondCalls(expiry, redemption, next_payment))
    return BondStrip(bonds.direction, end, listed, Lists("coupons of calls", rows, paid))


def _brackets(
    times: Float[ndarray, "flows"], rows: Ragged, quote_times: Float[ndarray, "deals quotes"]
) -> tuple[Int[ndarray, "flows"], Float[ndarray, "flows"]]:
    """Returns the knot before each time, and its share of the way to the next. The last interval is extended."""
    knots = np.pad(quote_times, ((0, 0), (1, 0)))
    last = (np.diff(knots) > 0).sum(-1) - 1  # the quotes are padded with repeats of the last
    knot = np.zeros(len(times), np.int64)
    for later in range(1, last.max(initial=0) + 1):
        knot += (times > knots[:, later][rows.owner]) & (later <= last[rows.owner])
    before, after = knots[rows.owner, knot], knots[rows.owner, knot + 1]
    return knot, (times - before) / (after - before)
