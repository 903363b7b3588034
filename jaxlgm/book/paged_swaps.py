"""The values of a batch of held swaps."""

import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy import ndarray

from jaxlgm.book.book import Batch
from jaxlgm.devices.pages import DEALS, Pages, Stacked, opened
from jaxlgm.devices.placement import current
from jaxlgm.market.market_data import IndexMarket
from jaxlgm.pricing.paged.swaps import receiver_values


def swap_page(market: IndexMarket, page: Stacked, layer: Int[Array, "deals"]) -> Stacked:
    """Returns the value of each swap of a page, to the receiver of its fixed leg."""
    values = receiver_values(market.curves, layer, opened(page))
    return Stacked.of({DEALS: values}, values.dtype)


def swap_values(
    batch: Batch, market: IndexMarket, layer: Int[ndarray, "deals"] | None = None
) -> Float[ndarray, "deals"]:
    """Returns the value of our position in each swap. `layer` is each one's, if the market is a stack."""
    pages = Pages(batch.deals, current().site())
    layers = pages.laid_out(DEALS, np.zeros_like(batch.rows) if layer is None else layer)
    return batch.weights * pages.collected(pages.map(swap_page, (), market, layers))[DEALS]
