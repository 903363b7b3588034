"""The deals that a quick method cannot be trusted with, and that a run must price again by a slower one."""

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

PerDeal = Float[ndarray, "deals"]

_ALLOWED = 1e-5  # 0.1 bp of notional
_EPSILON = float(np.finfo(np.float32).eps)
_LEAST_ZETA = 1e-7  # well above the floor that keeps √ζ differentiable


class Unfit(Exception):
    """Some deals of a batch must be priced again by another method."""

    def __init__(self, deals: Bool[ndarray, "deals"]) -> None:
        self.deals = deals

    @classmethod
    def raise_for(cls, deals: Bool[ndarray, "deals"]) -> None:
        """Raises this exception if there are any such deals."""
        if deals.any():
            raise cls(deals)


class NeedsDouble(Unfit):
    """Single precision cannot price them to 0.1 bp."""


class NeedsFlows(Unfit):
    """A series in their moments has not converged, or an equation was not solved. Their flows give the same model."""


def check_rounding(
    values: PerDeal, errors: PerDeal, calls: Int[ndarray, "deals"], largest_forward: PerDeal, first_zeta: PerDeal
) -> None:
    """Raises `NeedsDouble` for the deals whose rounding in float32, with their grid's `errors`, may reach 0.1 bp.

    Rounding goes with the size of the flows, and with the value times the number of steps. A swap's two legs are each
    worth at most its notional and its forward value.
    """
    flows = 2 * (1 + largest_forward)
    error = _EPSILON * (10 * flows + (4 + calls) * values) + errors
    NeedsDouble.raise_for(~((error < _ALLOWED) & (first_zeta > _LEAST_ZETA)))
