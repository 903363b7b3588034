"""Reads the trades of an FpML document, as rows of a deals table from one party's side.

Within a product, each element is either read, or is known to leave the price as it is, or fails its trade by name.
"""

from functools import partial

from jaxlgm._errors import InputError
from jaxlgm.io.fpml.dates import Document
from jaxlgm.io.fpml.exercises import exercise_columns, premiums, settlement
from jaxlgm.io.fpml.streams import Swap, read_swap
from jaxlgm.io.tables.table import Table
from jaxlgm.io.xml.nodes import Node
from jaxlgm.io.xml.trades import Columns, table_of_trades
from jaxlgm.parsers import values

# These name a product, or say who does what and when, or spell out dates that its terms already give.
_REMARKS = (
    *("productType", "productId", "primaryAssetClass", "secondaryAssetClass", "assetClass", "embeddedOptionType"),
    *("exerciseProcedure", "exerciseNotice", "followUpConfirmation", "calculationAgent", "optionType"),
    *("swaptionAdjustedDates", "cancelableProvisionAdjustedDates"),
)


def is_fpml(root: Node) -> bool:
    """Returns whether a document has a trade of FpML's, in whatever message or wrapper."""
    return bool(_trades(root))


def read_fpml(source: str, root: Node, party: str | None) -> Table:
    """Returns a table with a row for each trade. `party` is ours, by its id, partyId or partyName.

    With none, the first party of the document is taken, and each trade gets a warning.
    """
    document = Document({node.attributes["id"]: node for node in root.descendants() if "id" in node.attributes})
    parties = [node for node in root.descendants() if node.name == "party" and "id" in node.attributes]
    ours = [node for node in parties if party is None or values.key(party) in map(values.key, _names(node))]
    if not ours:
        known = ", ".join(" or ".join(_names(node)) for node in parties) or "none"
        raise InputError(f"{source}: no party is called {party}; its parties are {known}")
    our_id = ours[0].attributes["id"]
    guess = None if party else f"it is valued from the side of {' or '.join(_names(ours[0]))}; set party to say whose"
    trades = _trades(root)
    ids = [_trade_id(trade, our_id) or f"trade {number}" for number, trade in enumerate(trades, 1)]
    return table_of_trades(source, trades, ids, partial(_trade_columns, document, our_id, guess))


def _trades(root: Node) -> list[Node]:
    return [node for node in (root, *root.descendants()) if node.name == "trade" and node.named("tradeHeader")]


def _names(party: Node) -> list[str]:
    return [party.attributes["id"], *(node.text.strip() for node in party.all("partyId") + party.all("partyName"))]


def _trade_id(trade: Node, party: str) -> str | None:
    """Returns the id that our party has for a trade, or failing that the first that it has."""

    def is_others(identifier: Node) -> bool:
        return party not in [node.attributes.get("href") for node in identifier.named("partyReference")]

    identifiers = sorted(trade.named("tradeHeader")[0].all("partyTradeIdentifier"), key=is_others)
    ids = [node.text.strip() for own in identifiers for node in own.descendants() if node.name == "tradeId"]
    return ids[0] if ids else None


def _trade_columns(document: Document, party: str, guess: str | None, trade: Node, warnings: list[str]) -> Columns:
    """Returns one trade's cells by column, and adds any doubt to `warnings`. Raises ValueError if it is refused."""
    product = next((child for child in trade.children if child.name != "tradeHeader"), trade)
    if product.name not in ("swap", "swaption"):
        raise ValueError(f"the product {product.name} is not supported; only swap and swaption are")
    if trade.all("otherPartyPayment"):
        warnings.append("otherPartyPayment is not in the price")
    read = _swaption if product.name == "swaption" else _swap
    columns = read(product, document, party, warnings)
    product.skip(*_REMARKS)
    product.refuse_unread()
    warnings += filter(None, [guess])
    return columns


def _swap(node: Node, document: Document, party: str, warnings: list[str]) -> Columns:
    """Returns the columns of a swap, which may be cancellable."""
    swap = read_swap(node, document, party, warnings)
    if not node.all("cancelableProvision"):
        return {"product": "swap", **swap.columns}
    provision = node.one("cancelableProvision")
    provision.skip(*_REMARKS)
    option = _option_columns(provision, provision.all("initialFee"), swap, document, party, warnings)
    return {"product": "callable_swap", **swap.columns, **option}


def _swaption(node: Node, document: Document, party: str, warnings: list[str]) -> Columns:
    """Returns the columns of a swaption, whose side is that of its buyer in the swap."""
    node.one("swap").skip(*_REMARKS)
    swap = read_swap(node.one("swap"), document, document.reference(node, "buyerPartyReference"), warnings)
    columns = {"product": "swaption", **swap.columns, "settlement": settlement(node, swap.legs.fixed.currency)}
    if node.value("swaptionStraddle", values.flag, False):
        columns["side"] = "straddle"
    return columns | _option_columns(node, node.all("premium"), swap, document, party, warnings)


def _option_columns(
    option: Node, payments: list[Node], swap: Swap, document: Document, party: str, warnings: list[str]
) -> Columns:
    """Returns the columns for who holds an option, when it can be exercised, and what is paid for it."""
    buyer, seller = (document.reference(option, f"{role}PartyReference") for role in ("buyer", "seller"))
    if party not in (buyer, seller):
        raise ValueError(f"the party {party} neither buys nor sells the {option.name}")
    return {
        "position": "long" if party == buyer else "short",
        **exercise_columns(option, swap, document, warnings),
        **premiums(payments, buyer, swap.legs.fixed.currency, document),
    }
