"""Reads ORE's quotes of the flat vols of caps."""

import re
from collections import defaultdict
from collections.abc import Mapping

import polars as pl

from jaxlgm.dates.indices import Index
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.ore_market.curve_quotes import quoted_index
from jaxlgm.io.ore_market.vol_quotes import VOL_TYPES, Surface

# The two flags say if the strike is at the money, and if it is relative to that. One that is only relative is not read.
_NAME = re.compile(
    r"(?P<source>CAPFLOOR/(?P<kind>\w+)/(?P<currency>\w+)(?:/(?P<family>[A-Za-z]\w*))?)/(?P<term>\d+[YM](?:\d+M)?)/"
    r"(?P<tenor>\d+[YMD])/(?:0/0/(?P<strike>-?[\d.]+)|1/1/0(?:\.0*)?)"
)


def read_caps(quotes: Mapping[str, float], index: Index, today: int) -> Surface | None:
    """Returns the vols of the caps on an index, if it has any. Normal vols are preferred."""
    by_kind = defaultdict(list)
    for name in quotes:
        match = _NAME.fullmatch(name)
        if match and _is_on(index, match, today):
            by_kind[match["kind"]].append(match)
    for kind, our_kind in VOL_TYPES.items():
        settings = [f'type = "{our_kind}"', 'quotes = "caps"']
        used = {match.string for match in by_kind[kind]}
        if not used:
            continue
        if our_kind == "shifted_lognormal":
            shift = f"CAPFLOOR/SHIFT/{index.currency}/{by_kind[kind][0]['tenor']}"
            if shift not in quotes:
                continue
            settings.append(f"shift = {quotes[shift]}")
            used.add(shift)
        rows = {
            (Tenor.parse(match["term"]), float(match["strike"] or "inf")): (
                match["term"],
                match["strike"] or "ATM",
                vol,
            )
            for match in reversed(by_kind[kind])  # so that the first of two is kept
            if (vol := quotes[match.string])
        }
        table = pl.DataFrame([rows[key] for key in sorted(rows)], ["expiry", "strike", "vol"], orient="row")
        source = by_kind[kind][0]["source"]
        return Surface(source, settings, table, None, used, [f"{source} is taken as flat vols of caps on {index.name}"])
    return None


def _is_on(index: Index, quote: re.Match[str], today: int) -> bool:
    """Returns whether a quote is for a cap on an index, with whole caplets. Dollar overnight caps are on SOFR."""
    family = quote["family"] or ("SOFR" if (quote["currency"], quote["tenor"]) == ("USD", "1D") else None)
    if quoted_index(quote["currency"], family, quote["tenor"], today) != index:
        return False
    caplets, odd_months = divmod(Tenor.parse(quote["term"]).months, index.caplet_months)
    return not odd_months and caplets >= (1 if index.overnight else 2)
