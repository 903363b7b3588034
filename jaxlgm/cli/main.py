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
    from jaxlgm.cli.display import show, summarise
    from jaxlgm.io.output import check_destination, write_table

    if out:
        check_destination(out, deals, market)
    prices = jaxlgm.price(deals, market, config, progress=True)
    write_table(prices, out) if out else show(prices)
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
