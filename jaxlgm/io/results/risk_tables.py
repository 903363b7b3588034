"""Risks as labelled tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.market.market_data import MarketData
from jaxlgm.market.quote_space import QuoteSpace
from jaxlgm.sensitivities.buckets import Buckets, Risks


def risk_table(prices: pl.DataFrame, buckets: Buckets, risks: Risks, errors: Sequence[Risks]) -> pl.DataFrame:
    """`risks` are in order, and each deal's begin with its price. `errors` are those of any simulation."""
    first = np.flatnonzero(risks.bucket == buckets.npv)
    value = pl.Series("value", risks.value).scatter(first[prices["npv"].is_null().to_numpy()], None)
    noted = prices["message"].is_not_null()
    message = pl.repeat(None, len(value), dtype=pl.String, eager=True).alias("message")
    if noted.any():
        message = message.scatter(first[noted.to_numpy()], prices["message"].filter(noted))
    columns = [prices["id"].gather(risks.row), *buckets.table[risks.bucket], value]
    if errors:
        keys, known = pl.DataFrame(risks._asdict()), pl.DataFrame(Risks.joined(errors)._asdict())
        found = keys.join(known, on=["row", "bucket"], how="left", maintain_order="left")["value_right"].fill_null(0)
        columns.append(found.scatter(first, prices["standard_error"]).alias("standard_error"))
    return pl.DataFrame([*columns, message])


def totals_table(prices: pl.DataFrame, buckets: Buckets, risks: Risks) -> pl.DataFrame:
    priced = prices["status"] != "error"
    parts = [pl.DataFrame(schema={"currency": pl.String, **buckets.table.schema, "value": pl.Float64})]
    for currency in prices["currency"].filter(priced).unique().sort():
        own = (priced & prices["currency"].eq_missing(currency)).to_numpy()[risks.row]
        counts, sums = (
            np.bincount(risks.bucket[own], weights, len(buckets.table)) for weights in (None, risks.value[own])
        )
        parts.append(buckets.table.select(pl.lit(currency).alias("currency"), pl.all(), value=sums).filter(counts > 0))
    return pl.concat(parts)


def gamma_table(market: MarketData, matrices: Mapping[str, Float[ndarray, "quotes quotes"]]) -> pl.DataFrame:
    """Indices of one currency may share a discount curve, so their matrices are added by label."""
    keys = ["currency", "factor", "tenor", "other_factor", "other_tenor"]
    rows = []
    for index, matrix in matrices.items():
        labels, currency = QuoteSpace(market, index).labels, market.indices[index].currency
        rows += [(currency, *labels[i], *labels[j], value) for (i, j), value in np.ndenumerate((matrix + matrix.T) / 2)]
    table = pl.DataFrame(rows, schema={**dict.fromkeys(keys, pl.String), "value": pl.Float64}, orient="row")
    return table.group_by(keys, maintain_order=True).sum().sort("currency", maintain_order=True)
