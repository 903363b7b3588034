"""Risks as labelled tables."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import QuoteSpace
from jaxlgm.measures.buckets import Buckets, Risks
from jaxlgm.measures.gamma_matrix import QuoteMatrix


def risk_table(prices: pl.DataFrame, buckets: Buckets, risks: Risks, standard_errors: Risks | None) -> pl.DataFrame:
    """Returns a row for each of the `risks`, which are in order, and begin each deal with its price."""
    price_rows = np.flatnonzero(risks.bucket == buckets.npv)
    value = pl.Series("value", risks.value).scatter(price_rows[prices["npv"].is_null().to_numpy()], None)
    columns = [prices["id"].gather(risks.row), *buckets.table[risks.bucket], value]
    if standard_errors is not None:
        keys = pl.DataFrame({"row": risks.row, "bucket": risks.bucket})
        errors = keys.join(
            pl.DataFrame(standard_errors._asdict()), on=["row", "bucket"], how="left", maintain_order="left"
        )
        columns.append(
            errors["value"].fill_null(0).scatter(price_rows, prices["standard_error"]).alias("standard_error")
        )

    message = pl.repeat(None, len(value), dtype=pl.String, eager=True).alias("message")
    has_message = prices["message"].is_not_null()
    if has_message.any():
        message = message.scatter(price_rows[has_message.to_numpy()], prices["message"].filter(has_message))
    return pl.DataFrame([*columns, message])


def totals_table(prices: pl.DataFrame, buckets: Buckets, risks: Risks) -> pl.DataFrame:
    """Returns the sum in each currency of every bucket that a priced deal touches."""
    has_price = prices["status"] != "error"
    parts = [pl.DataFrame(schema={"currency": pl.String, **buckets.table.schema, "value": pl.Float64})]
    for currency in prices["currency"].filter(has_price).unique().sort():
        counts = (has_price & prices["currency"].eq_missing(currency)).to_numpy()[risks.row]
        is_touched = np.bincount(risks.bucket[counts], minlength=len(buckets.table)) > 0
        sums = np.bincount(risks.bucket[counts], risks.value[counts], len(buckets.table))
        parts.append(buckets.table.select(pl.lit(currency).alias("currency"), pl.all(), value=sums).filter(is_touched))
    return pl.concat(parts)


def gamma_table(market: MarketData, matrices: Mapping[str, QuoteMatrix]) -> pl.DataFrame:
    """Returns a row for each pair of quotes.

    Indices may share a discount curve, so their matrices are added by label.
    """
    keys = ["currency", "factor", "tenor", "other_factor", "other_tenor"]
    rows = []
    for index, matrix in matrices.items():
        labels = QuoteSpace(market, index).labels
        currency = market.indices[index].currency
        for (first, second), gamma in np.ndenumerate((matrix + matrix.T) / 2):
            rows.append((currency, *labels[first], *labels[second], gamma))
    table = pl.DataFrame(rows, schema={**dict.fromkeys(keys, pl.String), "value": pl.Float64}, orient="row")
    return table.group_by(keys, maintain_order=True).sum().sort("currency", maintain_order=True)
