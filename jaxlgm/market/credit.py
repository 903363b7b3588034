"""An issuer's CDS quotes or spreads, and the look-up of issuers by name."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxlgm._types import AnyArray

# Every issuer's arrays have the sizes that these give, so that all issuers share compiled programs. Both are
# judgements, which trade room for a long curve against the work of fitting each one.
MOST_QUOTES = 16
LONGEST_CDS = 30  # in years

_NO_ISSUER = 0
_UNKNOWN_ISSUER = -1


class Credit(NamedTuple):
    """An issuer's quotes, padded with repeats of the last, and the dynamics of its spread."""

    times: Float[AnyArray, "quotes"]
    spreads: Float[AnyArray, "quotes"]
    is_cds: Float[AnyArray, ""]  # one for CDS quotes, and zero for spreads that are zero rates
    recovery: Float[AnyArray, ""]
    volatility: Float[AnyArray, ""]  # of the spread, normal
    mean_reversion: Float[AnyArray, ""]  # of the spread
    correlation: Float[AnyArray, ""]  # of the spread with rates


@dataclass(frozen=True, eq=False)
class CreditQuotes:
    """An issuer as the market file gives it."""

    currency: str | None  # None if the quotes serve any currency
    labels: tuple[str, ...]  # the tenor of each quote, with no padding
    credit: Credit


# What a bond with no issuer is priced with. Its spreads are zero, so any positive times will do.
RISKLESS = CreditQuotes(
    currency=None,
    labels=(),
    credit=Credit(
        times=np.ones(MOST_QUOTES),
        spreads=np.zeros(MOST_QUOTES),
        is_cds=0.0,
        recovery=0.0,
        volatility=0.0,
        mean_reversion=0.0,
        correlation=0.0,
    ),
)


def issuer_places(names: Iterable[str], quoted: Iterable[str]) -> Int[np.ndarray, "names"]:
    """Returns the place of each name among the `quoted` issuers, from one. It is 0 for no name, and −1 if unknown.

    Case, spacing and punctuation do not matter.
    """
    places = {_plain(name): place for place, name in enumerate(quoted, 1)}
    return np.array([places.get(_plain(name), _UNKNOWN_ISSUER) if name else _NO_ISSUER for name in names], np.int64)


@cache
def _plain(name: str) -> str:
    """Returns a name without its case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
