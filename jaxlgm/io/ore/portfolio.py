"""Reads the trades of an ORE portfolio, as rows of a deals table.

Each element is either read with the meaning that ORE gives it, or fails its trade by name.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from jaxlgm.io.ore.bond_data import ReferenceData, bond_columns
from jaxlgm.io.ore.swap_data import cap_columns, swap_columns
from jaxlgm.io.tables.table import Table
from jaxlgm.io.xml.nodes import Node
from jaxlgm.io.xml.trades import Columns, table_of_trades
from jaxlgm.parsers import values

ROOTS = ("Portfolio", "Trade")  # the elements that such a file may be


def read_portfolio(source: str, root: Node) -> Table:
    """Returns a table with a row for each trade of the file at the path `source`."""
    trades = root.children if root.name == "Portfolio" else [root]
    ids = [trade.attribute("id", str, "") for trade in trades]
    return table_of_trades(source, trades, ids, partial(_trade_columns, ReferenceData(Path(source).parent)))


def _trade_columns(references: ReferenceData, trade: Node, warnings: list[str]) -> Columns:
    """Returns one trade's cells by column, and adds any doubt to `warnings`. Raises ValueError if it is refused."""
    readers: dict[str, Callable[[Node, list[str]], Columns]] = {
        "Swaption": partial(swap_columns, "swaption"),
        "CallableSwap": partial(swap_columns, "callable_swap"),
        "Swap": partial(swap_columns, "swap"),
        "CapFloor": cap_columns,
        "Bond": partial(bond_columns, references),
        "CallableBond": partial(bond_columns, references),
    }
    kind = trade.value("TradeType")
    if kind not in readers:
        raise ValueError(f"the trade type {kind} is not supported; only {', '.join(readers)} are")
    columns = readers[kind](trade.one(f"{kind}Data"), warnings)
    for envelope in trade.all("Envelope"):
        columns |= _envelope_columns(envelope, warnings)
    trade.refuse_unread()
    # ORE passes over an attribute that it does not know, so the price is the same. But it may be a misspelt one.
    warnings += [f"the attribute {attribute} is not read" for attribute in sorted(set(trade.unread_attributes()))]
    return columns


def _envelope_columns(envelope: Node, warnings: list[str]) -> dict[str, str]:
    """Returns the labels that are carried to the output. ORE prices with only three of the AdditionalFields."""
    for name in ("discount_curve", "security_spread"):
        if fields := envelope.all(f"AdditionalFields/{name}"):
            raise ValueError(
                f"the Envelope's {name} = {values.shown(fields[0].text.strip())} is not supported; "
                "a deal is discounted on the curve that the market file names for its index"
            )
    if envelope.all("AdditionalFields/pricing_product_type"):
        warnings.append("the Envelope's pricing_product_type picks one of ORE's engines, and is not used")
    netting_set = envelope.value("NettingSetId", str, "")
    columns = {
        "counterparty": envelope.value("CounterParty", str, ""),
        "netting_set": envelope.value("NettingSetDetails/NettingSetId", str, netting_set),
    }
    envelope.ignore_contents()
    return columns
