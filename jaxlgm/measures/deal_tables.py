"""Tables with several rows for each deal, whose column `row` is the deal's place in the book."""

from collections.abc import Iterable

import polars as pl

from jaxlgm._types import DealFlags


def stacked(tables: Iterable[pl.DataFrame | None], schema: pl.Schema, is_priced: DealFlags) -> pl.DataFrame:
    """Returns the tables of some batches as one, in the order of the book, and without the deals that failed."""
    whole = pl.concat([pl.DataFrame(schema=schema), *(table for table in tables if table is not None)])
    return whole.filter(is_priced[whole["row"].to_numpy()]).sort("row", maintain_order=True)
