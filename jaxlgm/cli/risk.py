"""The commands for risk and P&L."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxlgm
from jaxlgm.cli.display import deliver, show, summarise
from jaxlgm.cli.flags import DealsFile, OutFile, Run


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
) -> int:
    """Delta, vega and κ risk of every deal to every quote, recalibration included."""
    from jaxlgm._compiler import drafts_allowed

    files = {
        "totals": totals,
        "swap_hedges": swap_hedges,
        "swaption_hedges": swaption_hedges,
        "gamma_matrix": gamma_matrix,
    }
    config = run.settings([out, report, *files.values()], deals)
    with nullcontext() if gamma_matrix else drafts_allowed():  # the matrix runs each program many times
        found = jaxlgm.risk_report(
            deals, run.market, config, gamma=gamma, theta=theta, gamma_matrix=bool(gamma_matrix), progress=True
        )
    for name, path in files.items():
        if path:
            deliver(getattr(found, name), path)
    if report:
        found.write_html(report)
    if out or not (report or any(files.values())):
        deliver(found.risks, out)
    if not out:
        sums = found.totals.select("currency", "measure", "value").group_by("currency", "measure", maintain_order=True)
        show(sums.sum(), "Totals")
    return summarise(found.prices)


def scenarios(
    deals: DealsFile,
    /,
    *,
    moves: Annotated[Path, Parameter(help="The scenarios file: shifts of quotes, or a history of their levels.")],
    run: Run,
    out: Annotated[Path | None, Parameter(help="Write each deal's P&L in each scenario.")] = None,
    confidence: Annotated[float, Parameter(help="Of value at risk and expected shortfall.")] = 0.99,
) -> int:
    """Revalue the book in each scenario, and give value at risk and expected shortfall."""
    from jaxlgm._api.scenarios import check_confidence

    check_confidence(confidence)
    found = jaxlgm.scenarios(deals, run.market, run.settings([out], deals, moves), moves=moves, progress=True)
    if out:
        deliver(found.pnl, out)
    show(found.totals)
    show(found.value_at_risk(confidence), "Losses")
    return summarise(found.prices)


def pnl(
    deals: DealsFile, /, *, to: Annotated[Path, Parameter(help="The later market file.")], run: Run, out: OutFile = None
) -> int:
    """Split each deal's P&L from --market to a later one into theta, delta, gamma and vega."""
    found = jaxlgm.explain_pnl(deals, run.market, to, run.settings([out], deals, to), progress=True)
    deliver(found, out)
    show(found.drop_nulls("pnl").drop("id", "status", "message").group_by("currency").sum().sort("currency"), "Totals")
    return summarise(found)
