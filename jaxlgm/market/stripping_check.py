"""The check that the flat vols of caps can be stripped to caplet vols."""

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm.market.caps import STRIPPING_TOLERANCE
from jaxlgm.market.market_data import IndexMarket, stripping_misses
from jaxlgm.market.quotes import VolQuotes


def check_stripping(view: IndexMarket, quotes: VolQuotes, place: str) -> None:
    """Strips an index's caps, and raises `InputError` for the first that the caplet vols do not reprice."""
    is_repriced = np.abs(call(stripping_misses, view)) < STRIPPING_TOLERANCE
    if is_repriced.all():
        return
    cap, strike = np.argwhere(~is_repriced)[0]
    maturity_labels, strike_labels = quotes.lattices["strikes"].labels
    raise InputError(
        f"{place}: no positive caplet vols reprice the {maturity_labels[cap]} cap at {strike_labels[strike]}; "
        "check that column, and that a lognormal vol's shift covers the strike and the forwards"
    )
