"""The commands for risk and P&L. A command's docstring is its help."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxlgm
from jaxlgm.cli.display import deliver, show, summarise
from jaxlgm.cli.flags import DealsFile, Full, OutFile, Run


def risk(
    deals: DealsFile,
    /,
    *,
    run: Run,
    out: OutFile = None,
    gamma: Annotated[bool, Parameter(help="Add each deal's gamma to a parallel move.")] = False,
    theta: Annotated[bool, Parameter(help="Add each deal's theta to the next weekday.")] = False,
    report: Annotated[Path | None, Parameter(help="Write a self-contained HTML page.")] = None,
    totals: Annotated[Path | None, Parameter(help="Write each bucket summed per currency.")] = None,
    swap_hedges: Annotated[Path | None, Parameter(help="Write delta as notionals of the quoted swaps.")] = None,
    swaption_hedges: Annotated[Path | None, Parameter(help="Write vega as notionals of calibration swaptions.")] = None,
    gamma_matrix: Annotated[Path | None, Parameter(help="Write the book's gammas between curve quotes.")] = None,
    full: Full = False,
) -> int:
    """Delta, vega and κ risk of every deal to every quote, recalibration included."""
    from jaxlgm._compiler import drafts_allowed

    # The file for each further table, under the table's name in a `RiskReport`.
    table_files = {
        "totals": totals,
        "swap_hedges": swap_hedges,
        "swaption_hedges": swaption_hedges,
        "gamma_matrix": gamma_matrix,
    }
    config = run.checked_config([out, report, *table_files.values()], deals)
    # A draft compiles sooner but runs slower, which does not pay when the gamma matrix runs each program many times.
    compilation = nullcontext() if gamma_matrix else drafts_allowed()
    with compilation:
        results = jaxlgm.risk_report(
            deals, run.market, config, gamma=gamma, theta=theta, gamma_matrix=bool(gamma_matrix), progress=True
        )
    for name, path in table_files.items():
        if path:
            deliver(getattr(results, name), path)
    if report:
        results.write_html(report)
    writes_other_files = report is not None or any(table_files.values())
    if out or not writes_other_files:
        is_one_deal = len(results.prices) == 1  # its buckets are what was asked for, however many they are
        deliver(results.risks, out, full=full or is_one_deal)
    if not out:
        buckets = results.totals.select("currency", "measure", "value")
        show(buckets.group_by("currency", "measure", maintain_order=True).sum(), "Totals", full=True)
    return summarise(results.prices, full=full)


def scenarios(
    deals: DealsFile,
    /,
    *,
    moves: Annotated[Path, Parameter(help="The scenarios file: shifts of quotes, or a history of their levels.")],
    run: Run,
    out: Annotated[Path | None, Parameter(help="Write each deal's P&L in each scenario.")] = None,
    confidence: Annotated[float, Parameter(help="Of value at risk and expected shortfall.")] = 0.99,
    full: Full = False,
) -> int:
    """Revalue the book in each scenario, and give value at risk and expected shortfall."""
    from jaxlgm._api.scenarios import check_confidence

    check_confidence(confidence)
    config = run.checked_config([out], deals, moves)
    results = jaxlgm.scenarios(deals, run.market, config, moves=moves, progress=True)
    if out:
        deliver(results.pnl, out)
    show(results.totals, full=full)
    show(results.value_at_risk(confidence), "Losses", full=True)
    return summarise(results.prices, full=full)


def pnl(
    deals: DealsFile,
    /,
    *,
    to: Annotated[Path, Parameter(help="The later market file.")],
    run: Run,
    out: OutFile = None,
    full: Full = False,
) -> int:
    """Split each deal's P&L from --market to a later one into theta, delta, gamma and vega."""
    config = run.checked_config([out], deals, to)
    by_deal = jaxlgm.explain_pnl(deals, run.market, to, config, progress=True)
    deliver(by_deal, out, full=full)
    amounts = by_deal.drop_nulls("pnl").drop("id", "status", "message")
    show(amounts.group_by("currency").sum().sort("currency"), "Totals", full=True)
    return summarise(by_deal, full=full)
