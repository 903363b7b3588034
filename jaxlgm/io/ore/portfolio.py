"""Reads ORE's Swaption, CallableSwap and Swap trades, as rows of a deals table.

Each element is either read with the meaning that ORE gives it, or fails its trade by name.
"""

from typing import Any

import numpy as np

from jaxlgm._errors import InputError, Note
from jaxlgm.io.ore.leg_data import day_count_warnings, read_legs, swap_columns
from jaxlgm.io.ore.nodes import Node, parse
from jaxlgm.io.ore.option_data import call_columns, settlement_type
from jaxlgm.io.tables.file_options import FileOptions
from jaxlgm.io.tables.rows import cell_text, from_columns
from jaxlgm.io.tables.table import Table
from jaxlgm.parsers import values

_PRODUCTS = {"Swaption": "swaption", "CallableSwap": "callable_swap", "Swap": "swap"}
_REQUIRED_COLUMNS = ("id", "index", "side", "notional", "fixed_rate", "start", "end")


def read_portfolio(source: str, text: str) -> Table:
    """Returns a table with a row for each trade. One that cannot be read has only its id, and a fault."""
    root = parse(source, text)
    if root.name not in ("Portfolio", "Trade"):
        raise InputError(f"{source}: an XML file must be an ORE Portfolio, not {root.name}")
    trades = root.children if root.name == "Portfolio" else [root]
    rows: list[dict[str, Any]] = []
    faults: list[Note] = []
    for position, trade in enumerate(trades):
        row: dict[str, Any] = {"id": trade.attribute("id", str, "")}
        warnings: list[str] = []
        try:
            row |= _trade_columns(trade, warnings)
            faults += [Note([position], warning, fatal=False) for warning in warnings]
        except ValueError as error:
            faults.append(Note([position], f"trade {row['id']}: {error}"))
        rows.append(row)
    header = list(dict.fromkeys([*_REQUIRED_COLUMNS, *(name for row in rows for name in row)]))
    columns = [[cell_text(row.get(name)) for row in rows] for name in header]
    lines = np.array([trade.line for trade in trades], int)
    return from_columns(source, header, columns, lines, FileOptions(), faults=tuple(faults))


def _trade_columns(trade: Node, warnings: list[str]) -> dict[str, Any]:
    """Returns one trade's cells by column, and adds any doubt to `warnings`. Raises ValueError if it is refused."""
    kind = trade.value("TradeType")
    if kind not in _PRODUCTS:
        raise ValueError(f"the trade type {kind} is not supported; only {', '.join(_PRODUCTS)} are")
    data = trade.one(f"{kind}Data")
    legs = read_legs(data)
    columns: dict[str, Any] = {"product": _PRODUCTS[kind]} | swap_columns(legs, warnings)
    data.value("Settlement", settlement_type, None)  # it only matters to a swap in two currencies
    if kind != "Swap":
        columns |= call_columns(data.one("OptionData"), legs, warnings)
        warnings += day_count_warnings(legs.floating, columns["index"])
    for envelope in trade.all("Envelope"):
        columns |= _envelope_columns(envelope, warnings)
    if unread := sorted({node.name for node in trade.unread()}):
        raise ValueError(f"{', '.join(unread)} is not supported")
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
