"""Fits of the model's free parameters, and the external adjuster."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from msgspec import structs

from jaxlgm._api.inputs import (
    ConfigLike,
    Inputs,
    MarketLike,
    by_id,
    is_priced,
    load,
    load_config,
    load_market,
    on_its_device,
)
from jaxlgm._errors import InputError, failed
from jaxlgm.book.config import Config
from jaxlgm.calibration.strategy import Given
from jaxlgm.dates.tenors import Tenor
from jaxlgm.fits import kappa, matrix
from jaxlgm.io.progress import progress_bar
from jaxlgm.io.results.price_table import figure
from jaxlgm.parsers import values
from jaxlgm.sensitivities.adjuster import adjust_book

_KNOTS = ("1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y", "60Y")


def _label(years: float) -> str:
    months = round(12 * years)
    return f"{months}M" if months % 12 else f"{months // 12}Y"


def _knots(labels: Sequence[str]) -> list[float]:
    try:
        times = sorted({Tenor.parse(label).years for label in labels})
    except ValueError as error:
        raise InputError(f"knots: {error}") from None
    if not times or not times[0]:
        raise InputError("knots: give one or more positive tenors")
    return times


@dataclass(frozen=True)
class MatrixFit:
    """`h_curve` and `zeta_curve` are the settings of the same names."""

    h_curve: dict[float, float]
    zeta_curve: dict[float, float]
    errors: pl.DataFrame  # expiry, tenor, market_vol, model_vol, error_bp; in normal vols
    converged: bool


def fit_matrix(market: MarketLike, index: str, *, smoothness: float = 1.0, knots: Sequence[str] = _KNOTS) -> MatrixFit:
    """The one model nearest to every at-the-money swaption of `index`. H is linear between `knots`.

    It minimises the mean squared miss in bp of normal vol, plus `smoothness` times the sum of the squared steps in κ
    (in percent) and in the short rate's vol (in tenths of itself).
    """
    built = load_market(market)
    quoted = {name: name for name, cubes in built.vols.items() if "swaption" in cubes and name in built.curves}
    if not smoothness >= 0:
        raise InputError(f"smoothness = {smoothness} must not be negative")
    try:
        name = values.one_of(quoted)(index)
    except ValueError as error:
        raise InputError(f"the index needs a curve and swaption vols: {error}") from None
    labels, found = matrix.fit_matrix(built, name, _knots(knots), smoothness)
    errors = pl.DataFrame(labels, schema=["expiry", "tenor"], orient="row").with_columns(
        market_vol=found.market_vol, model_vol=found.model_vol, error_bp=1e4 * (found.model_vol - found.market_vol)
    )
    H, zeta = (dict(zip(each.times.tolist(), each.values.tolist(), strict=True)) for each in (found.H, found.zeta))
    return MatrixFit(H, zeta, errors, found.converged)


@dataclass(frozen=True)
class KappaFit:
    """`kappa_matrix` and `kappa_curve` are the settings of the same names; a fit gives one of the two."""

    deals: pl.DataFrame  # id, status, maturity, non_call, kappa, price, npv, error_bp, message
    kappa_matrix: pl.DataFrame | None
    kappa_curve: dict[str, float] | None


def _quotes(inputs: Inputs, given: Given) -> tuple[Inputs, np.ndarray, np.ndarray, np.ndarray]:
    """The inputs without the deals that can imply nothing; and each deal's quote, maturity and non-call period."""
    reader, book = inputs.reader, inputs.book
    reader.require(["price"])
    reader.fill("price")
    prices = reader.numbers("price")
    maturity, non_call, calls = kappa.coordinates(book, inputs.market, reader.notes)
    has_calls = calls > 0
    reader.refuse(~has_calls & ~failed(reader.notes, len(book)), None, "it has no call left, so it implies no κ")
    free = np.array([each.strategy.series and each.strategy.given == (given,) for each in book.kinds], bool)[book.kind]
    reader.refuse(
        has_calls & ~free, None, f"its strategy must be one like diagonal{given.value}, with no hw_volatility"
    )
    reader.refuse(calls == 1, None, "with one call its price does not depend on κ")
    return inputs._replace(book=replace(book, usable=~failed(reader.notes, len(book)))), prices, maturity, non_call


