"""The commands that fit parameters or adjust prices. A command's docstring is its help."""

import json
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import jaxlgm
from jaxlgm.cli.display import deliver, show, show_totals, summarise, tell
from jaxlgm.cli.flags import DealsFile, Full, MarketFile, OutFile, Run


def _write_settings(path: Path, settings: dict[str, str | float], **sections: dict[Any, float]) -> None:
    """Writes a run configuration in TOML, with some plain settings and then some sections of numbers."""
    from jaxlgm.io.results.output import replacing

    lines = [f"{name} = {json.dumps(value)}" for name, value in settings.items()]
    for name, numbers in sections.items():
        lines += ["", f"[{name}]"]
        lines += [f'"{label}" = {value!r}' for label, value in numbers.items()]
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n")


def fit_matrix(
    index: Annotated[str, Parameter(help="Whose swaptions to fit, such as USD-SOFR.")],
    /,
    *,
    market: MarketFile,
    smoothness: Annotated[float, Parameter(help="The weight of the penalty on steps in κ and in vol.")] = 1.0,
    out: Annotated[Path | None, Parameter(help="Write a run configuration that prices with the model.")] = None,
) -> int:
    """Fit one model to a whole swaption matrix."""
    from jaxlgm.io.results.output import check_destinations

    check_destinations([out], [market])
    fit = jaxlgm.fit_matrix(market, index, smoothness=smoothness)
    _show_misses(fit)
    if out:
        _write_settings(out, {"strategy": "given-model"}, h_curve=fit.h_curve, zeta_curve=fit.zeta_curve)
    return 0


def fit_second_factor(
    index: Annotated[str, Parameter(help="Whose swaptions to fit, such as USD-SOFR.")],
    /,
    *,
    market: MarketFile,
    mean_reversion: Annotated[float, Parameter(help="κ of the first factor.")] = 0.03,
    smoothness: Annotated[float, Parameter(help="The weight of the penalty on steps in σ.")] = 1.0,
    out: Annotated[Path | None, Parameter(help="Write a run configuration that prices with two factors.")] = None,
) -> int:
    """Fit the second factor of lgm2 to a whole swaption matrix."""
    from jaxlgm.io.results.output import check_destinations

    check_destinations([out], [market])
    fit = jaxlgm.fit_second_factor(market, index, mean_reversion=mean_reversion, smoothness=smoothness)
    _show_misses(fit)
    print(", ".join(f"{name} = {value:.4f}" for name, value in fit.second_factor.items()))
    if out:
        _write_settings(out, {"model": "lgm2", "mean_reversion": mean_reversion}, second_factor=fit.second_factor)
    return 0


def _show_misses(fit: "jaxlgm.MatrixFit | jaxlgm.SecondFactorFit") -> None:
    errors = fit.errors.pivot("tenor", index="expiry", values="error_bp")
    show(errors, "Model less market, in bp of normal vol", full=True)
    if not fit.converged:
        tell("warning: the fit did not converge; try a larger --smoothness")


def fit_sabr(
    index: Annotated[str, Parameter(help="Whose smiles to report, such as USD-SOFR.")],
    /,
    *,
    market: MarketFile,
    out: Annotated[Path | None, Parameter(help="Write the parameters, as the setting sabr reads them.")] = None,
    misses: Annotated[Path | None, Parameter(help="Write the miss at every quote.")] = None,
) -> int:
    """Show the SABR parameters of a market's smiles, and their misses."""
    from jaxlgm.io.results.output import check_destinations

    check_destinations([out, misses], [market])
    fit = jaxlgm.fit_sabr(market, index)
    deliver(fit.parameters, out, full=True)
    if misses:
        deliver(fit.errors, misses)
    return 0


def implied_kappa(
    deals: Annotated[Path, Parameter(help="Bermudans, with their quotes in a column price.")],
    /,
    *,
    run: Run,
    coterminal: Annotated[bool, Parameter(help="Fit one κ(t) to deals of one maturity.")] = False,
    out: Annotated[Path | None, Parameter(help="Write the κ matrix; or, with --coterminal, a configuration.")] = None,
    full: Full = False,
) -> int:
    """Find the mean reversion that Bermudan quotes imply."""
    config = run.checked_config([out], deals)
    fit = jaxlgm.implied_kappa(deals, run.market, config, coterminal=coterminal)
    show(fit.deals, full=full)
    if out and fit.kappa_curve:
        strategy = config.strategy.removesuffix("-kappa-curve") + "-kappa-curve"
        _write_settings(out, {"strategy": strategy}, kappa_curve=fit.kappa_curve)
    elif out and fit.kappa_matrix is not None:
        deliver(fit.kappa_matrix, out)
    return summarise(fit.deals, full=full)


def adjust(
    deals: DealsFile,
    /,
    *,
    hedges: Annotated[Path, Parameter(help="The hedge swaptions: expiry, tenor, and maybe strike and id.")],
    run: Run,
    out: OutFile = None,
    swaption_hedges: Annotated[Path | None, Parameter(help="Write the vega and notional on each hedge.")] = None,
    full: Full = False,
) -> int:
    """Move each deal's vega onto chosen swaptions, and correct its price by their gaps to the market."""
    config = run.checked_config([out, swaption_hedges], deals, hedges)
    adjusted = jaxlgm.adjust(deals, run.market, config, hedges=hedges, progress=True)
    deliver(adjusted.prices, out, full=full)
    if not out:
        show_totals(adjusted.prices, ["npv", "adjustment", "adjusted_npv"])
    if swaption_hedges:
        deliver(adjusted.hedges, swaption_hedges)
    return summarise(adjusted.prices, full=full)
