"""An issuer's section of the market file."""

from typing import Any

import numpy as np

from jaxlgm._errors import InputError
from jaxlgm.dates.tenors import Tenor
from jaxlgm.io.tables.reader import Reader
from jaxlgm.io.tables.table import Table
from jaxlgm.market.credit import LONGEST_CDS, MOST_QUOTES, Credit, CreditQuotes
from jaxlgm.parsers import values

_RANGES = {"recovery": (0, 0.95), "volatility": (0, 0.1), "mean_reversion": (-0.5, 1), "correlation": (-1, 1)}


def read_credit(table: Table, section: Any, place: str) -> CreditQuotes:
    for name, (low, high) in _RANGES.items():
        if not low <= getattr(section, name) <= high:
            raise InputError(
                f'{place}: {name} = {getattr(section, name)} is not from {low} to {high}; write 0.01 or "1%"'
            )
    reader = Reader(table, {"tenor": "term,maturity", "spread": "rate,quote,mid,par spread,cds"})
    reader.require(["tenor", "spread"])
    if not 0 < len(table) <= MOST_QUOTES:
        raise InputError(f"{table.source}: needs from 1 to {MOST_QUOTES} quotes")
    reader.fill("tenor", "spread")
    times = reader.choices("tenor", lambda text: Tenor.parse(text).years, np.nan)
    spreads, is_cds = reader.numbers("spread", unit=values.UNITS[section.unit]), section.quotes == "cds"
    reader.refuse(times <= 0, "tenor", "{} is not a positive tenor")
    is_odd = (np.abs(4 * times - np.round(4 * times)) > 1e-9) | (times > LONGEST_CDS)
    reader.refuse(is_odd & is_cds, "tenor", f"{{}} is not whole quarters, up to {LONGEST_CDS} years")
    reader.refuse_repeats(times, "tenor")
    reader.refuse(spreads < 0, "spread", "{} is negative")
    reader.refuse(spreads > 0.5, "spread", '{} is over 50%; if the file is in percent or bp, say so with unit = "bp"')
    reader.raise_notes()
    order = np.argsort(times)
    padded = order[np.minimum(np.arange(MOST_QUOTES), len(order) - 1)]
    credit = Credit(times[padded], spreads[padded], float(is_cds), *(float(getattr(section, name)) for name in _RANGES))
    return CreditQuotes(
        section.currency and section.currency.upper(), tuple(reader.text("tenor").gather(order)), credit
    )
