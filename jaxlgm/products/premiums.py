"""The premiums that the buyer of an option has still to pay, for the products that have them."""

from collections.abc import Iterator

import numpy as np

from jaxlgm._types import DealFlags
from jaxlgm.dates.ragged import Ragged
from jaxlgm.engines.held_swaps import PremiumEngine
from jaxlgm.interfaces.columns import DateList, Elsewhere, NumberList
from jaxlgm.interfaces.deal_terms import DealRows
from jaxlgm.interfaces.resolver import Part, Resolver
from jaxlgm.legs.commitments import OwnedPayments, Roles, fixed_payments
from jaxlgm.legs.listed import to_be_listed
from jaxlgm.legs.swaps import FixedCoupons, FloatingCoupons, HeldSwap

_TINY_PREMIUM = 1e-7  # of the notional; a smaller one was surely meant as a share of it

PREMIUM = NumberList(
    "premium",
    "the amount that the option's buyer pays for it, or a list. It counts until it is paid",
    fallbacks=("premium amount",),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
PREMIUM_DATE = DateList(
    "premium_date",
    "when each is paid. A premium without one is left out, with a warning",
    fallbacks=("premium payment date", "premium pay date"),
    elsewhere=Elsewhere.REMARK,
    is_carried=True,
)
PREMIUM_COLUMNS = (PREMIUM, PREMIUM_DATE)


def check_premiums(rows: DealRows, has_option: DealFlags) -> None:
    """Fails the options whose premiums do not match their dates, or are no amounts."""
    amounts = rows.product[PREMIUM]
    dates = rows.product[PREMIUM_DATE]
    is_dated = has_option & (dates.counts > 0)
    is_left_out = has_option & ~is_dated & amounts.any(lambda amount: amount != 0)
    rows.refuse(is_left_out, PREMIUM.name, "premium is not in the price, for want of premium_date", fatal=False)
    if is_dated.any():
        rows.refuse(is_dated & (amounts.counts != dates.counts), PREMIUM.name, "give one for each premium_date")
        premiums, listed = amounts.flattened()
        share = np.abs(listed) / rows.size[premiums.owner]
        rows.refuse(is_dated & premiums.any(share > 1), PREMIUM.name, "{} is more than the notional")
        is_unpaid = dates.any(lambda day: day > rows.market.today)
        text = "a negative premium is paid to the option's buyer; position alone says who pays it"
        rows.refuse(is_dated & is_unpaid & premiums.any(listed < 0), PREMIUM.name, text, fatal=False)
        is_tiny = premiums.any((share > 0) & (share < _TINY_PREMIUM))
        rows.refuse(is_dated & is_tiny, PREMIUM.name, "{} is under 0.001 bp of the notional; a premium is an amount")


def _unpaid_premiums(resolver: Resolver) -> tuple[Ragged, FixedCoupons]:
    """Returns each deal's premiums that are paid after the valuation date."""
    terms = resolver.terms
    rows, days = terms.product[PREMIUM_DATE].flattened()
    is_unpaid = (days > resolver.swaps.since) & (terms.option_sign != 0)[rows.owner]
    deal = rows.owner[is_unpaid]
    amounts = terms.product[PREMIUM].at(deal, rows.position[is_unpaid]) / terms.size[deal]
    return rows.keep(is_unpaid), FixedCoupons(resolver.swaps.years(days[is_unpaid]), amounts)


def premium_payments(resolver: Resolver) -> OwnedPayments:
    """Returns the unpaid premiums, for an exposure."""
    rows, premiums = _unpaid_premiums(resolver)
    return rows.owner, fixed_payments(*premiums, Roles.outright(-1.0 * resolver.terms.option_sign[rows.owner]))


def hold_premiums(resolver: Resolver) -> Iterator[Part]:
    """Yields the part for the unpaid premiums, if there are any."""
    terms = resolver.terms
    if not terms.product[PREMIUM_DATE].counts.any():
        return
    unpaid, (pay, amounts) = _unpaid_premiums(resolver)
    if not len(pay):
        return
    nothing = np.zeros(len(pay))
    premiums = HeldSwap(
        fixed=to_be_listed("fixed coupons", unpaid, FixedCoupons(pay, amounts)),
        floating=to_be_listed("floating coupons", unpaid, FloatingCoupons(pay, pay, pay, scale=nothing, known=nothing)),
    )
    yield Part(PremiumEngine(), -terms.option_sign * (unpaid.counts > 0), premiums)
