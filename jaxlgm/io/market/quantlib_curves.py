"""A market made from QuantLib's curves and swaption vols.

QuantLib's objects are sampled to tables, which are then read like those of any other market. This module only calls
the objects' methods, so it can be imported without QuantLib.
"""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm._errors import InputError
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.io.market.market_file import read_market
from jaxlgm.market.curves import DAYS_PER_YEAR
from jaxlgm.market.handle import Market
from jaxlgm.parsers import conventions

# A curve is read on every day for at most 80 years. This is a judgement: it trades the time that sampling takes against
# the longest deal that sees QuantLib's own extrapolation.
_MOST_DAYS = 80 * DAYS_PER_YEAR
# The miss that needs no more nodes, in the logarithm of a discount factor: 0.002 bp of a flow's value. This is a
# judgement too, which trades accuracy against the number of nodes that a smooth curve takes.
_CLOSE_ENOUGH = 2e-7


def from_quantlib(
    curves: Mapping[str, Any],
    vols: Mapping[str, Any] | None = None,
    *,
    discounting: Mapping[str, str] | None = None,
    offsets: Sequence[float] | None = None,
) -> Market:
    """Returns a market that is sampled from QuantLib's yield term structures and swaption vol structures.

    A curve is sampled at as many dates as it takes to be within 0.002 bp on every day. Vols are sampled at their own
    pillars and at as many others as it takes to give QuantLib's variances, and are restated for ACT/365F time. There is
    a warning if they still miss QuantLib's by over 0.2% of the at-the-money vol.

    Args:
        curves: Yield term structures or their handles, each under the name of a built-in index.
        vols: Swaption vol structures or their handles, likewise.
        discounting: For some of the curves, the name of the curve that discounts their swaps. The others discount
            their own.
        offsets: The offsets from the forward, as decimals, at which to sample a cube's strikes. By default they are
            chosen as the pillars are.

    Returns:
        The market on the objects' reference date. It does not follow later changes to the objects.

    Raises:
        InputError: If the objects do not share one reference date, if a name is unknown, if QuantLib fails to give a
            value, or if the samples are not a valid market.

    Example:
        >>> import QuantLib as ql
        >>> curve = ql.FlatForward(ql.Date(16, 3, 2026), 0.03, ql.Actual365Fixed())
        >>> market = jaxlgm.from_quantlib({"USD-SOFR": curve})
        >>> market.discount("USD-SOFR", ["2027-03-16"]).round(4).tolist()
        [0.9704]
    """
    from jaxlgm.io.market.quantlib_vols import sampled_vols  # it imports QuantLib, which is optional

    vols = vols or {}
    discounting = discounting or {}
    if unknown := [name for name in discounting if name not in curves]:
        raise InputError(f"discounting names {unknown[0]}, which is not among the curves: {', '.join(curves)}")
    try:
        valuation_date = _reference_date([*curves.values(), *vols.values()])
        curve_sections = {
            name: {"file": _sampled_curve(curve), "discounting": discounting.get(name)}
            for name, curve in curves.items()
        }
        vol_sections = {}
        for name, surface in vols.items():  # In Python 3.11 a comprehension's frame would misplace the warnings.
            vol_sections[name] = sampled_vols(_index(name), surface, offsets)
    except (RuntimeError, AttributeError, TypeError) as error:
        raise InputError(f"QuantLib: {error}") from None
    return read_market({"valuation_date": valuation_date, "curves": curve_sections, "vols": vol_sections})


def _reference_date(structures: Sequence[Any]) -> datetime.date:
    """Returns the reference date of some term structures, or raises `InputError` if they do not have just one."""
    dates = {structure.referenceDate().to_date() for structure in structures}
    if len(dates) != 1:
        raise InputError(f"the curves and vols must share one reference date, not {', '.join(map(str, sorted(dates)))}")
    return dates.pop()


def _index(name: str) -> Index:
    """Returns the built-in index that a vol structure is given under."""
    try:
        return conventions.index_parser(INDICES)(name)
    except ValueError as error:
        raise InputError(f"vols: {error}") from None


def _sampled_curve(curve: Any) -> pl.DataFrame:
    """Returns a table of dates and discount factors whose log-linear interpolation is close to a QuantLib curve."""
    today = curve.referenceDate()
    last_day = _MOST_DAYS if curve.allowsExtrapolation() else min(_MOST_DAYS, curve.maxDate() - today)
    log_discounts = np.log([curve.discount(today + day) for day in range(last_day + 1)])
    days = _node_days(log_discounts)
    dates = [today.to_date() + datetime.timedelta(day) for day in days]
    return pl.DataFrame({"date": dates, "discount_factor": np.exp(log_discounts[days])})


def _node_days(log_discounts: Float[ndarray, "days"]) -> list[int]:
    """Returns rising days after the first, between which a straight line is close to the value on every day.

    Each span that is not close enough gains a node where it is furthest off, and so becomes two spans. That finds the
    very nodes of a log-linear curve.
    """
    last_day = len(log_discounts) - 1
    days = {last_day}
    spans = [(0, last_day)]
    while spans:
        start, end = spans.pop()
        chord = np.linspace(log_discounts[start], log_discounts[end], end - start + 1)
        misses = np.abs(log_discounts[start : end + 1] - chord)
        if misses.max() > _CLOSE_ENOUGH:
            worst = start + int(misses.argmax())
            days.add(worst)
            spans += [(start, worst), (worst, end)]
    return sorted(days)
