"""QuantLib's curves and swaption vols, as a market of ours."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.dates.indices import INDICES, Index
from jaxlgm.io.market.market_file import read_market
from jaxlgm.market.handle import Market
from jaxlgm.parsers import conventions

_YEARS = 80
_CLOSE = 2e-7  # in the logarithm of a discount factor


def from_quantlib(
    curves: Mapping[str, Any],
    vols: Mapping[str, Any] | None = None,
    *,
    discounting: Mapping[str, str] | None = None,
    offsets: Sequence[float] | None = None,
) -> Market:
    """A market from yield term structures and swaption vol structures, or their handles, each under its index's name.

    A curve is sampled at as many dates as it takes to be within 0.002 bp on every day. Vols are sampled at their own
    pillars and at as many others as it takes to give QuantLib's variances, and are restated for ACT/365F time. A cube's
    strikes are chosen likewise, unless their `offsets` from the forward are given.
    """
    from jaxlgm.io.market.quantlib_vols import sampled_vols  # it imports QuantLib, which is optional

    vols = vols or {}
    discounting = discounting or {}
    if unknown := [name for name in discounting if name not in curves]:
        raise InputError(f"discounting names {unknown[0]}, which is not among the curves: {', '.join(curves)}")
    try:
        dates = {each.referenceDate().to_date() for each in (*curves.values(), *vols.values())}
        if len(dates) != 1:
            raise InputError(
                f"the curves and vols must share one reference date, not {', '.join(map(str, sorted(dates)))}"
            )
        sections = {
            name: {"file": _nodes(curve), "discounting": discounting.get(name)} for name, curve in curves.items()
        }
        surfaces = {}
        for name, surface in vols.items():
            surfaces[name] = sampled_vols(_index(name), surface, offsets)
    except (RuntimeError, AttributeError, TypeError) as error:
        raise InputError(f"QuantLib: {error}") from None
    return read_market({"valuation_date": dates.pop(), "curves": sections, "vols": surfaces})


def _index(name: str) -> Index:
    try:
        return conventions.index_parser(INDICES)(name)
    except ValueError as error:
        raise InputError(f"vols: {error}") from None


def _nodes(curve: Any) -> pl.DataFrame:
    """Each span gains a node where it is furthest off. That finds the very nodes of a log-linear curve."""
    today = curve.referenceDate()
    last = 365 * _YEARS if curve.allowsExtrapolation() else min(365 * _YEARS, curve.maxDate() - today)
    logs = np.log([curve.discount(today + day) for day in range(last + 1)])
    days, spans = {last}, [(0, last)]
    while spans:
        first, end = spans.pop()
        gaps = np.abs(logs[first : end + 1] - np.linspace(logs[first], logs[end], end - first + 1))
        if gaps.max() > _CLOSE:
            days.add(middle := first + int(gaps.argmax()))
            spans += [(first, middle), (middle, end)]
    kept = sorted(days)
    return pl.DataFrame(
        {"date": [today.to_date() + datetime.timedelta(day) for day in kept], "discount_factor": np.exp(logs[kept])}
    )
