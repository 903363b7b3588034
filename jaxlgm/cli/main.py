"""The jaxlgm command. Heavy imports wait until a command runs, so that help is instant."""

import os
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

from jaxlgm._errors import InputError

app = App(
    name="jaxlgm",
    help="Prices books of Bermudan swaptions and callable swaps under Hagan's LGM model.",
    help_epilogue="Exit status: 0, every deal priced; 1, some failed and the rest were written; 2, nothing could run.",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)

DealsFile = Annotated[Path, Parameter(help="The deals file.")]
MarketFile = Annotated[Path, Parameter(help="The market file (TOML).")]
ConfigFile = Annotated[Path | None, Parameter(help="The run configuration (TOML).")]
OutFile = Annotated[Path | None, Parameter(help="Write the table to this file instead of printing it.")]


@app.command
def price(deals: DealsFile, /, *, market: MarketFile, config: ConfigFile = None, out: OutFile = None) -> int:
    """Price every deal, each under a model calibrated to its own swaptions."""
    import jaxlgm
    from jaxlgm.cli.display import deliver, summarise
    from jaxlgm.io.output import check_destinations

    check_destinations([out], [deals, market, config])
    prices = jaxlgm.price(deals, market, config, progress=True)
    deliver(prices, out)
    return summarise(prices)


@app.command
def explain(
    deals: DealsFile,
    /,
    id: Annotated[str | None, Parameter(help="The deal to explain; not needed if the file has only one.")] = None,
    *,
    market: MarketFile,
    config: ConfigFile = None,
) -> int:
    """Show one deal's Europeans, exercise boundary, calibration and model."""
    import jaxlgm
    from jaxlgm.cli.display import show, summarise

    book = jaxlgm.read_deals(deals)
    if id is None and len(book) != 1:
        raise InputError(f"{deals} has {len(book):,} deals; choose one with --id")
    found = jaxlgm.explain(book, market, config, id=id)
    show(found.prices.drop("message"))
    sections = {"Calls": found.calls, "Calibration swaptions (normal vols)": found.instruments, "Model": found.model}
    for title, table in sections.items():
        if len(table):
            show(table.drop("id"), title)
    return summarise(found.prices)


@app.command
def risk(
    deals: DealsFile,
    /,
    *,
    market: MarketFile,
    config: ConfigFile = None,
    out: OutFile = None,
    gamma: Annotated[bool, Parameter(help="Add each deal's gamma to a parallel move.")] = False,
    theta: Annotated[bool, Parameter(help="Add each deal's theta to the next weekday.")] = False,
    report: Annotated[Path | None, Parameter(help="Write a self-contained HTML page.")] = None,
    totals: Annotated[Path | None, Parameter(help="Write each bucket summed per currency.")] = None,
    swap_hedges: Annotated[Path | None, Parameter(help="Write delta as notionals of the quoted swaps.")] = None,
    swaption_hedges: Annotated[Path | None, Parameter(help="Write vega as notionals of calibration swaptions.")] = None,
    gamma_matrix: Annotated[Path | None, Parameter(help="Write the book's gammas between curve quotes.")] = None,
) -> int:
    """Delta, vega and κ risk of every deal to every quote, recalibration included."""
    import polars as pl

    import jaxlgm
    from jaxlgm.cli.display import deliver, show, summarise
    from jaxlgm.io.output import check_destinations

    files = {
        "totals": totals,
        "swap_hedges": swap_hedges,
        "swaption_hedges": swaption_hedges,
        "gamma_matrix": gamma_matrix,
    }
    check_destinations([out, report, *files.values()], [deals, market, config])
    found = jaxlgm.risk_report(
        deals, market, config, gamma=gamma, theta=theta, gamma_matrix=bool(gamma_matrix), progress=True
    )
    for name, path in files.items():
        if path:
            deliver(getattr(found, name), path)
    if report:
        found.write_html(report)
    if out or not (report or any(files.values())):
        deliver(found.risks, out)
    if not out:
        show(found.totals.group_by("currency", "measure", maintain_order=True).agg(pl.col("value").sum()), "Totals")
    return summarise(found.prices)


@app.command
def scenarios(
    deals: DealsFile,
    /,
    *,
    market: MarketFile,
    moves: Annotated[Path, Parameter(help="The scenarios file: shifts of quotes, or a history of their levels.")],
    config: ConfigFile = None,
    out: Annotated[Path | None, Parameter(help="Write each deal's P&L in each scenario.")] = None,
    confidence: Annotated[float, Parameter(help="Of value at risk and expected shortfall.")] = 0.99,
) -> int:
    """Revalue the book in each scenario, and give value at risk and expected shortfall."""
    import jaxlgm
    from jaxlgm._api.scenarios import check_confidence
    from jaxlgm.cli.display import deliver, show, summarise
    from jaxlgm.io.output import check_destinations

    check_destinations([out], [deals, market, moves, config])
    check_confidence(confidence)
    found = jaxlgm.scenarios(deals, market, config, moves=moves, progress=True)
    if out:
        deliver(found.pnl, out)
    show(found.totals)
    show(found.value_at_risk(confidence), "Losses")
    return summarise(found.prices)


@app.command
def pnl(
    deals: DealsFile,
    /,
    *,
    market: Annotated[Path, Parameter(help="The earlier market file.")],
    to: Annotated[Path, Parameter(help="The later market file.")],
    config: ConfigFile = None,
    out: OutFile = None,
) -> int:
    """Split each deal's P&L between two markets into theta, delta, gamma and vega."""
    import jaxlgm
    from jaxlgm.cli.display import deliver, show, summarise
    from jaxlgm.io.output import check_destinations

    check_destinations([out], [deals, market, to, config])
    found = jaxlgm.explain_pnl(deals, market, to, config, progress=True)
    deliver(found, out)
    show(found.drop_nulls("pnl").drop("id", "status", "message").group_by("currency").sum().sort("currency"), "Totals")
    return summarise(found)


@app.command
def example(folder: Annotated[Path, Parameter(help="Where to write the files.")], /) -> int:
    """Write an illustrative market and a book of deals."""
    from jaxlgm.io.example import write_example

    write_example(folder)
    print("Wrote an illustrative market and book. Try:")
    print(f"  jaxlgm price {folder / 'deals.csv'} --market {folder / 'market.toml'}")
    return 0


def run(arguments: list[str]) -> int:
    try:
        return app(arguments, exit_on_error=False) or 0
    except CycloptsError:
        return 2
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    sys.exit(status)
