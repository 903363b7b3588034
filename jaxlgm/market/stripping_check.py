"""The check that the flat vols of caps can be stripped to caplet vols."""

from dataclasses import replace
from itertools import compress

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm.market.caps import STRIPPING_TOLERANCE
from jaxlgm.market.curves import Curves
from jaxlgm.market.market_data import IndexMarket, stripping_misses
from jaxlgm.market.quotes import VolQuotes

_MOST_DROPPED = 1 / 3  # of the strikes; a judgement, since more points to a wrong type, unit or shift


def check_stripping(view: IndexMarket, quotes: VolQuotes, place: str) -> None:
    """Strips an index's caps, and raises `InputError` for the first that the caplet vols do not reprice."""
    is_missed = _missed(view)
    if is_missed.any():
        raise InputError(_complaint(is_missed, quotes, place))


def strippable(curves: Curves, quotes: VolQuotes, place: str) -> VolQuotes:
    """Returns caps' vols without the few strikes that cannot be stripped, and with a warning if there are any.

    Raises `InputError` if there are more than a few.
    """
    is_missed = _missed(IndexMarket(curves, {"caplet": quotes.cube()}))
    is_kept = np.asarray(~is_missed.any(0))
    if is_kept.all():
        return quotes
    if np.mean(~is_kept) > _MOST_DROPPED:
        raise InputError(_complaint(is_missed, quotes, place))
    matrix = quotes.lattices["strikes"]
    (maturities, strike_labels), (times, strikes) = matrix.labels, matrix.axes
    labels = (maturities, tuple(compress(strike_labels, is_kept)))
    kept = replace(
        matrix, labels=labels, axes=(times, strikes[is_kept]), values=matrix.values[:, is_kept], file_order=None
    )
    dropped = ", ".join(compress(strike_labels, ~is_kept))
    warning = f"{place}: no positive caplet vols reprice the caps at {dropped}, so those strikes are left out"
    assert quotes.caps is not None
    caps = quotes.caps._replace(strikes=strikes[is_kept])
    return replace(
        quotes, lattices={"strikes": kept}, caps=caps, warning="; ".join(filter(None, [quotes.warning, warning]))
    )


def _missed(view: IndexMarket) -> Bool[ndarray, "caps strikes"]:
    return ~(np.abs(call(stripping_misses, view)) < STRIPPING_TOLERANCE)


def _complaint(is_missed: Bool[ndarray, "caps strikes"], quotes: VolQuotes, place: str) -> str:
    cap, strike = np.argwhere(is_missed)[0]
    maturity_labels, strike_labels = quotes.lattices["strikes"].labels
    return (
        f"{place}: no positive caplet vols reprice the {maturity_labels[cap]} cap at {strike_labels[strike]}; "
        "check that column, and that a lognormal vol's shift covers the strike and the forwards"
    )
