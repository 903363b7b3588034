"""Compares the diagonal with a strategy that calibrates only to liquid swaptions, at the money.

    python -m experiments.research.own_strategy demo/market.toml

Fewer instruments mean fewer hedges. The table shows what that costs in price, and how the vega gathers.
"""

import sys

import jax
import polars as pl

import jaxlgm
from jaxlgm import extend

NOTIONAL = 1e4  # so that a price is in bp
EXPIRIES = (1, 2, 5, 10, 15)
TENORS = (2, 5, 10, 20, 30)
NOTICEABLE = 0.01  # the share of a deal's vega from which a bucket is worth hedging


class Liquid(extend.Strategy):
    """For each liquid expiry within the deal, the liquid tenor that is nearest to the rest of it, at the money."""

    name = "liquid"

    def instruments(self, deal: extend.DealDates) -> list[extend.Instrument]:
        life = round((deal.end - deal.today).days / 365.25)

        def nearest_tenor(expiry: int) -> int:
            return min(TENORS, key=lambda tenor: abs(expiry + tenor - life))

        return [extend.Instrument(f"{expiry}Y", f"{nearest_tenor(expiry)}Y") for expiry in EXPIRIES if expiry < life]

    def strikes(self, swaptions: extend.Candidates) -> jax.Array:
        return swaptions.forward


def main(market: str) -> pl.DataFrame:
    common = {"index": "USD-SOFR", "side": "receiver", "notional": NOTIONAL, "start": "1Y"}
    terms = [(years, rate) for years in (10, 20) for rate in (0.03, 0.04, 0.05)]
    deals = [common | {"id": f"{years}nc1 {rate:.0%}", "end": f"{years}Y", "fixed_rate": rate} for years, rate in terms]

    def figures(strategy: str) -> pl.DataFrame:
        vegas = pl.col("value").filter(pl.col("measure") == "vega")
        by_deal = jaxlgm.risk(deals, market, {"strategy": strategy}).group_by("id", maintain_order=True)
        return by_deal.agg(
            npv=pl.col("value").filter(pl.col("measure") == "npv").sum().round(1),
            vega=vegas.sum().round(2),
            buckets=(vegas.abs() > NOTICEABLE * vegas.sum()).sum(),
        )

    extend.register(Liquid)
    table = figures("diagonal").join(figures("liquid"), on="id", suffix="_liquid")
    extend.unregister("liquid")
    print(table)
    return table


if __name__ == "__main__":
    main(sys.argv[1])
