"""Which deals single precision can price to 0.1 bp."""

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm.book.book import Batch
from jaxlgm.book.solving import Solved
from jaxlgm.pricing.claims import Bermudan
from jaxlgm.pricing.stages import Prepared

_ALLOWED = 1e-5
_EPSILON = float(np.finfo(np.float32).eps)
_LEAST_ZETA = 1e-7  # well above the floor that keeps √ζ differentiable
_FURTHEST_REACH = 1.5


class NeedsDouble(Exception):
    """Some deals of a batch must be priced again in double precision."""

    def __init__(self, deals: Bool[ndarray, "deals"]) -> None:
        self.deals = deals


def check_strategy(batch: Batch) -> None:
    if batch.deals.payoff or not batch.kernel.is_plain:
        raise NeedsDouble(np.ones(len(batch.rows), bool))


def check_rounding(batch: Batch, prepared: Prepared, solved: Solved) -> None:
    """Rounding goes with the size of the flows, and with the value times the number of steps."""
    assert isinstance(prepared.claim, Bermudan)
    flows, zeta = np.abs(prepared.claim.values).sum(-1).max(-1), np.asarray(prepared.claim.zeta)
    error = _EPSILON * (10 * flows + (4 + batch.deals.option.count) * solved.values) + solved.errors
    fits = (error < _ALLOWED) & (zeta[:, 0] > _LEAST_ZETA) & (prepared.known.reach < _FURTHEST_REACH)
    if prepared.fit:
        fits &= prepared.fit.converged.all(-1)
    if not fits.all():
        raise NeedsDouble(~fits)
