"""Fits of one model to a whole swaption matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxlgm._api.inputs import MarketLike, load_market
from jaxlgm._errors import InputError
from jaxlgm._types import AnyArray
from jaxlgm.dates.tenors import Tenor
from jaxlgm.engines.swaption_matrix import matrix_labels
from jaxlgm.io.config import Config
from jaxlgm.market.market_data import MarketData
from jaxlgm.measures.matrix_fit import USUAL_KNOTS, FitTerms, fit_whole_matrix, parameter_count
from jaxlgm.models.lgm2.matrix_fit import fit_to_matrix
from jaxlgm.numerics.minimise import NEARLY_FLAT
from jaxlgm.parsers import values

_KNOTS = tuple(f"{years}Y" for years in USUAL_KNOTS)


@dataclass(frozen=True)
class MatrixFit:
    """One model for a whole swaption matrix.

    Attributes:
        h_curve: H by years from today, for the setting of the same name.
        zeta_curve: ζ likewise.
        errors: For each `expiry` and `tenor`, the normal `market_vol` and `model_vol`, and their gap `error_bp`.
        converged: Whether the optimiser reached a minimum.
    """

    h_curve: dict[float, float]
    zeta_curve: dict[float, float]
    errors: pl.DataFrame
    converged: bool


def fit_matrix(market: MarketLike, index: str, *, smoothness: float = 1.0, knots: Sequence[str] = _KNOTS) -> MatrixFit:
    """Finds the one model that is nearest to every at-the-money swaption of an index.

    It minimises the mean squared miss in bp of normal vol, plus `smoothness` times the sum of the squared steps in κ
    (in percent) and in the short rate's vol (in tenths of itself).

    Args:
        market: As for `price`.
        index: The index whose swaptions are fitted, such as "USD-SOFR".
        smoothness: The weight of the penalty.
        knots: The tenors between which H is linear.

    Returns:
        The model, which the strategy "given-model" prices with, and its misses.

    Raises:
        InputError: If the index has no vols, or there are more parameters than swaptions.

    Example:
        >>> fit = jaxlgm.fit_matrix("demo/market.toml", "USD-SOFR")
        >>> config = jaxlgm.Config(strategy="given-model", h_curve=fit.h_curve, zeta_curve=fit.zeta_curve)
        >>> fit.converged
        True
    """
    data = load_market(market)
    name = _index_to_fit(data, index, smoothness)
    labels = matrix_labels(data, name)
    terms = FitTerms.of(knot_times(knots), smoothness)
    parameters = parameter_count(len(terms.knots), expiries=len({expiry for expiry, _ in labels}))
    if parameters > len(labels):
        raise InputError(
            f"the fit has more parameters ({parameters}) than instruments ({len(labels)}); give fewer knots"
        )
    model = fit_whole_matrix(data, name, terms)
    H, zeta = (dict(zip(curve.times.tolist(), curve.values.tolist(), strict=True)) for curve in (model.H, model.zeta))
    return MatrixFit(H, zeta, _misses(labels, model.market_vol, model.model_vol), model.converged)


@dataclass(frozen=True)
class SecondFactorFit:
    """The second factor that suits a swaption matrix best.

    Attributes:
        second_factor: Its `mean_reversion`, `volatility_ratio` and `correlation`, for the setting of the same name.
        errors: As in `MatrixFit`.
        converged: Whether the optimiser reached a minimum.
    """

    second_factor: dict[str, float]
    errors: pl.DataFrame
    converged: bool


def fit_second_factor(
    market: MarketLike, index: str, *, mean_reversion: float = 0.03, smoothness: float = 1.0
) -> SecondFactorFit:
    """Finds the second factor with which one model is nearest to every at-the-money swaption of an index.

    σ(t) is fitted along with it, by the same loss as in `fit_matrix`, and is then dropped: each deal fits its own.

    Args:
        market: As for `price`.
        index: The index whose swaptions are fitted, such as "USD-SOFR".
        mean_reversion: κ of the first factor.
        smoothness: The weight of the penalty on steps in σ.

    Returns:
        The second factor, and its model's misses.

    Raises:
        InputError: If the index has no vols, or fewer than four tenors.

    Example:
        >>> fit = jaxlgm.fit_second_factor("demo/market.toml", "USD-SOFR")
        >>> jaxlgm.Config(model="lgm2", second_factor=fit.second_factor).model
        'lgm2'
    """
    data = load_market(market)
    name = _index_to_fit(data, index, smoothness)
    model = fit_to_matrix(data, name, Config(mean_reversion=mean_reversion).mean_reversion, smoothness)
    second = {parameter: float(value) for parameter, value in model.second._asdict().items()}
    errors = _misses(matrix_labels(data, name), model.market_vol, model.model_vol)
    return SecondFactorFit(second, errors, bool(model.gradient_norm < NEARLY_FLAT))


def _index_to_fit(data: MarketData, index: str, smoothness: float) -> str:
    """Returns the full name of the index whose matrix is to be fitted, or raises `InputError` if it cannot be."""
    if not smoothness >= 0:
        raise InputError(f"smoothness = {smoothness} must not be negative")
    fittable = {name: name for name, cubes in data.vols.items() if "swaption" in cubes and name in data.curves}
    try:
        return values.one_of(fittable)(index)
    except ValueError as error:
        raise InputError(f"the index needs a curve and swaption vols: {error}") from None


def _misses(labels: list[tuple[str, str]], market_vol: AnyArray, model_vol: AnyArray) -> pl.DataFrame:
    vols = {"market_vol": np.asarray(market_vol), "model_vol": np.asarray(model_vol)}
    table = pl.DataFrame(labels, schema=["expiry", "tenor"], orient="row").with_columns(**vols)
    return table.with_columns(error_bp=1e4 * (pl.col("model_vol") - pl.col("market_vol")))


def knot_times(labels: Sequence[str]) -> list[float]:
    """Returns the years of some tenors in order, or raises `InputError`."""
    try:
        times = sorted({Tenor.parse(label).years for label in labels})
    except ValueError as error:
        raise InputError(f"knots: {error}") from None
    if not times or not times[0]:
        raise InputError("knots: give one or more positive tenors")
    return times
