"""Bermudan value by the strikes of the diagonal, with the market's smile and without it.

Values are in bp of notional: `npv` with strikes `deal`, and the other two choices as differences from it.
`atm_european` and `boundary_european` are their errors in the best European, which `deal` prices at the market.
"""

import polars as pl

import jaxlgm
from experiments.studies.inputs import Bermudan, Markets, Settings, book, prices
from experiments.studies.output import Result, panels

SIDES = ("payer", "receiver")
OTHERS = ("atm", "boundary")


class Study(Settings):
    mean_reversion: float
    maturity: int
    non_call: int
    fixed_rates: list[float]
    smiles: dict[str, float]  # multiples of the example's spreads, by name


def _compare(study: Study, market: jaxlgm.Market) -> pl.DataFrame:
    deals = book(
        Bermudan(maturity=study.maturity, non_call=study.non_call, fixed_rate=rate, side=side).row()
        for side in SIDES
        for rate in study.fixed_rates
    )
    found = {
        strikes: prices(deals, market, jaxlgm.Config(mean_reversion=study.mean_reversion, strikes=strikes))
        for strikes in ("deal", *OTHERS)
    }
    base = found["deal"]
    messages = (f"{strikes}: " + priced["message"] for strikes, priced in found.items())
    return base.select(
        "side",
        (100 * pl.col("fixed_rate")).round(6).alias("strike_percent"),
        "npv",
        **{strikes: found[strikes]["npv"] - base["npv"] for strikes in OTHERS},
        **{f"{strikes}_european": found[strikes]["max_european"] - base["max_european"] for strikes in OTHERS},
        message=pl.concat_str(messages, separator="; ", ignore_nulls=True),
    )


def run(study: Study, markets: Markets) -> Result:
    table = pl.concat(
        _compare(study, markets.build(smile=size)).select(pl.lit(name).alias("smile"), pl.all())
        for name, size in study.smiles.items()
    )
    chart, grid = panels(1, len(SIDES))
    for axes, side in zip(grid.flat, SIDES, strict=True):
        for number, smile in enumerate(study.smiles):
            part, style = table.filter(side=side, smile=smile), ":" if number else "o-"
            for colour, strikes in enumerate(OTHERS):
                axes.plot(part["strike_percent"], part[strikes], f"C{colour}{style}", label=f"{strikes}, {smile}")
        axes.set(title=f"{study.maturity}NC{study.non_call} {side}", xlabel="Fixed rate (%)")
        axes.set_ylabel("Value less that with deal strikes (bp)")
    chart.legend(*grid[0, 0].get_legend_handles_labels(), title="Strikes, smile", loc="outside right center")
    return Result(table, chart)