@on_its_device
def implied_kappa(
    deals: Any,
    market: MarketLike,
    config: ConfigLike = None,
    *,
    coterminal: bool = False,
    knots: Sequence[str] | None = None,
) -> KappaFit:
    """The κ at which Bermudans are worth the quotes in their column `price`, an amount signed like `npv`.

    By default each deal has a constant κ of its own. With `coterminal`, deals of one maturity share a κ(t) that
    changes at their non-call dates, or is constant up to each of the `knots`.
    """
    settings: Config = load_config(config)
    settings = structs.replace(settings, carry=(*settings.carried_columns, "price"))  # it is read after the deals are
    if coterminal:
        strategy = settings.strategy.removesuffix(Given.KAPPA_CURVE.value) + Given.KAPPA_CURVE.value
        settings = structs.replace(settings, strategy=strategy, kappa_curve={1: 0})
    elif knots:
        raise InputError("knots are for a co-terminal fit")
    inputs, quotes, maturity, non_call = _quotes(
        load(deals, market, settings), Given.KAPPA_CURVE if coterminal else Given.KAPPA
    )
    reader, book, _, built, settings = inputs
    if coterminal:
        times = _coterminal_times(maturity, non_call, book.usable, knots)
        shared, found = kappa.curve(book, built, settings, quotes, times)
        own = shared[np.minimum(np.searchsorted(times, non_call, side="right"), len(times) - 1)]
    else:
        own, found = kappa.each_deal(book, built, settings, quotes)

    reader.notes += found.notes
    errors = 1e4 * (found.prices.npv - quotes) / book.columns.size
    missed = ~failed(reader.notes, len(book)) & ~(np.abs(errors) <= max(settings.tolerance_bp, 0.01))
    reader.refuse(
        missed, "price", "no κ from {:.0%} to {:.0%} gives this price".format(*kappa.RANGE), fatal=not coterminal
    )
    prices = inputs.table(found.prices)
    figures = {
        "maturity": maturity,
        "non_call": non_call,
        "kappa": own,
        "price": quotes,
        "npv": found.prices.npv,
        "error_bp": errors,
    }
    table = prices.select("id", "status", *(figure(*each, ~is_priced(prices)) for each in figures.items()), "message")
    if coterminal:
        return KappaFit(table, None, dict(zip(map(_label, times), shared.tolist(), strict=True)))
    return KappaFit(table, _kappa_matrix(table.drop_nulls("kappa")), None)


def _coterminal_times(
    maturity: np.ndarray, non_call: np.ndarray, usable: np.ndarray, knots: Sequence[str] | None
) -> np.ndarray:
    ends = np.unique(maturity[usable])
    if len(ends) != 1:
        raise InputError(
            f"a co-terminal fit needs usable deals of one maturity; these have {', '.join(map(_label, ends)) or 'none'}"
        )
    times = np.array(_knots(knots) if knots else [*np.unique(non_call[usable])[1:], ends[0]])
    if len(times) > usable.sum():
        raise InputError(
            f"the fit has more parameters ({len(times)}) than instruments ({usable.sum()}); give fewer knots"
        )
    return times


def _kappa_matrix(deals: pl.DataFrame) -> pl.DataFrame:
    """Deals in one cell are averaged."""
    cells = {
        (row, column): value
        for row, column, value in deals.group_by("maturity", "non_call").agg(pl.mean("kappa")).rows()
    }
    rows, columns = (sorted(set(deals[name])) for name in ("maturity", "non_call"))
    kappas = (pl.Series(_label(column), [cells.get((row, column)) for row in rows], pl.Float64) for column in columns)
    return pl.DataFrame([pl.Series("maturity", list(map(_label, rows)), pl.String), *kappas])


@dataclass(frozen=True)
class Adjusted:
    prices: pl.DataFrame  # id, status, currency, npv, adjustment, adjusted_npv, residual_vega, message
    hedges: pl.DataFrame  # the vega moved onto each hedge swaption, and the notional of it to buy


@on_its_device
def adjust(
    deals: Any, market: MarketLike, config: ConfigLike = None, *, hedges: Any, progress: bool = False
) -> Adjusted:
    """Moves each deal's vega onto the swaptions in `hedges`, and corrects its price by their gaps to the market."""
    inputs = load(deals, market, config, hedges)
    with progress_bar("Adjusting", progress) as report:
        found = adjust_book(inputs.book, inputs.market, inputs.config, inputs.reader.notes, report)
    prices = inputs.table(found.prices)
    figures = {
        "adjustment": found.adjustment,
        "adjusted_npv": found.prices.npv + found.adjustment,
        "residual_vega": found.residual_vega,
    }
    columns = (figure(*each, ~is_priced(prices)) for each in figures.items())
    table = prices.select("id", "status", "currency", "npv", *columns, "message")
    return Adjusted(table, by_id(pl.concat(found.hedges).sort("row", maintain_order=True), prices))
