"""The calibrated claims of some deals, for rollbacks that are written independently of the package's."""

from collections.abc import Iterator

from jaxlgm._api.inputs import load
from jaxlgm.book.blocks import blocks
from jaxlgm.book.resolve import resolve
from jaxlgm.devices.chunks import map_deals
from jaxlgm.devices.grouping import take
from jaxlgm.io.config import ConfigLike
from jaxlgm.market.handle import Market
from jaxlgm.pricing.claims import Claim
from jaxlgm.pricing.payoffs import prepare


def claims_on_flows(deals: object, market: Market, config: ConfigLike = None) -> Iterator[tuple[int, float, Claim]]:
    """Yields each option's row in the book, its signed size, and its calibrated claim without the padding."""
    inputs = load(deals, market, config)
    for block in blocks(inputs.book.on_flows()):
        for batch in resolve(block, inputs.market).batches:
            prepared = map_deals(
                prepare,
                (batch.engine.recipe,),
                (batch.view(inputs.market),),
                batch.deals.deal,
                cost=batch.engine.cost(batch.deals.deal),
            )
            for place, row in enumerate(batch.rows):
                calls = batch.deals.deal.option.count[place]
                yield int(row), batch.weights[place], take(take(prepared.claim, place), slice(calls))
