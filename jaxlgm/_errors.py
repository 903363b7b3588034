"""How problems are reported: an exception when nothing can run, and notes when only some deals are affected.

The command's help imports this module, so it must not wait for NumPy.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from jaxtyping import Bool, Int
    from numpy import ndarray


class InputError(ValueError):
    """An input cannot be used, so nothing can run. The message names the place and the cause.

    A fault in only some deals raises nothing: they get an error in their rows of the result, and the rest are priced.

    Example:
        >>> try:
        ...     jaxlgm.Config(date_order="ymd")
        ... except jaxlgm.InputError as error:
        ...     print(error)
        date_order = 'ymd' must be "dmy" or "mdy"
    """


class InputWarning(UserWarning):
    """A part of an input that belongs to no deal was left out, such as a row of totals."""


class Note(NamedTuple):
    """An error or a warning about some deals."""

    rows: "list[Any] | Int[ndarray, 'rows']"  # the positions of the deals; a list may hold Python's integers or NumPy's
    text: str | Sequence[str]  # one for all the rows, or one for each
    column: str | None = None  # the one at fault, if there is one
    fatal: bool = True  # an error, and not a warning

    def texts(self) -> Sequence[str]:
        """Returns the text for each row."""
        return [self.text] * len(self.rows) if isinstance(self.text, str) else self.text

    def without(self, rows: Iterable[int]) -> "Note":
        """Returns the same note about all of its deals but these."""
        left_out = set(rows)
        kept = [(row, text) for row, text in zip(self.rows, self.texts(), strict=True) if row not in left_out]
        return self._replace(rows=[row for row, _ in kept], text=[text for _, text in kept])


def failed(notes: Iterable[Note], deals: int) -> "Bool[ndarray, 'deals']":
    """Returns whether each of so many deals has an error among the notes."""
    import numpy as np

    has_error = np.zeros(deals, bool)
    for note in notes:
        has_error[note.rows] |= note.fatal
    return has_error
