"""One leg of a cross-currency swap, fixed or floating, with its exchanges of notional."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxlgm._types import AnyArray, DealFlags
from jaxlgm.interfaces.resolver import Resolver
from jaxlgm.legs.exercise import CallDates
from jaxlgm.legs.swaps import FloatingCoupons, Swaps, with_empty_last_coupon


class CurrencyLeg(NamedTuple):
    """The periods of one leg that are still to be paid. An empty one ends them, and pads them."""

    coupons: FloatingCoupons  # a fixed one has only a known amount
    start: Float[AnyArray, "coupons"]
    end: Float[AnyArray, "coupons"]
    notional: Float[AnyArray, "coupons"]
    repaid: Float[AnyArray, "coupons"]  # at its end, if that is still to come
    lent: Float[AnyArray, "coupons"]  # at its start, likewise
    floats: Float[AnyArray, "coupons"]  # one or zero


def currency_leg(resolver: Resolver, swaps: Swaps, floats: bool, is_held: DealFlags, calls: CallDates) -> CurrencyLeg:
    """Returns the fixed or the floating leg of each swap.

    One that is not held needs no fixings: it is entered later.
    """
    index = swaps.conventions.index
    whole = swaps.floating if floats else swaps.fixed
    periods = whole.periods
    resolver.notes.append(
        calls.mid_period_errors(periods, f"the call on {{}} starts no period of the {index.currency} leg")
    )
    repaid = whole.repaid * (periods.end > swaps.since)
    lent = whole.notional * (periods.legs.position == 0) * (periods.start > swaps.since)

    kept = (periods.pay > swaps.since) & (is_held[periods.legs.owner] | (periods.start > swaps.today))
    leg = whole.keep(kept)
    if floats:
        coupons, lacking_fixings = swaps.seasoned(leg, resolver.market.fixings.get(index.name, {}))
        resolver.notes.extend(lacking_fixings)
    else:
        coupons = swaps.projected(leg)._replace(scale=np.zeros_like(leg.rate), known=swaps.annuity(leg) * leg.rate)
    columns = CurrencyLeg(
        coupons=coupons,
        start=swaps.years(leg.periods.start),
        end=swaps.years(leg.periods.end),
        notional=leg.notional,
        repaid=repaid[kept],
        lent=lent[kept],
        floats=np.full(kept.sum(), float(floats)),
    )
    return with_empty_last_coupon(leg.periods.legs, columns)
