"""The deals that a quick method cannot be trusted with, and that a run must price again by a slower one."""

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from jaxlgm._types import DealFlags, PerDeal

_ALLOWED_ERROR = 1e-5  # 0.1 bp of notional
_EPSILON = float(np.finfo(np.float32).eps)
_LEAST_ZETA = 1e-7  # well above the floor that keeps √ζ differentiable

# The roundings that are counted for the flows, and for the value beside one in each step. They are judgements: larger
# counts are safer, but send more deals to double precision.
_ROUNDINGS_OF_FLOWS = 10
_ROUNDINGS_OF_VALUE = 4


class Unfit(Exception):
    """Some deals of a batch must be priced again by another method."""

    def __init__(self, deals: DealFlags) -> None:
        self.deals = deals

    @classmethod
    def raise_for(cls, deals: DealFlags) -> None:
        """Raises this exception if there are any such deals."""
        if deals.any():
            raise cls(deals)


class NeedsDouble(Unfit):
    """Single precision cannot price some deals to 0.1 bp."""


class NeedsFlows(Unfit):
    """A series in some deals' moments has not converged, or an equation was not solved.

    Their flows give the same model.
    """


def check_rounding(
    values: PerDeal, errors: PerDeal, calls: Int[ndarray, "deals"], largest_forward: PerDeal, first_zeta: PerDeal
) -> None:
    """Raises `NeedsDouble` for the deals whose rounding in float32, with their grid's `errors`, may reach 0.1 bp.

    Rounding goes with the size of the flows, and with the value times the number of steps. A swap's two legs are each
    worth at most its notional and its forward value.
    """
    size_of_flows = 2 * (1 + largest_forward)
    rounding = _EPSILON * (_ROUNDINGS_OF_FLOWS * size_of_flows + (_ROUNDINGS_OF_VALUE + calls) * values)
    is_accurate = (rounding + errors < _ALLOWED_ERROR) & (first_zeta > _LEAST_ZETA)  # and never for a NaN
    NeedsDouble.raise_for(~is_accurate)
