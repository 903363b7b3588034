"""The command for exposures. Its docstring is its help."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import jaxlgm
from jaxlgm.cli.cells import printable
from jaxlgm.cli.display import deliver, show, tell
from jaxlgm.cli.flags import DealsFile, Full, OutFile, Run

if TYPE_CHECKING:
    import polars as pl


def exposure(
    deals: DealsFile,
    /,
    *,
    run: Run,
    out: OutFile = None,
    dates: Annotated[str | None, Parameter(help="Dates or tenors, with commas between.")] = None,
    paths: Annotated[int, Parameter(help="An even number.")] = 8192,
    seed: Annotated[int, Parameter(help="Of the random numbers.")] = 0,
    quantile: Annotated[float, Parameter(help="Of the PFE.")] = 0.95,
    netting_sets: Annotated[Path | None, Parameter(help="A table of counterparties and collateral terms.")] = None,
    own_credit: Annotated[str | None, Parameter(help="The market's issuer whose credit is ours, for the DVA.")] = None,
    cva: Annotated[Path | None, Parameter(help="Write each netting set's CVA and DVA.")] = None,
    shares: Annotated[Path | None, Parameter(help="Write each deal's share of those, and its gap in price.")] = None,
    risks: Annotated[Path | None, Parameter(help="Write their delta, vega and credit buckets.")] = None,
    report: Annotated[Path | None, Parameter(help="Write a self-contained HTML page.")] = None,
    full: Full = False,
) -> int:
    """Exposure profiles of each netting set, with CVA, DVA and their risks."""
    config = run.checked_config([out, cva, shares, risks, report], deals, *filter(None, [netting_sets]))
    options: dict[str, Any] = {"dates": dates, "paths": paths, "seed": seed, "quantile": quantile}
    options |= {"netting_sets": netting_sets, "progress": True}
    if out and not any([cva, shares, risks, report, own_credit]):
        profiles = jaxlgm.exposure(deals, run.market, config, **options)
        deliver(profiles, out)
        return _summarise(profiles)

    results = jaxlgm.exposure_report(deals, run.market, config, own_credit=own_credit, risks=bool(risks), **options)
    for table, path in ((results.netting_sets, cva), (results.deals, shares), (results.risks, risks)):
        if path:
            deliver(table, path)
    if report:
        results.write_html(report)
    if out or not any([cva, shares, risks, report]):
        deliver(results.profiles, out, full=full)
    if not cva:
        show(results.netting_sets.drop("model", "message"), "Netting sets", full=full)
    return _summarise(results.profiles)


def _summarise(profiles: "pl.DataFrame") -> int:
    """Reports the messages of the netting sets and how many were simulated, and returns the exit status."""
    sets = profiles.unique("netting_set", keep="first", maintain_order=True)
    for name, mean, message in sets.drop_nulls("message").select("netting_set", "mean", "message").iter_rows():
        tell(printable(f"{'error' if mean is None else 'warning'}: {name}: {message}"))
    failures = sets["mean"].null_count()
    tell(f"{len(sets) - failures:,} of {len(sets):,} netting sets simulated")
    return 1 if failures else 0
