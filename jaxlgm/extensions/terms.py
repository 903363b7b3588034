"""The numbers that a user's payoff or model reads from each deal."""

import math
from dataclasses import KW_ONLY, dataclass

from jaxlgm.interfaces.columns import Number, between


@dataclass(frozen=True)
class Term:
    """A column of the deals file that holds one number for each deal.

    Attributes:
        name: The column's name, in lower case, and its key among the `terms` that your code is given.
        default: The value of an empty cell. With None, a deal that leaves it empty fails. A model's term needs one.
        low: A deal with a smaller value fails.
        high: A deal with a larger value fails.
        is_amount: Whether it is an amount of money, which your code gets per unit of the deal's largest notional. The
            default and the limits are then per unit too.
        bump: For a model's term, the move that its row in the risk table is for.

    Example:
        >>> Term("share", default=1.0, low=0.0, high=1.0).name
        'share'
    """

    name: str
    _: KW_ONLY
    default: float | None = None
    low: float = -math.inf
    high: float = math.inf
    is_amount: bool = False
    bump: float = 0.01


def column_of(term: Term) -> Number:
    """Returns the column that the reader parses for a term."""
    per_unit = " times the notional" if term.is_amount else ""
    return Number(
        term.name,
        "a term of a user's own",
        default=math.nan if term.default is None else term.default,
        limits=(between(term.low, term.high, f"{{}} is not from {term.low:g} to {term.high:g}{per_unit}"),),
        is_amount=term.is_amount,
    )
