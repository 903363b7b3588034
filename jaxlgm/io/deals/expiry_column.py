"""The column `expiry`, by which a swaption is quoted: it sets the first notification, and the start of the swap."""

import numpy as np

from jaxlgm._types import DealFlags
from jaxlgm.dates.days import Days
from jaxlgm.devices.grouping import groups
from jaxlgm.io.deals.common_columns import CALL_DATE_COLUMNS
from jaxlgm.io.deals.deal_conventions import DealConventions
from jaxlgm.io.deals.product_column import ProductColumn
from jaxlgm.io.tables.reader import NO_DATE
from jaxlgm.parsers import values


def uses_expiry(products: ProductColumn) -> DealFlags:
    """Returns which deals are swaptions with an expiry, and with no other column for their first call."""
    reader = products.reader
    if not reader.has("expiry"):
        return np.zeros(len(products.codes), bool)
    has_expiry = reader.cells("expiry").is_not_null().to_numpy()
    is_swaption = products.by_variant(lambda variant: variant.has_calls and not variant.holds_swap)
    is_swaption &= products.by_product(lambda product: product.is_plain)
    products.refuse(has_expiry & ~is_swaption, "expiry", "is not read for a {product}", fatal=False)
    is_used = has_expiry & is_swaption
    for name in CALL_DATE_COLUMNS:
        if name != "call_frequency":
            reader.refuse(is_used & reader.given(name), None, f"expiry is not read beside {name}", fatal=False)
            is_used &= ~reader.given(name)
    return is_used


def read_expiries(
    products: ProductColumn, conventions: DealConventions, is_used: DealFlags, is_european: DealFlags
) -> tuple[Days, Days]:
    """Returns each deal's expiry and that date's spot, or `NO_DATE` for both.

    A tenor counts from the valuation date, and rolls as the expiry of a quoted vol does.
    """
    reader = products.reader
    expiry = np.full(len(is_used), NO_DATE)
    spot = expiry.copy()
    if not is_used.any():
        return expiry, spot
    with reader.only_for(is_used):
        written = reader.dates("expiry", np.full(len(is_used), conventions.today))
        is_tenor = reader.choices("expiry", values.is_tenor, False)
    dated = np.flatnonzero(is_used & (written != NO_DATE))
    for members in groups(conventions.code[dated]):
        rows = dated[members]
        index = conventions.distinct[conventions.code[rows[0]]].index
        expiry[rows] = np.where(is_tenor[rows], index.calendar.adjust(written[rows]), written[rows])
        spot[rows] = index.spot(expiry[rows])

    header = reader.header("expiry") or ""
    if values.key(header).startswith("expiration"):  # which in a confirmation is the last date of exercise
        text = f"{header} is read as the first notification; if it is the last, give first_call and last_call instead"
        reader.refuse(is_used & ~is_european, None, text, fatal=False)
    return expiry, spot
