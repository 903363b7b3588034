"""The layout of options that are priced on their flows."""

from typing import NamedTuple

from jaxtyping import Int
from numpy import ndarray

from jaxlgm.calibration.swaptions import Swaptions
from jaxlgm.pricing.payoffs import Deal


class FlowDeals(NamedTuple):
    """Options on their flows. Only `deal` goes to the programs that price them."""

    deal: Deal
    hedges: Swaptions | None  # for the external adjuster
    issuer: Int[ndarray, "deals"] | None  # the place of each one's in the market
