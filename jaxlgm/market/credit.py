"""An issuer's CDS quotes or spreads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxlgm._types import AnyArray

MOST_QUOTES = 16
LONGEST_CDS = 30


class Credit(NamedTuple):
    """An issuer's quotes, padded with repeats of the last, and the dynamics of its spread."""

    times: Float[AnyArray, "quotes"]
    spreads: Float[AnyArray, "quotes"]
    is_cds: Float[AnyArray, ""]  # one or zero
    recovery: Float[AnyArray, ""]
    volatility: Float[AnyArray, ""]  # of the spread, normal
    mean_reversion: Float[AnyArray, ""]
    correlation: Float[AnyArray, ""]  # with rates


@dataclass(frozen=True, eq=False)
class CreditQuotes:
    currency: str | None  # None if it serves any
    labels: tuple[str, ...]
    credit: Credit


RISKLESS = CreditQuotes(None, (), Credit(np.ones(MOST_QUOTES), np.zeros(MOST_QUOTES), 0.0, 0.0, 0.0, 0.0, 0.0))
