"""What the engines share when they serve a compiled book: laying deals out, and the checks on an option."""

from collections.abc import Callable, Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxlgm.calibration.instruments import Quotes
from jaxlgm.devices.placement import current_placement
from jaxlgm.devices.snug import SnugPages, SnugSite
from jaxlgm.engines.option_valuation import least_reported_error
from jaxlgm.interfaces.settled import Positions, has_failed
from jaxlgm.interfaces.valuation import Batch
from jaxlgm.pricing.payoffs import Check

Flags = Bool[Array, "*deals"]
AnyOfDeal = Callable[[Bool[Array, "*swaptions"]], Flags]  # from a flag on each instrument to one on each deal

COMPILE_AGAIN = "compile the book again at these quotes"


def snug_site() -> SnugSite:
    """Returns the site that sets the shapes of a compiled book. Its program can still run on any device."""
    return SnugSite(current_placement().devices[0])


def positions_on(pages: SnugPages, batch: Batch) -> Positions:
    """Returns the positions of a batch, as they lie on its pages."""
    rows, weights = pages.by_page((batch.rows, batch.weights))
    return Positions(rows, np.where(pages.is_deal, weights, 0), batch.index, batch.engine.vols)


def error(is_raised: Flags, text: str) -> Check:
    """Returns a check that fails the deals for which it is raised."""
    return Check(is_raised, text, column=None, fatal=True)


def warning(is_raised: Flags, text: str) -> Check:
    """Returns a check that warns the deals for which it is raised."""
    return Check(is_raised, text, column=None, fatal=False)


def is_quoted(quotes: Quotes) -> Bool[Array, "*swaptions"]:
    """Returns which instruments have a market price."""
    return quotes.quotable & (quotes.deviation > 0)


def instrument_checks(any_of_deal: AnyOfDeal, quotes: Quotes, held_level: Bool[Array, "*swaptions"]) -> Iterator[Check]:
    """Yields the checks that every calibration has."""
    yield error(any_of_deal(~quotes.quotable), "an instrument has a negative forward, which its vol cannot quote")
    yield error(any_of_deal(quotes.quotable & ~is_quoted(quotes)), "an instrument's vol is zero or below")
    yield warning(any_of_deal(held_level), "ζ held level")
    yield warning(any_of_deal(quotes.limited), "calibration strike limited to 3 deviations from the forward")
    if quotes.negative_density is not None:
        yield warning(any_of_deal(quotes.negative_density), "SABR's density is negative at a calibration strike")


def with_price_checks(
    checks: tuple[Check, ...],
    values: Float[Array, "*deals"],
    errors: Float[Array, "*deals"],
    tolerance_bp: float,
    allowance: Array,
) -> tuple[Check, ...]:
    """Returns some `checks`, and those on the prices and their estimated grid errors.

    Each deal may have `allowance` times the usual error. A price that is not finite is reported only if none of the
    given checks says why.
    """
    is_unexplained = ~jnp.isfinite(values) & ~has_failed(checks)
    is_rough = errors > least_reported_error(tolerance_bp) * allowance
    return (
        *checks,
        error(is_unexplained, "the model gives no finite price"),
        warning(is_rough, f"the grid that was settled is too coarse for the tolerance; {COMPILE_AGAIN}"),
    )
