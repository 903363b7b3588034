"""The tables that explain each option of a book."""

from collections.abc import Sequence

import polars as pl

from jaxlgm._types import DealFlags
from jaxlgm.interfaces.measure import Measure
from jaxlgm.interfaces.valuation import EXPLANATION_TABLES, Valuation
from jaxlgm.measures.deal_tables import stacked

Tables = dict[str, pl.DataFrame]  # by their names in `EXPLANATION_TABLES`


class Explain(Measure[Tables, Tables]):
    """Gathers what each engine can tell of its deals."""

    needs_flows = True

    def take(self, valuation: Valuation) -> Tables:
        return valuation.explanation()

    def combine(self, parts: Sequence[Tables], is_priced: DealFlags) -> Tables:
        return {
            name: stacked([part[name] for part in parts if name in part], schema, is_priced)
            for name, schema in EXPLANATION_TABLES.items()
        }
