"""The commands that check or make input files."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxlgm
from jaxlgm.cli.display import deliver, printable, tell
from jaxlgm.cli.flags import DealsFile, OutFile, Run


def check(deals: DealsFile, /, *, run: Run, out: OutFile = None) -> int:
    """List every problem in a book and its market, without pricing."""
    problems = jaxlgm.check(deals, run.market, run.settings([out], deals))
    if out:
        deliver(problems, out)
    else:
        for severity, name, message in problems.iter_rows():
            print(printable(": ".join(filter(None, (severity, name, message)))))
    tell(f"problems found: {len(problems):,}")
    return 2 if "fatal" in problems["severity"] else int("error" in problems["severity"])


def convert_ore(
    quotes: Annotated[Path, Parameter(help="ORE's market data file.")],
    folder: Annotated[Path, Parameter(help="Where to write market.toml and its tables.")],
    /,
    *,
    fixings: Annotated[Path | None, Parameter(help="ORE's fixings file.")] = None,
    date: Annotated[str | None, Parameter(help="The valuation date, if the file has several.")] = None,
) -> int:
    """Turn ORE's market quotes into a market file."""
    from jaxlgm.io.ore.market_conversion import Conversion
    from jaxlgm.io.results.output import write_new_files

    conversion = Conversion(quotes, fixings, date)
    write_new_files(folder, conversion.files)
    for warning in conversion.warnings:
        tell(printable(f"warning: {warning}"))
    print(f"Wrote {folder / 'market.toml'}. Its instruments have each index's standard conventions.")
    jaxlgm.read_market(folder / "market.toml")
    return 0


def example(folder: Annotated[Path, Parameter(help="Where to write the files.")], /) -> int:
    """Write an illustrative market and a book of deals."""
    from jaxlgm.io.example import write_example

    write_example(folder)
    print("Wrote an illustrative market and book. Try:")
    print(f"  jaxlgm price {folder / 'deals.csv'} --market {folder / 'market.toml'}")
    return 0
