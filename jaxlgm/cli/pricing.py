"""The commands that price."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxlgm
from jaxlgm._errors import InputError
from jaxlgm.cli.display import deliver, show, summarise
from jaxlgm.cli.options import DealsFile, OutFile, Run


def price(deals: DealsFile, /, *, run: Run, out: OutFile = None) -> int:
    """Price every deal, each under a model calibrated to its own swaptions."""
    prices = jaxlgm.price(deals, run.market, run.settings([out], deals), progress=True)
    deliver(prices, out)
    return summarise(prices)


def explain(
    deals: DealsFile,
    /,
    id: Annotated[str | None, Parameter(help="The deal to explain; not needed if the file has only one.")] = None,
    *,
    run: Run,
) -> int:
    """Show one deal's Europeans, exercise boundary, calibration and model."""
    book = jaxlgm.read_deals(deals)
    if id is None and len(book) != 1:
        raise InputError(f"{deals} has {len(book):,} deals; choose one with --id")
    found = jaxlgm.explain(book, run.market, run.settings([]), id=id)
    show(found.prices.drop("message"))
    sections = {"Calls": found.calls, "Calibration instruments (normal vols)": found.instruments, "Model": found.model}
    for title, table in sections.items():
        if len(table):
            show(table.drop("id"), title)
    return summarise(found.prices)


def example(folder: Annotated[Path, Parameter(help="Where to write the files.")], /) -> int:
    """Write an illustrative market and a book of deals."""
    from jaxlgm.io.example import write_example

    write_example(folder)
    print("Wrote an illustrative market and book. Try:")
    print(f"  jaxlgm price {folder / 'deals.csv'} --market {folder / 'market.toml'}")
    return 0
