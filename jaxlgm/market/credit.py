"""An issuer's CDS quotes or spreads."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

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


def issuer_places(names: Iterable[str], quoted: Iterable[str]) -> Int[np.ndarray, "names"]:
    """Returns the place of each name among the `quoted` issuers, from one. It is 0 for no name, and −1 if unknown.

    Case, spacing and punctuation do not matter.
    """
    places = {_plain(name): place for place, name in enumerate(quoted, 1)}
    return np.array([places.get(_plain(name), -1) if name else 0 for name in names], np.int64)


@cache
def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
