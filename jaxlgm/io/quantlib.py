"""QuantLib's curves and swaption vols, as a market of ours."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from jaxlgm._errors import InputError
from jaxlgm.io.market_file import read_market
from jaxlgm.market.market import Market

_YEARS = 80
_CLOSE = 2e-7  # in the logarithm of a discount factor
_EXPIRIES = ("1M", "2M", "3M", "6M", "9M", "1Y", "18M", *(f"{n}Y" for n in (*range(2, 11), 12, 15, 20, 25, 30, 40, 50)))
_TENORS = tuple(f"{n}Y" for n in (*range(1, 11), 12, 15, 20, 25, 30, 50))
_OFFSETS = (-0.03, -0.02, -0.015, -0.01, -0.005, -0.0025, 0.0025, 0.005, 0.01, 0.015, 0.02, 0.03)


def from_quantlib(
    curves: Mapping[str, Any],
    vols: Mapping[str, Any] | None = None,
    *,
    discounting: Mapping[str, str] | None = None,
    offsets: Sequence[float] = _OFFSETS,
) -> Market:
    """A market from yield term structures and swaption vol structures, or their handles, each under its index's name.

    A curve is sampled at as many dates as it takes to be within 0.002 bp on every day. Vols are sampled at their own
    pillars where they show them, and a cube also at the strike `offsets`.
    """
    try:
        dates = {each.referenceDate().to_date() for each in (*curves.values(), *(vols or {}).values())}
        if len(dates) != 1:
            raise InputError(
                f"the curves and vols must share one reference date, not {', '.join(map(str, sorted(dates)))}"
            )
        sections = {
            name: {"file": _nodes(curve), "discounting": (discounting or {}).get(name)}
            for name, curve in curves.items()
        }
        surfaces = {name: _vols(name, each, offsets) for name, each in (vols or {}).items()}
    except (RuntimeError, AttributeError) as error:
        raise InputError(f"QuantLib: {error}") from None
    return read_market({"valuation_date": dates.pop(), "curves": sections, "vols": surfaces})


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


def _vols(name: str, surface: Any, offsets: Sequence[float]) -> dict[str, Any]:
    import QuantLib as ql

    expiries = list(map(str, surface.optionTenors())) if hasattr(surface, "optionTenors") else _EXPIRIES
    tenors = list(map(str, surface.swapTenors())) if hasattr(surface, "swapTenors") else _TENORS
    matrix, smile, kinds = [], [], set()
    for expiry, tenor in ((expiry, tenor) for expiry in expiries for tenor in tenors):
        section = surface.smileSection(ql.Period(expiry), ql.Period(tenor), True)
        shift = None if section.volatilityType() == ql.Normal else round(section.shift(), 12)
        forward = section.atmLevel()
        has_smile = abs(forward) < 1  # QuantLib's null is a huge number
        kinds.add(shift)
        matrix.append((expiry, tenor, atm := section.volatility(forward if has_smile else 0.03)))
        least = -np.inf if shift is None else 1e-5 - shift
        smile += [
            (expiry, tenor, each, section.volatility(max(forward + each, least)) - atm) for each in offsets if has_smile
        ]
    if len(kinds) > 1:
        raise InputError(f"the vols of {name} have more than one shift, which is not supported")
    (shift,) = kinds
    found = {"file": pl.DataFrame(matrix, ["expiry", "tenor", "vol"], orient="row")}
    found |= {"smile": pl.DataFrame(smile, ["expiry", "tenor", "offset", "spread"], orient="row")} if smile else {}
    return found | ({"type": "normal"} if shift is None else {"type": "shifted_lognormal", "shift": shift})
