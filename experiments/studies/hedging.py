"""Turnover of the vega hedge, and P&L left after hedging, along simulated market paths.

At each step the deal is hedged with its strategy's calibration swaptions, which are revalued in full at the next step,
and the delta that is left is hedged linearly in the curve's quotes. P&L is in bp of notional per step: `unhedged`,
`delta_hedged` and `hedged` are root mean squares. `standard_error` (between paths), `mean` and `worst` are of the
hedged P&L. `gross` is the total size of the hedge's vegas and `turnover` the vega traded per step, both in percent of
the deal's net vega on the first day. `warned` is the percentage of steps with a warning.

The date stands still, so there is no theta to pay for gamma, and trading is free. The moves are invented and are not
those of any LGM. Each strategy marks its own deal, so a small P&L shows that its price is smooth in the quotes and
its risks agree with it. It does not show that the price is right.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

import jaxlgm
from experiments.studies.inputs import NOTIONAL, SPOT, Bermudan, Markets, Settings, anniversary, book, prices, years
from experiments.studies.output import Result, panels


class Moves(Settings):
    """Standard deviations of one step of independent random walks. A slope or tilt is the long end less the short."""

    level_bp: float
    slope_bp: float
    vol_level: float  # this and the tilts are relative
    expiry_tilt: float
    tenor_tilt: float


class Study(Settings):
    seed: int
    paths: int
    steps: int
    mean_reversion: float
    strategies: list[str]  # of swaptions alone
    deal: Bermudan
    moves: Moves
    noises_bp: list[float]  # of each ATM vol, drawn afresh at each step


class State(NamedTuple):
    shifts_bp: np.ndarray
    market: jaxlgm.Market


def _path(study: Study, markets: Markets, number: int, noise_bp: float) -> Iterator[State]:
    """A path has the same factors at every level of noise."""

    def tilt(labels: list[str]) -> np.ndarray:
        return 0.5 - np.exp(-years(labels) / 5)

    random, moves = np.random.default_rng([study.seed, number]), study.moves
    sizes = [moves.level_bp, moves.slope_bp, moves.vol_level, moves.expiry_tilt, moves.tenor_tilt]
    walks = np.cumsum([np.zeros(5), *random.normal(0, sizes, (study.steps, 5))], 0)
    for level, slope, vol, down, across in walks:
        shifts = level + slope * tilt(markets.maturities)
        vols = markets.vols * np.exp(vol + down * tilt(markets.expiries)[:, None] + across * tilt(markets.tenors))
        yield State(shifts, markets.build(shifts, vols + noise_bp * random.standard_normal(vols.shape)))


def _buckets(risks: pl.DataFrame, markets: Markets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each deal's value, total vega, and deltas by quote."""
    risks = risks.with_columns(pl.col("id").cast(int))
    npv, deltas, vegas = (risks.filter(measure=name) for name in ("npv", "delta", "vega"))
    ladder = np.zeros((len(npv), len(markets.maturities)))
    ladder[deltas["id"].to_numpy(), [markets.maturities.index(tenor) for tenor in deltas["tenor"]]] = deltas["value"]
    return npv["value"].to_numpy(), np.bincount(vegas["id"], vegas["value"], len(npv)), ladder


def _europeans(hedges: pl.DataFrame, deal: Bermudan) -> pl.DataFrame:
    """One of each calibration swaption. The default strategy prices a European at its market vol."""
    rows = []
    for expiry, tenor, strike in hedges.select("expiry", "tenor", "strike").rows():
        start = round((expiry - SPOT).days / 365.25)
        terms = {"start": anniversary(start), "end": anniversary(start + round(tenor)), "fixed_rate": strike}
        rows.append(deal.row(exercise="european", **terms))
    return book(rows)


def _steps(study: Study, markets: Markets, path: Iterator[State]) -> pl.DataFrame:
    """A row for each strategy and step."""
    config = jaxlgm.Config(mean_reversion=study.mean_reversion)
    deals = book(study.deal.row(strategy=strategy) for strategy in study.strategies)
    reports = ((state, jaxlgm.risk_report(deals, state.market, config)) for state in path)
    steps, scale = [], None
    for (now, report), (later, next_report) in pairwise(reports):
        hedges, move = report.swaption_hedges, later.shifts_bp - now.shifts_bp
        europeans = _europeans(hedges, study.deal)
        npv, vega, delta = _buckets(report.risks, markets)
        unit_npv, unit_vega, unit_delta = _buckets(jaxlgm.risk(europeans, now.market, config), markets)
        unit_pnl = prices(europeans, later.market, config)["npv"].to_numpy() - unit_npv - unit_delta @ move

        owns = hedges["id"].to_numpy() == deals["id"].to_numpy()[:, None]
        held, wanted = (
            owns * each.swaption_hedges["hedge_notional"].to_numpy() / NOTIONAL for each in (report, next_report)
        )
        pnl, scale = next_report.prices["npv"].to_numpy() - npv, vega if scale is None else scale
        columns = {
            "strategy": study.strategies,
            "unhedged": pnl,
            "delta_hedged": pnl - delta @ move,
            "hedged": pnl - delta @ move + held @ unit_pnl,
            "gross": 100 * np.abs(held) @ unit_vega / scale,
            "turnover": 100 * np.abs(wanted - held) @ unit_vega / scale,
            "warned": 100.0 * (report.prices["status"] != "ok").cast(float),
        }
        steps.append(pl.DataFrame(columns))
    return pl.concat(steps)


def _summary(steps: pl.DataFrame) -> pl.DataFrame:
    pnls, means = ["unhedged", "delta_hedged", "hedged"], pl.col("gross", "turnover", "warned").mean()
    paths = steps.group_by("strategy", "noise_bp", "path", maintain_order=True).agg(
        pl.col(pnls).pow(2).mean(), means, mean=pl.col("hedged").mean(), worst=pl.col("hedged").abs().max()
    )
    squares = pl.col("hedged")
    return paths.group_by("strategy", "noise_bp", maintain_order=True).agg(
        pl.col(pnls).mean().sqrt(),
        (squares.std() / (2 * (pl.len() * squares.mean()).sqrt())).alias("standard_error"),
        pl.col("mean").mean(),
        pl.col("worst").max(),
        means,
    )


def run(study: Study, markets: Markets) -> Result:
    steps = pl.concat(
        _steps(study, markets, _path(study, markets, number, noise)).with_columns(noise_bp=noise, path=number)
        for noise in study.noises_bp
        for number in range(study.paths)
    )
    table = _summary(steps)
    chart, grid = panels(1, 2)
    labels = {"turnover": "Vega traded per step (% of net vega)", "hedged": "RMS hedged P&L per step (bp of notional)"}
    places, height = np.arange(len(study.strategies)), 0.8 / len(study.noises_bp)
    for axes, (column, label) in zip(grid.flat, labels.items(), strict=True):
        for number, noise in enumerate(study.noises_bp):
            part, centres = table.filter(noise_bp=noise), places - 0.4 + (number + 0.5) * height
            errors = part["standard_error"].to_numpy() if column == "hedged" else None
            axes.barh(centres, part[column], height, xerr=errors, label=f"{noise:g} bp")
        axes.set(yticks=places, yticklabels=study.strategies, xlabel=label)
        axes.invert_yaxis()
    grid[0, 0].legend(title="Noise in each vol")
    chart.suptitle(f"{study.deal.name} {study.deal.side}, {study.paths} paths of {study.steps} steps")
    return Result(table, chart)
