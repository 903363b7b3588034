"""Price and vega profile of deals whose notional varies, by amortizer method.

Values are in bp of the first notional, and vegas in bp of it per bp of vol. `kappa_risk` is the change in the price for
+1% of mean reversion, and `european_kappa_risk` that in the best European, which is zero if calibration fixes it.
"""

from typing import Any

import numpy as np

import jaxlgm
from experiments.studies import vegas
from experiments.studies.inputs import NOTIONAL, Bermudan, Markets, Settings, book, prices
from experiments.studies.output import Result


class TermStructure(Settings):
    name: str
    last_notional: float = 1.0  # as a multiple of the first, reached in equal yearly steps
    zero_coupon: bool = False

    def columns(self, periods: int) -> dict[str, Any]:
        if self.zero_coupon:
            return {"deal": self.name, "zero_coupon": "yes"}
        notionals = NOTIONAL * np.linspace(1, self.last_notional, periods)
        return {"deal": self.name, "notionals": "|".join(map(str, notionals))}


class Study(Settings):
    mean_reversion: float
    methods: list[str]
    deal: Bermudan
    shapes: list[TermStructure]


def run(study: Study, markets: Markets) -> Result:
    deal, market, config = study.deal, markets.build(), jaxlgm.Config(mean_reversion=study.mean_reversion)
    deals = book(
        deal.row(amortizer=method, **shape.columns(deal.maturity - deal.non_call))
        for shape in study.shapes
        for method in study.methods
    )
    priced, profiles = prices(deals, market, config), vegas.profiles(deals, markets, config)
    bumped = prices(deals, market, jaxlgm.Config(mean_reversion=study.mean_reversion + 0.01))
    table = priced.select(
        "deal",
        "amortizer",
        "npv",
        "max_european",
        (bumped["npv"] - priced["npv"]).alias("kappa_risk"),
        (bumped["max_european"] - priced["max_european"]).alias("european_kappa_risk"),
        *vegas.summary(profiles, markets),
        "message",
    )
    titles = [f"{name}, {method}" for name, method in deals.select("deal", "amortizer").rows()]
    return Result(table, vegas.heat_maps(profiles, titles, markets, columns=len(study.methods)))
