"""The commands that check or make input files. A command's docstring is its help."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxlgm
from jaxlgm.cli.cells import printable
from jaxlgm.cli.display import deliver, tell
from jaxlgm.cli.flags import DealsFile, OutFile, Run


def check(deals: DealsFile, /, *, run: Run, out: OutFile = None) -> int:
    """List every problem in a book and its market, without pricing."""
    config = run.checked_config([out], deals)
    problems = jaxlgm.check(deals, run.market, config)
    if out:
        deliver(problems, out)
    else:
        for severity, deal_id, message in problems.iter_rows():
            parts = [part for part in (severity, deal_id, message) if part]
            print(printable(": ".join(parts)))
    tell(f"problems found: {len(problems):,}")
    if "fatal" in problems["severity"]:
        return 2  # nothing could run
    if "error" in problems["severity"]:
        return 1  # some deals would fail
    return 0


def convert_ore(
    quotes: Annotated[Path, Parameter(help="ORE's market data file.")],
    folder: Annotated[Path, Parameter(help="Where to write market.toml and its tables.")],
    /,
    *,
    fixings: Annotated[Path | None, Parameter(help="ORE's fixings file.")] = None,
    date: Annotated[str | None, Parameter(help="The valuation date, if the file has several.")] = None,
) -> int:
    """Turn ORE's market quotes into a market file."""
    from jaxlgm.io.ore_market.conversion import Conversion
    from jaxlgm.io.results.output import write_new_files

    conversion = Conversion(quotes, fixings, date)
    conversion.leave_out_faults()
    write_new_files(folder, conversion.files)
    for warning in conversion.warnings:
        tell(printable(f"warning: {warning}"))
    print(f"Wrote {folder / 'market.toml'}. Its instruments have each index's standard conventions.")
    return 0


def example(folder: Annotated[Path, Parameter(help="Where to write the files.")], /) -> int:
    """Write an illustrative market and a book of deals."""
    from jaxlgm.io.example import write_example

    write_example(folder)
    print("Wrote an illustrative market and book. Try:")
    print(f"  jaxlgm price {folder / 'deals.csv'} --market {folder / 'market.toml'}")
    return 0
