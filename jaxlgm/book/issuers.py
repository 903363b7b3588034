"""The survival curves of the issuers of a batch of bonds."""

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from jaxlgm.calibration import survival
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.rows import take
from jaxlgm.market.credit import MOST_QUOTES, Credit
from jaxlgm.market.curves import Curves

SURVIVAL_COST = 1 << 15  # the numbers in the Jacobian of one issuer's CDS legs: 16 quotes × 16 rates × 120 quarters


def hazard_integrals(curves: Curves, layer: Int[Array, ""], credit: Credit) -> tuple[Float[Array, "knots"], Array]:
    """Returns the integral of an issuer's hazard rate up to each of its quotes, and whether it is a valid one."""
    integral, is_valid = survival.hazard(credit, curves.on_layer(layer).discounting)
    return integral.values, is_valid


def hazards(
    curves: Curves, layer: Int[ndarray, "deals"], issuer: Int[ndarray, "deals"], credit: Credit
) -> tuple[Float[ndarray, "knots deals"], Bool[ndarray, "deals"]]:
    """Returns `hazard_integrals` for each bond. Each issuer is solved once on each layer of the curves."""
    if not issuer.any():
        return np.zeros((MOST_QUOTES, len(issuer))), np.ones(len(issuer), bool)
    _, first, which = np.unique(issuer * (layer.max() + 1) + layer, return_index=True, return_inverse=True)
    integrals, is_valid = map_deals(hazard_integrals, (), (curves,), *take((layer, credit), first), cost=SURVIVAL_COST)
    integrals[~is_valid] = 0  # such a bond fails, and must not spoil the sums of its page
    return integrals[which].T, is_valid[which]
