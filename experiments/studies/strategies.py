"""Price, fit and vega profile by strategy.

Values are in bp of notional, and vegas in bp of notional per bp of vol. `calibration_error` is the worst miss of the
strategy's own instruments, in bp of vol. `max_european` is the best co-terminal in the strategy's model; a strategy
that fits the diagonal gives its market price.
"""

import jaxlgm
from experiments.studies import vegas
from experiments.studies.inputs import Bermudan, Markets, Settings, book, prices
from experiments.studies.output import Result


class Study(Settings):
    mean_reversion: float
    strategies: list[str]
    deals: list[Bermudan]


def run(study: Study, markets: Markets) -> Result:
    config = jaxlgm.Config(mean_reversion=study.mean_reversion)
    deals = book(deal.row(deal=deal.name, strategy=strategy) for deal in study.deals for strategy in study.strategies)
    priced, profiles = prices(deals, markets.build(), config), vegas.profiles(deals, markets, config)
    table = priced.select(
        "deal", "strategy", "npv", "max_european", "calibration_error", *vegas.summary(profiles, markets), "message"
    )
    titles = [f"{deal} {strategy}" for deal, strategy in deals.select("deal", "strategy").rows()]
    return Result(table, vegas.heat_maps(profiles, titles, markets, columns=4))
