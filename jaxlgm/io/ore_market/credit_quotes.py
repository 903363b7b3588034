"""Reads ORE's CDS spreads and hazard rates, as the curve of each issuer."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxlgm.dates.tenors import Tenor

# The curve is the issuer, the seniority, the currency and perhaps a clause of the documents.
_NAME = re.compile(
    r"(?P<kind>CDS/CREDIT_SPREAD|HAZARD_RATE/RATE)/(?P<curve>[^/\"\\]+/\w+/\w+(?:/[A-Z]\w*)?)/(?P<tenor>\d+[YM])"
)


class Issuer(NamedTuple):
    """One issuer, as the table and settings of a market file."""

    settings: list[str]
    table: pl.DataFrame
    used: set[str]  # the names of the quotes that it holds


def read_issuers(quotes: Mapping[str, float]) -> dict[str, Issuer]:
    """Returns each issuer that has a recovery rate, by its name. Of several curves for one name, the first is taken."""
    by_curve = defaultdict(list)
    for match in filter(None, map(_NAME.fullmatch, quotes)):
        by_curve[match["kind"], match["curve"]].append(match)
    issuers: dict[str, Issuer] = {}
    for (kind, curve), matches in by_curve.items():
        name, _seniority, currency, *_clause = curve.split("/")
        recovery = f"RECOVERY_RATE/RATE/{curve}"
        if name in issuers or recovery not in quotes:
            continue
        by_years = {Tenor.parse(match["tenor"]).years: match for match in matches}
        years = sorted(set(by_years) - {0})
        spreads = np.array([quotes[by_years[time].string] for time in years])
        is_cds = kind.startswith("CDS")
        if not is_cds:  # each hazard rate holds since the tenor before it
            spreads = (1 - quotes[recovery]) * np.cumsum(spreads * np.diff(years, prepend=0)) / years
        settings = [f'quotes = "{"cds" if is_cds else "spreads"}"', f"recovery = {quotes[recovery]}"]
        table = pl.DataFrame({"tenor": [by_years[time]["tenor"] for time in years], "spread": spreads})
        used = {recovery, *(by_years[time].string for time in years)}
        issuers[name] = Issuer([*settings, f'currency = "{currency}"'], table, used)
    return issuers
