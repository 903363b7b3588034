"""The caps that the labels of a matrix of flat vols name."""

from jaxlgm._errors import InputError
from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.market.vol_files import AT_THE_MONEY_HEADERS
from jaxlgm.market.caps import Caps
from jaxlgm.market.quotes import LatticeQuotes
from jaxlgm.parsers import values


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
