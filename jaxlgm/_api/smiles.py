"""The report on a market's SABR smiles."""

import itertools
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxlgm._api.inputs import MarketLike, load_market
from jaxlgm._errors import InputError
from jaxlgm._programs import call
from jaxlgm.market.sabr_source import SabrSource
from jaxlgm.parsers import values


@dataclass(frozen=True)
class SmileFit:
    """SABR's fit to the quoted smiles of one index. Its vols are of the type that the market quotes.

    Attributes:
        parameters: For each `expiry` and `tenor`, the `forward`, the `atm_vol`, `beta`, `rho` and `nu`, and the
            `worst_miss`. Saved to a file, it can be given as the setting `sabr`.
        errors: For each `expiry`, `tenor` and `offset`, the `strike`, the `market_vol` and `sabr_vol`, and their gap
            `miss`. A miss is in bp of a normal vol, or in points of a lognormal one.
    """

    parameters: pl.DataFrame
    errors: pl.DataFrame


def fit_sabr(market: MarketLike, index: str) -> SmileFit:
    """Reports the parameters that a market's SABR smiles were fitted with, and how they miss the quotes.

    Args:
        market: As for `price`.
        index: One whose vols have `smile_model = "sabr"` and a `smile`.

    Returns:
        The parameters and the misses.

    Raises:
        InputError: If the index has no such vols.

    Example:
        >>> fit = jaxlgm.fit_sabr("demo/sabr.toml", "USD-SOFR")
        >>> fit.parameters.columns
        ['expiry', 'tenor', 'forward', 'atm_vol', 'beta', 'rho', 'nu', 'worst_miss']
    """
    data = load_market(market)
    swaptions = {name: cubes["swaption"] for name, cubes in data.vols.items() if "swaption" in cubes}
    fitted = {name: name for name, quotes in swaptions.items() if quotes.sabr and "smile" in quotes.lattices}
    if not fitted:
        raise InputError('no vols of the market have smile_model = "sabr" and a smile to fit it to')
    try:
        name = values.one_of(fitted)(index)
    except ValueError as error:
        raise InputError(f"the index needs a fitted SABR smile: {error}") from None

    quotes = swaptions[name]
    assert quotes.sabr is not None
    smile = quotes.lattices["smile"]
    fit = call(SabrSource.fit, quotes.sabr, data.index_markets[name].curves, quotes.cube())
    rho, nu = fit.parameters.reshape(-1, 2).T
    parameters = pl.DataFrame(list(itertools.product(*smile.labels[:2])), smile.names[:2], orient="row").with_columns(
        forward=fit.forward.ravel(),
        atm_vol=fit.at_the_money.ravel(),
        beta=float(quotes.sabr.backbone.beta),
        rho=rho,
        nu=nu,
        worst_miss=np.nanmax(np.abs(fit.misses), -1).ravel() / quotes.bump,
    )
    market_vols = fit.at_the_money[..., None] + smile.values
    errors = pl.DataFrame(list(itertools.product(*smile.labels)), smile.names, orient="row").with_columns(
        strike=(fit.forward[..., None] + smile.axes[2]).ravel(),
        market_vol=market_vols.ravel(),
        sabr_vol=(market_vols + fit.misses).ravel(),
        miss=fit.misses.ravel() / quotes.bump,
    )
    return SmileFit(parameters, errors.filter(smile.is_quote.ravel()).fill_nan(None))
