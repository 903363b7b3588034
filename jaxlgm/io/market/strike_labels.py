"""The labels along a smile: strikes, or their offsets from the forward, in whichever unit they are written."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from jaxlgm.io.tables.reader import Reader
from jaxlgm.parsers import values

SmileAxis = Literal["offset", "strike"]

# The largest decimals that can be meant. Bare labels that go beyond are in percent, or in bp if they also reach the
# second limit: no smile is quoted out to an offset of 10%, or up to a strike of over 25%.
_LARGEST = {"offset": 0.2, "strike": 0.25}
_LEAST_IN_BP = {"offset": 10, "strike": 25.01}

_FROM_THE_MONEY = re.compile(r"atmf?\s*(?P<offset>[-+−–].*)?", re.IGNORECASE)


class StrikeLabel(NamedTuple):
    """One label, before the others have shown its unit."""

    text: str
    number: float
    is_bare: bool  # it has no unit of its own, or from its column's header
    is_offset: bool  # it says so, by "ATM+" or by being in bp

    @classmethod
    def parse(cls, text: str, reader: Reader, unit: int | None = None) -> "StrikeLabel":
        """Returns a label such as -50, 0.25%, ATM or ATM+25bp. `unit` is its header's. Raises `ValueError`."""
        from_the_money = _FROM_THE_MONEY.fullmatch(text)
        written = (from_the_money["offset"] or "0bp") if from_the_money else text
        number = reader.number(written, unit or 0)
        is_bare = unit is None and number != reader.number(written, values.UNITS["bp"])
        is_in_bp = unit == values.UNITS["bp"] or "bp" in text.lower()
        return cls(text, number, is_bare, is_offset=bool(from_the_money and from_the_money["offset"]) or is_in_bp)

    @property
    def is_at_the_money(self) -> bool:
        return values.key(self.text) in ("atm", "atmf")


def axis_shown(labels: Sequence[StrikeLabel], header: SmileAxis | None) -> SmileAxis:
    """Returns whether some labels are offsets or strikes, or raises `ValueError` if they could be either.

    `header` is what their column is called, if they have one. Vendors put offsets under "strike" too.
    """
    numbers = np.array([label.number for label in labels if not label.is_at_the_money] or [0.0])
    is_symmetric = numbers.min() == -numbers.max()
    is_in_bp = np.abs(numbers).max() >= _LEAST_IN_BP["strike"]
    is_money_at_zero = any(
        label.is_at_the_money and before.number < 0 < after.number
        for before, label, after in zip(labels, labels[1:], labels[2:], strict=False)
    )
    says_offset = header == "offset" or any(label.is_offset for label in labels)
    if says_offset or is_symmetric or is_in_bp or is_money_at_zero:
        return "offset"
    if header == "strike" or numbers.min() > 0:
        return "strike"
    raise ValueError('its labels could be strikes or offsets from the forward; set smile_axis = "strike" or "offset"')


def coordinates(labels: Sequence[StrikeLabel], axis: SmileAxis) -> tuple[list[str], Float[ndarray, "labels"]]:
    """Returns each label with its unit, and as a decimal. Raises `ValueError` for one that is too large."""
    largest = max((abs(label.number) for label in labels if label.is_bare), default=0)
    unit = ""
    if largest > _LARGEST[axis]:
        unit = "bp" if largest >= _LEAST_IN_BP[axis] else "%"
    texts = [label.text + unit * label.is_bare for label in labels]
    numbers = np.array([values.number(f"{label.number!r}{unit * label.is_bare}") for label in labels])
    if np.abs(numbers).max(initial=0) > _LARGEST[axis]:
        text = texts[np.argmax(np.abs(numbers))]
        raise ValueError(f"the {axis} {text} is over {_LARGEST[axis]:.0%}; write it like 0.005, 0.5% or 50bp")
    return texts, numbers
