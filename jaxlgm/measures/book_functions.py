"""The three programs of a compiled book, with the records that users get from them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlgm.market.quote_tree import QuoteTree
from jaxlgm.measures.pure_book import PureBook, any_of

_OK, _WARNING, _ERROR = range(3)


class BookStatus(NamedTuple):
    """How each deal of a compiled book fares at some quotes.

    Attributes:
        code: 0 if the deal is priced, 1 if it is priced with a warning, and 2 if it has an error and so is NaN.
        grid_error_bp: The estimated error of its grid, in bp of notional. It is NaN for a deal with an error.
        errors: For each message of an error that this book can have, which deals have it.
        warnings: The same for the warnings.
    """

    code: Int[Array, "deals"]
    grid_error_bp: Float[Array, "deals"]
    errors: dict[str, Bool[Array, "deals"]]
    warnings: dict[str, Bool[Array, "deals"]]


class BookCalibration(NamedTuple):
    """Each deal's model and instruments at some quotes. A row is a deal, and is NaN after that deal's last entry.

    Attributes:
        time: Each notification date, in years from today. For a deal with no calls, the dates it is calibrated on.
        zeta: ζ at that time, in the scale where H(0) = 0 and H′(0) = 1.
        H: H at that time.
        expiry: Of each calibration instrument, in years from today.
        tenor: Of its swap, in years.
        forward: Its forward rate.
        strike: Its strike.
        market_vol: Its normal vol in the market.
        model_vol: Its normal vol in the model.
    """

    time: Float[Array, "deals dates"]
    zeta: Float[Array, "deals dates"]
    H: Float[Array, "deals dates"]
    expiry: Float[Array, "deals instruments"]
    tenor: Float[Array, "deals instruments"]
    forward: Float[Array, "deals instruments"]
    strike: Float[Array, "deals instruments"]
    market_vol: Float[Array, "deals instruments"]
    model_vol: Float[Array, "deals instruments"]


def npv_of(book: PureBook, quotes: QuoteTree) -> Float[Array, "deals"]:
    """Returns each deal's value, or NaN if it fails."""
    return book.npv(quotes)


def status_of(book: PureBook, quotes: QuoteTree) -> BookStatus:
    """Returns how each deal fares."""
    found = book.findings(quotes)
    has_warning = any_of(found.warnings.values(), found.values)
    return BookStatus(
        code=jnp.where(found.has_error, _ERROR, jnp.where(has_warning, _WARNING, _OK)),
        grid_error_bp=jnp.where(found.has_error, jnp.nan, 1e4 * found.grid_errors),
        errors=found.errors,
        warnings=found.warnings,
    )


def calibration_of(book: PureBook, quotes: QuoteTree) -> BookCalibration:
    """Returns each deal's model and instruments."""
    model, instruments = book.calibrations(quotes)
    return BookCalibration(**model._asdict(), **instruments._asdict())
