"""The checks on a matrix of caps' flat vols: that its labels name caps, and that it can be stripped to caplet vols."""

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.vol_files import AT_THE_MONEY_HEADERS
from jaxlgm.market.caps import Caps
from jaxlgm.market.market_data import IndexMarket, stripping_misses
from jaxlgm.market.quotes import LatticeQuotes, VolQuotes
from jaxlgm.parsers import values

# The relative miss in a cap's time value from which stripping has failed. It is a judgement: well above the rounding of
# a solve that converged, and too small to show in a price.
_STRIPPING_TOLERANCE = 1e-9


def quoted_caps(index: Index, today: int, matrix: LatticeQuotes, place: str) -> Caps:
    """Returns the caps whose flat vols a matrix holds, with maturities down and strikes across."""
    maturity_labels, strike_labels = matrix.labels
    _, strikes = matrix.axes
    # A cap must hold a caplet, and the first period of a term rate is not one, since it is already fixed.
    least_months = index.caplet_months * (1 if index.overnight else 2)
    for label in maturity_labels:
        tenor = Tenor.parse(label)
        if tenor.days or tenor.months % index.caplet_months or tenor.months < least_months:
            raise InputError(
                f"{place}: a {label} cap is not {least_months} months or more in whole {index.caplet_months}M caplets"
            )
    if values.key(strike_labels[0]) in AT_THE_MONEY_HEADERS:
        raise InputError(f"{place}: caps are stripped by strike, so the header must give strikes such as 2% or 0.03")
    return Caps.of(index, today, maturity_labels, strikes)


def check_stripping(view: IndexMarket, quotes: VolQuotes, place: str) -> None:
    """Strips an index's caps, and raises `InputError` for the first that the caplet vols do not reprice."""
    is_repriced = np.abs(call(stripping_misses, view)) < _STRIPPING_TOLERANCE
    if is_repriced.all():
        return
    cap, strike = np.argwhere(~is_repriced)[0]
    maturity_labels, strike_labels = quotes.lattices["strikes"].labels
    raise InputError(
        f"{place}: no positive caplet vols reprice the {maturity_labels[cap]} cap at {strike_labels[strike]}; "
        "check that column, and that a lognormal vol's shift covers the strike and the forwards"
    )
