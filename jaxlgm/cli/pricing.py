"""The commands that price. Each has its help as its docstring, and returns the exit status."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxlgm
from jaxlgm._errors import InputError
from jaxlgm.cli.cells import printable
from jaxlgm.cli.display import deliver, show, show_totals, summarise, tell
from jaxlgm.cli.flags import DealsFile, Full, OutFile, Run


def price(deals: DealsFile, /, *, run: Run, out: OutFile = None, full: Full = False) -> int:
    """Price every deal, each under a model calibrated to its own swaptions."""
    from jaxlgm._compiler import drafts_allowed

    with drafts_allowed():
        config = run.checked_config([out], deals)
        prices = jaxlgm.price(deals, run.market, config, progress=True)
    from jaxlgm.io.deals.deals_file import is_read_and_carried

    last_result = prices.columns.index("message")
    carried = [header for header in prices.columns[last_result + 1 :] if not is_read_and_carried(header)]
    if carried:
        tell(printable(f"columns carried to the output, but not read: {', '.join(carried)}"))
    deliver(prices, out, full=full)
    if not out:
        show_totals(prices, ["npv", "option_npv", "swap_npv"])
    return summarise(prices, full=full)


def explain(
    deals: DealsFile,
    /,
    id: Annotated[str | None, Parameter(help="The deal to explain; not needed for only one, or with --report.")] = None,
    *,
    run: Run,
    report: Annotated[Path | None, Parameter(help="Write a self-contained HTML page with charts.")] = None,
    full: Full = False,
) -> int:
    """Show one deal's Europeans, exercise boundary, calibration and model."""
    from jaxlgm.io.config import file_options
    from jaxlgm.io.deals.deals_file import open_deals

    config = run.checked_config([report], deals)
    book = open_deals(deals, file_options(config))
    is_whole_book = id is None and len(book) != 1
    if is_whole_book and not report:
        raise InputError(f"{deals} has {len(book):,} deals; choose one with --id, or draw the first few with --report")
    explanation = jaxlgm.explain(book, run.market, config, id=id, progress=True)
    if report:
        explanation.write_html(report)
    show(explanation.prices.drop("message"), full=full)
    if not is_whole_book:
        _show_details(explanation, full)
    return summarise(explanation.prices, full=full)


def _show_details(explanation: "jaxlgm.Explanation", full: bool) -> None:
    """Prints each table behind one deal's price that has any rows."""
    sections = {
        "Calls": explanation.calls,
        "Calibration instruments (normal vols)": explanation.instruments,
        "Model": explanation.model,
        "Coupons (normal vols)": explanation.coupons,
    }
    for title, table in sections.items():
        if len(table):
            show(table.drop("id"), title, full=full)
