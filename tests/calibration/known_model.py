"""A market whose vols come from a known H and ζ, made with QuantLib's dates on a flat curve."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import QuantLib as ql

import jaxlgm
from tests import quantlib
from tests.markets import BASE, EURIBOR, NOTIONAL, TODAY, write_market
from tests.pricing import brute_force

STRIKE = 0.032
CALLS = quantlib.schedule(BASE["start"], BASE["end"], "1Y").dates()[:-1]
NOTICES = [quantlib.TARGET.advance(call, -2, ql.Days) for call in CALLS]


def years(dates):
    return np.array([quantlib.A365.yearFraction(quantlib.date(TODAY), date) for date in dates])


class Model(NamedTuple):
    H: object
    zeta: object

    def european(self, expiry, dates, flows):
        times = years(dates)
        return float(jaxlgm.swaption_value(flows * np.exp(-0.03 * times), self.H(times), self.zeta(years([expiry])[0])))

    def bermudan(self):
        dates = [*CALLS, quantlib.date(BASE["end"])]
        rows = [np.pad(payer(dates[j:], STRIKE), (j, 0)) * np.exp(-0.03 * years(dates)) for j in range(len(CALLS))]
        return NOTIONAL * brute_force.bermudan(
            np.array(rows), np.tile(self.H(years(dates)), (len(CALLS), 1)), self.zeta(years(NOTICES))
        )


def accruals(dates, day_count=quantlib.BOND):
    return np.array([0, *(day_count.yearFraction(*period) for period in pairwise(dates))])


def payer(dates, strike, day_count=quantlib.BOND):
    return -strike * accruals(dates, day_count) + np.eye(len(dates))[0] - np.eye(len(dates))[-1]


def normal_vol(model, row):
    expiry = quantlib.date(row["expiry"])
    start = quantlib.TARGET.advance(expiry, 2, ql.Days)
    end, is_caplet = start + ql.Period(round(12 * row["tenor"]), ql.Months), row["series"] == "caplets"
    end = BASE["end"] if abs(end - quantlib.date(BASE["end"])) < 30 and row["series"] != "custom" else end.ISO()
    dates, day_count = quantlib.schedule(start.ISO(), end, "1Y").dates(), quantlib.A360 if is_caplet else quantlib.BOND
    annuity = accruals(dates, day_count) @ np.exp(-0.03 * years(dates))
    forward = payer(dates, 0) @ np.exp(-0.03 * years(dates)) / annuity
    price = model.european(expiry, dates, payer(dates, row["strike"], day_count))
    return ql.bachelierBlackFormulaImpliedVol(
        ql.Option.Call, row["strike"], forward, years([expiry])[0], price / annuity
    )


def market(folder, vols=None):
    """Every instrument lies on a node. The nodes that `vols` leaves out are at 80 bp."""
    vols, tenors = vols or {}, range(1, 11)
    labels = {date.to_date(): f"{date - quantlib.date(TODAY)}D" for date in NOTICES}

    def matrix(header, columns):
        rows = (
            ",".join([label, *(repr(vols.get((date, each), 0.008)) for each in columns)])
            for date, label in labels.items()
        )
        return "\n".join([f"expiry,{header}", *rows]) + "\n"

    sections = [f'[{name}.{EURIBOR}]\nfile = "{name}.csv"\n' for name in ("curves", "vols", "caplets")]
    path = write_market(
        folder,
        sections[0] + "".join(section + 'type = "normal"\n' for section in sections[1:]),
        curves=f"date,discount_factor\n2076-03-03,{math.exp(-0.03 * 50)!r}\n",
        vols=matrix(",".join(f"{tenor}Y" for tenor in tenors), tenors),
        caplets=matrix("ATM", [0.5]),
    )
    return jaxlgm.read_market(path)
