"""The layout of options that are priced on moments."""

from typing import NamedTuple, cast

from jaxtyping import Float
from numpy import ndarray

from jaxlgm._types import DealFlags
from jaxlgm.dates.ragged import Lists
from jaxlgm.interfaces.resolver import Issuers
from jaxlgm.pricing.claims import Extrapolation
from jaxlgm.pricing.paged.page_payoffs import PagedOptions


class MomentDeals(NamedTuple):
    """Options with their lists end to end. Only `paged` goes to a device."""

    paged: PagedOptions
    extrapolation: Extrapolation  # with a weight of zero where there is none
    is_extrapolated: DealFlags
    issuers: Issuers | None

    @property
    def coarse_calls(self) -> Float[ndarray, "calls"]:
        """One on each call of an extrapolated deal's coarse Bermudan, and zero on the others."""
        return cast(Lists, self.extrapolation.coarse).items
